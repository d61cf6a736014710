"""Narrow, singular and broken kernels, against closed forms."""

import numpy as np
import pytest
import scipy
from backends import UNEVEN

import funcspace as fs
from discretizations import (
    AdaptiveChebyshev,
    Chebyshev,
    PiecewisePolynomial,
    QuadratureGrid,
    graded,
)

V, ONE, t = fs.Volterra(), fs.Identity(), fs.Function(lambda t: t)
MESHES = [
    PiecewisePolynomial(1, 2),
    PiecewisePolynomial(37),
    PiecewisePolynomial(3, 4, graded(6)),
    Chebyshev(12, UNEVEN),
    Chebyshev(48),
    QuadratureGrid(700),
    QuadratureGrid(20, "simpson"),
]
WINDOW = fs.Function(lambda u: 1.0 * (abs(u) < 0.3), [-0.3, 0.3])


def love(d):
    return fs.Fredholm(lambda t, s: d / np.pi / (d**2 + (t - s) ** 2))


def lighthill(t, s):
    return np.sqrt(3) / np.pi * s ** (1 / 3) * (t - s) ** (-2 / 3)


def typed_radial(y, r):
    return np.where(r > y, 2 * r / np.sqrt(r**2 - y**2), 0)


# Each has ⟨1, K1⟩ on (0, 1), and the accuracy that is promised for it.
KERNELS = {
    "Love": (love(0.005), (2 * np.arctan(200) - 0.005 * np.log1p(200**2)) / np.pi, 1e-12),
    "Gaussian": (
        fs.Fredholm(lambda t, s: np.exp(-(((t - s) / 1e-4) ** 2)) / 1e-4),
        np.sqrt(np.pi) - 1e-4,
        1e-11,
    ),
    "short memory": (fs.Convolution(lambda u: 6e3 * np.exp(-6e3 * u)), 1 - 1 / 6e3, 1e-12),
    "window": (fs.Fredholm(lambda t, s: abs(t - s) < 0.3), 0.51, 1e-11),
    "named window": (fs.Convolution(WINDOW, causal=False), 0.51, 1e-13),
    "unnamed window": (fs.Convolution(lambda u: u < 0.3), 0.255, 1e-11),
    "oblique jump": (fs.Fredholm(lambda t, s: t + 2 * s < 0.9), 0.81 / 4, 1e-11),
    "oblique kink": (fs.Volterra(lambda t, s: abs(t - 3 * s)), 5 / 18, 1e-12),
    "typed logarithm": (fs.Fredholm(lambda t, s: -np.log(abs(t - s))), 1.5, 1e-9),
    "typed pole": (fs.Fredholm(lambda t, s: abs(t - s) ** -0.5), 8 / 3, 1e-9),
    "typed pole and more": (fs.Fredholm(lambda t, s: abs(t - s) ** -0.8 + 1), 28 / 3, 1e-8),
    "Lighthill": (
        fs.Volterra(lighthill),
        3 * 0.6 * scipy.special.beta(4 / 3, 1 / 3) / np.pi / 3**0.5,
        1e-9,
    ),
    "typed radial": (fs.Fredholm(typed_radial), np.pi / 2, 1e-9),
    "logarithm": (fs.Fredholm(lambda t, s: t + s, log=True), -1.5, 1e-13),
    "causal logarithm": (fs.Volterra(log=True), -0.75, 1e-13),
    "pole": (fs.Fredholm(lambda t, s: t, power=-0.5), 4 / 3, 1e-13),
    "strong pole": (fs.Convolution(lambda u: 1, causal=False, power=-0.95), 2 / 0.05 / 1.05, 1e-12),
    "radial": (fs.RadialAbel(), np.pi / 2, 1e-12),
}


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("mesh", MESHES, ids=repr)
def test_the_total_of_a_kernel(mesh, name):
    (K, total, accuracy), H = KERNELS[name], fs.L2(mesh)
    assert K(H(1)).integral() == pytest.approx(total, rel=accuracy)
    assert fs.check_adjoint(K, H, trials=1)


@pytest.mark.parametrize(
    "name", ["Love", "short memory", "named window", "window", "pole", "radial"]
)
def test_the_total_with_no_mesh(name):
    K, total, _ = KERNELS[name]
    assert K(fs.L2(AdaptiveChebyshev(1e-11))(1)).integral() == pytest.approx(total, rel=1e-10)


@pytest.mark.parametrize("mesh", [PiecewisePolynomial(300, 5, UNEVEN), Chebyshev(300)], ids=repr)
def test_high_modes_are_right_too(mesh):
    H, G = fs.L2(mesh), fs.Fredholm(lambda t, s: np.minimum(t, s) * (1 - np.maximum(t, s)))
    wave = H(np.sin(30 * np.pi * t))
    assert (G(wave) * (30 * np.pi) ** 2 - wave).norm() < 1e-10


