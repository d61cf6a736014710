"""Denoising by total variation, exactly and in linear time. This module imports Numba."""

import numpy as np

from discretizations.support.arrays import Array
from discretizations.support.compiled import compiled


@compiled("contract")
def denoised(y: Array, weights: Array, strength: float) -> Array:
    """The x that minimizes ½ Σ wᵢ (xᵢ − yᵢ)² + strength · Σ |xᵢ₊₁ − xᵢ|.

    This is Johnson's dynamic programme. The least cost so far, as a function of the next x, has a
    derivative that is a broken line between ±strength. Its knots are kept in a double-ended queue,
    each with the change of slope and of intercept there.
    """
    n = len(y)
    knots, slopes, intercepts = np.empty(2 * n + 2), np.empty(2 * n + 2), np.empty(2 * n + 2)
    lowest, highest, x = np.empty(n), np.empty(n), np.empty(n)
    first, last = n + 1, n
    for i in range(n):
        beyond = strength if i > 0 else 0.0
        level = strength if i < n - 1 else 0.0
        slope, intercept = weights[i], -weights[i] * y[i] - beyond
        while first <= last and slope * knots[first] + intercept < -level:
            slope, intercept, first = (
                slope + slopes[first],
                intercept + intercepts[first],
                first + 1,
            )
        lowest[i] = (-level - intercept) / slope
        first -= 1
        knots[first], slopes[first], intercepts[first] = lowest[i], slope, intercept + level
        slope, intercept = weights[i], -weights[i] * y[i] + beyond
        while first < last and slope * knots[last] + intercept > level:
            slope, intercept, last = slope - slopes[last], intercept - intercepts[last], last - 1
        highest[i] = (level - intercept) / slope
        last += 1
        knots[last], slopes[last], intercepts[last] = highest[i], -slope, level - intercept
    x[n - 1] = lowest[n - 1]
    for i in range(n - 2, -1, -1):
        x[i] = min(max(x[i + 1], lowest[i]), highest[i])
    # The level of each run is found again from its own sums, which hold less rounding.
    start, inflow = 0, 0.0
    mass, total = 0.0, 0.0
    for i in range(n):
        mass, total = mass + weights[i], total + weights[i] * (y[i] - x[i])
        if i == n - 1 or x[i + 1] != x[i]:
            outflow = 0.0 if i == n - 1 else strength if x[i + 1] > x[i] else -strength
            x[start : i + 1] += (total + (outflow - inflow)) / mass
            start, inflow, mass, total = i + 1, outflow, 0.0, 0.0
    return x
