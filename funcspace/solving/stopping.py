"""When the rounds of an adaptive solve end, and what those that fell short have shown."""

import math
from collections.abc import Callable, Generator

from funcspace.operators import ConvergenceError
from funcspace.output.progress import status_line
from funcspace.problems import Composite, Inclusion
from funcspace.problems.inclusion import WithFixedPoint
from funcspace.problems.structured import judged
from funcspace.resolvents.base import is_costly, needs_newton
from funcspace.solving.accuracy import SUCCESS
from funcspace.solving.rounds import FEEDBACK, NO_HELP, Round
from funcspace.solving.settling import Ending

NO_ROOM = (
    "a multiplier grows without bound: the constraints may contradict each other, or leave so"
    " little room that they have no multiplier"
)

_NO_ROUNDING = 1e-6  # of a residual, relative to the terms in x
_SETTLED = 1e-2  # the fall of the estimate which shows that the rounds had a limit
_RELAPSE = 1e3  # a later rise of the estimate which shows that the best one was luck
_KNOWN = 0.25  # the relative error up to which anything is known of the solution


def until(
    rounds: Generator[Round, None, Ending], is_enough: Callable[[Round], bool], most: int
) -> tuple[list[Round], Ending]:
    """The rounds up to one that is enough. Once one is done, nothing that goes wrong loses it."""
    done: list[Round] = []
    with status_line() as show:
        try:
            while len(done) < most:
                done.append(last := next(rounds))
                if is_enough(last):
                    return done, ("converged", SUCCESS)
                size, error = last.x.space.size, last.estimate
                show(f"round {len(done)}: {size:,} unknowns, error {error:.1e}")
        except StopIteration as end:
            return done, end.value
        except KeyboardInterrupt:
            if not done:
                raise
            return done, ("stopped", "the run was interrupted")
        except (ValueError, ArithmeticError, MemoryError, ConvergenceError) as error:
            if not done:
                raise
            return done, ("stalled", f"the next mesh could not be used: {error or 'no memory'}")
    return done, ("max_iter", f"the limit of max_rounds={most} was reached")


def lacks_multipliers(problem: Inclusion, best: Round) -> bool:
    """Whether the residual is more than rounding can leave, unless a multiplier has run away."""
    if not (isinstance(problem, Composite) or is_costly(problem.B)):
        return False
    x, base = judged(problem, best.x), problem
    while isinstance(base, Composite | WithFixedPoint):
        base = base.base
    size = (1 + best.gain) * x.norm() + x.space(base.A(x)).norm()
    share = 1.0 if needs_newton(problem.B) else _NO_ROUNDING  # the former's is only a bound
    return best.residual > share * size


def has_settled(rounds: list[Round], best: Round, reason: str) -> bool:
    """Whether a run that fell short has shown that there is a solution for its estimate to mean."""
    if reason == FEEDBACK:
        return False
    if reason == NO_HELP:
        first = next((done.estimate for done in rounds if done.estimate < math.inf), 0.0)
        return best.estimate <= _SETTLED * first and rounds[-1].estimate < math.inf
    return rounds[-1].estimate / _RELAPSE <= best.estimate <= _KNOWN * best.better.norm()