def test_loves_equation():
    K = love(0.01)
    problem = fs.Inclusion(lambda u: u - K(u) - 1)
    for result in (
        fs.solve(problem, PiecewisePolynomial(1024, 3, (-1, 1))),
        fs.solve_adaptive(problem, domain=(-1, 1), tol=1e-8),
    ):
        assert result.converged
        assert (result.x(0), result.x.integral()) == pytest.approx(
            (101.518237949, 160.869025398), rel=1e-8
        )


POLE, LOG = KERNELS["typed pole"][0], KERNELS["typed logarithm"][0]
RENEWAL, RADIAL = fs.Convolution(fs.Function(lambda u: 1.0 * (u < 1), [1])), fs.RadialAbel()
EQUATIONS = {
    "second kind": (
        fs.Inclusion(lambda x: x + POLE(x) - (1 + 2 * np.sqrt(t) + 2 * np.sqrt(1 - t))),
        (0, 1),
        1,
    ),
    "Hertz": (
        fs.VariationalInequality(lambda p: LOG(p) + t**2 / 2, fs.Simplex(0.18)),
        (-1, 1),
        fs.Function(lambda t: np.sqrt(np.maximum(0.36 - t**2, 0)) / np.pi, [-0.6, 0.6]),
    ),
    "renewal": (
        fs.Inclusion(lambda m: m - np.minimum(t, 1) - RENEWAL(m)),
        (0, 2),
        fs.Function(lambda t: np.exp(t) - 1 - np.maximum(t - 1, 0) * np.exp(t - 1), [1]),
    ),
    "radial": (
        fs.Inclusion(
            lambda x: (
                RADIAL(x) - np.sqrt(np.pi) * np.exp(-(t**2)) * scipy.special.erf(np.sqrt(25 - t**2))
            )
        ),
        (0, 5),
        np.exp(-(t**2)),
    ),
}


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_error_falls_under_refinement(name):
    problem, domain, exact = EQUATIONS[name]
    meshes = [PiecewisePolynomial(n, 3, domain) for n in (7, 29, 117)]
    coarse, middle, fine = (fs.distance(fs.solve(problem, mesh).x, exact) for mesh in meshes)
    assert fine < 1e-8 or fine < middle / 2 < coarse / 4
    assert fine < 1e-3


def test_lighthills_equation():
    K = fs.Volterra(lighthill)
    result = fs.solve_adaptive(fs.Inclusion(lambda y: y - 1 + K(y**4)), tol=1e-8)
    assert result.converged
    assert result.x(1) == pytest.approx(0.664857150889, abs=1e-7)


def test_a_compressed_pole_on_a_graded_mesh():
    K, mesh = fs.Abel(0.5), PiecewisePolynomial(125, 3, graded(19, ratio=0.5))
    result = fs.solve(fs.Inclusion(lambda x: x + 30 * K(x) - 1), mesh)
    assert fs.distance(result.x, lambda t: scipy.special.erfcx(30 * np.sqrt(t))) < 1e-7


def test_between_two_intervals(make):
    H, K = make((0, np.pi)), fs.Fredholm(lambda t, s: np.exp(t * np.cos(s)), onto=(0, np.pi / 2))
    assert K.range(H) is make((0, np.pi / 2))
    assert fs.distance(K(H(np.sin)), lambda t: 2 * np.sinh(t) / t) < 1e-4
    assert fs.check_adjoint(K, H, trials=1)
    exact, alpha = H(np.cos), 1e-6
    f = alpha * exact + (K.adjoint @ K)(exact)
    result = fs.solve(fs.Inclusion(lambda x: alpha * x + K.adjoint(K(x)) - f), H, tol=1e-7)
    assert (result.x - exact).norm() < 1e-7


def test_a_pole_between_overlapping_intervals():
    K = fs.Fredholm(lambda t, s: 1, power=-0.5, onto=(0.5, 2))
    total = 4 / 3 * (2**1.5 - 1)
    assert K(fs.L2(PiecewisePolynomial(11))(1)).integral() == pytest.approx(total, rel=1e-13)


POINTS = np.array([0.7, 0, 0.123, 1, 0.5, 0.7])
IMAGES = {  # of x = t
    "V": (V, POINTS**2 / 2),
    "V*": (V.adjoint, (1 - POINTS**2) / 2),
    "expression": (
        2 * V @ V - fs.Multiplication(np.exp) @ V.adjoint,
        POINTS**3 / 3 - np.exp(POINTS) * (1 - POINTS**2) / 2,
    ),
    "Abel": (fs.Abel(0.5), POINTS**1.5 / scipy.special.gamma(2.5)),
    "kink": (fs.Fredholm(np.minimum), POINTS / 2 - POINTS**3 / 6),
    "window": (fs.Convolution(WINDOW), (POINTS**2 - np.maximum(POINTS - 0.3, 0) ** 2) / 2),
}


