"""The adaptive solve of a `Problem`: its domain, its first mesh, and its read-outs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import with_points
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.subdivision import subdivide
from discretizations.support.arguments import unknown_name
from discretizations.support.arrays import QUARTER_PRECISION, Array
from funcspace.adaptivity.convergence import Round, Tolerance
from funcspace.adaptivity.kinks import Kinks
from funcspace.adaptivity.loop import Adaptation
from funcspace.adaptivity.mesh import FIRST_DEGREE
from funcspace.adaptivity.solves import Solution
from funcspace.formulas import Problem, Unknown, UnknownNumber
from funcspace.formulas.nodes import Known
from funcspace.formulas.problem import check_points, end_of, structure_of
from funcspace.model import ProblemModel
from funcspace.model.readout import Readout, read_out
from funcspace.newton import Progress
from funcspace.spaces import Element, Function, Product
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import interval_of, nodes_of

_GUESS_CELLS = 500  # the most that are spent on resolving a guess


def guesses_from(problem: Problem, x0: Any) -> dict[str, Any]:
    """By name, from a result, a dict, or what `result.x` would hold. Any other start is 0."""
    structure = structure_of(problem)
    numbers = structure.numbers
    names = [unknown.name for unknown in (*structure.unknowns, *numbers)]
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
        is_left_out = type(x0) is int and x0 == 0
        given = {} if is_left_out else dict.fromkeys(names[: len(structure.unknowns)], x0)
    of_numbers = {number.name for number in numbers}
    return {name: float(v) if name in of_numbers else v for name, v in given.items()}


def domain_of(
    problem: Problem, other: tuple[float, ...] | None, guesses: Mapping[str, Any]
) -> tuple[float, ...]:
    """The interval of the meshes, with the breakpoints and the points of the conditions.

    `other` is the domain of the solve, if it was given one. An unknown end stands at its guess.
    """
    if (end := end_of(problem)) is not None and problem.domain:
        start, guess = problem.domain[0], guesses.get(end.name, end.start)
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
    problem: Problem,
    guesses: Mapping[str, Any],
    domain: tuple[float, ...],
    allowed: Callable[[ProblemModel, Round], float],
    max_unknowns: int,
    *,
    relative: bool,
) -> Adaptation:
    """Its first mesh holds the guesses."""
    model = ProblemModel(
        structure_of(problem), PiecewisePolynomial(1, FIRST_DEGREE, domain), relative=relative
    )
    tolerance = Tolerance(lambda done: allowed(model, done))
    adaptation = Adaptation(model, model.layout.space, domain, guesses, tolerance, max_unknowns)
    for unknown in model.structure.unknowns:
        guess = guesses.get(unknown.name, unknown.start)
        is_on_a_mesh = isinstance(guess, Element) and bool(has_series(guess.space))
        mesh = interval_of(guess.space) if is_on_a_mesh else None
        if isinstance(mesh, PiecewisePolynomial) and mesh.cells == 1:
            adaptation.cuts, adaptation.degree = np.array(mesh.domain), max(mesh.degree, 3)
        elif not (guess is None or isinstance(guess, Real)):
            adaptation.cuts = np.append(adaptation.cuts, _resolving(Function(guess), domain))
    return adaptation


def _resolving(guess: Function, domain: tuple[float, ...]) -> Array:
    rule, edges = gauss(FIRST_DEGREE + 1), np.array(domain)
    return subdivide(
        guess, edges, rule, tol=QUARTER_PRECISION, squared=False, budget=_GUESS_CELLS
    ).left


def readout_of(model: ProblemModel, done: Round, breaks: Array) -> Readout:
    """`breaks` are the ends of the domain and the breakpoints of the data."""
    kinks = {}
    for selection in model.structure.selections if math.isfinite(done.better_error) else ():
        if not selection.is_number:
            own = model.with_only(selection)
            solution = Solution(own, Progress(done.better), done.better_error, 0, None)
            kinks[id(selection)] = _switching_points(
                Kinks(own, solution, breaks), done.better[0], breaks
            )
    return read_out(model, done.x, done.better, kinks, done.estimate)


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
