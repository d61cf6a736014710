"""Calling functions as people write them: vectorized, for scalars only, or constant."""

import dis
import inspect
import math
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from discretizations.support.arrays import EPS, Array, real_array

Vectorized: TypeAlias = Callable[..., Array]

_VALUES = "the values of a function"
_FAILED = "The function failed on an array of points, and on single numbers."


class NotFinite(ValueError):
    """A function is infinite or NaN at a point where it was needed."""

    is_nan = False
    place = math.nan  # the first coordinate of one such point


def call(function: Callable[..., Any], *arguments: Array) -> Array:
    """Apply a user's function entry by entry to arrays, and return a new float array."""
    arrays = [np.asarray(arguments[0])] if len(arguments) == 1 else np.broadcast_arrays(*arguments)
    shape, size = arrays[0].shape, arrays[0].size
    if is_chebfun(function) and size:
        _check_inside(function, arrays[0])
    with np.errstate(all="ignore"):
        # At one point a number goes first, or nested scalar functions would each be called twice.
        values = None if shape else _attempt(function, [array[()] for array in arrays])
        if values is None:
            # Flat copies: the function may write to its arguments, or expect one dimension.
            values = _attempt(function, [array.flatten() for array in arrays])
        if values is not None:
            result = real_array(_VALUES, values)
            if result.shape == (size,) or (result.ndim == 0 and not shape):
                return result.reshape(shape)
            if result.ndim == 0 and _is_constant(function):
                return np.full(shape, result)
        return _one_by_one(function, [array.ravel() for array in arrays]).reshape(shape)


def _attempt(function: Callable[..., Any], arguments: list[Any]) -> object:
    """The function's result, or None if it may want its arguments in another form."""
    try:
        return function(*arguments)
    except (MemoryError, RecursionError):
        raise
    except Exception as error:  # a real fault is raised again by the scalar calls
        if _FAILED in getattr(error, "__notes__", ()):  # a function inside has had its retry
            raise
        return None


def accepts(function: Callable[..., Any], count: int) -> bool:
    """False if the signature shows that the function cannot take this many arguments."""
    if isinstance(function, np.ufunc):
        return function.nin == count
    if not isinstance(function, FunctionType):
        return True
    try:
        inspect.signature(function, follow_wrapped=False).bind(*range(count))
    except TypeError:
        return False
    return True


def has_default(function: Callable[..., Any], place: int) -> bool:
    """Whether the argument in this place, counted from 1, may be left out."""
    if not isinstance(function, FunctionType):
        return False
    count = function.__code__.co_argcount
    return count - len(function.__defaults__ or ()) < place <= count


def is_chebfun(value: object) -> bool:
    """Whether the value is a ChebPy function, without importing ChebPy to find out."""
    module = sys.modules.get("chebpy.chebfun")
    return module is not None and isinstance(value, module.Chebfun)


def _check_inside(chebfun: Any, t: Array) -> None:
    """ChebPy would extrapolate without a word."""
    start, end = chebfun.breakpoints[[0, -1]]
    slack = 4 * EPS * max(abs(start), abs(end))
    if (outside := (t < start - slack) | (t > end + slack)).any():
        raise ValueError(
            f"a function on [{start:g}, {end:g}] does not cover the point {t[outside][0]:g}"
        )


def check_finite(values: Array, *coordinates: Array) -> Array:
    """Refuse the values of a function unless they are finite."""
    bad = ~np.isfinite(values)
    if bad.any():
        place = ", ".join(f"{np.broadcast_to(c, bad.shape)[bad][0]:.16g}" for c in coordinates)
        advice = (
            f"t = {place}. If that is a singular point, make it an end or a breakpoint of the "
            "domain, and use a discretization with no node there: Chebyshev, PiecewisePolynomial, "
            "or the midpoint or a Gauss rule"
        )
        where = advice if len(coordinates) == 1 else f"({place}), where the mesh needs its value"
        error = NotFinite(f"the function is {values[bad][0]} at {where}")
        error.is_nan = bool(np.isnan(values).any())
        error.place = float(np.broadcast_to(coordinates[0], bad.shape)[bad][0])
        raise error
    return values


def _one_by_one(function: Callable[..., Any], arrays: list[Array]) -> Array:
    try:
        values = [function(*point) for point in zip(*(a.tolist() for a in arrays), strict=True)]
    except Exception as error:
        if _FAILED not in getattr(error, "__notes__", ()):
            error.add_note(_FAILED)
        raise
    if any(value is None for value in values):
        raise TypeError("the function returned None instead of a number: is a `return` missing?")
    result = real_array(_VALUES, values)
    if result.size != arrays[0].size:
        raise ValueError("the function must return one number for each point")
    return result.ravel()


def _is_constant(function: Callable[..., Any]) -> bool:
    """Whether the code provably ignores its arguments, as `lambda t: 3` does.

    One number for a whole array proves nothing, and nor do a few probes: np.max gives one too.
    """
    return isinstance(function, FunctionType) and not any(
        word in instruction.opname
        for instruction in dis.get_instructions(function)
        for word in ("FAST", "CALL", "CELL")
    )
