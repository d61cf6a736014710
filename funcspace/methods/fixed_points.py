"""How methods meet the condition x = T x."""

import math
from functools import partial

from discretizations.support.arrays import NEAR_ROUNDING
from funcspace.methods.parts import probed_step
from funcspace.operators.krylov import Map
from funcspace.outcomes import Ending, Outcome
from funcspace.problems import Composite, Inclusion
from funcspace.problems.inclusion import WithFixedPoint, checked_image, with_operator
from funcspace.spaces import Element

_NEARBY = 1e-3
_CLEAR = 100  # times the error of x: a distance from T x that the error cannot explain


def fixed_point_map(problem: Inclusion, x: Element) -> Element:
    """T x if the problem has a fixed-point condition, and otherwise x."""
    return checked_image("T", problem.T(x), x) if isinstance(problem, WithFixedPoint) else x


def with_conditions(problem: Inclusion, method: object) -> Inclusion:
    """The problem, with the fixed points that the method itself seeks."""
    for T in getattr(method, "fixed_points_of", ()):
        problem = problem.with_fixed_point(T)
    return problem


def merged(problem: Inclusion, x: Element, share: float = 1.0) -> Inclusion:
    """0 ∈ A x + c (x − T x) + B x, where c is this share of the size of A′ near x.

    If p solves both, the inner product with x − p shows that every solution has x = T x.
    """
    if not isinstance(problem, WithFixedPoint):
        return problem
    A = partial(_with_pull, problem.A, problem.T, share * _gain(problem, x))
    is_pair = isinstance(problem.base, Composite)
    return with_operator(problem.base, A) if is_pair else Inclusion(A, problem.B)


def _gain(problem: Inclusion, x: Element) -> float:
    """Where A x is mere rounding, A may be flat along it, so the constants are tried too."""
    Ax, one = checked_image("A", problem.A(x), x), x.space(1)
    gains = [1 / probed_step(problem, x, Ax)]
    for sign in (-1, 1):
        move = sign * _NEARBY * (x.norm() / one.norm() or 1.0) * one
        gains.append((checked_image("A", problem.A(x + move), x) - Ax).norm() / move.norm())
    return max(gain for gain in gains if gain < math.inf)


def _with_pull(A: Map, T: Map, weight: float, x: Element) -> Element:
    return checked_image("A", A(x), x) + weight * (x - checked_image("T", T(x), x))


def conflict(problem: Inclusion, x: Element, error: float) -> Ending | None:
    """The ending, if x solves the merged problem to this error but is no fixed point."""
    if not isinstance(problem, WithFixedPoint):
        return None
    is_clear = (gap := problem.gap(x)) > _CLEAR * error + NEAR_ROUNDING * x.norm()
    return Ending(Outcome.NO_FIXED_POINT, (gap,)) if is_clear else None
