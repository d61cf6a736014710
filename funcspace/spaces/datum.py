"""The data of a set or an operator: whatever a space can turn into an element."""

import math
from numbers import Real
from typing import Any

import numpy as np

from discretizations.support.arguments import real
from discretizations.support.arrays import Array, finite_array, real_array
from funcspace.spaces.access import cached, cached_element, interval_of, region_of, sampled, view
from funcspace.spaces.core import Element, Space
from funcspace.spaces.function import Function, needs_mesh
from funcspace.spaces.product import Product, parts_of

_END_ROUNDING, _LARGEST = 1e-12, np.finfo(float).max
_SERIES_ERROR = 1e-6  # of a jump that is placed to within a few floats


def is_partly_negative(x: Element) -> bool:
    """For an x whose least value is negative. A series overshoots beside a jump, but narrowly."""
    return x.space.size is not None or x.clip(None, 0.0).norm() > _SERIES_ERROR * x.norm()


class Datum:
    """A number, callable, `Function`, array, element or tuple of these, converted once per space.

    `low` is the least value allowed at any point. `unbounded` is the infinity that is allowed.
    """

    def __init__(
        self, name: str, value: object, *, low: float = -math.inf, unbounded: float | None = None
    ) -> None:
        self.name, self._low, self._unbounded = name, low, unbounded
        self.number: float | None = None
        if isinstance(value, Real):
            ends = "()" if low == -math.inf else "[)"
            self.number = unbounded if value == unbounded else real(name, value, low, ends=ends)
        self.value: Any = self._own_copy(value)

    def _own_copy(self, value: object) -> object:
        if isinstance(value, Real | Element | Function):
            return value
        if callable(value):
            return Function(value)
        if value is None and self._unbounded is not None:
            return self._unbounded
        if isinstance(value, tuple | list) and not all(isinstance(part, Real) for part in value):
            return tuple(self._own_copy(part) for part in value)
        if self._unbounded is None:
            return finite_array(self.name, value)
        array = real_array(self.name, value)
        finite_array(self.name, array[array != self._unbounded])
        return np.nan_to_num(array)  # an infinite bound acts like the largest float

    def share(self, index: int, count: int) -> Any:
        """What it gives to one of the factors of a product."""
        part = parts_of(self.value, count, self.name)[index]
        return self._unbounded if isinstance(part, float) and abs(part) == _LARGEST else part

    def on(self, space: Space) -> Element:
        """The element of this space."""
        return cached_element(space, self, "element", self._convert)

    def _convert(self, space: Space) -> Element:
        return space(self.value)

    def pointwise(self, space: Space) -> Element | float:
        """The number, or the element by its values: projection could overshoot a bound."""
        if self.number is not None:
            return self.number
        return cached_element(space, self, "values", self._sample)

    def _sample(self, space: Space) -> Element:
        element = sampled(space, self.value)
        if self._low > -math.inf:
            least = element.extremes()[0]
            if least < self._low and is_partly_negative(element - self._low):
                raise ValueError(
                    f"{self.name} must be at least {self._low:g}, but falls to {least:.3g}"
                )
        return element

    def bound_on(self, x: Element) -> Element | float:
        """As `pointwise`, for a bound on x. Where it is infinite, it lies beyond all of x."""
        if self.number is not None:
            return self.number
        if cached(x.space, self, "is finite", self._is_finite):
            return self.pointwise(x.space)
        return _bound(self.value, x, self._unbounded or 0.0)

    def own_values(self, points: Array) -> Array | None:
        """A number's or a function's, which no mesh has blurred; None if it needs a mesh."""
        if self.number is not None:
            return np.full(len(points), self.number)
        is_ready = isinstance(self.value, Function) and not needs_mesh(self.value)
        return self.value(points) if is_ready else None

    def at(self, space: Space, points: Array) -> Array:
        """Its own values, or if it has none without a mesh, those that it has in this space."""
        if (values := self.own_values(points)) is not None:
            return values
        is_element = isinstance(self.value, Element)
        return np.asarray((self.value if is_element else space(self.bound_on(space(0))))(points))

    def at_ends(self, space: Space) -> tuple[Array, Array]:
        """The least and the greatest value that it may have at each end, as far as can be told.

        On a region, the ends are the boundary's nodes.
        """
        count = len(region.boundary_nodes) if (region := region_of(space)) else 2
        if self.number is not None:
            return np.full(count, self.number), np.full(count, self.number)
        if region:
            nodal = view(space(self.bound_on(space(0))))
            rim, slack = nodal[region.boundary_nodes], _END_ROUNDING * np.median(np.abs(nodal))
            return rim - slack, rim + slack
        ends = np.array(interval_of(space).domain)[[0, -1]]
        if isinstance(self.value, Function) and not needs_mesh(self.value):
            values = self.value(np.array([ends, np.nextafter(ends, ends[::-1])]))
            size = np.abs(self.value(ends @ [0.5, 0.5]))
        else:  # it is extrapolated from the nodes
            own = space(self.bound_on(space(0)))
            near = view(own)[[[0, -1]]] if space.size else own(ends[None])
            values, size = own(ends) + np.outer([-10, 10], own(ends) - near), np.abs(near).max()
        slack = _END_ROUNDING * np.nan_to_num(size, posinf=0, neginf=0)
        least, greatest = values.min(axis=0) - slack, values.max(axis=0) + slack
        return np.where(np.isnan(least), -np.inf, least), np.where(
            np.isnan(least), np.inf, greatest
        )

    def _is_finite(self, space: Space) -> bool:
        try:
            self.pointwise(space)
        except ValueError:  # if infinity is not the cause, `_bound` meets it again
            return False
        return True

    def __repr__(self) -> str:
        return f"{self.value!r:.60}"


def _bound(value: Any, x: Element, infinity: float) -> Element:
    space = x.space
    if isinstance(value, Function):
        return value._bound(x, infinity)
    if isinstance(space, Product) and not isinstance(value, Element):
        parts = zip(space._parts_of(value), x, strict=True)
        return space([_bound(part, own, infinity) for (_, part), own in parts])
    return sampled(
        space, x._beyond(infinity) if isinstance(value, Real) and value == infinity else value
    )
