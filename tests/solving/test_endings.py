"""Starts that fail, runs that are cut short, and what the logger tells."""

import logging
import math

import numpy as np
import pytest

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial

V, t = fs.Volterra(), fs.Function(lambda t: t)


@pytest.mark.parametrize(
    "problem",
    [
        fs.VariationalInequality(lambda c: 1 - 1 / c, fs.Box(lower=0.01)),
        fs.VariationalInequality(np.log, fs.Box(lower=0)),
        fs.Inclusion(lambda c: np.arctanh(c - 1), fs.Box(0, 2)),
    ],
    ids=["outside", "on the bound", "between two"],
)
@pytest.mark.parametrize("method", [None, fs.methods.Newton()], ids=repr)
def test_a_start_at_which_A_is_not_finite_moves_inside_the_bounds(problem, method):
    for result in (
        fs.solve_adaptive(problem, method=method),
        fs.solve(problem, Chebyshev(8), method=method),
    ):
        assert result.converged and fs.distance(result.x, 1) < 1e-8


@pytest.mark.parametrize(
    "A", [lambda x: np.sqrt(x - 1), lambda x: x**2 + 1], ids=["NaN", "no step"]
)
def test_a_failed_start_suggests_x0(A):
    result = fs.solve_adaptive(fs.Inclusion(A))
    assert not result.converged and "x0" in result.message


@pytest.mark.parametrize("calls", [1, 3, 40])
def test_ctrl_c_before_the_first_round_is_done(calls):
    left = iter(range(calls, 0, -1))

    def A(x):
        if next(left, 0) == 1:
            raise KeyboardInterrupt
        return x + fs.Function(lambda s: x(np.sqrt(s))) / 2 - t

    result = fs.solve_adaptive(fs.Inclusion(A), x0=3)
    assert (result.status, result.converged, result.error_estimate) == ("stopped", False, np.inf)
    assert result.x(0.5) == pytest.approx(3)


def test_the_logger_tells_each_round_and_step(caplog):
    problem = fs.Inclusion(lambda u: 8, fs.Diffusion() + fs.Box(lower=-0.5))
    with caplog.at_level(logging.INFO, "funcspace"):
        result = fs.solve_adaptive(problem)
    assert [line.split(":")[0] for line in caplog.messages] == [
        f"round {n + 1}" for n in range(len(result.history))
    ]
    caplog.clear()
    with caplog.at_level(logging.DEBUG, "funcspace"):
        fs.solve(problem, PiecewisePolynomial(8))
    assert {line.split(":")[0] for line in caplog.messages} == {"interior step", "Newton step"}


def test_a_failure_of_the_linear_solver_is_not_called_ill_posed():
    problem = fs.Inclusion(lambda x: 1e-9 * x + V.adjoint(V(x)) - np.cos(2.5 * np.pi * t) / 60)
    with pytest.warns(fs.AccuracyWarning) as warned:
        fs.solve(
            problem, PiecewisePolynomial(2000), method=fs.methods.Newton(solver="krylov"), tol=1e-6
        )
    assert "working precision" not in str(warned[0].message)


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (fs.Inclusion(lambda x: x + math.exp(x.integral()) - 9 - math.exp(9)), 9),
        (fs.Inclusion(lambda x: x - 1 + math.log(x.integral()), fs.Box(lower=0)), 1),
        (fs.Inclusion(lambda x: np.log(x) + 10 * t, fs.Box(lower=0)), np.exp(-10 * t)),
    ],
    ids=["overflow", "domain", "a pole on the bound"],
)
def test_a_trial_point_that_A_refuses(problem, exact):
    result = fs.solve_adaptive(problem)
    assert result.converged and fs.distance(result.x, exact) < 1e-10


@pytest.mark.parametrize("A", [lambda u: -4 * np.exp(u), lambda u: -(np.pi**2) * u - 1])
def test_a_boundary_value_problem_with_no_solution_blames_no_constraint(A):
    result = fs.solve_adaptive(fs.Inclusion(A, fs.Diffusion()))
    assert not result.converged and "there may be no" in result.message
