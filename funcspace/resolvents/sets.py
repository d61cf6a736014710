"""Sets whose projections have closed forms. Their data may be numbers, functions or arrays."""

import math

from discretizations.validation import nonnegative, real
from funcspace.resolvents.base import ConvexSet
from funcspace.spaces import Datum, Element, Space


class Slab(ConvexSet):
    """lower ≤ ⟨normal, x⟩ ≤ upper."""

    def __init__(self, normal: object, lower: float, upper: float) -> None:
        self._normal = Datum("normal", normal)
        self._lower, self._upper = real("lower", lower, ends="[)"), real("upper", upper, ends="(]")
        if self._lower > self._upper:
            raise ValueError(f"the slab is empty: lower = {lower} exceeds upper = {upper}")
        if self._normal.number == 0:
            self._check_zero_normal()

    def _check_zero_normal(self) -> None:
        if not self._lower <= 0 <= self._upper:
            raise ValueError(f"{self} is empty: its normal is zero, and 0 breaks the bound")

    def _unit_normal(self, space: Space) -> tuple[Element, float]:
        normal = self._normal.on(space)
        if (length := normal.norm()) == 0:
            self._check_zero_normal()
            return normal, 1.0
        return normal / length, length

    def _project(self, x: Element) -> Element:
        unit, length = x.space._cached(self, "normal", self._unit_normal)
        height = x.inner(unit)
        excess = height - min(max(height, self._lower / length), self._upper / length)
        return x if excess == 0 else x - excess * unit


class HalfSpace(Slab):
    """⟨normal, x⟩ ≤ offset."""

    def __init__(self, normal: object, offset: float) -> None:
        super().__init__(normal, -math.inf, real("offset", offset))


class Hyperplane(Slab):
    """⟨normal, x⟩ = offset."""

    def __init__(self, normal: object, offset: float) -> None:
        super().__init__(normal, real("offset", offset), offset)


class Ball(ConvexSet):
    """‖x − center‖ ≤ radius."""

    def __init__(self, center: object = 0, radius: float = 1) -> None:
        self._center, self._radius = Datum("center", center), nonnegative("radius", radius)

    def _project(self, x: Element) -> Element:
        center = self._center.on(x.space)
        offset = x - center
        length = offset.norm()
        return x if length <= self._radius else center + (self._radius / length) * offset

    def __contains__(self, x: Element) -> bool:
        center = self._center.on(x.space)
        return (x - center).norm() <= self._radius + 1e-12 * (self._radius + center.norm())


class Point(ConvexSet):
    """The set of one point."""

    pointwise = True

    def __init__(self, point: object) -> None:
        self._point = Datum("point", point)

    def _project(self, x: Element) -> Element:
        return self._point.on(x.space)


class Box(ConvexSet):
    """lower ≤ x ≤ upper at every point. None leaves a side open."""

    pointwise = True

    def __init__(self, lower: object = None, upper: object = None) -> None:
        self._lower = Datum("lower", -math.inf if lower is None else lower, unbounded=-math.inf)
        self._upper = Datum("upper", math.inf if upper is None else upper, unbounded=math.inf)
        low, high = self._lower.number, self._upper.number
        if low is not None and high is not None and low > high:
            raise ValueError(f"the box is empty: lower = {low:g} exceeds upper = {high:g}")

    def _bounds(self, space: Space) -> tuple[Element | float, Element | float]:
        return space._cached(self, "bounds", self._checked_bounds)

    def _checked_bounds(self, space: Space) -> tuple[Element | float, Element | float]:
        lower, upper = self._lower.pointwise(space), self._upper.pointwise(space)
        if lower != -math.inf and upper != math.inf:
            least, greatest = space(upper / 2 - lower / 2).extremes()
            if least < -1e-12 * min(1, abs(greatest)):
                raise ValueError(
                    f"the box is empty: lower exceeds upper, by up to {-2 * least:.3g}"
                )
        return lower, upper

    def _project(self, x: Element) -> Element:
        return x.clip(*self._bounds(x.space))

    def switches(self, x: Element, step: float) -> list[Element]:
        return [x - bound for bound in self._bounds(x.space) if bound not in (-math.inf, math.inf)]


class Nondecreasing(ConvexSet):
    """The nondecreasing functions or vectors; the projection is isotonic regression."""

    def _project(self, x: Element) -> Element:
        return Element(x.space, x.space._vectors.isotonic(x._data))
