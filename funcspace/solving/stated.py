"""The two drivers, for a `Problem`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from discretizations import Discretization
from discretizations.protocol.interval import on_interval
from discretizations.support.arrays import Array
from funcspace.adaptivity import Round, Tolerance
from funcspace.adaptivity.homotopy import from_an_easier_problem
from funcspace.adaptivity.loop import STAGE_STEPS
from funcspace.adaptivity.stated import adaptation_of, domain_of, guesses_from, model_on, readout_of
from funcspace.formulas import Problem
from funcspace.formulas.problem import end_of, structure_of
from funcspace.methods import Automatic, Newton
from funcspace.model import Model
from funcspace.model.readout import read_out
from funcspace.newton import NewtonRun, Progress
from funcspace.outcomes import Ending, Outcome
from funcspace.solving.accuracy import is_left_out, with_warning
from funcspace.solving.loop import State
from funcspace.solving.recorder import Recorder
from funcspace.solving.result import Result
from funcspace.spaces import L2, Element, SpaceLike, as_space
from funcspace.spaces.access import interval_of

_DEFAULT_SHARE = 1e-6  # of each unknown's size: the error that is sought if no tolerance is given
_CONTACT_SHARE = (
    1e-7  # the same, at most, if there may be point forces: they need three derivatives
)
_JUMP_SHARE = 1e-4  # the same, up to which rounding in the place of a jump is no failure


def checked_method(method: object) -> Newton | Automatic:
    if not (method is None or isinstance(method, Automatic | Newton)):
        raise TypeError(
            f"a Problem is solved by the default method or Newton, not by {method!r:.60}, which "
            "needs the A and B of an fs.Inclusion"
        )
    return Automatic() if method is None else method


def solve_adaptively(
    problem: Problem,
    x0: object,
    domain: tuple[float, ...] | None,
    tol: float,
    rtol: float,
    *,
    max_iter: int,
    max_rounds: int,
    max_unknowns: int,
    method: str,
) -> Result:
    """`domain` is None unless the solve was given one."""
    began, is_default = time.perf_counter(), is_left_out(tol) and not rtol
    tol, rtol = 0.0 if is_left_out(tol) else tol, _DEFAULT_SHARE if is_default else rtol

    def allowed(done: Round) -> float:
        return max(tol, rtol * model.size(done.x))

    def sought(done: Round) -> float:
        is_stricter = model.has_measures and not model.has_jumps
        most = _CONTACT_SHARE * model.size(done.x) if is_stricter else math.inf
        return min(allowed(done), most)

    domain = domain_of(problem, domain, x0)
    model = model_on(problem, domain, relative=is_default)
    adaptation = adaptation_of(model, x0, domain, Tolerance(sought), max_unknowns)
    adaptation.max_iter = max_iter
    with np.errstate(all="ignore"):
        rounds, best, ending = adaptation.run(max_rounds)
        breaks = np.array(domain) if best.estimate == math.inf else adaptation.estimator.given
        readout = readout_of(model, best, breaks)
    if best.estimate <= allowed(best):
        ending = Ending(Outcome.CONVERGED)
    elif ending.outcome is Outcome.ROUNDING and best.estimate <= _JUMP_SHARE * model.size(best.x):
        is_expected = is_default and any(not chain.order for chain in model.structure.chains)
        ending = Ending(Outcome.CONVERGED) if is_expected else with_warning(ending, best.estimate)
    if clash := model.contradiction(best.better, best.estimate):
        ending, best = clash, replace(best, estimate=math.inf)
    tolerance = allowed(best)
    return Result(
        x=readout.x,
        status=ending.status,
        message=ending.message,
        converged=ending.status == "converged",
        residual=best.estimate,
        error_estimate=best.estimate,
        tolerance=max(tolerance, best.estimate) if ending.status == "converged" else tolerance,
        iterations=sum(done.iterations for done in rounds),
        evaluations=model.evaluations[0],
        seconds=time.perf_counter() - began,
        method=method,
        history=np.array([done.estimate for done in rounds]),
        history_label="error estimate by round",
        readout=readout,
    )


def mesh_for(problem: Problem, space: SpaceLike, x0: object) -> Discretization:
    """The user's mesh. For an unknown end, it is carried to the guessed domain."""
    H = as_space(space)
    if not isinstance(H, L2) or H.size is None:
        raise TypeError(
            f"a Problem is solved on one fixed mesh of an interval, such as Chebyshev(32), which "
            f"serves all its unknowns, and not on {H}. solve_adaptive picks the mesh itself"
        )
    mesh = interval_of(H, "a Problem")
    if end_of(problem) is not None:
        return on_interval(mesh, domain_of(problem, None, x0))
    domain_of(problem, mesh.domain, x0)
    return mesh


