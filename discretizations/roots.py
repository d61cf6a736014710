"""Zeros and extremes of a piecewise Chebyshev series."""

import numpy as np
from numpy.polynomial import chebyshev

from discretizations.chebpy_bridge import unit_roots
from discretizations.fejer import chebyshev_points
from discretizations.meshes import nodes_on, with_points
from discretizations.series import Series, clenshaw
from discretizations.validation import EPS, Array


def roots(series: Series) -> Array:
    """The zeros inside the pieces. A piece that is zero throughout has none."""
    sizes = np.abs(series.coefficients)
    found = [np.empty(0)]
    for i in np.flatnonzero(sizes[:, 0] < sizes[:, 1:].sum(axis=1)):
        row = chebyshev.chebtrim(series.coefficients[i], 4 * EPS * sizes[i].max())
        x = unit_roots(row)
        with np.errstate(all="ignore"):
            correction = chebyshev.chebval(x, row) / chebyshev.chebval(x, chebyshev.chebder(row))
        x = np.where(np.abs(correction) < 1e-8, x - correction, x)
        found.append(series.edges[i] + series.widths[i] * (x[np.abs(x) < 1] + 1) / 2)
    return np.unique(np.concatenate(found))


def derivative(series: Series) -> Series:
    """The derivative within each piece, with respect to the piece's own coordinate."""
    return Series(series.edges, chebyshev.chebder(series.coefficients, axis=1))


def monotone_pieces(series: Series) -> Series:
    """The same function, cut at its turning points."""
    return series.refined(with_points(series.edges, roots(derivative(series))))


def sign_changes(series: Series, noise: float) -> Array:
    """Where the function passes from below −noise to above +noise or back, jumps included.

    Brackets come from samples and are then narrowed, so a pair of zeros closer than the samples is
    missed. In return, ripples around zero are not reported.
    """
    points = np.concatenate([[0], chebyshev_points(4 * series.length), [1]])
    pieces = np.repeat(np.arange(len(series.widths)), len(points))
    local = np.tile(points, len(series.widths))
    values = clenshaw(series.coefficients, pieces, local)
    clear = np.abs(values) > noise
    t, signs = (series.edges[pieces] + series.widths[pieces] * local)[clear], np.sign(values[clear])
    changes = np.flatnonzero(signs[1:] != signs[:-1])
    low, high = t[changes], t[changes + 1]
    rows, fractions = np.arange(len(changes)), np.linspace(0, 1, 257)
    for _ in range(6 if len(changes) else 0):  # 256 parts at a time: few calls reach rounding
        t = nodes_on(low, high, fractions)
        t[:, -1] = high
        after = np.sign(series(t[:, 1:])) != signs[changes, None]
        after[:, -1] = True
        first = after.argmax(axis=1)
        low, high = t[rows, first], t[rows, first + 1]
    return np.asarray(high)
