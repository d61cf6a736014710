"""The sums Σ w pᵢ(x) pⱼ(y) over a grid of points in each patch, for Legendre's polynomials p."""

from functools import lru_cache

import numpy as np

from discretizations.kernels.cells import slices
from discretizations.polynomials.rules import gauss, legendre_basis
from discretizations.support.arrays import Array

# The one axis of the grid along which a coordinate changes, if there is only one.
_BOTH, _FIRST, _SECOND = range(_KINDS := 3)


def product_sums(x: Array, y: Array, w: Array, rows: int, columns: int) -> Array:
    """A matrix for each grid. Where x or y changes along one axis only, its polynomials are few."""
    kinds, sums = _KINDS * _axis(x) + _axis(y), np.empty((len(w), rows, columns))
    for kind in np.unique(kinds):
        own, (of_x, of_y) = kinds == kind, divmod(int(kind), _KINDS)
        if of_x == of_y:
            sums[own] = _pointwise(x[own], y[own], w[own], rows, columns)
        elif of_x != _BOTH:
            sums[own] = _by_lines(x[own], y[own], w[own], rows, columns, of_x, of_y)
        else:
            sums[own] = _by_lines(y[own], x[own], w[own], columns, rows, of_y, of_x).mT
    return np.asarray(_to_legendre(rows) @ sums @ _to_legendre(columns).T)


def _axis(grids: Array) -> Array:
    """The coordinate is bilinear, so its corners tell."""
    corners = grids[:, [0, -1]][:, :, [0, -1]]
    is_level = (corners[:, :, 0] == corners[:, :, 1]).all(axis=1)
    is_upright = (corners[:, 0] == corners[:, 1]).all(axis=1)
    return np.where(is_level, _FIRST, np.where(is_upright, _SECOND, _BOTH))


def _pointwise(x: Array, y: Array, w: Array, rows: int, columns: int) -> Array:
    x, y, w = (grids.reshape(len(w), -1) for grids in (x, y, w))
    sums = np.empty((len(w), rows, columns))
    for part in slices(len(w), w.shape[1] * (rows + columns)):
        sums[part] = _chebyshev(x[part], rows, w[part]) @ _chebyshev(y[part], columns, 1.0).mT
    return sums


def _by_lines(x: Array, y: Array, w: Array, rows: int, columns: int, of_x: int, of_y: int) -> Array:
    """First along the lines on which x is constant, and then over those lines."""
    if of_x == _SECOND:
        x, y, w = x.mT, y.mT, w.mT
    if of_y != _BOTH:
        lines = w @ _chebyshev(y[:, 0], columns, 1.0).mT
    else:
        lines, ones = np.empty((*w.shape[:2], columns)), np.ones(w.shape[2])
        for part in slices(len(w), w[0].size * columns):
            lines[part] = (_chebyshev(y[part], columns, w[part]) @ ones).mT
    return np.asarray(_chebyshev(x[:, :, 0], rows, 1.0) @ lines)


def _chebyshev(points: Array, count: int, factor: Array | float) -> Array:
    """The factor times each polynomial, along the middle axis. Their recurrence is the cheapest."""
    basis, twice = np.empty((count, *points.shape)), 4 * points - 2
    basis[0], basis[1:2] = factor, factor * twice / 2
    for k in range(2, count):
        np.multiply(twice, basis[k - 1], out=basis[k])
        basis[k] -= basis[k - 2]
    return basis.swapaxes(0, 1)


@lru_cache(maxsize=64)
def _to_legendre(count: int) -> Array:
    rule = gauss(count)
    return rule.coefficients(legendre_basis(rule.points, count).T)
