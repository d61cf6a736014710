"""Recognizing a force that B cannot balance, as in a pure Neumann problem."""

from __future__ import annotations

from funcspace.methods.newton.reasons import Hopeless
from funcspace.operators.derivative import differentiate
from funcspace.problems import Inclusion
from funcspace.resolvents import SetValued
from funcspace.spaces import Element

_BALANCED = 1e-12  # the share of A x along a null vector that is rounding


def imbalance(problem: Inclusion, x: Element) -> str:
    """B's values are orthogonal to its null space, so it cannot balance a fixed force there."""
    B = problem.B
    if not isinstance(B, SetValued) or not (free := B.null_space(x.space)):
        return ""
    M = differentiate(problem.A, x)
    for p in free if M.is_affine else ():
        share = M.value.inner(p) / p.norm()
        if M.network.transposed(p).norm() == 0 and abs(share) > _BALANCED * M.value.norm():
            return Hopeless(
                "there is no solution: with no flux at the boundary (a pure Neumann problem), "
                f"A x must have mean zero and no part that {B} cannot resist, but it has one "
                f"of size {abs(share):.3g} on this mesh. Fix a boundary value, or subtract the "
                "mean, as in f - H(f).integral() / H(1).integral(), which also removes what a "
                "grid's quadrature leaves of a source that does balance"
            )
    return ""
