"""A kernel of t − s on equal cells: one block for each lag, applied by the FFT."""

import numpy as np
import scipy

from discretizations.kernels.cells import Cells, analysis, slices
from discretizations.kernels.hierarchy import Hierarchy
from discretizations.kernels.integrand import CLEARANCE, TOLERANCE, Integrand
from discretizations.kernels.patches import pair_blocks
from discretizations.polynomials.layout import Staged
from discretizations.polynomials.rules import gauss, legendre_basis, lobatto, weighted_basis
from discretizations.support.arrays import Array

_POINTS = 10  # on the lags of a pair of cells; a pair that needs more is integrated with care


class Toeplitz:
    def __init__(self, integrand: Integrand, cells: Cells) -> None:
        count, self._integrand, self._cells = len(cells), integrand, cells
        self._lags = np.arange(0 if integrand.side else 1 - count, count)
        self._blocks = _lag_blocks(integrand, self._lags, integrand.length / count, cells.modes)
        self._length = scipy.fft.next_fast_len(2 * count - 1, real=True)
        column = np.zeros((self._length, cells.modes, cells.modes))
        column[self._lags] = self._blocks
        self._spectrum = scipy.fft.rfft(column, axis=0)

    def apply(self, modes: Array) -> Array:
        return self._convolve("fij,fj->fi", modes)

    def apply_transposed(self, modes: Array) -> Array:
        return self._convolve("fji,fj->fi", modes[::-1])[::-1]

    def dense(self) -> Array:
        cells = np.arange(self._lags[-1] + 1)
        index = np.subtract.outer(cells, cells) - self._lags[0]
        blocks = self._blocks[index] * (index >= 0)[:, :, None, None]
        return np.reshape(blocks.transpose(0, 2, 1, 3), (len(cells) * blocks.shape[2], -1))

    def staged(self) -> Staged | None:
        try:
            with np.errstate(all="ignore"):
                return Hierarchy.of(self._integrand, self._cells, self._cells).staged()
        except ValueError:  # it does not compress
            return None

    def _convolve(self, product: str, modes: Array) -> Array:
        spectrum = np.einsum(product, self._spectrum, scipy.fft.rfft(modes, self._length, axis=0))
        return np.asarray(scipy.fft.irfft(spectrum, self._length, axis=0))[: len(modes)]


def _lag_blocks(integrand: Integrand, lags: Array, width: float, modes: int) -> Array:
    rule, count = lobatto(_POINTS), modes + _POINTS
    nodes, basis = gauss(count).points, weighted_basis(count, modes)
    by_degree = legendre_basis((nodes[:, None] - nodes + 1) / 2, _POINTS).transpose(2, 0, 1)
    by_degree = (width * basis.T @ by_degree @ basis).reshape(_POINTS, -1)
    blocks, is_rough = np.empty((len(lags), modes, modes)), np.abs(lags) <= 1
    reached = np.floor(integrand.lags / width)
    is_rough |= np.isin(lags, np.concatenate([reached, reached + 1]))
    tried = np.flatnonzero(~is_rough)
    for part in slices(len(tried), _POINTS):
        own = lags[tried[part], None]
        u = width * (own + (2 * rule.points - 1) * (1 - CLEARANCE))
        values = integrand.smooth(u, u, u) * (integrand.singular(u) if integrand.is_singular else 1)
        coefficients = values @ analysis(rule).T
        sizes = np.abs(coefficients)
        allowed = TOLERANCE * np.maximum(sizes[:, 0], integrand.floor)
        allowed += CLEARANCE * np.abs(own[:, 0]) * sizes[:, 1]
        is_rough[tried[part]] = ~(np.maximum(sizes[:, -1], sizes[:, -2]) <= allowed + 1e-300)
        blocks[tried[part]] = (coefficients @ by_degree).reshape(-1, modes, modes)
    starts, widths = width * lags[is_rough], np.full(is_rough.sum(), width)
    t, s = Cells(starts, starts + width, widths, modes), Cells(0 * widths, widths, widths, modes)
    blocks[is_rough] = pair_blocks(integrand, t, s)
    return blocks
