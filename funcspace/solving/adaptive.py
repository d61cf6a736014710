"""Ask for an accuracy, and let the library pick the mesh."""

import copy
import math
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np

from discretizations import Discretization, PiecewisePolynomial
from discretizations.polynomials.meshes import check_domain
from discretizations.protocol import Region
from discretizations.support.arguments import (
    check_callable,
    check_keywords,
    integer,
    nonnegative,
    positive,
)
from funcspace.adaptivity import Adaptation, Round, Tolerance
from funcspace.adaptivity.loop import EARLY, Growing
from funcspace.adaptivity.mesh import FIRST_DEGREE
from funcspace.adaptivity.solves import Solution
from funcspace.formulas import Problem
from funcspace.methods import Automatic
from funcspace.methods.fixed_points import conflict, merged, with_conditions
from funcspace.methods.settings import AnyMethod
from funcspace.model import InclusionModel, Model, SpaceMaker
from funcspace.newton import Progress
from funcspace.outcomes import Ending, Outcome
from funcspace.problems import Composite, Inclusion
from funcspace.problems.counting import CountedOperator
from funcspace.problems.inclusion import WithFixedPoint, with_operator
from funcspace.solving.accuracy import ADAPTIVE_TOL, AccuracyWarning, with_warning
from funcspace.solving.driver import check_options, method_name, solve
from funcspace.solving.restated import as_control_problem
from funcspace.solving.result import Result
from funcspace.solving.stated import checked_method, solve_adaptively
from funcspace.spaces import L2, Element, Product, Space, as_space
from funcspace.spaces.abilities import not_an_interval
from funcspace.spaces.memo import begin_solve
from funcspace.spaces.meshes import is_planar, like

_SUSPECT = 1e-3  # a relative error that rounding seldom causes
_PLAIN_UNITS = 100  # the size of the Jacobian beyond which the residual's tolerance grows with it
_RESIDUAL_SHARE = 0.01  # of the error that is sought, for a method that has no estimate


_UNIT_INTERVAL = (0, 1)  # this very object says that no domain was given


def solve_adaptive(
    problem: Inclusion | Problem,
    *,
    tol: float = ADAPTIVE_TOL,
    rtol: float = 0,
    domain: Iterable[float] = _UNIT_INTERVAL,
    space: Callable[[Discretization], Space] = L2,
    method: AnyMethod | None = None,
    x0: object = 0,
    max_iter: int = 10_000,
    max_rounds: int = 80,
    max_unknowns: int = Growing(20_000),
    **unknown: object,
) -> Result:
    """Solve 0 ∈ A x + B x on L²(domain) to a given accuracy, on a mesh that the library picks.

    Each round solves on a mesh of piecewise polynomials, and again on a richer one. The distance
    between the two is the `error_estimate`, and shows where the mesh must change. The result has
    converged if that and its `residual` on the richer mesh are within the tolerance.

    Where rounding or ill-posedness keeps only the estimate above the tolerance, the result counts
    as converged too, and an `AccuracyWarning` says what was reached. If B is a sum with
    derivatives, the residual would be a further solve, so a bound from the estimate stands for it.

    Parameters
    ----------
    problem : Inclusion or Problem
        The problem.
    tol : float
        The L² error that is sought. For a `Composite`, the multiplier's error does not count.
        If it is left out, a `Problem` is solved to 1e-6 of the size of each unknown.
    rtol : float
        A tolerance relative to the solution's norm. The looser of the two counts.
    domain : sequence of float
        The ends of the interval, and between them any points at which the data are not smooth.
    space : callable
        Makes the problem's space from a discretization, as in `lambda d: fs.Product(d,
        fs.Euclidean(2))`. A `Composite` does not need it.
    method : method, optional
        As for `solve`. It is used on each mesh, but not on the richer one.
    x0 : number, callable, element or tuple
        The start. A tuple stands for a product of L² spaces. For a `Composite` it is the pair of x
        and the multiplier, so a system of two functions starts at `((0, 0), 0)`. An earlier
        result is a start too, and a `Problem` also takes a dict of guesses for its unknowns.
    max_iter : int
        The limit on the updates of each solve.
    max_rounds : int
        The limit on rounds.
    max_unknowns : int
        The limit for each function. If it is left out, it grows with the breakpoints that the data
        name.

    Returns
    -------
    Result
        Any limit, and Ctrl-C, gives the best result so far, with the reason in `message`. The
        history has one estimate for each round, and the counts cover all rounds.

    Raises
    ------
    TypeError, ValueError
        If an argument is unfit, or the problem holds on one mesh only.
    ConvergenceError
        If B's resolvent cannot be found on the first mesh, as when two sets do not meet.

    Examples
    --------
    >>> import funcspace as fs
    >>> membrane = fs.Inclusion(lambda u: 8, fs.Diffusion() + fs.Box(lower=-0.5))
    >>> result = fs.solve_adaptive(membrane, tol=1e-8)
    >>> result.converged, round(result.x(0.25), 8)
    (True, -0.45710678)
    """
    check_keywords("solve_adaptive", unknown, (solve_adaptive.__kwdefaults__ or {}).keys())
    check_options(problem, method=method, max_iter=max_iter, rtol=rtol)
    for where in (space, x0.space if isinstance(x0, Element) else None, domain):
        if isinstance(where, Region) or (isinstance(where, Space) and is_planar(where)):
            raise not_an_interval(where, "solve_adaptive")
    has_domain, given_tol = domain is not _UNIT_INTERVAL, tol
    tol, domain = (nonnegative if rtol else positive)("tol", tol), check_domain(domain)
    check_callable("space", space, "lambda d: fs.Product(fs.L2(d), fs.Euclidean(2))")
    integer("max_rounds", max_rounds)
    integer("max_unknowns", max_unknowns, 4 * (len(domain) - 1))
    begin_solve()
    limits = {"max_iter": max_iter, "max_rounds": max_rounds, "max_unknowns": max_unknowns}
    if isinstance(problem, Problem):
        if space is not L2:
            raise TypeError("a Problem takes no `space`: its unknowns say what it needs")
        own, name = domain if has_domain else None, str(checked_method(method))
        return solve_adaptively(problem, x0, own, given_tol, rtol, method=name, **limits)
    x0 = x0.x if isinstance(x0, Result) else x0
    began, A = time.perf_counter(), CountedOperator(problem.A)
    plain = problem.base if isinstance(problem, WithFixedPoint) else problem
    make, x0 = partial(_space_for, plain, space, x0), _start_for(plain, x0)
    problem = given = with_conditions(with_operator(problem, A), method)
    if isinstance(given, WithFixedPoint):
        problem = merged(given, make(PiecewisePolynomial(1, FIRST_DEGREE, domain))(x0))

    def allowed_error(done: Round) -> float:
        return max(tol, rtol * model.judged(done.x).norm())

    def allowed_residual(done: Round) -> float:
        return allowed_error(done) * max(1.0, done.gain / _PLAIN_UNITS)

    model, tolerance = InclusionModel(problem), Tolerance(allowed_error, allowed_residual)
    adaptation = Adaptation(model, make, domain, x0, tolerance, max_unknowns, max_iter=max_iter)
    if method is not None and not isinstance(method, Automatic):
        adaptation.solver = partial(_by_method, given, method, max_iter)
    with np.errstate(all="ignore"):
        rounds, best, ending = adaptation.run(max_rounds)
    is_ill_posed = ending.outcome is Outcome.ILL_POSED and not adaptation.solver
    if is_ill_posed and space is L2 and (restated := as_control_problem(given)) is not None:
        name = method_name(method)
        result = solve_adaptively(restated, 0, domain, given_tol, rtol, method=name, **limits)
        if result.converged:
            residual, seconds = plain.residual(result.x), time.perf_counter() - began
            return replace(result, residual=residual, seconds=seconds, readout=None)
    if ending.outcome is not Outcome.INTERRUPTED and (
        clash := conflict(given, best.better, best.estimate)
    ):
        ending, best = clash, replace(best, estimate=math.inf, residual=given.residual(best.better))
    if ending.outcome.is_at_rounding or ending.outcome is Outcome.NO_MULTIPLIER:
        ending = _short_of_tolerance(ending, best, model, best.residual <= allowed_residual(best))
    return Result(
        x=best.x,
        status=ending.status,
        message=ending.message,
        converged=ending.status == "converged",
        residual=best.residual,
        error_estimate=best.estimate,
        tolerance=allowed_residual(best),
        iterations=sum(done.iterations for done in rounds),
        evaluations=A.calls,
        seconds=time.perf_counter() - began,
        method=method_name(method),
        history=np.array([done.estimate for done in rounds]),
        history_label="error estimate by round",
    )


