"""Everything that is asked of ChebPy, imported on first use and with no side effects."""

from functools import cache
from typing import Any

import numpy as np

from discretizations.support.arrays import Array


@cache
def _chebpy() -> Any:
    with np.errstate():  # importing ChebPy switches NumPy's warnings off
        import chebpy.algorithms
        import chebpy.bndfun
    return chebpy


def to_chebfun(edges: Array, coefficients: Array) -> Any:
    """The ChebPy function with one row of Chebyshev coefficients on each piece."""
    chebpy = _chebpy()
    from chebpy.chebfun import Chebfun  # the attribute of that name is a function

    pieces = []
    for left, right, row in zip(edges[:-1], edges[1:], coefficients, strict=True):
        interval = chebpy.utilities.Interval(left, right)
        length = max(len(np.trim_zeros(row, "b")), 1)
        pieces.append(
            chebpy.bndfun.Bndfun(chebpy.chebtech.Chebtech(row[:length], interval), interval)
        )
    with np.errstate(all="ignore"):
        return Chebfun(pieces)


def unit_roots(coefficients: Array) -> Array:
    """The real roots in [-1, 1] of one Chebyshev series."""
    with np.errstate(all="ignore"):
        return np.asarray(_chebpy().algorithms.rootsunit(coefficients, htol=1e-14), dtype=float)


def reaches_plateau(coefficients: Array, tol: float) -> bool:
    """Whether the series has fallen to a level floor of rounding errors near `tol`."""
    with np.errstate(all="ignore"):
        return bool(_chebpy().algorithms.standard_chop(coefficients, tol=tol) < len(coefficients))
