"""Point forces, with which a bound holds up a membrane or a beam.

A point force is no function, so no multiplier on a mesh can stand for it. But u is continuous, so
its bounds hold at single points too. Stating that at each support changes no solution, and gives
the force there an unknown of its own. Two derivatives in one sum exchange such forces as well.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from discretizations.support.arrays import Array
from funcspace.operators import Affine, Block, LinearOperator, Multiplication
from funcspace.resolvents.base import Continuous, SetValued, Step, needs_newton, terms_of
from funcspace.resolvents.constraints import AffineSet
from funcspace.resolvents.differential import Diffusion, Roughness
from funcspace.resolvents.graphs import FAR, Graph, Term
from funcspace.resolvents.ground import SIGNS, Ground, Supports, floors_of, steps_in
from funcspace.resolvents.rules import Inverse, Scaled, SeparableSum, Shifted, separated, summands
from funcspace.resolvents.sums import Sum, by_newton
from funcspace.spaces import Element, Euclidean, Product, Space
from funcspace.spaces.access import cached

_IN_REACH = 1e-3  # of a support, relative to u: nearer than that, its height may matter


def supported(B: Any, contacts: Array) -> Any:
    """B, with supports at the corners of its bounds, and for a beam at its ends and `contacts`."""
    if not needs_newton(B):
        return B
    if type(apart := separated(B)) is SeparableSum:
        return SeparableSum(*(supported(part, contacts) for part in apart.parts))
    if apart is not B:
        return Sum(supported(apart.terms[0], contacts), *apart.terms[1:])
    return _on(Ground(partial(floors_of, B), B, contacts), B) if _order(B) else B


def _order(B: Any) -> int:
    """That of the highest derivative in B's energy."""
    if type(B) in (Scaled, Shifted):
        return _order(B.B)
    if type(B) is Sum:
        return max(map(_order, B.terms))
    return B.order if type(B) is Roughness and B.weight else int(type(B) is Diffusion)


class _Elastic(NamedTuple):
    """factor · B."""

    B: Diffusion | Roughness
    factor: float


def _elastic(B: Any, factor: float = 1.0) -> _Elastic | None:
    if type(B) is Scaled:
        return _elastic(B.B, factor * B._factor)
    return _Elastic(B, factor) if type(B) in (Diffusion, Roughness) and _order(B) else None


def _on(ground: Ground, B: Any) -> Any:
    """A copy of B, whose stiffest terms stand on the ground."""
    if _elastic(B):
        return _Supported([B], ground)
    B, floors = copy.copy(B), ground.floors
    if type(B) is Shifted:
        shift = B._shift
        ground = replace(ground, floors=lambda H, t: floors(H, t) - np.outer(SIGNS, shift.at(H, t)))
    if type(B) is not Sum:
        B.B = _on(ground, B.B)
        return B
    stiffest, *others = sorted(summands(B), key=_order, reverse=True)
    if _elastic(stiffest):
        together = _Supported([stiffest, *filter(_elastic, others)], ground)
        B.terms = (together, *(term for term in others if not _elastic(term)))
    else:
        B.terms = (_on(ground, stiffest), *others)
    return B


