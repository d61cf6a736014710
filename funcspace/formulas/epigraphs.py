"""Absolute values, maxima and minima that are convex where they stand, as smooth constraints.

max(a, b) ≤ 0 is two inequalities. In an objective or under an integral, it is a further unknown e
with a ≤ e and b ≤ e, which the minimization presses down onto it. One
that bends the objective downwards is refused, and any other stays as it is.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from funcspace.formulas.nodes import (
    Formula,
    Integral,
    Known,
    Pointwise,
    Unknown,
    UnknownNumber,
    nodes_of,
)
from funcspace.spaces import Function
from funcspace.spaces.function import needs_mesh

_RISING = (np.add, np.positive, np.exp, np.expm1, np.log, np.log1p, np.sqrt, np.sinh, np.tanh)
_KINKS: dict[Any, int] = {np.absolute: 1, np.fabs: 1, np.maximum: 1, np.minimum: -1}  # 1: convex
_MOST_SPLIT = 2  # kinks in one inequality; k of them would make 2ᵏ inequalities
_SAMPLES = (np.arange(1000) + 0.5) / 1000  # at which the sign of a known factor is read


class Epigraph(Unknown):
    """The unknown that stands for a kinked function."""


class EpigraphNumber(UnknownNumber):
    """The same for a number."""


class Epigraphs:
    """The smooth forms of formulas on one domain. `inequalities` are those that tie the new
    unknowns."""

    def __init__(self, domain: tuple[float, ...]) -> None:
        self._points = domain[0] + (domain[-1] - domain[0]) * _SAMPLES
        self.inequalities: list[Formula] = []
        self._count = 0

    def objective(self, formula: Formula) -> Formula:
        for kink in self._kinks(formula, convex=False):
            raise ValueError(
                f"{kink} bends the wrong way for this objective, so a solve could rest on its kink "
                "at no optimum: solve for each of its branches instead"
            )
        formula = _replaced(formula, {id(f): self._unknown_for(f) for f in self._kinks(formula)})
        # At 0, any other |a| must have the slope of a branch: with 0, it could feign an optimum.
        return _replaced(formula, {}, _by_branches)

    def branches(self, residual: Formula) -> list[Formula]:
        """Residuals that are all at most 0 if and only if this one is."""
        kinks = self._kinks(residual)
        split = [f for f in kinks if f.is_number == residual.is_number][:_MOST_SPLIT]
        lifted = {id(f): self._unknown_for(f) for f in kinks if all(f is not g for g in split)}
        found = [
            _replaced(residual, lifted | dict(zip(map(id, split), choice, strict=True)))
            for choice in product(*map(_pieces, split))
        ]
        return [g for f in found for g in self.branches(f)] if split else found

    def _unknown_for(self, kink: Pointwise) -> Formula:
        self._count += 1
        bound = (EpigraphNumber if kink.is_number else Epigraph)(f"epigraph {self._count}")
        for piece in _pieces(kink):
            sides = (piece, bound) if _KINKS[kink.function] > 0 else (bound, piece)
            self.inequalities += self.branches(Pointwise(np.subtract, sides))
        return bound

    def _kinks(self, root: Formula, *, convex: bool = True) -> list[Pointwise]:
        """The outermost kinks that bend the root upwards, or else those that bend it downwards."""
        signs, found = {id(root): 1 if convex else -1}, list[Pointwise]()
        for node in reversed(nodes_of([root])):
            sign = signs[id(node)]
            if is_found := isinstance(node, Pointwise) and _KINKS.get(node.function) == sign:
                found.append(node)
            for operand, own in zip(node.operands, self._slope_signs(node, root), strict=True):
                passed = 0 if is_found else sign * own
                signs[id(operand)] = passed if signs.get(id(operand), passed) == passed else 0
        return found

    def _slope_signs(self, node: Formula, root: Formula) -> list[int]:
        """Whether it rises (1) or falls (−1) with each operand, or 0 if that is not known."""
        function, operands = getattr(node, "function", None), node.operands
        if function in _RISING or (isinstance(node, Integral) and root.is_number):
            return [1] * len(operands)
        if function is np.subtract or function is np.negative:
            return [1, -1][-len(operands) :]
        if function is np.multiply:
            return [self._sign(operands[1]), self._sign(operands[0])]
        if function is np.divide:
            return [self._sign(operands[1]), 0]
        if function is np.power and isinstance(operands[0], Integral):
            return [self._sign(operands[0]) * self._sign(operands[1]), 0]
        return [0] * len(operands)

    def _sign(self, node: Formula) -> int:
        """1 if it is never negative, −1 if it is never positive, and 0 if that is not known."""
        if isinstance(node, Integral):
            return self._sign(node.operands[0])
        if not isinstance(node, Known):
            return int(getattr(node, "function", None) in (np.absolute, np.exp, np.square))
        if isinstance(node.value, Function) and needs_mesh(node.value):
            return 0
        values = node.value(self._points) if isinstance(node.value, Function) else node.value
        return 1 if np.min(values) >= 0 else -int(np.max(values) <= 0)


def _pieces(kink: Pointwise) -> tuple[Formula, ...]:
    return kink.operands if len(kink.operands) == 2 else (kink.operands[0], -kink.operands[0])


def _by_branches(node: Any) -> Any:
    if getattr(node, "function", None) not in (np.absolute, np.fabs):
        return node
    (a,) = node.operands
    return np.where(a >= 0, a, -a)


def _replaced(
    root: Formula,
    replacements: dict[int, Formula],
    rewrite: Callable[[Formula], Formula] = lambda node: node,
) -> Formula:
    found = dict(replacements)
    for node in nodes_of([root], lambda f: id(f) in replacements):
        if id(node) not in found and any(id(f) in found for f in node.operands):
            found[id(node)] = changed = object.__new__(type(node))
            vars(changed).update(vars(node))
            changed.operands = tuple(found.get(id(f), f) for f in node.operands)
        if (rewritten := rewrite(found.get(id(node), node))) is not node:
            found[id(node)] = rewritten
    return found.get(id(root), root)
