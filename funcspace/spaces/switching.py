"""Where the maxima, absolute values and comparisons in a formula switch from branch to branch."""

from typing import Any

import numpy as np

from discretizations.polynomials.meshes import nearest, with_points
from discretizations.polynomials.roots import roots
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.subdivision import subdivide
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized
from funcspace.spaces.function import Function, switches_in
from funcspace.spaces.pointwise import switches_of

_POINTS, _TOLERANCE, _BUDGET = 17, 1e-13, 4000  # with which a switch is resolved
_FIRST_PARTS = 131  # so that a narrow bump meets a sample; a prime, to avoid likely poles
_MOST_SWITCHES = 100  # each evaluates all that it contains, so their cost is quadratic
_NOISE = 100 * EPS  # of a switch, relative to its usual size
_SECTIONS, _NARROWINGS = np.linspace(0, 1, 129), 10  # together, they reach neighbouring floats


def _at_integers(a: Array) -> Array:
    return np.sin(np.pi * a)


def _at_halves(a: Array) -> Array:
    return np.cos(np.pi * a)


def _at_multiples(a: Array, b: Array) -> Array:
    return _at_integers(a / b)


_PERIODIC: dict[object, Any] = {
    **dict.fromkeys((np.floor, np.ceil, np.trunc), (_at_integers,)),
    **dict.fromkeys((np.remainder, np.fmod, np.floor_divide), (_at_multiples,)),
    np.rint: (_at_halves,),
}


def switching_points(f: Function, start: float, end: float) -> Array:
    """The function's named breakpoints, and those that its formula has between the two ends."""
    points = f._breakpoints
    switches = switches_in(f, lambda ufunc: _PERIODIC.get(ufunc) or switches_of(ufunc))
    with np.errstate(all="ignore"):
        for switch in switches[:_MOST_SWITCHES]:
            edges = with_points(np.array([start, end]), points)
            points = np.union1d(points, _crossings(switch, edges))
    return points


def _crossings(switch: Vectorized, edges: Array) -> Array:
    """A polynomial tells the roots apart, and the function itself then places them."""
    rule = gauss(_POINTS)
    first = with_points(edges, np.linspace(edges[0], edges[-1], _FIRST_PARTS + 1))
    parts = subdivide(switch, first, rule, tol=_TOLERANCE, budget=_BUDGET, squared=False)
    if parts.exhausted:
        return np.empty(0)
    parts.values[~np.isfinite(parts.values)] = 0
    series = parts.series(rule)
    ends = with_points(series.edges, roots(series))
    probes = ends[:-1] + np.diff(ends) / 2
    heights = switch(probes)
    is_clear = np.abs(heights) > _NOISE * np.median(np.abs(parts.values))
    probes, is_positive = probes[is_clear], heights[is_clear] > 0
    changes = np.flatnonzero(np.diff(is_positive))
    if not len(changes):
        return np.empty(0)
    found = _narrowed(switch, probes[changes], probes[changes + 1])
    found[np.abs(found) < EPS**1.25 * np.ptp(edges)] = 0
    is_known = np.abs(found - edges[nearest(edges, found)]) <= 4 * EPS * np.abs(found)
    return np.asarray(found[~is_known])


def _narrowed(switch: Vectorized, left: Array, right: Array) -> Array:
    """The float in each bracket at which the sign changes."""
    rows = np.arange(len(left))
    for _ in range(_NARROWINGS):
        points = left[:, None] + np.outer(right - left, _SECTIONS)
        points[:, -1] = right
        heights = switch(points)
        after = (np.sign(heights) != np.sign(heights[:, :1])).argmax(axis=1)
        left, right = points[rows, after - 1], points[rows, after]
    return right
