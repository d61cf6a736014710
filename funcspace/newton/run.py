"""One run of Newton's method: how it starts, and what it turns to when steps fail."""

from __future__ import annotations

import logging
import math
from collections.abc import Generator
from functools import cached_property
from typing import Any

from discretizations import ResolutionError
from discretizations.support.arrays import NEAR_ROUNDING, QUARTER_PRECISION
from funcspace.model import Model, Vector
from funcspace.model.optimality import DiscreteProgram
from funcspace.newton.barrier import COLD, WARM, BarrierSteps
from funcspace.newton.continuation import continuation
from funcspace.newton.curvature import negative_curvature
from funcspace.newton.divergence import Scale
from funcspace.newton.interior import FULL_STEPS, InteriorSteps
from funcspace.newton.points import Linearization, Point
from funcspace.newton.progress import Phase, Progress, Steps
from funcspace.newton.steps import newton_steps
from funcspace.operators import ConvergenceError
from funcspace.operators.solves import Solver
from funcspace.outcomes import Ending, Outcome
from funcspace.spaces import Element

_logger = logging.getLogger(__name__)

MOST_STEPS = 500  # of a solve whose limit the user does not set
_ESCAPES = (0.3, -0.3, 1.0, -1.0, 3.0, -3.0)  # the moves away from a saddle, relative to its size
# From near a program's solution: the most steps, and a residual, in its units, that is far from it.
_MOST_FINAL_STEPS, _LOST = 12, 50
_RESCALINGS = 5  # each after a hundredfold growth
_WARM = 0.03  # a relative residual up to which another mesh's multipliers show the active set


def _scale_at(point: Point) -> Scale:
    return Scale(point.model.norm(point.z), point.residual_norm, point.gain)


