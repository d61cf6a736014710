"""The driver: what it counts, what it reports, and what it refuses."""

import subprocess
import sys

import numpy as np
import pytest
from backends import ALL, THREE, accuracy

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial
from funcspace import methods
from funcspace.papers.cases import CASES

V = fs.Volterra()
DECAY, SHIFT = CASES["decay"].problem, fs.Inclusion(lambda x: x - 1)


@pytest.mark.parametrize("name", ["decay", "normal-equation", "rotation", "nonlinear-kernel"])
def test_smooth_cases(name, H):
    result = fs.solve(CASES[name].problem, H, x0=np.cos, tol=1e-11)
    assert result.status == "converged"
    assert fs.distance(result.x, CASES[name].exact) < 1e-9 + 30 * accuracy(H)


@pytest.mark.parametrize("name", ["obstacle", "soft-threshold"])
def test_kinked_cases(name, make):
    problem, exact = CASES[name].problem, CASES[name].exact
    result = fs.solve(problem, make(), method=methods.Tseng())
    assert fs.distance(result.x, exact) < (5e-3 if result.x.space.size else 2e-8)
    fitted = make((0, *exact.breakpoints, 1))
    assert fs.distance(fs.solve(problem, fitted, tol=1e-11).x, exact) < 2e-11 + accuracy(fitted)


def test_forward_backward_diverges_on_the_rotation_where_tseng_converges(H):
    problem = CASES["rotation"].problem
    diverged = fs.solve(problem, H, method=methods.ForwardBackward(step=0.2))
    assert (diverged.status, diverged.converged, diverged.x.is_finite()) == (
        "diverged",
        False,
        True,
    )
    assert fs.solve(problem, H, method=methods.Tseng(step=0.2), tol=1e-6).converged


@pytest.mark.parametrize("method", [methods.MannTseng(), methods.MannContraction()], ids=repr)
def test_mann_methods_find_the_least_norm(H, method):
    problem = fs.VariationalInequality(lambda x: 0, fs.HalfSpace(lambda t: -t, -1))
    result = fs.solve(
        problem, H, method=method, x0=lambda t: 9 + np.cos(5 * t), stop=lambda s: s.n == 1500
    )
    assert fs.distance(result.x, lambda t: 3 * t) < 0.01


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
@pytest.mark.parametrize("backend", THREE)
@pytest.mark.parametrize("name", CASES)
def test_the_default_solves_every_case_at_any_scale(name, backend, scale):
    case = CASES[name]
    problem = fs.Inclusion(lambda x: scale * case.problem.A(x), fs.Scaled(case.problem.B, scale))
    if name == "bounded-control":
        problem = fs.Minimization(scale * case.problem.smooth, case.problem.B)
    result = fs.solve(problem, ALL[backend](case.domain), x0=0.1, tol=0, rtol=1e-8)
    assert result.converged
    if case.exact is None:
        assert case.problem.value(result.x) == pytest.approx(6.038763e-4, rel=2e-3)
    else:
        assert fs.distance(result.x, case.exact) < (0.3 if name == "bang-bang" else 5e-3)


def test_bounded_control_takes_few_evaluations_on_every_mesh():
    problem = CASES["bounded-control"].problem
    results = [fs.solve(problem, PiecewisePolynomial(2**k), tol=1e-10) for k in range(4, 11)]
    counts = [result.evaluations for result in results]
    assert all(result.converged for result in results)
    assert max(counts) <= min(2000, 1.3 * min(counts))
    assert problem.value(results[-1].x) == pytest.approx(6.038763e-4, abs=1e-10)


def test_as_a_bare_inclusion_it_beats_tseng_tenfold():
    control, mesh = CASES["bounded-control"].problem, PiecewisePolynomial(64)
    bare = fs.Inclusion(control.A, control.B)
    default = fs.solve(bare, mesh, tol=1e-10)
    assert default.converged
    assert not fs.solve(
        bare, mesh, method=methods.Tseng(), tol=1e-10, max_iter=5 * default.evaluations
    ).converged


@pytest.mark.parametrize("as_minimization", [False, True])
def test_a_step_that_starts_too_small_grows(as_minimization):
    stiff = fs.Smooth(lambda x: np.cosh(x).integral(), np.sinh)
    problem = fs.Minimization(stiff) if as_minimization else fs.Inclusion(stiff.gradient)
    result = fs.solve(problem, Chebyshev(8), x0=25)
    assert result.converged
    assert result.evaluations < 5000