def solve_on_mesh(
    problem: Problem,
    space: SpaceLike,
    x0: object,
    tol: float,
    rtol: float,
    *,
    max_iter: int,
    stop: Callable[[State], object] | None,
    recorder: Recorder,
    method: Newton | Automatic,
) -> Result:
    """Newton's method until its error estimate is within the tolerances `tol` and `rtol`."""
    guesses, mesh = guesses_from(structure_of(problem), x0), mesh_for(problem, space, x0)
    is_default = is_left_out(tol) and not rtol
    tol, rtol = 0.0 if is_left_out(tol) else tol, float(tol) if is_default else rtol
    model = model_on(problem, mesh, relative=is_default)
    solver = getattr(method, "solver", "automatic")

    def unknowns(x: Element) -> Element:
        return read_out(model, x, {}, 0.0).x

    def stage(
        model: Model, x0: Any, accuracy: float, cuts: Array, ends: Any = None
    ) -> Element | None:
        _, found = NewtonRun(model, model.start(x0, whole), solver).to_the_end(STAGE_STEPS)
        return found.x if found.estimate() <= accuracy * model.judged(found.x).norm() else None

    def run(x: Element) -> tuple[Ending, Progress]:
        steps, latest = NewtonRun(model, x, solver).steps(), Progress(x)
        try:
            while len(recorder.progress) <= max_iter:
                before, latest = latest, next(steps)
                recorder.add(seen := unknowns(latest.x), latest.residual)
                n = len(recorder.progress) - 1
                if stop is not None and n and stop(State(n, seen, unknowns(before.x))):
                    return Ending(Outcome.RULE_MET), latest
                if stop is None and latest.estimate() <= max(tol, rtol * model.size(latest.x)):
                    return Ending(Outcome.CONVERGED), latest
        except StopIteration as end:
            return end.value, latest
        return Ending(Outcome.LIMIT, ("max_iter", max_iter)), latest

    with np.errstate(all="ignore"):
        x = model.start(guesses, whole := model.layout.space(mesh))
        if model.is_defined_at(x):
            ending, last = run(x)
        else:
            recorder.add(unknowns(x), math.nan)
            ending, last = Ending(Outcome.BAD_START, ("a formula",)), Progress(x)
        if ending.outcome.is_setback and not model.structure.is_linear:
            if (eased := from_an_easier_problem(model, guesses, stage)) is not None:
                ending, last = run(eased)
        elif ending.outcome is Outcome.ROUNDING:  # the units of the start may have been poor
            ending, last = run(last.x)
        estimate, size = last.estimate(), model.size(last.x)
        readout = readout_of(
            model, Round(last.x, last.x, estimate, better_error=estimate), np.array(mesh.domain)
        )
    if clash := model.flaw(last.x) or model.contradiction(last.x, estimate):
        ending, estimate = clash, math.inf
    tolerance = max(tol, rtol * size)
    if estimate <= tolerance and ending.outcome is not Outcome.RULE_MET:
        ending = Ending(Outcome.CONVERGED)
    elif ending.outcome is Outcome.ROUNDING and estimate <= _JUMP_SHARE * size:
        ending, tolerance = with_warning(ending, estimate), estimate
    return Result(
        x=readout.x,
        readout=readout,
        status=ending.status,
        message=ending.message,
        converged=estimate <= tolerance,
        residual=estimate,
        error_estimate=estimate,
        tolerance=tolerance,
        evaluations=model.evaluations[0],
        method=str(method),
        **recorder.fields("residual"),
    )
