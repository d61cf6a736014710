"""Each linear solver against NumPy's, and the choice among them."""

import numpy as np
import pytest
import scipy

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial, QuadratureGrid, graded
from funcspace.operators.solves import Factored, LinearSystem

V, ONE, t = fs.Volterra(), fs.Identity(), fs.Function(lambda t: t)
MEAN = fs.FiniteRank([1], [1])
CHAINS = {
    "V": V,
    "normal": V.adjoint @ V.adjoint @ V @ V,
    "factors": V.adjoint @ fs.Multiplication(1 + t) @ V + 3 * V,
    "low rank": V @ (ONE - MEAN) @ V.adjoint + MEAN,
    "kernel": fs.Fredholm(np.minimum) + V,
}


def matrix(T, H):
    return np.column_stack([T(H.from_values(column)).values for column in np.eye(H.size)])


@pytest.mark.parametrize("solver", ["automatic", "dense", "sparse", "krylov"])
@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize(
    "mesh",
    [
        PiecewisePolynomial(20, 3, graded(3)),
        QuadratureGrid(310),
        QuadratureGrid(160, "simpson"),
        Chebyshev(310),
    ],
    ids=repr,
)
def test_a_solve_with_pointwise_factors(mesh, name, solver):
    H, T = fs.L2(mesh), CHAINS[name]
    shift, scale, r = 0.1 + abs(H.random(1)), 1.0 * (H.random(2) > -1), H.random(3)
    exact = np.linalg.solve(np.diag(shift.values) + scale.values[:, None] * matrix(T, H), r.values)
    found = Factored(LinearSystem.of(T, H, solver), shift, scale)(r)
    assert (found - H.from_values(exact)).norm() < 1e-10


@pytest.mark.parametrize(
    ("name", "mesh", "kind"),
    [
        ("normal", PiecewisePolynomial(1000), "Cells"),
        ("normal", QuadratureGrid(2000, "trapezoid"), "Sparse"),
        ("low rank", PiecewisePolynomial(1000), "Bordered"),
        ("kernel", PiecewisePolynomial(100), "Dense"),
    ],
)
def test_the_solver_follows_the_structure(name, mesh, kind):
    plan = LinearSystem.of(CHAINS[name], fs.L2(mesh)).plan
    assert (type(plan.structure).__name__, plan.is_exact) == (kind, True)


@pytest.mark.parametrize("n", [600, 601, 20_000])
def test_a_stiff_sparse_matrix_as_B(n):
    L = (n + 1) ** 2 * scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    exact = scipy.sparse.linalg.spsolve((scipy.sparse.eye_array(n) + L).tocsc(), np.ones(n))
    result = fs.solve(fs.Inclusion(lambda x: x - 1, fs.Matrix(L)), fs.Euclidean(n))
    assert result.converged
    assert result.x.values == pytest.approx(exact, rel=1e-7)


def test_a_stiff_resolvent_on_many_cells():
    H = fs.L2(PiecewisePolynomial(25_000))
    assert fs.distance(V.resolvent(H(1), 1e4), lambda t: np.exp(-1e4 * t)) < 1e-7


def test_a_users_own_solver():
    calls = []

    def by_numpy(M, space):
        calls.append(inverse := np.linalg.inv(matrix(M, space)))
        return lambda r: space.from_values(inverse @ r.values)

    problem = fs.Inclusion(lambda x: x + 50 * V(x) - 1)
    result = fs.solve(problem, Chebyshev(80), method=fs.methods.Newton(solver=by_numpy))
    assert calls
    assert fs.distance(result.x, lambda t: np.exp(-50 * t)) < 1e-12
    with pytest.raises(ValueError, match="sparse"):
        fs.methods.Newton(solver="spares")
