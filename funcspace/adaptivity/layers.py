"""Layers so thin that they lie between two nodes.

Every mesh that steps over such a layer may give the same x, so their distance says nothing. But a
trace remains: a jump at an edge, which bounds what is hidden, or a switch that comes close to zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discretizations.polynomials.energy import energy, slope
from discretizations.polynomials.meshes import locate
from discretizations.polynomials.roots import derivative, roots
from discretizations.polynomials.series import Series
from discretizations.support.arrays import EPS, Array
from funcspace.model import Continuous
from funcspace.model.gaps import ContactBlock
from funcspace.spaces import Element
from funcspace.spaces.access import nodes_of, series_of, view

_EDGE_ROUNDING = 1000 * EPS  # of a value at an edge, relative to the function's size
# A beam's layer holds about 0.1ᵏ of jump · width^(k + ½), but it may reach beyond the first node.
_BEAM_SHARE = 0.3
_ROUNDED = 1e-10  # a distance of nodes, relative to their place, at which a turn is only noise
_TAIL_FACTOR = 1.5  # times the last coefficients: what a polynomial may be off by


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


def resistances(blocks: list[Continuous]) -> list[Element]:
    """The reciprocal coefficient of each derivative in B that has one."""
    return [part.resistance for part in blocks if part.resistance is not None]


def steepness(blocks: list[Continuous]) -> float:
    """length² · ∫ (x′)², which has the units of ‖x‖², for the parts of x that may not jump."""
    return sum(
        energy(series_of(u), 1, np.ones_like, (None, None)) * u.space(1).norm() ** 4
        for u in (block.u for block in blocks if not block.derivative)
    )


def steepest_rise(blocks: list[Continuous]) -> float:
    """The change of those parts across the cell, with its edges, in which they are steepest."""
    found = [0.0]
    for u, ends, *_ in (block for block in blocks if not block.derivative):
        series = series_of(u)
        before, after = _limits(series, np.array(ends, dtype=float))
        jumps = np.nan_to_num(np.abs(after - before))
        rises = np.abs(series.coefficients[:, 1:]).sum(axis=1) * 2 + jumps[1:] + jumps[:-1]
        found.append(float(rises[(rises**2 / series.widths).argmax()]))
    return max(found)


def hidden_layers(blocks: list[Continuous], in_contact: list[ContactBlock]) -> Layers:
    """Those of a solution on piecewise polynomials."""
    found = [Layers(np.empty(0), np.empty((2, 0))), *map(_at_jumps, blocks)]
    for part in in_contact:
        found += _at_kinks(part)
    return Layers(*map(np.hstack, zip(*found, strict=True)))


def damped_waves(blocks: list[Continuous]) -> Layers:
    """What the jumps at the edges would add to the error, if nothing damped them.

    A mesh that is too coarse for a wave damps it away, and a richer one may do so too. But the
    energy that is lost in this way is the sum of the squared jumps. So the wave's amplitude is at
    most the root of that sum, over the whole interval.
    """
    found = [Layers(np.empty(0), np.empty((2, 0)))]
    for block in blocks:
        # An unresolved wave is no longer than the way to the first node. So that distance, to the
        # power k, turns a jump of the k-th derivative into an amplitude.
        nodes, edges = _at_jumps(block).nodes, series_of(block.u).edges
        amplitudes = (
            np.fmax(_jumps(block), 0) * np.abs(nodes - edges).max(axis=0) ** block.derivative
        )
        found.append(Layers(amplitudes * block.u.space(1).norm(), nodes))
    return Layers(*map(np.hstack, zip(*found, strict=True)))


def are_lost(blocks: list[Continuous], coarser: list[Continuous], error: float) -> Array:
    """For each of the `damped_waves`, whether the jump is a good part of all that u does there.

    The mesh has then lost a whole feature, and cannot tell how the problem would magnify it. A
    scheme that does not damp carries any error along as jumps, but those of a `coarser` solution
    are then far larger.
    """
    series = [series_of(block.u) for block in blocks]
    noise = _EDGE_ROUNDING * max(
        np.abs(f.coefficients).max()
        for f, b in zip(series, blocks, strict=True)
        if not b.derivative
    )
    found = []
    for block, before, f in zip(blocks, coarser, series, strict=True):
        carried = 0.0 if block.is_damped else np.nanmax(_jumps(before), initial=0) / 4
        ranges = 2 * np.abs(f.coefficients[:, 1:]).sum(axis=1)
        beside = _beside_edges(ranges, len(ranges)).max(axis=0)
        least = beside / 10 + max(noise, carried) + error / block.u.space(1).norm()
        found.append((_jumps(block) > least) & (not block.derivative))
    return np.concatenate(found)


def ahead_of_a_wave(edges: Array, losses: Array) -> Array:
    """Cuts that go on from the first of the points where a wave is lost, one for each edge.

    The richer mesh halves their cells. So these start at twice the width that has carried the
    wave so far, and grow to four times that, to try what else would.
    """
    front = np.searchsorted(edges, losses.min(initial=edges[-1]))
    if not 1 < front < len(edges) - 1:
        return np.empty(0)
    widths = np.diff(edges[: front + 1]).max() * np.geomspace(2, 8, len(edges))
    return np.asarray(edges[front] + np.cumsum(widths) - widths)


def grazes(switch: Series, nodes: Array, noise: float) -> Array:
    """In two rows, the nodes between which a switch turns back so near zero that it may cross."""
    sizes = np.abs(switch.coefficients)
    doubts = _TAIL_FACTOR * sizes[:, len(nodes) // len(sizes) - 3 :].sum(axis=1)
    rest = sizes[:, 1:].sum(axis=1)
    is_near = (sizes[:, 0] < rest + doubts) & (doubts < rest)  # if not, it is far, or all noise
    if not is_near.any():
        return np.empty((2, 0))
    slopes = derivative(Series(switch.edges, switch.coefficients * is_near[:, None]))
    starts, stops = switch.edges[:-1][is_near], switch.edges[1:][is_near]
    places = np.concatenate([roots(slopes), starts, np.nextafter(stops, starts)])
    after = np.searchsorted(nodes, places)
    beside = nodes[np.clip([after - 1, after], 0, len(nodes) - 1)]
    values = switch(np.append(places, beside)).reshape(3, -1)
    heights, *margins = values * np.sign(values[1])
    turns_back = np.minimum(*margins) > np.maximum(heights, noise)
    may_cross = heights + noise < doubts[locate(switch.edges, places)]
    is_resolved = np.ptp(beside, axis=0) > _ROUNDED * np.abs(places)
    return np.asarray(beside[:, turns_back & may_cross & is_resolved])


def _at_jumps(part: Continuous) -> Layers:
    return _layers(part, _jumps(part), part.derivative)


def _jumps(part: Continuous) -> Array:
    """By how much more than rounding u jumps at each edge, or misses its value at an end."""
    series, noise = _derivative(part.u, 0)
    before, after = _limits(series, np.array(part.ends, dtype=float))
    return np.asarray(np.abs(after - before) - noise)


def _at_kinks(part: ContactBlock) -> Iterator[Layers]:
    """Where u rests on both sides of a kink, a point force holds it. A bound can only push."""
    for continuous in part.continuous:
        u, ends = continuous.u, continuous.ends
        resistance, lowest = continuous.resistance, continuous.order
        if resistance is None:
            continue
        beside = _limits(series_of(resistance), None)
        for order in range(1, 2 * lowest):
            at_ends = np.array([0.0 if end is None and order >= lowest else np.nan for end in ends])
            series, noise = _derivative(u, order)
            before, after = _limits(series, at_ends) / beside
            kinks = (after - before) * beside.max(axis=0)
            forces = (-1) ** lowest * kinks * (order == 2 * lowest - 1)
            sides = _resting_unheld(part, forces)
            sizes = np.abs(kinks) - noise
            yield _layers(continuous, sizes * (sides == 2), order)
            if lowest == 1:  # where it lifts off, its curvature says how far that point must move
                bends = np.ptp(_limits(slope(series), None), axis=0)
                yield _layers(continuous, sizes * (sides == 1), order, np.abs(kinks) / bends)


def _resting_unheld(part: ContactBlock, forces: Array) -> Array:
    """On how many sides of each edge u rests, or 0 if on something that can exert its force."""
    rests, is_pushed = np.zeros((2, len(forces)), bool), np.zeros(len(forces), bool)
    for side, gap, *_ in part.gaps:
        on_corner = _beside_edges(np.abs(view(gap)) <= part.level, len(forces) - 1)
        rests |= on_corner
        is_pushed |= on_corner.any(axis=0) & (side * forces < 0)
    return np.asarray(rests.sum(axis=0) * ~is_pushed)


def _derivative(u: Element, order: int) -> tuple[Series, Array]:
    """That of this order, and its rounding at each edge, which a narrow cell magnifies."""
    series = series_of(u)
    widths = _beside_edges(series.widths, len(series.widths)).min(axis=0)
    noise = (
        _EDGE_ROUNDING * np.abs(series.coefficients).max() * (series.length**2 / widths) ** order
    )
    for _ in range(order):
        series = slope(series)
    return series, noise


def _layers(part: Continuous, jumps: Array, order: int, reach: Array | float = np.inf) -> Layers:
    """From the jumps of the derivative of this order, where NaN is no demand."""
    edges = series_of(part.u).edges
    nodes = _beside_edges(nodes_of(part.u.space), len(edges) - 1)
    nodes = np.fmin(np.fmax(nodes, edges - reach), edges + reach)
    share = _BEAM_SHARE**order if part.order > 1 else 1.0
    return Layers(
        share * np.fmax(jumps, 0) * np.abs(nodes - edges).max(axis=0) ** (order + 0.5), nodes
    )


def _limits(series: Series, outside: Array | None) -> Array:
    """The values before and after each edge. Beyond the ends, they are as given or continued."""
    starts, stops = series.end_values()
    left, right = (starts[0], stops[-1]) if outside is None else outside
    return np.array([np.append(left, stops), np.append(starts, right)])


def _beside_edges(values: Array, cells: int) -> Array:
    """Those at the nodes before and after each edge. At an end, one node serves for both."""
    firsts, lasts = values.reshape(cells, -1)[:, [0, -1]].T
    return np.array([np.append(firsts[0], lasts), np.append(firsts, lasts[-1])])
