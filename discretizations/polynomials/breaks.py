"""Finding the kinks, jumps and poles of functions from their values alone."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from discretizations.polynomials.meshes import locate, nearest, with_points
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.subdivision import subdivide
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import NotFinite, Vectorized

_POINTS, _TOLERANCE, _BUDGET = 17, 1e-14, 5000  # with which a function is resolved
_FIRST_CUT = 0.381966011  # no simple fraction, so that no halving meets a break by chance
_FIRST_CELLS = 47  # so that a narrow pulse meets a sample
_NARROW = 1e-5  # of the interval: a cell that has closed in on something
_AT_AN_EDGE = 1e-13  # likewise: a break that is only the rounding of a formula there
_SECTIONS, _NARROWINGS = np.arange(33), 16  # together, they reach neighbouring floats
_NOISE = 16 * EPS  # of a second difference, relative to the values
_SMOOTH = 1 / 40  # on closing in 11 times, a kink's second difference falls less than this
_SEARCHES = 5  # on either side of the last finds; a stretch that has still more is noise
_MOST_POLES = 30
_APART = 8  # floats, by which a break must differ from another, and from the end of a stretch
_TYPED_DIGITS, _TYPED_DENOMINATOR = 10, 10_000


class Breaks(NamedTuple):
    """Those `points` that are `unsure` look like no typed number, and may be a float off."""

    points: Array
    unsure: Array


def breaks(functions: Iterable[Vectorized], edges: Array) -> Breaks:
    """The points between the edges at which a function or its slope jumps, or is infinite."""
    brackets = [bracket for function in functions for bracket in _with_poles(function, edges)]
    common: list[list[float]] = []
    for left, right in sorted(brackets):
        if common and left - common[-1][1] <= _APART * abs(np.spacing(left)):  # the same break
            common[-1] = sorted([left, min(right, common[-1][1])])
        else:
            common.append([left, right])
    typed = [_typed_number(*bracket) for bracket in common]
    points = np.array([sum(b) / 2 if t is None else t for t, b in zip(typed, common, strict=True)])
    is_new = np.abs(points - edges[nearest(edges, points)]) > _AT_AN_EDGE * np.ptp(edges)
    return Breaks(points[is_new], points[is_new & np.array([t is None for t in typed], bool)])


def _with_poles(function: Vectorized, edges: Array) -> list[list[float]]:
    """Each point at which the search meets no finite value is a break, and it begins again."""
    poles: list[float] = []
    while len(poles) < _MOST_POLES:
        try:
            cuts = with_points(edges, poles)
            # A formula such as sin(t) / t is smooth, but fails at a point that a node may hit.
            function(np.setdiff1d(with_points(cuts, [0, *(edges[1:] + edges[:-1]) / 2]), cuts))
            return _brackets(function, cuts) + [[pole, pole] for pole in poles]
        except NotFinite as error:
            poles.append(error.place)
    return []  # it fails on a whole stretch, which is for the solve to report


def _brackets(function: Vectorized, edges: Array) -> list[list[float]]:
    """A pair of floats around each break. One may hide another, so both its sides are searched."""
    left, right = _rough_stretches(function, edges)
    found, stretches = np.empty((3, 0)), np.arange(len(left))
    for _ in range(_SEARCHES):
        if not len(left):
            break
        low, high = _closed_in(function, left, right)
        is_break = np.minimum(low - left, right - high) > _APART * np.abs(np.spacing(low))
        found = np.hstack([found, np.array([low, high, stretches])[:, is_break]])
        sides = np.array([[left, low, stretches], [high, right, stretches]])
        left, right, stretches = np.hstack(list(sides[:, :, is_break]))
    return list(found[:2, ~np.isin(found[2], stretches)].T.tolist())


def _rough_stretches(function: Vectorized, edges: Array) -> tuple[Array, Array]:
    """Where no polynomial fits even a narrow cell. None of them reaches an edge."""
    grid = edges[0] + np.ptp(edges) * (np.arange(_FIRST_CELLS) + _FIRST_CUT) / _FIRST_CELLS
    first = with_points(edges, np.append(grid, edges[:-1] + _FIRST_CUT * np.diff(edges)))
    narrow, rule = _NARROW * (edges[-1] - edges[0]), gauss(_POINTS)
    parts = subdivide(function, first, rule, tol=_TOLERANCE, budget=_BUDGET, finest=narrow)
    if parts.exhausted or len(parts.left) < len(first):
        return np.empty(0), np.empty(0)
    cuts = np.append(np.sort(parts.left), edges[-1])
    # The last halving may have left a break at the very end of a narrow cell.
    is_rough = np.convolve(np.diff(cuts) < narrow, [1, 1, 1])[1:-1] > 0
    pieces = np.where(is_rough, locate(edges, cuts[:-1]), -1)
    is_first = np.diff(pieces, prepend=-1, append=-1) != 0
    starts, stops = is_rough & is_first[:-1], is_rough & is_first[1:]
    return np.nextafter(cuts[:-1][starts], np.inf), np.nextafter(cuts[1:][stops], -np.inf)


def _closed_in(function: Vectorized, start: Array, stop: Array) -> tuple[Array, Array]:
    """Where in each stretch the second difference is largest; NaN if it fades as a smooth one's."""
    left, right, before = start.copy(), stop.copy(), np.zeros(len(start))
    brackets, active = np.full((2, len(start)), np.nan), np.arange(len(start))
    noise = None
    for _ in range(_NARROWINGS):
        a, b, rows = left[active], right[active], np.arange(len(active))
        floats = np.spacing(np.maximum(np.abs(a), np.abs(b)))
        steps = np.maximum((b - a) / _SECTIONS[-1], floats)
        t = np.minimum(a[:, None] + np.outer(steps, _SECTIONS), b[:, None])
        values = function(t)
        with np.errstate(all="ignore"):
            slopes = np.diff(values) / np.diff(t)
            bends = np.nan_to_num(np.abs(np.diff(slopes))) * steps[:, None]
        if noise is None:  # from rounding the argument, at the stretch's mean slope
            noise = _NOISE * np.ptp(values, axis=1) * np.abs(b) / (b - a)
        i, bend = bends.argmax(axis=1), bends.max(axis=1)
        is_smooth = bend < _SMOOTH * before[active]
        is_clear = ~is_smooth & (bend > noise[active] + _NOISE * np.abs(values).max(axis=1))
        brackets[:, active[is_smooth]] = np.nan
        low, high = t[rows, i], t[rows, i + 2]
        # Between floats, a jump is on the steeper side of the middle one.
        first, second = np.abs(slopes[rows, i]), np.abs(slopes[rows, i + 1])
        is_last = steps == floats
        low = np.where(is_last & (first < second / 2), t[rows, i + 1], low)
        high = np.where(is_last & (second < first / 2), t[rows, i + 1], high)
        is_shown = is_clear & (before[active] > 0)  # one scale alone cannot tell
        brackets[:, active[is_shown]] = low[is_shown], high[is_shown]
        left[active] = np.maximum(low - steps / 2, start[active])
        right[active] = np.minimum(high + steps / 2, stop[active])
        before[active] = bend
        if not len(active := active[is_clear & ~is_last]):
            break
    return brackets[0], brackets[1]


def _typed_number(left: float, right: float) -> float | None:
    """A short decimal or a simple fraction in the bracket, which is most likely what was meant."""
    middle = left + (right - left) / 2
    decimals = (float(f"{middle:.{digits}g}") for digits in range(1, _TYPED_DIGITS + 1))
    fraction = float(Fraction(middle).limit_denominator(_TYPED_DENOMINATOR))
    return next((t for t in (fraction, *decimals) if left <= t <= right), None)
