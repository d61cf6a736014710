"""The compiled loops. Importing this module imports Numba.

Each loop sums a combination one block at a time into memory that stays in the first-level
cache, and works on it there. So one compiled version serves any number of terms. Sums are
kept by block, so results do not depend on the number of threads.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from discretizations.validation import Array

BLOCK = 1024

Loop = TypeVar("Loop", bound=Callable[..., Any])
Terms = tuple[tuple[Array, ...], Array, float]  # arrays (padded), coefficients, offset


def _compiled(*relaxations: str) -> Callable[[Loop], Loop]:
    """Compile with these floating-point relaxations, none of which assumes finite values."""

    def compile_loop(loop: Loop) -> Loop:
        options = {"nogil": True, "fastmath": set(relaxations), "error_model": "numpy"}
        try:
            return cast(Loop, numba.njit(cache=True, **options)(loop))
        except RuntimeError:  # Numba found no folder that it may write its cache to
            return cast(Loop, numba.njit(**options)(loop))

    return compile_loop


@_compiled()
def _gather(terms: Terms, start: int, out: Array) -> None:
    """Write the combination's entries from `start` on, reading two or three arrays at a time."""
    arrays, coefficients, offset = terms
    n, count = len(out), len(coefficients)
    if count == 0:
        out[:] = offset
        return
    x, a = arrays[0][start:], coefficients[0]
    if count % 2 == 0:
        y, b = arrays[1][start:], coefficients[1]
        for i in range(n):
            out[i] = a * x[i] + b * y[i] + offset
    elif count == 1:
        for i in range(n):
            out[i] = a * x[i] + offset
    else:
        y, b, z, c = arrays[1][start:], coefficients[1], arrays[2][start:], coefficients[2]
        for i in range(n):
            out[i] = a * x[i] + b * y[i] + c * z[i] + offset
    for j in range(2 + count % 2, count, 2):
        x, a, y, b = arrays[j][start:], coefficients[j], arrays[j + 1][start:], coefficients[j + 1]
        for i in range(n):
            out[i] += a * x[i] + b * y[i]


@_compiled("reassoc", "contract")
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@_compiled()
def combine(first: int, last: int, sums: Array, terms: Terms, out: Array) -> None:
    """Evaluate the combination. Here and below, finite `sums` prove that `out` is finite."""
    for block in range(first, last):
        part = out[block * BLOCK : (block + 1) * BLOCK]
        _gather(terms, block * BLOCK, part)
        sums[block] = _dot(part, part)


@_compiled()
def clip(
    first: int,
    last: int,
    sums: Array,
    terms: Terms,
    lower: Terms,
    upper: Terms,
    shrink: bool,
    out: Array,
) -> None:
    """Clip the combination; or keep what clipping removes, which is the soft threshold."""
    low, high = np.empty(BLOCK), np.empty(BLOCK)
    for block in range(first, last):
        start = block * BLOCK
        part = out[start : start + BLOCK]
        _gather(terms, start, part)
        if block == first or len(lower[1]) + len(upper[1]):
            _gather(lower, start, low[: len(part)])
            _gather(upper, start, high[: len(part)])
        for i in range(len(part)):
            value = part[i]
            clipped = low[i] if value < low[i] else value
            clipped = high[i] if clipped > high[i] else clipped
            part[i] = value - clipped if shrink else clipped
        sums[block] = _dot(part, part)


@_compiled()
def inner(
    first: int, last: int, sums: Array, a: Terms, b: Terms, same: bool, weights: Array, size: int
) -> None:
    """The inner product of two combinations, block by block; `weights` is empty if all are 1."""
    left, right = np.empty(BLOCK), np.empty(BLOCK)
    for block in range(first, last):
        start = block * BLOCK
        n = min(BLOCK, size - start)
        x, y = left[:n], left[:n] if same else right[:n]
        _gather(a, start, x)
        if not same:
            _gather(b, start, y)
        if len(weights):
            w, weighted = weights[start:], right[:n]
            for i in range(n):
                weighted[i] = w[i] * y[i]
            y = weighted
        sums[block] = _dot(x, y)


@_compiled()
def midpoint_volterra(terms: Terms, widths: Array, panels: int, out: Array) -> float:
    """The running integral on one node per panel. Returns the whole integral."""
    total = 0.0
    for piece in range(len(widths)):
        end, half = (piece + 1) * panels, widths[piece] / 2
        for start in range(piece * panels, end, BLOCK):
            part = out[start : min(start + BLOCK, end)]
            _gather(terms, start, part)
            # Twice the block's own sum, kept apart from the total to limit rounding. Taking
            # nodes in pairs halves the chain of additions that wait for each other.
            twice = 0.0
            for pair in range(len(part) // 2):
                x, y = part[2 * pair], part[2 * pair + 1]
                part[2 * pair] = total + half * (twice + x)
                part[2 * pair + 1] = total + half * (twice + (2 * x + y))
                twice += 2 * (x + y)
            if len(part) % 2:
                x = part[-1]
                part[-1] = total + half * (twice + x)
                twice += 2 * x
            total += half * twice
    return total


@_compiled("contract")
def panel_volterra(
    terms: Terms,
    matrix: Array,
    weights: Array,
    shared: int,
    from_left: float,
    widths: Array,
    panels: int,
    out: Array,
) -> float:
    """The running integral for any rule; `shared` is 1 if neighbouring panels share a node."""
    size = len(weights)
    stride, group = size - shared, BLOCK // size
    values = np.empty(BLOCK + 1)
    total = 0.0
    for piece in range(len(widths)):
        width = widths[piece]
        for first in range(0, panels, group):
            count = min(group, panels - first)
            start = piece * (panels * stride + shared) + first * stride
            _gather(terms, start, values[: count * stride + shared])
            running = 0.0
            for panel in range(count):
                x, target = values[panel * stride :], out[start + panel * stride :]
                left_value, integral = target[0], 0.0
                for i in range(size):
                    within = 0.0
                    for j in range(size):
                        within += matrix[i, j] * x[j]
                    target[i] = total + width * (running + within)
                    integral += weights[i] * x[i]
                if shared and first + panel > 0:
                    target[0] = from_left * left_value + (1 - from_left) * target[0]
                running += integral
            total += width * running
    return total