@pytest.mark.parametrize("name", IMAGES)
def test_values_at_points(H, name):
    T, exact = IMAGES[name]
    sampled = T.at(POINTS)
    assert sampled.range(H) is fs.Euclidean(6)
    assert sampled(H(t)).values == pytest.approx(exact, abs=1e-3 if H.size == 256 else 1e-12)
    if H.size or name not in ("Abel", "expression"):  # their adjoints' images are not in L²
        assert fs.check_adjoint(sampled, H, trials=2)


def test_values_of_the_function_itself(fixed_backend):
    H = fs.L2(fixed_backend(UNEVEN))
    x, sampled = H(np.exp), (ONE + V).at(POINTS)
    assert ONE.at(POINTS)(x).values == pytest.approx(x(POINTS), abs=1e-13)
    assert sampled(x).values == pytest.approx(2 * np.exp(POINTS) - 1, abs=1e-4)
    assert fs.check_adjoint(sampled, H, trials=1)


def test_points_beyond_the_interval():
    H, rates = fs.L2(PiecewisePolynomial(5)), np.array([-3, 0.5, 40, 1e6])
    laplace = fs.Fredholm(lambda t, s: np.exp(-t * s)).at(rates)
    assert laplace(H(1)).values == pytest.approx(-np.expm1(-rates) / rates, rel=1e-11)
    with pytest.raises(ValueError, match="domain"):
        V.at(rates)(H(1))
    with pytest.raises(ValueError, match="points"):
        V.at([])


@pytest.mark.parametrize("cells", [20, 700])
@pytest.mark.parametrize("T", [V, fs.RadialAbel()], ids=repr)
@pytest.mark.slow
def test_newton_on_samples(T, cells):
    H, sampled = fs.L2(PiecewisePolynomial(cells)), T.at(np.linspace(0.01, 0.99, 300))
    w = H(np.sin(9 * t))
    exact = w.clip(0)
    f = sampled.adjoint(sampled(exact), H) + 1e-3 * w
    problem = fs.Inclusion(lambda x: sampled.adjoint(sampled(x)) + 1e-3 * x - f, fs.Box(lower=0))
    assert (fs.solve(problem, H).x - exact).norm() < 1e-8


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        (lambda t, s: 1 / (t - s), "not integrable"),
        (lambda t, s: np.sign(np.sin(40 * t * s)), r"near \(t, s\) = .* curve"),
        (lambda t, s: 1 / abs(t + s - 0.7), "cannot be integrated"),
        (lambda t, s: s / np.sqrt(s**2 - t**2), "RadialAbel"),
    ],
    ids=["Cauchy", "curve", "pole off the diagonal", "one side"],
)
def test_what_cannot_be_integrated_is_refused(kernel, words):
    with pytest.raises(ValueError, match=words):
        fs.Fredholm(kernel)(fs.L2(PiecewisePolynomial(3, 1))(1))


def test_a_jump_along_a_curve_gives_its_accuracy():
    with pytest.warns(UserWarning, match=r"only to about \de-0[56]"):
        image = fs.Fredholm(lambda t, s: t**2 + s**2 < 0.5)(fs.L2(PiecewisePolynomial(3, 1))(1))
    assert image.integral() == pytest.approx(np.pi / 8, rel=1e-5)


def test_an_oscillating_kernel_does_not_compress():
    with pytest.raises(ValueError, match="oscillates"):
        fs.Fredholm(lambda t, s: np.cos(1e5 * t * s))(fs.L2(PiecewisePolynomial(25_000))(1))


def test_bad_forms():
    with pytest.raises(ValueError, match="power"):
        fs.Fredholm(np.minimum, power=-1)
    with pytest.raises(ValueError, match="not both"):
        fs.Volterra(power=-0.5, log=True)
    with pytest.raises(ValueError, match="radii"):
        fs.RadialAbel()(fs.L2(Chebyshev(4, (-1, 1)))(1))


@pytest.mark.parametrize(
    "mesh", [PiecewisePolynomial(16), Chebyshev(9), AdaptiveChebyshev()], ids=repr
)
def test_narrow_features_are_seen_from_single_points(mesh):
    one, points = fs.L2(mesh)(1), np.linspace(0.3, 0.9, 13)
    band = fs.Fredholm(lambda t, s: abs(t - s - 0.2) < 0.005)
    assert KERNELS["Gaussian"][0].at(points)(one).values == pytest.approx(np.sqrt(np.pi), rel=1e-10)
    assert band.at(points)(one).values == pytest.approx(0.01, rel=1e-10)


