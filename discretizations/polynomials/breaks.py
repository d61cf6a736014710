"""Finding the kinks and jumps of a function from its values alone."""

import numpy as np

from discretizations.polynomials.meshes import with_points
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.subdivision import subdivide
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized

_POINTS, _TOLERANCE, _BUDGET = 17, 1e-14, 1000  # with which the function is resolved
_FIRST_CUT = 0.381966011  # no simple fraction, so that no halving meets a break by chance
_NARROW = 1e-5  # of the interval: a cell that has closed in on something
_SECTIONS, _NARROWINGS = 129, 9  # together, they reach neighbouring floats
_NOISE = 16 * EPS  # of a second difference, relative to the values
_SMOOTH = 1 / 400  # on closing in 43 times, a kink's second difference falls less than this
_GROWING = 1.05  # the rise of the largest value that shows a pole
_MOST_DECIMALS = 30


def breaks(function: Vectorized, edges: Array) -> Array:
    """The points between the edges at which the function or its slope jumps."""
    first = with_points(edges, edges[:-1] + _FIRST_CUT * np.diff(edges))
    narrow = _NARROW * (edges[-1] - edges[0])
    parts = subdivide(
        function, first, gauss(_POINTS), tol=_TOLERANCE, budget=_BUDGET, finest=narrow
    )
    if parts.exhausted:
        return np.empty(0)
    cuts = np.append(np.sort(parts.left), edges[-1])
    runs = np.flatnonzero(np.diff(np.diff(cuts) < narrow, prepend=False, append=False))
    found = []
    for left, right in cuts[runs].reshape(-1, 2) + narrow * np.array([-1, 1]):
        is_clear = np.searchsorted(edges, left) == np.searchsorted(edges, right, side="right")
        if is_clear and (bracket := _closed_in(function, left, right)):
            found.append(_shortest_decimal(*bracket))
    return np.array(found)


def _closed_in(function: Vectorized, left: float, right: float) -> tuple[float, float] | None:
    """Where the largest second difference is, unless the function is smooth or has a pole."""
    before, height, bracket = 0.0, np.inf, None
    for _ in range(_NARROWINGS):
        t = np.unique(np.linspace(left, right, _SECTIONS))
        values = function(t)
        bends = np.abs(np.diff(np.diff(values) / np.diff(t))) * (t[2:] - t[:-2]) / 2
        i = int(bends.argmax())
        if bends[i] < _SMOOTH * before or (size := np.abs(values).max()) > _GROWING * height:
            return None
        if bends[i] <= _NOISE * size:
            break
        before, height, bracket = bends[i], size, (float(t[i]), float(t[i + 2]))
        if len(t) < _SECTIONS:
            break
        left, right = t[i] - (t[1] - t[0]) / 2, t[i + 2] + (t[1] - t[0]) / 2
    return bracket


def _shortest_decimal(left: float, right: float) -> float:
    """It is most likely what was typed, and another function may break there too."""
    middle = left + (right - left) / 2
    rounded = (round(middle, decimals) for decimals in range(_MOST_DECIMALS))
    return next((point for point in rounded if left <= point <= right), middle) + 0.0
