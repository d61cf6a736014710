"""Interior-point steps until the active set is clear, and then Newton's steps on that set."""

import logging
import math
from functools import partial

from discretizations.support.arrays import EPS, HALF_PRECISION
from funcspace.model import Model
from funcspace.newton.divergence import Scale
from funcspace.newton.path import CentralPath
from funcspace.newton.points import Point
from funcspace.newton.progress import Phase, Progress, followed
from funcspace.newton.rank import ONE_DIGIT
from funcspace.newton.steps import NEGLIGIBLE, newton_steps
from funcspace.operators.solves import Solver
from funcspace.outcomes import Outcome
from funcspace.spaces.meshes import coarser

_logger = logging.getLogger(__name__)

FULL_STEPS = 3  # on a guessed active set, which may fail to halve the correction
_UNDECIDED = 0.01  # the share of the corners that may be undecided at the first crossover
_USUAL_STEPS = 100  # beyond these, the gap must go on falling
_WINDOW = 8  # steps, over which the gap's fall is judged
_SPENT = EPS / 200  # a relative gap at which the path can take no further turn
_RESOLVED = 60  # undecided nodes, which still resolve the rounded corners on a coarse mesh
_HEAD_START_STEP = 0.005  # the shortest for which a head start is worth keeping


class InteriorSteps:
    """One run's steps. `best` is the iterate of least error so far, if any has an estimate."""

    def __init__(self, model: Model, start: Point, scale: Scale, solver: Solver) -> None:
        self._model, self._start, self._scale, self._solver = model, start, scale, solver
        self._best = start.progress()

    def steps(self) -> Phase:
        if path := _head_start(self._model, self._start, self._solver):
            outcome = yield from self._along(path, _HEAD_START_STEP)
            if not outcome.is_setback:
                return outcome
        return (yield from self._along(CentralPath(self._start), HALF_PRECISION))

    def active_set_steps(self, point: Point, full_steps: int) -> Phase:
        """Under a derivative, a bound that is active with no force magnifies the rounding of
        these. The path leaves less, so it is then followed too."""
        steps = newton_steps(point, self._scale, full_steps=full_steps)
        outcome, last = yield from followed(steps, self._best)
        is_rough = last.estimate() > NEGLIGIBLE * last.x.norm()
        if outcome is Outcome.ROUNDING and is_rough and self._model.has_contacts:
            self._best = min(self._best, last, key=Progress.estimate)
            return Outcome.NO_STEP
        return outcome

    def _along(self, path: CentralPath, shortest: float) -> Phase:
        model, allowed, next_try, moves = path.model, _UNDECIDED, 0, list[float]()
        has_estimate = False
        while not (len(moves) >= _USUAL_STEPS and _fall(path) < 3) and path.predict():
            moves.append(model.error_norm(path.dz))
            is_due = len(moves) >= next_try and path.reach > 1 - ONE_DIGIT
            if is_due and path.undecided_share() <= allowed:
                if math.isfinite((guess := path.crossover()).residual_norm):
                    outcome = yield from self.active_set_steps(guess, FULL_STEPS)
                    if not outcome.is_setback:
                        return outcome
                allowed, next_try = allowed / 10, len(moves) + FULL_STEPS

            is_spent = path.gaps[-1] <= _SPENT * path.gaps[0]
            is_stuck = path.gaps[-1] <= NEGLIGIBLE * path.gaps[0] and _fall(path) < 10
            if (is_spent or is_stuck) and path.defect <= 10 * NEGLIGIBLE:
                if runaway := self._scale.runaway(model, path.z, path.residual()):
                    return runaway
                found, is_last = _at_the_end(path, moves[-3 if is_spent else -_WINDOW :])
                if found.estimate() < (self._best.estimate() if has_estimate else math.inf):
                    self._best = min(self._best, found, key=Progress.estimate)
                    has_estimate = True
                    yield found
                if is_spent and is_last:
                    break

            length = path.advance()
            _logger.debug("interior step: length %.2g, gap %.1e", length, path.gaps[-1])
            if length < shortest:
                break
            if not has_estimate:
                yield Progress(model.x_of(path.z), math.inf, path.jacobian.gain)
        if not self._best.has_estimate():
            return Outcome.NO_STEP
        yield self._best
        return Outcome.ROUNDING


def _fall(path: CentralPath) -> float:
    """The factor by which the gap has lately fallen."""
    return path.gaps[-_WINDOW:][0] / (path.gaps[-1] or math.nan)


def _at_the_end(path: CentralPath, moves: list[float]) -> tuple[Progress, bool]:
    """The iterate with its error, and whether further steps could not lower that.

    Where a bound is active with no force, its side is never decided. The steps then shrink
    steadily, and all the later ones add up to at most three times the longest of these `moves`.
    """
    model = path.model
    error, rounding = max(3 * max(moves), path.residual() / path.gain), path.rounding()
    size = model.error_norm(path.z)
    if not rounding <= math.sqrt(10 * NEGLIGIBLE) * size:  # it may be the shift that holds x
        return Progress(model.x_of(path.z)), True
    found = Progress(
        model.x_of(path.z),
        error + rounding,
        path.jacobian.gain,
        model.norm(path.image),
        path.crossover().switches(path.gain),
        partial(model.multipliers, path.z),
    )
    return found, error <= rounding + NEGLIGIBLE * size


def _head_start(model: Model, start: Point, solver: Solver) -> CentralPath | None:
    """The path hardly depends on the mesh, so a far smaller problem can walk most of it."""
    discrete = start.model
    if discrete.has_measures:  # which do depend on the mesh
        return None
    try:
        if (x := coarser(discrete.x_of(discrete.start))) is None:
            return None
        small = model.on_mesh_of(x, solver)
        first = Point.near(small, small.start, small.start_image)
        path = _head_start(model, first, solver) or CentralPath(first)
        while path.predict() and len(path.gaps) < _USUAL_STEPS:
            is_resolved = path.undecided().sum() > max(_RESOLVED, _UNDECIDED * len(path.z) / 3)
            if path.reach > 3 * ONE_DIGIT and not is_resolved:
                (own := CentralPath(start)).take_over(path)
                return own
            if path.advance() < _HEAD_START_STEP:
                break
    except Exception:  # the problem holds on its own mesh only, as when it has a matrix
        pass
    return None
