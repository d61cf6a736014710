"""Where a control that enters linearly jumps: from bound to bound, or onto a singular arc.

On a fixed mesh such a jump is smeared over a node or a cell, and the costates may not be unique. So
each jump gets an edge. Between two bounds, that edge's place becomes an unknown of the program, and
Newton's method finds it to rounding. At a singular arc the objective hardly depends on the place,
so the edge is moved by secant steps until the control beside it is smooth.
"""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Legendre

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import locate, nearest
from discretizations.polynomials.rules import gauss
from discretizations.support.arrays import HALF_PRECISION, NEAR_ROUNDING, Array
from funcspace.adaptivity.solves import Solution, solve_to
from funcspace.formulas.program import Constraint
from funcspace.model import Model
from funcspace.model.optimality import Arcs, OptimalityModel
from funcspace.model.transcription import Moves
from funcspace.newton import Progress
from funcspace.spaces import L2, Element
from funcspace.spaces.access import adopt, interval_of, nodes_of, series_of, view

_logger = logging.getLogger(__name__)

_SMEARED = 2  # nodes, over which a jump from bound to bound may be spread
_NEAR = 0.3  # of a cell, within which an edge is moved to a jump, and none is added
_AT_REST = 1e-5  # of a cell: a move whose cube, the error of the data's Taylor formula, is rounding
_REPEATS, _MOST_STEPS = 8, 50  # of solves for the places of the edges, and of the steps in each


class Junction(NamedTuple):
    """The constraints that are active `before` and `after` the point, of those on one control.

    `miss` is how far a junction with a free arc should move, if it lies at an edge.
    """

    point: float
    before: frozenset[Constraint]
    after: frozenset[Constraint]
    miss: float = 0.0
    meets_state: bool = False  # whether a state constraint holds the control on the free side

    @property
    def is_bang_bang(self) -> bool:
        return not (self.before < self.after or self.after < self.before)


def junctions(every: list[Arcs]) -> list[Junction]:
    """Those of all controls, in order. One that lies at an edge is exactly that."""
    return sorted((own for arcs in every for own in _junctions(arcs)), key=lambda own: own.point)


def _junctions(arcs: Arcs) -> Iterator[Junction]:
    """The control's integral over the smeared nodes says where between them it jumps."""
    values, edges, weights = (
        view(arcs.control),
        arcs.control.breakpoints,
        arcs.control.space.weights,
    )
    count = len(values) // (len(edges) - 1)
    starts = (edges[:-1, None] + weights.reshape(-1, count).cumsum(axis=1)).ravel() - weights
    starts[::count] = edges[:-1]
    active = _without_chatter(arcs.active, count)
    for (_, stop), (first, _) in pairwise(_arcs(active)):
        before, after = (
            frozenset(compress(arcs.constraints, active[:, i])) for i in (stop - 1, first)
        )
        smeared, jump = slice(stop, first), values[stop - 1] - values[first]
        share = weights[smeared] @ (values[smeared] - values[first]) / (jump or 1.0)
        junction = Junction(starts[stop] + np.clip(share, 0, weights[smeared].sum()), before, after)
        edge = round(first / count)
        is_at_an_edge = abs(first - edge * count) <= _SMEARED and 0 < edge < len(edges) - 1
        if before != after:
            yield (
                _at_edge(junction, arcs, edge)
                if is_at_an_edge and not junction.is_bang_bang
                else junction
            )


def _runs(active: Array) -> list[tuple[int, int]]:
    """The first node and the stop of each run of one active set."""
    firsts = 1 + np.flatnonzero(np.diff(active).any(axis=0))
    return list(pairwise([0, *firsts.tolist(), active.shape[1]]))


def _arcs(active: Array) -> list[tuple[int, int]]:
    """The runs, but for the few freer nodes over which a jump is smeared."""
    held = np.pad(active.sum(axis=0), 1, constant_values=-1)
    return [
        (a, b)
        for a, b in _runs(active)
        if b - a > _SMEARED or held[a + 1] >= min(held[a], held[b + 1])
    ]


