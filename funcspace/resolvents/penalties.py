"""Convex penalties, each standing for its subdifferential."""

import math

import numpy as np
import scipy

from discretizations.support.arguments import nonnegative, positive
from discretizations.support.arrays import Array
from funcspace.resolvents.base import Bound, SetValued, Step, along
from funcspace.resolvents.graphs import Cone, Graph, Term
from funcspace.spaces import L2, Datum, Element, Product, Space
from funcspace.spaces.access import mapped


class L1Norm(SetValued):
    """∫ weight |x|, for a weight ≥ 0 that may be a function. The resolvent soft-thresholds."""

    pointwise = True

    def __init__(self, weight: object = 1) -> None:
        self._weight = Datum("weight", weight, low=0)

    def _resolvent(self, x: Element, step: Step) -> Element:
        return x.shrink(step * self._weight.pointwise(x.space))

    def _terms(self, space: Space) -> list[Term]:
        return [Term(None, Graph(weight=self._weight.pointwise(space)))]

    def _share(self, index: int, count: int) -> SetValued:
        return L1Norm(self._weight.share(index, count))

    def switches(self, x: Element, step: float) -> list[Element]:
        threshold = step * self._weight.pointwise(x.space)
        return [x - threshold, x + threshold]

    def value(self, x: Element) -> float:
        return abs(x).inner(self._weight.pointwise(x.space))


class ElasticNet(L1Norm):
    """∫ l1 |x| + (l2 / 2) ‖x‖².

    Parameters
    ----------
    l1 : number, callable or element
        The weight of the absolute value, which is at least 0.
    l2 : float
        The weight of the square, which is at least 0.
    """

    def __init__(self, l1: object = 1, l2: float = 1) -> None:
        self._weight, self._l2 = Datum("l1", l1, low=0), nonnegative("l2", l2)

    def _resolvent(self, x: Element, step: Step) -> Element:
        return super()._resolvent(x, step) / (1 + self._l2 * step)

    def _terms(self, space: Space) -> list[Term]:
        return [Term(None, Graph(weight=self._weight.pointwise(space), slope=self._l2))]

    def _share(self, index: int, count: int) -> SetValued:
        return ElasticNet(self._weight.share(index, count), self._l2)

    def value(self, x: Element) -> float:
        return super().value(x) + self._l2 / 2 * x.inner(x)


class L2Norm(SetValued):
    """weight ‖x‖, not squared."""

    def __init__(self, weight: float = 1) -> None:
        self._weight = nonnegative("weight", weight)

    def _resolvent(self, x: Element, step: Step) -> Element:
        length, threshold = x.norm(), float(step * self._weight)
        return x * (0.0 if length <= threshold else 1 - threshold / length)

    def _derivative(self, x: Element, y: Element, step: float, d: Element) -> Element:
        length, threshold = x.norm(), step * self._weight
        if length <= threshold:
            return d * float(threshold == 0)
        return d - (threshold / length) * (d - along(x, d))

    def value(self, x: Element) -> float:
        return self._weight * x.norm()


class Huber(SetValued):
    """weight ∫ h(x), where h(u) is u²/2 for |u| ≤ delta, and delta (|u| − delta/2) beyond.

    Parameters
    ----------
    delta : float
        Where the square gives way to a straight line.
    weight : float
        A factor, which is at least 0.
    """

    pointwise = True

    def __init__(self, delta: float = 1, weight: float = 1) -> None:
        self._delta, self._weight = positive("delta", delta), nonnegative("weight", weight)

    def _resolvent(self, x: Element, step: Step) -> Element:
        scaled = self._weight * step
        return x - (x / (1 + scaled)).clip(-self._delta, self._delta) * scaled

    def _terms(self, space: Space) -> list[Term]:
        if not (reach := self._weight * self._delta):
            return [Term(None, Graph())]
        return [Term(None, Graph(-reach, reach, slope=1 / self._weight, is_inverted=True))]

    def _share(self, index: int, count: int) -> SetValued:
        return self

    def switches(self, x: Element, step: float) -> list[Element]:
        threshold = self._delta * (1 + self._weight * step)
        return [x - threshold, x + threshold]

    def value(self, x: Element) -> float:
        slope = x.clip(-self._delta, self._delta)
        return self._weight * slope.inner(x - slope / 2)


class Entropy(SetValued):
    """weight ∫ x log x, on x ≥ 0."""

    pointwise = True

    def __init__(self, weight: float = 1) -> None:
        self._weight = positive("weight", weight)

    def _resolvent(self, x: Element, step: Step) -> Element:
        def solve(u: Array, c: Array) -> Array:
            # Wright's ω(z) is Lambert's W(exp z), without the overflow.
            return np.asarray(c * scipy.special.wrightomega(u / c - 1 - np.log(c)))

        return mapped(solve, x, self._weight * step)

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        return d * (y / (y + self._weight * step))

    def _limits(self) -> list[Bound]:
        return [Bound(1)]

    def _share(self, index: int, count: int) -> SetValued:
        return self

    def value(self, x: Element) -> float:
        if x.extremes()[0] < -1e-12 * x.norm():
            return math.inf
        return -self._weight * x.clip(0.0).map(scipy.special.entr).integral()


class GroupNorm(SetValued):
    """∫ weight √(x₁² + x₂² + …) on a product of equal spaces: the parts vanish together."""

    def __init__(self, weight: object = 1) -> None:
        self._weight = Datum("weight", weight, low=0)

    def _length(self, x: Element) -> Element:
        if not isinstance(x.space, Product) or len(set(x.space.spaces)) != 1:
            raise TypeError(f"GroupNorm acts on a Product of equal spaces, not on {x.space}")
        if isinstance(self._weight.value, np.ndarray | tuple) and isinstance(x.space.spaces[0], L2):
            raise TypeError("GroupNorm has one weight for all parts: a number or a function")
        return mapped(lambda *parts: np.hypot.reduce([np.abs(part) for part in parts]), *x)

    def _resolvent(self, x: Element, step: Step) -> Element:
        def shrink(part: Array, length: Array, threshold: Array) -> Array:
            return np.asarray(part * (1 - threshold / np.maximum(length, threshold + 1e-300)))

        length = self._length(x)
        threshold = step * self._weight.pointwise(length.space)
        switch = (lambda _, length, threshold: length - threshold,)
        return x.space([mapped(shrink, part, length, threshold, switches=switch) for part in x])

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        length = self._length(x)
        threshold = step * self._weight.pointwise(length.space)
        is_kept, length = length > threshold, length.clip(threshold + 1e-300)
        lost, units = threshold / length, [part / length for part in x]
        radial = sum(unit * part for unit, part in zip(units, d, strict=True)) * (is_kept * lost)
        return x.space(
            [p * (is_kept * (1 - lost)) + u * radial for u, p in zip(units, d, strict=True)]
        )

    def _cone(self, space: Space) -> Cone | None:
        own = self._length(space(0)).space
        has_nodes = own.size and not isinstance(own, Product)
        return Cone(self._weight.pointwise(own)) if has_nodes else None

    def switches(self, x: Element, step: float) -> list[Element]:
        threshold = step * self._weight.pointwise(self._length(x).space)
        # Squares keep it a polynomial, and the divisor gives it the units of x.
        excess = sum(part * part for part in x) - threshold * threshold
        return [x.space([excess / (max(map(abs, x.extremes())) or 1.0)] * len(x[:]))]

    def value(self, x: Element) -> float:
        length = self._length(x)
        return length.inner(self._weight.pointwise(length.space))
