"""Gradients by a reverse sweep, and derivatives of derivatives."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import funcspace as fs
from discretizations import PiecewisePolynomial
from funcspace.operators.derivative import differentiate, gradient
from funcspace.spaces import slopes

V, t = fs.Volterra(), fs.Function(lambda t: t)
K = fs.Fredholm(lambda t, s: np.exp(t - 2 * s))
R2, PANELS = fs.Euclidean(2), fs.L2(PiecewisePolynomial(3, 2, (0, 0.2, 1)))
POINTS = np.array([0.1, 0.45, 0.8])


def hessian(f, x):
    """The derivative of the gradient, and the number of evaluations of f that it took."""
    calls = []
    M = differentiate(lambda z: gradient(lambda y: (calls.append(None), f(y))[1], z), x)
    return M, len(calls)


def difference(F, x, d, h=1e-3):
    ahead, behind, far_ahead, far_behind = (F(x + s * h * d) for s in (1, -1, 2, -2))
    return (8 * (ahead - behind) - (far_ahead - far_behind)) / (12 * h)


# Each has f, its gradient, and its Hessian at x times d.
CLOSED = {
    "cosh": (lambda x: np.cosh(x).integral(), np.sinh, lambda x, d: np.cosh(x) * d),
    "chain": (
        lambda x: (V(x) ** 3).inner(t),
        lambda x: V.adjoint(3 * V(x) ** 2 * x.space(t)),
        lambda x, d: V.adjoint(6 * V(x) * V(d) * x.space(t)),
    ),
    "kernel": (
        lambda x: x @ K(x),
        lambda x: K(x) + K.adjoint(x),
        lambda x, d: K(d) + K.adjoint(d),
    ),
    "numbers": (
        lambda x: np.log(x.integral()) * 2,
        lambda x: 2 / x.integral(),
        lambda x, d: -2 * d.integral() / x.integral() ** 2,
    ),
    "norm": (
        lambda x: x.norm(),
        lambda x: x / x.norm(),
        lambda x, d: d / x.norm() - x * (x @ d) / x.norm() ** 3,
    ),
    "number times element": (
        lambda x: (x * x.integral()).inner(x),
        lambda x: x @ x + 2 * x.integral() * x,
        lambda x, d: 2 * (x @ d + d.integral() * x + x.integral() * d),
    ),
    "constant": (lambda x: 3, lambda x: 0, lambda x, d: 0),
}


@pytest.mark.parametrize("name", CLOSED)
def test_the_gradient_and_the_hessian_take_one_evaluation(H, name):
    (f, first, second), x, d = CLOSED[name], H(lambda t: 1 + t * t), H(np.cos)
    M, calls = hessian(f, x)
    assert calls == 1 and M.is_whole
    assert (gradient(f, x) - first(x)).norm() < 1e-12 and (M.value - first(x)).norm() < 1e-12
    assert (M(d) - second(x, d)).norm() < 1e-12


@pytest.mark.parametrize(
    "f",
    [
        lambda x: (V(x) - t).norm() ** 2 / 2 + x.norm() ** 2,
        lambda x: ((V(x) - t) ** 2).integral() / 2 + x @ x,
        lambda x: np.square(V(x) - t).integral() / 2 + (x * x).integral() + 0 * x(0.5) ** 2,
    ],
)
def test_a_quadratic_has_an_affine_gradient_even_at_zero(f):
    M, calls = hessian(f, PANELS(0))
    d = PANELS.random()
    assert calls == 1 and M.is_affine
    assert (M(d) - V.adjoint(V(d)) - 2 * d).norm() < 1e-13


FUNCTIONALS = {
    **{name: f for name, (f, _, _) in CLOSED.items()},
    "points": lambda x: x(0.3) ** 2 * V(x)(1) + np.sum(np.exp(x(POINTS))) + x(POINTS) @ x(POINTS),
    "formula": lambda x: (x - np.exp(-x(0.5) * t) * x.integral()).norm() ** 2,
    "choice": lambda x: ((x > 9) * x + (x <= 9) * x**3 + x.map(np.where, x**4, t)).integral(),
    "kinks": lambda x: (np.maximum(x, -1) ** 2 * abs(x) + x.clip(0, 9) * V(x)).integral(),
    "resolvent": lambda x: (V.resolvent(x**2, 2.0) * fs.Green()(x)).integral(),
    "functionals": lambda x: (fs.Functionals(1, t)(x**2) ** 3).integral(),
    "vectors": lambda x: (np.ones((3, 2)) @ R2([x(0), x.norm()]) ** 2).norm(),
    "a gradient": lambda x: gradient(lambda y: np.sin(y * x).norm(), x).norm(),
}


@pytest.mark.parametrize("name", FUNCTIONALS)
@given(seed=st.integers(0, 2**32))
def test_the_hessian_is_symmetric_and_agrees_with_differences(name, seed):
    generator, f = np.random.default_rng(seed), FUNCTIONALS[name]
    x, d, e = (np.tanh(PANELS.random(generator)) / 4 for _ in range(3))
    M, calls = hessian(f, x := x + 1)
    assert calls == 1 and M.is_whole
    assert M(d) @ e == pytest.approx(d @ M(e), rel=1e-11, abs=1e-13)
    assert (M.network.transposed(d) - M(d)).norm() <= 1e-12 * (1 + M(d).norm())
    assert M.value @ d == pytest.approx(difference(f, x, d), rel=1e-8, abs=1e-10)
    assert (M(d) - difference(lambda z: gradient(f, z), x, d)).norm() < 1e-8 * (1 + M(d).norm())


@pytest.mark.parametrize("function", slopes._TABLE, ids=lambda function: function.__name__)
def test_the_first_three_derivatives_of_each_tabulated_function(function):
    count = getattr(function, "nin", 3)
    space = fs.Product(*[R2] * count)
    start = [[0.3, 0.7], [0.8, 0.4], [0.2, 0.6]][:count]
    x, d = space(start) + float(function is np.arccosh), space.random() / 9

    def f(z):
        return z[0].map(function, *z[1:]).integral()

    for _ in range(3):
        assert gradient(f, x) @ d == pytest.approx(difference(f, x, d), rel=1e-9, abs=1e-11)
        f = lambda z, f=f: gradient(f, z) @ d  # noqa: E731


def test_second_derivatives_where_a_formula_could_give_nan():
    M, _ = hessian(lambda x: (x**1 + x**3 + np.tanh(x + 1e4)).integral(), R2(0))
    assert M.network.has_finite_slopes() and M(R2(1)).norm() == 0


def test_a_product_of_spaces(H):
    def f(z):
        u, (a, b) = z
        return (a * u**2).integral() + np.sin(b) * u.inner(t) + z.norm() ** 2

    space = fs.Product(H, R2)
    M, calls = hessian(f, space((t, [2, 0])))
    du, dc = M(space((1, [1, 1])))
    assert calls == 1 and (du - (6 + 3 * H(t))).norm() < 1e-12
    assert dc.values == pytest.approx([2 * H(t).integral() + 2, H(t).integral() + 2], abs=1e-12)


def test_the_norm_of_a_product_is_smooth_where_one_part_is_zero():
    space = fs.Product(R2, fs.Product(R2, R2))
    M, calls = hessian(lambda z: z.norm(), space(([3, 4], 0)))
    assert calls == 1 and (M(space((0, 1))) - space((0, 0.2))).norm() < 1e-15


@pytest.mark.parametrize(
    "f",
    [
        lambda x: math.exp(x.integral()) * (x @ x),
        lambda x: float(np.sum(x.values**3)),
        lambda x: x.map(math.sin).integral(),
        lambda x: max(x.integral(), 0) ** 3,
        lambda x: fs.Ball(0, 0.5).project(x).inner(t),
        lambda x: fs.Entropy().resolvent(x, 1.0).integral(),
    ],
)
def test_what_cannot_be_followed_takes_the_slower_way(f):
    x, d, e = PANELS(lambda t: 1 + t * t), PANELS(np.cos), PANELS(t)
    M, _ = hessian(f, x)
    assert M.value @ d == pytest.approx(difference(f, x, d), rel=1e-7)
    assert M(d) @ e == pytest.approx(
        difference(lambda z: difference(f, z, e), x, d, 0.01), rel=1e-5
    )


def test_a_norm_that_is_squared_in_a_roundabout_way_at_zero():
    M, _ = hessian(lambda x: (2 * x.norm()) ** 2, R2(0))
    assert M(R2([1, 2])).values == pytest.approx([8, 16])


def test_differences_for_a_gradient_need_nodes(make):
    H = make()
    if H.size is None:
        with pytest.raises(TypeError, match="give its gradient"):
            gradient(lambda x: x.extremes()[1], H(t))


# Each has an A that calls linearize, and the same A without it.
NESTED = {
    "point": (lambda x: fs.linearize(np.sin, x)(x.space(t)), lambda x: np.cos(x) * x.space(t)),
    "both": (lambda x: fs.linearize(lambda z: V(z**3), x)(x), lambda x: V(3 * x**3)),
    "adjoint": (
        lambda x: fs.linearize(lambda z: V(z) ** 2, x).adjoint(x),
        lambda x: V.adjoint(2 * V(x) * x),
    ),
    "closure": (lambda x: x * fs.linearize(lambda z: x * z, x.space(1))(x), lambda x: x**3),
    "not confused": (lambda x: x * fs.linearize(lambda z: x + z, x)(x.space(1)), lambda x: x),
    "numbers": (
        lambda x: fs.linearize(lambda z: z * z.integral() * x(0.5), x)(x),
        lambda x: 2 * x * x.integral() * x(0.5),
    ),
}


@pytest.mark.parametrize("name", NESTED)
def test_linearize_inside_a_map_that_is_differentiated(H, name):
    (A, same), x, d, calls = NESTED[name], H(lambda t: 1 + t * t), H(np.cos), []
    M = differentiate(lambda z: (calls.append(None), A(z))[1], x)
    assert len(calls) == 1 and M.is_whole
    assert (M.value - same(x)).norm() < 1e-12
    assert (M(d) - differentiate(same, x)(d)).norm() < 1e-11


@pytest.mark.parametrize(
    "inner",
    [
        lambda z: z.space.from_values(z.values**3),
        lambda z: z * math.exp(z.integral()),
        fs.Ball(0, 0.5).project,
    ],
)
def test_an_inner_derivative_by_a_slower_way(inner):
    def A(x):
        return fs.linearize(inner, x)(x * t)

    x, d = PANELS(lambda t: 1 + t * t), PANELS(np.cos)
    assert (fs.linearize(A, x)(d) - difference(A, x, d, 0.01)).norm() < 1e-5
