import math

import numpy as np
import pytest
import scipy
from backends import UNEVEN, accuracy

import funcspace as fs
from discretizations import (
    AdaptiveChebyshev,
    Chebyshev,
    PiecewisePolynomial,
    QuadratureGrid,
    graded,
)
from discretizations.kernels import assembly
from funcspace.papers.cases import CASES

V, ONE = fs.Volterra(), fs.Identity()


def abel_of_power(order, p):
    return lambda t: math.gamma(p + 1) / math.gamma(p + 1 + order) * t ** (p + order)


@pytest.mark.parametrize("domain", [(0, 1), graded(4)], ids=["uniform", "graded"])
@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(
    ("K", "x", "image"),
    [
        (fs.Fredholm(np.minimum), np.exp, lambda t: 1 + np.e * t - np.exp(t)),
        (fs.Abel(0.5), lambda t: t**6, abel_of_power(0.5, 6)),
        (fs.Abel(0.1), lambda t: t**6, abel_of_power(0.1, 6)),
        (fs.Abel(1.7), lambda t: t**6, abel_of_power(1.7, 6)),
        (fs.Abel(0.5).adjoint, lambda t: (1 - t) ** 6, lambda t: abel_of_power(0.5, 6)(1 - t)),
    ],
)
def test_kinks_and_singularities_keep_the_order(K, x, image, degree, domain):
    coarse, fine = (
        fs.distance(K(fs.L2(PiecewisePolynomial(n, degree, domain))(x)), image) for n in (16, 32)
    )
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize(
    ("rule", "order"), [("midpoint", 2), ("trapezoid", 2), ("simpson", 2.5), ("gauss-3", 3)]
)
def test_the_order_of_abel_on_grids(rule, order):
    spaces = [fs.L2(QuadratureGrid(n, rule)) for n in (128, 256)]
    coarse, fine = (
        fs.distance(fs.Abel(0.5)(H(lambda t: t**6)), abel_of_power(0.5, 6)) for H in spaces
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    "backend",
    [PiecewisePolynomial(2, 10, graded(16)), Chebyshev(24, graded(16)), AdaptiveChebyshev(1e-11)],
    ids=repr,
)
def test_the_abel_equation_to_nine_digits(backend):
    result = fs.solve(CASES["abel"].problem, backend, tol=1e-10)
    assert fs.distance(result.x, lambda t: np.exp(t) * scipy.special.erfc(np.sqrt(t))) < 1e-9


@pytest.mark.parametrize("K", [fs.Abel(0.3), fs.Convolution(np.cos)], ids=repr)
def test_the_fft_gives_the_dense_product(K, monkeypatch):
    backend = PiecewisePolynomial(40, 2)
    x = fs.L2(backend).random().values
    by_fft = [apply(x) for apply in backend.integral_operator(K._kernel)]
    monkeypatch.setattr(assembly, "_FFT_PANELS", 1000)
    dense = [apply(x) for apply in backend.integral_operator(K._kernel)]
    assert np.abs(np.subtract(by_fft, dense)).max() < 1e-12


def test_convolution_needs_no_matrix_on_a_uniform_mesh():
    H = fs.L2(QuadratureGrid(50_000))
    assert fs.distance(fs.Convolution(np.cos)(H(1)), np.sin) < 1e-9


def test_a_volterra_kernel_is_used_only_below_the_diagonal(backend):
    def kernel(t, s):
        assert np.all(s <= t)
        return 1 + 0 * s

    x, K = fs.L2(backend((0, 0.4, 1)))(np.cos), fs.Volterra(kernel)
    assert (K(x) - V(x)).norm() + (K.adjoint(x) - V.adjoint(x)).norm() < 10 * accuracy(x.space)


def test_a_kernel_is_assembled_once_per_space():
    calls = []
    K, H = fs.Fredholm(lambda t, s: calls.append(1) or t * s), fs.L2(PiecewisePolynomial(4))
    x = K(H(1))
    count = len(calls)
    assert (K.adjoint @ K)(x).integral() == pytest.approx(1 / 36)
    assert len(calls) == count


def test_scalar_and_bad_kernels(H):
    assert fs.Fredholm(lambda t, s: min(t, s))(H(1))(1.0) == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(ValueError, match="the kernel is nan at"):
        fs.Fredholm(lambda t, s: np.sqrt(t - s))(H(1))


