"""Ill-conditioned, stiff and badly scaled problems, against SciPy's solvers and closed forms."""

import numpy as np
import pytest
import scipy

import funcspace as fs
from discretizations import AdaptiveChebyshev, Chebyshev, PiecewisePolynomial, QuadratureGrid

V, ONE, t = fs.Volterra(), fs.Identity(), fs.Function(lambda t: t)
GREEN = fs.Fredholm(lambda t, s: np.minimum(t, s) * (1 - np.maximum(t, s)))
NEWTON = fs.methods.Newton()
MESHES = [
    PiecewisePolynomial(24),
    Chebyshev(80),
    QuadratureGrid(100),
    QuadratureGrid(40, "simpson"),
]
ROUNDING = 1e-12


def orthonormal(T, H):
    return T.to_scipy(H) @ np.eye(H.size)


def by_bvls(T, data, alpha, lower, upper, H):
    root = np.sqrt(H.weights)
    stacked = np.vstack([orthonormal(T, H), alpha**0.5 * np.eye(H.size)])
    goal = np.append(root * H(data).values, np.zeros(H.size))
    bounds = lower * root, upper * root
    found = scipy.optimize.lsq_linear(stacked, goal, bounds, "bvls", tol=1e-16, max_iter=10**4)
    return H.from_values(found.x / root)


def check(result, exact, accuracy=1e-7, rounding=ROUNDING):
    error = (result.x - exact).norm()
    assert result.converged
    assert error <= accuracy * exact.norm()
    assert error <= 10 * result.error_estimate + rounding


def double_integrator(alpha, B=None):
    smooth = fs.LeastSquares(V @ V, np.sin(2 * np.pi * t) / 30) + fs.SquaredNorm(alpha)
    return fs.Minimization(smooth, B or fs.Box(-1, 1))


@pytest.mark.parametrize("alpha", [1e-4, 1e-8, 1e-10])
@pytest.mark.parametrize("mesh", MESHES, ids=repr)
def test_the_double_integrator(mesh, alpha):
    exact = by_bvls(V @ V, np.sin(2 * np.pi * t) / 30, alpha, -1, 1, fs.L2(mesh))
    check(fs.solve(double_integrator(alpha), mesh), exact, rounding=1e-10)


@pytest.mark.parametrize("cells", [64, 1024, 4096])
@pytest.mark.parametrize("alpha", [1e-4, 1e-6, 1e-8, 1e-10])
def test_the_count_depends_on_neither_alpha_nor_the_mesh(alpha, cells):
    result = fs.solve(double_integrator(alpha), PiecewisePolynomial(cells), method=NEWTON)
    assert result.converged
    assert result.iterations <= 30


@pytest.mark.parametrize(("alpha", "value"), [(1e-4, 6.4077874445e-5), (1e-8, 2.656874e-5)])
@pytest.mark.parametrize("mesh", [PiecewisePolynomial(2000), AdaptiveChebyshev()], ids=repr)
def test_the_double_integrators_value(mesh, alpha, value):
    problem = double_integrator(alpha)
    assert problem.value(fs.solve(problem, mesh).x) == pytest.approx(value, rel=2e-7)


W, EPSILON = 5 * np.pi / 2, 1e-7
LINEAR = {
    "Tikhonov": (1e-5 * ONE + V.adjoint @ V, (1e-5 + W**-2) * np.cos(W * t)),
    "weak coefficient": (fs.Multiplication(1e-4 + t**4), (1e-4 + t**4) * np.sqrt(t)),
    "stiff decay": (ONE + 1e6 * V, 1),
    "oscillator": (ONE + 1e6 * V @ V, 1),
    "near resonance": (
        ONE - (1 - 1e-5) * np.pi**2 * GREEN,
        1e-5 * np.sin(np.pi * t) + 3 / 4 * np.sin(2 * np.pi * t),
    ),
}


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("mesh", [*MESHES, PiecewisePolynomial(100)], ids=repr)
def test_a_linear_equation(mesh, name):
    H, (T, f) = fs.L2(mesh), LINEAR[name]
    root = np.sqrt(H.weights)
    exact = H.from_values(np.linalg.solve(orthonormal(T, H), root * H(f).values) / root)
    check(fs.solve(fs.Inclusion(lambda x: T(x) - f), H), exact, rounding=1e-10)


