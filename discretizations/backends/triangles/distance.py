"""The L² distance from a piecewise linear function to any other, by adaptive quadrature."""

import math

import numpy as np

from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized

_ORDERS = (4, 6)  # the difference of the two rules shows the error of the lower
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
    first = _differences(corners[:, :, :: corners.shape[2] // _BATCH + 1], function, _rule(6)[0])
    unit = float(max(np.abs(corners[2]).max(), np.abs(first).max())) or 1.0
    noise = (10 * EPS) ** 2 * _areas(corners).sum()
    settled, spent, totals = 0.0, 0, list[float]()
    for _ in range(_LEVELS):
        low, high = (_squares(corners, function, order, unit) for order in _ORDERS)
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


def _rule(order: int) -> tuple[Array, Array]:
    from skfem.quadrature import get_quadrature_tri

    (u, v), weights = get_quadrature_tri(order)
    return np.column_stack([1 - u - v, u, v]), 2 * weights


def _areas(corners: Array) -> Array:
    (a, b), (c, d) = corners[:2, 1:] - corners[:2, :1]
    return np.asarray(np.abs(a * d - b * c) / 2)


def _differences(corners: Array, function: Vectorized, shares: Array) -> Array:
    x, y, values = shares @ corners
    return np.asarray(values - function(x, y))


def _squares(corners: Array, function: Vectorized, order: int, unit: float) -> Array:
    shares, weights = _rule(order)
    batches = np.array_split(corners, corners.shape[2] // _BATCH + 1, axis=2)
    means = [weights @ (_differences(batch, function, shares) / unit) ** 2 for batch in batches]
    return np.asarray(np.concatenate(means) * _areas(corners))
