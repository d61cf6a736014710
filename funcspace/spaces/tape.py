"""The record of a computation's derivative: slots, and the linear links between them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from discretizations.support.arrays import Array
from funcspace.spaces.access import adopt, mapped, view
from funcspace.spaces.core import Element, Space
from funcspace.spaces.euclidean import Euclidean

Terms: TypeAlias = tuple[tuple[float, int], ...]  # pairs of a factor and a slot


class Times:
    """Multiplication by an element, which is computed only if the result depends on it."""

    def __init__(self, build: Callable[[], Element]) -> None:
        self._build: Any = build

    @cached_property
    def slope(self) -> Element:
        with np.errstate(all="ignore"):
            slope: Element = self._build()
        self._build = None
        return slope

    @cached_property
    def factor(self) -> Element:
        """The slope, or 0 where it is infinite: a step of zero would look like the answer."""
        factor = self.slope
        return (
            factor
            if factor.is_finite()
            else mapped(lambda a: np.where(np.isfinite(a), a, 0), factor)
        )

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
        return x._linked(self, space, lambda plain: adopt(space, np.array([plain.inner(self.g)])))


class Outer:
    """c ↦ c g, from ℝ¹."""

    def __init__(self, g: Element) -> None:
        self.g = g

    @property
    def adjoint(self) -> Inner:
        return Inner(self.g)

    def __call__(self, x: Element, space: Space) -> Element:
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


class Tape:
    """Each slot holds link(Σ factor · earlier slot), or the sum alone. The inputs come first.

    A number that is taken from an element, such as its integral, leaves the record: nothing can
    follow it through `math.exp`. So the tape notes how it depends on the inputs. A later run with
    a `nudge` (which number, and by how much) shows how the result depends on it.
    """

    def __init__(self, nudge: tuple[int, float] = (-1, 0.0)) -> None:
        self.spaces: list[Space] = []
        self.steps: list[tuple[Any, Terms]] = []
        self.numbers: list[tuple[int, float]] = []  # each one's slot, and its natural size
        self.switches: list[Callable[[], Element]] = []  # they change sign at the kinks
        self.has_gaps = False  # whether values were read in a way that the tape cannot follow
        self.is_affine = True
        self._nudge, self._known = nudge, dict[object, int]()

    def add(self, space: Space, link: Any, *terms: tuple[float, int]) -> int:
        """The slot for a step. One that was taken before is not taken again."""
        key = id(link), id(space), terms
        if not terms or key not in self._known:
            self._known[key] = len(self.steps)
            self.spaces.append(space)
            self.steps.append((link, terms))
        return self._known[key]

    def number(self, value: float, size: float, *gradients: tuple[Element, int]) -> float:
        """Note a number whose change is Σ ⟨gradient, change of slot⟩, and hand it over."""
        line = Euclidean(1)
        parts = [(1.0, self.add(line, Inner(g), (1.0, slot))) for g, slot in gradients]
        index, amount = self._nudge
        value += amount if index == len(self.numbers) else 0.0
        self.numbers.append((self.add(line, None, *parts), size))
        self.is_affine = False
        return value
