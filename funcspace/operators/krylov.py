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
_RESTART = 80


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


def gmres(
    apply: Map, b: Element, rtol: float, precondition: Map, start: Element | None, steps: int
) -> tuple[Element, float]:
    """Restarted GMRES for apply(x) = b: the best x, and its residual relative to b.

    It ends at `rtol`, after `steps`, or when rounding or a singularity stops its progress.
    """
    size = b.norm()
    if size == 0:
        return b, 0.0
    x, residual = (b.space(0), b) if start is None else (start, b - apply(start))
    remaining = residual.norm()
    while steps > 0 and rtol * size < remaining < math.inf:
        change, taken = _cycle(apply, precondition, residual, rtol * size, min(steps, _RESTART))
        candidate = x + change
        left = b - apply(candidate)
        before, steps = remaining, steps - taken
        if (length := left.norm()) < remaining:
            x, residual, remaining = candidate, left, length
        if not remaining < (0.9 if taken == _RESTART else 0.1) * before:
            break
    return x, remaining / size


def _cycle(
    apply: Map, precondition: Map, b: Element, target: float, steps: int
) -> tuple[Element, int]:
    """The x that minimizes ‖b − apply(x)‖ in a Krylov space, and the dimension of that."""
    size = b.norm()
    basis, directions, hessenberg = [b / size], [], np.zeros((steps + 1, steps))
    left_null = np.ones(steps + 1)  # the residual is size / ‖left_null‖
    for k in range(steps):
        directions.append(precondition(basis[k]))
        w = b.space(apply(directions[k]))
        for i, v in enumerate(basis):
            hessenberg[i, k] = overlap = v.inner(w)
            w = w - overlap * v
        hessenberg[k + 1, k] = length = w.norm()
        if not math.isfinite(length):
            return b.space(0), steps
        if length <= 1e-14 * np.abs(hessenberg[:, k]).max():
            break
        left_null[k + 1] = -(left_null[: k + 1] @ hessenberg[: k + 1, k]) / length
        if size <= target * np.linalg.norm(left_null[: k + 2]):
            break
        basis.append(w / length)
    weights = np.linalg.lstsq(hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0], 1e-15)[0] * size
    return sum((float(c) * d for c, d in zip(weights, directions, strict=True)), b.space(0)), k + 1
