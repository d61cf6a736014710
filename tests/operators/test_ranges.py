"""Operators between two spaces, and expressions of any size."""

import pickle

import numpy as np
import pytest
import scipy
from backends import UNEVEN

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial, QuadratureGrid

V, ONE, R2 = fs.Volterra(), fs.Identity(), fs.Euclidean(2)
MOMENTS = fs.Functionals(1, lambda t: t)
HILBERT = np.array([[1, 1 / 2], [1 / 2, 1 / 3]])


def stretch(**onto):
    """x ↦ x(t / 2), from (0, 1) to (0, 2)."""
    return fs.Linear(
        lambda x: fs.Function(lambda t: x(t / 2)),
        lambda y: fs.Function(lambda s: 2 * y(2 * s)),
        **onto,
    )


def test_ranges(H):
    assert V.range(H) is (2 * V @ V.adjoint + ONE).range(H) is H
    assert MOMENTS.range(H) is (MOMENTS @ V).range(H) is R2
    assert (MOMENTS.adjoint @ MOMENTS).range(H) is H
    assert fs.Block([[V], [MOMENTS]]).range(H) is fs.Product(H, R2)
    assert fs.Block([[V, MOMENTS.adjoint]]).range(fs.Product(H, R2)) is H
    assert fs.Functionals(H(1), np.sin).adjoint.range(R2) is H
    assert stretch(onto=(0, 2)).range(H).domain == (0, 2)
    with pytest.warns(UserWarning, match="no mesh"):
        stretch().range(H)


def test_an_image_is_measured_on_a_mesh_of_its_own():
    image, H = V(fs.Function(np.cos)), fs.L2(PiecewisePolynomial(2, 1))
    assert fs.distance(H(image), image) == pytest.approx(fs.distance(H(image), np.sin), rel=1e-8)
    meshes = [QuadratureGrid(n) for n in (8, 16)]
    studies = [
        fs.refine(fs.Inclusion(lambda x: x - image), meshes, exact=e) for e in (image, np.sin)
    ]
    assert studies[0].errors == pytest.approx(studies[1].errors, rel=1e-8)
    assert min(studies[0].errors) > 1e-5


def test_an_image_that_the_mesh_free_backend_cannot_hold():
    image = fs.Fredholm(lambda t, s: np.abs(t + s - 1) ** 3)(fs.Function(lambda t: 1 + 0 * t))
    x = fs.L2(PiecewisePolynomial(2, 1))(image)
    exact = fs.distance(x, lambda t: (t**4 + (1 - t) ** 4) / 4)
    assert fs.distance(x, image) == pytest.approx(exact, rel=1e-3)


def test_the_adjoint_of_functionals():
    H, singular_values = fs.L2(Chebyshev(8, UNEVEN)), np.linalg.eigvalsh(HILBERT)[::-1] ** 0.5
    T, own = MOMENTS.adjoint, fs.Functionals(H(1), H(lambda t: t)).adjoint
    for operator, spaces in [(T, (R2, H)), (T, (H, None)), (own, (R2, None))]:
        assert fs.check_adjoint(operator, spaces[0], onto=spaces[1])
        assert operator.norm(*spaces) == pytest.approx(singular_values[0])
        matrix = operator.to_scipy(*spaces) @ np.eye(2)
        assert scipy.linalg.svdvals(matrix) == pytest.approx(singular_values)
    assert fs.check_adjoint(T, R2)
    with pytest.warns(UserWarning, match="no mesh"):
        assert T.norm(R2) == pytest.approx(singular_values[0])
    assert (MOMENTS @ own)(R2([1, 0])).values == pytest.approx(HILBERT[0])


def test_an_affine_map_into_vectors(H):
    assert fs.Affine(MOMENTS, [1, 2])(H(1)).values == pytest.approx([2, 2.5])


@pytest.mark.parametrize("mesh", [QuadratureGrid(100), PiecewisePolynomial(25)], ids=repr)
def test_a_rectangular_matrix_on_nodal_values(mesh):
    H, array = fs.L2(mesh), np.diff(np.eye(100), axis=0)
    D, root = fs.Matrix(array), np.sqrt(mesh.weights)
    assert D.range(H) is fs.Euclidean(99)
    for T in (D, 2 * D @ V, D.adjoint @ D + ONE, fs.Block([[D], [V]]), D @ stretch(onto=(0, 2))):
        assert fs.check_adjoint(T, H, trials=2, tol=1e-12)
    assert D.norm(H) == pytest.approx(np.linalg.norm(array / root, 2), rel=1e-9)
    data = H(np.exp)
    fit = fs.LeastSquares(ONE, data) + 0.01 * fs.LeastSquares(D, 0)
    exact = np.linalg.solve(np.diag(root**2) + 0.01 * array.T @ array, root**2 * data.values)
    assert fs.solve(fs.Minimization(fit), H, tol=1e-11).x.values == pytest.approx(exact, abs=1e-8)
    with pytest.raises(ValueError, match=r"T\.adjoint\(y, x\.space\)"):
        data + D.adjoint(D(data))


