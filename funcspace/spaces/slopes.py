"""Partial derivatives of pointwise maps: from a table, or by differences at each node."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized, call

_GOOD = 1e-9  # the relative error at which a node's difference is accepted
_FLAT = 700  # cosh is still finite there, and the slope of tanh has long underflowed


def _above(a: Any, b: Any) -> Any:
    """At a kink, the mean of the two slopes: that is what a central difference gives."""
    return (a > b) + 0.5 * (a == b)


def _below(a: Any, b: Any) -> Any:
    return _above(b, a)


def _zero(*arguments: Any) -> float:
    return 0.0


def _one(*arguments: Any) -> float:
    return 1.0


# The formulas use only functions of these tables, so they can be differentiated in turn.
_SMOOTH: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (_one, _one),
    np.subtract: (_one, lambda a, b: -1.0),
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.divide: (lambda a, b: 1 / b, lambda a, b: -a / b / b),
    **dict.fromkeys(
        (np.power, np.float_power),
        (
            lambda a, b: np.where(b == 0, 0, b * a ** (b - 1)),
            lambda a, b: np.where(a == 0, 0, a**b * np.log(a)),
        ),
    ),
    np.hypot: (
        lambda a, b: a / (np.hypot(a, b) + 1e-300),
        lambda a, b: b / (np.hypot(a, b) + 1e-300),
    ),
    np.logaddexp: (
        lambda a, b: np.exp(a - np.logaddexp(a, b)),
        lambda a, b: np.exp(b - np.logaddexp(a, b)),
    ),
    np.positive: (_one,),
    np.negative: (lambda a: -1.0,),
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
    np.tanh: (lambda a: np.cosh(np.where(abs(a) > _FLAT, _FLAT, a)) ** -2,),
    np.arcsin: (lambda a: 1 / np.sqrt(1 - a * a),),
    np.arccos: (lambda a: -1 / np.sqrt(1 - a * a),),
    np.arctan: (lambda a: 1 / (1 + a * a),),
    np.arcsinh: (lambda a: 1 / np.hypot(1, a),),
    np.arccosh: (lambda a: 1 / np.sqrt(a * a - 1),),
    np.arctanh: (lambda a: 1 / (1 - a * a),),
}
_KINKED: dict[Any, tuple[Callable[..., Any], ...]] = {
    **dict.fromkeys((np.absolute, np.fabs), (np.sign,)),
    **dict.fromkeys((np.maximum, np.fmax), (_above, _below)),
    **dict.fromkeys((np.minimum, np.fmin), (_below, _above)),
}
_JUMPING: dict[Any, tuple[Callable[..., Any], ...]] = {
    **dict.fromkeys((np.sign, np.floor, np.ceil, np.rint, np.trunc, np.logical_not), (_zero,)),
    **dict.fromkeys((np.logical_and, np.logical_or, np.floor_divide), (_zero, _zero)),
    **dict.fromkeys((np.greater, np.greater_equal, np.equal), (_zero, _zero)),
    **dict.fromkeys((np.less, np.less_equal, np.not_equal), (_zero, _zero)),
    np.heaviside: (_zero, lambda a, b: 1.0 * (a == 0)),
    np.remainder: (_one, lambda a, b: -np.floor_divide(a, b)),
    np.where: (_zero, lambda c, a, b: 1.0 * (c != 0), lambda c, a, b: 1.0 * (c == 0)),
}
_TABLE = _SMOOTH | _KINKED | _JUMPING


@dataclass(frozen=True)
class Partial:
    """The derivative of a tabulated function, or of another `Partial`, by one of its arguments."""

    function: Any
    place: int

    def __call__(self, *arguments: Any) -> Array:
        slope = np.asarray(self.formula(*map(np.asarray, arguments)))
        return slope if slope.ndim else np.full(np.broadcast(*arguments).shape, slope)

    def formula(self, *arguments: Any) -> Any:
        if not isinstance(self.function, Partial):
            return _TABLE[self.function][self.place](*arguments)
        duals = (_Dual(a, 1.0 if i == self.place else None) for i, a in enumerate(arguments))
        return _tangent(self.function.formula(*duals))


class _Dual(NDArrayOperatorsMixin):
    """value + ε · tangent, with ε² = 0. A tangent of None is zero, whatever multiplies it."""

    def __init__(self, value: Any, tangent: Any) -> None:
        self.value, self.tangent = value, tangent

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        values, formulas = list(map(_value, inputs)), _TABLE[ufunc]
        if set(formulas) == {_zero}:
            return ufunc(*values)
        terms = [
            formula(*values) * a.tangent
            for formula, a in zip(formulas, inputs, strict=True)
            if isinstance(a, _Dual) and a.tangent is not None
        ]
        return _Dual(ufunc(*values), sum(terms) if terms else None)

    def __array_function__(self, where: Any, types: Any, inputs: Any, options: Any) -> _Dual:
        """`np.where`. It selects the tangent too, since the other one may be NaN."""
        choice, *branches = inputs
        return _Dual(where(choice, *map(_value, branches)), where(choice, *map(_tangent, branches)))


def _value(a: Any) -> Any:
    return a.value if isinstance(a, _Dual) else a


def _tangent(a: Any) -> Any:
    return a.tangent if isinstance(a, _Dual) and a.tangent is not None else 0.0


def _known(function: Any) -> Any:
    """The entry of the table from which the function derives, or None."""
    while isinstance(function, Partial):
        function = function.function
    is_listed = (isinstance(function, np.ufunc) or function is np.where) and function in _TABLE
    return function if is_listed else None


def unwrapped(function: Vectorized) -> Vectorized:
    """A tabulated function without the wrapper that `x.map` gives it."""
    if isinstance(function, partial) and function.func is call:
        return _known(function.args[0]) or function
    return function


def tabulated(function: Vectorized, index: int) -> Vectorized | None:
    """The derivative with respect to one argument, if the table gives it."""
    return Partial(function, index) if _known(function) else None


def is_smooth(function: Vectorized) -> bool:
    """Whether the function is tabulated, and has no kink and no jump."""
    return _known(function) in _SMOOTH


def has_jumps(function: Vectorized) -> bool:
    known = _known(function)
    return known in _JUMPING or (known in _KINKED and known is not function)


def is_affine(function: Vectorized, varying: list[int]) -> bool:
    """Whether the function is affine in the arguments at these places, taken together."""
    if function is np.multiply:
        return len(varying) == 1
    if function is np.divide or function is np.where:
        return varying == [0] if function is np.divide else 0 not in varying
    return function in (np.add, np.subtract, np.negative, np.positive)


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
