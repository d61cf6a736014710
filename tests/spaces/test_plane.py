"""Functions of (x, y), on scikit-fem's triangles."""

import pickle

import numpy as np
import pytest
import skfem
from backends import PLANAR, l_shape

import funcspace as fs
from discretizations import Chebyshev, Triangles

G, pi = fs.Green(), np.pi


def square(halvings):
    return Triangles(skfem.MeshTri().refined(halvings))


def disc(halvings):
    return Triangles(skfem.MeshTri.init_circle(halvings))


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_torsion():
    problem = fs.Inclusion(lambda u: -1, fs.Diffusion())
    errors = [fs.solve(problem, square(k)).x(0.5, 0.5) - 0.07367135328 for k in (3, 4, 5, 6)]
    assert orders(errors) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    "kernel",
    [
        lambda x, y, u, v: np.exp(-((x - u) ** 2) - (y - v) ** 2),
        lambda p, q: np.exp(-((p[0] - q[0]) ** 2) - (p[1] - q[1]) ** 2),
    ],
)
def test_a_gaussian_kernel(kernel):
    K = fs.Fredholm(kernel)
    problem = fs.Inclusion(lambda x: x + K(x) - 1)
    errors = [fs.solve(problem, square(k)).x(0.5, 0.5) - 0.513538147880 for k in (3, 4, 5, 6)]
    assert orders(errors) == pytest.approx(2, abs=0.05)


def test_an_obstacle_on_a_disc():
    radius = 0.5  # of the contact

    def exact(x, y):
        r = np.maximum(np.hypot(x, y), radius)
        return r**2 - 1 - 2 * radius**2 * np.log(r)

    problem = fs.Inclusion(lambda u: 4, fs.Diffusion() + fs.Box(lower=float(exact(0, 0))))
    study = fs.refine(problem, [disc(k) for k in (2, 3, 4, 5)], exact=exact)
    assert np.mean(orders(study.errors)) == pytest.approx(2, abs=0.15)
    assert np.nanmean(study.orders) == pytest.approx(2, abs=0.25)


def wave(x, y):
    return np.sin(pi * x) * np.sin(pi * y)


def control(alpha):
    """Its solution is clip(2 wave), on any union of unit squares."""
    w, eigenvalue = fs.Function(wave), 2 * pi**2
    exact = np.minimum(np.maximum(2 * w, -1), 1)
    goal = G(exact) + 2 * alpha * eigenvalue * w
    return fs.Minimization(fs.LeastSquares(G, goal) + fs.SquaredNorm(alpha), fs.Box(-1, 1)), exact


@pytest.mark.parametrize("method", [fs.methods.Newton(), fs.methods.ProximalContraction(step=50)])
@pytest.mark.parametrize("mesh", [lambda k: square(k + 1), l_shape], ids=["square", "L"])
@pytest.mark.slow
def test_poisson_control_is_mesh_independent(mesh, method):
    problem, exact = control(1e-3)
    study = fs.refine(problem, map(mesh, (2, 3, 4, 5)), method=method, exact=exact, tol=1e-9)
    assert study.mesh_independent
    assert study.converging
    assert np.mean(orders(study.errors)) > 1.3  # a kink inside the triangles allows 1.5


@pytest.mark.parametrize("mesh", [square(6), l_shape(5)], ids=["square", "L"])
def test_the_coarse_preconditioner_gives_the_direct_answer(mesh):
    problem, _ = control(1e-6)
    quick, direct = (
        fs.solve(problem, mesh, method=fs.methods.Newton(solver=s)) for s in ("automatic", "sparse")
    )
    assert (quick.x - direct.x).norm() <= 10 * (quick.error_estimate + direct.error_estimate) < 1e-7


def test_boundary_values_and_a_coefficient():
    exact = fs.Function(lambda x, y: np.exp(x) * np.cos(y))
    B = fs.Diffusion(lambda x, y: 1 + x, boundary=exact)
    errors = [
        fs.distance(fs.solve(fs.Inclusion(lambda u: exact, B), square(k)).x, exact) for k in (3, 4)
    ]
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_no_flux():
    exact = fs.Function(lambda x, y: 1 + np.cos(pi * x))
    problem = fs.Inclusion(lambda u: u - exact - pi**2 * (exact - 1), fs.Diffusion(boundary=None))
    errors = [fs.distance(fs.solve(problem, square(k)).x, exact) for k in (4, 5)]
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_the_estimate_includes_the_mesh():
    problem = fs.Inclusion(lambda u: -2 * pi**2 * fs.Function(wave), fs.Diffusion())
    x = fs.solve(problem, square(3)).x
    assert fs.estimate_error(problem, x) == pytest.approx(fs.distance(x, wave), rel=0.3)


def test_the_estimate_sees_a_thin_barrier():
    def exact(x, y):
        return (x + 9999 * np.clip(x - 0.505, 0, 0.005)) / (1 + 9999 * 0.005)

    barrier = fs.Diffusion(lambda x, y: np.where(abs(x - 0.5075) < 0.0025, 1e-4, 1), exact)
    x = fs.solve(problem := fs.Inclusion(lambda u: 0, barrier), square(5)).x
    assert fs.estimate_error(problem, x) > fs.distance(x, exact) / 3


@pytest.mark.parametrize(
    "B",
    [
        fs.Diffusion(1, 1) + fs.Box(upper=0.5),
        2 * fs.Diffusion() + fs.Box(lower=lambda x, y: x - 0.99),
        fs.Diffusion() + fs.Diffusion(1, lambda x, y: x),
    ],
)
def test_a_bound_that_contradicts_the_boundary(B):
    with pytest.raises(ValueError, match="no function meets"):
        fs.solve(fs.Inclusion(lambda u: -1, B), square(3))


