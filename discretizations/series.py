"""Piecewise Chebyshev series: the form in which every backend is evaluated and compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from discretizations.fejer import (
    antiderivative,
    chebyshev_integrals,
    chebyshev_points,
    to_coefficients,
)
from discretizations.meshes import locate, nodes_on
from discretizations.validation import EPS, Array


def clenshaw(coefficients: Array, rows: Array, local: Array) -> Array:
    """Sum row `rows[i]` of the coefficients at the point `local[i]` of [0, 1]; both broadcast."""
    twice = 4 * local - 2
    current = following = np.zeros_like(twice)
    for column in coefficients.T[:0:-1]:
        current, following = column[rows] + twice * current - following, current
    values: Array = coefficients[rows, 0] + twice / 2 * current - following
    return values


@dataclass(frozen=True, eq=False)
class Series:
    """A function given by one row of Chebyshev coefficients between each pair of edges."""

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
        return clenshaw(self.coefficients, pieces, (t - left) / (right - left))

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
