"""Layers so thin that they lie between two nodes.

Every mesh that steps over such a layer may give the same x, so their distance says nothing. But a
trace remains: a jump at an edge, which bounds what is hidden, or a switch that comes close to zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discretizations.polynomials.energy import energy, slope
from discretizations.polynomials.meshes import locate, nearest
from discretizations.polynomials.roots import derivative, roots
from discretizations.polynomials.series import Series
from discretizations.support.arrays import EPS, Array
from funcspace.resolvents.base import Continuous, continuous_parts
from funcspace.solving.contacts import Contactable, contactable_parts
from funcspace.spaces import Element
from funcspace.spaces.access import nodes_of, series_of, view

_NOISE = 1000 * EPS  # of a value at an edge, relative to the function's size
_CLEAR = 1.5  # times the last coefficients: what a polynomial may be off by


class Layers(NamedTuple):
    """The error that may be hidden at each edge, and in two rows the nodes beside the edge."""

    errors: Array
    nodes: Array

    @property
    def error(self) -> float:
        return float(np.hypot.reduce(self.errors, initial=0))

    def beyond(self, allowed: float) -> Array:
        """The nodes beside those edges that hide more than is allowed."""
        return self.nodes[:, self.errors > allowed].ravel()


def steepness(B: object, x: Element) -> float:
    """∫ (x′)² on the unit interval, for the parts of x in which B allows no jump."""
    return sum(
        energy(series_of(u), 1, np.ones_like, (None, None)) * u.space(1).norm() ** 4
        for u, _, _ in continuous_parts(B, x)
    )


def hidden_layers(B: object, x: Element, error: float) -> Layers:
    """Those of a solution x on piecewise polynomials, whose solve has left this error."""
    found = [Layers(np.empty(0), np.empty((2, 0))), *map(_at_jumps, continuous_parts(B, x))]
    for part in contactable_parts(B, x, error):
        found += _at_kinks(part)
    return Layers(*map(np.hstack, zip(*found, strict=True)))


def overshoots(B: object, x: Element, points: Array) -> Array:
    """The error from x's passing a bound, in two rows: just before and just after these edges."""
    found = np.zeros((2, len(points)))
    for part in contactable_parts(B, x, 0.0):
        for side, gap in part.gaps:
            series = series_of(gap)
            beyond = side * _limits(series, np.zeros(2))[:, nearest(series.edges, points)]
            found = np.maximum(found, beyond * gap.space(1).norm())
    return found


def grazes(switch: Series, nodes: Array, noise: float) -> Array:
    """The nodes between which a switch turns back, so near to zero that it may have crossed."""
    sizes = np.abs(switch.coefficients)
    doubts = _CLEAR * sizes[:, len(nodes) // len(sizes) - 3 :].sum(axis=1)
    rest = sizes[:, 1:].sum(axis=1)
    is_near = (sizes[:, 0] < rest + doubts) & (doubts < rest)  # if not, it is far, or all noise
    if not is_near.any():
        return np.empty(0)
    slopes = derivative(Series(switch.edges, switch.coefficients * is_near[:, None]))
    starts, stops = switch.edges[:-1][is_near], switch.edges[1:][is_near]
    places = np.concatenate([roots(slopes), starts, np.nextafter(stops, starts)])
    after = np.searchsorted(nodes, places)
    beside = nodes[np.clip([after - 1, after], 0, len(nodes) - 1)]
    values = switch(np.append(places, beside)).reshape(3, -1)
    heights, *margins = values * np.sign(values[1])
    turns_back = np.minimum(*margins) > np.maximum(heights, noise)
    may_cross = heights + noise < doubts[locate(switch.edges, places)]
    return np.ravel(beside[:, turns_back & may_cross])


def _at_jumps(part: Continuous) -> Layers:
    series = series_of(part.u)
    before, after = _limits(series, np.array(part.ends, dtype=float))
    noise = _NOISE * np.abs(series.coefficients).max()
    return _layers(part.u, np.abs(after - before) - noise, 0)


def _at_kinks(part: Contactable) -> Iterator[Layers]:
    """Where u rests on both sides of a kink, a point force holds it. A bound can only push."""
    for u, ends, resistance in continuous_parts(part.B, part.u):
        if resistance is None:
            continue
        series, resistances = series_of(u), np.array(_limits(series_of(resistance), None))
        at_ends = np.array([0.0 if end is None else np.nan for end in ends])
        before, after = _limits(slope(series), at_ends) / resistances
        kinks = (after - before) * resistances.max(axis=0)
        rests, is_pushed = np.zeros((2, len(kinks)), bool), np.zeros(len(kinks), bool)
        for side, gap in part.gaps:
            on_corner = _beside_edges(np.abs(view(gap)) <= part.level, len(series.widths))
            rests |= on_corner
            is_pushed |= on_corner.any(axis=0) & (side * kinks > 0)
        yield _layers(u, np.abs(kinks) * (rests.all(axis=0) & ~is_pushed), 1)


def _layers(u: Element, jumps: Array, order: int) -> Layers:
    """From the jumps of the derivative of this order, where NaN is no demand."""
    edges = series_of(u).edges
    nodes = _beside_edges(nodes_of(u.space), len(edges) - 1)
    return Layers(np.fmax(jumps, 0) * np.abs(nodes - edges).max(axis=0) ** (order + 0.5), nodes)


def _limits(series: Series, outside: Array | None) -> Array:
    """The values before and after each edge. Beyond the ends, they are as given or continued."""
    starts, stops = series.end_values()
    left, right = (starts[0], stops[-1]) if outside is None else outside
    return np.array([np.append(left, stops), np.append(starts, right)])


def _beside_edges(values: Array, cells: int) -> Array:
    """Those at the nodes before and after each edge. At an end, one node serves for both."""
    firsts, lasts = values.reshape(cells, -1)[:, [0, -1]].T
    return np.array([np.append(firsts[0], lasts), np.append(firsts, lasts[-1])])
