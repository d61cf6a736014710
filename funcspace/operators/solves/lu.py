"""LU factorizations with pivoting, of a sparse matrix whose rows are scaled anew each time."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from discretizations.support.arrays import Array
from funcspace.operators.solves.forms import Solve, singular
from funcspace.operators.solves.rows import Entries

# Pivots stay on the diagonal unless they are tiny, which fills in several times less.
ON_THE_DIAGONAL = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 1e-6,
    "options": {"SymmetricMode": True},
}


class Banded:
    """LAPACK's LU, for entries whose `positions` differ by at most `below` and `above`."""

    def __init__(self, entries: Entries, positions: Any, below: int, above: int) -> None:
        self._positions, self._order, self._widths = positions, positions.argsort(), (below, above)
        # LAPACK keeps entry (i, j) at (below + above + i − j, j), by columns. The first `below`
        # places of a column are room for the pivoting.
        count, height = len(positions), 2 * below + above + 1
        places = (positions + below + above)[entries.rows]
        places += (positions * (height - 1))[entries.columns]
        self._band = np.bincount(places, entries.values, count * height).reshape(count, height)

    def factor(self, diagonal: Array, factors: Array) -> Solve:
        """The solver for the matrix with each row times its factor, and with this diagonal."""
        (below, above), order, lapack = self._widths, self._order, scipy.linalg.lapack
        padded = np.concatenate([np.zeros(below + above), factors[order], np.zeros(below)])
        windows = np.ndarray(self._band.shape, float, padded, strides=2 * padded.strides)
        band = self._band * windows
        band[:, below + above] = diagonal[order]
        lu, pivots, info = lapack.dgbtrf(band.T, below, above, overwrite_ab=True)
        if info:
            return singular
        return lambda r: lapack.dgbtrs(lu, below, above, r[order], pivots)[0][self._positions]


class Scattered:
    """SuperLU, which orders the unknowns so that little fills in."""

    def __init__(self, entries: Entries, count: int, options: dict[str, Any]) -> None:
        # SuperLU may crash the process on a singular pattern, so the diagonal is always stored.
        own, self._options = np.arange(count), options
        stored = Entries.joined([entries, Entries(own, own, np.zeros(count))])
        self._matrix = matrix = stored.coo((count, count)).tocsc()
        self._diagonal = np.flatnonzero(matrix.indices == own.repeat(np.diff(matrix.indptr)))

    def factor(self, diagonal: Array, factors: Array) -> Solve:
        """The solver for the matrix with each row times its factor, and with this diagonal."""
        matrix = self._matrix.copy()
        matrix.data *= factors[matrix.indices]
        matrix.data[self._diagonal] = np.where(diagonal, diagonal, np.inf)
        matrix.eliminate_zeros()  # the rows of an active set, which need not fill in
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
