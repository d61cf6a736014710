"""Putting the blocks together: a dense matrix, or a block Toeplitz one applied by the FFT."""

import numpy as np
import scipy

from discretizations.kernels.blocks import diagonal_blocks, lag_blocks, slices
from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.rules import gauss, weighted_basis
from discretizations.protocol import Kernel
from discretizations.protocol.interval import for_assembly
from discretizations.support.arrays import EPS, Array
from discretizations.support.limits import check_dense

MAX_MODES = 1024  # a diagonal block costs the cube of this
_FEWEST_POINTS = 128  # across the domain, so that a coarse mesh still integrates the kernel well
_FFT_PANELS = 32


class DenseOperator:
    """A matrix that acts on one row of coefficients per panel."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def dense(self) -> Array:
        return self._matrix

    def apply(self, modes: Array) -> Array:
        return np.reshape(self._matrix @ modes.ravel(), modes.shape)

    def apply_transposed(self, modes: Array) -> Array:
        return np.reshape(modes.ravel() @ self._matrix, modes.shape)


class ToeplitzOperator:
    """A lower triangular block Toeplitz matrix, given by its first column of blocks."""

    def __init__(self, column: Array) -> None:
        self._column = column
        self._length = scipy.fft.next_fast_len(2 * len(column) - 1, real=True)
        self._spectrum = scipy.fft.rfft(column, self._length, axis=0)

    def apply(self, modes: Array) -> Array:
        return self._convolve("fij,fj->fi", modes)

    def apply_transposed(self, modes: Array) -> Array:
        return self._convolve("fji,fj->fi", modes[::-1])[::-1]

    def dense(self) -> Array:
        panels, modes, _ = self._column.shape
        lags = np.subtract.outer(np.arange(panels), np.arange(panels))
        blocks = self._column[lags] * (lags >= 0)[:, :, None, None]
        return np.reshape(blocks.transpose(0, 2, 1, 3), (panels * modes, -1))

    def _convolve(self, product: str, modes: Array) -> Array:
        spectrum = np.einsum(product, self._spectrum, scipy.fft.rfft(modes, self._length, axis=0))
        return np.asarray(scipy.fft.irfft(spectrum, self._length, axis=0))[: len(modes)]


def galerkin_operator(kernel: Kernel, edges: Array, modes: int) -> DenseOperator | ToeplitzOperator:
    """The kernel's Galerkin matrix for `modes` orthonormal polynomials on each panel."""
    kernel = for_assembly(kernel, edges[-1] - edges[0])
    widths, panels = np.diff(edges), len(edges) - 1
    uniform = np.ptp(widths) <= 8 * EPS * np.abs(edges).max()
    by_fft = kernel.stationary and uniform and panels >= _FFT_PANELS
    check_dense(panels * modes, modes if by_fft else panels * modes)
    if modes > MAX_MODES:
        raise ValueError(
            f"a kernel is dense within a piece, and the limit is {MAX_MODES:,} points on each, not "
            f"{modes:,}: add breakpoints to the domain, or use PiecewisePolynomial"
        )
    points = max(modes, -(-_FEWEST_POINTS // panels))
    diagonal_points = max(points, modes + 2)
    if by_fft:
        width = np.full(panels - 1, (edges[-1] - edges[0]) / panels)
        own = diagonal_blocks(kernel, np.zeros(1), width[:1], modes, diagonal_points)
        others = lag_blocks(kernel, np.arange(panels - 1) * width, width, width, modes, points)
        return ToeplitzOperator(np.concatenate([own, others]))

    matrix = np.zeros((panels, modes, panels, modes))
    fill = _fill_stationary if kernel.stationary else _fill_general
    fill(matrix, kernel, edges, points)
    starts, own = np.zeros(panels) if kernel.stationary else edges[:-1], np.arange(panels)
    matrix[own, :, own, :] = diagonal_blocks(kernel, starts, widths, modes, diagonal_points)
    return DenseOperator(matrix.reshape(panels * modes, -1))


def _fill_stationary(matrix: Array, kernel: Kernel, edges: Array, points: int) -> None:
    """The blocks below the diagonal, from gaps and widths, so that no lag is lost to rounding."""
    widths, (panels, modes) = np.diff(edges), matrix.shape[:2]
    for rows in slices(panels, panels * modes**2):
        targets, sources = np.nonzero(np.arange(panels)[rows, None] > np.arange(panels))
        targets = targets + rows.start
        gap = edges[targets] - edges[sources + 1]
        blocks = lag_blocks(kernel, gap, widths[targets], widths[sources], modes, points)
        matrix[targets, :, sources, :] = blocks


def _fill_general(matrix: Array, kernel: Kernel, edges: Array, points: int) -> None:
    """The blocks off the diagonal, one row of panels at a time."""
    panels, modes = matrix.shape[:2]
    basis, root = weighted_basis(points, modes), np.sqrt(np.diff(edges))
    nodes = nodes_on(edges[:-1], edges[1:], gauss(points).points)
    for row in range(panels):
        sources = np.arange(row) if kernel.causal else np.delete(np.arange(panels), row)
        if len(sources):
            values = kernel.function(nodes[row, :, None], nodes[sources, None, :])
            scale = root[row] * root[sources, None, None]
            matrix[row, :, sources, :] = scale * (basis.T @ values @ basis)
