"""Krylov methods on elements. SciPy's need arrays, which AdaptiveChebyshev does not have."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from funcspace.spaces import Element

Map: TypeAlias = Callable[[Element], Element]

_LANCZOS_STEPS, _POWER_STEPS = 2000, 500
_EXACT = 1e-10


class ConvergenceError(RuntimeError):
    """An inner iteration failed: a line search, a linear or nonlinear solve, or a projection."""


def operator_norm(apply: Map, adjoint: Map, start: Element) -> float:
    """The norm. Lanczos's method needs an exact adjoint, which a change of mesh does not have."""
    image = apply(start)
    size, rough = image.norm(), image.space.random(1)
    mismatch = abs(image.inner(rough) - start.inner(adjoint(rough)))
    if not mismatch > _EXACT * size * rough.norm():
        return largest_singular_value(apply, adjoint, start)
    estimate = size / start.norm()
    for _ in range(_POWER_STEPS):  # each quotient is a true lower bound, whatever the adjoint
        if not 0 < (length := (x := adjoint(image)).norm()) < math.inf:
            break
        previous, estimate = estimate, max(estimate, (image := apply(x / length)).norm())
        if estimate - previous <= _EXACT * estimate:
            break
    return estimate


def largest_singular_value(
    apply: Map, adjoint: Map, start: Element, steps: int = _LANCZOS_STEPS
) -> float:
    """Golub–Kahan–Lanczos bidiagonalization; the estimate rises to the norm from below."""
    v = start / start.norm()
    u = apply(v)
    entries, estimate = [u.norm()], 0.0
    for step in range(1, steps + 1):
        for operator in (adjoint, apply):
            if not entries[-1] > 1e-14 * max(entries):  # the Krylov space is exhausted
                return _bidiagonal_norm(entries)
            u = u / entries[-1]
            v, u = u, v.space(operator(u)) - entries[-1] * v
            entries.append(u.norm())
        if step % 4 == 0:
            previous, estimate = estimate, _bidiagonal_norm(entries)
            if estimate - previous <= 1e-14 * estimate:
                break
    return estimate


def _bidiagonal_norm(entries: list[float]) -> float:
    scale, size = float(np.max(entries)), len(entries)
    if not 0 < scale < math.inf:
        return scale
    top = scipy.linalg.eigvalsh_tridiagonal(
        np.zeros(size + 1), np.array(entries) / scale, select="i", select_range=(size, size)
    )
    return scale * float(top[0])
