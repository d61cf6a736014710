"""The one loop that runs every method. It owns the limits, the checks and the status."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from discretizations.support.arguments import (
    check_callable,
    check_keywords,
    integer,
    nonnegative,
)
from funcspace.methods import Automatic
from funcspace.methods.progress import Estimating
from funcspace.methods.settings import AnyMethod
from funcspace.operators import ConvergenceError
from funcspace.operators.krylov import Map
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import checked_image, with_operator
from funcspace.solving.accuracy import DEFAULT_TOL, Goal
from funcspace.solving.judges import ErrorJudge, Judge
from funcspace.solving.result import Result, Status
from funcspace.spaces import Element, SpaceLike, as_space
from funcspace.spaces.memo import begin_solve

_STALL_LENGTH = 50
_BLOW_UP = 1e20


class State(NamedTuple):
    """What a stopping rule sees after update number `n`, which is 1 for the first."""

    n: int
    x: Element
    x_prev: Element


class CountedOperator:
    """A, counted and checked. It keeps its last value, which the residual and the method share."""

    __slots__ = ("__wrapped__", "_last", "calls")

    def __init__(self, A: Map) -> None:
        self.__wrapped__, self.calls = A, 0
        self._last: tuple[Element, Element] | None = None

    def __call__(self, x: Element) -> Element:
        if self._last is None or self._last[0] is not x:
            self._last = None  # frees its memory before more is needed
            self.calls += 1
            image = self.__wrapped__(x)
            is_right = type(image) is Element and image.space is x.space
            self._last = x, image if is_right else checked_image("A", image, x)
        return self._last[1]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)


def solve(
    problem: Inclusion,
    space: SpaceLike,
    *,
    method: AnyMethod | None = None,
    x0: object = 0,
    x1: object = None,
    tol: float = DEFAULT_TOL,
    rtol: float = 0,
    max_iter: int = 10_000,
    stop: Callable[[State], object] | None = None,
    measure: Callable[[Element], float] | None = None,
    keep_iterates: bool = False,
    **unknown: object,
) -> Result:
    """Solve 0 ∈ A x + B x on a space, from x0 and x1, which defaults to x0.

    The run has converged when the residual ‖x − J_B(x − A x)‖ is at most `tol`, or `rtol` times
    that of the start. `method` is one of `fs.methods` or a generator function of
    (problem, x_prev, x); the default needs no step size. `stop(state)` replaces the residual test.

    The default method and `Newton` also go on until their `error_estimate` is within `tol`, and
    give an `AccuracyWarning` if it cannot be. For them, a `tol` that is left out is relative.

    The history holds `measure(x)` if that is given. Otherwise it holds residuals, or the lengths
    of the updates under `stop`, which spends no evaluations on residuals until the end. Where B is
    a sum that has no closed form, each residual is a solve, so the default method's history repeats
    the last one until x is close.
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
    method, H = Automatic() if method is None else method, as_space(space)
    x_prev = H(x0)
    x = x_prev if x1 is None else H(x1)
    if not (x.is_finite() and x_prev.is_finite()):
        raise ValueError("the start must be finite, but x0 or x1 holds NaN or infinity")

    began, A = time.perf_counter(), CountedOperator(problem.A)
    problem = with_operator(problem, A)
    with np.errstate(all="ignore"):  # an overflow is reported by the status
        start = problem.residual(x) if stop is None or rtol else math.nan
        run = _Run(problem, x, stop, measure, keep_iterates)
        if isinstance(method, Estimating):
            judge: Judge = ErrorJudge(
                method, problem, x, Goal(problem, x, tol, rtol, start), stop is None
            )
        else:
            tolerance = float(max(tol, rtol * start) if math.isfinite(start) else tol)
            judge = Judge(_iterates(method, problem, x_prev, x), tolerance)
        status, message = run.iterate(judge, start, max_iter)
        is_known = stop is None and not judge.may_skip()
        residual = run.progress if is_known else _final_residual(problem, run.x)
        status, message = judge.conclude(run.x, residual, status, message)
    return Result(
        x=run.x,
        status=status,
        converged=residual <= judge.tolerance,
        error_estimate=judge.estimate,
        residual=residual,
        tolerance=judge.tolerance,
        iterations=len(run.history) - 1,
        evaluations=A.calls,
        seconds=time.perf_counter() - began,
        method=method_name(method),
        message=message,
        history=np.array(run.history),
        history_label="measure" if measure else "residual" if stop is None else "update length",
        iterates=tuple(run.iterates) if keep_iterates else None,
    )


class _Run:
    """The last finite iterate, and the record of the way there."""

    def __init__(
        self,
        problem: Inclusion,
        x: Element,
        stop: Callable[[State], object] | None,
        measure: Callable[[Element], float] | None,
        keep: bool,
    ) -> None:
        self._problem, self._stop, self._measure, self._keep = problem, stop, measure, keep
        self.x = x
        self.progress = math.nan  # the residual of x, or under `stop` the length of its update
        self.history: list[float] = []
        self.iterates: list[Element] = []

    def _accept(self, x: Element, progress: float) -> None:
        self.x, self.progress = x, progress
        self.history.append(progress if self._measure is None else float(self._measure(x)))
        if self._keep:
            self.iterates.append(x)

    def iterate(self, judge: Judge, start: float, max_iter: int) -> tuple[Status, str]:
        stop, unmoved, rising = self._stop, 0, 0
        self._accept(self.x, start if stop is None else math.nan)
        if stop is None and not math.isfinite(start):
            return "diverged", "A gives NaN or infinity at the start: choose another x0"
        try:
            if stop is None and judge.accepts(start):
                return "converged", "the start is within the tolerance"
            for n, x in zip(range(1, max_iter + 1), judge.iterates, strict=False):
                x_prev, before = self.x, self.progress
                if type(x) is not Element or x.space is not x_prev.space:
                    x = checked_image("the method", x, x_prev)
                if not x.is_finite():
                    return "diverged", f"update {n} holds NaN or infinity; x is the one before"
                if stop is None and judge.may_skip():
                    self._accept(x, before)
                    continue
                progress = self._problem.residual(x) if stop is None else (x - x_prev).norm()
                self._accept(x, progress)
                if stop is not None:
                    if stop(State(n, x, x_prev)):
                        return "stopped", "the stopping rule was met"
                    continue
                if judge.accepts(progress):
                    return "converged", judge.success
                # A first step that is far too long may overshoot by much and still recover.
                rising = rising + 1 if progress > before else 0
                if not math.isfinite(progress) or (progress > _BLOW_UP * start > 0 and rising >= 5):
                    return (
                        "diverged",
                        f"the residual grew to {progress:.1e}: is A monotone, and the step short?",
                    )
                unmoved = unmoved + 1 if progress == before and (x - x_prev).norm() == 0 else 0
                if unmoved == _STALL_LENGTH:
                    return (
                        "stalled",
                        "the iterate no longer moves: is the tolerance below rounding?",
                    )
        except ConvergenceError as error:
            return "stalled", str(error)
        if len(self.history) <= max_iter:
            return "stalled", "the method gave no more iterates"
        return "max_iter", f"the limit of max_iter={max_iter:,} was reached"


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
    if not isinstance(problem, Inclusion):
        raise TypeError(
            f"the first argument must be a problem, such as fs.Inclusion(A, B), not {problem!r:.60}"
        )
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
        if options.get(name) is not None:
            check_callable(name, options[name], example)


SOLVE_DEFAULTS = dict(solve.__kwdefaults__ or {})
