"""Interior-point steps until the active set is clear, and then Newton's steps on that set."""

import logging
import math
from collections.abc import Generator
from functools import partial

from discretizations.support.arrays import HALF_PRECISION, QUARTER_PRECISION
from funcspace.model import Model
from funcspace.newton.divergence import Scale
from funcspace.newton.path import CentralPath
from funcspace.newton.points import Point
from funcspace.newton.progress import Phase, Progress, followed
from funcspace.newton.steps import NEGLIGIBLE, newton_steps
from funcspace.operators.solves import Solver
from funcspace.outcomes import Outcome
from funcspace.spaces.meshes import coarser

_logger = logging.getLogger(__name__)

FULL_STEPS = 3  # on a guessed active set, which may fail to halve the correction
_UNDECIDED = 0.01  # the share of the corners that may be undecided at the first crossover
_USUAL_STEPS = 100  # beyond these, the duality gap must go on falling
_WINDOW = 8  # steps, over which its fall is judged
# Relative duality gaps. The error of a degenerate problem goes with their root: nine digits are
# left at the first, and the second may be the end if rounding keeps the gap from falling.
_SPENT, _TINY = 1e-18, 1e-11
_HEAD_START_STEP = 0.005  # the shortest for which a head start is worth keeping
_RESOLVED = 60  # undecided nodes, which still resolve the rounded corners on a coarse mesh


class InteriorSteps:
    """One run's steps. It keeps the iterate of least error, in case no crossover succeeds."""

    def __init__(self, model: Model, start: Point, scale: Scale, solver: Solver) -> None:
        self._model, self._start, self._scale, self._solver = model, start, scale, solver
        self._best = start.progress()

    def steps(self) -> Phase:
        if path := _head_start(self._model, self._start, self._solver):
            outcome = yield from self._along(path, _HEAD_START_STEP)
            if not outcome.is_setback:
                return outcome
        return (yield from self._along(CentralPath(self._start), HALF_PRECISION))

    def active_set_steps(
        self, point: Point, full_steps: int
    ) -> Generator[Progress, None, Outcome | None]:
        """Newton's steps from a guessed active set. It returns None if the path must go on.

        It must also if they succeed but are rough: under a derivative, a bound that is active with
        no force magnifies their rounding, and the path leaves less.
        """
        steps = newton_steps(point.as_a_guess(), self._scale, full_steps=full_steps)
        outcome, last = yield from followed(steps, self._best)
        is_rough = last.estimate() > NEGLIGIBLE * last.x.norm()
        if outcome is Outcome.ROUNDING and is_rough and self._model.has_contacts:
            self._best = min(self._best, last, key=Progress.estimate)
            return None
        return None if outcome.is_setback else outcome

    def _along(self, path: CentralPath, shortest: float) -> Phase:
        """Follow the path for as long as its steps are longer than the shortest."""
        allowed, next_try, moves, least = _UNDECIDED, 0, list[float](), math.inf
        while (len(moves) < _USUAL_STEPS or _fall(path) > 3) and path.predict():
            moves.append(path.model.error_norm(path.dz))
            if len(moves) >= next_try and path.is_decided(allowed):
                is_finite = math.isfinite((guess := path.crossover()).residual_norm)
                if is_finite and (outcome := (yield from self.active_set_steps(guess, FULL_STEPS))):
                    return outcome
                allowed, next_try = allowed / 10, len(moves) + 3  # wait for a clearer guess

            if last_moves := _last_moves(path, moves):
                if runaway := self._scale.runaway(path.model, path.z, path.residual()):
                    return runaway
                found, is_final = _at_the_end(path, last_moves)
                if found.estimate() < least:
                    least = found.estimate()
                    self._best = min(self._best, found, key=Progress.estimate)
                    yield found
                if is_final and path.relative_gap <= _SPENT:
                    break

            length = path.advance()
            _logger.debug("interior step: length %.2g, gap %.1e", length, path.gaps[-1])
            if length < shortest:
                break
            if least == math.inf:
                yield Progress(path.model.x_of(path.z), math.inf, path.jacobian.gain)
        if not self._best.has_estimate():
            return Outcome.NO_STEP
        yield self._best
        return Outcome.ROUNDING


def _fall(path: CentralPath) -> float:
    """The factor by which the duality gap has lately fallen."""
    return path.gaps[-_WINDOW:][0] / path.gaps[-1] if path.gaps[-1] else math.inf


def _last_moves(path: CentralPath, moves: list[float]) -> list[float]:
    """At the end of the path, the predicted steps that measure the error. Before it, none."""
    if path.defect > 10 * _TINY:  # the equations do not hold yet
        return []
    if path.relative_gap <= _SPENT:
        return moves[-3:]
    return moves[-_WINDOW:] if path.relative_gap <= _TINY and _fall(path) < 10 else []


def _at_the_end(path: CentralPath, moves: list[float]) -> tuple[Progress, bool]:
    """The iterate with its error, and whether further steps could not lower that.

    Where a bound is active with no force, its side is never decided. The steps then shrink
    steadily, and all the later ones add up to at most three times the longest of these `moves`.
    """
    model = path.model
    error, rounding = max(3 * max(moves), path.residual() / path.gain), path.rounding()
    size = model.error_norm(path.z)
    if (
        not rounding <= QUARTER_PRECISION / 10 * size
    ):  # so much may mean that only the shift holds x
        return Progress(model.x_of(path.z)), True
    found = Progress(
        model.x_of(path.z),
        error + rounding,
        path.jacobian.gain,
        model.norm(path.image),
        (point := path.crossover()).switches(path.gain),
        partial(model.multipliers, path.z),
        point=point,
    )
    return found, error <= rounding + NEGLIGIBLE * size


def _head_start(model: Model, start: Point, solver: Solver) -> CentralPath | None:
    """The path hardly depends on the mesh, so a far smaller problem can walk most of it."""
    discrete = start.model
    if discrete.has_measures or discrete.is_gradient:  # whose units depend on the mesh
        return None
    try:
        if (x := coarser(discrete.x_of(discrete.start))) is None:
            return None
        small = model.on_mesh_of(x, solver)
        first = Point.near(small, small.start, small.start_image)
        path = _head_start(model, first, solver) or CentralPath(first)
        while path.predict() and len(path.gaps) < _USUAL_STEPS:
            # Hand over once the steps are steady, and the mesh is about to lose the corners.
            is_resolved = path.undecided().sum() > max(_RESOLVED, _UNDECIDED * len(path.z) / 3)
            if path.reach > 1 / 3 and not is_resolved:
                (own := CentralPath(start)).take_over(path)
                return own
            if path.advance() < _HEAD_START_STEP:
                break
    except Exception as error:  # a user's A may hold on its own mesh only, and raise anything
        _logger.debug("no head start on a coarser mesh: %s", error)
    return None
