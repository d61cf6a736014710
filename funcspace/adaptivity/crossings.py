"""Where x passes through the centre of a threshold under a derivative, as in sliding friction.

The threshold's force jumps there, and on a mesh it jumps at an edge. A misplaced edge thus offsets
all of x that follows, and with it every later root. Moved to their own roots, the edges would
settle one after the other. So they take a joint Newton step, in which each answers for the others.
"""

import numpy as np

from discretizations.polynomials.energy import slope
from discretizations.polynomials.roots import sign_changes
from discretizations.support.arrays import Array
from funcspace.adaptivity.solves import Solution
from funcspace.model import InclusionModel
from funcspace.model.gaps import ContactBlock, Gap
from funcspace.newton import NewtonRun
from funcspace.spaces.access import adopt, nodes_of, series_of, view
from funcspace.spaces.product import atoms


def crossings(block: ContactBlock, solution: Solution) -> Array:
    """The points at which a gap changes sign, with at most one node at rest on the way."""
    found, nodes = [np.empty(0)], nodes_of(block.space)
    for gap in (gap for gap in block.gaps if gap.contact is None):
        signs = np.sign(view(gap.size)) * ~block.rests(gap)
        before = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        resting = 1 + np.flatnonzero((signs[:-2] * signs[2:] < 0) & (signs[1:-1] == 0))
        if gap.threshold is not None and len(before) + len(resting):
            found.append(_moved_together(gap, before, resting, solution))
        elif len(before) + len(resting):
            roots = sign_changes(series_of(gap.size), block.level)
            found += [roots[np.isin(np.searchsorted(nodes, roots) - 1, before)], nodes[resting]]
    return np.concatenate(found)


def _moved_together(gap: Gap, before: Array, resting: Array, solution: Solution) -> Array:
    """The crossings just after the nodes `before`, and those at the `resting` ones.

    On the mesh, the force jumps where the weights of two nodes meet. If the gap is g there and its
    slope s, the jump belongs at a distance of −g / s. Moving it adds a point force of
    2 · threshold · g / |s|, which is a spring. One linear solve with all these springs gives the
    change of each g. At a resting node, the force says which share of its weight is on each side.
    """
    space, series = gap.size.space, series_of(gap.size)
    values, nodes, weights = view(gap.size), nodes_of(space), space.weights
    count = len(nodes) // len(series.widths)
    cells = np.arange(len(nodes)) // count
    ends = series.edges[cells] + weights.reshape(-1, count).cumsum(axis=1).ravel()
    slopes = np.diff(values)[before] / np.diff(nodes)[before]
    heights = values[before] + slopes * (ends - nodes)[before]
    # At an edge, the polynomials on the two sides are smooth, and give g and s far better.
    at_edge = (before + 1) % count == 0
    left = cells[before[at_edge]]
    for own, f in ((heights, series), (slopes, slope(series))):
        starts, stops = f.end_values()
        own[at_edge] = (stops[left] + starts[left + 1]) / 2

    stiffness, preload = np.zeros((2, len(nodes)))
    stiffness[before] = 2 * view(space(gap.threshold))[before] / np.abs(slopes) / weights[before]
    preload[before] = heights
    index = next(i for i, block in enumerate(atoms(solution.x)) if block is gap.function)
    rest = gap.function - adopt(space, preload)
    assert isinstance(solution.model, InclusionModel)  # which alone gives a threshold
    sprung = solution.model.with_springs(index, adopt(space, stiffness), rest)
    step = NewtonRun(sprung, solution.x, earlier=solution.progress).linear_step()
    if step is None:
        return np.append(ends[before], nodes[resting])
    change, force = (view(atoms(each)[index]) for each in step)
    moves = -(heights + change[before]) / slopes
    shares = (force[resting] - force[resting - 1]) / (force[resting + 1] - force[resting - 1])
    moves, crossed = np.append(moves, -shares * weights[resting]), np.append(before, resting)
    reach = series.widths[cells[crossed]]  # beyond which a move would be no linear one
    return np.asarray(ends[crossed] + moves.clip(-reach, reach))
