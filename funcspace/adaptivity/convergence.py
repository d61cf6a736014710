"""Whether the rounds of an adaptive solve have converged, and if not, what they have shown."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from discretizations.support.arrays import EPS
from funcspace.adaptivity.estimator import CLEARLY, Estimate
from funcspace.adaptivity.mesh import Mesh
from funcspace.adaptivity.solves import SOLVED
from funcspace.model import InclusionModel, Model
from funcspace.newton.divergence import Scale
from funcspace.outcomes import Ending, Outcome
from funcspace.spaces import Element

LAST_DIGITS = 200 * EPS  # a relative error that no mesh lowers
_MARGIN = 1.5  # by which the estimate must be within the tolerance, if more rounds are possible
# Idle rounds: before kinks stop moving, before a mesh that no longer grows is given up, and before
# any is. The last lets bisection close in on a point until floats run out.
_KINK_PATIENCE, _PATIENCE, _LONGEST_WAIT = 3, 5, 45
_MOST_FEEDBACK = 8  # rounds that may end at a false solution


@dataclass(frozen=True)
class Round:
    """x on one mesh. `estimate` is its error, as `better`, from a richer mesh, shows it."""

    x: Element
    better: Element
    estimate: float = math.inf
    residual: float = math.inf
    gain: float = 0.0
    iterations: int = 0
    better_error: float = math.inf  # what the solve has left in `better`
    mesh: Mesh | None = None


class Tolerance(NamedTuple):
    """The error and the residual that a round may leave."""

    error: Callable[[Round], float]
    residual: Callable[[Round], float] = lambda _: math.inf

    def shortfall(self, done: Round) -> float:
        """The factor by which the round misses them."""
        pairs = (done.estimate, self.error(done)), (done.residual, self.residual(done))
        return max(_ratio(*pair) for pair in pairs)

    def aim(self, done: Round) -> float:
        """The error at which the residual, too, would be within its tolerance."""
        shortfall = self.shortfall(done)
        return done.estimate / shortfall if 0 < shortfall < math.inf else self.error(done)


def _ratio(size: float, allowed: float) -> float:
    if size == 0 or allowed == math.inf:
        return 0.0
    return size / allowed if size < math.inf and allowed > 0 else math.inf


def has_converged(done: Round, tolerance: Tolerance, *, is_last: bool = False) -> bool:
    """The one test. All that could make an error hide from it is in the round's estimate."""
    return (1.0 if is_last else _MARGIN) * tolerance.shortfall(done) <= 1


