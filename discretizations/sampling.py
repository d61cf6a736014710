"""Calling functions as people write them: vectorized, for scalars only, or constant."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from discretizations.validation import Array, real_array

Vectorized: TypeAlias = Callable[..., Array]

_VALUES = "the values of a function"


def call(function: Callable[..., Any], *arguments: Array) -> Array:
    """Apply a user's function entry by entry to arrays, and return a new float array."""
    arrays = np.broadcast_arrays(*arguments)
    shape = arrays[0].shape
    with np.errstate(all="ignore"):
        try:
            # Flat copies: the function may write to its arguments, or expect one dimension.
            values = function(*(array.flatten() for array in arrays))
        except MemoryError:
            raise
        except Exception:  # a real fault is raised again by the scalar calls
            values = None
        if values is not None:
            result = real_array(_VALUES, values)
            if result.shape == (arrays[0].size,):
                return result.reshape(shape)
            if result.ndim == 0 and _is_constant(function, arrays, float(result)):
                return np.full(shape, result)
        return _one_by_one(function, [array.ravel() for array in arrays]).reshape(shape)


def sample(function: Callable[..., Any], t: Array) -> Array:
    """Evaluate a function of t, and refuse values that are not finite."""
    values = call(function, t)
    bad = ~np.isfinite(values)
    if bad.any():
        raise ValueError(
            f"the function is {values[bad][0]} at t = {t[bad][0]:.16g}. If that is a singular "
            "point, make it an end or a breakpoint of the domain, and use a discretization with "
            "no node there: Chebyshev, PiecewisePolynomial, or the midpoint or a Gauss rule"
        )
    return values


def _one_by_one(function: Callable[..., Any], arrays: list[Array]) -> Array:
    values = [function(*point) for point in zip(*(a.tolist() for a in arrays), strict=True)]
    if any(value is None for value in values):
        raise TypeError("the function returned None instead of a number: is a `return` missing?")
    result = real_array(_VALUES, values)
    if result.size != arrays[0].size:
        raise ValueError("the function must return one number for each point")
    return result.ravel()


def _is_constant(function: Callable[..., Any], arrays: tuple[Array, ...], value: float) -> bool:
    """Tell `lambda t: 3` from a function that reduces its argument, as np.max does."""
    if arrays[0].size <= 4096:
        return False
    spots = np.linspace(0, arrays[0].size - 1, 64).astype(int)
    return bool((_one_by_one(function, [array.flat[spots] for array in arrays]) == value).all())
