"""Differential operators and total variation, against closed forms."""

import numpy as np
import pytest
import scipy
from backends import UNEVEN

import funcspace as fs
from discretizations import AdaptiveChebyshev, Chebyshev, PiecewisePolynomial, QuadratureGrid

V, t = fs.Volterra(), fs.Function(lambda t: t)
CONTACT = 8**-0.5
MEMBRANE = fs.Inclusion(lambda u: 8, fs.Diffusion() + fs.Box(lower=-0.5))
SAG = fs.Function(
    lambda t: 4 * np.maximum(CONTACT - np.minimum(t, 1 - t), 0) ** 2 - 0.5, [CONTACT, 1 - CONTACT]
)
STEP = fs.Function(lambda t: 1.0 * (t > 0.4), [0.4])
OPERATORS = [
    fs.Derivative(2),
    fs.Diffusion(1 + t, (1, -2)),
    fs.Diffusion(boundary=(None, 3)),
    fs.Diffusion(2, (None, None)),
    fs.Roughness(0.1, order=2),
    fs.TotalVariation(0.05),
    fs.Derivative() + fs.L1Norm(),
]


@pytest.mark.parametrize("B", OPERATORS, ids=repr)
def test_resolvents_are_firmly_nonexpansive(fixed_backend, B):
    assert fs.check_firmly_nonexpansive(B, fixed_backend(UNEVEN), step=0.3, trials=2)


@pytest.mark.parametrize("step", [1e-2, 1, 1e3])
def test_resolvents_against_closed_forms(H, step):
    wave, accuracy = np.cos(np.pi * t), 1e-4 if H.size in (64, 256) else 1e-9
    damping = 1 + step * np.pi**2
    cases = [
        (fs.Diffusion(boundary=None), 3 + damping * wave, 3 + wave),
        (fs.Roughness(2), 3 + (2 * damping - 1) * wave, 3 + wave),
        (fs.Diffusion(boundary=(1, -1)), damping * wave, wave),
        (fs.Derivative(1), (1 + step) * np.exp(t), np.exp(t)),
        (fs.Roughness(order=2), 2 - 5 * t, 2 - 5 * t),
    ]
    for B, x, exact in cases:
        assert fs.distance(B.resolvent(H(x), step), exact) < accuracy


def test_green_is_the_kernel_operator(H):
    G, x = fs.Green(), H(np.exp)
    kernel = fs.Fredholm(lambda t, s: np.minimum(t, s) * (1 - np.maximum(t, s)))
    assert (G(x) - kernel(x)).norm() < 1e-5
    assert fs.check_adjoint(fs.Green(1 + t), H, trials=2)


@pytest.mark.parametrize(
    ("mesh", "sizes", "order"),
    [
        (QuadratureGrid, (40, 160), 2),
        (lambda n: QuadratureGrid(n, "trapezoid"), (40, 160), 2),
        (lambda n: QuadratureGrid(n, "simpson"), (20, 80), 3),
        (PiecewisePolynomial, (8, 32), 4),
        (Chebyshev, (6, 24), 15),
    ],
)
@pytest.mark.parametrize("boundary", [(0, None), (0, 1)])
def test_the_order_with_a_variable_coefficient(mesh, sizes, order, boundary):
    k = np.pi / 2
    source = (1 + t) * k**2 * np.sin(k * t) - k * np.cos(k * t)
    problem = fs.Inclusion(lambda u: -source, fs.Diffusion(1 + t, boundary))
    coarse, fine = (fs.distance(fs.solve(problem, mesh(n)).x, np.sin(k * t)) for n in sizes)
    assert np.log(coarse / fine) / np.log(4) > order - 0.15


def test_the_membrane():
    fitted = PiecewisePolynomial(2, 3, (0, CONTACT, 1 - CONTACT, 1))
    assert fs.distance(fs.solve(MEMBRANE, fitted).x, SAG) < 1e-11
    assert fs.distance(fs.solve_adaptive(MEMBRANE, tol=1e-7).x, SAG) < 3e-7


