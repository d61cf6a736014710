"""Functions with no mesh: how they meet elements, what they cost, and what they refuse."""

import math
import pickle

import chebpy
import numpy as np
import pandas as pd
import pytest

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial, QuadratureGrid

V, t = fs.Volterra(), fs.Function(lambda t: t)
STEP = 0.01 + fs.Function(lambda t: t > 0.34)


def test_a_factor_is_sampled():
    H = fs.L2(PiecewisePolynomial(4))
    x = fs.solve(fs.Inclusion(lambda x: STEP * x - 1), H, tol=1e-11).x
    assert x.extremes() == pytest.approx((1 / 1.01, 100))
    at_nodes, zero = STEP(H.discretization.nodes), H(0)
    for y in (zero.clip(STEP), np.maximum(zero, STEP), 1 / (H(1) / STEP), 9 - H(9).shrink(STEP)):
        assert y.values == pytest.approx(at_nodes)
    assert H(STEP * V(t)).values == pytest.approx(at_nodes * V(H(t)).values)
    assert (np.add(zero, STEP) - H(STEP)).norm() == 0  # but a term is projected


def test_equality_is_pointwise(make):
    H = make((0, 0.25, 1))
    x = H(lambda t: np.maximum(t - 0.25, 0))
    assert (H(1) * (x == 0)).integral() == pytest.approx(0.25)
    assert (H(1) * (x != H(0))).integral() == pytest.approx(0.75)
    assert H(np.maximum(t, 0.25) == 0.25).integral() == pytest.approx(0.25)
    assert (bool(x == 0), bool(x != 0), bool(H(0) == 0), bool(x == 1 * x)) == (
        False,
        True,
        True,
        True,
    )
    with pytest.raises(TypeError, match="different spaces"):
        x * (x == fs.L2(Chebyshev(3))(1))


def test_one_number_for_an_array_is_not_taken_for_a_constant():
    H = fs.L2(QuadratureGrid(5000))
    assert H(lambda t: float(np.all((t > 0.303) & (t < 0.313)))).integral() == pytest.approx(0.01)
    assert H(lambda t: 3).integral() == pytest.approx(3)


@pytest.mark.parametrize("pole", [0, 0.3, 0.5, 1])
def test_the_distance_to_a_function_outside_l2_is_infinite(H, pole):
    for power in (-0.5, -1, -2):
        assert fs.distance(H(0), lambda t, p=power: np.abs(t - pole) ** p) == math.inf
    exact = math.sqrt(2 * (pole**0.5 + (1 - pole) ** 0.5))
    assert fs.distance(H(0), lambda t: np.abs(t - pole) ** -0.25) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("pole", [0, 1 / np.pi, 0.8132702392002724])
@pytest.mark.parametrize(("level", "height"), [(0, 1), (1, 1e-6), (5, -1e-3)])
def test_a_constant_hides_no_pole_and_costs_no_digits(pole, level, height):
    def norm(power):
        zero = fs.L2(PiecewisePolynomial(3))(0)
        return fs.distance(zero, lambda t: level + height * np.abs(t - pole) ** -power)

    mean, square = ((pole**q + (1 - pole) ** q) / q for q in (0.55, 0.1))
    exact = math.sqrt(level**2 + 2 * level * height * mean + height**2 * square)
    assert norm(0.45) == pytest.approx(exact, rel=1e-8)
    assert norm(0.6) == math.inf


def test_samples_on_a_pole_and_on_the_float_before_it_leave_the_distance_finite():
    pole, zero = 0.7432835332357189, fs.L2(PiecewisePolynomial(383))(0)
    exact = math.sqrt((pole**0.8 + (1 - pole) ** 0.8) / 0.8)
    assert fs.distance(zero, lambda t: np.abs(t - pole) ** -0.1) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(("halves", "width"), [(7.3, 1e-12), (50.5, 1e-10)])
def test_ripples_beside_a_jump_are_not_taken_for_a_pole(halves, width):
    def wave(t):
        return np.sign(np.sin(halves * np.pi * t + 0.3))

    jumps = (np.arange(halves + 1) - 0.3 / np.pi) / halves
    around = np.add.outer(jumps, [-0.3 * width, 0.7 * width]).clip(0, 1)
    x = fs.L2(PiecewisePolynomial(1, 7, np.unique(around)))(wave)
    edges = np.union1d(x.breakpoints, jumps.clip(0, 1))
    points, weights = np.polynomial.legendre.leggauss(30)
    radii = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + radii * (points + 1)).ravel()
    exact = math.sqrt((radii * weights).ravel() @ (x(nodes) - wave(nodes)) ** 2)
    assert fs.distance(x, wave) == pytest.approx(exact, rel=0.01)


def test_a_pole_at_the_right_end_has_no_projection():
    with pytest.raises(ValueError, match="not integrable near t = 1"):
        fs.L2(PiecewisePolynomial(4))(lambda t: 1 / (1 - t))


