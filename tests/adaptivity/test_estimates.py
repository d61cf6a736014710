"""No estimate is more than ten times too low."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import funcspace as fs
from discretizations import AdaptiveChebyshev, Chebyshev, PiecewisePolynomial, QuadratureGrid
from funcspace.papers.cases import CASES

V, ONE, t = fs.Volterra(), fs.Identity(), fs.Function(lambda t: t)
MESHES = [
    PiecewisePolynomial(8),
    PiecewisePolynomial(90),
    Chebyshev(40),
    QuadratureGrid(400),
    QuadratureGrid(30, "simpson"),
]
MONOTONE = [
    V,
    V - V.adjoint,
    V.adjoint @ V,
    V.adjoint @ V.adjoint @ V @ V,
    fs.Fredholm(np.minimum),
    fs.Abel(0.5),
    fs.FiniteRank([t], [t]),
    fs.Multiplication(t**4),
    lambda x: x**3,
    lambda x: V.adjoint(np.tanh(V(x))),
    lambda x: x * x.inner(x),
]
SET_VALUED = [
    fs.Sum(fs.Box()),
    fs.Box(-0.3, 0.5),
    fs.Box(lower=t - 0.5),
    fs.L1Norm(0.3),
    fs.Sum(fs.L1Norm(0.2), fs.Box(-0.4, 0.4)),
    fs.Ball(0, 0.3),
    fs.HalfSpace(t, -0.2),
    fs.Simplex(0.2),
    fs.L1Ball(0.2),
    fs.BoxWithIntegral(-0.5, 0.5, 0.1),
    fs.Polyhedron([1, t], [-0.1, 0]),
    fs.Huber(0.2),
    fs.L2Norm(0.1),
    fs.Entropy(0.3),
    fs.Nondecreasing(),
]


class InUnits:
    def __init__(self, B, unit):
        self.B, self.unit = B, unit

    def resolvent(self, x, step):
        return self.unit * self.B.resolvent(x / self.unit, step / self.unit)


def drawn(seed):
    """A strongly monotone problem, with a solution x = J(w) and the force (w − x) ∈ B x."""
    random = np.random.default_rng(seed)

    def pick(choices):
        return choices[random.integers(len(choices))]

    H, B = fs.L2(pick(MESHES)), pick(SET_VALUED)
    terms = [(10 ** random.uniform(-2, 2), pick(MONOTONE)) for _ in range(random.integers(1, 4))]
    alpha, force = 10 ** random.uniform(-8, 0), 10 ** random.uniform(-6, 0)
    of_A, of_x = 10 ** random.uniform(-12, 12), pick([1, 1, 10 ** random.uniform(-9, 9)])
    w = H(np.sin(random.uniform(3, 12) * t + random.uniform(0, 6)))
    exact = B.resolvent(w, 1.0)

    def monotone(x):
        return sum((c * T(x) for c, T in terms), alpha * x)

    f = monotone(exact) + force * (w - exact)
    B = fs.Scaled(B if of_x == 1 else InUnits(B, of_x), of_A * force)
    return fs.Inclusion(lambda x: of_A * (monotone(x / of_x) - f), B), of_x * exact, of_x


@pytest.mark.filterwarnings("ignore::funcspace.AccuracyWarning")
@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_no_estimate_is_false(seed):
    problem, exact, unit = drawn(seed)
    result = fs.solve(problem, exact.space)
    assert result.converged
    assert (result.x - exact).norm() <= 10 * result.error_estimate + 1e-13 * unit
    assert result.error_estimate <= 1e-4 * unit


@pytest.mark.parametrize("name", ["decay", "obstacle", "soft-threshold", "abel", "rotation"])
@pytest.mark.parametrize("mesh", MESHES, ids=repr)
def test_the_mesh_error_is_included(mesh, name):
    problem, exact = CASES[name].problem, CASES[name].exact
    x = fs.solve(problem, mesh, tol=1e-9).x
    assert fs.estimate_error(problem, x) == pytest.approx(fs.distance(x, exact), rel=0.3, abs=1e-13)


def test_any_element_can_be_judged():
    w = 5 * np.pi / 2
    problem = fs.Inclusion(lambda x: 1e-8 * x + V.adjoint(V(x)) - (1e-8 + w**-2) * np.cos(w * t))
    for H in (fs.L2(QuadratureGrid(50)), fs.L2(AdaptiveChebyshev())):
        for x in (H(0), H(np.cos(w * t) + 1e-3 * np.sin(60 * t))):
            true = fs.distance(x, np.cos(w * t))
            assert fs.estimate_error(problem, x) == pytest.approx(true, rel=0.3)


def test_vectors_and_systems():
    plane = fs.Euclidean(2)
    problem = fs.Inclusion(fs.Affine(fs.Matrix([[1, 0], [0, 1e-9]]), [-1, -1e-9]))
    assert fs.estimate_error(problem, plane([1, 0])) == pytest.approx(1)
    rotation = fs.Inclusion(lambda z: (z[0] + V(z[1]) - 1, z[1] - V(z[0])))
    z = fs.Product(Chebyshev(3), Chebyshev(3))((np.cos, np.sin))
    true = fs.distance(z, (np.cos, np.sin))
    assert fs.estimate_error(rotation, z) == pytest.approx(true, rel=0.2)


@pytest.mark.parametrize("A", [np.exp, lambda x: t * x - 1], ids=["none", "not in L²"])
def test_with_no_solution_the_error_is_infinite(A):
    assert fs.estimate_error(fs.Inclusion(A), fs.L2(Chebyshev(8))(0)) == np.inf


def test_a_problem_that_holds_on_one_mesh_only():
    f = fs.L2(Chebyshev(8))(1)
    with pytest.raises(ValueError, match="one mesh only"):
        fs.estimate_error(fs.Inclusion(lambda x: x - f), f)
