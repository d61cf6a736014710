"""The adaptive solve of a `Problem`: its domain, its first mesh, and its read-outs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from discretizations import Discretization, PiecewisePolynomial
from discretizations.polynomials.meshes import locate, nearest, with_points
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.subdivision import subdivide
from discretizations.support.arguments import unknown_name
from discretizations.support.arrays import NEAR_ROUNDING, QUARTER_PRECISION, Array
from funcspace.adaptivity.convergence import Round, Tolerance
from funcspace.adaptivity.kinks import Kinks
from funcspace.adaptivity.loop import Adaptation
from funcspace.adaptivity.mesh import FIRST_DEGREE, SLIVER
from funcspace.adaptivity.solves import SOLVED, Solution, solve_to
from funcspace.formulas import Problem, Unknown, UnknownNumber
from funcspace.formulas.epigraphs import Epigraph, EpigraphNumber
from funcspace.formulas.nodes import Known
from funcspace.formulas.problem import check_points, end_of, objective_of, structure_of
from funcspace.formulas.program import Program
from funcspace.formulas.structure import Structure
from funcspace.model import ProblemModel
from funcspace.model.optimality import OptimalityModel
from funcspace.model.readout import Readout, read_out
from funcspace.model.starts import Guesses
from funcspace.newton import Progress
from funcspace.spaces import Element, Function, Product
from funcspace.spaces.access import interval_of, nodes_of

_PROGRAM_CELLS = 3  # of the first mesh
_POLISHES = 3  # each of which gains several digits in the place of a point force
_GUESS_CELLS = 500  # the most that are spent on resolving a guess


def guesses_from(structure: Structure, x0: Any) -> Guesses:
    """By name, from a result, a dict, or what `result.x` would hold. Any other start is 0."""
    numbers = structure.numbers
    stated = [
        f for f in (*structure.unknowns, *numbers) if not isinstance(f, Epigraph | EpigraphNumber)
    ]
    names = [unknown.name for unknown in stated]
    if isinstance(readout := getattr(x0, "readout", None), Readout):
        return readout.guesses
    x0 = getattr(x0, "x", x0)
    if isinstance(x0, Mapping):
        given = {k.name if isinstance(k, Unknown | UnknownNumber) else k: v for k, v in x0.items()}
        for name in given.keys() - set(names):
            raise ValueError(unknown_name("unknown", name, names))
    elif isinstance(x0, tuple | list) or (
        isinstance(x0, Element) and isinstance(x0.space, Product)
    ):
        if len(parts := tuple(x0)) != len(names):
            raise ValueError(f"x0 needs one part for each of {', '.join(names)}, not {len(parts)}")
        given = dict(zip(names, parts, strict=True))
    else:
        is_left_out = x0 is None or (type(x0) is int and x0 == 0)
        given = {} if is_left_out else {f.name: x0 for f in stated if not f.is_number}
    of_numbers = {number.name for number in numbers}
    return Guesses({name: float(v) if name in of_numbers else v for name, v in given.items()})


def domain_of(problem: Problem, other: tuple[float, ...] | None, x0: object) -> tuple[float, ...]:
    """The interval of the meshes, with the breakpoints and the points of the conditions.

    `other` is the domain of the solve, if it was given one. An unknown end stands at its guess.
    """
    if (end := end_of(problem)) is not None and problem.domain:
        guess = guesses_from(structure_of(problem), x0).values.get(end.name, end.start)
        start = problem.domain[0]
        if other is not None:
            raise ValueError(f"the problem's domain ends at {end}, so the solve can take no other")
        return start, start + 1.0 if guess is None else guess
    own = problem.domain or other or (0.0, 1.0)
    if other is not None and (other[0], other[-1]) != (own[0], own[-1]):
        raise ValueError(
            f"the problem's domain is ({own[0]:g}, {own[-1]:g}), but the solve or its mesh has "
            f"({other[0]:g}, {other[-1]:g})"
        )
    check_points(problem, own)
    points: list[Any] = [f.value for f in structure_of(problem).points if isinstance(f, Known)]
    return tuple(with_points(np.array(own), [*points, *(other or ())]).tolist())


def adaptation_of(
    model: ProblemModel, x0: object, domain: tuple[float, ...], tolerance: Tolerance, limit: int
) -> Adaptation:
    """Its first mesh is that of an earlier result, or else one that holds the guesses."""
    guesses = guesses_from(model.structure, x0)
    adaptation = Adaptation(model, model.layout.space, domain, guesses, tolerance, limit)
    if isinstance(earlier := getattr(x0, "readout", None), Readout) and earlier.degree:
        adaptation.cuts, adaptation.degree = earlier.cuts, earlier.degree
        adaptation.kinks = np.unique(np.concatenate([[], *earlier.switches.values()]))
        return adaptation
    if model.seeks_minimum:  # one cell often leaves constraints no room
        adaptation.cuts = np.linspace(domain[0], domain[-1], _PROGRAM_CELLS + 1)
    for unknown in model.structure.unknowns:
        guess = guesses.values.get(unknown.name, unknown.start)
        if not (guess is None or isinstance(guess, Real)):
            adaptation.cuts = np.append(adaptation.cuts, _resolving(Function(guess), domain))
    return adaptation


def model_on(
    problem: Problem, mesh: Discretization | tuple[float, ...], *, relative: bool
) -> ProblemModel:
    """The model for a fixed mesh, or for those that the library picks on a domain."""
    mesh = PiecewisePolynomial(1, FIRST_DEGREE, mesh) if isinstance(mesh, tuple) else mesh
    if (objective := objective_of(problem)) is None:
        return ProblemModel(structure_of(problem), mesh, relative=relative)
    program = Program(problem.subject_to, objective, end_of(problem), mesh.domain)
    sign = 1 if problem.maximize is None else -1
    return OptimalityModel(program, problem.subject_to, sign, mesh, relative=relative)


def _resolving(guess: Function, domain: tuple[float, ...]) -> Array:
    rule, edges = gauss(FIRST_DEGREE + 1), np.array(domain)
    return subdivide(
        guess, edges, rule, tol=QUARTER_PRECISION, squared=False, budget=_GUESS_CELLS
    ).left


def readout_of(model: ProblemModel, done: Round, breaks: Array) -> Readout:
    """Those of the better solution, if there is one: its values at points are far more accurate.

    `breaks` are the ends of the domain and the breakpoints of the data.
    """
    if not math.isfinite(done.estimate):
        return read_out(model, done.x, {}, done.estimate)
    x, error = done.better, done.better_error
    kinks = _kinks_by_term(model, x, error, breaks)
    readout = read_out(model, x, kinks, done.estimate)
    has_masses = any(masses.size for masses in readout.masses.values())
    if has_masses and done.mesh is not None and not model.has_jumps:
        for _ in range(_POLISHES):
            if (moved := _with_edges_at(kinks, model, x, done.estimate)) is x:
                break
            x, kinks = moved, _kinks_by_term(model, moved, 0.0, breaks)
        readout = read_out(model, x, kinks, done.estimate)
    edges = readout.functions[readout.unknowns[0]].breakpoints
    switches = {
        name: _with_touches(points, readout.masses[name][0], edges)
        for name, points in readout.switches.items()
    }
    if done.mesh is None:
        return replace(readout, switches=switches)
    cuts = done.mesh.cuts
    cuts = cuts if model.layout.end is None else np.interp(cuts, breaks[[0, -1]], edges[[0, -1]])
    return replace(readout, switches=switches, cuts=cuts, degree=done.mesh.degree)


def _kinks_by_term(
    model: ProblemModel, x: Element, error: float, breaks: Array
) -> dict[int, Array]:
    models = {id(f): model.with_only(f) for f in model.structure.selections if not f.is_number}
    if isinstance(model, OptimalityModel):
        inequalities = (
            i
            for i, f in enumerate(model.conditions)
            if getattr(f, "function", None) is not np.equal
        )
        models = {id(model.conditions[i]): model.with_only_source(i) for i in inequalities}
    return {
        key: _switching_points(
            Kinks(own, Solution(own, Progress(x), error, 0, None), breaks), x[0], breaks
        )
        for key, own in models.items()
    }


def _with_edges_at(
    kinks: dict[int, Array], model: ProblemModel, x: Element, error: float
) -> Element:
    """x, solved once more. A point force that is misplaced by δ leaves a couple to the next node,
    which changes its mass by δ over their distance."""
    mesh: Any = interval_of(x[0].space)
    edges, points = mesh.panel_edges().copy(), np.concatenate([[], *kinks.values()])
    cells, closest = locate(edges, points), nearest(edges, points)
    is_near = np.abs(edges[closest] - points) < SLIVER * np.diff(edges)[cells]
    is_near &= (closest > 0) & (closest < len(edges) - 1)
    if np.abs(edges[closest] - points)[is_near].max(initial=0) < NEAR_ROUNDING * np.ptp(edges):
        return x
    edges[closest[is_near]] = points[is_near]
    start = model.carried(x, model.layout.space(PiecewisePolynomial(1, mesh.degree, edges)))
    near = Solution(model, Progress(x), 0.0, 0, None)
    solved = solve_to(lambda y: SOLVED * model.judged(y).norm(), model, start, earlier=near)
    return solved.x if model.judged(solved.x - start).norm() + solved.error <= error else x


def _with_touches(switches: Array, supports: Array, edges: Array) -> Array:
    """An inner point with a mass is a switch too, unless one is in a cell beside it already."""
    places = np.searchsorted(edges, supports[(edges[0] < supports) & (supports < edges[-1])])
    beside = np.searchsorted(switches, edges[[places - 1, np.minimum(places + 1, len(edges) - 1)]])
    return np.union1d(switches, edges[places[beside[0] == beside[1]]])


def _switching_points(kinks: Kinks, u: Element, breaks: Array) -> Array:
    """The kinks, and one for each further change between two nodes: a breakpoint, or their mean."""
    has_cells = isinstance(interval_of(u.space), PiecewisePolynomial)
    found = kinks.points() if has_cells or not kinks.contact_blocks else np.empty(0)
    nodes = nodes_of(u.space)
    for block in kinks.contact_blocks:
        for gap in block.gaps:
            states = np.where(block.rests(gap), 0, np.sign(gap.size.values))
            for i in np.flatnonzero(np.diff(states)).tolist():
                near = nodes[max(i - 1, 0)], nodes[min(i + 2, len(nodes) - 1)]
                if not ((near[0] <= found) & (found <= near[1])).any():
                    between = breaks[(nodes[i] <= breaks) & (breaks <= nodes[i + 1])]
                    found = np.append(
                        found, between[0] if len(between) else nodes[i : i + 2].mean()
                    )
    return np.sort(found)
