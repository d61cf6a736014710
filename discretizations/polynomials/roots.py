"""Zeros and extremes of a piecewise Chebyshev series."""

import numpy as np
from numpy.polynomial import chebyshev

from discretizations.polynomials.chebpy_bridge import unit_roots
from discretizations.polynomials.fejer import chebyshev_points
from discretizations.polynomials.meshes import nodes_on, with_points
from discretizations.polynomials.series import Series, clenshaw
from discretizations.support.arrays import EPS, Array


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
    if not len(changes):
        return np.empty(0)
    # Many parts at a time take few calls, and leave a bracket in which the function is straight.
    rows = np.arange(len(changes))
    for _ in range(3):
        t = nodes_on(low, high, np.linspace(0, 1, 257))
        heights = signs[changes, None] * series(t)
        after = (
            np.column_stack([heights[:, 1:-1] <= 0, np.ones(len(t), dtype=bool)]).argmax(axis=1) + 1
        )
        low, high = t[rows, after - 1], t[rows, after]
    above, below = np.abs(heights[rows, after - 1]), np.abs(heights[rows, after])
    return np.asarray(low + (high - low) * above / (above + below + 1e-300))
