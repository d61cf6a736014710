import math

import numpy as np
import pytest
from backends import accuracy

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial, QuadratureGrid

V = fs.Volterra()


@pytest.mark.parametrize(
    ("function", "integral"),
    [
        (lambda t: 3, 3),
        (math.exp, math.e - 1),
        (lambda t: 1 if t < 0.5 else 0, 0.5),
        (lambda t: np.max([t, 0.5]) if np.ndim(t) == 0 else np.max(t), 0.625),
        (lambda t: t > 0.5, 0.5),
        (lambda t: np.float32(2) * np.ones_like(t, dtype=np.float32), 2),
        (np.int64(4), 4),
    ],
)
def test_callables_as_people_write_them(make, function, integral):
    assert make((0, 0.5, 1))(function).integral() == pytest.approx(integral, abs=1e-6)


def test_faults_in_a_callable_reach_the_user(H):
    with pytest.raises(KeyError, match="mine"):
        H(lambda t: {}["mine"])
    with pytest.raises(TypeError, match="complex"):
        H(lambda t: np.exp(1j * t))
    with pytest.raises(TypeError, match="return"):
        H(lambda t: None)
    with pytest.raises(TypeError, match="real"):
        H(1) * 1j


def test_numpy_scalars_on_the_left(H):
    x = H(np.sin)
    assert (np.float64(2) * x - (x + x)).norm() == 0
    assert (np.float32(1) - x + x).integral() == pytest.approx(1)
    assert (np.int64(6) / (x + 1)).norm() == pytest.approx(6 * (1 / (x + 1)).norm())
    assert ((np.int64(2) * V)(x) - 2 * V(x)).norm() == 0


def test_no_call_changes_its_input(H):
    x = H(lambda t: 3 * t - 1)
    before = x(np.linspace(0, 1, 9))

    def in_place(values):
        values *= 2
        return values

    alias = x
    alias += 1
    x.map(in_place)
    fs.solve(fs.Inclusion(lambda x: x + V(x), fs.L1Ball(0.1)), H, x0=x, max_iter=2)
    assert np.array_equal(x(np.linspace(0, 1, 9)), before)
    with pytest.raises(TypeError):
        np.add(x, 1, out=x)


def test_arrays_are_copied_in_and_out():
    data, R2 = np.array([1.0, 2.0]), fs.Euclidean(2)
    square = np.eye(2)
    x, ball, M = R2(data), fs.Ball(data, 0), fs.Matrix(square)
    data[0] = square[0, 0] = 9
    np.asarray(x)[0] = 7
    assert list(x) == list(ball.project(R2(0))) == list(M(x)) == [1, 2]
    for exposed in (x.values, x[:]):
        with pytest.raises(ValueError, match="read-only"):
            exposed[0] = 5


def test_mixed_spaces_say_how_to_convert(H):
    x, y = H(1), fs.L2(Chebyshev(5))(1)
    for operation in (lambda: x + y, lambda: x * y, lambda: x.inner(y)):
        with pytest.raises(ValueError, match=r"x\.space\(y\)"):
            operation()
    assert (x + x.space(y)).integral() == pytest.approx(2)
    with pytest.raises(ValueError, match="does not cover"):
        fs.L2(Chebyshev(5, (0, 2)))(x)
    with pytest.raises(ValueError, match="must lie in the domain"):
        x(1.1)
    with pytest.raises(TypeError, match="from_samples"):
        H(np.ones(3))


def test_a_function_is_discretized_once_per_space():
    calls = []
    f = fs.Function(lambda t: calls.append(1) or t)
    x = fs.L2(Chebyshev(9))(1)
    assert (x + f - f * x + fs.L2(Chebyshev(9))(f)).integral() == pytest.approx(1.5)
    assert len(calls) == 1


def test_functions_combine_without_a_mesh(H):
    t = fs.Function(lambda t: t, [0.25])
    g = 1 - np.sin(2 * t) / 2
    assert (g(0.3), g.breakpoints) == (pytest.approx(1 - math.sin(0.6) / 2), (0.25,))
    assert fs.distance(H(2 * V(t) + 1), lambda t: t**2 + 1) < accuracy(H)


