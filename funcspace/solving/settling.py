"""One solve of an adaptive round, which goes by the error alone."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from funcspace.methods import Automatic
from funcspace.methods.newton.reasons import FAILED, ILL_POSED, ROUNDING
from funcspace.methods.progress import Progress
from funcspace.operators import ConvergenceError
from funcspace.problems import Inclusion
from funcspace.solving.result import Status
from funcspace.spaces import Element

Ending: TypeAlias = tuple[Status, str]

SOLVED = 1e-10  # a relative residual from which first-order steps are of no more use
_WATCH = 250  # steps in which a solve must lower its residual


class Solved(NamedTuple):
    """The end of one solve. `ending` is None if it reached the accuracy that it was asked for."""

    progress: Progress
    error: float
    iterations: int
    ending: Ending | None

    @property
    def x(self) -> Element:
        return self.progress.x

    @property
    def has_failed(self) -> bool:
        return self.ending is not None and self.ending[1] not in (ROUNDING, ILL_POSED)


def settle(
    problem: Inclusion,
    x: Element,
    accuracy: Callable[[Element], float],
    max_iter: int,
    earlier: Solved | None = None,
) -> Solved:
    """The default method, until its estimate is within `accuracy(x)`, whatever the residual.

    `earlier` is the solve on another mesh from which x was taken.
    """

    def is_small(p: Progress) -> bool:
        return problem.residual(p.x) <= SOLVED * (p.gain * p.x.norm() + p.force)

    steps = Automatic().steps(problem, x, is_small, earlier and earlier.progress)
    first = latest = next(steps)
    n, record = 0, math.inf
    try:
        for n in range(1, max_iter + 1):
            before, latest = latest, next(steps)
            if not latest.x.is_finite():
                return Solved(first, math.inf, n, ("diverged", "the iterates grew without bound"))
            if n % _WATCH == 0:
                if not (residual := problem.residual(latest.x)) < 0.9 * record:
                    is_worse = not residual < problem.residual(x)
                    return Solved(first if is_worse else latest, math.inf, n, ("stalled", FAILED))
                record = residual
            allowed = accuracy(latest.x)
            is_worth_asking = not callable(latest.error) or (latest.x - before.x).norm() <= allowed
            if is_worth_asking and (error := latest.estimate()) <= allowed:
                return Solved(latest, error, n, None)
    except ConvergenceError as error:  # another mesh may do better
        return Solved(first, math.inf, n, ("stalled", str(error)))
    except StopIteration as end:
        return Solved(latest, latest.estimate(), n, ("stalled", end.value))
    return Solved(latest, math.inf, n, ("max_iter", f"the limit of max_iter={n:,} was reached"))
