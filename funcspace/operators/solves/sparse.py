"""Sparse LU of a whole system, with running sums, moments of kernels and the border as unknowns."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from discretizations.polynomials.layout import Staged
from discretizations.support.arrays import Array
from funcspace.operators.network import Network
from funcspace.operators.solves.assembly import Assembly
from funcspace.operators.solves.forms import Solve, Structure, singular
from funcspace.operators.solves.lu import ON_THE_DIAGONAL, Factorable, Scattered, in_order, superlu
from funcspace.operators.solves.ordering import along_the_mesh
from funcspace.operators.solves.rows import Entries
from funcspace.spaces import Space


class Sparse:
    """The matrix of an `Assembly`, which takes the same arguments."""

    def __init__(
        self, network: Network, parts: list[int], forms: dict[int, Any], small: set[Space]
    ) -> None:
        assembly = Assembly(network, parts, forms, small)
        self._entries, self._size, self._count = assembly.entries, assembly.size, assembly.count
        self._structure: Structure
        if any(isinstance(form, Staged) and not form.is_exact for form in forms.values()):
            self._structure = _preconditioner(assembly)
            return
        entries, positions = along_the_mesh(assembly)
        self._structure = _Equilibrated(entries, len(positions), in_order(entries, positions))

    def factor(self, shift: Array, scale: Array) -> Solve:
        return self._structure.factor(shift, scale)

    @cached_property
    def _product(self) -> tuple[Any, Any, Solve]:
        """[[A, B], [C, D]], B, and the solver for D."""
        entries, size, added = self._entries, self._size, self._count - self._size
        rows, columns, values = entries.where(entries.columns >= size)
        B = Entries(rows, columns - size, values).where(rows < size).coo((size, added))
        D = Entries(rows - size, columns - size, values).where(rows >= size).coo((added, added))
        # D is triangular in some order, but for definite blocks, so it needs no pivoting.
        solve = superlu(D.tocsc(), ON_THE_DIAGONAL | {"diag_pivot_thresh": 0}) if added else np.copy
        return entries.coo((self._count, self._count)), B, solve

    def times(self, x: Array) -> Array:
        """Mx = Ax − B D⁻¹ Cx."""
        (whole, B, solve), size = self._product, self._size
        image = np.atleast_1d(whole @ _padded(x, self._count, 0))
        return np.asarray(image[:size] - B @ solve(image[size:]))


class _Equilibrated:
    """Each row is divided by its largest entry, so that no row's units decide the pivots."""

    def __init__(self, entries: Entries, count: int, lu: Factorable) -> None:
        rows, columns, values = entries
        on_diagonal, magnitudes = np.flatnonzero(rows == columns), np.abs(values)
        magnitudes[on_diagonal] = 0
        self._diagonal = np.bincount(rows[on_diagonal], values[on_diagonal], count)
        self._largest_beside, self._lu = np.zeros(count), lu
        np.maximum.at(self._largest_beside, rows, magnitudes)

    def factor(self, shift: Array, scale: Array) -> Solve:
        size, count = len(shift), len(self._diagonal)
        scale = _padded(scale, count, 1)
        diagonal = _padded(shift, count, 0) + scale * self._diagonal
        largest = np.maximum(np.abs(diagonal), np.abs(scale) * self._largest_beside)
        if not ((largest > 0) & (largest < np.inf)).all():
            return singular
        solve = self._lu.factor(diagonal / largest, scale / largest)
        return lambda r: solve(_padded(r, count, 0) / largest)[:size]


class _Reduced:
    """[[D, U], [W, Z]] with a diagonal D, which is eliminated far more quickly than by SuperLU."""

    def __init__(self, matrix: Any, size: int) -> None:
        self._D, self._U = matrix.diagonal()[:size], matrix[:size, size:]
        self._W, self._Z = matrix[size:, :size], matrix[size:, size:]

    def factor(self, shift: Array, scale: Array) -> Solve:
        if not (pivots := shift + scale * self._D).all():
            return singular
        U = scipy.sparse.diags_array(scale / pivots) @ self._U
        schur = (self._Z - self._W @ U).tocoo()
        entries, count = Entries(schur.row, schur.col, schur.data), schur.shape[0]
        rest = _on_the_diagonal(entries, count).factor(np.zeros(count), np.ones(count))
        return lambda r: r / pivots + U @ rest(self._W @ (r / pivots))


def _preconditioner(assembly: Assembly) -> Structure:
    """For an approximation, whose errors outweigh those of a weak pivoting."""
    size, count = assembly.size, assembly.count
    matrix = assembly.entries.coo((count, count)).tocsr()
    first = matrix[:size, :size]
    if first.count_nonzero() == np.count_nonzero(first.diagonal()) == size:
        return _Reduced(matrix, size)
    return _on_the_diagonal(assembly.entries, count)


def _on_the_diagonal(entries: Entries, count: int) -> _Equilibrated:
    return _Equilibrated(entries, count, Scattered(entries, count, ON_THE_DIAGONAL))


def _padded(values: Array, count: int, fill: float) -> Array:
    padded = np.full(count, fill, float)
    padded[: len(values)] = values
    return padded