def test_distance_sees_between_the_nodes():
    steps = [fs.L2(PiecewisePolynomial(n, 0))(lambda t: t) for n in (2, 3)]
    assert fs.distance(steps[0], lambda t: t) == pytest.approx(1 / (2 * 12**0.5), rel=1e-12)
    assert fs.distance(*steps) == pytest.approx(math.sqrt(2 / 3 / 144 + 1 / 3 / 16), rel=1e-12)
    zero = fs.L2(QuadratureGrid(3))(0)
    assert fs.distance(np.log, zero) == pytest.approx(2**0.5, rel=1e-10)
    assert fs.distance(zero, lambda t: t > 0.123) == pytest.approx(0.877**0.5, rel=1e-10)
    assert fs.distance(zero, lambda t: t**-0.5) == math.inf


def test_rough_samples(make):
    t, y = [1, 0.5, 0, 0.5, 0.7, None], np.array([0, 1, 0, 3, np.nan, 5], dtype=np.float32)
    x = make((0, 0.5, 1)).from_samples(t, y)
    assert x([0.25, 0.5, 0.75]) == pytest.approx([1, 2, 1])
    masked = np.ma.array([1, 99, 1], mask=[0, 1, 0])
    assert make().from_samples([0.2, 0.5, 0.6], masked).norm() == pytest.approx(1)


@pytest.mark.parametrize(
    ("t", "y", "message"),
    [
        ([0, 1], [1], "one length"),
        ([0], [np.nan], "at least one sample"),
        ([0, 1], [1, np.inf], "finite"),
        ([5, 6], [1, 2], "outside the domain"),
        (["a"], [1], "real numbers"),
    ],
)
def test_hopeless_samples(t, y, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fs.L2(Chebyshev(4)).from_samples(t, y)


def test_vectors():
    R3 = fs.Euclidean(3)
    x = R3([1, 2, 2])
    assert (x.norm(), x.integral(), x[1]) == (3, 5, 2)
    assert list(np.ones((2, 3)) @ x) == [5, 5]
    assert list(np.array([1, 0, 0], dtype=np.int8) - x) == [0, -2, -2]
    assert list(np.clip(x, 0, 1.5)) == [1, 1.5, 1.5]
    with pytest.raises(ValueError, match="needs 3 numbers"):
        R3([1, 2])
    with pytest.raises(ValueError, match="finite"):
        R3([1, 2, np.nan])


def test_products(H, tmp_path):
    P = fs.Product(H, fs.Euclidean(2))
    z = P((2, [3, 6]))
    u, v = np.sqrt(z * z).clip(0, 5) - 1
    assert z.norm() == pytest.approx(7)
    assert (u(0.5), list(v)) == (pytest.approx(1), [2, 4])
    assert fs.distance(z, (lambda t: 1, [3, 6])) == pytest.approx(1)
    fs.solve(fs.Inclusion(lambda x: x - z), P).save(tmp_path / "product.npz")
    assert (fs.load(tmp_path / "product.npz").x - z).norm() < 1e-8
    with pytest.raises(ValueError, match="needs 2 parts"):
        P((1, 2, 3))


def test_a_plot_shows_the_function(H):
    t, y = H(np.sin).plot().lines[0].get_data()
    assert (t[0], t[-1]) == (0, 1)
    assert y == pytest.approx(np.sin(t), abs=1e-5)


def test_comparisons_give_indicators(make):
    x = make((0, 0.25, 1))(lambda t: t)
    assert ((x > 0.25).integral(), (x <= 0.25) @ x) == pytest.approx((0.75, 1 / 32))
    with pytest.raises(TypeError, match=r"x\.map"):
        bool(x > 0)
    with pytest.raises(TypeError, match=r"fs\.Function"):
        x + np.sin


def test_logic_and_remainders(H):
    x, places = H(lambda t: t), np.array([0.1, 0.4, 0.9])
    low, high = x < 0.7, x > 0.2
    assert ((low & high) - low * high).norm() < 1e-7
    assert ((~low | ~high) - 1 + low * high).norm() < 1e-7
    assert ((x + 7) % 5)(places) == pytest.approx((x + 2)(places))


def test_the_extremes_between_the_nodes():
    x = fs.L2(Chebyshev(6))(lambda t: 1 - (t - 0.45) ** 2)
    assert x.extremes()[1] < 1 - 1e-5
    assert x.extremes(between_nodes=True) == pytest.approx((1 - 0.55**2, 1), abs=1e-14)