@pytest.mark.parametrize("cells", [16, 250, 2500])
def test_the_membrane_takes_few_steps(cells):
    result = fs.solve(MEMBRANE, PiecewisePolynomial(cells), method=fs.methods.Newton())
    assert result.converged
    assert result.iterations <= 30
    assert fs.distance(result.x, SAG) < 0.03 / cells**2


def test_bratu(H):
    result = fs.solve(fs.Inclusion(lambda u: -np.exp(u), fs.Diffusion()), H)
    assert result.x(0.5) == pytest.approx(0.140539214400, abs=1e-5 if H.size == 256 else 2e-8)
    assert not fs.solve(
        fs.Inclusion(lambda u: -4 * np.exp(u), fs.Diffusion()), Chebyshev(16)
    ).converged


def test_dry_friction():
    problem = fs.Inclusion(lambda u: 0, fs.Derivative(initial=1) + fs.L1Norm())
    assert fs.distance(fs.solve_adaptive(problem, domain=(0, 2)).x, np.maximum(1 - t, 0)) < 1e-10
    assert (
        fs.distance(
            fs.solve(problem, PiecewisePolynomial(101, 3, (0, 2.3))).x, np.maximum(1 - t, 0)
        )
        < 1e-4
    )


@pytest.mark.parametrize(
    "B", [fs.TotalVariation(0.05), 0.05 * fs.TotalVariation() + fs.Box(lower=0)]
)
def test_denoising_a_step(fixed_backend, B):
    problem = fs.Minimization(fs.LeastSquares(fs.Identity(), STEP), B)
    x = fs.solve(problem, fixed_backend((0, 0.4, 1))).x
    assert fs.distance(x, 1 / 8 + (11 / 12 - 1 / 8) * STEP) < 1e-8
    assert problem.value(x) == pytest.approx(0.4 / 128 + 0.6 / 288 + 0.05 * 19 / 24)


@pytest.mark.parametrize("weight", [1e-4, 0.01, 0.3, 1e20])
def test_total_variation_against_its_dual_problem(weight):
    H = fs.L2(PiecewisePolynomial(5, 3, UNEVEN))
    y, root, rise = H.random(), np.sqrt(H.weights), np.diff(np.eye(H.size), axis=0)
    flow = scipy.optimize.lsq_linear(
        rise.T / root[:, None], root * y.values, (-weight, weight), "bvls", tol=1e-15
    ).x
    exact = y.values - rise.T @ flow / H.weights
    assert fs.TotalVariation(weight).resolvent(y, 1.0).values == pytest.approx(exact, abs=1e-10)


def test_values(H):
    x = H(np.sin(np.pi * t))
    assert fs.Diffusion(1 + t).value(x) == pytest.approx(3 * np.pi**2 / 8, rel=1e-3)
    assert fs.Roughness(3, order=2).value(x) == pytest.approx(3 * np.pi**4 / 4, rel=1e-2)
    assert (2 * fs.TotalVariation()).value(x) == pytest.approx(4, abs=0.06)  # from node to node
    assert fs.Diffusion().value(H(1)) > 1 or H.size is None
    assert fs.Roughness().value(H(1)) == pytest.approx(0, abs=1e-15)


def test_rules_apply_to_derivatives():
    moved = fs.Shifted(np.float64(4) * fs.Diffusion(), t) + fs.Box(lower=-9)
    result = fs.solve(fs.Inclusion(lambda u: -8, moved), PiecewisePolynomial(200))
    assert fs.distance(result.x, t + t * (1 - t)) < 1e-12
    mixed = fs.Identity() + sum([fs.Diffusion(boundary=None) / 2, fs.Box(upper=5)])
    assert fs.distance(fs.solve(fs.Inclusion(lambda u: -3, mixed), Chebyshev(8)).x, 3) < 1e-12


