"""Zeros and extremes of a piecewise Chebyshev series."""

import numpy as np
from numpy.polynomial import chebyshev

from discretizations.polynomials.chebpy_bridge import unit_roots
from discretizations.polynomials.meshes import with_points
from discretizations.polynomials.series import Series
from discretizations.support.arrays import EPS, Array

_SHORT_SERIES = 50  # up to here, one eigenvalue problem is quicker than ChebPy's subdivision


def roots(series: Series) -> Array:
    """The zeros inside the pieces. A piece that is zero throughout has none."""
    sizes = np.abs(series.coefficients)
    crossing = np.flatnonzero(sizes[:, 0] < sizes[:, 1:].sum(axis=1))
    needed = sizes[crossing] > 4 * EPS * sizes[crossing].max(axis=1, keepdims=True)
    lengths = series.length - needed[:, ::-1].argmax(axis=1)
    found = [np.empty(0)]
    for length in np.unique(lengths[lengths > 1]):
        pieces = crossing[lengths == length]
        rows = series.coefficients[pieces, :length]
        which, x = _unit_roots(rows)
        with np.errstate(all="ignore"):  # one Newton step in the angle, where Tₖ is a cosine
            angles, k = np.arccos(x)[:, None], np.arange(length)
            heights = (rows[which] * np.cos(k * angles)).sum(axis=1)
            slopes = (rows[which] * k * np.sin(k * angles)).sum(axis=1) / np.sin(angles[:, 0])
            x = np.where(np.abs(heights / slopes) < 1e-8, x - heights / slopes, x)
        pieces, x = pieces[which][np.abs(x) < 1], x[np.abs(x) < 1]
        found.append(series.edges[pieces] + series.widths[pieces] * (x + 1) / 2)
    return np.unique(np.concatenate(found))


def _unit_roots(rows: Array) -> tuple[Array, Array]:
    """The real roots in [−1, 1] of series of one length, and the row of each."""
    if (degree := rows.shape[1] - 1) > _SHORT_SERIES:
        found = list(map(unit_roots, rows))
        return np.repeat(np.arange(len(rows)), list(map(len, found))), np.concatenate(found)
    # The colleague matrix multiplies by x, modulo the series.
    times_x = (np.eye(degree, degree + 1, 1) + np.eye(degree, degree + 1, -1)) / 2
    times_x[0, 1] = 1
    colleague = times_x[:, :-1] - times_x[:, -1:] * (rows[:, :-1] / rows[:, -1:])[:, None]
    x = np.linalg.eigvals(colleague.mT)
    which, places = np.nonzero((np.abs(x.imag) < 1e-14) & (np.abs(x.real) < 1 + 1e-8))
    return which, x.real[which, places]


def derivative(series: Series) -> Series:
    """The derivative within each piece, with respect to the piece's own coordinate."""
    return Series(series.edges, chebyshev.chebder(series.coefficients, axis=1))


def monotone_pieces(series: Series) -> Series:
    """The same function, cut at its turning points."""
    return series.refined(with_points(series.edges, roots(derivative(series))))


def sign_changes(series: Series, noise: float) -> Array:
    """Where the function passes from below −noise to above +noise or back, jumps included."""
    points = with_points(series.edges, roots(series))
    values = series(points[:-1] + np.diff(points) / 2)
    clear = np.flatnonzero(np.abs(values) > noise)
    changes = np.flatnonzero(np.diff(np.sign(values[clear])))
    return np.asarray((points[clear[changes] + 1] + points[clear[changes + 1]]) / 2)
