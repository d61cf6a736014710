"""Partial derivatives of pointwise maps: from a table, or by differences at each node."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized, call

_GOOD = 1e-9  # the relative error at which a node's difference is accepted


def _above(a: Any, b: Any) -> Any:
    """At a kink, the mean of the two slopes: that is what a central difference gives."""
    return (a > b) + 0.5 * (a == b)


def _below(a: Any, b: Any) -> Any:
    return _above(b, a)


def _zero(*arguments: Any) -> Any:
    return np.zeros(np.broadcast(*arguments).shape)


_TABLE: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.multiply: (lambda a, b: b + 0 * a, lambda a, b: a + 0 * b),
    np.divide: (lambda a, b: 1 / b + 0 * a, lambda a, b: -a / b / b),
    np.power: (
        lambda a, b: np.where(b == 0, 0, b * a ** (b - 1)),
        lambda a, b: np.where(a == 0, 0, a**b * np.log(a)),
    ),
    np.hypot: (
        lambda a, b: a / (np.hypot(a, b) + 1e-300),
        lambda a, b: b / (np.hypot(a, b) + 1e-300),
    ),
    np.positive: (np.ones_like,),
    np.negative: (lambda a: -np.ones_like(a),),
    np.square: (lambda a: 2 * a,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
    np.cbrt: (lambda a: np.cbrt(a) ** -2.0 / 3,),
    np.reciprocal: (lambda a: -1 / a / a,),
    np.exp: (np.exp,),
    np.expm1: (np.exp,),
    np.exp2: (lambda a: math.log(2) * np.exp2(a),),
    np.log: (np.reciprocal,),
    np.log1p: (lambda a: 1 / (1 + a),),
    np.log2: (lambda a: 1 / (math.log(2) * a),),
    np.log10: (lambda a: 1 / (math.log(10) * a),),
    np.sin: (np.cos,),
    np.cos: (lambda a: -np.sin(a),),
    np.tan: (lambda a: np.cos(a) ** -2,),
    np.sinh: (np.cosh,),
    np.cosh: (np.sinh,),
    np.tanh: (lambda a: np.cosh(a) ** -2,),
    np.arcsin: (lambda a: 1 / np.sqrt(1 - a * a),),
    np.arccos: (lambda a: -1 / np.sqrt(1 - a * a),),
    np.arctan: (lambda a: 1 / (1 + a * a),),
    np.arcsinh: (lambda a: 1 / np.hypot(1, a),),
    np.arctanh: (lambda a: 1 / (1 - a * a),),
    **dict.fromkeys((np.absolute, np.fabs), (np.sign,)),
    **dict.fromkeys((np.maximum, np.fmax), (_above, _below)),
    **dict.fromkeys((np.minimum, np.fmin), (_below, _above)),
    **dict.fromkeys((np.sign, np.floor, np.ceil, np.rint, np.trunc, np.logical_not), (_zero,)),
    **dict.fromkeys((np.logical_and, np.logical_or, np.floor_divide), (_zero, _zero)),
    np.heaviside: (_zero, lambda a, b: (a == 0) + 0.0 * b),
    np.remainder: (lambda a, b: 1 + _zero(a, b), lambda a, b: -np.floor_divide(a, b)),
    **dict.fromkeys((np.greater, np.greater_equal, np.equal), (_zero, _zero)),
    **dict.fromkeys((np.less, np.less_equal, np.not_equal), (_zero, _zero)),
}


def tabulated(function: Vectorized, index: int) -> Vectorized | None:
    """The derivative with respect to one argument, if the function is a ufunc that has one."""
    if isinstance(function, partial) and function.func is call:  # as `x.map` wraps it
        function = function.args[0]
    formulas = _TABLE.get(function) if isinstance(function, np.ufunc) else None
    return formulas[index] if formulas else None


def by_differences(function: Vectorized, index: int, *arguments: Any) -> Array:
    """The derivative with respect to one argument, with a step of its own at each node.

    A step is judged by its difference's error: what halving it changes, plus rounding.
    """
    arrays = [array.ravel() for array in np.broadcast_arrays(*arguments)]
    u = np.abs(arrays[index])
    typical = float(u.max()) or 1.0
    best, error = np.full(u.shape, np.nan), np.full(u.shape, np.inf)
    steps = [1e-3 * u, 1e-6 * u, 1e-3 * typical, 1e-9 * u, 1e-6 * typical, 1e-3, typical, 1e-8]
    for sides, step in [
        *(((1, -1), h) for h in steps),
        ((1, 0), 1e-8 * typical),
        ((0, -1), 1e-8 * typical),
    ]:
        open_nodes = np.flatnonzero(
            ~(error <= _GOOD * np.abs(best)) if sides == (1, -1) else np.isnan(best)
        )
        if not len(open_nodes):
            continue
        own, h = [array[open_nodes] for array in arrays], np.broadcast_to(step, u.shape)[open_nodes]
        slope, doubt = _extrapolated(function, own, index, h, sides)
        better = doubt < error[open_nodes]
        best[open_nodes[better]], error[open_nodes[better]] = slope[better], doubt[better]
    return best.reshape(np.shape(arguments[index]))


def _extrapolated(
    function: Vectorized, arrays: list[Array], index: int, h: Array, sides: tuple[int, int]
) -> tuple[Array, Array]:
    """Richardson's combination of two differences, and a bound on its error."""
    slopes, size = [], np.zeros(len(h))
    for step in (h, h / 2):
        ahead, behind = (arrays[index] + side * step for side in sides)
        high, low = (_values(function, arrays, index, moved) for moved in (ahead, behind))
        slopes.append((high - low) / (ahead - behind))
        size = np.abs(high) + np.abs(low)
    coarse, fine = slopes
    change = np.abs(fine - coarse)
    # Where the two nearly agree the function is smooth, and the extrapolation is far better.
    truncation = change * np.minimum(1, 1e3 * change / (np.abs(fine) + 1e-300))
    return fine + (fine - coarse) / 3, truncation + 2 * EPS * size / h


def _values(function: Vectorized, arrays: list[Array], index: int, moved: Array) -> Array:
    """The function's values, with NaN where a step has left its domain."""
    arguments = [*arrays[:index], moved, *arrays[index + 1 :]]
    try:
        return np.asarray(function(*arguments), dtype=float)
    except (ArithmeticError, TypeError, ValueError):
        if len(moved) == 1:
            return np.full(1, np.nan)
    halves = np.array_split(np.arange(len(moved)), 2)
    return np.concatenate(
        [_values(function, [a[i] for a in arrays], index, moved[i]) for i in halves]
    )
