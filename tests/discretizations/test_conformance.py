"""What every backend must do."""

import pickle

import chebpy
import numpy as np
import pytest
from backends import UNEVEN, accuracy
from hypothesis import given
from hypothesis import strategies as st

import funcspace as fs
from discretizations import Chebyshev

V, G = fs.Volterra(), fs.Green()
seeds = st.integers(0, 2**32)
domains = st.sampled_from([(0, 1), UNEVEN, (-3, -2.5, -2)])


def bump(*point):
    return np.cos(sum(point))


@given(seeds)
def test_greens_operator_is_symmetric_and_monotone(any_space, seed):
    x, y = any_space.random(seed) + 0.3, any_space.random(seed + 1)
    assert abs(G(x).inner(y) - x.inner(G(y))) <= 1e-13 * x.norm() * y.norm()
    assert G(x).inner(x) > 0


@given(seeds, domains)
def test_the_volterra_adjoint_is_exact_on_noise(backend, seed, domain):
    H = fs.L2(backend(domain))
    x, y = H.random(seed) + 0.3, H.random(seed + 1)
    assert abs(V(x).inner(y) - x.inner(V.adjoint(y))) <= 1e-13 * x.norm() * y.norm()
    assert abs(V(x).inner(x) - x.integral() ** 2 / 2) <= 1e-13 * x.norm() ** 2


@given(seeds, st.floats(-10, 10))
def test_the_inner_product_is_symmetric_and_linear(any_space, seed, a):
    H = any_space
    x, y, z = (H.random(seed + i) for i in range(3))
    assert (a * x + y).inner(z) == pytest.approx(a * z.inner(x) + z.inner(y), abs=1e-12)
    assert x.norm() ** 2 == pytest.approx(x.inner(x), rel=1e-13)


def test_the_volterra_operator_and_its_adjoint_are_accurate(backend):
    H = fs.L2(backend((1, 1.4, 2)))
    assert fs.distance(V(H(np.cos)), lambda t: np.sin(t) - np.sin(1)) < accuracy(H)
    assert fs.distance(V.adjoint(H(np.cos)), lambda t: np.sin(2) - np.sin(t)) < accuracy(H)


def test_the_weights_are_not_forgotten(backend):
    H = fs.L2(backend(UNEVEN))
    one, t = H(1), H(lambda t: t)
    assert one.inner(t) == pytest.approx(1 / 2, abs=1e-14)
    assert V(one).inner(t) == pytest.approx(1 / 3, abs=accuracy(H))
    assert one.inner(V.adjoint(t)) == pytest.approx(V(one).inner(t), abs=1e-14)
    projected = fs.HalfSpace(1, 1).project(fs.L2(backend((0, 2 * np.pi)))(1))
    assert projected(1.0) == pytest.approx(1 / (2 * np.pi))


def test_pointwise_maps_and_evaluation(backend):
    H = fs.L2(backend(UNEVEN))
    x, t = H(np.exp), np.array([[0, 0.1], [0.77, 1]])
    y = np.cos(x) * x**2 / (1 + x) - 2 ** (-x)
    u = np.exp(t)
    assert y(t) == pytest.approx(np.cos(u) * u**2 / (1 + u) - 2**-u, abs=30 * accuracy(H))
    assert isinstance(x(0.3), float)


def test_jumps_at_breakpoints(backend):
    x = fs.L2(backend((0, 1 / 3, 1)))(lambda t: np.sign(t - 1 / 3))
    assert (x.integral(), x.norm()) == pytest.approx((1 / 3, 1), abs=1e-13)
    spike = fs.L2(backend((0, 1e-4, 1)))(lambda t: 100 if t <= 1e-4 else 0)
    assert spike.norm() == pytest.approx(1, abs=1e-13)


def test_norms_of_operators(backend):
    H = fs.L2(backend())
    assert V.norm(H) == pytest.approx(2 / np.pi, abs=accuracy(H))
    e = fs.Function(lambda t: np.sqrt(2) * np.cos(2 * np.pi * t))
    assert (fs.Identity() + 2 * fs.FiniteRank([e], [e])).norm(H) == pytest.approx(
        3, abs=accuracy(H)
    )


