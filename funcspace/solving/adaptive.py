"""Ask for an accuracy, and let the library pick the mesh."""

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
from discretizations.support.arrays import Array
from funcspace.methods import Automatic
from funcspace.methods.fixed_points import conflict, merged, with_conditions
from funcspace.methods.newton.reasons import ILL_POSED, ROUNDING
from funcspace.methods.progress import Progress
from funcspace.methods.settings import AnyMethod
from funcspace.problems import Composite, Inclusion
from funcspace.problems.counting import CountedOperator
from funcspace.problems.inclusion import WithFixedPoint, with_operator
from funcspace.problems.structured import judged
from funcspace.solving.accuracy import SUCCESS, AccuracyWarning, warn_of_accuracy
from funcspace.solving.comparison import SpaceMaker
from funcspace.solving.driver import check_options, method_name, solve
from funcspace.solving.propping import with_supports
from funcspace.solving.result import Result
from funcspace.solving.rounds import NO_HELP, Round, Rounds
from funcspace.solving.settling import Solved
from funcspace.solving.stopping import NO_ROOM, has_settled, lacks_multipliers, until
from funcspace.spaces import L2, Element, Product, Space, as_space
from funcspace.spaces.abilities import not_an_interval
from funcspace.spaces.memo import begin_solve
from funcspace.spaces.meshes import is_planar, like

_SUSPECT = 1e-3  # a relative error that rounding seldom causes
_MARGIN = 1.5  # by which the estimate must be within the tolerance, if more rounds are possible
_PLAIN_UNITS = 100  # the size of A′ beyond which the residual's tolerance grows with it
_UNKNOWNS_PER_BREAKPOINT = 8
_RESIDUAL_SHARE = 0.01  # of the error that is sought, for a method that has no estimate


class _Growing(int):
    """A limit on unknowns that the caller left out, and that may grow."""


def solve_adaptive(
    problem: Inclusion,
    *,
    tol: float = 1e-10,
    rtol: float = 0,
    domain: Iterable[float] = (0, 1),
    space: Callable[[Discretization], Space] = L2,
    method: AnyMethod | None = None,
    x0: object = 0,
    max_iter: int = 10_000,
    max_rounds: int = 80,
    max_unknowns: int = _Growing(20_000),
    **unknown: object,
) -> Result:
    """Solve 0 ∈ A x + B x on L²(domain) to a given accuracy, on a mesh that the library picks.

    Each round solves on a mesh of piecewise polynomials, and again on a richer one. The distance
    between the two is the `error_estimate`, and shows where the mesh must change. The result has
    converged if that and its `residual` on the richer mesh are within the tolerance.

    Where rounding or ill-posedness keeps only the estimate above the tolerance, the result counts
    as converged too, and an `AccuracyWarning` says what was reached.

    Parameters
    ----------
    problem : Inclusion
        The problem.
    tol : float
        The L² error that is sought. For a `Composite`, the multiplier's error does not count.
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
        and the multiplier, so a system of two functions starts at `((0, 0), 0)`.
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
    tol, domain = (nonnegative if rtol else positive)("tol", tol), check_domain(domain)
    check_callable("space", space, "lambda d: fs.Product(fs.L2(d), fs.Euclidean(2))")
    integer("max_rounds", max_rounds)
    integer("max_unknowns", max_unknowns, 4 * (len(domain) - 1))
    begin_solve()
    began, A = time.perf_counter(), CountedOperator(problem.A)
    plain = problem.base if isinstance(problem, WithFixedPoint) else problem
    make, x0 = partial(_space_for, plain, space, x0), _start_for(plain, x0)
    problem = given = with_conditions(with_operator(problem, A), method)
    if isinstance(given, WithFixedPoint):
        problem = merged(given, make(PiecewisePolynomial(1, 7, domain))(x0))

    def error_goal(done: Round) -> float:
        return max(tol, rtol * judged(problem, done.x).norm())

    def residual_goal(done: Round) -> float:
        return error_goal(done) * max(1.0, done.gain / _PLAIN_UNITS)

    def shortfall(done: Round) -> float:
        ratios = np.divide([done.estimate, done.residual], [error_goal(done), residual_goal(done)])
        return float(
            np.nan_to_num(ratios, nan=0 if done.estimate == 0 else np.inf, posinf=np.inf).max()
        )

    def aim(done: Round) -> float:
        """The error at which the residual, too, would be within its goal."""
        is_known = 0 < shortfall(done) < math.inf
        return done.estimate / shortfall(done) if is_known else error_goal(done)

    solver = None
    if method is not None and not isinstance(method, Automatic):
        solver = partial(_by_method, given, method, max_iter)
    with np.errstate(all="ignore"):
        engine = Rounds(problem, make, domain, x0, aim, max_iter, solver)
        room = _UNKNOWNS_PER_BREAKPOINT * len(engine.named)
        limit = max_unknowns + room if isinstance(max_unknowns, _Growing) else max_unknowns
        rounds, (status, message) = until(
            engine.run(limit, np.empty(0)), lambda done: _MARGIN * shortfall(done) <= 1, max_rounds
        )
        best = min(
            rounds, key=lambda done: (shortfall(done), np.nan_to_num(done.residual, nan=np.inf))
        )
        if shortfall(best) <= 1:
            status, message = "converged", SUCCESS
        elif not has_settled(rounds, best, message):
            best = replace(best, estimate=math.inf)
    if why := conflict(given, best.better, best.estimate):
        status, message = "stalled", why
        best = replace(best, estimate=math.inf, residual=given.residual(best.better))
    if message in (ROUNDING, ILL_POSED) and lacks_multipliers(problem, best):
        message, best = NO_ROOM, replace(best, estimate=math.inf)
    if message in (ROUNDING, ILL_POSED, NO_ROOM) and best.residual <= residual_goal(best):
        status, message = "converged", warn_of_accuracy(best.estimate, message)
    elif message == ROUNDING and best.estimate == math.inf:
        message = NO_HELP
    elif message == ROUNDING and best.estimate > _SUSPECT * judged(problem, best.x).norm():
        message += ": so large an error suggests that there is no solution"
    return Result(
        x=best.x,
        status=status,
        message=message,
        converged=status == "converged",
        residual=best.residual,
        error_estimate=best.estimate,
        tolerance=residual_goal(best),
        iterations=sum(done.iterations for done in rounds),
        evaluations=A.calls,
        seconds=time.perf_counter() - began,
        method=method_name(method),
        history=np.array([done.estimate for done in rounds]),
        history_label="error estimate by round",
    )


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
    problem: Inclusion,
    method: AnyMethod,
    max_iter: int,
    x: Element,
    accuracy: float,
    contacts: Array,
) -> Solved:
    """A method of the user's choice knows only its residual, which is put in the error's units."""
    problem = with_supports(problem, contacts, x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        tol, rtol = _RESIDUAL_SHARE * accuracy, 0 if accuracy else 1e-5
        result = solve(problem, x.space, method=method, x0=x, tol=tol, rtol=rtol, max_iter=max_iter)
    is_close = result.converged or result.residual <= result.history[0] / 2
    ending = None if is_close else (result.status, result.message)
    return Solved(Progress(result.x), math.inf, result.iterations, ending)
