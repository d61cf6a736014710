"""The compiled loops. Importing this module imports Numba.

Each loop sums a combination one block at a time into memory that stays in the first-level
cache, and works on it there. So one compiled version serves any number of terms. Sums are
kept by block, so results do not depend on the number of threads.
"""

import numpy as np

from discretizations.support.arrays import Array
from discretizations.support.compiled import compiled

BLOCK = 1024

# Six arrays and six coefficients, how many of them count, and one offset or one for each block.
Terms = tuple[tuple[Array, ...], tuple[float, ...], int, Array]
Others = tuple[Terms, Terms, Terms]


@compiled("contract")
def _gather(terms: Terms, start: int, out: Array) -> None:
    """Write the combination's entries from `start` on.

    There is one loop for each number of terms: memory is quickest with all its streams open.
    """
    arrays, (a, b, c, d, e, f), count, offsets = terms
    n, offset = len(out), offsets[start // BLOCK if len(offsets) > 1 else 0]
    u, v, w = arrays[0][start:], arrays[1][start:], arrays[2][start:]
    x, y, z = arrays[3][start:], arrays[4][start:], arrays[5][start:]
    if count == 0:
        out[:] = offset
    elif count == 1:
        for i in range(n):
            out[i] = a * u[i] + offset
    elif count == 2:
        for i in range(n):
            out[i] = a * u[i] + b * v[i] + offset
    elif count == 3:
        for i in range(n):
            out[i] = a * u[i] + b * v[i] + c * w[i] + offset
    elif count == 4:
        for i in range(n):
            out[i] = a * u[i] + b * v[i] + c * w[i] + d * x[i] + offset
    elif count == 5:
        for i in range(n):
            out[i] = a * u[i] + b * v[i] + c * w[i] + d * x[i] + e * y[i] + offset
    else:
        for i in range(n):
            out[i] = a * u[i] + b * v[i] + c * w[i] + d * x[i] + e * y[i] + f * z[i] + offset


@compiled("reassoc", "contract")
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@compiled("reassoc", "contract")
def _weighted_dot(x: Array, y: Array, weights: Array) -> float:
    if not len(weights):
        return _dot(x, y)
    total = 0.0
    for i in range(len(x)):
        total += weights[i] * x[i] * y[i]
    return total


@compiled()
def combine(first: int, last: int, sums: Array, terms: Terms, out: Array) -> None:
    """Evaluate the combination. Here and below, finite `sums` prove that `out` is finite."""
    for block in range(first, last):
        part = out[block * BLOCK : (block + 1) * BLOCK]
        _gather(terms, block * BLOCK, part)
        sums[block] = _dot(part, part)


@compiled()
def combine_and_measure(
    first: int, last: int, sums: Array, terms: Terms, others: Others, weights: Array, out: Array
) -> None:
    """As `combine`, and further rows of `sums` get the squared norms of as many `others`.

    Those may read `out`. Empty `weights` are all 1.
    """
    scratch = np.empty(BLOCK)
    for block in range(first, last):
        start = block * BLOCK
        part = out[start : start + BLOCK]
        _gather(terms, start, part)
        sums[0, block] = _dot(part, part)
        for row in range(1, len(sums)):
            other = scratch[: len(part)]
            _gather(others[row - 1], start, other)
            sums[row, block] = _weighted_dot(other, other, weights[start:])


@compiled()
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
        if block == first or lower[2] or upper[2]:
            _gather(lower, start, low[: len(part)])
            _gather(upper, start, high[: len(part)])
        for i in range(len(part)):
            value = part[i]
            clipped = low[i] if value < low[i] else value
            clipped = high[i] if clipped > high[i] else clipped
            part[i] = value - clipped if shrink else clipped
        sums[block] = _dot(part, part)


@compiled()
def products(
    first: int, last: int, sums: Array, a: Terms, b: Terms, mixed: bool, weights: Array, size: int
) -> None:
    """⟨a, b⟩ if `mixed`; otherwise ⟨a, a⟩, and ⟨b, b⟩ if `sums` has a second row for it.

    Empty `weights` are all 1.
    """
    left, right = np.empty(BLOCK), np.empty(BLOCK)
    for block in range(first, last):
        start = block * BLOCK
        n = min(BLOCK, size - start)
        x, y, w = left[:n], right[:n], weights[start:]
        _gather(a, start, x)
        if mixed or len(sums) == 2:
            _gather(b, start, y)
        sums[0, block] = _weighted_dot(x, y if mixed else x, w)
        if len(sums) == 2:
            sums[1, block] = _weighted_dot(y, y, w)


@compiled("contract")
def midpoint_volterra(
    first: int, last: int, sums: Array, terms: Terms, weights: Array, weight: float, out: Array
) -> None:
    """The running integral from the start of each block, on one node per panel.

    A node's weight is `weight`, times its entry of `weights` if that is not empty.
    """
    half = weight / 2
    for block in range(first, last):
        part = out[block * BLOCK : (block + 1) * BLOCK]
        _gather(terms, block * BLOCK, part)
        if len(weights):
            w = weights[block * BLOCK :]
            for i in range(len(part)):
                part[i] *= w[i]
        total = 0.0
        for pair in range(len(part) // 2):  # pairs halve the chain of dependent additions
            x, y = half * part[2 * pair], half * part[2 * pair + 1]
            both = x + y
            part[2 * pair], part[2 * pair + 1] = total + x, total + x + both
            total += 2 * both
        if len(part) % 2:
            x = half * part[-1]
            part[-1] = total + x
            total += 2 * x
        sums[block] = total


@compiled("contract")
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
