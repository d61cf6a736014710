"""Where a function under a derivative comes to rest on a bound or a threshold's centre.

No formula gives these points. But beside a contact point, the gap between x and the
corner is a smooth function that has a root there, which is simple in one of its derivatives.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebder

from discretizations.polynomials.energy import slope
from discretizations.polynomials.meshes import locate, nearest
from discretizations.polynomials.roots import sign_changes
from discretizations.polynomials.series import Series
from discretizations.support.arrays import Array
from funcspace.model.gaps import ContactBlock, Gap
from funcspace.model.graphs import NO_BOUND
from funcspace.spaces import Element
from funcspace.spaces.access import nodes_of, series_of, view

NOISE = 1e-14  # of the coefficients, relative to the largest
TOUCHING = 1e-13  # of a switch's value at a node, likewise
_USABLE = 0.01  # the relative error of a polynomial that is carried beyond its cell
_HIGHEST_CONTACT = 3  # the multiplicity of the root, as for a beam
_VANISHING = 0.03  # of the gap's size on a cell
TRUNCATION_MARGIN = 5  # times what is doubtful in a polynomial
_AT_A_BREAK = 1e-3  # a contact's distance from it, relative to that from the node at rest


def contacts(part: ContactBlock, breaks: Array) -> Array:
    """Where u meets or leaves its corners. At the `breaks`, the data change their formula."""
    gaps = [gap for gap in part.gaps if gap.contact]
    touches = [_touches(part, gap, breaks) for gap in gaps]
    ends = _ends_of_runs(part, breaks)
    for gap in gaps if part.is_beam else ():
        spans, centres = _pairs(gap)
        touches.append(centres)
        ends = ends[_is_outside(spans, ends)]
    return np.concatenate([ends, *touches])


def _is_outside(intervals: Array, points: Array) -> Array:
    """Whether each point is in none of the sorted intervals, whose ends are in two rows."""
    return np.asarray(np.searchsorted(intervals.ravel("F"), points) % 2 == 0)


def _pairs(gap: Gap) -> tuple[Array, Array]:
    """Two supports with no loaded neighbour share a beam's point force, which belongs at their
    centre of mass. In two rows, the free supports on either side; and the centres."""
    _, points, masses = gap.contact or ((), np.empty(0), np.empty(0))
    first = np.array([a for a, b in _runs(1 * (masses > 0)) if b - a == 2], int)
    pairs, beside = first + np.array([[0], [1]]), first + np.array([[-1], [2]])
    centres = (points * masses)[pairs].sum(axis=0) / masses[pairs].sum(axis=0)
    return points[beside.clip(0, len(points) - 1)], centres


def _lowest_points(part: ContactBlock, gap: Gap) -> tuple[Series, Array]:
    """The gap, as a height, and its local minima that may reach the bound."""
    series = series_of(-gap.side * gap.size)
    sizes = np.abs(series.coefficients)
    has_full_degree = series.length == len(part.space.weights) // len(series.widths)
    doubts = TRUNCATION_MARGIN * sizes[:, -1] * has_full_degree
    doubts += part.level + TOUCHING * np.abs(view(part.u)).max()
    is_near = (sizes[:, 0] < sizes[:, 1:].sum(axis=1) + doubts) & (sizes.max(axis=1) < NO_BOUND)
    turns = sign_changes(slope(Series(series.edges, series.coefficients * is_near[:, None])), 0.0)
    cells = locate(series.edges, turns)
    is_low = is_near[cells] & (series(turns) <= doubts[cells])
    return series, turns[is_low]


def _touches(part: ContactBlock, gap: Gap, breaks: Array) -> Array:
    """Where u reaches a bound away from any stretch of contact, as it does beside a support."""
    lowest, nodes = _lowest_points(part, gap)[1], nodes_of(part.space)
    after = np.searchsorted(nodes, lowest).clip(1, len(nodes) - 1)
    is_smooth = np.diff(np.searchsorted(breaks, nodes[[after - 1, after]]), axis=0)[0] == 0
    is_free = ~part.rests(gap)[[after - 1, after]].any(axis=0)
    if part.is_beam and gap.contact:  # beside a lone support, nodes may be as good as in contact
        _, points, masses = gap.contact
        loaded = np.convolve(masses > 0, np.ones(5), "same")  # among a support and two on each side
        is_free |= loaded[nearest(points, lowest)] == 1
        is_free &= _is_outside(_pairs(gap)[0], lowest)
    return np.asarray(lowest[is_free & is_smooth])


def penetration(part: ContactBlock, breaks: Array) -> float:
    """The L² error that dips through a bound show, between the points at which that holds.

    A beam that is not tangent to a smooth bound at a lone support is tilted along its whole length.
    """
    depths, length = [0.0], part.space(1).integral()
    for gap in part.gaps:
        if gap.contact is not None:
            series, lowest = _lowest_points(part, gap)
            depths.append(-series(lowest).min(initial=0) - part.level)
            lone, slopes = lone_supports(gap)
            is_smooth = ~np.isin(lone, breaks) & part.is_beam
            depths.append(np.abs(slopes[is_smooth]).max(initial=0) * length / 4)  # the mean lever
    return max(depths) * math.sqrt(length)


def lone_supports(gap: Gap) -> tuple[Array, Array]:
    """Those that are loaded while their neighbours are not, and the gap's slope in the wider
    cell."""
    _, points, masses = gap.contact or ((), np.empty(0), np.empty(0))
    lone, series = (
        points[[a for a, b in _runs(1 * (masses > 0)) if b - a == 1]],
        series_of(gap.size),
    )
    beside = np.nextafter(lone, [[-np.inf], [np.inf]]).clip(*series.edges[[0, -1]])
    widths = series.widths[locate(series.edges, beside)]
    return lone, slope(series)(beside[widths.argmax(axis=0), np.arange(len(lone))])


def brackets(gap: Element, found: Array) -> Array:
    """Nodes on either side of each contact point that has not been found."""
    nodes, edges = nodes_of(gap.space), gap.breakpoints
    changes = np.flatnonzero(np.diff(view(gap) == 0))
    # The nodes may chatter, so each cell gives only its first and its last change.
    cells = locate(edges, nodes[changes])
    before, after = (
        changes[np.diff(cells, prepend=-1) > 0],
        changes[np.diff(cells, append=len(edges)) > 0],
    )
    ends = np.array([nodes[before], nodes[after + 1]])
    passed = np.searchsorted(found, ends)
    return ends[:, passed[0] == passed[1]].ravel()


def _ends_of_runs(part: ContactBlock, breaks: Array) -> Array:
    """Those of each run of cells that are off a corner, from the polynomials on these cells."""
    gaps, edges, found = part.resting_gaps(), part.space(0).breakpoints, []
    nodes = nodes_of(part.space).reshape(len(edges) - 1, -1)
    at_rest = np.reshape([view(gap) == 0 for gap in gaps], (-1, *nodes.shape))
    # In a system, one function may rest all along a run of another.
    is_pure = (at_rest == at_rest[:, :, :1]).all(axis=(0, 2))
    states = 2.0 ** np.arange(len(gaps)) @ at_rest[:, :, 0]  # each cell's active set, as bits
    formulas = np.searchsorted(breaks, nodes[:, 0])
    for gap, rests in zip(gaps, at_rest, strict=True):
        series = series_of(gap)
        # The gap is a difference, which keeps a little of the rounding of u.
        noise = NOISE * max(np.abs(series.coefficients).max(), np.abs(view(part.u)).max() / 10)
        for first, stop in _runs((1 + states) * (is_pure & ~rests[:, 0])):
            for neighbour, end in ((first - 1, -1), (stop, 0)):
                if not (0 <= neighbour < len(nodes) and rests[neighbour].any()):
                    continue
                index = neighbour * nodes.shape[1] + np.flatnonzero(rests[neighbour])[end]
                node, beside = nodes.flat[index], view(gap)[max(index - 1, 0) : index + 2]
                cells = first + np.flatnonzero(formulas[first:stop] == formulas[neighbour])
                if len(cells) and not beside[0] * beside[-1] < 0:  # or else it is a crossing
                    run = Series(edges[cells[0] : cells[-1] + 2], series.coefficients[cells])
                    found += [t for t in _contact(run, node, noise) if _is_new(t, node, breaks)]
    return np.array(found)


def _runs(labels: Array) -> list[tuple[int, int]]:
    """The first index and the stop of each run of one label, other than 0."""
    changes = np.flatnonzero(np.diff(labels, prepend=0, append=0)).tolist()
    return [(first, stop) for first, stop in pairwise(changes) if labels[first]]


def _is_new(point: float, node: float, breaks: Array) -> bool:
    """Whether a contact that was found from this node is inside, and not just a break."""
    is_inside = breaks[0] < point < breaks[-1]
    return bool(is_inside and np.abs(breaks - point).min() > _AT_A_BREAK * abs(node - point))


def _contact(run: Series, node: float, noise: float) -> list[float]:
    """The widest cell that reaches the node finds the root, and the most accurate one places it.

    At the place ξ beyond [−1, 1], a series of degree n is off by its tail times |Tₙ₊₁(ξ)|.
    """
    sizes, radii = np.abs(run.coefficients), run.widths / 2
    degrees = (sizes > noise).cumsum(axis=1).argmax(axis=1).clip(1)
    found: list[float] = []
    for is_polishing in (False, True):
        away = np.abs(node - run.edges[:-1] - radii) / radii
        growth = np.cosh((degrees + 1) * np.arccosh(away.clip(1)))
        doubts = (sizes[:, -2:].sum(axis=1) + noise) / sizes.max(axis=1) * growth
        i = np.where(doubts < _USABLE, radii * doubts if is_polishing else -radii, np.inf).argmin()
        piece = Chebyshev(run.coefficients[i, : degrees[i] + 1], run.edges[i : i + 2])
        if not (doubts[i] < _USABLE and (root := _multiple_root(piece, node))):
            break
        found, (node,) = root, root
    return found


def _multiple_root(piece: Chebyshev, node: float) -> list[float]:
    """The root near the node, if there is one."""
    size, (left, right) = np.abs(piece.coef).max(), piece.domain
    radius = (right - left) / 2
    reach = max(radius / 2, 2 * (abs(node - left - radius) - radius))
    derivatives = [piece]
    while len(derivatives) < _HIGHEST_CONTACT:
        derivatives.append(Chebyshev(chebder(derivatives[-1].coef), piece.domain))
    for order in reversed(range(_HIGHEST_CONTACT)):
        zeros: Array = derivatives[order].trim().roots()
        zeros = zeros[(zeros.imag == 0) & (np.abs(zeros - node) < reach)].real
        for root in zeros[np.argsort(np.abs(zeros - node))][:1]:
            if all(abs(lower(root)) < _VANISHING * size for lower in derivatives[:order]):
                return [float(root)]
    return []