def test_a_factor_outside_does_not_bring_the_mesh_in():
    sampled = (fs.Multiplication(1 + t) @ fs.Abel(0.5)).at([0, 0.25])
    assert sampled(fs.L2(PiecewisePolynomial(4))(1)).values == pytest.approx(
        [0, 1.25 / np.sqrt(np.pi)]
    )


@pytest.mark.parametrize(
    ("kernel", "total", "accuracy"),
    [
        (lambda t, s: 1 + 1e5 * np.exp(-1e5 * s), 2, 1e-10),
        (lambda t, s: abs(s - 0.37) < 0.002, 0.004, 1e-9),
        (lambda t, s: (1 - s) ** -0.5, 2, 2e-7),
        (lambda t, s: np.log(1 - t), -1, 1e-10),
        (lambda t, s: abs(s - 0.5) ** -0.5, 8**0.5, 2e-7),
        (lambda t, s: t - s > 0.995, 0.005**2 / 2, 1e-10),
        (lambda t, s: 1 + (t + s < 0.03), 1 + 0.03**2 / 2, 1e-13),
    ],
    ids=["layer", "strip", "end pole", "end logarithm", "pole inside", "long delay", "corner"],
)
def test_features_off_the_diagonal(kernel, total, accuracy):
    image = fs.Fredholm(kernel)(fs.L2(PiecewisePolynomial(4))(1))
    assert image.integral() == pytest.approx(total, rel=accuracy)


def test_a_simple_pole_where_two_intervals_touch():
    K, one = fs.Fredholm(lambda t, s: 1 / (t - s), onto=(1, 2)), fs.L2(PiecewisePolynomial(4))(1)
    assert K(one).integral() == pytest.approx(2 * np.log(2), rel=1e-12)
    with pytest.raises(ValueError, match="integra"):
        K.at([1.0, 1.5])(one)
    with pytest.raises(ValueError, match="not integrable"):
        fs.Fredholm(lambda t, s: (t - s) ** -2.0, onto=(1, 2))(one)


def test_a_typed_power_that_is_no_simple_fraction():
    q = 0.0487655
    image = fs.Fredholm(lambda t, s: abs(t - s) ** (q - 1))(fs.L2(PiecewisePolynomial(4))(1))
    assert image.integral() == pytest.approx(2 / (q * (q + 1)), rel=1e-11)


def sinc(u):
    return np.sinc(u / np.pi)


def ridge(u):
    return np.exp(-((u / 1e-3) ** 2))


CANCELLING = [
    (lambda t, s: (1 - np.cos(t - s)) / (t - s) ** 2, lambda t, s: sinc((t - s) / 2) ** 2 / 2),
    (lambda t, s: (t - s) / (np.exp(t - s) - 1), lambda t, s: 1 / scipy.special.exprel(t - s)),
    (
        lambda t, s: s * (t - s) ** 2 / (1 - np.cos(t - s)),
        lambda t, s: 2 * s / sinc((t - s) / 2) ** 2,
    ),
    (
        lambda t, s: (np.sin(t) - np.sin(s)) / (t - s) + ridge(t - s),
        lambda t, s: np.cos((t + s) / 2) * sinc((t - s) / 2) + ridge(t - s),
    ),
]


@pytest.mark.parametrize("operator", [fs.Fredholm, fs.Volterra])
@pytest.mark.parametrize("mesh", [PiecewisePolynomial(3), Chebyshev(48)], ids=repr)
@pytest.mark.parametrize(("typed", "stable"), CANCELLING)
def test_a_removable_singularity_costs_no_digits(operator, mesh, typed, stable):
    x = fs.L2(mesh)(np.exp)
    assert (operator(typed)(x) - operator(stable)(x)).norm() < 1e-12


def test_cancellation_that_cannot_be_mended_is_announced():
    K = fs.Volterra(lambda t, s: (1 + (s > 0.7)) * (np.sin(t) - np.sin(s)) / (t - s))
    with pytest.warns(UserWarning, match="integrated only to about|loses its digits") as warned:
        image = K(x := fs.L2(PiecewisePolynomial(5))(1))
    stable = fs.Volterra(lambda t, s: (1 + (s > 0.7)) * np.cos((t + s) / 2) * sinc((t - s) / 2))
    assert "loses its digits" in str(warned[0].message) and (image - stable(x)).norm() < 1e-5


def test_a_kernel_with_the_wrong_number_of_arguments_is_refused():
    for operator, kernel in ((fs.Fredholm, np.exp), (fs.Convolution, lambda t, s: t)):
        with pytest.raises(TypeError, match="must take its arguments as lambda"):
            operator(kernel)
