"""The record of a computation's derivative: slots, and the linear links between them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import count
from typing import Any, TypeAlias

import numpy as np
import scipy

from discretizations.support.arrays import Array
from funcspace.spaces.access import adopt, mapped, view
from funcspace.spaces.core import Element, Space

Terms: TypeAlias = tuple[tuple[float, int], ...]  # pairs of a factor and a slot

# An operation on numbers takes about a hundred times as long on a tape as on floats, so a long
# loop over them is better run again. The limit grows with the number of parts of the input.
_MOST_OPERATIONS, _MORE_FOR_EACH_PART = 2000, 100
_MOST_NUDGED = 100  # each costs four more evaluations
_LEVELS = count()
NO_NUDGE = -1, 0.0  # for a tape that hands out floats, and changes none of them


class Times:
    """Multiplication by an element, which is computed only if the result depends on it."""

    def __init__(self, build: Callable[[], Element]) -> None:
        self._build: Any = build

    @cached_property
    def _computed(self) -> tuple[Element, Element]:
        with np.errstate(all="ignore"):
            slope: Element = self._build()
        self._build = None
        if slope.is_finite():
            return slope, slope
        return slope, mapped(lambda a: np.where(np.isfinite(a), a, 0), slope)

    @property
    def slope(self) -> Element:
        return self._computed[0]

    @property
    def factor(self) -> Element:
        """The slope, or 0 where it is infinite: a step of zero would look like the answer."""
        return self._computed[1]

    @property
    def adjoint(self) -> Times:
        return self

    def __call__(self, x: Element, space: Space) -> Element:
        return x * self.factor


class Inner:
    """x ↦ ⟨g, x⟩, into ℝ¹."""

    def __init__(self, g: Element) -> None:
        self.g = g

    @property
    def adjoint(self) -> Outer:
        return Outer(self.g)

    def __call__(self, x: Element, space: Space) -> Element:
        if type(self.g) is not Element:  # it is on an outer tape
            return self.g._paired(x)
        return x._linked(self, space, lambda plain: adopt(space, np.array([plain.inner(self.g)])))


class Reading(Inner):
    """One value of x. Its g is computed only if the result depends on that value."""

    def __init__(self, row: Callable[[], Array], space: Space) -> None:
        self._row, self._space = row, space

    @cached_property
    def g(self) -> Element:  # type: ignore[override]
        return adopt(self._space, self._row() / self._space.weights)


class Outer:
    """c ↦ c g, from ℝ¹."""

    def __init__(self, g: Element) -> None:
        self.g = g

    @property
    def adjoint(self) -> Inner:
        return Inner(self.g)

    def __call__(self, x: Element, space: Space) -> Element:
        if type(self.g) is not Element:  # it is on an outer tape
            return Outer(space(1))(x, space) * self.g
        return x._linked(self, space, lambda plain: float(view(plain)[0]) * self.g)


class ByArray:
    """x ↦ array @ x, between vectors."""

    def __init__(self, array: Array) -> None:
        self.array = array

    @property
    def adjoint(self) -> ByArray:
        return ByArray(self.array.T)

    def __call__(self, x: Element, space: Space) -> Element:
        return x._linked(self, space, lambda plain: adopt(space, self.array @ view(plain)))


class BySparse(ByArray):
    """A sparse matrix on nodal values, which is built only if the result depends on it."""

    def __init__(self, build: Callable[[], Any], source: Space, target: Space) -> None:
        self._build, self._source, self._target = build, source, target

    @cached_property
    def sparse(self) -> Any:
        return scipy.sparse.csr_array(self._build())

    @property
    def array(self) -> Array:  # type: ignore[override]
        return np.asarray(self.sparse.toarray())

    @property
    def adjoint(self) -> BySparse:
        source, target = self._source, self._target
        return BySparse(
            lambda: self.sparse.T * target.weights / source.weights[:, None], target, source
        )

    def __call__(self, x: Element, space: Space) -> Element:
        return x._linked(self, space, lambda plain: adopt(space, self.sparse @ view(plain)))


class Tape:
    """Each slot holds link(Σ factor · earlier slot), or the sum alone. The inputs come first.

    Numbers that are taken from elements, such as integrals, are followed in slots of ℝ¹. If one
    leaves, as through `math.exp`, the tape is closed, and the run must be repeated with a `nudge`:
    which number to change, and by how much. Such a tape hands out floats and notes how they depend
    on the inputs, and the nudges show how the result depends on them.

    Tapes nest. One that starts later has a higher `level`, and what is recorded on the earlier
    ones is constant to it. A closed tape records nothing more.
    """

    def __init__(self, nudge: tuple[int, float] | None = None) -> None:
        self.level, self.is_open, self.nudge = next(_LEVELS), True, nudge
        self.spaces: list[Space] = []
        self.steps: list[tuple[Any, Terms]] = []
        self.numbers: list[tuple[int, float]] = []  # those to nudge: a slot, and a natural size
        self.switches: list[Callable[[], Element]] = []  # they change sign at the kinks
        self.readings: dict[object, Any] = {}  # links that are shared, by what they read
        self.varying: set[int] = set()  # the ids of the links that change with the inputs
        self.has_gaps = False  # whether values were read in a way that the tape cannot follow
        self.has_branches = False  # whether a comparison or a jump may hide a dependence
        self.is_affine = True  # as far as `varying` does not tell
        self.operations = 0  # on followed numbers
        self._limit = _MOST_OPERATIONS
        self._known: dict[object, int] = {}

    def add_input(self, space: Space) -> int:
        self._limit += _MORE_FOR_EACH_PART
        return self.add(space, None, ())

    def add(self, space: Space, link: Any, terms: Terms) -> int:
        """The slot for a step. One that was taken before is not taken again."""
        slot = len(self.steps)
        if terms and (known := self._known.setdefault((id(link), id(space), terms), slot)) < slot:
            return known
        self.spaces.append(space)
        self.steps.append((link, terms))
        return slot

    def count_operation(self) -> None:
        self.operations += 1
        self.is_open &= self.operations <= self._limit

    def note(self, slot: int, size: float) -> float:
        """Note a number that is handed out as a float, and return the nudge that it gets."""
        index, amount = self.nudge or NO_NUDGE
        self.numbers.append((slot, size))
        self.is_affine = False
        self.has_gaps |= len(self.numbers) > _MOST_NUDGED
        return amount if index == len(self.numbers) - 1 else 0.0