def test_a_papers_method_is_mesh_independent():
    exact = np.sin(np.pi * t)
    problem = fs.Inclusion(
        lambda u: u + np.tanh(u) - ((1 + np.pi**2) * exact + np.tanh(exact)), fs.Diffusion()
    )
    meshes = [PiecewisePolynomial(n, 1) for n in (16, 64, 256, 1024)]
    study = fs.refine(problem, meshes, method=fs.methods.ProximalContraction(), exact=exact)
    assert study.mesh_independent
    assert study.converging


def test_a_sum_with_no_mesh():
    x = fs.L2(AdaptiveChebyshev(domain=(0, 2)))(0.5 - t).clip(0)
    assert ((fs.Derivative(0.5) + fs.L1Norm()).resolvent(x, 3.0) - x).norm() < 1e-8


@pytest.mark.parametrize("bound", [t * (1 - t), np.sin(np.pi * t), np.sqrt(t * (1 - t))])
def test_an_obstacle_may_meet_the_boundary_value(fixed_backend, bound):
    problem = fs.Inclusion(lambda u: 1, fs.Diffusion() + fs.Box(lower=bound))
    assert fs.solve(problem, fixed_backend()).x(0.5) == pytest.approx(bound(0.5), abs=1e-3)


def test_an_error_at_the_level_of_rounding_is_found_quickly():
    wave = np.cos(np.pi * t)
    problem = fs.Inclusion(lambda u: u - (1 + np.pi**2) * wave, fs.Diffusion(boundary=None))
    assert fs.estimate_error(problem, fs.L2(Chebyshev(33))(wave)) < 1e-13


def test_a_pure_neumann_problem(H):
    free = fs.Diffusion(boundary=(None, None))
    result = fs.solve(fs.Inclusion(lambda u: -np.cos(np.pi * t), free), H)
    assert fs.distance(result.x, np.cos(np.pi * t) / np.pi**2) < 1e-5
    result = fs.solve(fs.Inclusion(lambda u: -1, free), H)
    assert (result.converged, "Neumann" in result.message) == (False, True)


@pytest.mark.parametrize(
    ("B", "words"),
    [
        (lambda: fs.Diffusion(0), "coefficient"),
        (lambda: fs.Diffusion(t - 0.5), "coefficient must be positive"),
        (lambda: fs.Diffusion() + fs.Box(lower=0.1), "left end, but the lower bound there is 0.1"),
        (lambda: fs.Diffusion() + fs.Box(upper=1 - 2 * t), "right end, but the upper bound"),
        (lambda: fs.Derivative(2) + fs.Box(0, 1), "value 2 at the left end"),
        (lambda: fs.Derivative(1) + fs.Diffusion(0.1), "0 and for 1 at the left end"),
        (lambda: fs.Shifted(fs.Diffusion(), -1) + fs.Box(lower=0), "value -1 at the left end"),
        (lambda: fs.Diffusion() + fs.Box(lower=0.001 - t), "lower bound there is 0.001"),
        (lambda: fs.Diffusion(abs(t - 0.5) - 1e-3), "coefficient must be positive"),
        (lambda: fs.Diffusion(boundary=(0, 1, 2)), "pair"),
        (lambda: fs.Roughness(order=3), "order"),
    ],
)
def test_the_cause_is_named(B, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fs.solve(fs.Inclusion(lambda u: u, B()), PiecewisePolynomial(8))


def test_friction_that_reverses_without_sticking():
    problem = fs.Inclusion(lambda u: 3, fs.Derivative(1.1) + fs.L1Norm())
    result = fs.solve_adaptive(problem, tol=1e-9)
    exact = fs.Function(lambda t: np.maximum(1.1 - 4 * t, 0.55 - 2 * t), [0.275])
    assert result.converged
    assert fs.distance(result.x, exact) < 1e-9
    assert result.x.space.size < 100
