"""Derivatives of whatever a user can write, against ones that are worked out by hand."""

import math

import numpy as np
import pytest
import scipy

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial

V, t = fs.Volterra(), fs.Function(lambda t: t)
K = fs.Fredholm(lambda t, s: np.exp(t * s))
R3 = fs.Euclidean(3)

# Each has A, and its derivative at x along d.
MAPS = {
    "chain": (lambda x: x + t * V(x**3), lambda x, d: d + t * V(3 * x**2 * d)),
    "kernel": (
        lambda x: K(np.sin(x)) / x,
        lambda x, d: K(np.cos(x) * d) / x - K(np.sin(x)) * d / x**2,
    ),
    "map": (lambda x: x.map(math.atan), lambda x, d: d / (1 + x**2)),
    "map of two": (
        lambda x: x.map(math.hypot, V(x)),
        lambda x, d: (x * d + V(x) * V(d)) / np.hypot(x, V(x)),
    ),
    "special": (scipy.special.erf, lambda x, d: 2 / np.sqrt(np.pi) * np.exp(-(x**2)) * d),
    "integral": (
        lambda x: x * math.exp(x.integral()),
        lambda x, d: math.exp(x.integral()) * (d + x * d.integral()),
    ),
    "norm": (lambda x: x / x.norm(), lambda x, d: d / x.norm() - x * x.inner(d) / x.norm() ** 3),
    "a value": (lambda x: x + x(0.3) ** 2, lambda x, d: d + 2 * x(0.3) * d(0.3)),
    "a delay": (
        lambda x: fs.Function(lambda t: x(t / 2) ** 2),
        lambda x, d: x.space(lambda t: 2 * x(t / 2) * d(t / 2)),
    ),
    "constant": (lambda x: 3, lambda x, d: 0 * d),
    "resolvent": (lambda x: V.resolvent(x**2, 2.0), lambda x, d: V.resolvent(2 * x * d, 2.0)),
}


@pytest.mark.parametrize("name", MAPS)
def test_the_derivative(H, name):
    A, derivative = MAPS[name]
    x, d = H(lambda t: 1 + t * t), H(np.cos)
    assert (fs.linearize(A, x)(d) - derivative(x, d)).norm() < 1e-7


@pytest.mark.parametrize("name", MAPS)
def test_the_adjoint(name):
    H = fs.L2(PiecewisePolynomial(3, 2, (0, 0.2, 1)))
    assert fs.check_adjoint(fs.linearize(MAPS[name][0], H(lambda t: 1 + t)), H, trials=2, tol=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_differences_find_their_own_step(unit):
    H = fs.L2(Chebyshev(8))
    x = H(lambda t: unit * (1 + t))
    for A in (lambda x: H.from_values(np.log(x.values)), lambda x: x.map(math.log)):
        assert (fs.linearize(A, x)(x) - 1).norm() < 1e-8


def test_products_and_vectors(H):
    def A(z):
        u, c = z
        return u * c[0] + V(u), R3([u.integral() * c[1], math.sin(c[2]), c @ c])

    space = fs.Product(H, R3)
    M = fs.linearize(A, space((2, [1, 2, 3])))
    du, dc = M(space((1, [1, 1, 1])))
    assert fs.distance(du, lambda t: 3 + t) < 1e-8
    assert dc.values == pytest.approx([4, math.cos(3), 12])
    assert fs.check_adjoint(M, space, trials=2)


def test_a_map_into_another_space():
    H = fs.L2(Chebyshev(16))
    M = fs.linearize(lambda x: fs.Functionals(1, t)(x**2), H(1))
    assert M.range(H) is fs.Euclidean(2)
    assert fs.distance(M.adjoint(fs.Euclidean(2)([0, 1])), lambda t: 2 * t) < 1e-13


class Own:
    def resolvent(self, x, step):
        return x.space.from_values(np.clip(x.values, -0.3, 0.4))


RESOLVENTS = [
    fs.Box(-0.3, t),
    fs.Ball(t, 0.2),
    fs.HalfSpace(t, -0.3),
    fs.Hyperplane(t, 1),
    fs.Point(t),
    fs.L1Ball(0.2),
    fs.Simplex(0.3),
    fs.BoxWithIntegral(-0.5, 0.5, 0.1),
    fs.Nondecreasing(),
    fs.AffineSet([1, t], [1, 0]),
    fs.Polyhedron([1, t, -t], [-0.5, 9, -0.1]),
    fs.L1Norm(t),
    fs.ElasticNet(0.3, 2),
    fs.L2Norm(0.2),
    fs.Huber(0.2),
    fs.Entropy(),
    fs.Pointwise(np.sinh),
    fs.Sum(fs.L1Norm(0.2), fs.Box(-0.4, 0.4)),
    fs.Intersection(fs.Ball(0, 0.3), fs.Box(-0.2, 1)),
    fs.Shifted(fs.Ball(0, 0.2), t),
    fs.Scaled(fs.L1Norm(), 0.3),
    fs.Inverse(fs.L1Ball(0.2)),
    V,
    Own(),
]


@pytest.mark.parametrize("B", RESOLVENTS, ids=lambda B: type(B).__name__)
def test_the_derivative_of_a_resolvent(B):
    H = fs.L2(PiecewisePolynomial(5, 2, (0, 0.3, 1)))
    x, d, h = H(lambda t: np.sin(7 * t)), H.random(), 1e-6
    difference = (B.resolvent(x + h * d, 0.7) - B.resolvent(x - h * d, 0.7)) / (2 * h)
    M = fs.linearize(lambda x: B.resolvent(x, 0.7), x)
    assert (M(d) - difference).norm() < 1e-6
    assert fs.check_adjoint(M, H, trials=2, tol=1e-7)


def test_the_derivative_of_a_group_norm():
    space = fs.Product(Chebyshev(12), Chebyshev(12))
    B, x, d, h = fs.GroupNorm(0.6), space((np.sin, t)), space.random(), 1e-6
    difference = (B.resolvent(x + h * d, 1.0) - B.resolvent(x - h * d, 1.0)) / (2 * h)
    assert (fs.linearize(lambda x: B.resolvent(x, 1.0), x)(d) - difference).norm() < 1e-8


def test_what_has_no_derivative_is_refused():
    H = fs.L2(Chebyshev(4))
    with pytest.raises(ValueError, match="infinite slope"):
        fs.linearize(np.sqrt, H(0))
    with pytest.raises(ValueError, match="NaN or infinity"):
        fs.linearize(np.log, H(-1))
    with pytest.raises(TypeError, match="needs an element"):
        fs.linearize(np.log, t)


def test_a_saturated_difference_is_not_a_slope_of_zero():
    M = fs.linearize(lambda x: R3(x.values / (1e-8 + x.values)), R3([1e-8, 1, 1e4]))
    assert M(R3(1))[0] == pytest.approx(2.5e7)
