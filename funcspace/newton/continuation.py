"""Pseudo-transient continuation: implicit Euler steps of growing length on z′ + F z + G z ∋ 0.

It is slower than Newton's method, but converges for any monotone problem. A step is one of the
proximal method of multipliers: G is replaced by a penalty, its Yosida approximation around the last
multiplier, and a pull towards the last iterate, which is 1 / time step, is added. What is left is a
strongly monotone equation, on which a line search needs no merit function.

R. T. Rockafellar, "Monotone operators and the proximal point algorithm", 1976.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discretizations.support.arrays import EPS, NEAR_ROUNDING
from funcspace.model import Vector
from funcspace.model.jacobian import OpaqueSlope
from funcspace.newton.points import Point
from funcspace.newton.rank import ONE_DIGIT, ROUNDING_MARGIN
from funcspace.operators.krylov import Map
from funcspace.spaces import Element

_logger = logging.getLogger(__name__)

_TIME_STEPS = 150  # enough to lengthen them from 1 / gain to 1 / rounding at the slowest pace
_INNER_STEPS = 25  # of Newton's method in one time step, and of each of its line searches
_EASY = 2  # inner steps, which show that the active set has settled
_STRONGEST_PULL = 1e3  # times the gain; if even this fails, F is not smooth
_LAG = 0.3  # the violation of constraints, relative to a move, from which the penalty grows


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


def time_steps(start: Point) -> Iterator[tuple[Point, bool]]:
    """The point after each time step, and whether that was an easy one."""
    model, point, z = start.model, start, start.z
    pull = penalty = start.gain
    # A lower one would pull so hard on a part that is a multiplier that it could not move.
    least_penalty = start.gain * model.is_multiplier.any()
    # An equation may have been typed with the sign that makes it decreasing.
    rough = model.probe - 1
    sign = -1 if model.is_equation and model.inner(start.jacobian(rough), rough) < 0 else 1
    for _ in range(_TIME_STEPS):
        if not (EPS < pull / point.gain < _STRONGEST_PULL and penalty / point.gain < 1 / EPS):
            return
        trial, effort = _solved(_Trial(_TimeStep(point, z, sign * pull, penalty), z), sign)
        _logger.debug("time step of %.1e: %s", 1 / pull, f"{effort} steps" if trial else "failed")
        if trial is None:
            pull *= 5
            continue
        point, z = Point(model, trial.nearest + start.step * trial.v, start.step), trial.z
        # The ratio of penalty to pull makes a step hard. It grows on the side that lags, and the
        # faster the easier this step was.
        factor = 10 if effort <= 2 * _EASY else 4 if effort <= _INNER_STEPS / 2 else 1.5
        is_weakest = pull < NEAR_ROUNDING * point.gain / 10 and not model.is_equation
        if is_weakest or trial.lags_in_constraints():
            penalty *= factor
        else:
            pull, penalty = pull / factor, max(penalty / math.sqrt(factor), least_penalty)
        yield point, effort <= _EASY


def _solved(trial: _Trial, sign: float) -> tuple[_Trial | None, int]:
    """The end of the time step, and the number of Newton steps that it took."""
    norm = trial.of.model.error_norm
    for effort in range(1, _INNER_STEPS + 1):
        if (found := _line_search(trial, trial.newton_direction(), sign)) is None:
            break
        is_rounding = norm(found.z - trial.z) <= ROUNDING_MARGIN**2 * EPS * norm(found.z)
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
