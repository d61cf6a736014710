"""The Newton correction at a point, and how far it can be trusted as the error."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from discretizations.support.arrays import EPS, HALF_PRECISION, NEAR_ROUNDING, QUARTER_PRECISION
from funcspace.model import Vector
from funcspace.newton.points import Linearization, Point
from funcspace.newton.rank import ONE_DIGIT, ROUNDING_MARGIN, Rank, factorize, null_part
from funcspace.outcomes import Outcome

# Moves, relative to the point, for measuring rounding. F may have terms that are far larger than z,
# and hide the shorter ones.
_NUDGES = tuple(1e-13 * 1e3**k for k in range(8))


class Correction:
    """`dw` = −K⁻¹ residual, of norm `length`. It reuses the `last` one's K where that holds."""

    K: Linearization
    rank: Rank

    def __init__(self, point: Point, last: Correction | None = None) -> None:
        self.point, self._model = point, point.model
        is_reused = last is not None and last.K.holds_at(point)
        self.K, self.rank = (last.K, last.rank) if last and is_reused else factorize(point)
        self.dw = -self.K.solve(point.residual, roughly=is_reused)
        self.length = self._model.norm(self.dw)

    def _range_part(self, dw: Vector) -> Vector:
        for _ in range(2 if self.rank is Rank.DEFICIENT else 0):
            dw = dw - null_part(self.K, dw)
        return dw

    @cached_property
    def change(self) -> Vector:
        """The step, without any drift along the set of solutions."""
        return self._range_part(self.dw)

    @cached_property
    def noise(self) -> Vector:
        """A sample of the residual's rounding: what a tiny move changes beyond the linear model."""
        point, model, first = self.point, self._model, None
        norm, norms = model.norm, model.block_norms
        direction = model.coordinates.spread(norms(point.w) / norms(model.probe)) * model.probe
        for nudge in _NUDGES:
            predicted = self.K(nudge * direction)
            change = point.moved(nudge * direction).residual - point.residual
            if norm(change - predicted) <= ONE_DIGIT * norm(predicted):
                return change - predicted
            if first is None and 0 < norm(change) < math.inf:
                first = change - predicted
        return 0 * point.residual if first is None else first

    @cached_property
    def _floor(self) -> Vector:
        """The change of w that such rounding causes, whether its signs vary or not."""
        has_nodes = self._model.coordinates.space.size
        noise = self.noise + abs(self.noise) if has_nodes else self.noise
        return self._range_part(self.K.solve(noise, roughly=True))

    def is_linear(self) -> bool:
        """Whether the step is so short that the residual is linear along it, and has no kink."""
        point, model = self.point, self._model
        norm = model.norm if point.jacobian.is_affine else model.block_norms
        is_short = np.all(norm(self.dw) <= HALF_PRECISION * norm(point.w))
        if not (is_short and self.rank.bounds_the_error):
            return False
        beyond = model.resolvent_slope(point.w + self.dw, point.step)
        # One node among 10¹⁰ that changes sides would show.
        turn = model.norm(beyond(model.probe) - self.K.P(model.probe))
        return turn <= math.sqrt(NEAR_ROUNDING) * model.norm(model.probe)

    def is_rounding(self) -> bool:
        """Whether in each block the residual, or else the step, is no more than rounding."""
        point, norms = self.point, self._model.block_norms
        if point.residual_norm == 0:
            return True
        of_residual = norms(self.noise) + EPS * norms(point.image)
        of_step = EPS * norms(point.w) + (norms(self._floor) if self.rank is Rank.REGULAR else 0)
        is_quiet = norms(point.residual) <= ROUNDING_MARGIN * of_residual
        is_still = (norms(self.dw) <= ROUNDING_MARGIN * of_step) & self.rank.bounds_the_error
        return bool(np.all(is_quiet | is_still))

    @cached_property
    def _has_family(self) -> bool:
        """Whether x can move along the null space. For a monotone inclusion or a minimum, any
        solution will do. For stated equations, a condition is missing."""
        model = self._model
        if model.is_monotone or model.is_gradient or self.rank is not Rank.DEFICIENT:
            return False
        free = self.K.P(model.probe - self._range_part(model.probe))
        return model.error_norm(free) > QUARTER_PRECISION * model.error_norm(model.probe)

    def error(self, rate: float = 0.0) -> float:
        """The distance to the solution, if later steps shrink at this rate."""
        if not self.rank.bounds_the_error or self._has_family:
            return math.inf
        norm, P = self._model.error_norm, self.K.P
        error = norm(P(self.change)) / (1 - rate) + norm(P(self._floor)) + EPS * norm(self.point.z)
        return error if error >= 0 else math.inf

    def compliance(self) -> float:
        """The size of x's response to the model's probe force, or 0 if it has none."""
        load = self._model.probe_force
        return 0.0 if load is None else self._model.error_norm(self.K.solve(load, roughly=True))

    @property
    def limit(self) -> Outcome:
        """What keeps the error from falling, once the residual is rounding."""
        if self.rank.bounds_the_error:
            return Outcome.NOT_UNIQUE if self._has_family else Outcome.ROUNDING
        return Outcome.ILL_POSED if self.rank is Rank.ILL_POSED else Outcome.UNBOUNDED_ERROR
