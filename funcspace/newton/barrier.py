"""A primal–dual barrier method with a filter line search, for programs that need not be convex.

A. Wächter and L. T. Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming", 2006. The constants are theirs.

N.-Y. Chiang and V. M. Zavala, "An inertia-free filter line-search algorithm for large-scale
nonlinear programming", 2016, for the test of the curvature along the step.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from discretizations.support.arrays import (
    EPS,
    HALF_PRECISION,
    NEAR_ROUNDING,
    QUARTER_PRECISION,
    Array,
)
from funcspace.model.optimality import DiscreteProgram
from funcspace.newton.points import Point
from funcspace.newton.progress import Phase, Progress
from funcspace.newton.restoration import restored
from funcspace.operators.solves import Factored
from funcspace.outcomes import Outcome

_logger = logging.getLogger(__name__)

COLD, WARM = 0.1, 1e-4  # the first barrier parameter, far from a solution and near one
_LAST = 1e-15  # and the last
_FIRST_CROSSOVER, _CROSSOVER_FALL = 1e-4, 100  # the parameter, and its fall before the next try
_SOLVED = 3  # times the parameter: the error at which a barrier problem counts as solved
_MOST_STEPS = 400
_MARGIN = 1e-5  # of the violation, by which a step must improve on the filter
_ARMIJO = 1e-4
_SHORTEST = 1e-4  # of the longest step; below it, the Hessian is shifted further
_SHIFTS = 1e-4, 1e-14, 1e4  # of the Hessian: the first, the least, and that at which to restore
_LARGEST_ESTIMATE = 1e3  # of the first multipliers
_REACH = 3  # of a step, relative to the iterate; a longer one needs a larger shift
_FAR = 100  # times the start: an iterate that needs new units, if the problem is not unbounded


class _Iterate(NamedTuple):
    """z, and the `partner` of each distance to a bound: its multiplier, or a multiplier's slack."""

    z: Array
    partner: Array