def test_the_cost_of_an_expression_is_linear():
    calls = []
    f = fs.Function(lambda t: calls.append(1) or t)
    for _ in range(60):
        f = f - 0.1 * f
    assert (f(1.0), len(calls)) == (pytest.approx(0.9**60), 1)


@pytest.mark.parametrize(
    "wrap",
    [np.sin, fs.Function, lambda f: fs.Function(lambda t: f(t) + 1)],
    ids=["ufunc", "", "call"],
)
def test_a_fault_deep_inside_is_not_retried_at_every_depth(wrap):
    calls = []
    f = fs.Function(lambda t: calls.append(1) or np.sine(t))
    for _ in range(16):
        f = wrap(f)
    with pytest.raises(AttributeError, match="sine"):
        fs.L2(Chebyshev(4))(f)
    assert len(calls) == 2


def test_nested_functions_of_single_numbers():
    calls = []
    f, expected = fs.Function(lambda t: calls.append(1) or t), 0.5
    for _ in range(16):
        f, expected = fs.Function(lambda t, f=f: math.sin(f(t))), math.sin(expected)
    assert (f(0.5), len(calls)) == (pytest.approx(expected), 1)


def test_ten_thousand_terms():
    H, n = fs.L2(Chebyshev(24)), 10_000
    total = sum(fs.Function(lambda t, k=k: k * t, [k / n]) for k in range(n))
    assert H(total).integral() == pytest.approx(n * (n - 1) / 4)
    assert len(total.breakpoints) == n
    f, g = t, fs.Function(np.cos)
    for _ in range(n):
        f, g = 1 - V(f), 0.5 * g + 1
    assert fs.distance(H(f), lambda t: np.exp(-t)) < 1e-14
    assert H(pickle.loads(pickle.dumps(g))).values == pytest.approx(2)


def test_the_columns_of_a_table():
    y = pd.array([1, None, 3, 5], dtype="Int64")
    table = pd.DataFrame({"t": [0, 0.1, 0.5, 1], "y": y}, index=[7, 5, 3, 1])
    for times in (table["t"], table.set_index("t").index):
        assert fs.Function.from_samples(times, table["y"])([0.25, 0.75]) == pytest.approx([2, 4])
    with pytest.raises(TypeError, match="dates"):
        fs.Function.from_samples(pd.date_range("2020-01-01", periods=4), table["y"])


@pytest.mark.parametrize("use", [lambda f: f, lambda f: np.sin(2 * f), V, fs.Convolution])
def test_data_far_outside_their_range(make, use):
    def value(f, end):
        used, one = use(f), make((0, end))(1)
        return one + (used(one) if isinstance(used, fs.LinearOperator) else used)

    with pytest.raises(ValueError, match=r"span \[1958, 2026\], outside"):
        value(fs.Function.from_samples([1958, 2026], [315, 430]), 1)
    with pytest.warns(UserWarning, match="end values are held") as caught:
        value(fs.Function.from_samples(np.linspace(0, np.pi / 2, 9), np.ones(9)), np.pi)
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="does not cover"):
        value(fs.Function(chebpy.chebfun(np.sin, [0, 0.5])), 1)


def test_a_chebfun_is_never_extrapolated(H):
    g = chebpy.chebfun(np.sin, [0, 0.5])
    for use in (fs.Convolution(g), lambda x: x.map(g), lambda x: fs.Function(g)(0.9)):
        with pytest.raises(ValueError, match="does not cover"):
            use(H(1))


def test_equality_holds_on_a_plateau_and_with_the_function_itself(H):
    x, sine = H(lambda t: t), fs.Function(np.sin)
    assert (x.clip(0.5) == 0.5).integral() == pytest.approx(0.5, abs=0.02)
    assert (H(sine) == sine).integral() == pytest.approx(1)
    assert (H(sine) != sine).integral() == (H(np.cos) == sine).integral() == 0


@pytest.mark.parametrize("power", [0.3, 0.45, 0.48])
@pytest.mark.parametrize("pole", [0, 1, 0.25])
def test_the_distance_to_a_strong_pole(pole, power):
    q = 1 - 2 * power
    f = fs.Function(lambda t: abs(t - pole) ** -power, [pole])
    exact = np.sqrt((pole**q + (1 - pole) ** q) / q)
    assert fs.distance(fs.L2(Chebyshev(4))(0), f) == pytest.approx(exact, rel=2e-3)


def test_the_image_of_a_pole_is_measured_from_a_closed_rule():
    image = fs.Volterra()(fs.Function(lambda t: t**-0.25))
    zero = fs.L2(QuadratureGrid(4, "simpson"))(0)
    assert fs.distance(zero, image) == pytest.approx(4 / 3 / np.sqrt(2.5))
