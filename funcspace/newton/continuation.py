"""Pseudo-transient continuation: implicit Euler steps of growing length on z′ + F z + G z ∋ 0.

It is slower than Newton's method, but converges for any monotone problem. A step is one of the
proximal method of multipliers: G is replaced by a penalty, its Yosida approximation around the last
multiplier, and a `pull` towards the last iterate is added: the proximal parameter, or 1 / time
step.
 What is left is a
strongly monotone equation, on which a line search needs no merit function.

R. T. Rockafellar, "Monotone operators and the proximal point algorithm", 1976.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discretizations.support.arrays import EPS, NEAR_ROUNDING
from funcspace.model import Vector
from funcspace.model.jacobian import OpaqueSlope
from funcspace.newton.divergence import Scale
from funcspace.newton.points import Point
from funcspace.newton.progress import Phase
from funcspace.newton.rank import ONE_DIGIT
from funcspace.newton.steps import newton_steps
from funcspace.operators.krylov import Map
from funcspace.outcomes import Outcome
from funcspace.spaces import Element

_logger = logging.getLogger(__name__)

_TIME_STEPS = 150  # enough to lengthen them from 1 / gain to 1 / rounding at the slowest pace
_INNER_STEPS = 25  # of a line search, of one time step, and hard time steps without a gain
_EASY = 2  # inner steps, which show that the active set has settled
_STRONGEST_PULL = 1e3  # times the gain; if even this fails, F is not smooth
_LAG = 0.3  # the violation of constraints, relative to a move, from which the penalty grows


def continuation(
    start: Point, scale: Scale, has_contacts: bool, *, descends: bool = False
) -> Phase:
    """Time steps from the start. Newton's steps are tried whenever an easy one has gained a digit.

    With contacts under a derivative, the rounding of a high penalty keeps the residual up although
    the active set has settled. So they are then also tried at every third step, after six.
    """
    model, point, z = start.model, start, start.z
    pull = penalty = start.gain
    tried, least, deadline = start.residual_norm, math.inf, _INNER_STEPS
    # An equation may have been typed with the sign that makes it decreasing.
    rough = model.probe - 1
    may_turn = model.is_equation and not descends
    sign = -1 if may_turn and model.inner(start.jacobian(rough), rough) < 0 else 1
    for n in range(1, _TIME_STEPS):
        trial, effort = _solved(_Trial(_TimeStep(point, z, sign * pull, penalty), z), sign)
        _logger.debug("time step of %.1e: %s", 1 / pull, f"{effort} steps" if trial else "failed")
        if trial is None:
            pull *= 5
        else:
            point, z = Point(model, trial.nearest + start.step * trial.v, start.step), trial.z
            if runaway := scale.runaway(model, point.z, point.residual_norm):
                return runaway
            yield point.progress()
            if point.residual_norm < least / 2:
                least, deadline = point.residual_norm, n + _INNER_STEPS
            is_due = has_contacts and n > 6 and n % 3 == 0
            if is_due or (effort <= _EASY and point.residual_norm < tried / 10):
                tried = point.residual_norm
                if not (outcome := (yield from newton_steps(point, scale))).is_setback:
                    return outcome
            pull, penalty = _bolder(trial, effort, pull, penalty, start.gain)
        if penalty > point.gain / EPS:  # no penalty makes the constraints hold
            return Outcome.NO_MULTIPLIER
        if not EPS < pull / point.gain < _STRONGEST_PULL or (n > deadline and effort > _EASY):
            break
    return Outcome.NO_STEP


def _bolder(
    trial: _Trial, effort: int, pull: float, penalty: float, first_gain: float
) -> tuple[float, float]:
    """The next pull and penalty. Their ratio is what makes a time step hard. It grows on the side
    that lags: by 10 after a few Newton steps, by 4 after half of those allowed, and else by 1.5."""
    model = trial.of.model
    factor = 10 if effort <= 2 * _EASY else 4 if effort <= _INNER_STEPS / 2 else 1.5
    is_weakest = pull < NEAR_ROUNDING * trial.of.gain / 10 and not model.is_equation
    if is_weakest or trial.lags_in_constraints():
        return pull, penalty * factor
    # A lower penalty would pull so hard on a part that is a multiplier that it could not move.
    return pull / factor, max(penalty / math.sqrt(factor), first_gain * model.is_multiplier.any())


class _TimeStep:
    """0 = F z + v(z) + pull · (z − center), where v(z) ∈ G J(z + step · multiplier).

    To pull on a part that is itself a multiplier is to penalize its constraint, and the reverse.
    So for such a part, the two change places.
    """

    def __init__(self, last: Point, center: Vector, pull: float, penalty: float) -> None:
        self.model, self.center, self.multiplier, self.gain = last.model, center, last.v, last.gain
        is_multiplier, square = last.model.is_multiplier, last.gain**2
        self.steps = tuple(np.where(is_multiplier, pull / square, 1 / penalty).tolist())
        self.step = self.model.by_part(self.steps)
        self.pull = self.model.by_part(np.where(is_multiplier, square / penalty, pull))


@dataclass(frozen=True, eq=False)
class _Trial:
    """A candidate z for the end of a time step."""

    of: _TimeStep
    z: Vector

    @cached_property
    def w(self) -> Vector:
        return self.z + self.of.step * self.of.multiplier

    @cached_property
    def nearest(self) -> Vector:
        return self.of.model.resolvent(self.w, self.of.steps)

    @cached_property
    def v(self) -> Vector:
        return (self.w - self.nearest) / self.of.step

    @cached_property
    def residual(self) -> Vector:
        return self.of.model.F(self.z) + self.v + self.of.pull * (self.z - self.of.center)

    def newton_direction(self) -> Vector:
        model, step, pull = self.of.model, self.of.step, self.of.pull
        jacobian, P = model.jacobian(self.z), model.resolvent_slope(self.w, self.of.steps)
        if not (isinstance(P, OpaqueSlope) and P.diagonal is None):
            return -jacobian.factorized((1 - P(1.0)) / step + pull)(self.residual)
        if model.has_parts:
            step, pull = map(model.coordinates.unpack, (step, pull))

        def derivative(M: Map, dz: Element) -> Element:
            image: Element = M(dz) + pull * dz + (dz - P.on_elements(dz)) / step
            return image

        return -jacobian.composed(derivative)(self.residual)

    def is_accurate(self) -> bool:
        """Solodov and Svaiter's test: the error is at most half the time step's own move."""
        inner, pull = self.of.model.inner, abs(self.of.pull)
        move, change = self.z - self.of.center, self.v - self.of.multiplier
        moved = inner(move, pull * move) + inner(change, self.of.step * change)
        return 4 * inner(self.residual, self.residual / pull) <= moved

    def lags_in_constraints(self) -> bool:
        """Whether G's constraints are broken by much, beside how far the time step has moved."""
        model, move = self.of.model, self.z - self.of.center
        dual = model.by_part(model.is_multiplier.astype(float))
        broken = model.norm(dual * self.of.pull * move) / self.of.gain
        broken += model.norm((1 - dual) * (self.z - self.nearest))
        return broken > _LAG * model.norm((1 - dual) * move)


