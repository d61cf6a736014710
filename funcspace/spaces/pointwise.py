"""What elements and functions share: NumPy's ufuncs, and where those have kinks."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from discretizations.support.sampling import Vectorized

_AT_ZERO = (np.absolute, np.fabs, np.sign)
_AT_CROSSING = (
    np.maximum,
    np.minimum,
    np.fmax,
    np.fmin,
    np.greater,
    np.less,
    np.greater_equal,
    np.less_equal,
    np.equal,
    np.not_equal,
)


def _first(a: Any, _: Any) -> Any:
    return a


def _second(_: Any, b: Any) -> Any:
    return b


_SWITCHES: dict[object, Sequence[Vectorized]] = {
    **dict.fromkeys(_AT_ZERO, (np.positive,)),
    **dict.fromkeys(_AT_CROSSING, (np.subtract,)),
    np.heaviside: (_first,),
    np.copysign: (_first, _second),
}


def switches_of(ufunc: Vectorized) -> Sequence[Vectorized]:
    """Linear functions of the same arguments that are zero at the ufunc's kinks and jumps."""
    return _SWITCHES.get(ufunc, ())


def is_plain_call(ufunc: np.ufunc, method: str, options: dict[str, Any]) -> bool:
    """Whether a ufunc is used pointwise, with one result and nowhere to write it."""
    return method == "__call__" and not options and ufunc.nout == 1 and ufunc.signature is None


class _Incomparable:
    """What `==` gives across two spaces: a truth value, which takes no part in arithmetic."""

    def __init__(self, truth: bool) -> None:
        self._truth = truth

    def __bool__(self) -> bool:
        return self._truth

    def __repr__(self) -> str:
        return "<a comparison of elements of different spaces: convert one first>"


class PointwiseArithmetic:
    """Python's operators, in terms of one method that applies a ufunc."""

    __slots__ = ("_truth",)
    _truth: bool

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Self:
        raise NotImplementedError

    def __add__(self, other: object) -> Self:
        return self._ufunc(np.add, self, other)

    def __radd__(self, other: object) -> Self:
        return self + other

    def __sub__(self, other: object) -> Self:
        return self._ufunc(np.subtract, self, other)

    def __rsub__(self, other: object) -> Self:
        return -self + other

    def __mul__(self, other: object) -> Self:
        return self._ufunc(np.multiply, self, other)

    def __rmul__(self, other: object) -> Self:
        return self * other

    def __truediv__(self, other: object) -> Self:
        return self._ufunc(np.divide, self, other)

    def __rtruediv__(self, other: object) -> Self:
        return self._ufunc(np.divide, other, self)

    def __pow__(self, other: object) -> Self:
        return self._ufunc(np.power, self, other)

    def __rpow__(self, other: object) -> Self:
        return self._ufunc(np.power, other, self)

    def __mod__(self, other: object) -> Self:
        return self._ufunc(np.remainder, self, other)

    # A comparison gives the function that is 1 where it holds, and 0 elsewhere.

    def __gt__(self, other: object) -> Self:
        return self._ufunc(np.greater, self, other)

    def __ge__(self, other: object) -> Self:
        return self._ufunc(np.greater_equal, self, other)

    def __lt__(self, other: object) -> Self:
        return self._ufunc(np.less, self, other)

    def __le__(self, other: object) -> Self:
        return self._ufunc(np.less_equal, self, other)

    def __and__(self, other: object) -> Self:
        return self._ufunc(np.logical_and, self, other)

    def __or__(self, other: object) -> Self:
        return self._ufunc(np.logical_or, self, other)

    def __invert__(self) -> Self:
        return self._ufunc(np.logical_not, self)

    # So do == and !=. Their results also have a truth value, because lists and dicts ask for one.

    def __eq__(self, other: object) -> Any:
        return self._compared(np.equal, other)

    def __ne__(self, other: object) -> Any:
        return self._compared(np.not_equal, other)

    __hash__ = object.__hash__

    def _compared(self, ufunc: np.ufunc, other: object) -> Any:
        if not isinstance(other, PointwiseArithmetic | Real | np.ndarray | list | tuple):
            return NotImplemented
        try:
            indicator = self._ufunc(ufunc, self, other)
        except (TypeError, ValueError):
            return _Incomparable(ufunc is np.not_equal)
        if indicator is not NotImplemented:
            is_equal = self is other or indicator._is_constant(float(ufunc is np.equal))
            indicator._truth = is_equal == (ufunc is np.equal)
        return indicator

    def _is_constant(self, value: float) -> bool:
        """Whether this indicator is known to have this value everywhere."""
        return False

    def __bool__(self) -> bool:
        try:
            return self._truth
        except AttributeError:
            raise TypeError(
                "a function is neither true nor false: use x.map(g) to branch at each point"
            ) from None

    def __neg__(self) -> Self:
        return self * -1.0

    def __pos__(self) -> Self:
        return self

    def __abs__(self) -> Self:
        return self._ufunc(np.absolute, self)
