"""Equations as they are printed, against closed forms, published values and SciPy."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy import pi
from scipy.integrate import solve_ivp
from scipy.special import j1

import funcspace as fs

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
cash_mazzia = importlib.import_module("cash_mazzia")

V, t = fs.Volterra(), fs.Function(lambda t: t)
u, v, w = map(fs.Unknown, "uvw")
du, ddu = u.diff(), u.diff(2)


def solved(conditions, domain=None, **options):
    result = fs.solve_adaptive(fs.Problem(conditions, domain=domain), **{"tol": 1e-8} | options)
    assert result.converged, result.message
    return result


def check(result, unknown, exact):
    error = fs.distance(result[unknown], exact)
    assert error < 1e-8 and error < 10 * result.error_estimate + 1e-13


STEP = np.where(t < 0.5, 1, 2)
# Each has its conditions, its domain, a number, and the value of that.
VALUES = {
    "fin": ([ddu == 4 * u, u(0) == 1, du(1) + 2.5 * u(1) == 0], None, u(1), 0.120543343805),
    "Duffing": (
        [ddu + 0.2 * du + 2 * u + u**3 == np.cos(t) / 2, u(0) == u(2 * pi), du(0) == du(2 * pi)],
        (0, 2 * pi),
        du(0),
        0.078389418386,
    ),
    "Blasius": (
        [u.diff(3) + u * ddu / 2 == 0, u(0) == 0, du(0) == 0, du(20) == 1],
        (0, 20),
        ddu(0),
        0.332057336215,
    ),
    "Lane–Emden": (
        [ddu + 2 * du / t + u**4.5 == 0, u(0) == 1, du(0) == 0],
        (0, 10),
        u(10),
        0.1189407326,
    ),
    "Bessel": (
        [ddu + du / t + (1 - t**-2) * u == 0, u(0) == 0, u(1) == 1],
        None,
        u(0.5),
        j1(0.5) / j1(1),
    ),
    "memory": (
        [du + fs.Convolution(lambda s: np.exp(-s))(u) == 1, u(0) == 0],
        None,
        u(1),
        0.8738070417,
    ),
    "a layered wall": ([(STEP * du).diff() == 0, u(0) == 0, u(1) == 3], None, u(0.5), 2),
    "a stepped cantilever": (
        [(STEP * ddu).diff(2) == 1, u(0) == 0, du(0) == 0, ddu(1) == 0, u.diff(3)(1) == 0],
        None,
        u(1),
        31 / 256,
    ),
    "p-Laplace": (
        [(abs(du) * du).diff() == -1, u(0) == 0, u(1) == 0],
        None,
        u(0.25),
        2 / 3 * (0.5**1.5 - 0.125),
    ),
    "not solved for the derivative": ([du**3 + du == 2, u(0) == 0], None, u(1), 1),
    "a nonlinear condition": ([du == 1, u(1) ** 3 + u(0) == 9], None, u(0), 1),
    "a value in the equation": ([du == u(0.5), u(0) == 1], None, u(1), 3),
    "a functional": ([du == u, fs.Functionals(t)(u) == 1], None, u(0), 1),
    "an affine operator": ([u + fs.Affine(V, 1)(u) == 2], None, u(1), 1 / np.e),
    "order 8": (
        [u.diff(8) == u, *(u.diff(k)(p) == np.exp(p) for k in range(4) for p in (0, 1))],
        None,
        u(0.5),
        np.exp(0.5),
    ),
    "samples": ([du == fs.Function.from_samples([0, 0.3, 1], [0, 2, 0]), u(0) == 0], None, u(1), 1),
    "Robertson": (
        [
            du == 1e4 * v * w - 0.04 * u,
            v.diff() == 0.04 * u - 1e4 * v * w - 3e7 * v**2,
            u + v + w == 1,
            u(0) == 1,
            v(0) == 0,
        ],
        (0, 40),
        u(40),
        0.7158270687,
    ),
    "index 2": ([du == v, u == np.sin(t)], None, v(0.5), np.cos(0.5)),
}


@pytest.mark.parametrize("name", VALUES)
def test_a_known_value(name):
    conditions, domain, number, value = VALUES[name]
    assert solved(conditions, domain)[number] == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize(
    "K",
    [
        V,
        V.adjoint,
        fs.Abel(0.5),
        fs.Green(),
        fs.Fredholm(lambda t, s: np.exp(t * s)),
        2 * V @ V + V,
    ],
    ids=repr,
)
def test_an_operator_inside_a_formula(K):
    check(solved([u + K(u) == np.cos(t) + K(np.cos(t))]), u, np.cos)


def test_an_eigenvalue():
    angle, load = fs.Unknown("θ", start=t), fs.UnknownNumber("λ", start=5)
    ends = [angle(0) == 0, angle.diff()(1) == 0, (angle**2).integral() == 1]
    result = solved([angle.diff(2) + load * (1 - t) * angle == 0, *ends])
    assert result[load] == result["λ"] == pytest.approx(7.837347438943, abs=1e-8)


def test_a_period_from_one_simulated_cycle():
    run = solve_ivp(
        lambda _, z: (z[1], 10 * (1 - z[0] ** 2) * z[1] - z[0]),
        (0, 19),
        [2, 0],
        rtol=1e-4,
        dense_output=True,
    )
    x = fs.Unknown("x", start=lambda t: run.sol(np.ravel(t))[0].reshape(np.shape(t)))
    T, dx = fs.UnknownNumber("T", start=19), x.diff()
    result = solved(
        [x.diff(2) - 10 * (1 - x**2) * dx + x == 0, x(0) == x(T), dx(0) == dx(T), dx(0) == 0],
        (0, T),
    )
    assert result[T] == pytest.approx(19.0783695669, abs=1e-8)
    assert result[x].breakpoints[-1] == result[T]


def test_growth_from_a_tiny_seed():
    check(solved([du == u * (1 - u), u(0) == 1e-6], (0, 40)), u, 1 / (1 + (1e6 - 1) * np.exp(-t)))


def test_many_cycles_of_predator_and_prey():
    result = solved([du == u * (1 - v), v.diff() == v * (u - 1), u(0) == 2, v(0) == 1], (0, 30))
    run = solve_ivp(
        lambda _, z: (z[0] * (1 - z[1]), z[1] * (z[0] - 1)),
        (0, 30),
        [2, 1],
        "DOP853",
        rtol=1e-13,
        atol=1e-13,
    )
    assert np.abs([result[f](run.t) for f in (u, v)] - run.y).max() < 1e-8


@pytest.mark.parametrize("is_complete", [True, False])
def test_a_pendulum_in_cartesian_coordinates(is_complete):
    x = fs.Unknown("x", start=1)
    motion = [
        x.diff(2) == -w * x,
        v.diff(2) == -w * v - 1,
        x**2 + v**2 == 1,
        v(0) == 0,
        v.diff()(0) == 0,
    ]
    result = solved(motion + [x(0) == 1, x.diff()(0) == 0] * is_complete, (0, 5))
    run = solve_ivp(
        lambda _, z: (z[1], -np.cos(z[0])), (0, 5), [0, 0], "DOP853", rtol=1e-13, atol=1e-13
    )
    assert np.abs(result[v](run.t) - np.sin(run.y[0])).max() < 1e-8


def test_each_unknown_is_solved_to_a_share_of_its_own_size():
    problem = fs.Problem([du == 0, u(0) == 1e6, v.diff() == 2e-5 * np.cos(20 * t), v(0) == 0])
    assert fs.distance(fs.solve_adaptive(problem)[v], 1e-6 * np.sin(20 * t)) < 1e-12


@pytest.mark.parametrize("number", [2, 10, 16, 20, 23, 25, 30, 33])
def test_a_hard_problem_of_cash_and_mazzia(number):
    run, estimate, _ = cash_mazzia.contest(number, cash_mazzia.EPSILONS[number][1])
    assert run.is_solved and run.error < 10 * estimate


UNSOLVABLE = {
    "not isolated: pure Neumann": ([ddu == 0, du(0) == 0, du(1) == 0], None),
    "not isolated: the first mode": ([ddu + pi**2 * u == 0, u(0) == 0, u(1) == 0], None),
    "not isolated: the fifth mode": ([ddu + 25 * pi**2 * (u - t) == 0, u(0) == 0, u(1) == 1], None),
    "no solution: an unbalanced load": ([ddu == 1, du(0) == 0, du(1) == 0], None),
    "there may be none: Bratu": ([ddu + 4 * np.exp(u) == 0, u(0) == 0, u(1) == 0], None),
    "only up to t = 1: a pole": ([du == u**2, u(0) == 1], (0, 2)),
    "at the left end: index 2": ([du == v, u == np.sin(t), u(0) == 1], None),
}


@pytest.mark.parametrize("name", UNSOLVABLE)
def test_a_problem_with_no_one_solution_is_not_passed_off_as_solved(name):
    conditions, domain = UNSOLVABLE[name]
    result = fs.solve_adaptive(fs.Problem(conditions, domain=domain))
    assert not result.converged and result.error_estimate == np.inf
    assert name.partition(":")[0] in result.message


def test_a_jump_under_a_derivative_that_is_no_flux_is_not_passed_off_either():
    problem = fs.Problem([-ddu + (STEP * u).diff() == 1, u(0) == 0, u(1) == 0])
    assert not fs.solve_adaptive(problem, max_unknowns=500).converged


def test_an_end_to_the_left_of_the_start_is_no_solution():
    T = fs.UnknownNumber("T")
    result = fs.solve_adaptive(fs.Problem([du == 1, u(0) == 1, u(T) == 0], domain=(0, T)))
    assert not result.converged
    result = fs.solve_adaptive(fs.Problem([du == 1, u(0) == 1, T + 1 == 0], domain=(0, T)))
    assert not result.converged and "come out as -1" in result.message


def test_a_bound_that_an_unknown_end_would_stretch_is_refused():
    T = fs.UnknownNumber("T")
    problem = fs.Problem([du + 1 + fs.Box(lower=-t / 2)(u) == 0, u(0) == 0, T == 2], domain=(0, T))
    with pytest.raises(ValueError, match="must be numbers"):
        fs.solve_adaptive(problem)


def test_fluxes_that_share_an_unknown():
    result = solved([(u + v).diff() == 1, ((1 + t) * u).diff() == 1, u(0) == 0, v(0) == 0])
    check(result, v, t - t / (1 + t))


def test_both_bounds_of_a_clip_count():
    check(solved([v == 3 * t - 1, u == np.clip(v, 0, a_max=1)]), u, (3 * t - 1).clip(0, 1))
