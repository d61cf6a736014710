"""Products of spaces."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise, repeat, starmap
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from discretizations.protocol import Data, Vectors
from discretizations.support.arrays import Array
from discretizations.support.limits import check_unknowns
from discretizations.support.sampling import Vectorized
from funcspace.spaces.abilities import HasEntries
from funcspace.spaces.access import isotonic, sampled, view
from funcspace.spaces.core import Element, Followed, Space
from funcspace.spaces.l2 import SpaceLike, as_space
from funcspace.spaces.memo import Memo

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Parts:
    """The data of a product: one element of each factor."""

    def __init__(self, elements: Iterable[Element]) -> None:
        self.elements = tuple(elements)

    def _with(self, operation: Callable[..., Element], other: _Parts | float) -> _Parts:
        others = other.elements if isinstance(other, _Parts) else repeat(other)
        return _Parts(map(operation, self.elements, others))

    def __add__(self, other: _Parts | float) -> _Parts:
        return self._with(operator.add, other)

    def __sub__(self, other: _Parts) -> _Parts:
        return self._with(operator.sub, other)

    def __neg__(self) -> _Parts:
        return self * -1.0

    def __mul__(self, factor: float) -> _Parts:
        return self._with(operator.mul, factor)

    def __truediv__(self, divisor: float) -> _Parts:
        return self._with(operator.truediv, divisor)


def _by_factor(arguments: Sequence[Data], count: int) -> Iterator[tuple[Any, ...]]:
    columns = (a.elements if isinstance(a, _Parts) else (a,) * count for a in arguments)
    return zip(*columns, strict=True)


class _ProductVectors(Vectors):
    def __init__(self, spaces: tuple[Space, ...]) -> None:
        self._spaces = spaces

    @property
    def weights(self) -> Array:  # type: ignore[override]
        return np.concatenate([space.weights for space in self._spaces])

    def constant(self, value: float) -> Data:
        return _Parts(Element(space, space._vectors.constant(value)) for space in self._spaces)

    def random(self, generator: np.random.Generator) -> Data:
        return _Parts(space.random(generator) for space in self._spaces)

    def inner(self, a: Data, b: Data) -> float:
        total: float = sum(x.inner(y) for x, y in zip(a.elements, b.elements, strict=True))
        return total

    def norm(self, a: Data) -> float:
        lengths = [x.norm() for x in a.elements]
        for length in lengths:
            if type(length) is not float and isinstance(length, Followed):
                parts: list[Element] = [atom for x in a.elements for atom in atoms(x)]
                return next(x for x in parts if type(x) is not Element)._norm_of(parts)
        return math.hypot(*lengths)

    def integral(self, a: Data) -> float:
        total: float = sum(x.integral() for x in a.elements)
        return total

    def extremes(self, a: Data) -> tuple[float, float]:
        extremes = np.array([x.extremes() for x in a.elements])
        return float(extremes.min()), float(extremes.max())

    def is_finite(self, a: Data) -> bool:
        return all(x.is_finite() for x in a.elements)

    def map(
        self, function: Vectorized, arguments: Sequence[Data], switches: Sequence[Vectorized] = ()
    ) -> Data:
        return _Parts(
            next(a for a in operands if isinstance(a, Element))._map(function, operands, switches)
            for operands in _by_factor(arguments, len(self._spaces))
        )

    def multiply(self, a: Data, b: Data) -> Data:
        return a._with(operator.mul, b)

    def clip(self, a: Data, lower: Data, upper: Data) -> Data:
        return _Parts(
            x.clip(*bounds) for x, *bounds in _by_factor((a, lower, upper), len(self._spaces))
        )

    def shrink(self, a: Data, threshold: Data) -> Data:
        return _Parts(x.shrink(c) for x, c in _by_factor((a, threshold), len(self._spaces)))

    def isotonic(self, a: Data) -> Data:
        return _Parts(map(isotonic, a.elements))

    def array(self, a: Data) -> Array:
        return np.concatenate([view(x).reshape(x.space.weights.shape) for x in a.elements])

    def from_array(self, array: Array) -> Data:
        return _Parts(space._from_values(array[part]) for space, part in self._slices)

    @cached_property
    def _slices(self) -> list[tuple[Space, slice]]:
        ends = accumulate((len(space.weights) for space in self._spaces), initial=0)
        return list(zip(self._spaces, starmap(slice, pairwise(ends)), strict=True))


class Product(Space, HasEntries):
    """H₁ × H₂ × …, with the sum of the inner products.

    Call it with a tuple that has one entry for each factor. Elements unpack: `u, v = x`.

    Parameters
    ----------
    *spaces : Space or discretization
        The factors.
    """

    spaces: tuple[Space, ...]

    def __new__(cls, *spaces: SpaceLike) -> Self:
        if not spaces:
            raise ValueError("Product needs at least one space")
        return cls._shared(*map(as_space, spaces))

    def _set_up(self) -> None:
        self.spaces = self._arguments  # type: ignore[assignment]
        sizes = [space.size or 0 for space in self.spaces]
        check_unknowns(sum(sizes))
        self.size = sum(sizes) if all(sizes) else None
        self._projects = any(space._projects for space in self.spaces)
        self._memo = Memo(is_derived=True)
        self._vectors = _ProductVectors(self.spaces)

    def _parts_of(self, value: object) -> Iterable[tuple[Space, object]]:
        return zip(self.spaces, parts_of(value, len(self.spaces), self), strict=True)

    def convert(self, value: object) -> Element:
        return Element(self, _Parts([space(part) for space, part in self._parts_of(value)]))

    def _sample(self, value: object) -> Element:
        return Element(self, _Parts(sampled(space, part) for space, part in self._parts_of(value)))

    def entries(self, a: Data) -> tuple[Element, ...]:
        return tuple(a.elements)

    def _pack(self, x: Element) -> list[Array]:
        return [array for part in x for array in part.space._pack(part)]

    def _unpack(self, arrays: Iterator[Array]) -> Element:
        return Element(self, _Parts(space._unpack(arrays) for space in self.spaces))

    def draw(self, x: Element, ax: Axes, style: dict[str, Any]) -> None:
        for index, part in enumerate(x):
            part.plot(ax, **style | {"label": f"{style.get('label', 'x')}[{index}]"})


def parts_of(value: object, count: int, taker: object) -> Sequence[Any] | Array:
    """One for each of `count` factors. Anything but a sequence serves for all."""
    if isinstance(value, Element) and isinstance(value.space, Product):
        value = tuple(value)
    parts = value if isinstance(value, tuple | list | np.ndarray) else [value] * count
    if len(parts) != count:
        raise ValueError(f"{taker} needs {count} parts, one for each factor, not {len(parts)}")
    return parts


def atoms(x: Element) -> list[Element]:
    """The parts of x, and of its parts in turn, that are not products."""
    if not isinstance(x.space, Product):
        return [x]
    return [atom for part in x._data.elements for atom in atoms(part)]


def from_atoms(space: Space, parts: Iterable[Element]) -> Element:
    """The inverse of `atoms`."""
    remaining = iter(parts)
    if not isinstance(space, Product):
        return next(remaining)
    return Element(space, _Parts(from_atoms(factor, remaining) for factor in space.spaces))
