"""LU factorizations with pivoting, of a sparse matrix whose rows are scaled anew each time."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import scipy

from discretizations.support.arrays import Array
from funcspace.operators.solves.forms import Solve, singular
from funcspace.operators.solves.rows import Entries

_WIDEST_BAND = 100  # on each side; the zeros within a wider one cost more than SuperLU's indices
# Pivots stay on the diagonal unless they are tiny, which fills in several times less.
ON_THE_DIAGONAL = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 1e-6,
    "options": {"SymmetricMode": True},
}


class Factorable(Protocol):
    def factor(self, diagonal: Array, factors: Array) -> Solve:
        """The solver for the matrix with each row times its factor, and with this diagonal."""


def in_order(entries: Entries, positions: Any) -> Factorable:
    """The LU that suits the matrix, when its rows and columns are moved to these positions."""
    rows, columns = positions[entries.rows], positions[entries.columns]
    offsets, count = rows - columns, len(positions)
    below, above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
    moved = Entries(rows, columns, entries.values)
    if (width := max(below, above)) <= _WIDEST_BAND:
        return _Moved(Banded(moved, count, below, above), positions)
    # The band is about a cell wide, so this joins the tiny blocks but leaves the cells apart.
    if len(edges := _block_edges(moved, count, width // 2)) > 2:
        return _Moved(BlockTriangular(moved, edges), positions)
    return Scattered(entries, count, {})


def _block_edges(entries: Entries, count: int, spacing: int) -> list[int]:
    """Indices before which no row has an entry beyond them: one at most for each `spacing`."""
    reach = np.arange(count)
    np.maximum.at(reach, entries.rows, entries.columns)
    starts = np.append(0, 1 + np.flatnonzero(np.maximum.accumulate(reach) == np.arange(count))[:-1])
    return [*starts[np.diff(starts // spacing, prepend=-1) > 0].tolist(), count]


class _Moved:
    def __init__(self, lu: Factorable, positions: Any) -> None:
        self._lu, self._positions, self._order = lu, positions, positions.argsort()

    def factor(self, diagonal: Array, factors: Array) -> Solve:
        solve = self._lu.factor(diagonal[self._order], factors[self._order])
        return lambda r: solve(r[self._order])[self._positions]


class Banded:
    """LAPACK's LU, for a matrix with so many diagonals `below` and `above` the main one."""

    def __init__(self, entries: Entries, count: int, below: int, above: int) -> None:
        # LAPACK keeps entry (i, j) at (below + above + i − j, j), by columns. The first `below`
        # places of a column are room for the pivoting.
        self._widths, height = (below, above), 2 * below + above + 1
        places = entries.columns * (height - 1) + entries.rows + (below + above)
        self._band = np.bincount(places, entries.values, count * height).reshape(count, height)

    def factor(self, diagonal: Array, factors: Array) -> Solve:
        (below, above), lapack = self._widths, scipy.linalg.lapack
        padded = np.concatenate([np.zeros(below + above), factors, np.zeros(below)])
        windows = np.ndarray(self._band.shape, float, padded, strides=2 * padded.strides)
        band = self._band * windows  # windows[j, k] = padded[j + k] is the factor of that row
        band[:, below + above] = diagonal
        lu, pivots, info = lapack.dgbtrf(band.T, below, above, overwrite_ab=True)
        return singular if info else lambda r: lapack.dgbtrs(lu, below, above, r, pivots)[0]


class BlockTriangular:
    """Forward substitution by blocks, as when an initial value problem is solved cell by cell.

    Only the blocks on the diagonal are factorized, so nothing fills in between them.
    """

    def __init__(self, entries: Entries, edges: list[int]) -> None:
        matrix = entries.coo((edges[-1], edges[-1])).tocsr()
        self._blocks: list[tuple[slice, Any, Scattered]] = []
        for start, end in pairwise(edges):
            stored, size = slice(matrix.indptr[start], matrix.indptr[end]), end - start
            rows = np.arange(size).repeat(np.diff(matrix.indptr[start : end + 1]))
            columns, values = matrix.indices[stored], matrix.data[stored]
            left = Entries(rows, columns, values).where(columns < start).coo((size, edges[-1]))
            own = Entries(rows, columns - start, values).where(columns >= start)
            self._blocks.append((slice(start, end), left, Scattered(own, size, {})))

    def factor(self, diagonal: Array, factors: Array) -> Solve:
        solves = [lu.factor(diagonal[own], factors[own]) for own, _, lu in self._blocks]

        def solve(r: Array) -> Array:
            x = np.zeros_like(r)
            for (own, left, _), in_block in zip(self._blocks, solves, strict=True):
                x[own] = in_block(r[own] - factors[own] * (left @ x))
            return x

        return solve


class Scattered:
    """SuperLU, which orders the unknowns so that little fills in."""

    def __init__(self, entries: Entries, count: int, options: dict[str, Any]) -> None:
        # SuperLU may crash the process on a singular pattern, so the diagonal is always stored.
        own, self._options = np.arange(count), options
        stored = Entries.joined([entries, Entries(own, own, np.zeros(count))])
        self._matrix = matrix = stored.coo((count, count)).tocsc()
        self._diagonal = np.flatnonzero(matrix.indices == own.repeat(np.diff(matrix.indptr)))

    def factor(self, diagonal: Array, factors: Array) -> Solve:
        matrix = self._matrix.copy()
        matrix.data *= factors[matrix.indices]
        # Zeros are dropped, as in the rows of an active set; infinity stands in for those to keep.
        matrix.data[self._diagonal] = np.where(diagonal, diagonal, np.inf)
        matrix.eliminate_zeros()
        matrix.data[np.isinf(matrix.data)] = 0
        return superlu(matrix, self._options)


def superlu(matrix: Any, options: dict[str, Any]) -> Solve:
    """SuperLU's solver for a CSC matrix. It gives NaN if that is singular.

    Raises
    ------
    MemoryError
        If the factors do not fit.
    """
    try:
        lu = _minding_memory(lambda: scipy.sparse.linalg.splu(matrix, **options), matrix.shape[0])
    except RuntimeError:
        return singular
    return lambda r: _minding_memory(lambda: lu.solve(r), len(r))


def _minding_memory(call: Callable[[], Any], count: int) -> Any:
    """SciPy reports a failed allocation in three ways, according to where it happens.

    A `RuntimeError` quotes SuperLU, as in "SUPERLU_MALLOC fails for buf in intCalloc()". A
    `SystemError` speaks of invalid arguments, when SuperLU's count of the bytes has overflowed.
    """
    try:
        return call()
    except (MemoryError, RuntimeError, SystemError) as error:
        if isinstance(error, RuntimeError) and not re.search("(?i)alloc|memory", str(error)):
            raise
        raise MemoryError(
            f"the sparse factorization of {count:,} unknowns ran out of memory: use a coarser mesh"
        ) from error
