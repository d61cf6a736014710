"""Arrays of real numbers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
# Relative sizes that leave a quarter, a half and three quarters of the digits.
QUARTER_PRECISION: float = EPS**0.25  # 1e-4: small, yet far above what rounding does
HALF_PRECISION: float = EPS**0.5  # 1e-8: its square is rounding
NEAR_ROUNDING: float = EPS**0.75  # 2e-12: what rounding may add up to in a long computation


def real_array(name: str, values: object) -> Array:
    """Copy `values` to a float64 array; refuse complex numbers and non-numbers."""
    try:
        array = np.asarray(values)
        if values is not None and array.dtype.kind in "biufO":
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers: {error}") from None
    found = "complex ones" if array.dtype.kind == "c" else f"{values!r:.60}"
    raise TypeError(f"{name} must be real numbers, not {found}")


def finite_array(name: str, values: object) -> Array:
    """As `real_array`, but refuse NaN and infinity too."""
    array = real_array(name, values)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but NaN or infinity is among them")
    return array
