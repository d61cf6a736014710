"""One solve on one mesh, which goes by the error alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

from funcspace.adaptivity.contacts import lone_supports
from funcspace.methods import Automatic
from funcspace.methods.estimating import from_start
from funcspace.model import InclusionModel, Model
from funcspace.model.elastic import Elastic
from funcspace.newton import NewtonRun, Progress
from funcspace.newton.run import MOST_STEPS
from funcspace.operators import ConvergenceError
from funcspace.outcomes import Ending, Outcome
from funcspace.spaces import Element
from funcspace.spaces.access import sampled

SOLVED = 1e-10  # a relative residual or error that may be a long solve's rounding


class Solution(NamedTuple):
    """The end of one solve. `ending` is None if it reached the accuracy that it was asked for."""

    model: Model
    progress: Progress
    error: float
    iterations: int
    ending: Ending | None

    @property
    def x(self) -> Element:
        return self.progress.x

    @property
    def has_failed(self) -> bool:
        return self.ending is not None and not self.ending.outcome.is_at_rounding


def solve_to(
    accuracy: Callable[[Element], float],
    model: Model,
    x: Element,
    max_iter: int = MOST_STEPS,
    earlier: Solution | None = None,
) -> Solution:
    """The default method from x, until its estimate is within `accuracy(x)`.

    `earlier` is the solution on another mesh from which x was taken.
    """
    solution = _run(accuracy, model, x, max_iter, earlier)
    if solution.has_failed:
        return solution
    if flaw := model.flaw(solution.x):
        return solution._replace(error=math.inf, ending=flaw)
    return solution._replace(progress=_upright(model, solution.progress))


def _run(
    accuracy: Callable[[Element], float],
    model: Model,
    x: Element,
    max_iter: int,
    earlier: Solution | None,
) -> Solution:
    def is_small(progress: Progress) -> bool:
        return model.residual(progress.x) <= SOLVED * progress.terms

    first, n, least = Progress(x), 0, math.inf
    if not model.is_defined_at(x := model.admissible(x)):
        return Solution(
            model,
            first,
            math.inf,
            0,
            Ending(Outcome.BAD_START, ("A" if isinstance(model, InclusionModel) else "a formula",)),
        )
    if isinstance(model, InclusionModel):
        steps = Automatic().steps(model, x, is_small, earlier and earlier.progress)
    else:
        steps = from_start(x, NewtonRun(model, x, earlier=earlier and earlier.progress).steps())
    first = latest = next(steps)
    try:
        for n in range(1, max_iter + 1):
            before, latest = latest, next(steps)
            if not latest.x.is_finite():
                return Solution(model, first, math.inf, n, Ending(Outcome.RUNAWAY))
            if n % (MOST_STEPS // 2) == 0 and isinstance(model, InclusionModel):
                # First-order steps would go on for ever.
                if not (residual := model.residual(latest.x)) < 0.9 * least:
                    better = latest if residual < model.residual(x) else first
                    return Solution(
                        model, better, math.inf, n, latest.setback or Ending(Outcome.NO_STEP)
                    )
                least = residual
            allowed = accuracy(latest.x)
            is_worth_asking = not callable(latest.error) or (latest.x - before.x).norm() <= allowed
            if is_worth_asking and (error := latest.estimate()) <= allowed:
                return Solution(model, latest.detached(error), error, n, None)
    except ConvergenceError as error:  # another mesh may do better
        return Solution(model, first, math.inf, n, Ending(Outcome.INNER_FAILURE, (str(error),)))
    except StopIteration as end:
        left = latest.estimate()
        return Solution(model, latest.detached(left), left, n, end.value)
    return Solution(model, latest, math.inf, n, Ending(Outcome.LIMIT, ("max_iter", n)))


def _upright(model: Model, progress: Progress) -> Progress:
    """On a mesh, a free beam that balances on one support can rock. Between the supports it would
    then dip through the bound, unless it is tangent to that."""
    B, x = getattr(getattr(model, "problem", None), "B", None), progress.x
    if not (isinstance(B, Elastic) and B.is_free_beam):
        return progress
    (block,) = model.contact_blocks(x, 0.0, progress.multipliers())
    loaded = [gap for gap in block.gaps if gap.contact for mass in gap.contact.masses if mass]
    if len(loaded) != 1:
        return progress
    (pivot,), (tilt,) = lone_supports(loaded[0])
    upright = x - sampled(x.space, lambda t: tilt * (t - pivot))
    is_inside = x.breakpoints[0] < pivot < x.breakpoints[-1]
    is_solution = is_inside and not (model.force(upright) - model.force(x)).norm()
    return progress._replace(x=upright) if is_solution else progress
