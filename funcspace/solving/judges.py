"""When a run is done: by its residual, or by its error too."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from funcspace.methods.fixed_points import conflict, merged
from funcspace.methods.newton import NewtonRun
from funcspace.methods.newton.method import ROUNDING
from funcspace.methods.progress import Estimating, Progress
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import checked_image
from funcspace.resolvents.base import is_costly
from funcspace.solving.accuracy import Goal, warn_of_accuracy
from funcspace.solving.mesh_free import is_mesh_free, mesh_free_steps
from funcspace.solving.result import Status
from funcspace.solving.settling import settle
from funcspace.spaces import Element

_UNOPPOSED = 10  # a move, over the residual, that only the anchor's pull explains
_APART, _PROBE_STEPS = 1e-3, 300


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
    """For a method that chooses among the solutions, and so may pass through others on its way."""

    def __init__(
        self,
        iterates: Iterator[Element],
        tolerance: float,
        problem: Inclusion,
        start: Element,
        pulls_towards: Callable[[Element, Element], Element],
    ) -> None:
        super().__init__(self._followed(iterates), tolerance)
        self._problem, self._start, self._pulls_towards = problem, start, pulls_towards
        self._x, self._before, self._has_choice = start, start, False

    def _followed(self, iterates: Iterator[Element]) -> Iterator[Element]:
        for x in iterates:
            self._before, self._x = self._x, checked_image("the method", x, self._x)
            yield self._x

    def accepts(self, residual: float) -> bool:
        if not residual <= self.tolerance:
            return False
        x, anchor = self._x, self._x.space(self._pulls_towards(self._x, self._start))
        move = math.inf if x is self._start else (x - self._before).norm()
        if min(move, (anchor - x).norm()) <= max(self.tolerance, _UNOPPOSED * residual):
            return True
        self._has_choice = self._has_choice or self._differ(x, (x + anchor) / 2)
        return not self._has_choice

    def _differ(self, x: Element, y: Element) -> bool:
        """Whether the default method finds two solutions from these two points."""
        problem, apart = merged(self._problem, x), _APART * (x - y).norm()
        first, second = (settle(problem, z, lambda _: apart / 10, _PROBE_STEPS) for z in (x, y))
        return (first.x - second.x).norm() > apart

    def conclude(
        self, x: Element, residual: float, status: Status, message: str
    ) -> tuple[Status, str]:
        if status == "max_iter" and residual <= self.tolerance:
            message += ": x is a solution, but still moves towards the one that the anchor chooses"
        return status, message


class ErrorJudge(Judge):
    """For a method that estimates its error. Unless `may_end`, its last iterate is repeated."""

    success = "the residual and the error estimate are within the tolerance"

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
