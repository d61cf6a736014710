"""What all spaces share."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, TypeVar
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from discretizations.protocol import Vectors
from discretizations.validation import Array, real
from funcspace.spaces.element import Element
from funcspace.spaces.function import Function

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")

_LIVING: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
_LOCK = threading.RLock()


class Space(ABC):
    """A real Hilbert space. Equal spaces are one object, even after pickling."""

    size: int | None  # the number of unknowns; None for AdaptiveChebyshev
    _vectors: Vectors
    _arguments: tuple[Hashable, ...]
    _cache: WeakKeyDictionary[Any, dict[str, Any]]

    @classmethod
    def _shared(cls, *arguments: Hashable) -> Self:
        with _LOCK:
            space: Self | None = _LIVING.get((cls, arguments))
            if space is None:
                space = object.__new__(cls)
                space._arguments, space._cache = arguments, WeakKeyDictionary()
                space._set_up()
                _LIVING[cls, arguments] = space
            return space

    @abstractmethod
    def _set_up(self) -> None:
        """Set `size` and `_vectors` from `_arguments`."""

    @abstractmethod
    def _convert(self, value: object) -> Element:
        """An element from anything but a number or one of this space's own."""

    @abstractmethod
    def _plot(self, x: Element, ax: Axes, style: dict[str, Any]) -> None: ...

    def __call__(self, value: object) -> Element:
        """The element that stands for a number, a function, an array or another element."""
        if type(value) is Element and value._space is self:
            return value
        if isinstance(value, Function):
            return self._cached(value, "element", value._discretize)
        if isinstance(value, Real):
            return Element(self, self._vectors.constant(real("a constant element", value)))
        if isinstance(value, np.ndarray) and value.ndim == 0:
            return self(value.item())
        return self._convert(value)

    def _sampled(self, value: object) -> Element:
        """As a call, but a function enters by its values, so that it keeps its sign."""
        return self(value)

    def _operand(self, value: object) -> Element | None:
        """The other operand of arithmetic as an element, or None if it cannot be one."""
        if isinstance(value, Function):
            return self._cached(value, "element", value._discretize)
        if isinstance(value, Element) and value._space is not self:
            raise ValueError(
                f"cannot combine an element of {self} with one of {value._space}: "
                "convert one of them first, as in x + x.space(y)"
            )
        if isinstance(value, (Element, Real, np.ndarray, list, tuple)):
            return self(value)
        if callable(value):
            raise TypeError(
                f"cannot combine an element with {value!r:.60}: wrap a function of t in "
                "fs.Function, and apply an operator by calling it, as in T(x)"
            )
        if isinstance(value, complex):
            raise TypeError("the spaces are real: a complex number cannot meet an element")
        return None

    def random(self, seed: int | np.random.Generator = 0) -> Element:
        """A noisy element, for testing identities."""
        return Element(self, self._vectors.random(np.random.default_rng(seed)))

    def _cached(self, owner: object, name: str, build: Callable[[Any], T]) -> T:
        """`build(self)`, kept for as long as both this space and the owner live."""
        try:
            value: T = self._cache[owner][name]
        except KeyError:
            pass
        else:
            return value
        value = self._cache.setdefault(owner, {})[name] = build(self)
        return value

    @property
    def weights(self) -> Array:
        """The weights w of the inner product: ⟨x, y⟩ = Σ w · x.values · y.values."""
        weights: Array | None = getattr(self._vectors, "weights", None)
        if weights is None:
            raise TypeError(f"{self} has no fixed nodes: convert to a fixed discretization first")
        return weights

    def _from_values(self, values: Array) -> Element:
        """The element that takes over this array of nodal values."""
        return Element(self, self._vectors.from_array(values))

    def _pack(self, x: Element) -> list[Array]:
        """The arrays from which `_unpack` restores the element exactly."""
        return [self._vectors.array(x._data)]

    def _unpack(self, arrays: Iterator[Array]) -> Element:
        array = np.array(next(arrays), dtype=float)
        if self.size is not None and array.shape != (self.size,):
            raise ValueError(
                f"{self} needs {self.size} values, not an array of shape {array.shape}"
            )
        return self._from_values(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._arguments))})"
