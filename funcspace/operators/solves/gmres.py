"""GMRES on elements. SciPy's needs arrays, which AdaptiveChebyshev does not have."""

import math
from typing import Any

import numpy as np

from discretizations.support.arrays import Array
from funcspace.operators.krylov import Map
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, view

_RESTART = 120
LOOSE = 1e-4  # an accuracy at which a few steps' own account of the residual needs no check
_FEW = 4


class _Basis:
    """Orthonormal elements. On fixed nodes they are the rows of one array, for BLAS's sake."""

    def __init__(self, space: Space, most: int) -> None:
        self._space, self.count = space, 0
        self._root = np.sqrt(space.weights) if space.size else None
        self._rows: Any = np.empty((most, space.size)) if space.size else [None] * most

    def append(self, x: Element) -> None:
        self._rows[self.count] = x if self._root is None else self._root * view(x)
        self.count += 1

    def components(self, x: Element) -> Array:
        rows = self._rows[: self.count]
        if self._root is None:
            return np.array([row.inner(x) for row in rows])
        return np.asarray(rows @ (self._root * view(x)))

    def combination(self, factors: Array) -> Element:
        rows = self._rows[: len(factors)]
        if self._root is None:
            return sum(
                (c * row for c, row in zip(factors.tolist(), rows, strict=True)), self._space(0)
            )
        return adopt(self._space, factors @ rows / self._root)


def gmres(
    apply: Map, guess: Map, b: Element, rtol: float, steps: int, *, is_direct: bool
) -> tuple[Element, float]:
    """The best x for apply(x) = b, preconditioned by `guess`, and its residual relative to b.

    It ends at `rtol`, after `steps`, or when rounding or a singularity stops its progress.
    """
    if (size := b.norm()) == 0:
        return b, 0.0
    x = guess(b) if is_direct else b.space(0)
    residual = b - apply(x) if is_direct else b
    remaining = residual.norm()
    while steps > 0 and rtol * size < remaining < math.inf:
        change, taken, has_arrived = _cycle(
            lambda r: apply(guess(r)), residual, rtol * size, min(steps, _RESTART)
        )
        candidate = x + guess(change)
        if has_arrived and rtol >= LOOSE and taken <= _FEW:
            return candidate, rtol
        left = b - apply(candidate)
        before, steps = remaining, steps - taken
        if (length := left.norm()) < remaining:
            x, residual, remaining = candidate, left, length
        if not remaining < (0.9 if taken == _RESTART else 0.1) * before:
            break
    return x, remaining / size


def _cycle(apply: Map, b: Element, target: float, steps: int) -> tuple[Element, int, bool]:
    """The x that minimizes ‖b − apply(x)‖ in a Krylov space, the dimension of that, and whether
    the target is met."""
    size, basis = b.norm(), _Basis(b.space, steps)
    latest, hessenberg = b / size, np.zeros((steps + 1, steps))
    left_null = np.ones(steps + 1)  # the residual is size / ‖left_null‖
    has_arrived = False
    for k in range(steps):
        basis.append(latest)
        w = b.space(apply(latest))
        for _ in range(2):  # once would leave the rounding of a long w in a short one
            overlaps = basis.components(w)
            hessenberg[: k + 1, k] += overlaps
            w = w - basis.combination(overlaps)
        hessenberg[k + 1, k] = length = w.norm()
        if not math.isfinite(length):
            return b.space(0), steps, False
        if length <= 1e-14 * np.abs(hessenberg[:, k]).max():
            break
        left_null[k + 1] = -(left_null[: k + 1] @ hessenberg[: k + 1, k]) / length
        if has_arrived := bool(size <= target * np.linalg.norm(left_null[: k + 2])):
            break
        latest = w / length
    factors = np.linalg.lstsq(hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0], 1e-15)[0]
    return basis.combination(factors * size), k + 1, has_arrived
