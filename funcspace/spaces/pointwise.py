"""What elements and functions share: NumPy's ufuncs, and where those have kinks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from discretizations.sampling import Vectorized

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
)


def switches_of(ufunc: Vectorized) -> Sequence[Vectorized]:
    """Functions of the same arguments that are zero where the ufunc has a kink or a jump."""
    if ufunc in _AT_ZERO:
        return (np.positive,)
    return (np.subtract,) if ufunc in _AT_CROSSING else ()


def is_plain_call(ufunc: np.ufunc, method: str, options: dict[str, Any]) -> bool:
    """Whether a ufunc is used pointwise, with one result and nowhere to write it."""
    return method == "__call__" and not options and ufunc.nout == 1 and ufunc.signature is None


class PointwiseArithmetic:
    """Python's operators, in terms of one method that applies a ufunc."""

    __slots__ = ()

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

    # A comparison gives the function that is 1 where it holds, and 0 elsewhere.

    def __gt__(self, other: object) -> Self:
        return self._ufunc(np.greater, self, other)

    def __ge__(self, other: object) -> Self:
        return self._ufunc(np.greater_equal, self, other)

    def __lt__(self, other: object) -> Self:
        return self._ufunc(np.less, self, other)

    def __le__(self, other: object) -> Self:
        return self._ufunc(np.less_equal, self, other)

    def __bool__(self) -> bool:
        raise TypeError(
            "a function is neither true nor false: use x.map(g) to branch at each point"
        )

    def __neg__(self) -> Self:
        return self * -1.0

    def __pos__(self) -> Self:
        return self

    def __abs__(self) -> Self:
        return self._ufunc(np.absolute, self)
