"""Cut pairs of cells into trapezoids, none of which the diagonal or a known line crosses.

A pair is the unit square in (x, y). It is swept by a coordinate w, which near the diagonal is the
lag, so that a pole or a narrow ridge there varies in one direction only.
"""

from itertools import combinations

import numpy as np

from discretizations.kernels.cells import Cells
from discretizations.kernels.integrand import Integrand
from discretizations.support.arrays import Array

# A trapezoid has these at each of its corners, in an array of shape (FIELDS, 2, 2).
X, Y, T, S, LAG, AREA, SLACK = range(FIELDS := 7)
_LINE_ERROR = 2e-13  # relative to the coordinates; the `SLACK` of an edge that may be such a line
_EDGES = np.array([[1.0, 0, 0], [1, 0, 1], [0, 1, 0], [0, 1, 1]])
_NEARBY = 4  # widths of the narrower cell
_MOST_STRIPS = 20_000  # of even width, by which wide cells are sampled well


def trapezoids(integrand: Integrand, t: Cells, s: Cells, lines: Array) -> tuple[Array, Array]:
    """The pair to which each belongs, and its corners. A line (a, b, c) is a t + b s = c."""
    a, b, c = lines.T[:, None]
    local = np.stack(
        [
            a * t.widths[:, None],
            b * s.widths[:, None],
            c - a * t.left[:, None] - b * s.left[:, None],
        ],
        axis=-1,
    )
    low, high = (part(local[..., :2], 0).sum(axis=-1) for part in (np.minimum, np.maximum))
    crosses = (low < local[..., 2]) & (local[..., 2] < high)
    counts, found = crosses.sum(axis=1), []
    for count in np.unique(counts):
        pairs = np.flatnonzero(counts == count)
        own = local[pairs][crosses[pairs]].reshape(len(pairs), count, 3)
        every = np.concatenate([np.broadcast_to(_EDGES, (len(pairs), 4, 3)), own], axis=1)
        owners, corners = _swept(integrand, t.take(pairs), s.take(pairs), every)
        found.append((pairs[owners], corners))
    owners, corners = map(np.concatenate, zip(*found, strict=True))
    error = _LINE_ERROR * np.abs([*integrand.rows, *integrand.columns]).max()
    reach = error * (np.abs(a) + np.abs(b))
    touches = ((low - reach < local[..., 2]) & (local[..., 2] < high + reach)).any(axis=1)
    corners[:, SLACK] = error * touches[owners, None, None]
    return owners, corners


