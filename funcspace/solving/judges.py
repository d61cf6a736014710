"""When a run is done: by its residual, or by its error too."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial

from funcspace.adaptivity.mesh_free import is_mesh_free, mesh_free_steps
from funcspace.adaptivity.nearest import other_choice
from funcspace.methods.estimating import Estimating
from funcspace.methods.fixed_points import conflict, merged
from funcspace.model import InclusionModel
from funcspace.newton import NewtonRun, Progress
from funcspace.operators.krylov import Map
from funcspace.outcomes import Ending, Outcome
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import checked_image
from funcspace.solving.accuracy import Goal, with_warning
from funcspace.spaces import Element

_NEAR = 10  # the distance to the chosen solution that will do, over the tolerance


class Judge:
    """Hands the driver the iterates, and says whether the latest will do."""

    success = Outcome.SMALL_RESIDUAL
    estimate: float | None = None

    def __init__(self, iterates: Iterator[Element], tolerance: float) -> None:
        self.iterates, self.tolerance = iterates, tolerance

    def may_skip(self) -> bool:
        """Whether the latest iterate's residual is not worth its cost."""
        return False

    def accepts(self, residual: float) -> bool:
        return residual <= self.tolerance

    def conclude(self, x: Element, residual: float, ending: Ending) -> Ending:
        """The last word on a run that has ended at x."""
        return ending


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

    def conclude(self, x: Element, residual: float, ending: Ending) -> Ending:
        if ending.outcome is Outcome.LIMIT and residual <= self.tolerance:
            why = ": x is a solution, but still moves towards the one that the anchor chooses"
            return ending._replace(after=why)
        return ending


class ErrorJudge(Judge):
    """For a method that estimates its error. Unless `may_end`, its last iterate is repeated."""

    success = Outcome.CONVERGED

    def __init__(
        self, method: Estimating, problem: Inclusion, x: Element, goal: Goal, may_end: bool
    ) -> None:
        self._given, self._goal, self._may_end = problem, goal, may_end
        self._model = model = InclusionModel(merged(problem, x))
        on_meshes = partial(mesh_free_steps, method, goal.error, goal.residual)
        steps = on_meshes if is_mesh_free(x) else method.steps
        self._steps = steps(model, x, lambda p: model.residual(p.x) <= goal.residual(p))
        self._latest: Progress | None = None
        self._own_ending: Ending | None = None
        self.tolerance, self.estimate = goal.residual(), math.inf

    @property
    def iterates(self) -> Iterator[Element]:  # type: ignore[override]
        latest = self._latest or next(self._steps)
        try:
            while True:
                self._latest = latest = next(self._steps)
                yield latest.x
        except StopIteration as end:
            self._own_ending = end.value
        while not self._may_end:
            yield latest.x

    def may_skip(self) -> bool:
        latest = self._latest
        return bool(latest and self._model.has_costly_resolvent and not latest.has_estimate())

    def accepts(self, residual: float) -> bool:
        latest = self._latest = self._latest or next(self._steps)
        self.tolerance = self._goal.residual(latest)
        if not residual <= self.tolerance:
            return False
        self.estimate = latest.estimate()
        return self.estimate <= self._goal.error(latest._replace(error=self.estimate))

    def conclude(self, x: Element, residual: float, ending: Ending) -> Ending:
        if ending.status == "converged":
            return ending
        latest = self._latest if self._latest and self._latest.x is x else Progress(x)
        estimate = math.inf if ending.status == "diverged" else latest.estimate()
        is_stopped = ending.outcome is Outcome.RULE_MET
        if is_stopped and estimate == math.inf and math.isfinite(residual):
            _, found = NewtonRun(self._model, x).to_the_end()
            estimate, latest = (x - found.x).norm() + found.estimate(), found._replace(x=x)
        latest = latest._replace(error=estimate)
        self.tolerance, self.estimate = self._goal.residual(latest), estimate
        if self._may_end:
            ending = self._own_ending or ending
        if not residual <= self.tolerance and (clash := conflict(self._given, x, estimate)):
            self.estimate = math.inf
            return clash._replace(as_status=ending.status)
        is_accurate = estimate <= self._goal.error(latest)
        if is_accurate and ending.outcome is Outcome.ROUNDING and self._goal.is_relative:
            self.tolerance = max(self.tolerance, residual)  # all that is left of it is rounding
        is_no_minimum = ending.outcome in (Outcome.SADDLE, Outcome.UNBOUNDED)
        if is_stopped or is_no_minimum or not residual <= self.tolerance:
            return ending
        if is_accurate:
            return Ending(self.success)
        warned = with_warning(ending, estimate)
        return warned if self._own_ending else warned._replace(as_status=ending.status)
