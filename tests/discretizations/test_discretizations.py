"""What is particular to each backend."""

import subprocess
import sys

import numpy as np
import pytest
import quadpy
import scipy

import funcspace as fs
from discretizations import (
    AdaptiveChebyshev,
    Chebyshev,
    PiecewisePolynomial,
    QuadratureGrid,
    ResolutionError,
    graded,
)
from discretizations.polynomials.fejer import fejer
from discretizations.polynomials.rules import Rule

V = fs.Volterra()


def test_chebyshev_32_is_accurate_to_rounding():
    H = fs.L2(Chebyshev(32))
    x = H(lambda t: np.exp(3 * t))
    assert fs.distance(V(x), lambda t: np.expm1(3 * t) / 3) < 1e-13
    assert fs.distance(V.adjoint(x), lambda t: (np.exp(3) - np.exp(3 * t)) / 3) < 1e-13
    assert V.norm(H) == pytest.approx(2 / np.pi, abs=1e-12)


@pytest.mark.parametrize("n", [257, 300])
def test_the_transform_gives_the_matrix(n):
    rule, values = fejer(n), np.random.default_rng(0).standard_normal((2, n))
    assert rule.volterra(values) == pytest.approx(values @ rule.volterra_matrix.T, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "setting", "order"),
    [
        *[(PiecewisePolynomial, degree, degree + 1) for degree in range(5)],
        (QuadratureGrid, "midpoint", 2),
        (QuadratureGrid, "trapezoid", 2),
        (QuadratureGrid, "simpson", 3),
        (QuadratureGrid, "gauss-2", 2),
        (QuadratureGrid, "gauss-4", 4),
        (QuadratureGrid, "lobatto-4", 4),
    ],
)
def test_orders_of_convergence(kind, setting, order):
    problem = fs.Inclusion(lambda x: x + V.adjoint(V(x)) - 1)
    solutions = [fs.solve(problem, kind(n, setting), tol=1e-14).x for n in (16, 32)]
    coarse, fine = (fs.distance(x, lambda t: np.cosh(t) / np.cosh(1)) for x in solutions)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_functions_enter_piecewise_polynomials_by_projection():
    x = fs.L2(PiecewisePolynomial(1, degree=1))(lambda t: abs(t - 0.3))
    for power in (0, 1):
        moment = scipy.integrate.quad(lambda t, p=power: t**p * abs(t - 0.3), 0, 1, points=[0.3])[0]
        assert x.inner(fs.Function(lambda t, p=power: t**p)) == pytest.approx(moment, abs=1e-14)
    assert fs.L2(PiecewisePolynomial(4))(lambda t: t**-0.5).integral() == pytest.approx(
        2, abs=1e-12
    )
    with pytest.raises(ValueError, match="not integrable near t = 0"):
        fs.L2(PiecewisePolynomial(4))(lambda t: 1 / t)


def test_sizes():
    assert QuadratureGrid(10, "trapezoid").size == 11
    assert QuadratureGrid(10, "simpson", (0, 1, 2)).size == 42
    assert fs.L2(PiecewisePolynomial(5, 2, (0, 1, 2))).size == 30
    assert fs.Product(Chebyshev(8), fs.Euclidean(3)).size == 11


def test_graded():
    assert graded(2) == (0, 1 / 16, 1 / 4, 1)
    assert graded(1, ratio=0.5, domain=(0, 4), toward="both") == (0, 1, 2, 3, 4)
    assert graded(1, domain=(0, 1, 5), toward="right") == (0, 1, 4, 5)