class _Supported(SetValued):
    """A sum of membranes and beams. Each bears a function, and a force at each support."""

    is_stiff = True

    def __init__(self, terms: list[Any], ground: Ground) -> None:
        self._plain: SetValued = Sum(*terms) if len(terms) > 1 else terms[0]
        self._parts, self._ground = list(filter(None, map(_elastic, terms))), ground

    def _supports(self, space: Space) -> Supports:
        return cached(space, self, "supports", self._find)

    def _find(self, space: Space) -> Supports:
        joints = np.empty(0)
        if len(self._parts) > 1:  # each has a flux or a shear force there that only the sum lacks
            data = [B._conduction.coefficient for B, _ in self._parts if isinstance(B, Diffusion)]
            ends = space(0).breakpoints[[0, -1]]
            joints = np.concatenate([ends, *(steps_in(datum, space) for datum in data)])
        return self._ground.supports(space, joints, is_beam=_order(self._plain) > 1)

    def _resolvent(self, x: Element, step: Step) -> Element:
        is_plain = not len(self._supports(x.space).points)
        return self._plain.resolvent(x, step) if is_plain else by_newton(self, x, float(step))

    def value(self, x: Element) -> float:
        return self._plain.value(x)

    def ends_on(self, space: Space) -> Array | None:
        return self._plain.ends_on(space)

    def _continuous(self, x: Element) -> list[Continuous]:
        points, signs, heights, doubts = self._supports(x.space)
        is_near = signs * x(points) - heights < _IN_REACH * max(map(abs, x.extremes()))
        doubt = float(doubts[is_near].max(initial=0))
        return [Continuous(*part[:4], doubt) for part in self._plain._continuous(x)]

    def _terms(self, space: Space) -> list[Term]:
        points, signs, heights, _ = self._supports(space)
        if not len(points):
            return terms_of(self._plain, space)
        # So that functions and forces have one unit.
        weight = space(1).norm() / np.sqrt(len(points))
        forces, count = Euclidean(len(points)), len(self._parts)
        loads = Product(*[space, forces] * count)

        def placed(index: int, u: Element) -> Element:
            pairs = [
                (u, weight * signs * u(points)) if i == index else (0, 0) for i in range(count)
            ]
            return loads([part for pair in pairs for part in pair])

        integrals, compliances, rests, free = [], [], [], []
        for i, (B, factor) in enumerate(self._parts):
            integral, compliance = B._factors()
            at_supports = Multiplication(weight * signs) @ integral.at(points)
            integrals += [_in_column(i, count, T) for T in (integral, at_supports)]
            compliances.append(_in_column(i, count, compliance / factor))
            rests.append(placed(i, B._rest(space)))
            free += [placed(i, p) for p in B.null_space(space)]
        from_slopes = Block(integrals)
        deflection = from_slopes @ Block(compliances) @ from_slopes.adjoint
        terms = [Affine(deflection, reduce(add, rests)), _OneSided(forces, weight, heights)]
        terms += [AffineSet(free, np.zeros(len(free)))] if free else []
        return [Term(_Copies(loads, 0), Inverse(Sum(*terms)))]

    def __repr__(self) -> str:
        return repr(self._plain)


def _in_column(index: int, count: int, T: LinearOperator) -> list[LinearOperator | None]:
    return [T if i == index else None for i in range(count)]


class _Copies(LinearOperator):
    """x into the first or the second place of each pair in a product."""

    def __init__(self, pairs: Product, place: int) -> None:
        self._pairs, self._place = pairs, place

    def apply(self, x: Element) -> Element:
        return self._pairs(
            [x if i % 2 == self._place else 0 for i in range(len(self._pairs.spaces))]
        )

    def apply_adjoint(self, y: Element) -> Any:
        return reduce(add, tuple(y)[self._place :: 2])


class _OneSided(SetValued):
    """Loads ↦ minus the values at the supports: the `heights` where these push, or else more."""

    def __init__(self, forces: Euclidean, weight: float, heights: Array) -> None:
        tops = forces(np.where(heights > -FAR, -weight * heights, FAR))
        self._graph = Graph(upper=tops if heights.max() > -FAR else np.inf, is_inverted=True)

    def _resolvent(self, x: Element, step: Any) -> Element:
        """The forces of all parts move alike, until their sum lies on the graph."""
        spread, count = _Copies(x.space, 1), len(tuple(x)) // 2  # type: ignore[arg-type]
        total = spread.adjoint(x)
        return x + spread(self._graph.resolvent(total, count * step) - total) / count

    def _terms(self, space: Any) -> list[Term]:
        return [Term(_Copies(space, 1).adjoint, self._graph)]

    def stretched(self, factor: float) -> _OneSided:
        """Only the forces' signs count."""
        return self