def test_a_users_generator_and_the_counts(H):
    calls, seen = [], []

    def halving(problem, x_prev, x):
        while True:
            x = problem.B.resolvent(x - 0.5 * problem.A(x), 0.5)
            yield x

    problem = fs.Inclusion(lambda x: calls.append(1) or x - 1)
    result = fs.solve(problem, H, method=halving, tol=0.1)
    assert (result.iterations, result.evaluations, len(calls), result.method) == (
        4,
        5,
        5,
        "halving",
    )
    assert result.history == pytest.approx(0.5 ** np.arange(5))
    assert result.iterates is None

    def stop(state):
        seen.append((state.n, state.x_prev.integral(), state.x.integral()))
        return state.n == 2

    result = fs.solve(problem, H, method=halving, x0=9, x1=5, stop=stop)
    assert np.array(seen) == pytest.approx(np.array([(1, 5, 3), (2, 3, 2)]))
    assert (result.status, result.converged, result.evaluations) == ("stopped", False, 3)
    assert result.residual == pytest.approx(1)


def test_rtol_is_relative_to_the_start(H):
    result = fs.solve(SHIFT, H, method=methods.ForwardBackward(0.5), x0=1025, tol=0, rtol=0.01)
    assert (result.iterations, result.tolerance) == (7, pytest.approx(10.24))


def test_no_false_convergence(H):
    crawl = fs.solve(SHIFT, H, method=methods.ForwardBackward(1e-12), max_iter=100)
    assert (crawl.status, crawl.converged) == ("max_iter", False)

    def spoils(problem, x_prev, x):
        yield x + 0.5
        yield x * np.nan

    spoiled = fs.solve(SHIFT, H, method=spoils)
    assert (spoiled.status, spoiled.iterations, spoiled.x(0.5)) == (
        "diverged",
        1,
        pytest.approx(0.5),
    )
    assert fs.solve(SHIFT, H, method=lambda p, a, b: iter([a])).status == "stalled"
    assert fs.solve(SHIFT, H, method=methods.ForwardBackward(1e-30), x0=2).status == "stalled"


@pytest.mark.parametrize("B", [None, fs.Box(lower=0)])
def test_an_unbounded_problem_never_converges(H, B):
    result = fs.solve(fs.Inclusion(lambda x: -1, B), H, max_iter=300)
    assert not result.converged
    assert result.x.is_finite()
    assert result.residual > 0.999  # rounding against a huge x must not hide A x


def test_a_non_monotone_problem_gets_a_true_status(make):
    problem = fs.Inclusion(lambda x: -x - 1)
    result = fs.solve(problem, make(), method=methods.Tseng())
    assert (result.status, result.x.is_finite()) == ("diverged", True)
    rootless = fs.solve(fs.Inclusion(lambda x: x * x + 1), make(), max_iter=100)
    assert not rootless.converged
    assert rootless.x.is_finite()


@pytest.mark.parametrize(
    "method", [None, methods.ViscosityContraction(), methods.ProximalContraction()], ids=repr
)
def test_a_line_search_that_cannot_end_stalls(H, method):
    problem = fs.Inclusion(lambda x: 1 if x.integral() >= 0 else -1)
    result = fs.solve(problem, H, method=method)
    assert (result.status, result.x.norm()) == ("stalled", 0)
    assert "line search" in result.message


