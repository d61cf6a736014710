"""Minimization and control, against closed forms and published values."""

import re

import numpy as np
import pytest
from numpy import pi
from scipy.optimize import brentq

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial, QuadratureGrid

V, t = fs.Volterra(), fs.Function(lambda t: t)
x, y, u, v = map(fs.Unknown, "xyuv")
dx, ddx, energy = x.diff(), x.diff(2), (u**2).integral() / 2


def solved(conditions, *, tol=None, **statement):
    options = {} if tol is None else {"tol": tol}
    result = fs.solve_adaptive(fs.Problem(conditions, **statement), **options)
    assert result.converged, result.message
    return result


def near(value, digits=8):
    return pytest.approx(value, abs=10.0**-digits, rel=0)


def assert_control(result, exact, digits):
    error = fs.distance(result["u"], exact)
    assert error <= 10.0**-digits
    assert error <= 10 * result.error_estimate + 1e-14


# Smooth problems


def test_a_regulator_with_a_cost_at_the_end():
    cost = (10 * x(5) ** 2 + dx(5) ** 2 + (x**2 + dx**2 + u**2).integral()) / 2
    result = solved([ddx == u, x(0) == 1, dx(0) == 0], minimize=cost, domain=(0, 5))
    assert result.objective == near(0.865923042651)


def test_van_der_pols_oscillator_has_its_switches_and_costates():
    first, second, limit = dx == (1 - y**2) * x - y + u, y.diff() == x, abs(u) <= 0.75
    conditions = [first, second, limit, x(0) == 0, y(0) == 1]
    result = solved(conditions, minimize=(x**2 + y**2 + u**2).integral(), domain=(0, 10), tol=1e-8)
    assert result.objective == near(3.174971914092)
    assert result.switches(limit) == near([0.312373898237, 2.803644909213])
    costates = [abs(result.multiplier(c)(0)) for c in (first, second)]
    assert costates == near([0.828411196954, 8.095344090119])


def test_the_brachistochrone():
    T, u = fs.UnknownNumber("T", start=1), fs.Unknown("u", start=1)
    motion = [dx == v * np.sin(u), y.diff() == v * np.cos(u), v.diff() == 9.81 * np.cos(u)]
    ends = [x(0) == 0, y(0) == 0, v(0) == 0, x(T) == 2, y(T) == 1]
    assert solved([*motion, *ends], minimize=T, domain=(0, T))[T] == near(0.805563829516)


def test_didos_problem_is_a_circular_arc():
    length = np.sqrt(1 + dx**2).integral()
    result = solved([x(0) == 0, x(1) == 0, length == 1.2], maximize=x.integral())
    angle = brentq(lambda a: a / np.sin(a) - 1.2, 0.1, 2)
    assert result.objective == near((angle - np.sin(2 * angle) / 2) / (2 * np.sin(angle)) ** 2)


def test_rayleighs_principle_gives_the_least_eigenvalue_and_not_another():
    result = solved([x(0) == 0, x(1) == 0, (x**2).integral() == 1], minimize=(dx**2).integral())
    assert result.objective == near(pi**2)


def test_a_budget_has_its_price():
    budget = (u**2).integral() <= 1
    result = solved([dx == u, x(0) == 0, budget], maximize=x.integral())
    assert [result.objective, result.multiplier(budget)] == near([3**-0.5, 12**-0.5])


def test_a_control_in_a_disc():
    conditions = [dx == u, y.diff() == v, x(0) == 0, y(0) == 0, u**2 + v**2 <= 1]
    result = solved(conditions, maximize=x(1) + y.integral())
    assert result.objective == near((2**0.5 + np.arcsinh(1)) / 2)


def test_parameters_are_fitted_to_data_at_points():
    level, rate = fs.UnknownNumber("level", start=1), fs.UnknownNumber("rate", start=1)
    misfit = sum((x(p) - 2 * np.exp(-0.7 * p)) ** 2 for p in np.linspace(0.1, 2, 8))
    result = solved([dx == -rate * x, x(0) == level], minimize=misfit, domain=(0, 2))
    assert [result[level], result[rate]] == near([2, 0.7])


def test_a_horizon_of_ten_thousand_time_constants():
    conditions = [dx == u - x, x(0) == 1, x(1e4) == 2]
    result = solved(conditions, minimize=(x**2 + u**2).integral() / 2, domain=(0, 1e4))
    assert result.objective == near((2**0.5 - 1) / 2 + 2 * (2**0.5 + 1))


