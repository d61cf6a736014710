"""Integral operators applied to a piecewise series, evaluated at any points."""

import numpy as np

from discretizations.kernels.blocks import power_rule, slices
from discretizations.polynomials.meshes import locate, nodes_on
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.series import Series
from discretizations.protocol import Kernel
from discretizations.support.arrays import Array


class KernelIntegral:
    """t ↦ ∫ k(t, s) x(s) ds, or with k(s, t) if `adjoint`. The integral is split at s = t."""

    def __init__(self, kernel: Kernel, x: Series, points: int, *, adjoint: bool) -> None:
        self._kernel, self._x, self._adjoint = kernel, x, adjoint
        self._rule = gauss(points + x.length // 2)
        self._nodes = nodes_on(x.edges[:-1], x.edges[1:], self._rule.points)
        pieces = np.arange(len(x.widths))[:, None]
        self._weighted = x.on_pieces(pieces, self._nodes) * np.outer(x.widths, self._rule.weights)

    def __call__(self, t: Array) -> Array:
        sides = (1 if self._adjoint else -1,) if self._kernel.causal else (-1, 1)
        flat = t.ravel()
        total = np.zeros(flat.size)
        for part in slices(flat.size, self._nodes.size):
            for side in sides:
                total[part] += self._own_piece(flat[part], side) + self._other_pieces(
                    flat[part], side
                )
        return total.reshape(t.shape)

    def _smooth_part(self, t: Array, s: Array, lag: Array) -> Array:
        if self._kernel.stationary:
            return self._kernel.function(lag)
        return self._kernel.function(s, t) if self._adjoint else self._kernel.function(t, s)

    def _values(self, t: Array, s: Array, lag: Array) -> Array:
        values = self._smooth_part(t, s, lag)
        return values * lag**self._kernel.power if self._kernel.power else values

    def _own_piece(self, t: Array, side: int) -> Array:
        """From t to the end of its piece, to the left (−1) or to the right (+1)."""
        x, power = self._x, self._kernel.power or 0.0
        pieces = locate(x.edges, t)
        reach = np.abs(x.edges[pieces + (side > 0)] - t)
        points, weights = power_rule(self._rule.size, power)
        lag = np.outer(reach, points)
        s = t[:, None] + side * lag
        values = self._smooth_part(t[:, None], s, lag) * x.on_pieces(pieces[:, None], s)
        integrals: Array = reach ** (1 + power) * (values @ weights)
        return integrals

    def _other_pieces(self, t: Array, side: int) -> Array:
        """Over the whole pieces on that side of t."""
        x = self._x
        rows, pieces = np.nonzero(
            side * (np.arange(len(x.widths)) - locate(x.edges, t)[:, None]) > 0
        )
        gap = np.abs(x.edges[pieces + (side < 0)] - t[rows])
        close = (gap < x.widths[pieces] / 4) & bool(self._kernel.power)
        integrals = np.zeros(len(rows))
        if not close.all():
            at, s = t[rows[~close], None], self._nodes[pieces[~close]]
            values = self._values(at, s, np.abs(at - s))
            integrals[~close] = (values * self._weighted[pieces[~close]]).sum(axis=1)
        integrals[close] = self._close_pieces(t[rows[close]], pieces[close], gap[close], side)
        return np.bincount(rows, integrals, minlength=len(t))

    def _close_pieces(self, t: Array, pieces: Array, gap: Array, side: int) -> Array:
        """Pieces that nearly reach the singularity, on intervals that shrink towards it."""
        integrals, far = np.zeros(len(t)), gap + self._x.widths[pieces]
        gap = np.maximum(gap, 1e-40 * far)
        while len(active := np.flatnonzero(far > gap)):
            near = np.maximum(gap[active], far[active] / 5)
            lag = nodes_on(near, far[active], self._rule.points)
            s = t[active, None] + side * lag
            values = self._values(t[active, None], s, lag) * self._x.on_pieces(
                pieces[active, None], s
            )
            integrals[active] += (far[active] - near) * (values @ self._rule.weights)
            far[active] = near
        return integrals