def _swept(integrand: Integrand, t: Cells, s: Cells, lines: Array) -> tuple[Array, Array]:
    """With p along the wider cell and z along the other, w = offset + steep · p + gentle · z."""
    gap, wide = np.maximum(t.left - s.right, s.left - t.right), np.maximum(t.widths, s.widths)
    # Beside a far narrower cell, halving the wide one will do, and rectangles cost less.
    reach = np.where(t.widths > 0, _NEARBY * np.minimum(t.widths, s.widths), wide).clip(max=wide)
    by_lag = (gap < reach) | integrand.stationary | (wide > integrand.widest) & (gap < 100 * wide)
    is_swapped = np.where(by_lag, s.widths > t.widths, t.widths == 0)
    offset = np.where(by_lag, t.left - s.left, 0.0)
    steep = np.where(by_lag, np.where(is_swapped, -s.widths, t.widths), 1.0)
    gentle = by_lag * np.where(is_swapped, t.widths, -s.widths)
    lines = np.where(is_swapped[:, None, None], lines[..., [1, 0, 2]], lines)
    pair, w = _strips(integrand, lines, offset, steep, gentle, by_lag, wide)

    # In a strip no lines cross, so their order at its middle holds throughout.
    offset, steep, gentle = (v[pair, None, None] for v in (offset, steep, gentle))
    a, b, c = (lines[pair, :, k, None] for k in range(3))
    along = (w[:, None] - offset) / steep
    z = (c - a * along) / (b - a * gentle / steep)
    z = np.where(np.isfinite(z), z, 2.0)
    z = np.take_along_axis(z, np.argsort(z.sum(axis=2), axis=1)[..., None], axis=1)
    z = np.stack([z[:, :-1], z[:, 1:]], axis=-1)
    p = along[..., None] - (gentle / steep)[..., None] * z
    middle_z, middle_p = z.mean(axis=(2, 3)), p.mean(axis=(2, 3))
    is_inside = (abs(middle_z - 0.5) < 0.5) & (abs(middle_p - 0.5) < 0.5)
    strip, layer = np.nonzero(is_inside & (np.diff(z).sum(axis=(2, 3)) > 0))
    p, z, w, pair = p[strip, layer].clip(0, 1), z[strip, layer].clip(0, 1), w[strip], pair[strip]

    corners = np.empty((len(pair), FIELDS, 2, 2))
    swapped = is_swapped[pair, None, None]
    corners[:, X], corners[:, Y] = np.where(swapped, z, p), np.where(swapped, p, z)
    for place, local, cells in ((T, X, t.take(pair)), (S, Y, s.take(pair))):
        ends = cells.left[:, None, None], cells.right[:, None, None]
        corners[:, place] = ends[0] * (1 - corners[:, local]) + ends[1] * corners[:, local]
    direct = (t.left - s.left)[pair, None, None] + (
        t.widths[pair, None, None] * corners[:, X] - s.widths[pair, None, None] * corners[:, Y]
    )
    corners[:, LAG] = np.where(by_lag[pair, None, None], w[:, :, None], direct)
    corners[:, AREA] = np.abs(np.diff(w)[:, :, None] / steep[strip]) * np.diff(z).clip(0)
    counts = integrand.side * corners[:, LAG].sum(axis=(1, 2)) >= 0
    return pair[counts], corners[counts]


def _strips(
    integrand: Integrand,
    lines: Array,
    offset: Array,
    steep: Array,
    gentle: Array,
    by_lag: Array,
    wide: Array,
) -> tuple[Array, Array]:
    """The pair of each strip, and its two values of w, of which the first is nearer to 0."""
    first, second = np.array(list(combinations(range(lines.shape[1]), 2))).T
    (a, b, c), (d, e, f) = (np.moveaxis(lines[:, k], 2, 0) for k in (first, second))
    p, z = (c * e - b * f) / (a * e - b * d), (a * f - c * d) / (a * e - b * d)
    pair, meeting = np.nonzero((abs(p - 0.5) <= 0.5 + 1e-9) & (abs(z - 0.5) <= 0.5 + 1e-9))
    p, z = p[pair, meeting].clip(0, 1), z[pair, meeting].clip(0, 1)
    cuts = [(pair, offset[pair] + steep[pair] * p + gentle[pair] * z)]
    low = offset + np.minimum(steep, 0) + np.minimum(gentle, 0)
    high = offset + np.maximum(steep, 0) + np.maximum(gentle, 0)
    even = np.zeros(0)
    if (is_wide := by_lag & (wide > integrand.widest)).any():
        step = max(integrand.widest, (high[is_wide].max() - low[is_wide].min()) / _MOST_STRIPS)
        even = step * (np.arange(low[is_wide].min() // step, high[is_wide].max() / step) + 0.5)
    lags = np.unique(np.concatenate([[0.0], integrand.lags, even]))
    starts = np.searchsorted(lags, low, "right")
    counts = by_lag * np.maximum(np.searchsorted(lags, high, "left") - starts, 0)
    pair = np.repeat(np.arange(len(low)), counts)
    cuts.append((pair, lags[np.arange(len(pair)) + (starts - np.cumsum(counts) + counts)[pair]]))
    pair, w = map(np.concatenate, zip(*cuts, strict=True))
    order = np.lexsort((w, pair))
    pair, w = pair[order], w[order]
    kept = np.flatnonzero((pair[1:] == pair[:-1]) & (w[1:] > w[:-1]))
    ends = np.stack([w[kept], w[kept + 1]], axis=1)
    return pair[kept], np.where(ends[:, 1:] <= 0, ends[:, ::-1], ends)