def test_an_integral_operator_in_the_objective_agrees_with_the_reduced_problem():
    G, target = fs.Green(), np.sin(pi * t)
    result = solved([abs(u) <= 3], minimize=((G(u) - target) ** 2 + 1e-3 * u**2).integral())
    reduced = fs.Minimization(fs.LeastSquares(G, target) + fs.SquaredNorm(1e-3), fs.Box(-3, 3))
    assert fs.distance(result[u], fs.solve_adaptive(reduced).x) < 1e-6


# Kinks in the objective


def test_an_absolute_value_is_not_smoothed():
    result = solved([dx == u, x(0) == 0], minimize=(u**2 / 2 + 0.3 * abs(u) - x).integral())
    assert_control(result, np.maximum(0.7 - t, 0), 8)


def test_a_hinge():
    result = solved([], minimize=((u - t) ** 2 / 2 + np.maximum(u - 0.3, 0) / 4).integral())
    assert_control(result, np.minimum(t, np.maximum(0.3, t - 0.25)), 8)


def test_a_kink_that_bends_the_wrong_way_is_refused():
    with pytest.raises(ValueError, match="bends the wrong way"):
        solved([], maximize=(abs(u) - u**2).integral())


def test_a_kink_of_unknown_sign_does_not_hold_the_start():
    result = solved([dx == 0, x(0) == 1], maximize=(x * abs(u) - u**2).integral())
    assert result.objective == near(0.25)


# Jumps


def test_least_time():
    T, limit = fs.UnknownNumber("T", start=3), abs(u) <= 1
    conditions = [ddx == u, limit, x(0) == 1, dx(0) == 1, x(T) == 0, dx(T) == 0]
    result = solved(conditions, minimize=T, domain=(0, T))
    switch = 1 + 6**0.5 / 2
    assert [result[T], *result.switches(limit)] == near([1 + 6**0.5, switch])
    assert_control(result, np.where(t < switch, -1, 1), 6)


def test_least_fuel_is_bang_off_bang():
    limit, ends = abs(u) <= 1, [x(0) == 0, dx(0) == 0, x(3) == 1, dx(3) == 0]
    result = solved([ddx == u, limit, *ends], minimize=abs(u).integral(), domain=(0, 3))
    burn = (3 - 5**0.5) / 2
    assert [result.objective, *result.switches(limit)] == near([2 * burn, burn, 3 - burn])


def test_a_singular_arc():
    limit = abs(u) <= 1
    result = solved([dx == u, x(0) == 0.7, limit], minimize=(x**2).integral() / 2, domain=(0, 2))
    assert [result.objective, *result.switches(limit)] == near([0.7**3 / 6, 0.7])
    assert_control(result, -1 * (t < 0.7), 6)


def test_fishing():
    idle, full = u >= 0, u <= 1
    conditions = [dx == x * (1 - x) - u * x, x(0) == 0.25, idle, full]
    result = solved(conditions, maximize=(u * x).integral(), domain=(0, 6))
    assert result.objective == near(1.418494108393)
    assert [*result.switches(idle), *result.switches(full)] == near([np.log(3), 4])
    assert_control(result, 0.5 * (t > np.log(3)) + 0.5 * (t > 4), 4)


def test_chattering_is_not_passed_off():
    fuller = [ddx == u, abs(u) <= 1, x(0) == 1, dx(0) == 0]
    problem = fs.Problem(fuller, minimize=(x**2).integral(), domain=(0, 4))
    assert not fs.solve_adaptive(problem, max_unknowns=400).converged


# Bounds on states


def test_a_state_leaves_and_meets_its_bound():
    floor = x >= 0.3
    conditions = [dx == u, x(0) == 1, x(5) == 1, floor]
    result = solved(conditions, minimize=(x**2 + u**2).integral(), domain=(0, 5))
    entry = np.arccosh(1 / 0.3)
    assert result.switches(floor) == near([entry, 5 - entry])
    assert result.multiplier(floor)(2.5) == near(0.6, 6)


def test_a_soap_film_leaves_its_obstacle():
    obstacle = x >= 0.4 - 2 * t**2
    result = solved([x(1) == 0, obstacle], minimize=(t * np.sqrt(1 + dx**2)).integral())
    assert result.switches(obstacle) == near([0.251627422781])


def test_savings_start_outside_the_domain_of_the_logarithm():
    solvent, utility = x >= 0, (np.exp(-t / 20) * np.log(u)).integral()
    result = solved([dx == x / 10 - u, x(0) == 1, solvent], maximize=utility, domain=(0, 10))
    first = 1 / (20 * (1 - np.exp(-0.5)))
    assert_control(result, first * np.exp(t / 20), 8)
    assert result.point_masses(solvent) == near({10: np.exp(-1) / first})


# Problems that are not convex, or have no solution

ELASTICA = 1.862633747236


