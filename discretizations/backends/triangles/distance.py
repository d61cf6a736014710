"""The L² distance from a piecewise linear function to any other, by adaptive quadrature."""

import math
from functools import cache

import numpy as np

from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized

_INSIDE = 1e-12  # how far the points on a triangle's edges are moved in: an edge may hold a jump
# Relative errors in the square, each with the number of triangles that may be spent on it.
_FINE, _CHEAP = 1e-10, 20_000
_ROUGH, _DEAR = 1e-4, 400_000
_LEVELS, _BATCH = 45, 2**15
_NO_DECAY = 0.97
# The corners of the four quarters, as mixtures of the triangle's own.
_QUARTERS = np.eye(3)[[[0, 0, 0], [1, 1, 1], [2, 2, 2], [0, 1, 2]]] / 2
_QUARTERS += np.eye(3)[[[0, 1, 2], [0, 1, 2], [0, 1, 2], [1, 2, 0]]] / 2


def distance(corners: Array, function: Vectorized) -> float:
    """`corners` has x, y and the linear function's value, for each corner of each triangle."""
    first = _differences(corners[:, :, :: corners.shape[2] // _BATCH + 1], function, _gauss()[0])
    unit = float(max(np.abs(corners[2]).max(), np.abs(first).max())) or 1.0
    noise = (10 * EPS) ** 2 * _areas(corners).sum()
    settled, spent, totals = 0.0, 0, list[float]()
    for _ in range(_LEVELS):
        low, high = (_squares(corners, function, rule, unit) for rule in (_closed(), _gauss()))
        totals.append(total := settled + float(high.sum()))
        errors = np.abs(high - low)
        allowed = (_FINE if spent + 4 * len(errors) < _CHEAP else _ROUGH) * total + noise
        if not errors.sum() > allowed:
            return unit * math.sqrt(total)
        order = errors.argsort()
        kept, split = np.split(order, [np.searchsorted(errors[order].cumsum(), allowed / 2)])
        if (spent := spent + 4 * len(split)) > _DEAR:
            break
        settled += float(high[kept].sum())
        corners = np.einsum("qij,cjn->ciqn", _QUARTERS, corners[:, :, split]).reshape(3, 3, -1)
    rises = np.diff(totals[-4:])
    diverges = len(rises) == 3 and (rises[1:] > _NO_DECAY * rises[:-1]).all()
    return math.inf if diverges and rises[0] > _ROUGH * total else unit * math.sqrt(total)


@cache
def _closed() -> tuple[Array, Array]:
    """Newton and Cotes's rule of degree 5. It checks the other, and sees along the edges too."""
    steps = np.array([(i, j, 5 - i - j) for i in range(6) for j in range(6 - i)])
    weights = np.select([steps.max(axis=1) == 5, steps.prod(axis=1) == 3], [11, 200], 25) / 1008
    return steps / 5 * (1 - _INSIDE) + _INSIDE / 3, weights


@cache
def _gauss() -> tuple[Array, Array]:
    from skfem.quadrature import get_quadrature_tri

    (u, v), weights = get_quadrature_tri(6)
    return np.column_stack([1 - u - v, u, v]), 2 * weights


def _areas(corners: Array) -> Array:
    (a, b), (c, d) = corners[:2, 1:] - corners[:2, :1]
    return np.asarray(np.abs(a * d - b * c) / 2)


def _differences(corners: Array, function: Vectorized, shares: Array) -> Array:
    x, y, values = shares @ corners
    return np.asarray(values - function(x, y))


def _squares(corners: Array, function: Vectorized, rule: tuple[Array, Array], unit: float) -> Array:
    shares, weights = rule
    batches = np.array_split(corners, corners.shape[2] // _BATCH + 1, axis=2)
    means = [weights @ (_differences(batch, function, shares) / unit) ** 2 for batch in batches]
    return np.asarray(np.concatenate(means) * _areas(corners))