class History:
    """The rounds so far. `least` is the error bound as it was when it was last halved.

    `idle` counts the rounds since, apart from those in which the mesh has grown by half.
    """

    def __init__(self) -> None:
        self.rounds: list[Round] = []
        self.least, self.idle, self._size, self._feedback = math.inf, 0, 0, 0

    @property
    def follows_kinks(self) -> bool:
        return self.idle < _KINK_PATIENCE

    def add(self, done: Round, estimate: Estimate) -> None:
        self.rounds.append(done)
        self._feedback += estimate.has_feedback

    def dead_end(self, estimate: Estimate) -> Outcome | None:
        """Why no mesh would improve on the latest round, if that is so."""
        done, finer, size = self.rounds[-1], estimate.finer, estimate.size
        if self._feedback > _MOST_FEEDBACK:
            return Outcome.FEEDBACK
        if finer.error == math.inf and done.residual <= SOLVED * done.gain * size:
            if self.least < math.inf and all(r.estimate == math.inf for r in self.rounds):
                return Outcome.NO_PROGRESS  # it is the grading towards a singularity that did it
            return finer.ending.outcome if finer.ending else Outcome.UNBOUNDED_ERROR
        if estimate.may_resonate or not self._is_rounding(estimate, size):
            return None
        is_lost = estimate.bound > CLEARLY * self.least and done.estimate > size / CLEARLY
        return Outcome.NO_PROGRESS if is_lost else Outcome.ROUNDING

    def _is_rounding(self, estimate: Estimate, size: float) -> bool:
        """Whether rounding, in one of four guises, is all that the estimate measures."""
        done, finer, bound = self.rounds[-1], estimate.finer, estimate.bound
        has_risen = bound > self.least
        is_below_floor = bound <= estimate.floor
        has_last_digits = self.least / 2 < bound <= LAST_DIGITS * size
        # Two solves that are each off by their rounding differ by up to 3 times that of one. Noise
        # in the multipliers looks like hidden contacts, so after an idle round those do not count.
        seen = estimate.distance if self.idle else bound
        margin = CLEARLY if has_risen and self.idle else 3
        is_noise = finer.ending is not None and seen <= margin * finer.error < math.inf
        # A finer mesh has done worse, though its residual is the rounding of a few terms.
        is_quiet = done.residual <= 5 * LAST_DIGITS * done.gain * size
        is_worse = has_risen and is_quiet and bound <= CLEARLY * estimate.distance
        return is_below_floor or has_last_digits or is_noise or is_worse

    def note_progress(self, bound: float, size: int) -> None:
        """Count the latest round, whose mesh has this size."""
        if bound < self.least / 2:
            self.least, self.idle = bound, 0
        else:
            self.idle += size < 1.5 * self._size
        self._size = size

    def stagnation(self, estimate: Estimate, next_size: int, limit: int) -> Ending | None:
        """Why a next mesh of this size is not worth trying, if it is not."""
        will_grow = next_size > self._size
        if self.idle and not will_grow and 2 * self._size > limit:
            return Ending(
                Outcome.NOT_UNIQUE if estimate.may_resonate else Outcome.MESH_LIMIT, (limit,)
            )
        if self.idle < (_LONGEST_WAIT if will_grow else _PATIENCE):
            return None
        finer = estimate.finer
        return (finer.ending if finer.error == math.inf else None) or Ending(Outcome.NO_PROGRESS)


def conclude(
    model: Model, rounds: list[Round], ending: Ending, tolerance: Tolerance
) -> tuple[Round, Ending]:
    """The best round, and the last word on it. Its estimate is infinite unless it has a limit."""
    best = min(rounds, key=lambda r: (tolerance.shortfall(r), r.estimate, _ratio(r.residual, 1)))
    if has_converged(best, tolerance, is_last=True):
        return best, Ending(Outcome.CONVERGED)
    if ending.outcome.is_at_rounding and _lacks_multipliers(model, best):
        return replace(best, estimate=math.inf), Ending(Outcome.NO_MULTIPLIER)
    has_limit = _has_limit(rounds, best, ending.outcome, model.size(best.better))
    return best if has_limit else replace(best, estimate=math.inf), ending


def _has_limit(rounds: list[Round], best: Round, outcome: Outcome, size: float) -> bool:
    """Whether rounds that fell short have shown a solution, from which to measure the error."""
    if outcome is Outcome.FEEDBACK:
        return False
    if outcome is Outcome.NO_PROGRESS:
        first = next((done.estimate for done in rounds if done.estimate < math.inf), 0.0)
        return best.estimate <= first / CLEARLY and rounds[-1].estimate < math.inf
    # A best estimate that a later one exceeds a thousandfold was luck, and one above a quarter of
    # the solution's size says nothing of it.
    was_luck = rounds[-1].estimate > 10 * CLEARLY * best.estimate
    return not was_luck and best.estimate <= size / 4


def _lacks_multipliers(model: Model, best: Round) -> bool:
    """Whether a multiplier's force has run away from the others. It may be a measure, so all are
    measured by their integrals."""
    if not (model.has_multiplier and isinstance(model, InclusionModel)):
        return False
    x, own = model.judged(best.x), model.judged_force(best.x)
    size, force, whole = (abs(f).integral() for f in (x, own, model.judged(model.force(best.x))))
    gain = best.gain or 1.0
    return Scale(size, force, gain).has_diverged(whole / gain, whole)
