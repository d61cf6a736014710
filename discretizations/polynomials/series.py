"""Piecewise Chebyshev series: the form in which every backend is evaluated and compared."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from discretizations.polynomials.fejer import (
    antiderivative,
    chebyshev_integrals,
    chebyshev_points,
    to_coefficients,
    to_values,
)
from discretizations.polynomials.meshes import locate, nodes_on
from discretizations.support.arrays import EPS, Array

_LONG_SERIES = 512  # beyond this length, interpolation is quicker than Clenshaw's sum
_STENCIL = 20  # the points that it uses


def clenshaw(coefficients: Array, rows: Array, local: Array) -> Array:
    """Sum row `rows[i]` of the coefficients at the point `local[i]` of [0, 1]; both broadcast."""
    twice = 4 * local - 2
    current = following = np.zeros_like(twice)
    for column in coefficients.T[:0:-1]:
        current, following = column[rows] + twice * current - following, current
    values: Array = coefficients[rows, 0] + twice / 2 * current - following
    return values


def _interpolate(oversampled: Array, rows: Array, local: Array) -> Array:
    """Evaluate a long series in O(1) a point, from its nearest values on a finer grid.

    Chebyshev points are equally spaced in angle, so the barycentric weights are binomial.
    """
    local = np.clip(local, 0, 1)
    angle = np.arctan2(np.sqrt(local), np.sqrt(1 - local)) * (2 / np.pi)
    position = angle * (oversampled.shape[1] - 2 * _STENCIL) + _STENCIL - 0.5
    first = position.astype(int) - _STENCIL // 2 + 1
    numerator = denominator = np.zeros_like(position)
    for k in range(_STENCIL):
        weight = (-1) ** k * math.comb(_STENCIL - 1, k) / (position - (first + k) + 1e-30)
        numerator = numerator + weight * oversampled[rows, first + k]
        denominator = denominator + weight
    return np.asarray(numerator / denominator)


@dataclass(frozen=True, eq=False)
class Series:
    """A function given by one row of Chebyshev coefficients between each pair of edges.

    Parameters
    ----------
    edges : ndarray
        Increasing points.
    coefficients : ndarray
        One row for each piece, from the lowest degree up.
    """

    edges: Array
    coefficients: Array

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def length(self) -> int:
        """The number of coefficients of each piece."""
        return int(self.coefficients.shape[1])

    def __call__(self, t: Array) -> Array:
        return self.on_pieces(locate(self.edges, t), t)

    def on_pieces(self, pieces: Array, t: Array) -> Array:
        """Evaluate the polynomials of the given pieces, which settles the side at a jump."""
        left, right = self.edges[pieces], self.edges[pieces + 1]
        local = (t - left) / (right - left)
        if self.length > _LONG_SERIES:
            return _interpolate(self._oversampled, pieces, local)
        return clenshaw(self.coefficients, pieces, local)

    @cached_property
    def _oversampled(self) -> Array:
        values = to_values(self.coefficients, scipy.fft.next_fast_len(8 * self.length, real=True))
        return np.pad(values, ((0, 0), (_STENCIL, _STENCIL)), mode="symmetric")

    def trimmed(self) -> Series:
        """The same function without trailing coefficients that are mere rounding."""
        sizes = np.abs(self.coefficients)
        negligible = (sizes < EPS * sizes.max(axis=1, keepdims=True)) | (sizes == 0)
        needed = np.flatnonzero(~negligible.all(axis=0))
        return Series(self.edges, self.coefficients[:, : needed.max(initial=0) + 1])

    def restricted(self, left: Array, right: Array, pieces: Array) -> Array:
        """Coefficients on intervals, each of which lies within the given piece."""
        start, width = self.edges[pieces], self.widths[pieces]
        local = nodes_on(
            (left - start) / width, (right - start) / width, chebyshev_points(self.length)
        )
        return to_coefficients(clenshaw(self.coefficients, pieces[:, None], local))

    def refined(self, edges: Array) -> Series:
        """The same function on edges that include its own."""
        if len(edges) == len(self.edges):
            return self
        pieces = locate(self.edges, edges[:-1])
        coefficients = self.coefficients[pieces]
        cut = np.flatnonzero(np.bincount(pieces)[pieces] > 1)
        coefficients[cut] = self.restricted(edges[cut], edges[cut + 1], pieces[cut])
        return Series(edges, coefficients)

    def piece_integrals(self) -> Array:
        integrals: Array = self.widths * (self.coefficients @ chebyshev_integrals(self.length))
        return integrals

    def cumulative(self) -> Series:
        """The integral from the left end."""
        coefficients = self.widths[:, None] * antiderivative(self.coefficients)
        coefficients[1:, 0] += np.cumsum(self.piece_integrals()[:-1])
        return Series(self.edges, coefficients)

    def end_values(self) -> tuple[Array, Array]:
        """The limits at the left and at the right end of each piece."""
        return self.coefficients @ (-1.0) ** np.arange(self.length), self.coefficients.sum(axis=1)
