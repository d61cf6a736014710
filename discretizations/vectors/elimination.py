"""Solving, cell by cell, a system of small blocks and running sums. This module imports Numba.

A cell has unknowns x. It receives sums f from its left and b from its right, and its matrix G
maps (x, f, b) to (y, the f that it passes right, the b that it passes left). The equations are
shift · x + scale · y = r. Going right, the cells so far answer the b that they will be passed
with f = R b + g, which is a Riccati recursion. Going left then gives each b, and each x.

Each of `sizes` is given by its length. If those are tuples, the loops compile for these very
sizes and run about twice as fast; if they are arrays, one compiled version serves all.
"""

from typing import Any

import numpy as np

from discretizations.support.arrays import Array
from discretizations.support.compiled import compiled


@compiled("contract")
def factor(
    sizes: Any, G: Array, shift: Array, scale: Array, work: Array, pivots: Array, R: Array
) -> None:
    """Fill each cell's `work` with an LU factorization for (b passed on, x), and their response
    to the b received; and fill R."""
    n, nf, nb = len(sizes[0]), len(sizes[1]) - 1, len(sizes[2]) - 1
    m, width = nb + n, nb + n + nb
    passed = np.empty((nf, nb))
    R[0] = 0
    for cell in range(len(work)):
        c = cell if len(G) > 1 else 0
        for i in range(m):
            row, weight = (n + nf + i, -1.0) if i < nb else (i - nb, scale[cell, i - nb])
            for j in range(nb):
                total = 0.0
                for k in range(nf):
                    total += G[c, row, n + k] * R[cell, k, j]
                work[cell, i, j] = weight * total
                work[cell, i, m + j] = -weight * G[c, row, n + nf + j]
            for j in range(n):
                work[cell, i, nb + j] = weight * G[c, row, j]
            work[cell, i, i] += 1.0 if i < nb else shift[cell, i - nb]
        for k in range(m):
            pivot, largest = k, abs(work[cell, k, k])
            for i in range(k + 1, nb if k < nb else m):  # the two kinds of row have other units
                if abs(work[cell, i, k]) > largest:
                    pivot, largest = i, abs(work[cell, i, k])
            pivots[cell, k] = pivot
            if pivot != k:
                for j in range(width):
                    work[cell, k, j], work[cell, pivot, j] = work[cell, pivot, j], work[cell, k, j]
            inverse = work[cell, k, k] = 1 / work[cell, k, k]
            for i in range(k + 1, m):
                multiple = work[cell, i, k] = work[cell, i, k] * inverse
                for j in range(k + 1, width):
                    work[cell, i, j] -= multiple * work[cell, k, j]
        for j in range(nb):
            for i in range(m - 1, -1, -1):
                total = work[cell, i, m + j]
                for k in range(i + 1, m):
                    total -= work[cell, i, k] * work[cell, k, m + j]
                work[cell, i, m + j] = total * work[cell, i, i]
            for i in range(nf):
                total = 0.0
                for k in range(nb):
                    total += R[cell, i, k] * work[cell, k, m + j]
                passed[i, j] = total
            for i in range(nf):
                total = G[c, n + i, n + nf + j]
                for k in range(n):
                    total += G[c, n + i, k] * work[cell, nb + k, m + j]
                for k in range(nf):
                    total += G[c, n + i, n + k] * passed[k, j]
                R[cell + 1, i, j] = total


@compiled("contract")
def solve(
    sizes: Any, G: Array, scale: Array, work: Array, pivots: Array, R: Array, r: Array
) -> Array:
    """The x for the right side r, with a row for each cell."""
    n, nf, nb = len(sizes[0]), len(sizes[1]) - 1, len(sizes[2]) - 1
    m, cells = nb + n, len(work)
    x, leftward = np.empty((cells, n)), np.empty((cells, nb))
    u, g, f = np.empty(m), np.zeros(nf), np.empty(nf)
    for cell in range(cells):
        c = cell if len(G) > 1 else 0
        for i in range(m):
            row, total = n + nf + i if i < nb else i - nb, 0.0
            for k in range(nf):
                total += G[c, row, n + k] * g[k]
            u[i] = total if i < nb else r[cell, i - nb] - scale[cell, i - nb] * total
        for i in range(m):
            pivot = pivots[cell, i]
            total = u[pivot]
            u[pivot] = u[i]
            for k in range(i):
                total -= work[cell, i, k] * u[k]
            u[i] = total
        for i in range(m - 1, -1, -1):
            total = u[i]
            for k in range(i + 1, m):
                total -= work[cell, i, k] * u[k]
            u[i] = total * work[cell, i, i]
        for i in range(nf):
            total = g[i]
            for k in range(nb):
                total += R[cell, i, k] * u[k]
            f[i] = total
        for i in range(nf):
            total = 0.0
            for k in range(n):
                total += G[c, n + i, k] * u[nb + k]
            for k in range(nf):
                total += G[c, n + i, n + k] * f[k]
            g[i] = total
        for i in range(nb):
            leftward[cell, i] = u[i]
        for i in range(n):
            x[cell, i] = u[nb + i]
    for cell in range(cells - 2, -1, -1):
        for k in range(nb):
            received = leftward[cell + 1, k]
            for i in range(nb):
                leftward[cell, i] += work[cell, i, m + k] * received
            for i in range(n):
                x[cell, i] += work[cell, nb + i, m + k] * received
    return x