def test_least_squares_onto_another_interval():
    H, K = fs.L2(Chebyshev(20)), fs.L2(Chebyshev(20, (0, 2)))
    for T, data in [
        (stretch(onto=(0, 2)), np.sin),
        (stretch(onto=K), np.sin),
        (stretch(), K(np.sin)),
        (ONE @ stretch(), K(np.sin)),
    ]:
        x = fs.solve(fs.Minimization(fs.LeastSquares(T, data)), H, tol=1e-12).x
        assert fs.distance(x, lambda s: np.sin(2 * s)) < 1e-11
    assert (V @ stretch(onto=(0, 2))).adjoint(K(1), H)(0.25) == pytest.approx(3)
    with pytest.raises(TypeError, match="onto="):
        fs.solve(fs.Minimization(fs.LeastSquares(stretch(), np.sin)), H)


def test_feasibility_and_constraints_in_another_space():
    H, T = fs.L2(Chebyshev(8)), stretch(onto=(0, 2))
    feasible = fs.solve(fs.SplitFeasibility(T, fs.Box(), fs.Hyperplane(1, 3)), H).x
    assert feasible.integral() == pytest.approx(1.5)
    problem = fs.Composite(fs.Inclusion(lambda x: x), T, fs.Hyperplane(1, 3))
    for method in (None, fs.methods.PrimalDual(step=0.5)):
        x, _ = fs.solve(problem, fs.Product(H, T.range(H)), method=method).x
        assert fs.distance(x, 1.5) < 1e-7
    with pytest.raises(ValueError, match=r"T\.range\(H\)"):
        fs.solve(problem, fs.Product(H, H))
    with pytest.raises(ValueError, match="into itself"):
        T.resolvent(H(1), 1)


def test_ten_thousand_operators():
    H, n = fs.L2(Chebyshev(24)), 10_000
    total, series, damped = sum([V] * n), ONE, V
    for _ in range(n):
        series, damped = ONE - V @ series, damped - 1e-4 * damped
    assert total(H(1))(1.0) == pytest.approx(n)
    assert damped.adjoint(H(1))(0.0) == pytest.approx((1 - 1e-4) ** n)
    assert fs.distance(pickle.loads(pickle.dumps(series))(H(1)), lambda t: np.exp(-t)) < 1e-14
    assert fs.distance(series.adjoint(H(1)), lambda t: np.exp(t - 1)) < 1e-14
    assert len(repr(damped)) < 1000
    assert sum([fs.SquaredNorm(2)] * n).value(H(1)) == pytest.approx(n)


@pytest.mark.parametrize("other", [Chebyshev(40), QuadratureGrid(50), PiecewisePolynomial(7, 2)])
def test_the_norm_into_another_mesh(other):
    H = fs.L2(PiecewisePolynomial(16))
    assert V.norm(H, onto=other) == pytest.approx(2 / np.pi, rel=1e-3)
    assert 0.99 < ONE.norm(H, onto=other) < 2


def test_a_function_enters_on_the_interval_of_the_operators_source():
    H, K = fs.L2(Chebyshev(16)), fs.L2(Chebyshev(16, (0, 2)))
    S, one = stretch(onto=(0, 2)), fs.Function(lambda t: 1)
    for ambiguous in ((S @ V.adjoint)(one), S(V.adjoint(one))):
        with pytest.raises(ValueError, match=r"T\(H\(f\)\)"):
            K(ambiguous)
    assert fs.distance(H((V @ S).adjoint(one)), lambda s: 4 - 4 * s) < 1e-13
    assert fs.distance(H(S.adjoint(V.adjoint(one))), lambda s: 4 - 4 * s) < 1e-13
    assert fs.distance(H((MOMENTS @ S).adjoint(R2([0, 1]))), lambda s: 4 * s) < 1e-13


def test_a_subclass_names_its_own_range():
    K = fs.L2(Chebyshev(8, (0, 2)))

    class Stretch(fs.LinearOperator):
        def apply(self, x):
            return fs.Function(lambda t: x(t / 2))

        def apply_adjoint(self, y):
            return fs.Function(lambda s: 2 * y(2 * s))

        def range(self, space):
            return K

    x = fs.L2(Chebyshev(8))(1)
    assert Stretch()(x).space is fs.Affine(Stretch(), 1)(x).space is K


@pytest.mark.parametrize("T", [MOMENTS, fs.Matrix(np.eye(2, 8))], ids=["functionals", "matrix"])
def test_a_saddle_point_block_maps_its_space_into_itself(T):
    space, M = fs.Product(Chebyshev(8), R2), fs.Block([[None, T.adjoint], [-T, None]])
    assert M.range(space) is fs.Affine(M, 1)(space(1)).space is space
    assert fs.check_monotone(M, space)
    assert M.norm(space) == pytest.approx(T.norm(Chebyshev(8)))


def test_a_gram_operator_maps_into_vectors():
    assert (MOMENTS @ MOMENTS.adjoint).range(R2) is R2


def test_a_norm_follows_a_changed_variable():
    H, factor = fs.L2(Chebyshev(8)), [1.0]
    T = fs.Linear(lambda x: factor[0] * x, lambda y: factor[0] * y)
    assert (T.norm(H), T.resolvent(H(1), 1.0).integral()) == pytest.approx((1, 1 / 2))
    factor[0] = 3.0
    assert (T.norm(H), T.resolvent(H(1), 1.0).integral()) == pytest.approx((3, 1 / 4))


def test_an_operator_that_returns_nothing():
    with pytest.raises(TypeError, match="must return an element"):
        fs.Linear(lambda x: None, lambda y: y).norm(Chebyshev(4), onto=Chebyshev(4))
