"""Cover the matrix with the largest boxes on which the kernel is one polynomial in t and s."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discretizations.kernels.cells import DEGREE, ORDER, Cells, analysis, distinct, slices
from discretizations.kernels.integrand import CLEARANCE, TOLERANCE, Integrand
from discretizations.polynomials.rules import lobatto
from discretizations.support.arrays import Array
from discretizations.support.limits import MAX_DENSE_ENTRIES

_FIRST_CLUSTERS = 8  # or more along each side, so that a narrow feature meets a sample
_PARTS_OF_A_SLICE = 64  # for a point, which has no neighbours to see what it misses
_BATCH = 8192
_ALWAYS_ALLOWED, _PER_CLUSTER, _DENSE_ALLOWED = 20_000, 40, 2_000_000  # boxes of one level


class Boxes(NamedTuple):
    """Pairs of clusters of one level. With no `blocks`, they are cells that no polynomial fits."""

    level: int
    rows: Array
    columns: Array
    blocks: Array | None


def cover(integrand: Integrand, rows: Cells, columns: Cells) -> Iterator[Boxes]:
    """Split each box in four until it is resolved. One on which the kernel is 0 is left out."""
    level = max((max(len(rows), len(columns)) // _FIRST_CLUSTERS).bit_length() - 1, 0)
    i, j = np.indices([len(cells.clusters(level)) for cells in (rows, columns)]).reshape(2, -1)
    widest = integrand.widest = _widest(integrand, rows, columns)
    while True:
        t, s = rows.clusters(level), columns.clusters(level)
        exists = (i < len(t)) & (j < len(s))
        i, j = i[exists], j[exists]
        if integrand.side:
            counts = t.right[i] > s.left[j] if integrand.side > 0 else t.left[i] < s.right[j]
            i, j = i[counts], j[counts]
        gap = np.maximum(t.left[i] - s.right[j], s.left[j] - t.right[i])
        # Only a box with the same cells on both sides has samples all along the diagonal.
        is_open = (gap < 0) & (bool(integrand.side) or rows is not columns) | (s.widths[j] > widest)
        is_open |= (gap <= 0) & integrand.is_singular
        is_open |= _holds_any(integrand.lags, t.left[i] - s.right[j], t.right[i] - s.left[j])
        tried = np.flatnonzero(~is_open)
        for start in range(0, len(tried), _BATCH):
            batch = tried[start : start + _BATCH]
            blocks, is_resolved = _expanded(integrand, t.take(i[batch]), s.take(j[batch]))
            is_open[batch] = ~is_resolved
            if (kept := is_resolved & blocks.any(axis=(1, 2))).any():
                yield Boxes(level, i[batch[kept]], j[batch[kept]], blocks[kept])
        i, j = i[is_open], j[is_open]
        _check_compression(len(i), max(len(t), len(s)), rows.size, columns.size)
        if not len(i):
            return
        if level == 0:
            yield Boxes(0, i, j, None)
            return
        level, i, j = level - 1, (2 * i + [[0], [0], [1], [1]]), (2 * j + [[0], [1], [0], [1]])
        i, j = i.T.ravel(), j.T.ravel()


def _widest(integrand: Integrand, rows: Cells, columns: Cells) -> float:
    """The width in s up to which the samples of a box or a patch are dense enough."""
    length = integrand.columns[1] - integrand.columns[0]
    is_fine = rows.widths.any() and columns.widths.max() * _FIRST_CLUSTERS <= 1.01 * length
    if is_fine or _is_gentle(integrand):
        return math.inf
    return 1.01 * length / (_FIRST_CLUSTERS if rows.widths.any() else _PARTS_OF_A_SLICE)


def _is_gentle(integrand: Integrand) -> bool:
    """Whether a fine grid finds nothing off the diagonal that a few cells' samples could miss."""
    t, s = (
        Cells.between(np.linspace(*span, _FIRST_CLUSTERS + 1), 1)
        for span in (integrand.rows, integrand.columns)
    )
    below, above = t.left[:, None] >= s.right, t.right[:, None] <= s.left
    i, j = np.nonzero(below & (integrand.side >= 0) | above & (integrand.side <= 0))
    is_square = integrand.rows == integrand.columns
    apart = np.abs(i - j) > integrand.is_singular
    return is_square and bool(_expanded(integrand, t.take(i[apart]), s.take(j[apart]))[1].all())


