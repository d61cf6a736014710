"""When a run is done: by its residual, or by its error too."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial

from funcspace.methods.fixed_points import conflict, merged
from funcspace.methods.newton import NewtonRun
from funcspace.methods.newton.reasons import ROUNDING
from funcspace.methods.progress import Estimating, Progress
from funcspace.operators.krylov import Map
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import checked_image
from funcspace.resolvents.base import is_costly
from funcspace.solving.accuracy import SUCCESS, Goal, warn_of_accuracy
from funcspace.solving.mesh_free import is_mesh_free, mesh_free_steps
from funcspace.solving.nearest import other_choice
from funcspace.solving.result import Status
from funcspace.spaces import Element

_NEAR = 10  # the distance to the chosen solution that will do, over the tolerance


class Judge:
    """Hands the driver the iterates, and says whether the latest will do."""

    success = "the residual is within the tolerance"
    estimate: float | None = None

    def __init__(self, iterates: Iterator[Element], tolerance: float) -> None:
        self.iterates, self.tolerance = iterates, tolerance

    def may_skip(self) -> bool:
        """Whether the latest iterate's residual is not worth its cost."""
        return False

    def accepts(self, residual: float) -> bool:
        return residual <= self.tolerance

    def conclude(
        self, x: Element, residual: float, status: Status, message: str
    ) -> tuple[Status, str]:
        """The last word on a run that has ended at x."""
        return status, message


class AnchorJudge(Judge):
    """For a method that chooses among the solutions, and so may pass through others on its way.

    At the first solution, it finds out whether the anchor would choose another. `off_the_clock`
    keeps that out of the method's time.
    """

    def __init__(
        self,
        iterates: Iterator[Element],
        tolerance: float,
        problem: Inclusion,
        start: Element,
        pulls_towards: Callable[[Element, Element], Element],
        off_the_clock: Callable[[], AbstractContextManager[None]],
    ) -> None:
        super().__init__(self._followed(iterates), tolerance)
        self._problem, self._x, self._off_the_clock = problem, start, off_the_clock
        self._pull: Map = lambda x: x.space(pulls_towards(x, start))
        self._limit: Element | None = None

    def _followed(self, iterates: Iterator[Element]) -> Iterator[Element]:
        for x in iterates:
            self._x = checked_image("the method", x, self._x)
            yield self._x

    def accepts(self, residual: float) -> bool:
        if not residual <= self.tolerance:
            return False
        x = self._x
        if self._limit is None and (self._pull(x) - x).norm() > self.tolerance:
            with self._off_the_clock():
                self._limit = other_choice(self._problem, x, self._pull)
        return self._limit is None or (x - self._limit).norm() <= _NEAR * self.tolerance

    def conclude(
        self, x: Element, residual: float, status: Status, message: str
    ) -> tuple[Status, str]:
        if status == "max_iter" and residual <= self.tolerance:
            message += ": x is a solution, but still moves towards the one that the anchor chooses"
        return status, message


class ErrorJudge(Judge):
    """For a method that estimates its error. Unless `may_end`, its last iterate is repeated."""

    success = SUCCESS

    def __init__(
        self, method: Estimating, problem: Inclusion, x: Element, goal: Goal, may_end: bool
    ) -> None:
        self._given, self._goal, self._may_end = problem, goal, may_end
        self._problem = problem = merged(problem, x)
        steps = partial(mesh_free_steps, method, goal=goal) if is_mesh_free(x) else method.steps
        self._steps = steps(problem, x, lambda p: problem.residual(p.x) <= goal.residual(p))
        self._latest: Progress | None = None
        self._reason = ""
        self.tolerance, self.estimate = goal.residual(), math.inf

    @property
    def iterates(self) -> Iterator[Element]:  # type: ignore[override]
        latest = self._latest or next(self._steps)
        try:
            while True:
                self._latest = latest = next(self._steps)
                yield latest.x
        except StopIteration as end:
            self._reason = end.value
        while not self._may_end:
            yield latest.x

    def may_skip(self) -> bool:
        latest = self._latest
        return bool(latest and is_costly(self._problem.B) and not latest.is_promising())

    def accepts(self, residual: float) -> bool:
        latest = self._latest = self._latest or next(self._steps)
        self.tolerance = self._goal.residual(latest)
        if not residual <= self.tolerance:
            return False
        self.estimate = latest.estimate()
        return self.estimate <= self._goal.error(latest, self.estimate)

    def conclude(
        self, x: Element, residual: float, status: Status, message: str
    ) -> tuple[Status, str]:
        if status == "converged":
            return status, message
        latest = self._latest if self._latest and self._latest.x is x else Progress(x)
        estimate = math.inf if status == "diverged" else latest.estimate()
        if status == "stopped" and estimate == math.inf and math.isfinite(residual):
            _, found = NewtonRun(self._problem, x).outcome()
            estimate, latest = (x - found.x).norm() + found.estimate(), found._replace(x=x)
        self.tolerance, self.estimate = (
            self._goal.residual(latest._replace(error=estimate)),
            estimate,
        )
        reason = self._reason if self._may_end and self._reason else message
        if not residual <= self.tolerance and (why := conflict(self._given, x, estimate)):
            self.estimate = math.inf
            return status, why
        is_accurate = estimate <= self._goal.error(latest, estimate)
        if is_accurate and reason == ROUNDING and self._goal.is_relative:
            self.tolerance = max(self.tolerance, residual)  # all that is left of it is rounding
        if not residual <= self.tolerance or status == "stopped":
            return status, reason
        if is_accurate:
            return "converged", self.success
        message = warn_of_accuracy(estimate, reason)
        return "converged" if self._reason else status, message