def _without_chatter(active: Array, count: int) -> Array:
    """In a cell that is largely free, a short run on a bound is the trace of a misplaced jump."""
    held, cleaned = active.sum(axis=0).reshape(-1, count), active.copy()
    is_free = (held < held.max(axis=1, keepdims=True)).sum(axis=1) > _SMEARED
    for first, stop in _runs(active)[1:-1]:
        if stop - first <= _SMEARED and is_free[cell := first // count]:
            cleaned[:, first:stop] = active[:, [cell * count + held[cell].argmin()]]
    return cleaned


def _at_edge(junction: Junction, arcs: Arcs, edge: int) -> Junction:
    """The junction of a bound and a free arc, at this edge and with its miss.

    At a singular arc, the bound's multiplier has a double root. But if a state constraint holds the
    control, an edge that is off by δ leaves it an impulse of δ times the jump to make up.
    """
    edges = arcs.control.breakpoints
    widths, side = np.diff(edges), 1 if junction.after < junction.before else -1
    bang, free = (edge - 1, edge)[::side]
    if meets_state := bool(arcs.is_on_a_boundary[free]):
        values = view(arcs.control).reshape(len(widths), -1)
        bound, (impulse, limit) = values[bang, -(side < 0)], _impulse(values[free][::side])
        leak = gauss(values.shape[1]).weights @ (values[bang] - bound)
        miss = side * (widths[free] * impulse + widths[bang] * leak) / (bound - limit)
    else:
        constraint = next(iter(junction.before ^ junction.after))
        series = series_of(arcs.multipliers()[arcs.constraints.index(constraint)])
        slope = Chebyshev(series.coefficients[bang], edges[bang : bang + 2]).deriv()
        miss = -slope(edges[edge]) / slope.deriv()(edges[edge])
    miss = float(np.clip(np.nan_to_num(miss), -_NEAR * widths[edge - 1], _NEAR * widths[edge]))
    return junction._replace(point=edges[edge], miss=miss, meets_state=meets_state)


def _impulse(values: Array) -> tuple[float, float]:
    """The impulse at the left end of a cell of width 1, and the control's limit there without it.

    A unit impulse moves the state by 1 at all supports but the first, so it is −ℓ′ for Lagrange's
    polynomial ℓ of the first. The last Legendre coefficient tells how much of it the control holds.
    """
    points = 2 * gauss(len(values)).points - 1
    lagrange = Legendre.basis(len(values)).deriv() * Legendre([1, -1])
    unit, control = (
        -2 * lagrange.deriv() / lagrange(-1),
        Legendre.fit(points, values, len(values) - 1, [-1, 1]),
    )
    impulse = control.coef[-1] / unit.coef[-1]
    return impulse, (control - impulse * unit)(-1)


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
    solved = None if earlier is None else _with_moving_edges(accuracy, model, x, given)
    if solved is not None:
        return solved
    fixed = solve_to(accuracy, model, x, max_iter, earlier)
    solved = None if fixed.has_failed else _with_moving_edges(accuracy, model, fixed.x, given)
    return solved._replace(iterations=fixed.iterations + solved.iterations) if solved else fixed


def _with_moving_edges(
    accuracy: Callable[[Element], float], model: OptimalityModel, x: Element, given: Array
) -> Solution | None:
    """The solution, if all its jumps have come to rest at edges."""
    found, iterations, before = junctions(model.arcs(x)), 0, (np.empty(0), np.empty(0))
    for _ in range(_REPEATS):
        if not (found := [own for own in found if not _is_given(own.point, given)]):
            return None
        points, misses = np.array([(own.point, own.miss) for own in found]).T
        places, before = points + _by_secants(points, misses, *before), (points, misses)
        if (np.diff(places) < 0).any():  # an arc has vanished
            return None
        edges = _edges_at(places, x[0].breakpoints, given)
        x = _carried(model, x, edges)
        moves = _moves(found, np.searchsorted(edges, places), x[0])
        solved, is_at_rest = _solved(accuracy, model, x, moves)
        if solved.has_failed or solved.error == np.inf:
            return None
        x, iterations = solved.x, iterations + solved.iterations
        edges, found = x[0].breakpoints, junctions(arcs := model.arcs(x))
        _logger.debug("junctions and their misses: %s", [(own.point, own.miss) for own in found])
        # A jump that is off by δ leaves an error of √δ.
        allowed = max((accuracy(x) / model.size(x)) ** 2, NEAR_ROUNDING) * np.ptp(edges)
        has_settled = np.abs([own.miss for own in found]).max(initial=0) <= allowed
        if is_at_rest and has_settled and all(own.point in edges for own in found):
            break
    is_optimal = (
        is_at_rest and all(map(_is_pressed, arcs)) and all(own.point in edges for own in found)
    )
    return solved._replace(iterations=iterations) if is_optimal else None


def _moves(found: list[Junction], indices: Array, u: Element) -> Moves:
    """The bounds are equations in the cells beside a junction, or its edge could settle
    anywhere."""
    edges = u.breakpoints
    pinned: dict[Constraint, Array] = defaultdict(lambda: np.zeros(len(edges) - 1, bool))
    for junction, index in zip(found, indices, strict=True):
        for cell, active in ((index - 1, junction.before), (index, junction.after)):
            for constraint in junction.before | junction.after:
                pinned[constraint][cell] = constraint in active and not junction.meets_state
    count = len(view(u)) // (len(edges) - 1)
    moving = np.unique(indices[[junction.is_bang_bang for junction in found]])
    return Moves(edges, moving, {c: cells.repeat(count) for c, cells in pinned.items()})


def _is_pressed(arcs: Arcs) -> bool:
    """Whether the constraints that were held as equations have multipliers of the right sign."""
    multipliers = np.array(list(map(view, arcs.multipliers())))
    return bool((multipliers[arcs.active] >= -HALF_PRECISION * np.abs(multipliers).max()).all())


def _is_given(point: float, given: Array) -> bool:
    return bool(np.abs(given - point).min() <= NEAR_ROUNDING * np.ptp(given))


def _by_secants(points: Array, misses: Array, earlier: Array, earlier_misses: Array) -> Array:
    """The moves that make the misses vanish. A miss falls by about as much as its point moves."""
    if len(earlier) != len(points):
        return misses
    slopes = (earlier_misses - misses) / (points - earlier)
    is_fit = (earlier_misses != 0) & (slopes > _NEAR**4) & (slopes < _NEAR**-4)
    return np.asarray(misses / np.where(is_fit, slopes, 1))


def _solved(
    accuracy: Callable[[Element], float],
    model: OptimalityModel,
    x: Element,
    moves: Moves,
) -> tuple[Solution, bool]:
    """The solution on the mesh to which these edges move, and whether they have hardly moved."""
    moving, blocks = model.with_moves(moves), list[Any](x)
    own = slice(model.layout.stated, moving.layout.primal)
    blocks[own.start : own.start] = [0] * len(moves.indices)
    start = moving.layout.space(interval_of(x[0].space))(blocks)
    near = Solution(moving, Progress(start), 0.0, 0, None)
    solved = solve_to(accuracy, moving, start, _MOST_STEPS, near)
    blocks, edges = list(solved.x), moves.edges.copy()
    shifts = list(map(float, blocks[own]))
    del blocks[own]
    edges[moves.indices] += shifts
    if solved.has_failed:
        return solved, False
    pairs = zip(shifts, moves.limits, strict=True)
    is_at_rest = all(abs(shift) <= _AT_REST * min(-lower, upper) for shift, (lower, upper) in pairs)
    progress = solved.progress._replace(x=_on_edges(model, blocks, edges))
    return solved._replace(model=model, progress=progress), is_at_rest


def _edges_at(points: Array, edges: Array, given: Array) -> Array:
    """The mesh with an edge at each point, in place of one that is near and not given."""
    closest = nearest(edges, points)
    is_near = np.abs(edges[closest] - points) < _NEAR * np.diff(edges)[locate(edges, points)]
    return np.union1d(np.setdiff1d(edges, np.setdiff1d(edges[closest[is_near]], given)), points)


def _carried(model: OptimalityModel, x: Element, edges: Array) -> Element:
    """x on these edges. In a cell that is new, no polynomial may reach across a jump."""
    old: Any = interval_of(x[0].space)
    mesh, before = PiecewisePolynomial(1, old.degree, edges), x[0].breakpoints
    blocks = list(model.carried(x, model.layout.space(mesh)))
    is_kept = np.isin(edges[:-1], before) & np.isin(edges[1:], before)
    is_kept &= np.diff(np.searchsorted(before, edges)) == 1
    if (
        len(edges) == len(before)
        and (np.abs(np.diff(edges) / np.diff(before) - 1) < _NEAR**3).all()
    ):
        return _on_edges(model, list(x), edges)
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
