"""What the solver asks of a problem costs few evaluations of A, in any units."""

import numpy as np
import pytest

import funcspace as fs
from discretizations import PiecewisePolynomial

V, t = fs.Volterra(), fs.Function(lambda t: t)


def test_end_conditions_cost_no_further_evaluations():
    """A clamped beam under a load of 24, for its curvature m and two numbers."""

    def A(z):
        m, (a, b) = z
        return m - 12 * t**2 - a - b * t, z[1].space([m.integral(), V(m).integral()])

    space = fs.Product(PiecewisePolynomial(4), fs.Euclidean(2))
    result = fs.solve(fs.Inclusion(A), space, method=fs.methods.Newton())
    assert fs.distance(result.x[0], 2 - 12 * t + 12 * t**2) < 1e-12
    assert result.iterations == 1 and result.evaluations <= 6


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_each_part_has_its_own_units(unit):
    def A(z):
        return z[0] + V(z[1]) / unit - 1, (z[1] / unit - V(z[0])) / unit

    H = fs.L2(PiecewisePolynomial(4, 9))
    B = fs.SeparableSum(fs.Box(lower=0), fs.Box(upper=2 * unit))
    x, y = fs.solve(fs.Inclusion(A, B), fs.Product(H, H), method=fs.methods.Newton()).x
    assert fs.distance(x, np.cos) < 1e-10 and fs.distance(y / unit, np.sin) < 1e-10