KERNELS = {
    "volterra": fs.Volterra(lambda t, s: np.exp(t - s)),
    "convolution": fs.Convolution(np.exp),
    "kinked": fs.Fredholm(np.minimum),
    "unsymmetric": fs.Fredholm(lambda t, s: t * np.exp(s)),
    "abel": fs.Abel(0.5),
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernel_adjoints_are_exact(backend, name):
    H, K = fs.L2(backend((0, 0.4, 1))), KERNELS[name]
    x, y = H.random(1), H.random(2)
    assert abs(K(x).inner(y) - x.inner(K.adjoint(y))) <= 1e-13 * x.norm() * y.norm()


@pytest.mark.parametrize(
    ("name", "image", "adjoint_image"),
    [
        ("volterra", lambda t: t * np.exp(t), lambda t: (np.exp(2 - t) - np.exp(t)) / 2),
        ("convolution", lambda t: t * np.exp(t), lambda t: (np.exp(2 - t) - np.exp(t)) / 2),
        ("kinked", lambda t: 1 + np.e * t - np.exp(t), lambda t: 1 + np.e * t - np.exp(t)),
        ("unsymmetric", lambda t: t * (np.e**2 - 1) / 2, np.exp),
    ],
)
def test_kernels_and_their_adjoints_are_accurate(backend, name, image, adjoint_image):
    H = fs.L2(backend())
    assert fs.distance(KERNELS[name](H(np.exp)), image) < 10 * accuracy(H)
    assert fs.distance(KERNELS[name].adjoint(H(np.exp)), adjoint_image) < 10 * accuracy(H)


def test_conversions(backend):
    H = fs.L2(backend(UNEVEN))
    assert fs.distance(H(fs.L2(Chebyshev(20))(np.sin)), np.sin) < accuracy(H)
    assert fs.distance(H(chebpy.chebfun(np.sin, [0, 0.5, 1])), np.sin) < accuracy(H)
    x, t = H(np.sin), np.linspace(0.013, 0.991, 7)
    assert x.to_chebfun()(t) == pytest.approx(x(t), abs=1e-13)


def test_pickling(any_space):
    x = any_space.random()
    restored, adjoint, ball = pickle.loads(pickle.dumps((x, G.adjoint, fs.Ball(bump, 0.1))))
    assert (restored + x - 2 * x).norm() == 0
    assert (adjoint(restored) - G.adjoint(x)).norm() == 0
    assert (ball.project(x) - x.space(bump)).norm() == pytest.approx(0.1)


def test_results_are_stored_and_pickled_whole(any_space, tmp_path):
    problem = fs.Inclusion(lambda x: x + G(x) - 1)
    result = fs.solve(problem, any_space, keep_iterates=True)
    result.save(tmp_path / "result.npz")
    for copy in (fs.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
        assert (copy.x - result.x).norm() == 0
        assert (copy.iterates[1] - result.iterates[1]).norm() == 0
        assert np.array_equal(copy.history, result.history)
        assert repr(copy) == repr(result)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_norms_near_the_ends_of_the_float_range(any_space, scale):
    x, plain = any_space(lambda *point: scale * bump(*point)), any_space(bump)
    assert x.norm() / scale == pytest.approx(plain.norm(), rel=1e-12)
    assert fs.distance(x, 0) / scale == pytest.approx(fs.distance(plain, 0), rel=1e-10)


@pytest.mark.parametrize(("a", "length"), [(0, 1e-100), (0, 1e100), (1e6, 1), (-5, 1e-6)])
def test_tiny_huge_and_far_off_intervals(backend, a, length):
    problem = fs.Inclusion(lambda x: x + V(x) / length - 1)
    result = fs.solve(problem, backend((a, a + length)), tol=0, rtol=1e-7)
    assert result.converged
    assert fs.distance(result.x, lambda t: np.exp((a - t) / length)) < 1e-4 * length**0.5


def test_nan_is_passed_on(any_space):
    x = any_space(bump) * np.nan
    for y in (x + 1, G(x), x.clip(0, 1), x.shrink(0.5), np.sin(x)):
        assert not y.is_finite()
        assert np.isnan(y.norm())
