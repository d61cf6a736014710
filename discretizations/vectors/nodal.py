"""Values at nodes with positive weights: the Gram matrix is diagonal."""

from __future__ import annotations  # or np.random would load with the package

import inspect
import math
from collections.abc import Sequence

import numpy as np
import scipy

from discretizations.polynomials.subdivision import weighted_norm
from discretizations.protocol import Data, Vectors
from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized

_vdot = inspect.unwrap(np.vdot)  # without the search for other kinds of array
_LEAST, _MOST = 1e-250, 1e250  # a sum of squares outside these may have lost terms


def _clip(a: Array, lower: Array | float, upper: Array | float) -> Array:
    # On a short array, the Python inside np.clip costs more than a second pass.
    clipped: Array = (
        np.minimum(np.maximum(a, lower), upper) if len(a) < 512 else a.clip(lower, upper)
    )
    return clipped


def is_plain_square(square: float) -> bool:
    return _LEAST < square < _MOST


class NodalVectors(Vectors):
    """Plain NumPy arrays. `weights` is one float if all the nodes have the same."""

    weights: Array

    def __init__(self, size: int, weights: Array | float) -> None:
        self.size = size
        self.weights = np.broadcast_to(weights, size)
        self.common_weight = weights if isinstance(weights, float) else None

    def array(self, a: Data) -> Array:
        return np.asarray(a)

    def from_array(self, array: Array) -> Data:
        return array

    def constant(self, value: float) -> Data:
        return np.full(self.size, value)

    def random(self, generator: np.random.Generator) -> Data:
        return self.from_array(generator.standard_normal(self.size))

    def inner(self, a: Data, b: Data) -> float:
        # Unlike dot, vdot overflows without a warning, and `norm` mends the overflow.
        if self.common_weight is None:
            return float(_vdot(self.weights * a, b))
        return self.common_weight * float(_vdot(a, b))

    def norm(self, a: Data) -> float:
        weight = self.common_weight  # as in `inner`, whose call would cost as much as the sum
        square = weight * float(_vdot(a, a)) if weight else float(_vdot(self.weights * a, a))
        return math.sqrt(square) if _LEAST < square < _MOST else self._root(square, a)

    def _root(self, square: float, a: Data) -> float:
        if is_plain_square(square):
            return math.sqrt(square)
        return (
            0.0 if square == 0 and self._is_zero(a) else weighted_norm(self.array(a), self.weights)
        )

    def _is_zero(self, a: Data) -> bool:
        return not np.count_nonzero(self.array(a))

    def integral(self, a: Data) -> float:
        if self.common_weight is None:
            return float(_vdot(self.weights, a))
        return self.common_weight * float(a.sum())

    def extremes(self, a: Data) -> tuple[float, float]:
        values = self.array(a)
        return float(values.min()), float(values.max())

    def is_finite(self, a: Data) -> bool:
        return math.isfinite(_vdot(a, a)) or bool(np.isfinite(a).all())

    def map(
        self, function: Vectorized, arguments: Sequence[Data], switches: Sequence[Vectorized] = ()
    ) -> Data:
        values = function(*[a if type(a) is float else self.array(a) for a in arguments])
        return self.from_array(np.asarray(values, dtype=float))

    def multiply(self, a: Data, b: Data) -> Data:
        return self.from_array(self.array(a) * self.array(b))

    def clip(self, a: Data, lower: Data, upper: Data) -> Data:
        return _clip(a, lower, upper)

    def shrink(self, a: Data, threshold: Data) -> Data:
        return a - _clip(a, -threshold, threshold)

    def isotonic(self, a: Data) -> Data:
        fit = scipy.optimize.isotonic_regression(self.array(a), weights=np.array(self.weights))
        return self.from_array(fit.x)
