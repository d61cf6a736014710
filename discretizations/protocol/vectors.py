"""The arithmetic that a backend supplies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized

# A backend's own form of one function. It is never changed, and it supports a + b, a - b, -a,
# and a + c, a * c and a / c for a float c.
Data: TypeAlias = Any
LinearMap: TypeAlias = Callable[[Data], Data]


class Vectors(ABC):
    """The inner product and the pointwise operations on a backend's data.

    If the data are values at fixed nodes, a subclass also sets `weights`, such that ⟨a, b⟩ is
    Σ weights · array(a) · array(b). Matrices and direct linear solves need them.
    """

    weights: Array | None = None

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

    def multiply(self, a: Data, b: Data) -> Data:
        """The pointwise product."""
        return self.map(np.multiply, (a, b), ())

    def clip(self, a: Data, lower: Data, upper: Data) -> Data:
        """The nearest function between two bounds, which are data or floats."""
        switches = (lambda x, low, _: x - low, lambda x, _, high: x - high)
        return self.map(np.clip, (a, lower, upper), switches)

    def shrink(self, a: Data, threshold: Data) -> Data:
        """The soft threshold, by data or a float."""
        return self.map(lambda x, c: x - np.clip(x, -c, c), (a, threshold), (np.subtract, np.add))