class NewtonRun:
    """A run from x. `earlier` is a solution on another mesh, whose multipliers are a start.

    1. If G has corners and the active set is not known, interior-point steps find it.
    2. Newton's steps go on to rounding.
    3. If either fails, pseudo-transient continuation leads to a better start for them.

    A program has a barrier method in place of the third, and of the first unless it is quadratic.
    """

    def __init__(
        self,
        model: Model,
        x: Element,
        solver: Solver = "automatic",
        earlier: Progress | None = None,
    ) -> None:
        self._model, self._x, self._solver, self._earlier = model, x, solver, earlier
        self._violated = ""

    @cached_property
    def _start(self) -> Point:
        discrete = self._model.on_mesh_of(self._x, self._solver)
        return Point.near(discrete, discrete.start, discrete.start_image)

    def is_direct(self) -> bool:
        """Whether each step is one factorization."""
        try:
            return self._start.jacobian.is_direct
        except (ConvergenceError, ResolutionError):
            return False

    def steps(self) -> Steps:
        """The first is the point of G's graph at which the run starts."""
        best = Progress(self._x)
        try:
            if ending := self._model.imbalance(self._x):
                yield self._start.progress()
                return ending
            phases = self._to_a_minimum() if self._model.seeks_minimum else self._phases()
            while True:
                yield (progress := next(phases))
                best = progress if progress.residual < best.residual else best
        except StopIteration as end:
            ending = Ending(end.value, (self._violated,))
        except (ConvergenceError, ResolutionError) as error:
            ending = Ending(Outcome.INNER_FAILURE, (str(error),))
        if ending.outcome.is_setback or ending.outcome is Outcome.INNER_FAILURE:
            yield best._replace(error=math.inf)
        has_constraints = self._model.has_multiplier or self._model.has_costly_resolvent
        if ending.outcome is Outcome.NO_MULTIPLIER and not has_constraints:
            return Ending(Outcome.RUNAWAY)
        if ending.outcome is not Outcome.NO_STEP:
            return ending
        if best.residual <= NEAR_ROUNDING * best.terms:
            return Ending(Outcome.UNBOUNDED_ERROR)
        return Ending(Outcome.NO_FEASIBLE_STEP) if self._model.has_multiplier else ending

    def to_the_end(self, most: int = MOST_STEPS) -> tuple[Ending, Progress]:
        """The end and the last iterate of the whole run."""
        steps = self.steps()
        last = next(steps)
        try:
            for _ in range(most):
                last = next(steps)
        except StopIteration as end:
            return end.value, last
        return Ending(Outcome.NO_STEP), last

    def linear_step(self) -> tuple[Element, Element] | None:
        """A full step on the earlier solution's active set: the change of x, and G's new value."""
        if (warm := self._warm_start()) is None:
            return None
        model, K = warm.model, Linearization(warm)
        dw = -K.solve(warm.residual, roughly=True)
        dz = K.P(dw)
        force = model.force_on_x(warm.v + (dw - dz) / warm.step)
        return (model.x_of(warm.z + dz) - self._x, force) if force.is_finite() else None

    def _to_a_minimum(self) -> Phase:
        """The phases. If they end at a saddle, they start again from a point below it."""
        is_program = isinstance(self._start.model, DiscreteProgram)
        phases = self._of_a_program() if is_program else self._phases()
        for attempt, length in enumerate(_ESCAPES):
            direction, is_tested = None, False
            try:
                while direction is None:
                    progress = next(phases)
                    if progress.has_estimate() and progress.point is not None and not is_tested:
                        direction, is_tested = negative_curvature(progress.point), True
                    is_tested &= progress.has_estimate()
                    yield progress if direction is None else progress._replace(error=math.inf)
            except StopIteration as end:
                outcome: Outcome = end.value
                if attempt and outcome.is_setback:  # so the best iterate is the saddle
                    return Outcome.UNBOUNDED if outcome is Outcome.RUNAWAY else Outcome.SADDLE
                return outcome
            if self._model.is_local:
                break
            _logger.debug("this is a saddle: leaving it along a direction of negative curvature")
            model, saddle = progress.point.model, progress.point.z
            z = saddle + length * (model.norm(model.is_primal * saddle) or 1.0) * direction
            if is_program:
                phases = self._barrier(z, WARM)
            else:
                start = Point.near(model, z, model.F(z))
                phases = continuation(
                    start, _scale_at(start), self._model.has_contacts, descends=True
                )
        return Outcome.SADDLE

    def _of_a_program(self) -> Phase:
        """Newton's steps near a solution, Mehrotra's for a quadratic program, or else the
        barrier's."""
        start = self._start
        is_warm = self._earlier is not None or start.relative_residual <= QUARTER_PRECISION
        yield Progress(self._x)
        interior = InteriorSteps(self._model, start, _scale_at(start), self._solver)
        is_quadratic = start.jacobian.is_affine
        has_corners = start.model.has_corners
        if (is_warm or (is_quadratic and not has_corners)) and (yield from self._finish(start)):
            return Outcome.ROUNDING
        if self._model.is_local:
            return Outcome.NO_STEP
        if is_quadratic and has_corners and (yield from interior.steps()) is Outcome.ROUNDING:
            return Outcome.ROUNDING
        return (yield from self._barrier(start.model.start, WARM if is_warm else COLD))

    def _finish(self, point: Point) -> Generator[Progress, None, Outcome | None]:
        """Newton's steps from near a solution. It returns None unless they bound the error."""
        full_steps = FULL_STEPS if point.model.has_corners else 0
        steps = newton_steps(point.as_a_guess(), _scale_at(point), full_steps=full_steps)
        try:
            for _ in range(_MOST_FINAL_STEPS):
                if (progress := next(steps)).residual > _LOST:
                    break
                yield progress
        except StopIteration as end:
            return Outcome.ROUNDING if end.value is Outcome.ROUNDING else None
        return None

    def _barrier(self, z: Vector, parameter: float) -> Phase:
        """An iterate that outgrows its units gets new ones. If it goes on so, there is no
        minimum."""
        for _ in range(_RESCALINGS):
            model: Any = self._start.model
            barrier = BarrierSteps(self._start, z, parameter, self._finish)
            outcome = yield from barrier.steps()
            if outcome is not Outcome.UNBOUNDED:
                self._violated = model.violated(barrier.violation)
                break
            model = self._model.on_mesh_of(model.x_of(barrier.z), self._solver)
            self._start, z = Point.near(model, model.start, model.start_image), model.start
        return outcome

    def _phases(self) -> Phase:
        start, warm = self._start, self._warm_start()
        scale = _scale_at(start)
        if warm:
            scale = scale._replace(size=start.model.norm(warm.z))
        if start.model.has_corners:
            outcome = yield from self._with_corners(start, warm, scale)
        else:
            outcome = yield from newton_steps(start := warm or start, scale)
        if outcome.is_setback and start.model.is_monotone:
            _logger.debug("the steps have failed: turning to pseudo-transient continuation")
            later = yield from continuation(start, scale, self._model.has_contacts)
            outcome = outcome if later is Outcome.NO_STEP else later
        return outcome

    def _with_corners(self, start: Point, warm: Point | None, scale: Scale) -> Phase:
        interior = InteriorSteps(self._model, start, scale, self._solver)
        if warm or start.relative_residual <= QUARTER_PRECISION:
            # Under a derivative, a wrong active set mends by only one node in each step.
            full_steps = 1 if warm and self._model.has_contacts else FULL_STEPS
            if outcome := (yield from interior.active_set_steps(warm or start, full_steps)):
                return outcome
        else:
            yield start.progress()
        if (
            outcome := (yield from interior.steps())
        ) is Outcome.NO_STEP and not start.jacobian.is_affine:
            return (
                yield from newton_steps(start, scale)
            )  # which are damped where F is far from linear
        return outcome

    def _warm_start(self) -> Point | None:
        discrete = self._start.model
        z = discrete.start_with(self._earlier.multipliers()) if self._earlier else None
        warm = None if z is None else Point.near(discrete, z, discrete.F(z))
        return warm if warm and warm.relative_residual <= _WARM else None
