"""Problems on L² with known answers: for `funcspace study`, and to try a new method on."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from funcspace.operators import Abel, Fredholm, Volterra
from funcspace.problems import Inclusion, LeastSquares, Minimization, SquaredNorm
from funcspace.resolvents import Ball, Box, L1Norm
from funcspace.spaces import Function


@dataclass(frozen=True)
class Case:
    """A problem with its interval and, if it has a closed form, its solution."""

    problem: Inclusion
    exact: Function | None
    domain: tuple[float, ...] = (0, 1)


def _build() -> dict[str, Case]:
    V, half_integral, t = Volterra(), Abel(0.5), Function(np.positive)
    wave = Function(lambda t: 0.1 * np.cos(2 * np.pi * t) + 5 / np.pi * np.sin(2 * np.pi * t))
    ramp, steep_ramp, pull = 1 - 2 * t, 2 - 4 * t, t - 2
    kink, a = math.log(1.5), math.log(1.375)
    obstacle = Function(lambda t: np.maximum(3 * np.exp(-t) - 2, 0), [kink])
    thresholded = Function(
        lambda t: np.maximum(5.5 * np.exp(-t) - 4, 0) + 4 * np.minimum(np.expm1(a + 0.25 - t), 0),
        [a, a + 0.25],
    )
    k = math.e * math.sqrt(math.e**2 - 1)
    G = Fredholm(lambda t, s: 2 * t * s * np.exp(t + s) / k)
    h = Function(lambda t: 2 * t * np.exp(t) / k)
    tracking = LeastSquares(V, lambda t: np.sin(2 * np.pi * t) / 4) + SquaredNorm(1e-4)
    return {
        "decay": Case(Inclusion(lambda x: x + V(x) - 1), Function(lambda t: np.exp(-t))),
        "normal-equation": Case(
            Inclusion(lambda x: x + V.adjoint(V(x)) - 1),
            Function(lambda t: np.cosh(t) / np.cosh(1)),
        ),
        "rotation": Case(
            Inclusion(lambda x: 0.1 * x + 5 * (V(x) - V.adjoint(x)) - wave),
            Function(lambda t: np.cos(2 * np.pi * t)),
        ),
        "obstacle": Case(Inclusion(lambda x: x + V(x) - ramp, Box(lower=0)), obstacle),
        "soft-threshold": Case(
            Inclusion(lambda x: x + V(x) - steep_ramp, L1Norm(0.5)), thresholded
        ),
        "abel": Case(
            Inclusion(lambda x: x + half_integral(x) - 1),
            Function(lambda t: scipy.special.erfcx(np.sqrt(t))),
        ),
        "nonlinear-kernel": Case(Inclusion(lambda x: x - G(x.map(np.cos)) + h, Ball(0, 1)), 0 * t),
        "bounded-control": Case(Minimization(tracking, Box(-1, 1)), None),
        "bang-bang": Case(
            Inclusion(lambda x: pull + x.space(2 * x.integral()), Box(-1, 1)),
            Function(lambda t: np.sign(1.2 - t), [1.2]),
            (0, 2),
        ),
    }


CASES = _build()
