"""ℝⁿ with the dot product."""

from __future__ import annotations

from typing import Self

from discretizations.protocol import Data
from discretizations.support.arguments import integer
from discretizations.support.arrays import Array
from discretizations.support.limits import MAX_UNKNOWNS
from discretizations.vectors import vectors_for
from funcspace.spaces.abilities import HoldsArrays
from funcspace.spaces.core import Space


class Euclidean(Space, HoldsArrays):
    """ℝⁿ. Call it to make an element from n numbers, or from one for all the entries."""

    size: int

    def __new__(cls, n: int) -> Self:
        return cls._shared(integer("n", n, 1, MAX_UNKNOWNS))

    def _set_up(self) -> None:
        (self.size,) = self._arguments  # type: ignore[assignment, misc]
        self._vectors = vectors_for(self.size, 1.0)

    def entries(self, a: Data) -> Array:
        view = self._vectors.array(a).view()
        view.flags.writeable = False
        return view

    def of_size(self, n: int) -> Euclidean:
        return self._shared(n)