def _solved(trial: _Trial, sign: float) -> tuple[_Trial | None, int]:
    """The end of the time step, and the number of Newton steps that it took."""
    norm = trial.of.model.error_norm
    for effort in range(1, _INNER_STEPS + 1):
        if (found := _line_search(trial, trial.newton_direction(), sign)) is None:
            break
        is_rounding = norm(found.z - trial.z) <= 50 * EPS * norm(found.z)  # that of a solve
        if (trial := found).is_accurate() or is_rounding:
            return trial, effort
    return None, effort


def _line_search(trial: _Trial, dz: Vector, sign: float) -> _Trial | None:
    """A point at which ⟨residual, dz⟩ has nearly risen to 0, or the full step if that falls short.

    If the residual is a gradient, this minimizes its potential along the line. The search takes
    turns between the secant and bisection.
    """
    inner = trial.of.model.inner
    first = sign * inner(trial.residual, dz)
    if not first < 0:
        return None
    (low, below), (high, above), length = (0.0, first), (1.0, math.inf), 1.0
    for attempt in range(_INNER_STEPS):
        found = _Trial(trial.of, trial.z + length * dz)
        height = sign * inner(found.residual, dz)
        if (height <= 0 and length == 1) or abs(height) <= -first * ONE_DIGIT:
            return found
        if height <= 0:
            low, below = length, height
        else:
            high, above = length, height
        share = below / (below - above) if above < math.inf and attempt % 2 == 0 else 0.5
        length = low + (high - low) * max(share, ONE_DIGIT**2)
    return None