@pytest.mark.filterwarnings("ignore::funcspace.AccuracyWarning")
@pytest.mark.parametrize("alpha", [1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize(
    "mesh", [Chebyshev(40), Chebyshev(200), PiecewisePolynomial(40, 9)], ids=repr
)
def test_tikhonov_with_a_tiny_alpha(mesh, alpha):
    f = (alpha + W**-2) * np.cos(W * t)
    result = fs.solve(fs.Inclusion(lambda x: alpha * x + V.adjoint(V(x)) - f), mesh)
    check(result, result.x.space(np.cos(W * t)), 1e-5, rounding=1e-17 / alpha)  # that of f itself


@pytest.mark.parametrize("of_A", [1e-13, 1, 1e9])
@pytest.mark.parametrize(("of_x", "of_t"), [(1, 1), (1e-11, 1e7), (1e12, 1e-9)])
@pytest.mark.parametrize("k", [1, 40])
@pytest.mark.parametrize("B", [None, fs.Box(lower=0)], ids=["free", "bounded"])
def test_units_do_not_matter(B, k, of_A, of_x, of_t):
    H = fs.L2(Chebyshev(80, (0, of_t)))
    result = fs.solve(fs.Inclusion(lambda x: of_A * (x + k / of_t * V(x) - of_x), B), H)
    exact = H(lambda t: of_x * np.exp(-k * t / of_t))
    check(result, exact, rounding=1e-13 * exact.norm())


def test_least_squares_in_small_units():
    H, K = fs.L2(PiecewisePolynomial(16)), 1e-4 * fs.Fredholm(lambda t, s: np.exp(-10 * abs(t - s)))
    check(fs.solve(fs.Minimization(fs.LeastSquares(K, K(H(1))), fs.Box(lower=0)), H), H(1))


@pytest.mark.parametrize("method", [None, NEWTON], ids=repr)
def test_a_reversed_sign(H, method):
    f = np.exp(t) + t * (1 - np.exp(3 * t)) / 3
    result = fs.solve(fs.Inclusion(lambda x: -x + f + t * V(x**3)), H, method=method)
    assert result.converged
    assert fs.distance(result.x, np.exp) < (1e-2 if H.size == 256 else 1e-5)


@pytest.mark.parametrize("cells", [50, 200])
@pytest.mark.slow
def test_an_epidemic(cells):
    memory = fs.Convolution(lambda u: np.exp(-u / 10))
    problem = fs.Inclusion(lambda z: z - memory(1 - 0.99 * np.exp(-z)) / 2)
    result = fs.solve(problem, PiecewisePolynomial(cells, 7, (0, 100)))
    assert 0.99 * np.exp(-result.x(100)) == pytest.approx(0.00691247879336, rel=1e-7)


def test_sparse_heating():
    smooth = fs.LeastSquares(GREEN, np.sin(2 * np.pi * t)) + fs.SquaredNorm(1e-4)
    problem = fs.Minimization(smooth, fs.Sum(fs.L1Norm(5e-3), fs.Box(-20, 20)))
    kinks = np.array([0.0718152688, 0.1046767442])
    result = fs.solve_adaptive(problem, tol=1e-8)
    assert problem.value(result.x) == pytest.approx(0.128417412197, abs=1e-11)
    assert np.abs(result.x.breakpoints[:, None] - kinks).min(axis=0) == pytest.approx(0, abs=1e-7)
    on_mesh = fs.solve(problem, PiecewisePolynomial(200))
    assert on_mesh.iterations <= 30
    assert problem.value(on_mesh.x) == pytest.approx(0.128417412197, abs=1e-7)


BRYSON_DENHAM = fs.Composite(
    fs.Inclusion(lambda u: u, fs.AffineSet([1, 1 - t], [-2, -1])), V @ V, fs.Box(upper=1 / 9 - t)
)


@pytest.mark.parametrize("mesh", MESHES, ids=repr)
def test_a_state_constraint_against_nnls(mesh):
    """The shortest u with G u ≥ h is Lawson and Hanson's least-distance problem."""
    H = fs.L2(mesh)
    root = np.sqrt(H.weights)
    ends = np.array([root, root * H(1 - t).values])
    G = np.vstack([-orthonormal(V @ V, H) / root[:, None], ends, -ends])
    h = np.concatenate([H(t - 1 / 9).values, [-2, -1, 2, 1]])
    E, goal = np.vstack([G.T, h]), np.eye(H.size + 1)[-1]
    left = E @ scipy.optimize.nnls(E, goal, maxiter=10**5)[0] - goal
    result = fs.solve(BRYSON_DENHAM, fs.Product(H, H))
    assert result.converged
    error = (result.x[0] - H.from_values(-left[:-1] / left[-1] / root)).norm()
    assert error <= 10 * result.error_estimate + 1e-8 <= 3e-7


def test_a_state_constraint_that_is_active_with_no_force():
    mesh = PiecewisePolynomial(1024)
    result = fs.solve(BRYSON_DENHAM, fs.Product(mesh, mesh))
    assert result.converged
    assert (
        fs.distance(result.x[0], lambda t: -6 * np.maximum(1 - 3 * np.minimum(t, 1 - t), 0)) < 2e-5
    )


class ByMethods:
    def resolvent(self, x, step):
        return np.minimum(np.maximum(x, -1), 1)


class ByValues:
    def project(self, x):
        return x.space.from_values(np.clip(x.values, -1, 1))


@pytest.mark.parametrize("B", [ByMethods(), ByValues()], ids=lambda B: type(B).__name__)
def test_a_users_resolvent_needs_nothing_new(B):
    H = fs.L2(PiecewisePolynomial(32))
    exact = by_bvls(V @ V, np.sin(2 * np.pi * t) / 30, 1e-8, -1, 1, H)
    check(fs.solve(double_integrator(1e-8, B), H), exact, rounding=1e-10)


def test_a_singular_derivative_at_the_solution():
    """Chandrasekhar's H-equation, for conservative scattering."""
    H = fs.L2(QuadratureGrid(1, "gauss-20"))
    nodes = H.discretization.nodes
    K = fs.Matrix(nodes[:, None] / (nodes[:, None] + nodes) * H.weights)
    with pytest.warns(fs.AccuracyWarning):
        result = fs.solve(fs.Inclusion(lambda x: x - 1 / (1 - K(x) / 2)), H, x0=1, tol=1e-10)
    assert abs(result.x.integral() - 2) <= 10 * result.error_estimate < 1e-4


def test_a_line_of_solutions(H):
    result = fs.solve(fs.Inclusion(lambda x: x - x.integral() - np.cos(np.pi * t)), H, x0=3)
    assert result.converged
    assert result.error_estimate < 1e-7
    assert fs.distance(result.x - result.x.integral(), np.cos(np.pi * t)) < 1e-4


def test_an_ill_posed_problem_gives_one_warning():
    K = fs.Fredholm(lambda t, s: np.exp(-((t - s) ** 2)))
    with pytest.warns(fs.AccuracyWarning, match="ill-posed") as warned:
        result = fs.solve(fs.Inclusion(lambda x: K(x) - K(t)), Chebyshev(40))
    assert (len(warned), result.converged, result.error_estimate) == (1, True, np.inf)
    assert warned[0].filename == __file__


@pytest.mark.parametrize(
    "A",
    [np.exp, lambda x: x - x.integral() - 1, lambda x: x**2 + 1e-3],
    ids=["exp", "range", "fold"],
)
def test_no_solution_is_not_converged(A):
    result = fs.solve(fs.Inclusion(A), Chebyshev(8), max_iter=1000)
    assert (result.converged, result.error_estimate) == (False, np.inf)


def test_other_methods_have_no_estimate():
    problem = fs.Inclusion(lambda x: x + V(x) - 1)
    assert fs.solve(problem, Chebyshev(8), method=fs.methods.Tseng()).error_estimate is None


def test_the_mesh_free_backend_with_its_own_elements():
    H = fs.L2(AdaptiveChebyshev())
    f = H((1e-4 + W**-2) * np.cos(W * t))
    check(fs.solve(fs.Inclusion(lambda x: 1e-4 * x + V.adjoint(V(x)) - f), H), H(np.cos(W * t)))


@pytest.mark.parametrize("n", [50, 256, 20_001])
def test_bang_bang_control_on_a_mesh(n):
    """Only a term of rank one keeps the derivative regular at the node that switches."""
    H = fs.L2(QuadratureGrid(n))
    result = fs.solve(fs.Inclusion(lambda u: u.integral() - 0.25 + (0.375 - t), fs.Box(-1, 1)), H)
    assert result.converged
    assert result.error_estimate < 1e-9
    assert fs.distance(result.x, lambda t: np.sign(t - 0.375)) < 2 / np.sqrt(n)


def test_the_edge_of_a_flat_region_is_no_solution():
    problem = fs.Inclusion(lambda x: x - x.clip(-1, 1) + 1e-11 * (x - 0.5))
    assert fs.solve(problem, fs.Euclidean(1), x0=5).x[0] == pytest.approx(0.5)


def test_a_triple_root_at_which_A_rounds_to_zero():
    with pytest.warns(fs.AccuracyWarning):
        result = fs.solve(fs.Inclusion(lambda x: x - np.tanh(x - 1) - 1), fs.Euclidean(1))
    assert abs(result.x[0] - 1) <= 10 * result.error_estimate < 1e-2


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_of_a_composites_operator(unit):
    rise = fs.Matrix(unit * np.diff(np.eye(30), axis=0))
    y = np.repeat([0.3, 1.7], 15)
    problem = fs.Composite(fs.Inclusion(lambda x: x - y), rise, fs.L1Norm(0.15 / unit))
    result = fs.solve(problem, fs.Product(fs.Euclidean(30), fs.Euclidean(29)))
    assert result.converged
    assert result.x[0].values == pytest.approx(np.repeat([0.31, 1.69], 15))


def test_steps_with_a_singular_derivative_do_not_fly_off():
    """With fewer samples than nodes, a wrong active set leaves the step undetermined."""
    times = np.sort(np.random.default_rng(0).uniform(0, 1.5, 60))
    data = np.sin(4 * times) + 4 * times + 0.05 * np.random.default_rng(1).standard_normal(60)
    problem = fs.Minimization(fs.LeastSquares(V.at(times), data), fs.TotalVariation(0.01))
    result = fs.solve(problem, QuadratureGrid(101, "trapezoid", (0, 1.5)))
    assert result.converged
    assert problem.value(result.x) < 0.3
