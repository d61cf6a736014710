"""Where x passes through the centre of a threshold under a derivative, as in sliding friction.

The threshold's force jumps there, and on a mesh it jumps at an edge. A misplaced edge thus offsets
all of x that follows, and with it every later root. Moved to their own roots, the edges would
settle one after the other. So they take a joint Newton step, in which each answers for the others.
"""

import numpy as np

from discretizations.polynomials.energy import slope
from discretizations.polynomials.roots import sign_changes
from discretizations.support.arrays import Array
from funcspace.adaptivity.solves import Solution, solve_to
from funcspace.model.gaps import ContactBlock, Gap
from funcspace.spaces.access import adopt, nodes_of, series_of, view
from funcspace.spaces.product import atoms


def crossings(block: ContactBlock, solution: Solution) -> Array:
    """The points at which a gap changes sign between two nodes, without coming to rest."""
    found = [np.empty(0)]
    for gap in block.gaps:
        values, nodes = view(gap.size), nodes_of(block.space)
        signs = np.sign(values) * (np.abs(values) > block.level)
        if len(before := np.flatnonzero(signs[:-1] * signs[1:] < 0)):
            series = series_of(gap.size)
            is_at_edge = (before + 1) % (len(nodes) // len(series.widths)) == 0
            if gap.threshold is not None and is_at_edge.any():
                found.append(_moved_together(gap, before[is_at_edge], solution))
                before = before[~is_at_edge]
            roots = sign_changes(series, block.level)
            found.append(roots[np.isin(np.searchsorted(nodes, roots) - 1, before)])
    return np.concatenate(found)


def _moved_together(gap: Gap, nodes: Array, solution: Solution) -> Array:
    """The new places of the edges that follow these nodes.

    An edge where the gap is g and its slope s belongs at a distance of −g / s. Moving it adds a
    point force of 2 · threshold · g / |s|, which is a spring. The problem is solved again with that
    spring on the node beside each edge, and the change of the gap there corrects g.
    """
    series, space = series_of(gap.size), gap.size.space
    cells = nodes // (len(space.weights) // len(series.widths))
    heights, slopes = (
        (ends[cells] + starts[cells + 1]) / 2
        for starts, ends in (series.end_values(), slope(series).end_values())
    )
    stiffness, preload = np.zeros((2, len(space.weights)))
    thresholds = view(space(gap.threshold))[nodes]
    stiffness[nodes] = 2 * thresholds / np.abs(slopes) / space.weights[nodes]
    preload[nodes] = heights
    index = next(i for i, block in enumerate(atoms(solution.x)) if block is gap.function)
    rest = gap.function - adopt(space, preload)
    sprung = solution.model.with_springs(index, adopt(space, stiffness), rest)
    again = solve_to(lambda _: 0.0, sprung, solution.x, earlier=solution)
    if not again.has_failed:
        heights = heights + view(atoms(again.x)[index] - gap.function)[nodes]
    # A move beyond the two cells would be no linear one.
    before, edges, after = series.edges[[cells, cells + 1, cells + 2]]
    return np.asarray(np.clip(edges - heights / slopes, before, after))
