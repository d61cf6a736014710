"""Where a control that enters linearly jumps: from bound to bound, or onto a singular arc.

On a fixed mesh such a jump is smeared over a node or a cell, and the costates may not be unique. So
each jump gets an edge, and the places of these edges become unknowns of the program. That is a
smooth problem, on which Newton's method finds them to rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import locate, nearest
from discretizations.support.arrays import NEAR_ROUNDING, Array
from funcspace.adaptivity.solves import Solution, solve_to
from funcspace.model import Model
from funcspace.model.optimality import Arcs, OptimalityModel
from funcspace.model.transcription import Moves
from funcspace.newton import Progress
from funcspace.spaces import L2, Element
from funcspace.spaces.access import adopt, interval_of, nodes_of, view

_SMEARED = 2  # nodes, over which a jump from bound to bound may be spread
_NEAR = 0.3  # of a cell, within which an edge is moved to a jump, and none is added
_AT_REST = 1e-5  # of a cell: a move whose cube, the error of the data's Taylor formula, is rounding
_REPEATS = 6


class Junction(NamedTuple):
    point: float
    is_watched: bool


def junctions(model: OptimalityModel, x: Element) -> list[Junction]:
    """Those of all controls, in order. One that lies at an edge is exactly that."""
    return sorted(junction for arcs in model.arcs(x) for junction in _junctions(arcs))


def _junctions(arcs: Arcs) -> list[Junction]:
    """The control's integral over the smeared nodes says where between them it jumps."""
    space, values = arcs.control.space, view(arcs.control)
    edges, weights = arcs.control.breakpoints, space.weights
    count = len(values) // (len(edges) - 1)
    starts = (
        edges[:-1, None] + weights.reshape(-1, count).cumsum(axis=1) - weights.reshape(-1, count)
    )
    starts[:, 0] = edges[:-1]
    active, found = _without_chatter(arcs.active, count), []
    firsts = np.append(0, 1 + np.flatnonzero(np.diff(active).any(axis=0)))
    runs = list(zip(firsts, [*firsts[1:], len(values)], strict=True))
    held = active[:, firsts].sum(axis=0)
    is_inner_low = np.r_[False, (held[1:-1] < held[:-2]) & (held[1:-1] < held[2:]), False][
        : len(runs)
    ]
    kept = [
        (a, b)
        for (a, b), is_low in zip(runs, is_inner_low, strict=True)
        if b - a > _SMEARED or not is_low
    ]
    for (_, stop), (first, _) in pairwise(kept):
        changes, jump = active[:, stop - 1] != active[:, first], values[stop - 1] - values[first]
        if changes.any():
            excess = weights[stop:first] @ (values[stop:first] - values[first])
            point = starts.flat[stop] + np.clip(
                excess / (jump or 1.0), 0, weights[stop:first].sum()
            )
            found.append(Junction(float(point), bool(changes @ arcs.is_watched)))
    return found


def _without_chatter(active: Array, count: int) -> Array:
    """In a cell that is largely singular, a short run on a bound is only the trace of a misplaced
    jump."""
    held, active = active.sum(axis=0), active.copy()
    firsts = np.append(0, 1 + np.flatnonzero(np.diff(active).any(axis=0)))
    by_cell = held.reshape(-1, count)
    is_singular = (by_cell < by_cell.max(axis=1, keepdims=True)).sum(axis=1) > _SMEARED
    for first, stop in pairwise(firsts[1:]):
        cell = first // count
        if stop - first <= _SMEARED and is_singular[cell]:
            active[:, first:stop] = active[:, [cell * count + by_cell[cell].argmin()]]
    return active


def solve_with_jumps(
    accuracy: Callable[[Element], float],
    model: Model,
    x: Element,
    max_iter: int,
    earlier: Solution | None,
    given: Array,
) -> Solution:
    """As `solve_to`, but the solution's mesh has an edge at each jump. The `given` edges stay."""
    if not (isinstance(model, OptimalityModel) and model.jumping):
        return solve_to(accuracy, model, x, max_iter, earlier)
    if earlier is not None and (moved := _with_moving_edges(accuracy, model, x, max_iter, given)):
        return moved
    fixed = solve_to(accuracy, model, x, max_iter, earlier)
    moved = (
        None if fixed.has_failed else _with_moving_edges(accuracy, model, fixed.x, max_iter, given)
    )
    return moved._replace(iterations=fixed.iterations + moved.iterations) if moved else fixed