def test_the_elastica_leaves_its_saddle():
    result = solved([x(0) == 0], minimize=(dx**2 / 2 + 4 * np.cos(x)).integral())
    assert abs(result[x(1)]) == near(ELASTICA)


@pytest.mark.parametrize("gradient", [None, lambda u: -4 * np.sin(u)])
def test_a_minimization_leaves_its_saddle_too(gradient):
    potential = fs.Smooth(lambda u: 4 * np.cos(u).integral(), gradient)
    problem = fs.Minimization(potential, fs.Diffusion(boundary=(0, None)))
    assert abs(fs.solve_adaptive(problem, x0=t).x(1)) == near(ELASTICA)
    assert abs(fs.solve(problem, PiecewisePolynomial(8, 3)).x(1)) == near(ELASTICA, 5)


def test_a_minimization_with_only_a_maximum_is_unbounded():
    result = fs.solve(fs.Minimization(fs.Smooth(lambda u: -u.inner(u))), Chebyshev(8))
    assert not result.converged and "unbounded" in result.message


def test_a_smooth_term_derives_its_gradient():
    term, point = fs.Smooth(lambda u: np.cosh(V(u)).integral()), fs.L2(Chebyshev(20))(t)
    assert (term.gradient(point) - V.adjoint(np.sinh(V(point)))).norm() < 1e-14


def test_least_squares_between_bounds_has_a_singular_arc():
    problem = fs.Minimization(fs.LeastSquares(V, -1), fs.Box(-1, 1))
    result = fs.solve_adaptive(problem, domain=(0, 2))
    assert result.converged
    assert fs.distance(result.x, -1 * (t < 1)) <= 10 * result.error_estimate < 1e-5


@pytest.mark.parametrize(
    ("conditions", "goal", "words"),
    [
        ([dx == u, abs(u) <= 1, x(0) == 0, x(1) == 5], energy, r"infeasible.*x\(1\) = 5"),
        ([dx == u**2 + 1, x(0) == 0, x(1) == 0], energy, "infeasible"),
        ([dx == u, x(0) == 0], -x(1), "unbounded"),
        ([x(0) == 0], (dx**2 - 10 * x**2).integral(), "unbounded"),
    ],
)
def test_a_problem_without_a_solution_says_why(conditions, goal, words):
    result = fs.solve_adaptive(fs.Problem(conditions, minimize=goal))
    assert not result.converged and re.search(words, result.message)


@pytest.mark.parametrize(
    ("conditions", "goals", "words"),
    [
        ([], {"minimize": u**2}, "integrate it"),
        ([], {"minimize": 3}, "a formula in the unknowns"),
        ([], {"minimize": energy, "maximize": energy}, "one objective"),
        ([u < 1], {"minimize": energy}, "strict"),
        ([dx + fs.Box(lower=0)(x) == u], {"minimize": energy}, "as an inequality"),
    ],
)
def test_mistakes(conditions, goals, words):
    with pytest.raises((TypeError, ValueError), match=words):
        solved(conditions, **goals)


# Wherever a problem goes

MOTION, START = dx == u, x(0) == 1
REGULATOR = fs.Problem([MOTION, START], minimize=(x**2 + u**2).integral() / 2)
CONTROL = -np.sinh(1 - t) / np.cosh(1)


@pytest.mark.parametrize("mesh", [Chebyshev(12), PiecewisePolynomial(4, 3), QuadratureGrid(100)])
def test_on_a_fixed_mesh_the_error_is_estimated(mesh):
    result = fs.solve(REGULATOR, mesh)
    assert result.converged and result.objective == near(np.tanh(1) / 2, 4)
    assert fs.distance(result[u], CONTROL) <= 10 * fs.estimate_error(REGULATOR, result) < 0.1


def test_the_signs_of_the_multipliers_are_those_of_the_lagrangian():
    result = fs.solve_adaptive(REGULATOR)
    assert fs.distance(result.multiplier(MOTION), CONTROL) < 1e-8
    assert result.multiplier(START) == near(-np.tanh(1))


def test_a_stored_result_keeps_its_multipliers_and_is_a_start(tmp_path):
    (result := fs.solve_adaptive(REGULATOR)).save(tmp_path / "result.npz")
    loaded = fs.load(tmp_path / "result.npz")
    assert loaded.objective == result.objective
    assert loaded.multiplier(MOTION)(0.3) == result.multiplier(MOTION)(0.3)
    assert fs.solve_adaptive(REGULATOR, x0=loaded).objective == near(np.tanh(1) / 2)


def test_a_refinement_study():
    meshes = [PiecewisePolynomial(n, degree=1) for n in (8, 16, 32)]
    assert round(fs.refine(REGULATOR, meshes, exact={u: CONTROL}).orders[-1]) == 2
