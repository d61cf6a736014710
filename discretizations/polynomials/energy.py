"""The integral of a squared derivative, for a function that is given in pieces."""

import numpy as np

from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.roots import derivative
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.series import Series
from discretizations.support.sampling import Vectorized


def slope(series: Series) -> Series:
    """The derivative with respect to t, within each piece."""
    return Series(series.edges, derivative(series).coefficients * 2 / series.widths[:, None])


def energy(
    series: Series, order: int, weight: Vectorized, ends: tuple[float | None, float | None]
) -> float:
    """∫ weight · (the derivative of this order)².

    A jump, between two pieces or from an end's given value, counts as a ramp as wide as the
    function's own resolution. That is nothing for a smooth function, and much for any other.
    """
    if series.length == 1 and len(series.widths) > 2:
        series = _joined(series)
    total, edges = 0.0, series.edges
    inside = np.clip(edges, np.nextafter(edges[0], np.inf), np.nextafter(edges[-1], -np.inf))
    for left in range(order, 0, -1):
        starts, stops = series.end_values()
        given = [
            own if end is None else end
            for own, end in zip((starts[0], stops[-1]), ends, strict=True)
        ]
        jumps = np.append(starts, given[1]) - np.append(given[0], stops)
        ramps = np.convolve(series.widths, [0.5, 0.5]) / series.length
        total += float(weight(inside) @ (jumps**2 / ramps ** (2 * left - 1)))
        series, ends = slope(series), (None, None)
    rule = gauss(min(series.length + 8, 64))
    fine = np.unique(nodes_on(edges[:-1], edges[1:], _parts(series.length)))
    t = nodes_on(fine[:-1], fine[1:], rule.points)
    return total + float(np.diff(fine) @ (weight(t) * series(t) ** 2) @ rule.weights)


def _parts(length: int) -> np.ndarray:
    """Shares of a piece on each of which a long series is as smooth as a short one."""
    return np.sin(np.linspace(0, np.pi / 2, length // 24 + 2)) ** 2


def _joined(steps: Series) -> Series:
    """The broken line through the middles of steps, continued to the ends."""
    middles, values = steps.edges[:-1] + steps.widths / 2, steps.coefficients[:, 0]
    knots = np.concatenate([steps.edges[:1], middles[1:-1], steps.edges[-1:]])
    slopes = np.diff(values) / np.diff(middles)
    centres = values[:-1] + slopes * ((knots[:-1] + knots[1:]) / 2 - middles[:-1])
    return Series(knots, np.column_stack([centres, slopes * np.diff(knots) / 2]))
