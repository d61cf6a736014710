"""Sets that fix an integral: shift by a level, clip, and choose the level to fit."""

import math

import numpy as np
import scipy

from discretizations.support.arguments import nonnegative, real
from discretizations.support.arrays import EPS
from funcspace.operators import Functionals, linearize
from funcspace.resolvents.base import Bound, ConvexSet, Step, along, terms_of
from funcspace.resolvents.graphs import Graph, Term
from funcspace.resolvents.sets import Box, check_radius
from funcspace.spaces import Element, Space

_SWAMPING = 1e4  # the ratio of a level to the mean height above it, at which digits are lost


def _water_level(x: Element, mass: float) -> float:
    """The level at which ∫ max(x − level, 0) = mass.

    That integral is convex and decreasing in the level, so Newton's method rises to the root
    from below. On a fixed mesh it is piecewise linear, and the root is met exactly.
    """
    if mass == 0:
        return x.extremes()[1]
    level = (x.integral() - mass) / x.space(1).integral()
    for _ in range(200):
        support = x > level
        excess = support.inner(x - level) - mass
        if not excess > 4 * EPS * mass:
            break
        previous, level = level, level + excess / support.integral()
        if level == previous:
            break
    return level


def _swamps(level: float, mass: float, x: Element) -> bool:
    """Whether the rounding of the level would spoil the mass."""
    return abs(level) * x.space(1).integral() > _SWAMPING * mass


def _filled(x: Element, mass: float) -> Element:
    """max(x − level, 0) with this mass. A level that swamps it is measured from the top of x."""
    if _swamps(level := _water_level(x, mass), mass, x) and x.space.size:
        x = (x - x.extremes()[1]).clip(-mass / float(x.space.weights.min()))
        level = _water_level(x, mass)
    return (x - level).clip(0.0)


def _at_fixed_total(signs: Element, d: Element) -> Element:
    """The nearest change to d that keeps ⟨signs, x⟩, and that is zero where the signs are."""
    return abs(signs) * d - along(signs, d)


class L1Ball(ConvexSet):
    """∫|x| ≤ radius."""

    def __init__(self, radius: float = 1) -> None:
        self._radius = check_radius(radius)

    def _threshold(self, x: Element) -> float:
        size = abs(x)
        return 0.0 if size.integral() <= self._radius else _water_level(size, self._radius)

    def _project(self, x: Element) -> Element:
        threshold = self._threshold(x)
        if threshold == 0:
            return x
        if _swamps(threshold, self._radius, x):
            return np.sign(x) * _filled(abs(x), self._radius)  # type: ignore[return-value]
        return x.shrink(threshold)

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        if y is x:
            return d
        threshold = self._threshold(x)
        return _at_fixed_total((x > threshold) - (x < -threshold), d)

    def switches(self, x: Element, step: float) -> list[Element]:
        threshold = self._threshold(x)
        return [x - threshold, x + threshold] if threshold else []


class Simplex(ConvexSet):
    """x ≥ 0 and ∫x = total: the densities, or the probability vectors."""

    def __init__(self, total: float = 1) -> None:
        self._total = nonnegative("total", total)

    def _project(self, x: Element) -> Element:
        return _filled(x, self._total)

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        return _at_fixed_total(x > _water_level(x, self._total), d)

    def _terms(self, space: Space) -> list[Term]:
        return [Term(None, Graph(lower=0.0)), Term(Functionals(1), Graph.point(self._total))]

    def _limits(self) -> list[Bound]:
        return [Bound(1)]

    def switches(self, x: Element, step: float) -> list[Element]:
        return [x - _water_level(x, self._total)]


class BoxWithIntegral(ConvexSet):
    """lower ≤ x ≤ upper and ∫x = total.

    Parameters
    ----------
    lower, upper : number, callable, array, element or None
        The bounds, as for `Box`.
    total : float
        The integral, or for a vector the sum.
    """

    def __init__(self, lower: object, upper: object, total: float) -> None:
        self._box, self._total = Box(lower, upper), real("total", total)

    def _level(self, x: Element) -> float:
        def excess(level: float) -> float:
            return self._box.project(x - level).integral() - self._total

        start = excess(0.0)
        slack = 16 * EPS * (abs(self._total) + abs(self._box.project(x)).integral())
        if not abs(start) > slack:
            return 0.0
        near, far = 0.0, start / x.space(1).integral()
        for _ in range(120):
            remaining = excess(far) * math.copysign(1, start)
            if abs(remaining) <= slack:
                return far
            if remaining < 0:
                return float(
                    scipy.optimize.brentq(excess, near, far, xtol=EPS * abs(far), maxiter=500)
                )
            near, far = far, 4 * far
        raise ValueError(
            f"the set is empty: no function within the bounds has the integral {self._total:g}"
        )

    def _project(self, x: Element) -> Element:
        return self._box.project(x - self._level(x))

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        free = linearize(self._box.project, x - self._level(x))(x.space(1))
        return _at_fixed_total(free > 0.75, d)

    def _terms(self, space: Space) -> list[Term]:
        return [*terms_of(self._box, space), Term(Functionals(1), Graph.point(self._total))]

    def _limits(self) -> list[Bound]:
        return self._box._limits()

    def switches(self, x: Element, step: float) -> list[Element]:
        return self._box.switches(x - self._level(x), step)
