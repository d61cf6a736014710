"""Rockafellar's proximal method of multipliers, with Newton steps inside: slower, but safe.

B is replaced by a penalty, its Yosida approximation around the last multiplier, and a pull towards
the last iterate is added. For a monotone problem the result is a strongly monotone equation, on
which a line search needs no merit function. The pull weakens from one round to the next.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from discretizations.support.arrays import EPS
from funcspace.methods.newton.points import Point, ResolventSlope
from funcspace.operators.solves import Factored, LinearSystem
from funcspace.spaces import Element

_ROUNDS, _INNER_STEPS, _SEARCH_STEPS = 150, 25, 30
_CALM = 2  # inner steps; a round that needs no more is close to the solution's active sets
_WEAKEST_PULL, _STRONGEST_PULL = 1e-13, 1e3  # relative to the size of A′
_RUNAWAY = 1e8  # a growth of the residual which shows that the problem is not monotone
_ROUNDING = 50 * EPS  # of an inner step, relative to x
_LAG = 0.3  # the violation of constraints, relative to a move, from which the penalty grows


class _Round:
    """G(z) = A z + v(z) + pull · (z − center), where v(z) ∈ B J(z + step · multiplier).

    To pull on a part that is itself a multiplier is to penalize its constraint, and the reverse.
    So for such a part, the two change places.
    """

    def __init__(self, last: Point, center: Element, pull: float, penalty: float) -> None:
        self.model, self.center, self.multiplier = last.model, center, last.v
        lifted, square, self.gain = last.model.lifted, last.gain**2, last.gain
        self.steps = [pull / square if dual else 1 / penalty for dual in lifted.is_multiplier]
        self.step = lifted.join(self.steps)
        self.pull = lifted.join([square / penalty if d else pull for d in lifted.is_multiplier])


@dataclass(frozen=True, eq=False)
class _Trial:
    round: _Round
    z: Element

    @cached_property
    def w(self) -> Element:
        return self.z + self.round.step * self.round.multiplier

    @cached_property
    def nearest(self) -> Element:
        return self.round.model.lifted.resolvent(self.w, self.round.steps)

    @cached_property
    def v(self) -> Element:
        return (self.w - self.nearest) / self.round.step

    @cached_property
    def G(self) -> Element:
        own = self.round
        return own.model.lifted.A(self.z) + self.v + own.pull * (self.z - own.center)

    def direction(self) -> Element:
        own, slope = self.round, self.round.model.slope_at(self.z)
        P = ResolventSlope(own.model, self.w, own.steps)
        if P.diagonal is not None:
            return -Factored(slope.system, (1 - P.diagonal) / own.step + own.pull)(self.G)

        def derivative(d: Element) -> Element:
            return slope.M(d) + own.pull * d + (d - P(d)) / own.step

        return -Factored(LinearSystem.of(derivative, self.z.space, own.model.solver))(self.G)

    def is_accurate(self) -> bool:
        """Solodov and Svaiter's test: the error is small beside the round's own move."""
        own, pull = self.round, abs(self.round.pull)
        move, change = self.z - own.center, self.v - own.multiplier
        return 4 * self.G.inner(self.G / pull) <= (
            move.inner(pull * move) + change.inner(own.step * change)
        )

    def lags_in_constraints(self) -> bool:
        """Whether B's constraints are broken by more than the round has moved."""
        lifted, own = self.round.model.lifted, self.round
        broken, moved = 0.0, 0.0
        parts = map(lifted.split, (self.z - self.nearest, self.z - own.center, own.pull))
        for dual, gap, move, pull in zip(lifted.is_multiplier, *parts, strict=True):
            if dual:
                broken += (pull * move).norm() / own.gain
            else:
                broken, moved = broken + gap.norm(), moved + move.norm()
        return broken > _LAG * moved


def proximal_steps(start: Point) -> Iterator[tuple[Point, bool]]:
    """A point after each round, and whether the round was an easy one."""
    point, z = start, start.z
    pull = penalty = start.gain
    # A lower one would pull so hard on a part that is a multiplier that it could not move.
    least_penalty = start.gain * any(start.model.lifted.is_multiplier)
    rough = start.model.probe - 1
    # An equation may have been typed with the sign that makes it decreasing.
    sign = -1 if start.model.lifted.is_equation and start.slope.M(rough).inner(rough) < 0 else 1
    for _ in range(_ROUNDS):
        if not (EPS < pull / point.gain < _STRONGEST_PULL and penalty / point.gain < 1 / EPS):
            return
        trial, effort = _solved(_Trial(_Round(point, z, sign * pull, penalty), z), sign)
        if trial is None:
            pull *= 5
            continue
        point = Point(start.model, trial.nearest + start.step * trial.v, start.step)
        if not point.F.norm() < _RUNAWAY * start.F.norm():
            return
        # The ratio of penalty to pull makes a round hard. It grows on the side that lags.
        factor = 10 if effort <= 2 * _CALM else 4 if effort <= _INNER_STEPS / 2 else 1.5
        is_weakest = pull < _WEAKEST_PULL * point.gain and not start.model.lifted.is_equation
        if is_weakest or trial.lags_in_constraints():
            penalty *= factor
        else:
            pull, penalty = pull / factor, max(penalty / math.sqrt(factor), least_penalty)
        z = trial.z
        yield point, effort <= _CALM


def _solved(trial: _Trial, sign: float) -> tuple[_Trial | None, int]:
    length = trial.round.model.lifted.length
    for effort in range(1, _INNER_STEPS + 1):
        if (found := _searched(trial, trial.direction(), sign)) is None:
            break
        is_rounding = length(found.z - trial.z) <= _ROUNDING * length(found.z)
        if (trial := found).is_accurate() or is_rounding:
            return trial, effort
    return None, effort


def _searched(trial: _Trial, d: Element, sign: float) -> _Trial | None:
    """A point along d at which ⟨G, d⟩ has nearly risen to 0, or the full step if that falls short.

    If G is a gradient, this minimizes its potential along the line.
    """
    first = sign * trial.G.inner(d)
    if not first < 0:
        return None
    (low, below), (high, above), length = (0.0, first), (1.0, math.inf), 1.0
    for attempt in range(_SEARCH_STEPS):
        found = _Trial(trial.round, trial.z + length * d)
        height = sign * found.G.inner(d)
        is_short = height <= 0
        if (is_short and length == 1) or abs(height) <= -first / 10:
            return found
        if is_short:
            low, below = length, height
        else:
            high, above = length, height
        share = below / (below - above) if above < math.inf and attempt % 2 == 0 else 0.5
        length = low + (high - low) * max(share, 0.01)
    return None
