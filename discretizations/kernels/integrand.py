"""A kernel as assembly sees it: a smooth part, times a power or logarithm of the lag u = t − s."""

import math
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from discretizations.kernels.cancellation import without_cancellation
from discretizations.protocol import Kernel
from discretizations.support.arrays import EPS, Array

TOLERANCE, POLE_TOLERANCE = 1e-12, 1e-10  # of a coefficient that is left out; integrals do better
CLEARANCE = 32 * EPS  # relative to a coordinate: enough to tell on which side of a jump it lies
_PLACES = np.array([0.11, 0.31, 0.52, 0.69, 0.91])  # at which the diagonal is examined
_LAGS = 2.0 ** -np.arange(45.0)
_NEAR_LAG = 7  # from this one on, a lag is under 1% of the interval
_FIT_LAGS = 2.0 ** np.array([-34, -30, -26])
_FIT_ERROR = 1e-3  # of a power


class Integrand:
    """The kernel for t and s in these ranges.

    `powers` has the exponent for u < 0 and for u > 0, whether it was declared or found. `side` is
    the sign that u must have, or 0. Values below `floor` need no relative accuracy, and
    `widest` limits the pieces on which the kernel is sampled.
    """

    def __init__(
        self, kernel: Kernel, rows: tuple[float, float], columns: tuple[float, float]
    ) -> None:
        flipped = kernel.transposed
        start, end = max(rows[0], columns[0]), min(rows[1], columns[1])
        if start <= end:
            is_wide = 4 * (end - start) > columns[1] - columns[0]
            with suppress(ValueError):  # the kernel need not hold beyond the rows
                kernel = without_cancellation(kernel, (start, end) if is_wide else columns)
        self.kernel, self.rows, self.columns, self._flipped = kernel, rows, columns, flipped
        self._has_width = rows[0] < rows[1]
        self._only_touches = self._has_width and start == end
        self.stationary, self.log = kernel.stationary, kernel.log
        self.side = (-1 if flipped else 1) * kernel.causal
        self.lags = (-1 if flipped else 1) * np.asarray(kernel.breakpoints, dtype=float)
        self.powers, self._found = np.full(2, kernel.power or 0.0), np.zeros(2)
        self.floor, self.has_undeclared_pole, self.widest = 0.0, False, math.inf
        self._examine_diagonal()
        self.is_singular = bool(self.log or self.powers.any())
        self.tolerance = POLE_TOLERANCE if self.has_undeclared_pole else TOLERANCE

    @cached_property
    def length(self) -> float:
        return max(self.rows[1] - self.rows[0], self.columns[1] - self.columns[0])

    @cached_property
    def pole_gain(self) -> float:
        """The error over its samples' at a typed pole, whose mass lies ever closer to u = 0."""
        return float(0.25 / (1 + self._found.min()) ** 2)

    def smooth(self, t: Array, s: Array, u: Array) -> Array:
        """The kernel without its singular factor. It is never asked for its value at u = 0."""
        if self.stationary:
            u = np.where(u == 0, (self.side or 1) * CLEARANCE**2 * self.length, u)
            values = self.kernel.function(-u if self._flipped else u)
        else:
            t, s = _inside(t, self.rows) if self._has_width else t, _inside(s, self.columns)
            u = t - s
            if (wrong := u * self.side <= 0 if self.side else u == 0).any():
                away = self.side or np.where(t > sum(self.columns) / 2, 1, -1)
                s = np.where(wrong, t - away * (CLEARANCE * np.abs(t) + 1e-150), s)
                u = t - s
            values = self.kernel.function(s, t) if self._flipped else self.kernel.function(t, s)
        # Dividing by the power of the lag as it was rounded takes that rounding out.
        return values / _power(u, self._found) if self._found.any() else values

    def singular(self, u: Array) -> Array:
        return np.log(np.abs(u)) if self.log else _power(u, self.powers)

    def _examine_diagonal(self) -> None:
        start, end = max(self.rows[0], self.columns[0]), min(self.rows[1], self.columns[1])
        if start > end:
            return
        t = (start + (end - start) * _PLACES)[:, None]
        near, mass = 0.0, 0.0
        for side in (self.side,) if self.side else (-1, 1):
            room = t - self.columns[0] if side > 0 else self.columns[1] - t
            if not (inside := room[:, 0] > 1e-3 * (self.columns[1] - self.columns[0])).any():
                continue
            at, room = t[inside], room[inside]
            reach = room if self.stationary else np.maximum(room, np.abs(at))
            reach = 2 ** np.ceil(np.log2(reach))  # so that the lags of the fit are not rounded
            lags = np.hstack([0.99 * room * _LAGS, np.minimum(reach * _FIT_LAGS, room / 2)])
            lags = lags if self.stationary else np.maximum(lags, CLEARANCE * np.abs(at))
            s = at - side * lags
            lags = lags if self.stationary else np.abs(at - s)
            values = self.smooth(at, s, side * lags)
            if self._found.any():
                values = values * _power(side * lags, self._found)
            sizes = np.abs(values * self.singular(side * lags))[:, : len(_LAGS)]
            mass += float(np.mean(np.sum(sizes * lags[:, : len(_LAGS)], axis=1))) / 2
            near = max(near, float(sizes[:, _NEAR_LAG:].max()))
            if not (self.log or self.kernel.power):
                self._fit(side, values[:, len(_LAGS) :], lags[:, len(_LAGS) :], at[0, 0])
        self.powers += self._found
        mean = mass / (self.columns[1] - self.columns[0])
        self.floor = min(mean, near or mean) / 10

    def _fit(self, side: int, values: Array, lags: Array, place: float) -> None:
        """Find the p in a |u|^p + b from differences, which drop b. A logarithm has p = 0."""
        first, second = np.diff(values).T
        clear = (np.abs(first) > 1e-7 * np.abs(values[:, 0])) & (first * np.sign(second) > 0)
        if 2 * clear.sum() <= len(clear) or not (np.diff(lags) > 0).all():
            return
        power = float(np.median(np.log(second[clear] / first[clear]))) / math.log(16)
        if self._only_touches and abs(power + 1) <= _FIT_ERROR:
            return  # a simple pole in a corner of the square, which is bounded on L²
        if power < -1 + _FIT_ERROR:
            raise ValueError(
                f"the kernel grows like |t − s|^{power:.3g} on the diagonal, as at "
                f"t = {place:.6g}, so it is not integrable: the power must be greater than −1"
            )
        self.has_undeclared_pole |= power < 0.01
        if power < -0.01:
            simple = float(Fraction(power).limit_denominator(100))
            self._found[int(side > 0)] = simple if abs(simple - power) < 1e-5 else power


def _inside(points: Array, span: tuple[float, float]) -> Array:
    """An end of the interval may hold a pole."""
    start, end = np.nextafter(span, span[::-1])
    return (
        points
        if points.min(initial=end) >= start and points.max(initial=start) <= end
        else points.clip(start, end)
    )


def _power(u: Array, powers: Array) -> Array:
    if powers[0] == powers[1]:
        return np.asarray(np.abs(u) ** powers[0])
    return np.asarray(np.abs(u) ** np.where(u > 0, powers[1], powers[0]))