def _short_of_tolerance(ending: Ending, best: Round, model: Model, is_solved: bool) -> Ending:
    """What to tell the user when floating point allows no smaller error."""
    if is_solved:
        return with_warning(ending, best.estimate)
    if ending.outcome is not Outcome.ROUNDING:
        return ending
    if best.estimate == math.inf:
        return Ending(Outcome.NO_PROGRESS)
    if best.estimate > _SUSPECT * model.judged(best.x).norm():
        return ending._replace(after=": so large an error suggests that there is no solution")
    return ending


def _space_for(problem: Inclusion, space: SpaceMaker, x0: object, mesh: Discretization) -> Space:
    if space is not L2:
        if is_planar(made := as_space(space(mesh))):
            raise not_an_interval(made, "solve_adaptive")
        return made
    if isinstance(problem, Composite):
        own = _space_for(problem.base, space, x0[0] if _is_pair(x0) else x0, mesh)
        return Product(own, problem.T.range(own))
    if isinstance(x0, Element) and isinstance(x0.space, Product):
        return like(x0.space, mesh)
    if isinstance(x0, tuple | list):
        return Product(*(_space_for(Inclusion(problem.A), space, part, mesh) for part in x0))
    return L2(mesh)


def _is_pair(x0: object) -> TypeGuard[Any]:
    is_product = isinstance(x0, Element) and isinstance(x0.space, Product)
    return isinstance(x0, tuple | list) or is_product


def _start_for(problem: Inclusion, x0: object) -> object:
    """A `Composite` may be given a start for x alone."""
    return (x0, 0) if isinstance(problem, Composite) and not _is_pair(x0) else x0


def _by_method(
    given: Inclusion, method: AnyMethod, max_iter: int, model: Model, x: Element, accuracy: float
) -> Solution:
    """A method of the user's choice knows only its residual, which is put in the error's units."""
    assert isinstance(model, InclusionModel)
    problem = copy.copy(given)
    problem.B = model.problem.B  # which has the supports for this mesh
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        tol, rtol = _RESIDUAL_SHARE * accuracy, 0 if accuracy else EARLY
        result = solve(problem, x.space, method=method, x0=x, tol=tol, rtol=rtol, max_iter=max_iter)
    is_close = result.converged or result.residual <= result.history[0] / 2
    failure = Ending(Outcome.INNER_FAILURE, (result.message,), as_status=result.status)
    return Solution(
        model, Progress(result.x), math.inf, result.iterations, None if is_close else failure
    )