def _with_moving_edges(
    accuracy: Callable[[Element], float],
    model: OptimalityModel,
    x: Element,
    max_iter: int,
    given: Array,
) -> Solution | None:
    """The solution, if all its jumps have come to rest at edges."""
    iterations, layout = 0, model.layout
    for _ in range(_REPEATS):
        points = np.unique([junction.point for junction in junctions(model, x)])
        moves = _edges_at(points, x[0].breakpoints, given)
        if not len(moves.indices):
            return None
        blocks, moving = list(_carried(model, x, moves.edges)), model.with_moves(moves)
        blocks[layout.stated : layout.stated] = [0] * len(moves.indices)
        start = moving.layout.space(interval_of(blocks[0].space))(blocks)
        solved = solve_to(
            accuracy, moving, start, max_iter, Solution(moving, Progress(start), 0, 0, None)
        )
        if solved.has_failed or solved.error == np.inf:
            return None
        blocks, edges, iterations = (
            list(solved.x),
            moves.edges.copy(),
            iterations + solved.iterations,
        )
        shifts = np.array(list(map(float, blocks[layout.stated : moving.layout.primal])))
        del blocks[layout.stated : moving.layout.primal]
        edges[moves.indices] += shifts
        x = _on_edges(model, blocks, edges)
        is_at_rest = (np.abs(shifts) <= _AT_REST * np.abs(moves.limits).min(axis=1)).all()
        found = [junction.point for junction in junctions(model, x)]
        if is_at_rest and np.isin(found, edges).all():
            progress = solved.progress._replace(x=x)
            return Solution(model, progress, solved.error, iterations, solved.ending)
    return None


def _edges_at(points: Array, edges: Array, given: Array) -> Moves:
    """The mesh with an edge at each point, which may move unless it is given."""
    points = points[np.abs(given[nearest(given, points)] - points) > NEAR_ROUNDING * np.ptp(edges)]
    closest = nearest(edges, points)
    is_near = np.abs(edges[closest] - points) < _NEAR * np.diff(edges)[locate(edges, points)]
    edges = np.union1d(np.setdiff1d(edges, np.setdiff1d(edges[closest[is_near]], given)), points)
    return Moves(edges, np.searchsorted(edges, points))


def _carried(model: OptimalityModel, x: Element, edges: Array) -> Element:
    """x on these edges. In a cell that is new, no polynomial may reach across a jump."""
    old: Any = interval_of(x[0].space)
    mesh, before = PiecewisePolynomial(1, old.degree, edges), x[0].breakpoints
    blocks = list(model.carried(x, model.layout.space(mesh)))
    is_kept = np.isin(edges[:-1], before) & np.isin(edges[1:], before)
    is_kept &= np.diff(np.searchsorted(before, edges)) == 1
    nodes, new = nodes_of(x[0].space), nodes_of(L2(mesh)).reshape(len(is_kept), -1)
    for index, block in enumerate(blocks):
        if type(block.space) is L2:
            values, own = view(block).reshape(new.shape).copy(), view(x[index])
            for cell in np.flatnonzero(~is_kept):
                inside = np.flatnonzero((edges[cell] < nodes) & (nodes < edges[cell + 1]))
                if len(inside):
                    values[cell] = np.interp(new[cell], nodes[inside], own[inside])
            blocks[index] = adopt(block.space, values.ravel())
    return model.layout.space(mesh)(blocks)


def _on_edges(model: OptimalityModel, blocks: list[Element], edges: Array) -> Element:
    """The same nodal values, on the mesh to which the edges have moved."""
    old: Any = interval_of(blocks[0].space)
    space = model.layout.space(PiecewisePolynomial(1, old.degree, edges))
    values = np.concatenate(list(map(view, blocks)))
    # A multiplier that is not weighted by its row must keep its masses.
    weights = np.concatenate([block.space.weights for block in blocks])
    integrations = range(model.layout.stated, model.layout.stated + len(model.layout.constants))
    has_masses = [i in integrations or type(b.space) is not L2 for i, b in enumerate(blocks)]
    is_mass = np.repeat(has_masses, [len(block.space.weights) for block in blocks])
    return adopt(space, values * np.where(is_mass, weights / space.weights, 1.0))
