"""ℝⁿ with the dot product."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

from discretizations.fused import vectors_for
from discretizations.validation import MAX_UNKNOWNS, Array, finite_array, integer
from funcspace.output.figures import finish
from funcspace.spaces.element import Element
from funcspace.spaces.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Euclidean(Space):
    """ℝⁿ. Call it to make an element from n numbers, or from one for all the entries."""

    size: int

    def __new__(cls, n: int) -> Self:
        return cls._shared(integer("n", n, 1, MAX_UNKNOWNS))

    def _set_up(self) -> None:
        (self.size,) = self._arguments  # type: ignore[assignment]
        self._vectors = vectors_for(self.size, 1.0)

    def _convert(self, value: object) -> Element:
        if callable(value):
            raise TypeError(
                f"an element of {self} is made from {self.size} numbers, not from {value!r:.60}"
            )
        values = finite_array("the entries of a vector", value)
        if values.shape != (self.size,):
            raise ValueError(
                f"{self} needs {self.size} numbers, not an array of shape {values.shape}"
            )
        return self._from_values(values)

    def _vector(self, x: Element) -> Array:
        view = self._vectors.array(x._data).view()
        view.flags.writeable = False
        return view

    _entries = _vector

    def _plot(self, x: Element, ax: Axes, style: dict[str, Any]) -> None:
        ax.plot(x.values, **{"marker": ".", "linestyle": "none", **style})
        finish(ax, "index", ax.get_ylabel())
