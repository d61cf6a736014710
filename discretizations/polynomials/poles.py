"""Power laws at the points where bisection runs out of floats, as it soon does away from 0."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.rules import gauss
from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized

# Both of these count floats:
_FLOAT_LIMIT = 2.0**14  # the width of an interval that has closed in on one point
_REACH = 2.0**17  # the distance from that point within which a law stands in for the function
_RATIO = 8.0  # of the three distances at which a law is measured
_OCTAVES = 2.0 ** np.arange(-3, 7)  # multiples of the first, at which it is checked
_MISFIT = 0.25  # relative
_LEAST_GROWTH = 1 / math.log2(_REACH)  # it doubles between that distance and one float
_SIZE_POINTS = 64  # with which ∫|f| is gauged
_BLUR = 16  # floats by which a pole may be misplaced


class Pole(NamedTuple):
    """From `point` to `point + reach`, a function is `level` + `height` · (r / reach)^−growth."""

    point: float
    reach: float
    level: float
    height: float
    growth: float

    def covers(self, t: Array, reaches: float = 1) -> Array:
        shares = (t - self.point) / self.reach
        return np.asarray((shares >= -_BLUR / _REACH) & (shares <= reaches))

    def __call__(self, t: Array) -> Array:
        return np.asarray(
            self.level + self.height * ((t - self.point) / self.reach) ** -self.growth
        )

    def integrals(self, left: Array, right: Array) -> Array:
        """The law's, over the part of each interval that lies on its side of the point."""
        r = np.maximum((np.array([left, right]) - self.point) / self.reach, 0)
        sums = self.level * r + self.height * r ** (1 - self.growth) / (1 - self.growth)
        return np.asarray(self.reach * (sums[1] - sums[0]))

    def norm(self) -> float:
        """The L² norm over that stretch, from its mean and its variance."""
        mean = self.height / (1 - self.growth)
        deviation = mean * self.growth / math.sqrt(1 - 2 * self.growth)
        return math.hypot(self.level + mean, deviation) * math.sqrt(abs(self.reach))


def _law(function: Vectorized, point: float, reach: float) -> Pole:
    """The one through three values. It goes by their differences, which no constant can mask."""
    near, middle, far = function((point + reach * _RATIO ** np.arange(3))[None])[0].tolist()
    if not (middle != far and 1 < (ratio := (near - middle) / (middle - far)) < math.inf):
        return Pole(point, reach, near, 0.0, 0.0)
    height = (near - middle) / (1 - 1 / ratio)
    return Pole(point, reach, near - height, height, math.log(ratio, _RATIO))


def growth_towards(function: Vectorized, point: float, offset: float) -> float:
    """The p for which the function grows like r^−p towards the point, from this offset on."""
    return _law(function, point, offset).growth


def doubt_in_masses(function: Vectorized, edges: Array) -> float:
    """By how much the laws at these edges may miss their poles' integrals, relative to ∫|f|.

    Unless a pole is one pure power, the law of the next scale gives another mass. Finer scales
    would add the rest of a geometric series.
    """
    points, widths = np.append(edges[:-1], edges[1:]), np.tile(np.diff(edges), 2)
    reaches = np.repeat([_REACH, -_REACH], len(edges) - 1) * np.spacing(np.abs(points))
    has_room = (points != 0) & (np.abs(reaches) * _RATIO**4 < widths)
    points, reaches = points[has_room], reaches[has_room]
    with np.errstate(all="ignore"):
        values = function(points[:, None] + np.outer(reaches, _RATIO ** np.arange(4)))
        falls = -np.diff(values)
        ratios = falls[:, :-1] / falls[:, 1:]
        growths, heights = np.log(ratios) / np.log(_RATIO), falls[:, :-1] / (1 - 1 / ratios)
        # The mean of each law over the first reach.
        means = values[:, :2] - heights + heights * ratios ** [0, 1] / (1 - growths)
        doubts = np.abs(reaches * np.ptp(means, axis=1)) / (_RATIO / ratios[:, 0] - 1)
    if not (is_pole := ((growths > _LEAST_GROWTH) & (growths < 1)).all(axis=1)).any():
        return 0.0
    rule = gauss(_SIZE_POINTS)
    size = np.diff(edges) @ np.abs(function(nodes_on(edges[:-1], edges[1:], rule.points)))
    return float(doubts[is_pole].sum() / (size @ rule.weights + doubts[is_pole].sum()))


def _fits(function: Vectorized, law: Pole) -> bool:
    heights = function((law.point + law.reach * _OCTAVES)[None])[0] - law.level
    expected = law.height * _OCTAVES**-law.growth
    return law.height != 0 and np.allclose(heights, expected, rtol=_MISFIT, atol=0)


def _exact(function: Vectorized, law: Pole, cuts: Array) -> Pole:
    """The law from the very float of the pole, where any scale gives one growth, up to a cut."""

    def misfit(shift: float) -> float:
        near, far = (
            _law(function, law.point + shift * law.reach, k * law.reach) for k in (0.25, 1)
        )
        return near.growth - far.growth

    point, doubt = law.point, _FLOAT_LIMIT / _REACH
    if misfit(-doubt) * misfit(doubt) < 0:
        point += law.reach * scipy.optimize.brentq(misfit, -doubt, doubt, xtol=0.01 / _REACH)
    coarsest = float(np.spacing(abs(point) + abs(law.reach)))  # beside a power of two
    point = round(point / coarsest) * coarsest
    shares = (cuts - point) / law.reach
    exact = _law(function, point, law.reach * shares[shares > 0.5].min(initial=_RATIO))
    return exact if exact.height else law


def poles_among(
    function: Vectorized, edges: Array, left: Array, right: Array, values: Array
) -> list[Pole]:
    """The sides of points at which these intervals are narrowest, and where the function grows."""
    spacing = np.spacing(np.maximum(np.abs(left), np.abs(right)))
    narrow = np.flatnonzero(right - left < _FLOAT_LIMIT * spacing)
    poles: list[Pole] = []
    while len(narrow):
        i = narrow[np.ptp(values[narrow], axis=1).argmax()]
        share = (np.abs(values[i] - np.median(values[i])).argmax() + 0.5) / values.shape[1]
        point, reach = left[i] + share * (right[i] - left[i]), spacing[i] * _REACH
        given = edges[np.abs(edges - point).argmin()]
        point = float(given if abs(given - point) < _FLOAT_LIMIT * spacing[i] else point)
        is_near = np.abs(left[narrow] - point) <= reach
        sides = [
            law
            for offset in (-reach, reach)
            if edges[0] < point + offset * _RATIO**3 < edges[-1]
            and _fits(function, law := _law(function, point, offset))
            and np.abs(values[narrow[is_near]] - law.level).max() > 2 * abs(law.height)
        ]
        if any(side.growth > _LEAST_GROWTH for side in sides):  # or else it is a jump, or a spike
            poles += [_exact(function, side, left) for side in sides]
        narrow = narrow[~is_near]
    return poles
