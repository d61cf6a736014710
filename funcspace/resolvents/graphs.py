"""Set-valued operators taken apart into pointwise graphs of straight lines, for Newton's method."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from funcspace.operators import LinearOperator
from funcspace.spaces import Element

Value: TypeAlias = float | Element

FAR = 1e150  # a bound that is as good as none, and whose square is still a float


def is_number(value: Value, number: float) -> bool:
    return not isinstance(value, Element) and value == number


@dataclass(frozen=True, eq=False)
class Graph:
    """u ↦ N(u) + weight · sign(u − center) + slope · u + offset, at each point, or its inverse.

    N is the normal cone of [lower, upper].
    """

    lower: Value = -math.inf
    upper: Value = math.inf
    weight: Value = 0.0
    center: Value = 0.0
    slope: float = 0.0
    offset: Value = 0.0
    is_inverted: bool = False

    @classmethod
    def point(cls, point: Value) -> Graph:
        return cls(offset=point, is_inverted=True)

    @classmethod
    def between(cls, lower: Value, upper: Value) -> Graph:
        is_point = not isinstance(lower, Element) and is_number(upper, lower)
        return cls.point(lower) if is_point else cls(lower, upper)

    @property
    def has_corners(self) -> bool:
        pairs = (self.lower, -math.inf), (self.upper, math.inf), (self.weight, 0)
        return not all(is_number(*pair) for pair in pairs)

    @property
    def is_zero(self) -> bool:
        is_constant = not (self.has_corners or self.is_inverted or self.slope)
        return is_constant and is_number(self.offset, 0)

    def inverse(self) -> Graph:
        return replace(self, is_inverted=not self.is_inverted)

    def shifted(self, shift: Value) -> Graph:
        """x ↦ B(x − shift)."""
        if self.is_inverted:
            return replace(self, offset=self.offset + shift)
        lower, upper = (
            b + shift if isinstance(b, Element) or math.isfinite(b) else b
            for b in (self.lower, self.upper)
        )
        offset = self.offset - self.slope * shift if self.slope else self.offset
        return replace(self, lower=lower, upper=upper, center=self.center + shift, offset=offset)

    def scaled(self, image: float, argument: float = 1.0) -> Graph:
        """x ↦ image · B(x / argument)."""
        v, u = (argument, image) if self.is_inverted else (image, argument)
        lower, upper, center = (
            b if u == 1 else u * b for b in (self.lower, self.upper, self.center)
        )
        weight, offset = (c if v == 1 else v * c for c in (self.weight, self.offset))
        return Graph(lower, upper, weight, center, self.slope * v / u, offset, self.is_inverted)

    def plus(self, other: Graph) -> Graph | None:
        """The sum, if that is such a graph too."""
        kinked = [graph for graph in (self, other) if not is_number(graph.weight, 0)]
        if self.is_inverted or other.is_inverted or len(kinked) > 1:
            return None
        lower = _tighter(np.maximum, self.lower, other.lower)
        upper = _tighter(np.minimum, self.upper, other.upper)
        if not (is_number(lower, -math.inf) or is_number(upper, math.inf)):
            width = upper / 2 - lower / 2
            if (width.extremes()[0] if isinstance(width, Element) else width) < 0:
                return None
        slope, offset = self.slope + other.slope, self.offset + other.offset
        return replace([*kinked, self][0], lower=lower, upper=upper, slope=slope, offset=offset)

    def switches(self, x: Element, step: float) -> list[Element]:
        """Functions that change sign where the resolvent has a kink, if it is not inverted.

        Each is negative on the side where x rests at that corner.
        """
        x, step = (x - step * self.offset) / (1 + step * self.slope), step / (1 + step * self.slope)
        found = []
        if not is_number(self.weight, 0):
            threshold, x = step * self.weight, x - self.center
            found, x = [x - threshold, -x - threshold], x.shrink(threshold) + self.center
        for sign, bound in ((1.0, self.lower), (-1.0, self.upper)):
            if not is_number(bound, -sign * math.inf):
                found.append(sign * (x - bound))
        return found

    def resolvent(self, x: Element, step: float) -> Element:
        if self.is_inverted:  # Moreau's identity, in a form that gives exact zeros
            return x - self.inverse().scaled(1.0, step).resolvent(x, 1.0)
        if not is_number(self.offset, 0):
            x = x - step * self.offset
        if self.slope:
            x, step = x / (1 + step * self.slope), step / (1 + step * self.slope)
        if not is_number(self.weight, 0):
            limit, center = step * self.weight, self.center
            x = x.shrink(limit) if is_number(center, 0) else (x - center).shrink(limit) + center
        is_free = is_number(self.lower, -math.inf) and is_number(self.upper, math.inf)
        return x if is_free else x.clip(self.lower, self.upper)


def _tighter(choose: np.ufunc, a: Value, b: Value) -> Any:
    for one, other in ((a, b), (b, a)):
        if not isinstance(one, Element) and math.isinf(one):
            return other
    chosen = choose(a, b)
    return chosen if isinstance(chosen, Element) else float(chosen)


class Cone(NamedTuple):
    """weight · |u − center| at each point, where |u| is the length of the vector of u's parts."""

    weight: Value
    center: Value = 0.0


class Term(NamedTuple):
    """T* G(T x), or G(x) if T is None. G is a `Graph`, or anything else that has a resolvent."""

    T: LinearOperator | None
    G: Any


def merged(terms: list[Term]) -> list[Term]:
    """The same sum, with the graphs that act on x itself added up, as far as they can be."""
    total, others = None, []
    for term in terms:
        is_plain = term.T is None and isinstance(term.G, Graph)
        joined = (term.G if total is None else total.plus(term.G)) if is_plain else None
        if joined is None:
            others.append(term)
        else:
            total = joined
    return others if total is None else [Term(None, total), *others]
