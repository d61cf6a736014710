"""Find the straight lines along which a kernel has a kink or a jump."""

import numpy as np

from discretizations.kernels.integrand import Integrand
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.subdivision import subdivide
from discretizations.support.arrays import Array

_RIM = np.array([0.00113, 0.00371, 0.0117])  # slices that meet a short line across a corner
# In each direction, at no simple fraction.
_SLICES = np.concatenate([_RIM, (np.arange(13) + 0.4142) / 13, 1 - 1.1 * _RIM])
_PARTS = 37  # of each slice at first; a prime, so that no likely line lies between two of them
_NARROW = 1e-4  # bisection that gets this far has met a break
_ON_LINE, _SUPPORT = 1e-6, 3
_MOST_POINTS, _MOST_LINES = 450, 16


class _Slices:
    """The kernel along lines of fixed t, and then of fixed s, in a square of side 1."""

    count = 2 * len(_SLICES)

    def __init__(self, integrand: Integrand) -> None:
        self._integrand = integrand
        self.origin = np.array([integrand.rows[0], integrand.columns[0]])
        self.sides = np.array([np.ptp(integrand.rows), np.ptp(integrand.columns)])

    def points(self, index: Array, share: Array) -> Array:
        fixed, has_fixed_t = _SLICES[index % len(_SLICES)], index < len(_SLICES)
        pair = np.where(has_fixed_t, fixed, share), np.where(has_fixed_t, share, fixed)
        return np.stack(pair, axis=-1)

    def values(self, index: Array, share: Array) -> Array:
        t, s = np.moveaxis(self.origin + self.sides * self.points(index, share), -1, 0)
        return self._integrand.smooth(t, s, t - s)

    def diagonal(self) -> Array:
        """Where each slice crosses it."""
        fixed = self.origin[:, None] + self.sides[:, None] * _SLICES
        return np.ravel((fixed - self.origin[::-1, None]) / self.sides[::-1, None])


def break_lines(integrand: Integrand) -> Array:
    """Rows (a, b, c) for the lines a t + b s = c, other than the diagonal."""
    slices = _Slices(integrand)
    index, share = _breaks(slices)
    if not _SUPPORT <= len(index) <= _MOST_POINTS:
        return np.empty((0, 3))
    points = np.column_stack([slices.points(index, share), -np.ones(len(index))])
    lines: list[Array] = []
    while len(lines) < _MOST_LINES and len(points) >= _SUPPORT:
        first, second = np.nonzero(index[:, None] < index)
        candidates = np.cross(points[first], points[second])
        lengths = np.hypot(candidates[:, 0], candidates[:, 1])
        is_on = np.abs(candidates @ points.T) < _ON_LINE * lengths[:, None]
        support = is_on.sum(axis=1)
        if support.max(initial=0) < _SUPPORT:
            break
        best = np.argmax((support == support.max()) * lengths)
        lines.append(candidates[best] / lengths[best])
        points, index = points[~is_on[best]], index[~is_on[best]]
    normals = np.reshape(lines, (-1, 3))[:, :2] / slices.sides
    return np.column_stack([normals, np.reshape(lines, (-1, 3))[:, 2] + normals @ slices.origin])


def _breaks(slices: _Slices) -> tuple[Array, Array]:
    """The slice and the place of each break. The slices are laid end to end, and bisected."""

    def joined(along: Array) -> Array:
        index = along.astype(int)
        return slices.values(index, (along - index).clip(_ON_LINE, 1 - _ON_LINE))

    starts, crossings = np.arange(slices.count), slices.diagonal()
    edges = np.union1d(np.arange(slices.count * _PARTS + 1) / _PARTS, starts + crossings.clip(0, 1))
    parts = subdivide(joined, edges, gauss(12), tol=1e-14, budget=4000, squared=False)
    order = np.argsort(parts.left)
    middles, widths = ((parts.left + parts.right) / 2)[order], (parts.right - parts.left)[order]
    narrow = np.flatnonzero(widths < _NARROW)
    runs = np.split(narrow, np.flatnonzero(np.diff(narrow) > 2) + 1) if len(narrow) else []
    found = np.array([run[widths[run].argmin()] for run in runs], dtype=int)
    known = np.append(np.arange(slices.count + 1), starts + crossings.clip(0, 1))
    found = found[np.abs(middles[found, None] - known).min(axis=1) > 2 * _NARROW]
    index = middles[found].astype(int)
    if not len(index):
        return index, middles[found]
    return index, _located(slices, index, middles[found] - index, widths[found])


def _located(slices: _Slices, index: Array, share: Array, width: Array) -> Array:
    """Bisect to rounding, by asking which side's parabola the kernel follows."""
    reach = np.maximum(4 * width, 1e-8).clip(max=_NARROW / 2)
    steps = np.array([[-1.0, -2, -3], [1, 2, 3]])
    beside = slices.values(
        index[:, None, None], share[:, None, None] + reach[:, None, None] * steps
    )
    vandermonde = steps[..., None] ** np.arange(3)
    parabolas = np.linalg.solve(vandermonde, beside[..., None])[..., 0]
    at = np.zeros(len(index))
    for halving in 0.5 ** np.arange(1, 44):
        predicted = (parabolas * at[:, None, None] ** np.arange(3)).sum(axis=2)
        left, right = np.abs(predicted - slices.values(index, share + reach * at)[:, None]).T
        at += np.where(left < right, halving, -halving)
    return np.asarray(share + reach * at)
