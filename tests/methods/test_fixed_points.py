"""Conditions beside the inclusion: a fixed point, or the solution nearest to an anchor."""

from itertools import islice

import numpy as np
import pytest

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial
from funcspace import methods as m

V, t, MESH = fs.Volterra(), fs.Function(lambda t: t), PiecewisePolynomial(8)
NONPOSITIVE = fs.VariationalInequality(lambda x: np.maximum(x, 0), fs.Ball(0, 1))
# A decides the mean of x alone, and T its shape.
COMMON = fs.Inclusion(lambda x: x.integral() - 1).with_fixed_point(lambda x: 2 * t * x.integral())


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_default_method(H, scale):
    problem = fs.Inclusion(lambda x: scale * COMMON.A(x)).with_fixed_point(COMMON.T)
    result = fs.solve(problem, H, x0=np.cos)
    assert result.converged
    assert (result.x - 2 * t).norm() <= 10 * result.error_estimate + 1e-13 < 1e-6


def test_the_residual_covers_both_conditions():
    H = fs.L2(MESH)
    assert COMMON.residual(H(1)) == pytest.approx(3**-0.5)
    assert COMMON.residual(H(4 * t)) == pytest.approx(1)
    assert COMMON.with_fixed_point(fs.Ball(0, 1)).residual(H(2 * t)) == pytest.approx(
        2 / 3**0.5 - 1
    )


def test_adaptive_solves_and_estimates():
    problem = fs.Inclusion(lambda x: 0, fs.Box(0)).with_fixed_point(lambda x: 1 - V(x))
    result = fs.solve_adaptive(problem)
    assert result.converged
    assert fs.distance(result.x, np.exp(-t)) < 1e-10
    assert fs.estimate_error(problem, result.x + 0.01) == pytest.approx(0.01, rel=0.3)


def test_a_composite_keeps_its_multiplier_free():
    base = fs.Composite(fs.Inclusion(lambda x: 0), fs.Functionals(1), fs.Point(1))
    x, _ = fs.solve(base.with_fixed_point(COMMON.T), fs.Product(MESH, fs.Euclidean(1))).x
    assert fs.distance(x, 2 * t) < 1e-8
    with pytest.raises(TypeError, match="fixed point last"):
        fs.Composite(COMMON, V, fs.Box(0))


def test_no_common_solution():
    problem = fs.Inclusion(lambda x: x - 1).with_fixed_point(lambda x: x / 2)
    for result in (fs.solve(problem, MESH), fs.solve_adaptive(problem)):
        assert (result.converged, result.error_estimate) == (False, np.inf)
        assert "fixed point" in result.message
    assert fs.estimate_error(problem, fs.L2(MESH)(1)) == np.inf
    assert "x − Tx" in fs.solve(problem, MESH, method=m.Tseng(), max_iter=99).message


@pytest.mark.parametrize(
    "method",
    [
        m.SubgradientExtragradient(),
        m.HybridProjection(),
        m.ShrinkingProjection(0.5),
        m.Jolaoso(step=1),
    ],
    ids=repr,
)
def test_the_methods_that_use_T(method):
    result = fs.solve(COMMON, Chebyshev(6), method=method, x0=np.cos, tol=2e-3)
    assert result.converged
    assert fs.distance(result.x, 2 * t) < 0.01


def test_a_methods_own_conditions_count():
    method = m.Jolaoso(step=1, T=lambda x: t * x.integral())
    assert fs.solve(NONPOSITIVE, MESH, method=method, x0=np.log).x.norm() < 1e-7
    outside = m.Jolaoso(step=1, C=fs.Box(upper=-0.5))
    result = fs.solve(NONPOSITIVE, MESH, method=outside, x0=-0.1, tol=1e-3)
    assert fs.distance(result.x, -0.5) < 1e-3


@pytest.mark.parametrize(
    "method", [m.MannTseng(), m.MannContraction(), m.Halpern(anchor=0)], ids=repr
)
@pytest.mark.parametrize("start", [30 * t**2, 5], ids=["outside", "a solution"])
def test_an_anchored_method_goes_on_to_its_limit(method, start):
    problem = fs.SplitFeasibility(fs.Identity(), fs.HalfSpace(-1, -1), fs.Ball(0, 10))
    result = fs.solve(problem, MESH, method=method, x0=start, max_iter=400)
    assert fs.distance(result.x, 1) < 0.05


@pytest.mark.parametrize(
    "method", [m.MannTseng(), m.ViscosityContraction(), m.Halpern(anchor=0)], ids=repr
)
@pytest.mark.parametrize(
    ("A", "start"), [(lambda x: x + V(x) - 1, 3), (lambda x: x / 100, 3), (lambda x: x - 2, 2)]
)
def test_with_one_solution_it_stops_at_the_first_small_residual(method, A, start):
    result = fs.solve(fs.Inclusion(A), MESH, method=method, x0=start, tol=1e-2)
    assert result.history[-1] <= 1e-2 < result.history[:-1].min(initial=1)


