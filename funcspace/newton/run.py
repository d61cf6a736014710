"""One run of Newton's method: how it starts, and what it turns to when steps fail."""

from __future__ import annotations

import logging
import math
from functools import cached_property

from discretizations import ResolutionError
from discretizations.support.arrays import NEAR_ROUNDING, QUARTER_PRECISION
from funcspace.model import Model
from funcspace.newton.continuation import continuation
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
_WARM = 0.03  # a relative residual up to which another mesh's multipliers show the active set


class NewtonRun:
    """A run from x. `earlier` is a solution on another mesh, whose multipliers are a start.

    1. If G has corners and the active set is not known, interior-point steps find it.
    2. Newton's steps go on to rounding.
    3. If either fails, pseudo-transient continuation leads to a better start for them.
    """

    def __init__(
        self,
        model: Model,
        x: Element,
        solver: Solver = "automatic",
        earlier: Progress | None = None,
    ) -> None:
        self._model, self._x, self._solver, self._earlier = model, x, solver, earlier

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
            phases = self._phases()
            while True:
                yield (progress := next(phases))
                best = progress if progress.residual < best.residual else best
        except StopIteration as end:
            ending = Ending(end.value)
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

    def _phases(self) -> Phase:
        start, warm = self._start, self._warm_start()
        scale = Scale(start.model.norm(start.z), start.residual_norm, start.gain)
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