def _holds_any(points: Array, low: Array, high: Array) -> Array:
    points = np.sort(points)
    return np.searchsorted(points, low, "right") < np.searchsorted(points, high, "left")


def _check_compression(count: int, clusters: int, rows: int, columns: int) -> None:
    allowed = _DENSE_ALLOWED if rows * columns <= MAX_DENSE_ENTRIES else _ALWAYS_ALLOWED
    if count > max(allowed, _PER_CLUSTER * clusters) or count == clusters**2 > allowed / 2:
        raise ValueError(
            "the kernel oscillates or is rough all over, so its matrix does not compress, and a "
            f"dense {rows:,} × {columns:,} one needs {8e-9 * rows * columns:,.1f} GB of memory: "
            "use fewer unknowns, or Convolution on a uniform mesh"
        )


def _expanded(integrand: Integrand, t: Cells, s: Cells) -> tuple[Array, Array]:
    """The kernel's block for each pair of clusters, and whether that is all of it."""
    chosen: Array | slice = slice(None)
    kinds: Array | slice = slice(None)
    if integrand.stationary:
        chosen, kinds = distinct(t.left - s.left, t.widths, s.widths)
    rows, columns = t.take(chosen), s.take(chosen)
    blocks, is_resolved = np.empty((len(rows), ORDER, ORDER)), np.empty(len(rows), bool)
    for part in slices(len(rows), ORDER**2):
        blocks[part], is_resolved[part] = _coefficients(
            integrand, rows.take(part), columns.take(part)
        )
    scale = np.sqrt(t.masses) * np.sqrt(s.masses)
    return blocks[kinds] * scale[:, None, None], is_resolved[kinds]


def _coefficients(integrand: Integrand, t: Cells, s: Cells) -> tuple[Array, Array]:
    """The edges are sampled too, from just inside, so that any line through the box is seen."""
    rule, offset = lobatto(ORDER), t.left - s.left
    rounding, shifts = [], []
    for cells in (t, s):
        size = np.maximum(np.abs(cells.left), np.abs(cells.right))
        size = np.abs(offset) + t.widths + s.widths if integrand.stationary else size
        margin = np.minimum(CLEARANCE * size, cells.widths / 8)[:, None]
        along = cells.widths[:, None] * rule.points
        shifts.append((along, np.clip(along, margin, cells.widths[:, None] - margin)))
        rounding.append(margin[:, 0] / np.where(cells.widths > 0, cells.widths, 1))
    (x, inner_x), (y, inner_y) = shifts
    lags = (offset[:, None] + inner_x)[:, :, None] - inner_y[:, None] if integrand.stationary else x
    at = (t.left[:, None] + inner_x)[:, :, None], (s.left[:, None] + inner_y)[:, None]
    values = integrand.smooth(*at, lags)
    # The corners and the middle show how much the rounding of t and s changes the values.
    few = values[:, :: ORDER // 2 - 1, :: ORDER // 2 - 1]
    noise = sum(
        share * np.median(np.ptp(few, axis), axis=1) for axis, share in enumerate(rounding, 1)
    )
    if integrand.is_singular:
        factor = integrand.singular((offset[:, None] + x)[:, :, None] - y[:, None])
        values, noise = values * factor, noise * np.abs(factor[:, ORDER // 2, ORDER // 2])
    matrix = analysis(rule)
    blocks = matrix @ (values.reshape(-1, ORDER) @ matrix.T).reshape(values.shape)
    sizes = np.abs(blocks)
    tails = np.maximum(sizes[:, DEGREE:].max(axis=(1, 2)), sizes[:, :, DEGREE:].max(axis=(1, 2)))
    largest = sizes.max(axis=(1, 2))
    allowed = TOLERANCE * np.maximum(largest, integrand.floor) + np.minimum(noise, 1e-6 * largest)
    blocks[largest < CLEARANCE**1.2 * integrand.floor] = 0
    return blocks, (tails <= allowed + 1e-300) & (largest < np.inf)