@pytest.mark.parametrize("kind", [m.HybridProjection, m.ShrinkingProjection])
def test_the_projections_are_those_of_a_polyhedron(kind):
    problem, H = fs.Inclusion(lambda x: x + 3 * V(x) - 1, fs.Box(0.2)), fs.L2(MESH)
    x = anchor = H(np.cos(9 * t))
    cuts = []
    for following in islice(kind(0.2)(problem, x, x), 12):
        z = next(m.Tseng(0.2)(problem, x, x))
        cuts.append((x - z, (x - z).inner(x + z) / 2))
        kept = (
            [cuts[-1], (anchor - x, (anchor - x).inner(x))] if kind is m.HybridProjection else cuts
        )
        assert (fs.Polyhedron(*zip(*kept, strict=True)).project(anchor) - following).norm() < 1e-9
        x = following


def test_the_baselines_on_each_backend(H):
    problem = fs.Inclusion(lambda x: x + V(x) - 1, fs.HalfSpace(-1, -0.5))
    for kind in (m.SubgradientExtragradient, m.HybridProjection, m.ShrinkingProjection):
        assert fs.distance(fs.solve(problem, H, method=kind(), tol=1e-2).x, np.exp(-t)) < 0.02


def test_the_subgradient_extragradient_step():
    problem, x = fs.Inclusion(lambda x: x + 3 * V(x) - 1, fs.Box(0.2)), fs.L2(MESH)(np.cos(9 * t))
    forward = x - 0.2 * problem.A(x)
    y = forward.clip(0.2)
    half_space = fs.HalfSpace(forward - y, (forward - y).inner(y))
    step = next(m.SubgradientExtragradient(0.2)(problem, x, x))
    assert (step - half_space.project(x - 0.2 * problem.A(y))).norm() < 1e-14


@pytest.mark.parametrize("kind", [m.HybridProjection, m.ShrinkingProjection])
def test_a_start_that_solves_is_not_the_anchors_choice(kind):
    problem = fs.Inclusion(lambda x: x.integral() - 1)
    result = fs.solve(problem, MESH, method=kind(anchor=t), x0=1, tol=1e-6)
    assert fs.distance(result.x, t + 0.5) < 1e-5


def test_a_weak_anchor_is_not_taken_to_have_arrived():
    problem, method = fs.Inclusion(lambda x: x.integral() - 1), m.Halpern(anchor=0, alpha=weak)
    result = fs.solve(problem, MESH, method=method, x0=2 * t, tol=1e-3, max_iter=50)
    assert result.status == "max_iter"
    assert "anchor" in result.message


def weak(n):
    return 1e-4 / n


@pytest.mark.parametrize("lift", [0, 0.1])
def test_the_estimate_is_of_the_nearest_solution(lift):
    problem = fs.Inclusion(lambda x: x.integral() - 1, fs.Box(0))
    x = fs.L2(MESH)(0.5 + 1.5 * t**2 + lift)
    assert fs.estimate_error(problem, x) == pytest.approx(lift, rel=0.3, abs=1e-7)


def test_a_solution_of_zero():
    problem = fs.VariationalInequality(lambda x: V(x) / (1 + x.norm() ** 2), fs.Ball(0, 1))
    result = fs.solve_adaptive(problem.with_fixed_point(lambda x: x / 2), x0=np.cos)
    assert result.converged
    assert result.x.norm() < 1e-10


def test_an_anchor_that_never_lets_go():
    with pytest.warns(m.TheoryWarning, match="tends to 0"):
        m.Halpern(alpha=lambda n: 1e-4 + 1 / (n + 2))


@pytest.mark.parametrize("start", [5 * np.cos(t), 5, 9 * np.sin(t)])
def test_a_start_on_the_rim_of_the_solutions(start):
    H, C = fs.L2(MESH), fs.Ball(t + 1, 0.5)
    problem, method = fs.Inclusion(lambda x: x - C.project(x)), m.ShrinkingProjection(anchor=3 * t)
    result = fs.solve(problem, H, method=method, x0=C.project(H(start)), tol=1e-4)
    assert (result.x - C.project(H(3 * t))).norm() < 1e-3


def test_a_composite_has_an_estimate_and_may_have_an_anchor():
    problem = fs.Composite(fs.Inclusion(lambda u: u - 1), fs.Identity(), fs.Box(upper=0.3))
    x = fs.solve(problem, fs.Product(MESH, MESH), method=m.Halpern(), tol=1e-2).x
    assert fs.estimate_error(problem, x) == pytest.approx(fs.distance(x[0], 0.3), rel=0.3)
