"""The data of a set or an operator: whatever a space can turn into an element."""

import math
from numbers import Real
from typing import Any

import numpy as np

from discretizations.validation import Array, finite_array, real, real_array
from funcspace.spaces.element import Element
from funcspace.spaces.function import Function
from funcspace.spaces.space import Space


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
        self._value = self._own_copy(value)

    def _own_copy(self, value: object) -> object:
        if isinstance(value, Real | Element | Function):
            return value
        if callable(value):
            return Function(value)
        if isinstance(value, tuple | list) and not all(isinstance(part, Real) for part in value):
            return tuple(self._own_copy(part) for part in value)
        if self._unbounded is None:
            return finite_array(self.name, value)
        array = real_array(self.name, value)
        finite_array(self.name, array[array != self._unbounded])
        return array

    def __call__(self, t: Array) -> Any:
        """The values of a number or a function at t."""
        return self._value(t) if callable(self._value) else self._value

    def on(self, space: Space) -> Element:
        """The element of this space."""
        return space._cached(self, "element", self._convert)

    def _convert(self, space: Space) -> Element:
        return space(self._value)

    def pointwise(self, space: Space) -> Element | float:
        """The number, or the element by its values: projection could overshoot a bound."""
        if self.number is not None:
            return self.number
        return space._cached(self, "values", self._sample)

    def _sample(self, space: Space) -> Element:
        value = self._value
        if isinstance(value, np.ndarray):
            value = np.nan_to_num(value)  # an infinite bound acts like the largest float
        element = space._sampled(value)
        if self._low > -math.inf:
            least, greatest = element.extremes()
            if least < self._low - 1e-11 * abs(greatest):
                raise ValueError(
                    f"{self.name} must be at least {self._low:g}, but falls to {least:.3g}"
                )
        return element

    def __repr__(self) -> str:
        return f"{self._value!r:.60}"