class BarrierSteps:
    """One run from z. `finish` takes Newton's steps on an active set; if they fail, it is None."""

    def __init__(
        self,
        start: Point,
        z: Array,
        parameter: float,
        finish: Callable[[Point], Generator[Progress, None, Outcome | None]],
    ) -> None:
        assert isinstance(start.model, DiscreteProgram)
        self._model = model = start.model
        self._step, self._finish, self._parameter = start.step, finish, parameter
        coordinates: Any = model.coordinates
        self._primal, self._weights = model.is_primal > 0, coordinates.weights
        measures = [self._weights[block].sum() for block in coordinates.slices]
        self._typical = 1 / np.sqrt(coordinates.spread(measures))  # the values of a block of norm 1

        far = np.full(len(z), np.inf)
        lower, upper = (
            (-far, far) if model.graph is None else (model.graph.lower, model.graph.upper)
        )
        below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self._nodes, self._limits = np.append(below, above), np.append(lower[below], upper[above])
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._is_slack = ~self._primal[self._nodes]
        self._box = np.where(self._primal, lower, -np.inf), upper
        self._is_inequality = ~self._primal & (lower > -np.inf)

        self._filter, self._shift, self.violation = list[tuple[float, float]](), 0.0, 0 * z
        self._now = self._inside(z)

    @property
    def z(self) -> Array:
        return self._now.z

    def _inside(self, z: Array) -> _Iterate:
        """z, pushed off its bounds and onto the central path."""
        margin = math.sqrt(self._parameter) / 3 * self._typical
        room = np.minimum(margin, (self._box[1] - self._box[0]) / 4)
        z = np.clip(z, self._box[0] + room, self._box[1] - room)
        nodes, target = self._nodes, self._target()
        slacks = np.fmax(self._model.objective_and_constraints(z)[1], margin)[nodes]
        z[nodes[self._is_slack]] = np.maximum(z[nodes], target / slacks)[self._is_slack]
        return _Iterate(z, np.where(self._is_slack, slacks, target / self._distances(z)))

    def _target(self) -> Array:
        """The product of each distance and its partner, on the central path."""
        return np.asarray(self._parameter * self._typical[self._nodes] ** 2)

    def _distances(self, z: Array) -> Array:
        return np.asarray(self._signs * (z[self._nodes] - self._limits))

    def _by_node(self, values: Array) -> Array:
        return np.bincount(self._nodes, values, len(self._weights)).astype(float)

    def _merit(self, now: _Iterate) -> tuple[float, float, Array]:
        """The violation θ of the constraints, the barrier function φ, and the violated rows."""
        objective, rows = self._model.objective_and_constraints(now.z)
        rows = rows - self._by_node(now.partner * self._is_slack)
        room = np.where(self._is_slack, now.partner, self._distances(now.z))
        barrier = (self._weights[self._nodes] * self._target()) @ np.log(room)
        return self._model.norm(rows), objective - barrier, rows

    def steps(self) -> Phase:
        model, first_size = self._model, max(self._model.norm(self._now.z), 1.0)
        self._first_violation = max(violation := self._merit(self._now)[0], 1.0)
        self._first_gain = model.gain(model.jacobian(model.start))
        # Far from feasible, the constraints' Jacobian is often singular, and the multipliers huge.
        if (
            self._parameter == COLD
            and violation > COLD
            and (outcome := self._restore()) is Outcome.INFEASIBLE
        ):
            return outcome
        next_try, before, best = _FIRST_CROSSOVER, self._now.z, None
        for _ in range(_MOST_STEPS):
            try:
                self._jacobian, self._image = model.linearized(z := self._now.z)
            except ValueError:  # a number in the program is NaN
                break
            if not np.isfinite(self._image).all():
                break
            if not z[~self._primal & ~self._is_inequality].any():
                self._estimate_multipliers()
            if self._error() <= _SOLVED * self._parameter + NEAR_ROUNDING * model.norm(z):
                if self._parameter <= next_try:
                    if outcome := (yield from self._finish(self._crossover())):
                        return outcome
                    next_try = self._parameter / _CROSSOVER_FALL
                if self._parameter < HALF_PRECISION:  # the later moves add up to less than this one
                    found = self._crossover().progress(3 * model.error_norm(z - before))
                    yield (best := found._replace(x=model.x_of(z)))
                if self._parameter <= _LAST:
                    break
                before, self._filter = z, []
                self._parameter = max(min(self._parameter / 5, self._parameter**1.5), _LAST)
            if not self._advance():
                if best is not None:
                    break
                if outcome := self._restore():
                    return outcome
            if model.norm(self._now.z * self._primal) > _FAR * first_size:
                return Outcome.UNBOUNDED
            if best is None:
                yield Progress(model.x_of(self._now.z), math.inf, self._jacobian.gain)
        if best is None:
            return Outcome.NO_STEP
        yield best
        return Outcome.ROUNDING

    def _estimate_multipliers(self) -> None:
        """Those of the equations by least squares, without which the Hessian lacks their
        curvature."""
        (z, partner), is_free = self._now, ~self._primal & ~self._is_inequality
        weight = self._first_gain / QUARTER_PRECISION
        diagonal = np.where(is_free, HALF_PRECISION / weight, weight)
        rows = (self._by_node(self._signs * partner) - self._image) * self._primal
        multipliers = self._jacobian.factorized(diagonal).roughly(rows) * is_free
        if 0 < self._model.norm(multipliers) < _LARGEST_ESTIMATE:
            self._now = _Iterate(z + multipliers, partner)
            self._jacobian, self._image = self._model.linearized(self._now.z)

    def _error(self) -> float:
        """That in the barrier problem's optimality conditions, relative to large multipliers."""
        model, (z, partner) = self._model, self._now
        rows = self._image - self._by_node(self._signs * partner)
        products = (self._distances(z) * partner - self._target()) / self._typical[self._nodes]
        scale = max(1.0, model.norm(z * ~self._primal) / 100)
        centring = math.sqrt(self._weights[self._nodes] @ products**2)
        stationarity = max(model.norm(rows * self._primal), centring) / scale
        return max(stationarity, model.norm(rows * ~self._primal))

    def _crossover(self) -> Point:
        """The point of G's graph on which each pair keeps only its larger member."""
        z, partner = self._now
        is_active = self._distances(z) < partner
        w = z.copy()
        w[self._nodes[is_active]] = (self._limits - self._step * self._signs * partner)[is_active]
        return Point(self._model, w, self._step)

    def _advance(self) -> bool:
        """Take a step, with the least shift of the Hessian that gives a usable one."""
        (z, partner), (first, least, greatest) = self._now, _SHIFTS
        distances, target = self._distances(z), self._target()
        diagonal = self._by_node(partner / distances)
        right = self._by_node(self._signs * target / distances) - self._image
        # It makes dependent constraints harmless, and vanishes with the barrier.
        on_multipliers = HALF_PRECISION * self._parameter**0.25 * ~self._primal
        shift, failures, size = 0.0, 0, max(self._model.norm(z * self._primal), 1.0)
        while shift <= greatest * self._first_gain and failures < 3:
            factors = self._jacobian.factorized(diagonal + shift * self._primal + on_multipliers)
            dz = factors.roughly(right)
            is_moderate = self._model.norm(dz * self._primal) < _REACH * size
            if is_moderate and self._curves_upwards(dz, diagonal + shift * self._primal):
                if self._line_search(dz, factors, right):
                    self._shift = shift or self._shift
                    return True
                failures += 1
                shift = max(100 * shift, first * 100**failures)
            elif shift:
                shift *= 8 if self._shift else 100
            else:
                shift = max(self._shift / 3, least) if self._shift else first
        return False

    def _curves_upwards(self, dz: Array, diagonal: Array) -> bool:
        inner, dy = self._model.inner, dz * self._primal
        change = self._partner_change(dz)
        of_slacks = change**2 * self._distances(self._now.z) / self._now.partner * self._is_slack
        curvature = inner(dy, self._jacobian(dy) + diagonal * dy)
        return bool(
            curvature + self._weights[self._nodes] @ of_slacks >= _SHIFTS[1] * inner(dy, dy)
        )

    def _partner_change(self, dz: Array) -> Array:
        z, partner = self._now
        moved = partner * self._signs * dz[self._nodes]
        return np.asarray((self._target() - moved) / self._distances(z) - partner)

    def _along(self, dz: Array, share: float) -> tuple[_Iterate, float]:
        """The iterate at this share of the longest step within the bounds, and its length."""
        (z, partner), change = self._now, self._partner_change(dz)
        falls = -self._signs * dz[self._nodes] / self._distances(z), -change / partner
        most = max(0.99, 1 - self._parameter)
        primal, dual = (
            most / np.where(self._is_slack, *pair).max(initial=most)
            for pair in (falls[::-1], falls)
        )
        primal *= share
        z = z + np.where(self._is_inequality, dual, primal) * dz
        return _Iterate(z, partner + np.where(self._is_slack, primal, dual) * change), primal

    def _line_search(self, dz: Array, factors: Factored, right: Array) -> bool:
        model, (z, partner) = self._model, self._now
        violation, merit, rows = self._merit(self._now)
        dy, target = dz * self._primal, self._weights[self._nodes] * self._target()
        rises = np.where(
            self._is_slack,
            self._partner_change(dz) / partner,
            self._signs * dz[self._nodes] / self._distances(z),
        )
        # ⟨∇J, dy⟩ is ⟨∇L, dy⟩ less the multipliers' part.
        slope = model.inner(self._image, dy) + model.inner(z * ~self._primal, self._jacobian(dy))
        slope -= target @ rises
        rounding = 10 * EPS * max(abs(merit), 1.0)

        def accepts(trial: _Iterate, length: float) -> tuple[bool, Array]:
            new_violation, new_merit, new_rows = self._merit(trial)
            is_allowed = new_violation < self._first_violation and new_merit < math.inf
            is_allowed &= all(
                new_violation < v or new_merit < m + rounding for v, m in self._filter
            )
            is_descent = slope < 0 and length * (-slope) ** 2.3 > violation**1.1
            if is_descent and violation <= _ARMIJO * self._first_violation:
                return (
                    is_allowed and new_merit <= merit + _ARMIJO * length * slope + rounding,
                    new_rows,
                )
            entry = (1 - _MARGIN) * violation, merit - _MARGIN * violation
            is_better = new_violation <= entry[0] or new_merit <= entry[1] + rounding
            self._filter += [entry] * bool(is_allowed and is_better)
            return is_allowed and is_better, new_rows

        share = 1.0
        while share >= _SHORTEST:
            trial, length = self._along(dz, share)
            is_accepted, new_rows = accepts(trial, length)
            if not is_accepted and share == 1 and violation <= model.norm(new_rows) < math.inf:
                # A second-order correction, against the Maratos effect.
                second = factors.roughly(right + (1 - length) * rows - new_rows)
                trial = self._along(second, 1.0)[0]
                is_accepted = accepts(trial, length)[0]
            if is_accepted:
                _logger.debug(
                    "barrier step: parameter %.1e, violation %.1e, merit %.8g, shift %.0e, by %.2g",
                    *(self._parameter, violation, merit, self._shift, length),
                )
                self._now = trial
                return length > HALF_PRECISION
            share /= 2
        return False

    def _restore(self) -> Outcome | None:
        """Lower the violation alone, and go on from there. The outcome, if that cannot be done."""
        violation, merit, _ = self._merit(self._now)
        y = self._now.z * self._primal
        # A shorter domain lowers most violations, but towards no solution. So it is the last
        # resort.
        is_end, (lower, upper) = self._model.is_end, self._box
        held = np.where(is_end, y, lower), upper
        for box in (held, self._box) if is_end.any() else (self._box,):
            y, self.violation, has_fallen = restored(self._model, y, box, self._is_inequality)
            if has_fallen:
                break
        if not has_fallen:
            is_violated = self._model.norm(self.violation) > math.sqrt(NEAR_ROUNDING)
            return Outcome.INFEASIBLE if is_violated else Outcome.NO_STEP
        self._filter.append((violation, merit))
        self._parameter = max(self._parameter, WARM)
        self._now, self._shift = self._inside(y), 0.0
        return None
