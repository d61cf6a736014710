"""Problems with many switching points, which must all be found in the same few rounds."""

import numpy as np
import pytest
import scipy

import funcspace as fs
from discretizations import PiecewisePolynomial

V, t = fs.Volterra(), fs.Function(lambda t: t)


@pytest.mark.parametrize("crests", [10, 40])
def test_a_membrane_on_a_wavy_floor(crests):
    w = 2 * np.pi * crests
    problem = fs.Inclusion(lambda u: 8, fs.Diffusion() + fs.Box(lower=0.02 * np.cos(w * t) - 0.07))
    result = fs.solve_adaptive(problem)
    assert result.converged and len(result.history) <= 8

    # Between two crests that bear it, it is the parabola that is tangent to both.
    half = 0.5 / crests
    reach = scipy.optimize.brentq(lambda a: 0.02 * w * np.sin(w * a) - 8 * (half - a), 0, half / 2)

    def exact(t):
        s = np.abs((t + half) % (2 * half) - half)
        hanging = 4 * ((half - s) ** 2 - (half - reach) ** 2) * (s > reach)
        return 0.02 * np.cos(w * np.minimum(s, reach)) - 0.07 + hanging

    times = np.linspace(0.3, 0.7, 4001)
    assert result.x(times) == pytest.approx(exact(times), abs=1e-9)


def test_a_bounded_control_that_tracks_many_samples():
    times = np.linspace(0, 1, 1000)
    noise = np.random.default_rng(0).standard_normal(1000) / 20
    data, alpha = fs.Function.from_samples(times, np.sin(6 * times) / 4 + noise), 1e-5
    cost = fs.LeastSquares(V, data) + fs.SquaredNorm(alpha)
    result = fs.solve_adaptive(fs.Minimization(cost, fs.Box(-1, 1)))
    assert result.converged and len(result.history) <= 8

    # The control is the clipped costate, whose integrals are exact on this mesh.
    H = fs.L2(PiecewisePolynomial(1, 12, np.union1d(times, result.x.breakpoints)))
    costate, s = V.adjoint(V(H(result.x)) - data), np.linspace(0, 1, 100_001)
    assert result.x(s) == pytest.approx(np.clip(-costate(s) / alpha, -1, 1), abs=1e-6)


def test_a_weight_that_falls_below_rounding():
    w = np.exp(-t / 2)
    cost = fs.LeastSquares(fs.Multiplication(w), 2 * w * np.sin(t))
    result = fs.solve_adaptive(fs.Minimization(cost, fs.Box(-1, 1)), domain=(0, 50), tol=1e-8)
    assert result.converged and fs.distance(result.x, np.clip(2 * np.sin(t), -1, 1)) < 1e-8