@pytest.mark.parametrize(
    ("A", "message"),
    [
        (lambda x: np.ones(3), "type ndarray: compute with x itself"),
        (lambda x: None, "is a `return` missing"),
        (lambda x: fs.L2(Chebyshev(3))(1), "fs.Function"),
    ],
)
def test_an_operator_that_returns_the_wrong_thing(H, A, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fs.solve(fs.Inclusion(A), H)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda H: fs.Inclusion(fs.Box(0), V), "swapped"),
        (lambda H: fs.Inclusion(V, lambda x: x), "belongs in A"),
        (lambda H: fs.Inclusion(V, fs.L1Norm), "resolvent"),
        (lambda H: fs.Minimization(fs.L1Norm(), fs.SquaredNorm()), "swapped"),
        (lambda H: fs.SquaredNorm() + fs.L1Norm(), "second argument"),
        (lambda H: fs.VariationalInequality(V, fs.L1Norm()), "must be a set"),
        (lambda H: fs.solve(H, DECAY), "must be a problem"),
        (lambda H: fs.solve(DECAY, 64), r"Chebyshev\(64\)"),
        (lambda H: fs.solve(DECAY, H, maxiter=3), "Did you mean 'max_iter'"),
        (lambda H: fs.solve(DECAY, H, tol=-1), r"tol must be a number in \[0, inf\)"),
        (lambda H: fs.solve(DECAY, H, max_iter=1e4), "max_iter must be an integer"),
        (lambda H: fs.solve(DECAY, H, x0=np.nan), "must be a number"),
        (lambda H: fs.solve(DECAY, H, method=methods.Tseng), r"Tseng\(\)"),
        (lambda H: fs.solve(DECAY, H, method="tseng"), r"fs\.methods\.Tseng\(\)"),
        (lambda H: fs.solve(DECAY, H, method=lambda p, a, b: b), "yield"),
        (lambda H: methods.Tsneg, "Tseng"),
        (lambda H: methods.Tseng(stpe=1), "Did you mean 'step'"),
        (lambda H: fs.refine(DECAY, [H], njobs=2), "Did you mean 'n_jobs'"),
        (lambda H: fs.solve_adaptive(DECAY, toll=1), "Did you mean 'tol'"),
    ],
)
def test_mistakes_say_what_to_do(call, message):
    with pytest.raises((TypeError, ValueError, AttributeError), match=message):
        call(Chebyshev(8))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_limits_are_refused_before_any_allocation():
    script = """
import resource, numpy as np, pytest, funcspace as fs, discretizations as d
x = fs.L2(d.Chebyshev(30_000))(1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
for too_large in (
    lambda: d.QuadratureGrid(10**12), lambda: d.Chebyshev(10**10), lambda: fs.Euclidean(10**11),
    lambda: d.PiecewisePolynomial(10**8, 9), lambda: d.Chebyshev(2**24, range(20)),
    lambda: fs.Fredholm(np.minimum)(x), lambda: fs.Matrix(np.broadcast_to(1.0, (10**5, 10**5))),
):
    with pytest.raises(ValueError, match="limit|from 1 to"):
        too_large()
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("method", [None, methods.Tseng(), methods.ProximalContraction()], ids=repr)
def test_solutions_near_the_ends_of_the_float_range(method, scale):
    problem = fs.Inclusion(lambda x: x + V(x) - scale)
    result = fs.solve(problem, Chebyshev(24), method=method, tol=0, rtol=1e-10)
    assert fs.distance(result.x / scale, CASES["decay"].exact) < 2e-10


def test_nan_at_the_start_is_named(H):
    result = fs.solve(fs.Inclusion(lambda x: np.sqrt(x - 1)), H)
    assert (result.status, "choose another x0" in result.message) == ("diverged", True)


def test_an_empty_intersection_is_named(H):
    problem = fs.Inclusion(V, fs.Intersection(fs.Box(1, 2), fs.Ball(0, 0.1), max_sweeps=20))
    with pytest.raises(fs.ConvergenceError, match="is empty"):
        fs.solve(problem, H)
    result = fs.solve(problem, H, stop=lambda state: False)
    assert (result.status, result.converged, "is empty" in result.message) == (
        "stalled",
        False,
        True,
    )


@pytest.mark.parametrize("limit", [0, 1, 7])
def test_max_iter_is_the_number_of_updates(limit):
    result = fs.solve(SHIFT, Chebyshev(4), method=methods.ForwardBackward(0.5), max_iter=limit)
    assert (result.status, result.iterations) == ("max_iter", limit)
    assert result.x(0.5) == pytest.approx(1 - 0.5**limit)


def test_sets_add_up_to_their_intersection():
    C = fs.Box(0, 1) + fs.Hyperplane(1, 0.25)
    x = fs.solve(fs.VariationalInequality(lambda x: x, C), Chebyshev(8)).x
    assert fs.distance(x, 0.25) < 1e-8
    with pytest.raises(fs.ConvergenceError, match="empty"):
        fs.solve(fs.Inclusion(lambda x: x, fs.Box(0, 1) + fs.Hyperplane(1, 2)), Chebyshev(16))
