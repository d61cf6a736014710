"""What a backend supplies. Nothing above this package needs more."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from discretizations.meshes import check_domain
from discretizations.sampling import Vectorized
from discretizations.series import Series
from discretizations.validation import Array, SuggestsKeywords

# A backend's own form of one function. It is never changed, and it supports a + b, a - b, -a,
# and a + c, a * c and a / c for a float c.
Data: TypeAlias = Any
LinearMap: TypeAlias = Callable[[Data], Data]


@dataclass(frozen=True)
class Kernel:
    """The kernel of an integral operator.

    A `causal` kernel is zero for s > t and must not be evaluated there. A `stationary` one is
    given as a function of t − s. With a `power`, the kernel is the function, which is then a
    constant, times (t − s) to that power.
    """

    function: Vectorized
    causal: bool
    stationary: bool = False
    power: float | None = None

    def smooth_part(self, t: Array, s: Array) -> Array:
        """The kernel without its power of t − s."""
        return self.function(t - s) if self.stationary else self.function(t, s)


class Vectors(ABC):
    """The inner product and the pointwise operations on a backend's data."""

    @abstractmethod
    def constant(self, value: float) -> Data: ...

    @abstractmethod
    def random(self, generator: np.random.Generator) -> Data: ...

    @abstractmethod
    def inner(self, a: Data, b: Data) -> float: ...

    @abstractmethod
    def norm(self, a: Data) -> float: ...

    @abstractmethod
    def integral(self, a: Data) -> float: ...

    @abstractmethod
    def extremes(self, a: Data) -> tuple[float, float]:
        """The least and the greatest value."""

    @abstractmethod
    def is_finite(self, a: Data) -> bool: ...

    @abstractmethod
    def map(
        self, function: Vectorized, arguments: Sequence[Data], switches: Sequence[Vectorized] = ()
    ) -> Data:
        """Apply a function pointwise to data and floats; it has kinks where a switch is zero."""

    @abstractmethod
    def isotonic(self, a: Data) -> Data:
        """The nearest nondecreasing function."""

    @abstractmethod
    def array(self, a: Data) -> Array:
        """The numbers that make up the data, which the caller must not change."""

    @abstractmethod
    def from_array(self, array: Array) -> Data:
        """The inverse of `array`; the array now belongs to the data."""

    def norms(self, a: Data, b: Data) -> tuple[float, float]:
        """Two norms, which a backend may find in one pass."""
        return self.norm(a), self.norm(b)

    def clip(self, a: Data, lower: Data, upper: Data) -> Data:
        """The nearest function between two bounds, which are data or floats."""
        switches = (lambda x, low, _: x - low, lambda x, _, high: x - high)
        return self.map(np.clip, (a, lower, upper), switches)

    def shrink(self, a: Data, threshold: Data) -> Data:
        """The soft threshold, by data or a float."""
        return self.map(lambda x, c: x - np.clip(x, -c, c), (a, threshold), (np.subtract, np.add))


class Discretization(SuggestsKeywords, ABC):
    """A way to hold the functions of L²(a, b). It is immutable, and equal to its like.

    A subclass passes `domain` and its other constructor arguments to this constructor, as
    numbers, strings, lists or dicts: they identify it, and rebuild it from a file.
    """

    domain: tuple[float, ...]

    def __init__(self, domain: Iterable[float], **settings: Any) -> None:
        self.domain = check_domain(domain)
        self.settings = {**settings, "domain": self.domain}
        self._key = (type(self), repr(self.settings))

    @property
    @abstractmethod
    def size(self) -> int | None:
        """The number of unknowns, or None if each function has its own."""

    @property
    @abstractmethod
    def vectors(self) -> Vectors:
        """The inner product and the pointwise operations."""

    @abstractmethod
    def sample(self, function: Vectorized, breakpoints: Array) -> Data:
        """Take a function in by its values, which keeps signs and bounds."""

    def discretize(self, function: Vectorized, breakpoints: Array) -> Data:
        """Take a function in as accurately as the backend can."""
        return self.sample(function, breakpoints)

    @abstractmethod
    def series(self, a: Data) -> Series:
        """The function that the data stand for, defined at every point."""

    @abstractmethod
    def volterra(self, a: Data) -> Data:
        """V a = ∫ a from the left end to t, such that V + V† is the integral over the domain."""

    def volterra_adjoint(self, a: Data) -> Data:
        """V† a = ∫ a from t to the right end."""
        return -self.volterra(a) + self.vectors.integral(a)

    @abstractmethod
    def integral_operator(self, kernel: Kernel) -> tuple[LinearMap, LinearMap]:
        """The operator with this kernel, and its adjoint in the backend's inner product."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__:
            raise AttributeError(f"a discretization is immutable: make a new one to change {name}")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Discretization) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.settings)

    def __repr__(self) -> str:
        words = [self._describe()]
        if len(self.domain) > 5:
            first, *inner, last = self.domain
            words.append(f"domain=({first:g}, <{len(inner)} breakpoints>, {last:g})")
        elif self.domain != (0, 1):
            words.append(f"domain=({', '.join(f'{point:.12g}' for point in self.domain)})")
        return f"{type(self).__name__}({', '.join(words)})"

    def _describe(self) -> str:
        """The arguments before the domain, as a user would write them."""
        return ", ".join(f"{k}={v!r}" for k, v in self.settings.items() if k != "domain")


def _rebuild(kind: type[Discretization], settings: dict[str, Any]) -> Discretization:
    return kind(**settings)
