"""Which form a kernel's Galerkin matrix takes."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from discretizations.kernels.cells import Cells
from discretizations.kernels.hierarchy import Hierarchy
from discretizations.kernels.integrand import Integrand
from discretizations.kernels.toeplitz import Toeplitz
from discretizations.polynomials.layout import Staged
from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.rules import gauss, legendre_basis, weighted_basis
from discretizations.polynomials.series import Series, clenshaw
from discretizations.protocol import Kernel
from discretizations.support.arrays import EPS, Array
from discretizations.support.limits import check_dense

MAX_MODES = 2048
_FFT_PANELS = 32
_DENSE_SIZE = 600  # up to here, one matrix product is quicker than the tree or the FFT
_MOST_MODES = 40  # on a cell that is integrated as it stands, since that costs their cube
_PART_MODES, _MODES_PER_PART = 32, 6  # on each part of a longer cell; and how many need a part


class Galerkin(Protocol):
    """A matrix that acts on one row of Legendre coefficients for each cell."""

    def apply(self, modes: Array) -> Array: ...
    def apply_transposed(self, modes: Array) -> Array: ...
    def dense(self) -> Array: ...
    def staged(self) -> Staged | None:
        """A sparse approximation, if there is one."""


class Dense:
    def __init__(self, matrix: Array, rows: int, columns: int) -> None:
        self._matrix, self._rows, self._columns = matrix, rows, columns

    def dense(self) -> Array:
        return self._matrix

    def staged(self) -> None:
        return None

    def apply(self, modes: Array) -> Array:
        return np.reshape(self._matrix @ modes.ravel(), (self._rows, -1))

    def apply_transposed(self, modes: Array) -> Array:
        return np.reshape(modes.ravel() @ self._matrix, (self._columns, -1))


class ByParts:
    """For cells of a high degree: the matrix on short parts, which hold their polynomials."""

    def __init__(self, integrand: Integrand, rows: Cells, columns: Cells) -> None:
        (fine_rows, self._rows), (fine_columns, self._columns) = _parts(rows), _parts(columns)
        self._fine = Hierarchy.of(
            integrand, fine_columns if rows is columns else fine_rows, fine_columns
        )

    def apply(self, modes: Array) -> Array:
        image = self._fine.apply(modes @ self._columns.T)
        return np.asarray(image.reshape(-1, len(self._rows)) @ self._rows)

    def apply_transposed(self, modes: Array) -> Array:
        image = self._fine.apply_transposed(modes @ self._rows.T)
        return np.asarray(image.reshape(-1, len(self._columns)) @ self._columns)

    def staged(self) -> None:
        return None

    def dense(self) -> Array:
        count, (fine, modes) = (
            self._fine.columns.cells.size // len(self._columns),
            self._columns.shape,
        )
        found = []
        for cell in range(count):
            polynomials = np.zeros((count * fine, modes))
            polynomials[cell * fine : (cell + 1) * fine] = self._columns
            images = self._fine.times(polynomials).reshape(-1, len(self._rows), modes)
            found.append((self._rows.T @ images).reshape(-1, modes))
        return np.hstack(found)


def check_modes(modes: int) -> None:
    """Refuse a cell of too high a degree, before anything is allocated."""
    if modes > MAX_MODES:
        raise ValueError(
            f"a kernel is dense within a piece, and the limit is {MAX_MODES:,} points on each, not "
            f"{modes:,}: add breakpoints to the domain, or use PiecewisePolynomial"
        )


def _parts(cells: Cells) -> tuple[Cells, Array]:
    """The cells in parts, and the matrix from a cell's coefficients to those of its parts."""
    if cells.modes <= _MOST_MODES:
        return cells, np.eye(cells.modes)
    shares, matrix = _restriction(cells.modes)
    edges = np.append(nodes_on(cells.left, cells.right, shares[:-1]), cells.right[-1])
    masses = np.outer(cells.widths, np.diff(shares)).ravel()
    return Cells(edges[:-1], edges[1:], masses, _PART_MODES), matrix


@lru_cache(maxsize=2)
def _restriction(modes: int) -> tuple[Array, Array]:
    """Parts of equal angle, since a polynomial oscillates evenly in that."""
    shares = np.sin(np.linspace(0, np.pi / 2, -(-modes // _MODES_PER_PART) + 1)) ** 2
    nodes = nodes_on(shares[:-1], shares[1:], gauss(_PART_MODES).points)
    blocks = weighted_basis(_PART_MODES, _PART_MODES).T @ legendre_basis(nodes, modes)
    return shares, (blocks * np.sqrt(np.diff(shares))[:, None, None]).reshape(-1, modes)


def galerkin_operator(kernel: Kernel, rows: Cells, columns: Cells) -> Galerkin:
    """The matrix of the kernel, with t in the rows."""
    with np.errstate(all="ignore"):
        integrand = Integrand(kernel, rows.span, columns.span)
        is_uniform = np.ptp(columns.widths) <= 8 * EPS * np.abs(columns.span).max()
        by_fft = kernel.stationary and rows is columns and is_uniform and not kernel.transposed
        operator: Galerkin
        if max(rows.modes, columns.modes) > _MOST_MODES and rows.widths.any():
            operator = ByParts(integrand, rows, columns)
        elif by_fft and len(rows) >= _FFT_PANELS:
            check_dense(2 * rows.size, rows.modes)
            operator = Toeplitz(integrand, rows)
        else:
            operator = Hierarchy.of(integrand, rows, columns)
    largest = 2 * _DENSE_SIZE if isinstance(operator, ByParts) else _DENSE_SIZE
    if rows.size * columns.size <= largest**2 and rows.widths.any():
        return Dense(operator.dense(), len(rows), len(columns))
    return operator


def images_at(integrand: Integrand, x: Series, points: Array) -> Array:
    """∫ k(t, s) x(s) ds at each point t."""
    cells, (ordered, places) = (
        Cells.between(x.edges, x.length),
        np.unique(points, return_inverse=True),
    )
    nodes = clenshaw(x.coefficients, np.arange(len(cells))[:, None], gauss(x.length).points[None])
    modes = np.sqrt(cells.widths)[:, None] * nodes @ weighted_basis(x.length, x.length)
    with np.errstate(all="ignore"):
        images = Hierarchy.of(integrand, Cells.at(ordered), cells).apply(modes)
    return np.reshape(images[places], points.shape)