def test_exactness_is_measured_not_trusted():
    scheme = quadpy.c1.gauss_radau(4)
    assert scheme.degree == 7
    assert Rule((scheme.points + 1) / 2, scheme.weights / 2).exactness == 6


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Chebyshev(0), "n must be an integer from 1"),
        (lambda: Chebyshev(8.0), "n must be an integer"),
        (lambda: Chebyshev(True), "n must be an integer"),
        (lambda: Chebyshev(8, (1, 0)), "strictly increasing"),
        (lambda: Chebyshev(8, (0, np.inf)), "finite"),
        (lambda: Chebyshev(8, 1), "domain must be two or more"),
        (lambda: Chebyshev(64, (1e15, 1e15 + 1)), "too narrow"),
        (lambda: PiecewisePolynomial(4, -1), "degree must be an integer from 0 to 100"),
        (lambda: PiecewisePolynomial(10**8, 3), "exceed the limit of 200,000,000"),
        (lambda: QuadratureGrid(4, "simson"), "Did you mean 'simpson'"),
        (lambda: QuadratureGrid(4, "lobatto-1"), "from 2 to 256"),
        (lambda: QuadratureGrid(4, 3), r"\.points and \.weights"),
        (lambda: QuadratureGrid(4, quadpy.c1.newton_cotes_closed(10)), "must be positive"),
        (lambda: AdaptiveChebyshev(tol=0), r"tol must be a number in \[1e-15, 0.01\]"),
        (lambda: graded(60, toward="right"), "too narrow"),
        (lambda: graded(3, ratio=1), r"ratio must be a number in \(0, 1\)"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_a_discretization_cannot_be_changed():
    with pytest.raises(AttributeError, match="immutable"):
        Chebyshev(8).n = 9


def test_log_on_a_graded_mesh(make):
    H = make(graded(20))
    x = H(np.log)
    assert x.norm() ** 2 == pytest.approx(2, abs=1e-5)
    assert fs.distance(V(x), lambda t: t * np.log(t) - t) < 1e-5
    assert make()(lambda t: np.sin(t) / t).integral() == pytest.approx(0.946083070367, abs=3e-7)


def test_a_bad_value_at_a_node_names_t_and_a_way_out(make):
    with pytest.raises(ValueError, match=r"-inf at t = 0\. .*Chebyshev"):
        fs.L2(QuadratureGrid(8, "trapezoid"))(np.log)
    with pytest.raises(ValueError, match=r"nan at t = 0\.\d"):
        make()(lambda t: np.sqrt(0.5 - t))


class TestAdaptive:
    H = fs.L2(AdaptiveChebyshev())

    def test_log_needs_no_graded_mesh(self):
        assert self.H(np.log).norm() ** 2 == pytest.approx(2, abs=1e-13)
        assert self.H(lambda t: np.log(1 - t)).norm() ** 2 == pytest.approx(2, abs=1e-10)

    def test_no_sliver_pieces(self):
        x = self.H(lambda t: 3 * t - 1)
        for _ in range(100):
            x = fs.Box(0, 1).project(x)
        assert x.breakpoints == pytest.approx([0, 1 / 3, 2 / 3, 1], abs=self.H.discretization.tol)
        assert len(np.maximum(self.H(lambda t: (t - 0.5) ** 2), 0).breakpoints) == 2

    def test_pieces_merge_when_a_kink_cancels(self):
        x = self.H(lambda t: np.cos(3 * t))
        assert (
            len((x.clip(0.2) + x.clip(None, 0.2) + x.shrink(0.5) + x.clip(-0.5, 0.5)).breakpoints)
            <= 4
        )
        assert len(np.exp(x.clip(0.2) + x.clip(None, 0.2)).breakpoints) == 2

    def test_an_undeclared_kink_is_found(self):
        x = self.H(lambda t: t).map(lambda u: abs(u - 0.3))
        assert fs.distance(x, fs.Function(lambda t: abs(t - 0.3), [0.3])) < 1e-13

    def test_the_piece_limit_points_to_a_fixed_backend(self):
        with pytest.raises(ResolutionError, match=r"max_pieces=5 .*PiecewisePolynomial"):
            abs(fs.L2(AdaptiveChebyshev(max_pieces=5))(lambda t: np.sin(30 * t)))
        with pytest.raises(ResolutionError, match="not in L²"):
            self.H(lambda t: t**-0.5)


def test_heavy_packages_load_late_and_global_state_is_left_alone():
    script = """
import sys, numpy as np
before = np.geterr()
import funcspace as fs, discretizations as d
assert not {"matplotlib", "chebpy", "numba", "rich"} & set(sys.modules)
V = fs.Volterra()
fs.solve_adaptive(fs.Inclusion(lambda x: x + V(x) - 1, fs.Box(lower=0.5)))
assert not {"matplotlib", "chebpy", "numba"} & set(sys.modules)
abs(fs.L2(d.AdaptiveChebyshev())(np.log) + 1).to_chebfun()
assert np.geterr() == before
assert not vars(sys.modules["chebpy"].UserPreferences())
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_long_series_is_evaluated_as_numpy_would():
    H = fs.L2(Chebyshev(700))
    x, t = H.random(), np.append(np.random.default_rng(0).random(50), [0, 1e-9, 0.5, 1])
    expected = np.polynomial.chebyshev.chebval(
        2 * t - 1, H.discretization.series(x.values).coefficients[0]
    )
    assert x(t) == pytest.approx(expected, abs=1e-9)
    assert x(H.discretization.nodes) == pytest.approx(x.values, abs=1e-9)