def test_a_bound_that_meets_the_boundary():
    B = fs.Diffusion() + fs.Box(lower=lambda x, y: 1 - x**2 - y**2)
    held, free = (fs.solve(fs.Inclusion(lambda u: -8, B), disc(3)).x for B in (B, fs.Diffusion()))
    assert (held - free).norm() < 1e-8


@pytest.fixture(params=PLANAR)
def P(request):
    return fs.L2(PLANAR[request.param]())


def test_linear_functions_are_exact(P):
    x = P(lambda x, y: 1 + 2 * x - y)
    px, py = P.discretization.quadrature()[0][:, ::7]
    assert x(px, py) == pytest.approx(1 + 2 * px - py)
    assert x(*P.discretization.nodes) == pytest.approx(x.values)
    finer = fs.L2(Triangles(P.discretization.mesh.refined()))
    assert fs.distance(finer(x), x) < 1e-13
    assert fs.distance(P(finer(x)), lambda x, y: 1 + 2 * x - y) < 1e-13


def test_distance_is_not_lumped():
    H = fs.L2(square(1))
    assert fs.distance(H(0), lambda x, y: x > 0.505) == pytest.approx(0.495**0.5, rel=1e-3)
    pole = fs.distance(H(0), lambda x, y: (x + y) ** -0.5)
    assert pole == pytest.approx(np.log(4) ** 0.5, rel=1e-4)
    assert fs.distance(H(lambda x, y: x), 0) == pytest.approx(3**-0.5, rel=1e-12)
    assert fs.distance(H(0), lambda x, y: x**2 + y**2 < 0.5) == pytest.approx(
        (pi / 8) ** 0.5, rel=1e-3
    )


@pytest.mark.parametrize(
    "T",
    [
        G,
        fs.Green(lambda x, y: 2 + x * y),
        fs.Multiplication(wave),
        fs.Functionals(wave, 1),
        fs.Fredholm(lambda x, y, u, v: np.exp(x * v)),
    ],
    ids=["Green", "coefficient", "Multiplication", "Functionals", "Fredholm"],
)
def test_adjoints(P, T):
    assert fs.check_adjoint(T, P, trials=3)


@pytest.mark.parametrize(
    "B",
    [
        fs.Box(wave, 2),
        fs.Ball(wave, 0.1),
        fs.HalfSpace(wave, 0.1),
        fs.Simplex(1),
        fs.L1Ball(0.2),
        fs.L1Norm(0.3),
        fs.Entropy(),
        fs.Diffusion(),
        fs.Diffusion(boundary=None),
    ],
    ids=lambda B: type(B).__name__,
)
def test_sets_and_penalties(P, B):
    assert fs.check_firmly_nonexpansive(B, P, trials=3)
    problem = fs.Inclusion(lambda x: x + G(x) - 3 * fs.Function(wave), B)
    newton, tseng = (fs.solve(problem, P, method=m) for m in (None, fs.methods.Tseng()))
    assert (newton.x - tseng.x).norm() < 1e-6


def test_storage_and_plots(tmp_path):
    problem, meshes = control(1e-3)[0], [l_shape(k) for k in (1, 2, 3)]
    study = fs.refine(problem, meshes, checkpoint=tmp_path / "levels", exact=0)
    again = fs.refine(problem, meshes, checkpoint=tmp_path / "levels", exact=0)
    study.save(tmp_path / "study.npz")
    for copy in (again, fs.load(tmp_path / "study.npz"), pickle.loads(pickle.dumps(study))):
        assert copy.results[-1].seconds == study.results[-1].seconds
        assert (copy.results[-1].x - study.results[-1].x).norm() == 0
    for ax in (study.results[0].x.plot(), study.plot("solution")):
        assert ax.collections[0].colorbar is not None


H = fs.L2(square(2))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: fs.Volterra()(H(1)),
        lambda: fs.Abel(0.5)(H(1)),
        lambda: fs.Derivative().resolvent(H(1), 1),
        lambda: fs.TotalVariation().resolvent(H(1), 1),
        lambda: fs.Roughness().resolvent(H(1), 1),
        lambda: fs.Nondecreasing().project(H(1)),
        lambda: fs.solve_adaptive(fs.Inclusion(G), x0=H(1)),
        lambda: fs.fit(fs.Identity(), np.arange(9) / 9, np.arange(9) ** 2, space=H),
        lambda: H(1).breakpoints,
    ],
)
def test_what_belongs_to_an_interval(attempt):
    with pytest.raises(TypeError, match="interval"):
        attempt()


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: H(1)(0.5, 1.2), "outside the mesh"),
        (lambda: fs.L2(PLANAR["with a hole"]())(1)(0.5, 0.5), "outside the mesh"),
        (lambda: H(1)(0.5), "x and y"),
        (lambda: H(lambda t: t), "x and y"),
        (lambda: H(np.sin), "x and y"),
        (lambda: fs.L2(Chebyshev(4))(wave), "t alone"),
        (lambda: Triangles(skfem.MeshTri([[0, 1, 2], [0, 1, 2]], [[0], [1], [2]])), "degenerate"),
        (lambda: Triangles(skfem.MeshQuad()), "MeshTri"),
    ],
)
def test_bad_input(attempt, words):
    with pytest.raises((TypeError, ValueError), match=words):
        attempt()
