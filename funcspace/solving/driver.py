"""`solve`: it checks the options, picks the judge of a run, and writes the result."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from discretizations.support.arguments import (
    check_callable,
    check_keywords,
    integer,
    nonnegative,
)
from funcspace.formulas import Problem
from funcspace.methods import Automatic
from funcspace.methods.estimating import Estimating
from funcspace.methods.fixed_points import with_conditions
from funcspace.methods.reporting import inbox
from funcspace.methods.settings import AnyMethod
from funcspace.model import InclusionModel
from funcspace.operators import ConvergenceError
from funcspace.problems import Inclusion
from funcspace.problems.counting import CountedOperator
from funcspace.problems.inclusion import WithFixedPoint, check_problem, with_operator
from funcspace.solving.accuracy import DEFAULT_TOL, Goal
from funcspace.solving.judges import AnchorJudge, ErrorJudge, Judge
from funcspace.solving.loop import Run, State
from funcspace.solving.recorder import Measure, Recorder
from funcspace.solving.result import Result
from funcspace.solving.stated import checked_method, solve_on_mesh
from funcspace.spaces import Element, SpaceLike, as_space
from funcspace.spaces.memo import begin_solve


def solve(
    problem: Inclusion | Problem,
    space: SpaceLike,
    *,
    method: AnyMethod | None = None,
    x0: object = 0,
    x1: object = None,
    tol: float = DEFAULT_TOL,
    rtol: float = 0,
    max_iter: int = 10_000,
    stop: Callable[[State], object] | None = None,
    measure: Measure | Mapping[str, Measure] | None = None,
    keep_iterates: bool = False,
    **unknown: object,
) -> Result:
    """Solve 0 ∈ A x + B x on one space.

    The run has converged when the residual ‖x − J_B(x − A x)‖ is at most `tol`, or `rtol` times
    that of the start. The default method and `Newton` also go on until their `error_estimate`, the
    distance to the solution on this space, is within `tol`. If it cannot be, they give an
    `AccuracyWarning`. To have the mesh chosen for you, use `solve_adaptive`.

    Parameters
    ----------
    problem : Inclusion or Problem
        The problem, such as `Inclusion(A, B)` or `Minimization(smooth, g)`.
    space : Space or discretization
        Where x is sought, such as `PiecewisePolynomial(32)` or `Euclidean(5)`. A `Composite` needs
        `Product(H, T.range(H))`, for x and its multiplier. A `Problem` takes one mesh.
    method : method or generator function, optional
        One of `fs.methods`, or your own generator of iterates, which is called with (problem,
        x_prev, x). The default needs no step size.
    x0, x1 : number, callable, array or element
        The start, and for a method with inertia the second start, which defaults to the first.
    tol : float
        The tolerance. If it is left out, the default method and `Newton` take 1e-8 relative to the
        solution, so that units do not matter.
    rtol : float
        A tolerance relative to the residual of the start. The looser of the two counts.
    max_iter : int
        The limit on updates.
    stop : callable, optional
        A rule that ends the run in place of the residual test. It is given a `State` after each
        update, and returns true to stop. The residual is then found only once, at the end, and
        `converged` still says whether it is within the tolerance.
    measure : callable or dict of callables, optional
        Numbers to record for each iterate, such as its true error. Without it, the history holds
        residuals, or under `stop` a NaN and then the lengths of the updates. If B is a sum that has
        no closed form, residuals are dear, so the default method repeats the last until x is close.
    keep_iterates : bool
        Whether the result holds every iterate.

    Returns
    -------
    Result
        The last finite iterate `x`, with `converged`, `error_estimate`, the counts and the history.
        A run that fails raises no error: its `status` and `message` say what happened.

    Raises
    ------
    TypeError, ValueError
        If an argument is unfit, A returns no element of the space, or a set is empty.
    ConvergenceError
        If B's resolvent cannot be found at the start, as when two sets do not meet.

    Examples
    --------
    >>> import funcspace as fs
    >>> from discretizations import Chebyshev
    >>> V = fs.Volterra()
    >>> result = fs.solve(fs.Inclusion(lambda x: x + V(x) - 1), Chebyshev(16))
    >>> result.converged, round(result.x(1), 6)  # x = exp(−t)
    (True, 0.367879)
    """
    check_options(
        problem,
        method=method,
        tol=tol,
        rtol=rtol,
        max_iter=max_iter,
        stop=stop,
        measure=measure,
        **unknown,
    )
    begin_solve()
    if isinstance(problem, Problem):
        if x1 is not None:
            raise TypeError("a Problem takes no x1: Newton's method needs only the start x0")
        method, recorder = checked_method(method), Recorder(measure, keep_iterates)
        return solve_on_mesh(
            problem,
            space,
            x0,
            tol,
            rtol,
            max_iter=max_iter,
            stop=stop,
            recorder=recorder,
            method=method,
        )
    x0 = x0.x if isinstance(x0, Result) else x0
    method, H = Automatic() if method is None else method, as_space(space)
    x_prev = H(x0)
    x = x_prev if x1 is None else H(x1)
    if not (x.is_finite() and x_prev.is_finite()):
        raise ValueError("the start must be finite, but x0 or x1 holds NaN or infinity")

    recorder, A = Recorder(measure, keep_iterates), CountedOperator(problem.A)
    given = with_operator(problem, A)
    problem, token = with_conditions(given, method), inbox.set(recorder.reported)
    try:
        with np.errstate(all="ignore"):  # an overflow is reported by the status
            if isinstance(method, Estimating):
                x = InclusionModel(problem).admissible(x)
            start = problem.residual(x) if stop is None or rtol else math.nan
            run = Run(problem, x, stop, recorder)
            tolerance = float(max(tol, rtol * start) if math.isfinite(start) else tol)
            if isinstance(method, Estimating):
                goal = Goal(problem, x, tol, rtol, start)
                judge: Judge = ErrorJudge(method, problem, x, goal, stop is None)
            elif stop is None and (pull := getattr(method, "pulls_towards", None)):
                iterates = _iterates(method, given, x_prev, x)
                uncounted = with_operator(problem, A.__wrapped__)
                judge = AnchorJudge(iterates, tolerance, uncounted, x, pull, recorder.paused)
            else:
                judge = Judge(_iterates(method, given, x_prev, x), tolerance)
            ending = run.iterate(judge, start, max_iter)
            is_known = stop is None and not judge.may_skip()
            residual = run.progress if is_known else _final_residual(problem, run.x)
            ending = judge.conclude(run.x, residual, ending)
            if isinstance(problem, WithFixedPoint) and ending.status in ("max_iter", "stalled"):
                gap = f"; ‖x − Tx‖ is {problem.gap(run.x):.2g}"
                ending = ending._replace(after=ending.after + gap)
    finally:
        inbox.reset(token)
    return Result(
        x=run.x,
        status=ending.status,
        converged=residual <= judge.tolerance,
        error_estimate=judge.estimate,
        residual=residual,
        tolerance=judge.tolerance,
        evaluations=A.calls,
        method=method_name(method),
        message=ending.message,
        **recorder.fields("residual" if stop is None else "update length"),
    )


def _final_residual(problem: Inclusion, x: Element) -> float:
    try:
        return problem.residual(x)
    except ConvergenceError:  # the iterate is worth returning all the same
        return math.nan


def _iterates(
    method: AnyMethod, problem: Inclusion, x_prev: Element, x: Element
) -> Iterator[Element]:
    iterates: object = method(problem, x_prev, x)
    if not isinstance(iterates, Iterator):
        raise TypeError(
            "a method must be a generator that yields each iterate: use `yield x`, not `return`"
        )
    return iterates


def method_name(method: AnyMethod | None) -> str:
    """The name of a user's generator function, or a built-in method with its settings."""
    return str(getattr(method, "__name__", Automatic() if method is None else method))


def check_options(problem: object, **options: Any) -> None:
    """Refuse a bad problem or a bad option of `solve`, before any work is done."""
    if isinstance(problem, Problem):
        checked_method(options.get("method"))
    else:
        check_problem(problem)
    check_keywords("solve", options, SOLVE_DEFAULTS)
    for name in ("tol", "rtol"):
        nonnegative(name, options.get(name, 0))
    integer("max_iter", options.get("max_iter", 0), 0)
    if isinstance(method := options.get("method"), type):
        raise TypeError(
            f"method must be an instance: write {method.__name__}() with its parentheses"
        )
    examples = {
        "method": "fs.methods.Tseng()",
        "stop": "lambda state: state.n >= 100",
        "measure": "lambda x: x.norm()",
    }
    for name, example in examples.items():
        is_dict = name == "measure" and isinstance(options.get(name), Mapping)
        for value in options[name].values() if is_dict else [options.get(name)]:
            if value is not None:
                check_callable(name, value, example)


SOLVE_DEFAULTS = dict(solve.__kwdefaults__ or {})
