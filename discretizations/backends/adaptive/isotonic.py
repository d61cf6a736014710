"""The nearest nondecreasing function: the slope of the convex hull of the integral."""

import numpy as np

from discretizations.polynomials.meshes import with_points
from discretizations.polynomials.roots import monotone_pieces, roots
from discretizations.polynomials.series import Series
from discretizations.support.arrays import EPS


def isotonic(series: Series) -> Series:
    """Replace the function by its mean on the hull's bridge over each stretch where it falls."""
    cut = monotone_pieces(series)
    starts, ends = cut.end_values()
    noise = 64 * EPS * np.abs(cut.coefficients).sum(axis=1).max()
    middles = cut.edges[:-1] + cut.widths / 2
    falls = [*middles[ends < starts - noise], *cut.edges[1:-1][starts[1:] < ends[:-1] - noise]]
    values = np.concatenate([starts, ends])
    bridges: list[tuple[float, float, float]] = []
    for point in falls:
        if not any(left <= point <= right for left, right, _ in bridges):
            bridges.append(_bridge(series, point, float(values.min()), float(values.max())))
    result = series.refined(with_points(series.edges, [t for b in bridges for t in b[:2]]))
    coefficients = result.coefficients.copy()
    for left, right, level in bridges:
        inside = (left <= result.edges[:-1]) & (result.edges[1:] <= right)
        coefficients[inside] = 0
        coefficients[inside, 0] = level
    return Series(result.edges, coefficients)


def _bridge(series: Series, point: float, low: float, high: float) -> tuple[float, float, float]:
    """The ends and the slope of the line that supports the integral on both sides of `point`."""
    integral, level = series.cumulative(), (low + high) / 2
    for _ in range(100):
        shifted = series.coefficients.copy()
        shifted[:, 0] -= level
        t = with_points(series.edges, roots(Series(series.edges, shifted)))
        heights = integral(t) - level * (t - point)
        i = np.argmin(np.where(t < point, heights, np.inf))
        j = np.argmin(np.where(t > point, heights, np.inf))
        correction = (heights[j] - heights[i]) / (t[j] - t[i])
        if min(abs(correction), high - low) <= 4 * EPS * max(abs(low), abs(high)):
            break
        low, high = (level, high) if correction > 0 else (low, level)
        level = level + correction if low < level + correction < high else (low + high) / 2
    return float(t[i]), float(t[j]), level
