"""The defect in continuity: by how much a continuous function's polynomials jump at the edges.

Two meshes may give the same x because both step over a thin layer, or damp a wave away. But either
leaves jumps, and those bound the error that is hidden.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from discretizations.polynomials.energy import energy
from discretizations.polynomials.series import Series
from discretizations.support.arrays import EPS, Array
from funcspace.model import Continuous
from funcspace.spaces.access import nodes_of, series_of

_EDGE_ROUNDING = 1000 * EPS  # of a value at an edge, relative to the function's size


class EdgeErrors(NamedTuple):
    """The error that may be hidden at each edge, and in two rows the nodes beside the edge."""

    errors: Array
    nodes: Array

    @property
    def error(self) -> float:
        return float(np.hypot.reduce(self.errors, initial=0))

    def beyond(self, allowed: float) -> Array:
        """The nodes beside those edges that hide more than is allowed."""
        return self.nodes[:, self.errors > allowed].ravel()


def thin_layers(blocks: list[Continuous]) -> EdgeErrors:
    """A layer that no node sees is no wider than the way h to the first: it holds jump · √h."""
    return _from_jumps(blocks, lambda _, reach: np.sqrt(reach))


def damped_waves(blocks: list[Continuous]) -> EdgeErrors:
    """What the jumps would add to the error, if nothing damped them.

    The energy that a scheme damps away is the sum of the squared jumps. So a lost wave's amplitude
    is at most the root of that sum, over the whole interval.
    """
    return _from_jumps(blocks, lambda block, _: block.u.space(1).norm())


def _from_jumps(
    blocks: list[Continuous], extent: Callable[[Continuous, Array], Array | float]
) -> EdgeErrors:
    """A jump of the k-th derivative changes u by hᵏ times as much, over this root of a length."""
    found = [EdgeErrors(np.empty(0), np.empty((2, 0)))]
    for block in blocks:
        edges = series_of(block.u).edges
        nodes = _beside_edges(nodes_of(block.u.space), len(edges) - 1)
        reach = np.abs(nodes - edges).max(axis=0)
        amplitudes = np.fmax(_jumps(block), 0) * reach**block.derivative
        found.append(EdgeErrors(amplitudes * extent(block, reach), nodes))
    return EdgeErrors(*map(np.hstack, zip(*found, strict=True)))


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


def _jumps(part: Continuous) -> Array:
    """By how much more than rounding u jumps at each edge, or misses its value at an end."""
    series = series_of(part.u)
    noise = _EDGE_ROUNDING * np.abs(series.coefficients).max()
    before, after = _limits(series, np.array(part.ends, dtype=float))
    return np.asarray(np.abs(after - before) - noise)


def _limits(series: Series, outside: Array) -> Array:
    """The values before and after each edge. Beyond the ends, they are as given."""
    starts, stops = series.end_values()
    left, right = outside
    return np.array([np.append(left, stops), np.append(starts, right)])


def _beside_edges(values: Array, cells: int) -> Array:
    """Those at the nodes before and after each edge. At an end, one node serves for both."""
    firsts, lasts = values.reshape(cells, -1)[:, [0, -1]].T
    return np.array([np.append(firsts[0], lasts), np.append(firsts, lasts[-1])])
