"""Krylov methods on elements. SciPy's need arrays, which AdaptiveChebyshev does not have."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy

from funcspace.spaces import Element

Map: TypeAlias = Callable[[Element], Element]

_LANCZOS_STEPS = 2000


class ConvergenceError(RuntimeError):
    """An inner iteration failed: a line search, a linear or nonlinear solve, or a projection."""


def largest_singular_value(apply: Map, adjoint: Map, start: Element) -> float:
    """Golub–Kahan–Lanczos bidiagonalization; the estimate rises to the norm from below."""
    v = start / start.norm()
    u = apply(v)
    entries, estimate = [u.norm()], 0.0
    for step in range(1, _LANCZOS_STEPS):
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


def gmres_cycle(apply: Map, b: Element, target: float, steps: int) -> Element:
    """The x of the Krylov space that minimizes ‖b − apply(x)‖, once that is below `target`."""
    size = b.norm()
    if size == 0:
        return b
    basis, hessenberg = [b / size], np.zeros((steps + 1, steps))
    left_null = np.ones(steps + 1)  # the residual is size / ‖left_null‖
    for k in range(steps):
        w = b.space(apply(basis[k]))
        for i, v in enumerate(basis):
            hessenberg[i, k] = overlap = v.inner(w)
            w = w - overlap * v
        hessenberg[k + 1, k] = length = w.norm()
        if not math.isfinite(length):
            raise ConvergenceError("the operator gave NaN or infinity in a linear solve")
        if length <= 1e-14 * np.abs(hessenberg[:, k]).max():
            break
        left_null[k + 1] = -(left_null[: k + 1] @ hessenberg[: k + 1, k]) / length
        if size <= target * np.linalg.norm(left_null[: k + 2]):
            break
        basis.append(w / length)
    weights = np.linalg.lstsq(hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0])[0] * size
    return sum((float(c) * v for c, v in zip(weights, basis, strict=False)), b.space(0))


def gmres(apply: Map, b: Element, rtol: float = 1e-13) -> Element:
    """Solve apply(x) = b by restarted GMRES, or raise `ConvergenceError`."""
    x, residual, size = b.space(0), b, b.norm()
    remaining = size
    for _ in range(100):
        x = x + gmres_cycle(apply, residual, rtol * size, 60)
        residual = b - apply(x)
        before, remaining = remaining, residual.norm()
        if remaining <= rtol * size or remaining > 0.99 * before:
            break
    if not remaining <= 1e3 * rtol * size:  # short of rtol, but by no more than rounding explains
        raise ConvergenceError(
            f"a linear solve stopped at a relative residual of {remaining / size:.1e}: "
            "the operator is singular or very ill-conditioned"
        )
    return x