def test_functionals_have_their_adjoint_in_l2(make):
    H, T = make(UNEVEN), fs.Functionals(lambda t: t)
    c = fs.Euclidean(1)([3])
    assert T.adjoint(c)(0.5) == 1.5
    assert fs.distance(H(T.adjoint(c)), lambda t: 3 * t) < 1e-13
    assert T.norm(H) == pytest.approx(3**-0.5, abs=accuracy(H))
    assert (T.adjoint @ T)(H(2))(0.5) == pytest.approx(0.5)


def test_the_algebra_carries_adjoints(make):
    H, M = make(UNEVEN), fs.Multiplication(np.exp)
    own = fs.Linear(lambda x: 2 * V(x), lambda y: 2 * V.adjoint(y))
    T = (3 * V - M / 2) @ (own + ONE).adjoint @ -M
    x = H(np.cos)
    inner = -M(x) - 2 * V.adjoint(M(x))
    assert (T(x) - (3 * V(inner) - M(inner) / 2)).norm() < 1e-12
    assert fs.check_adjoint(T, H, trials=2, tol=1e-13)
    assert (M.norm(H), (-2 * ONE).norm(H), (V - V).norm(H)) == (pytest.approx(np.e, abs=0.01), 2, 0)


def test_blocks(H):
    mean, R1 = fs.Functionals(1), fs.Euclidean(1)
    T = fs.Block([[V, mean.adjoint], [mean, None]])
    P = fs.Product(H, R1)
    u, c = T(P((2, [5])))
    assert (u(0.5), c[0]) == pytest.approx((6, 2))
    assert fs.check_adjoint(T, P, trials=2, tol=1e-13)
    stacked = fs.Block([[V], [mean], [ONE]])
    assert fs.check_adjoint(stacked, H, trials=2, tol=1e-13)
    assert fs.Block([[ONE], [ONE]]).norm(H) == pytest.approx(2**0.5)


@pytest.mark.parametrize(
    "form",
    [np.array, np.ndarray.tolist, scipy.sparse.coo_matrix, scipy.sparse.linalg.aslinearoperator],
)
def test_matrices(form):
    array = np.arange(12).reshape(3, 4) - 5
    M, x = fs.Matrix(form(array)), fs.Euclidean(4).random()
    assert M(x).values == pytest.approx(array @ x.values)
    assert M.norm(x.space) == pytest.approx(np.linalg.norm(array, 2), rel=1e-13)
    assert fs.check_adjoint(M, x.space)
    with pytest.raises(ValueError, match=r"acts on Euclidean\(4\)"):
        M(M(x))


def test_a_matrix_on_nodal_values_respects_the_weights():
    assert fs.check_adjoint(fs.Matrix(np.tri(6)), Chebyshev(6), tol=1e-14)


@pytest.mark.parametrize("domain", [(0, 1), UNEVEN], ids=["factorized", "krylov on the grid"])
def test_the_resolvent_of_a_linear_operator(make, domain):
    H = make(domain)
    for step in (1, 2.0):
        assert fs.distance(V.resolvent(H(1), step), lambda t, c=step: np.exp(-c * t)) < accuracy(H)
    assert fs.Multiplication(lambda t: t).resolvent(H(3), 1)(0.5) == pytest.approx(2, abs=1e-4)
    with pytest.raises(fs.ConvergenceError, match="singular"):
        (-ONE).resolvent(H(1), 1)


def test_the_bridge_to_scipy_keeps_the_inner_product():
    H = fs.L2(Chebyshev(24, UNEVEN))
    bridge = V.to_scipy(H)
    largest = scipy.sparse.linalg.svds(bridge, k=2, return_singular_vectors=False, rng=0)
    assert sorted(largest) == pytest.approx([2 / (3 * np.pi), 2 / np.pi], rel=1e-10)
    assert fs.Functionals(1, np.sin).to_scipy(H).shape == (2, 72)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: V + 1, "fs.Identity"),
        (lambda: V * V, "S @ T"),
        (lambda: V(np.ones(3)), r"T\(H\(x\)\)"),
        (lambda: V(fs.Euclidean(3)(1)), "acts on L²"),
        (lambda: fs.Abel(0), r"order must be a number in \(0, 10\]"),
        (lambda: fs.Fredholm(3), "kernel must be callable"),
        (lambda: fs.Matrix([[1j]]), "complex"),
        (lambda: fs.Matrix([1, 2]), "two dimensions"),
        (lambda: fs.Block([[V], [V, V]]), "equal length"),
        (lambda: fs.LeastSquares(np.eye(2), 0), "fs.Matrix"),
    ],
)
def test_misuse_is_explained(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
