"""A compressed Galerkin matrix: dense blocks where the kernel is rough, polynomials elsewhere.

The polynomials of a cluster are combinations of those of its two halves. So moments pass up the
tree, cross over through the boxes, and pass down again, all in linear time. The transpose uses the
same numbers. This is Hackbusch's H²-matrix, with the boxes chosen by sampling.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from discretizations.kernels.boxes import cover
from discretizations.kernels.cells import ORDER, Cells
from discretizations.kernels.integrand import Integrand
from discretizations.kernels.patches import pair_blocks
from discretizations.polynomials.layout import Staged
from discretizations.support.arrays import EPS, Array

_STAGED_ENTRIES, _STAGED_PER_UNKNOWN = 30_000, 8  # that a sparse approximation keeps of the boxes
_SLIGHT = 0.3


class Blocks:
    """Blocks of one shape, at some places of a grid."""

    def __init__(self, rows: Array, columns: Array, blocks: Array, grid: tuple[int, int]) -> None:
        order = np.argsort(rows, kind="stable")
        self.rows, self.columns, self.blocks = rows[order], columns[order], blocks[order]
        self.grid = grid

    @cached_property
    def sparse(self) -> Any:
        starts = np.searchsorted(self.rows, np.arange(self.grid[0] + 1))
        shape = tuple(np.multiply(self.grid, self.blocks.shape[1:]))
        return scipy.sparse.bsr_array((self.blocks, self.columns, starts), shape=shape)

    def transposed(self) -> Blocks:
        return Blocks(self.columns, self.rows, self.blocks.mT, (self.grid[1], self.grid[0]))


class Tree:
    """The clusters of some cells, from level `low` to `high`. `steps[0]` acts on the cells."""

    def __init__(self, cells: Cells, low: int, high: int) -> None:
        self.cells, self.low = cells, low
        self.steps = [cells.moments(low)] if low <= high else []
        self.steps += [cells.clusters(level).moments(1) for level in range(low, high)]
        self.starts = np.cumsum([0, *map(len, self.steps)])

    def up(self, values: Array) -> Array:
        """The moments of all the clusters, level after level."""
        levels = []
        for step in self.steps:
            grouped = _padded(values, len(step) * step.shape[2]).reshape(
                len(step), step.shape[2], -1
            )
            levels.append(values := (step @ grouped).reshape(len(step) * ORDER, -1))
        return np.concatenate(levels)

    def down(self, moments: Array) -> Array:
        """The transpose of `up`."""
        values = np.zeros((len(self.steps[-1]) * ORDER, 1))
        for step, start in zip(self.steps[::-1], self.starts[-2::-1] * ORDER, strict=True):
            own = moments[start : start + len(step) * ORDER]
            grouped = (own + values[: len(own)]).reshape(len(step), ORDER, -1)
            values = (step.mT @ grouped).reshape(-1, moments.shape[1])
        return values[: self.cells.size]

    def pruned(self, places: Array, worth: Array) -> tuple[Any, Any, Array]:
        """The moments that matter, if those at the places are worth this much, and 1 is the least.

        It gives the sparse maps to them from the cells and from each other, and the new places.
        """
        needs = np.zeros(self.starts[-1] * ORDER)
        np.maximum.at(needs, places, worth)
        parts = []
        for k in reversed(range(len(self.steps))):
            step, start = self.steps[k], self.starts[k] * ORDER
            passed = np.abs(step) * needs[start : start + len(step) * ORDER].reshape(-1, ORDER, 1)
            cluster, i, j = np.nonzero(passed >= _SLIGHT)
            below = cluster * step.shape[2] + j + (self.starts[k - 1] * ORDER if k else 0)
            parts.append((step[cluster, i, j], start + cluster * ORDER + i, below))
            if k:
                np.maximum.at(needs, below, passed[cluster, i, j])
        numbers, count = np.cumsum(needs > 0) - 1, np.count_nonzero(needs)
        entries, i, j = parts.pop()
        first = scipy.sparse.csr_array((entries, (numbers[i], j)), shape=(count, self.cells.size))
        entries, i, j = map(np.concatenate, zip(*parts, (entries[:0], i[:0], j[:0]), strict=True))
        later = scipy.sparse.csr_array((entries, (numbers[i], numbers[j])), shape=(count, count))
        return first, later, numbers[places]


def _padded(values: Array, size: int) -> Array:
    missing = size - len(values)
    return np.concatenate([values, np.zeros((missing, values.shape[1]))]) if missing else values


class Hierarchy:
    """near + downᵀ · far · up, on the coefficients of the cells."""

    def __init__(self, rows: Tree, columns: Tree, near: Blocks, far: Blocks) -> None:
        self.rows, self.columns, self.near, self.far = rows, columns, near, far

    @classmethod
    def of(cls, integrand: Integrand, rows: Cells, columns: Cells) -> Hierarchy:
        # A cluster up to this level has no more unknowns than polynomials.
        leaf = max(int(np.log2(ORDER**2 / (rows.modes * columns.modes)) / 2), 0)
        near, far = [], defaultdict(list)
        moments: dict[int, tuple[Array, Array]] = {}
        for level, i, j, blocks in cover(integrand, rows, columns):
            if blocks is None:
                near.append((0, i, j, pair_blocks(integrand, rows.take(i), columns.take(j))))
            elif level > leaf:
                far[level].append((i, j, blocks))
            else:
                if level not in moments:
                    own = rows.moments(level)
                    moments = {level: (own, own if columns is rows else columns.moments(level))}
                near.append((level, i, j, moments[level][0][i].mT @ blocks @ moments[level][1][j]))
        low, high = min(far, default=1), max(far, default=0)
        row_tree = Tree(rows, low, high)
        column_tree = row_tree if columns is rows else Tree(columns, low, high)
        placed = [
            (i + row_tree.starts[level - low], j + column_tree.starts[level - low], blocks)
            for level, parts in far.items()
            for i, j, blocks in parts
        ] or [(np.zeros(0, int), np.zeros(0, int), np.zeros((0, ORDER, ORDER)))]
        i, j, blocks = map(np.concatenate, zip(*placed, strict=True))
        crossing = Blocks(i, j, blocks, (row_tree.starts[-1], column_tree.starts[-1]))
        return cls(row_tree, column_tree, _merged(near, rows, columns, leaf), crossing)

    @cached_property
    def _transposed(self) -> Hierarchy:
        return Hierarchy(self.columns, self.rows, self.near.transposed(), self.far.transposed())

    def apply(self, modes: Array) -> Array:
        return self.times(modes.reshape(-1, 1)).reshape(len(self.rows.cells), -1)

    def times(self, values: Array) -> Array:
        """The product with a matrix."""
        size = self.rows.cells.size
        image = np.zeros((size, values.shape[1]))
        if len(self.near.blocks):
            image += (self.near.sparse @ _padded(values, self.near.sparse.shape[1]))[:size]
        if len(self.far.blocks):
            image += self.rows.down(self.far.sparse @ self.columns.up(values))
        return image

    def apply_transposed(self, modes: Array) -> Array:
        return self._transposed.apply(modes)

    def staged(self) -> Staged:
        """The largest entries, and the moments that they need, as unknowns of a sparse system."""
        rows, columns, sizes = (
            self.rows.cells.size,
            self.columns.cells.size,
            np.abs(self.far.blocks),
        )
        near = scipy.sparse.csr_array(self.near.sparse)[:rows, :columns]
        near.eliminate_zeros()
        if not sizes.size:
            empty = scipy.sparse.csr_array
            return Staged(near, empty((0, columns)), empty((0, 0)), empty((rows, 0)))
        dropped = max(sizes.size - _STAGED_ENTRIES - _STAGED_PER_UNKNOWN * max(rows, columns), 0)
        least = max(np.partition(sizes.ravel(), dropped)[dropped], EPS * sizes.max())
        box, i, j = np.nonzero(sizes >= least)
        entries = self.far.blocks[box, i, j]
        places = self.far.rows[box] * ORDER + i, self.far.columns[box] * ORDER + j
        (to_rows, down, own), (from_columns, up, others) = (
            tree.pruned(place, np.abs(entries) / least)
            for tree, place in zip((self.rows, self.columns), places, strict=True)
        )
        far = scipy.sparse.csr_array((entries, (own, others)), shape=(down.shape[0], up.shape[0]))
        # Moments are scaled like the images that they make, so that no pivot is swamped.
        scale = sizes.max()
        inner = scipy.sparse.block_array([[up, None], [far / scale, down.T]], format="csr")
        into = scipy.sparse.vstack([from_columns, scipy.sparse.csr_array((down.shape[0], columns))])
        out = scipy.sparse.hstack([scipy.sparse.csr_array((rows, up.shape[0])), scale * to_rows.T])
        return Staged(near, into, inner, out, is_exact=False)

    def dense(self) -> Array:
        rows, columns, far = self.rows.cells, self.columns.cells, self.far
        matrix = np.zeros((rows.size, columns.size))

        def add(found: Array, i: Array, j: Array, grid: tuple[int, int]) -> None:
            whole = np.zeros((grid[0], found.shape[1], grid[1], found.shape[2]))
            whole[i, :, j, :] = found
            matrix[:] += whole.reshape(grid[0] * found.shape[1], -1)[: rows.size, : columns.size]

        add(self.near.blocks, self.near.rows, self.near.columns, self.near.grid)
        for k in range(len(self.rows.steps)):
            own = slice(*np.searchsorted(far.rows, self.rows.starts[k : k + 2]))
            i, j = far.rows[own] - self.rows.starts[k], far.columns[own] - self.columns.starts[k]
            left = rows.moments(self.rows.low + k) if k else self.rows.steps[0]
            right = left if columns is rows else columns.moments(self.rows.low + k)
            add(left[i].mT @ far.blocks[own] @ right[j], i, j, (len(left), len(right)))
        return matrix


def _merged(
    parts: list[tuple[int, Array, Array, Array]], rows: Cells, columns: Cells, leaf: int
) -> Blocks:
    """Blocks of all the low levels, as parts of blocks of one size."""
    grid = ((len(rows) - 1 >> leaf) + 1, (len(columns) - 1 >> leaf) + 1)
    keys = [(i >> leaf - level) * grid[1] + (j >> leaf - level) for level, i, j, _ in parts]
    places = np.unique(np.concatenate([np.zeros(0, int), *keys]))
    merged = np.zeros((len(places), rows.modes << leaf, columns.modes << leaf))
    for (level, i, j, blocks), key in zip(parts, keys, strict=True):
        count = 1 << leaf - level
        view = merged.reshape(len(places), count, blocks.shape[1], count, blocks.shape[2])
        view[np.searchsorted(places, key), i % count, :, j % count, :] = blocks
    return Blocks(places // grid[1], places % grid[1], merged, grid)
