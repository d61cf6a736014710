"""Evolutions over long times: waves, growth, friction, many components and many samples."""

import numpy as np
import pytest
import scipy

import funcspace as fs
from discretizations import PiecewisePolynomial

V, t = fs.Volterra(), fs.Function(lambda t: t)


def check(result, exact, tol):
    error = fs.distance(result.x, exact)
    assert result.converged and error <= tol
    assert error <= 10 * result.error_estimate + 1e-13


def wave(periods, amplitude):
    w, start = 2 * np.pi * periods, fs.SeparableSum(fs.Derivative(1 + amplitude), fs.Derivative(0))
    exact = 1 + amplitude * np.cos(w * t), amplitude * np.sin(w * t)
    return fs.Inclusion(lambda z: (w * z[1], -w * (z[0] - 1)), start), exact


def test_a_wave_that_coarse_meshes_damp_away():
    problem, exact = wave(440, 0.01)
    check(fs.solve_adaptive(problem, x0=(0, 0), tol=1e-3), exact, 1e-3)


def test_a_wave_that_no_mesh_can_carry():
    result = fs.solve_adaptive(wave(10**6, 1)[0], x0=(0, 0), tol=1e-3, max_unknowns=2000)
    assert not result.converged and result.error_estimate >= 0.5


def test_estimate_error_sees_a_damped_wave():
    problem, _ = wave(440, 0.01)
    at_rest = fs.Product(*[PiecewisePolynomial(4)] * 2)((1, 0))
    assert fs.estimate_error(problem, at_rest) == pytest.approx(0.01, rel=0.3)


def test_a_standing_wave_is_not_taken_for_a_layer():
    k = 300.5 * np.pi
    problem = fs.Inclusion(lambda u: k**2 * (1 - u), fs.Diffusion(1, (1.01, 1)))
    check(fs.solve_adaptive(problem, tol=1e-4), 1 + 0.01 * np.cos(k * t), 1e-4)


def test_a_growing_mode_is_not_damped_away():
    """Every coarse mesh draws u to the unstable rest at 0."""
    problem = fs.Inclusion(lambda u: -2000 * u * (1 - u), fs.Derivative(1e-3))
    check(fs.solve_adaptive(problem, tol=1e-4), 1 / (1 + 999 * np.exp(-2000 * t)), 1e-4)


@pytest.mark.parametrize("rtol", [1e-1, 1e-2, 1e-3])
def test_growth_to_a_loose_tolerance(rtol):
    result = fs.solve_adaptive(
        fs.Inclusion(lambda u: -u, fs.Derivative(1)), domain=(0, 10), rtol=rtol
    )
    check(result, np.exp(t), rtol * np.exp(10) / np.sqrt(2))


def test_a_sigmoid_on_a_long_interval():
    problem = fs.Inclusion(lambda u: -u * (1 - u), fs.Derivative(0.1))
    check(fs.solve_adaptive(problem, domain=(0, 1000)), 1 / (1 + 9 * np.exp(-t)), 1e-10)


def test_predators_and_prey_are_marched():
    def rates(x, y):
        return x * (1 - y), y * (x - 1)

    start = fs.SeparableSum(fs.Derivative(2), fs.Derivative(1))
    problem = fs.Inclusion(lambda z: tuple(-rate for rate in rates(*z)), start)
    result = fs.solve_adaptive(problem, x0=(0, 0), domain=(0, 30), tol=1e-7)
    known = scipy.integrate.solve_ivp(
        lambda _, z: rates(*z), (0, 30), [2, 1], "DOP853", dense_output=True, rtol=1e-13, atol=1e-13
    )
    assert result.converged
    times = np.linspace(0, 30, 301)
    assert np.array([u(times) for u in result.x]) == pytest.approx(known.sol(times), abs=1e-6)


def test_a_solution_that_blows_up_is_not_marched_to():
    result = fs.solve_adaptive(fs.Inclusion(lambda u: -u * u, fs.Derivative(1)), domain=(0, 2))
    assert not result.converged and result.error_estimate == np.inf


def sliding(periods):
    """u′ + sign u ∋ 2 sin t. It slips from π/6, and then turns without sticking."""
    turns, sign = [np.pi / 6], 1

    def branch(t, start, sign):
        return 2 * (np.cos(start) - np.cos(t)) - sign * (t - start)

    while turns[-1] < 2 * np.pi * periods:
        start = turns[-1]
        turns.append(scipy.optimize.brentq(branch, start + 1, start + 4, (start, sign), 1e-14))
        sign = -sign
    starts = np.array(turns)

    def exact(t):
        i = np.searchsorted(starts, t) - 1
        return np.where(i < 0, 0, branch(t, starts[i], (-1.0) ** i))

    return fs.Function(exact, turns)


@pytest.mark.parametrize("periods", [3, 12, 40])
def test_all_the_turns_of_dry_friction_settle_together(periods):
    problem = fs.Inclusion(lambda u: -2 * np.sin(t), fs.Derivative(0) + fs.L1Norm())
    result = fs.solve_adaptive(problem, domain=(0, 2 * np.pi * periods), tol=1e-8)
    check(result, sliding(periods), 1e-8)
    assert len(result.history) <= 10 and result.x.space.size <= 60 * periods


@pytest.mark.parametrize("count", [10, 40])
def test_a_chain_of_components(count):
    def A(z):
        return tuple(z[i] - (z[i - 1] if i else 0) for i in range(count))

    B = fs.SeparableSum(*(fs.Derivative(float(i == 0)) for i in range(count)))
    result = fs.solve_adaptive(fs.Inclusion(A, B), x0=(0,) * count, domain=(0, 10))
    check(result, [t**i * np.exp(-t) / scipy.special.factorial(i) for i in range(count)], 1e-10)


def test_many_samples_that_drive_an_evolution():
    times, values = np.linspace(0, 1, 2000), np.random.default_rng(0).standard_normal(2000)
    force = fs.Function.from_samples(times, values)
    result = fs.solve_adaptive(fs.Inclusion(lambda u: u - force, fs.Derivative(0)))
    _, exact, _ = scipy.signal.lsim(([1], [1, 1]), values, times)
    assert result.converged and result.x.space.size <= 5 * len(times)
    assert result.x(times) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("rate", "seed"), [(8, 1e-5), (20, 1e-8)])
@pytest.mark.parametrize("form", ["derivatives", "integrals"])
def test_a_seed_below_the_tolerance_that_grows(form, rate, seed):
    def turn(z):
        return -rate * z[0] + 200 * z[1], -rate * z[1] - 200 * z[0]

    if form == "derivatives":
        problem = fs.Inclusion(turn, fs.SeparableSum(fs.Derivative(seed), fs.Derivative(0)))
    else:
        problem = fs.Inclusion(lambda z: z + z.space(tuple(map(V, turn(z)))) - (seed, 0))
    size = seed * np.exp(rate * t)
    result = fs.solve_adaptive(problem, x0=(0, 0), tol=1e-4)
    check(result, (size * np.cos(200 * t), size * np.sin(200 * t)), 1e-4)


def test_a_small_boundary_value_near_resonance():
    w = 20 * np.pi + 1e-3
    problem = fs.Inclusion(lambda u: -w * w * u, fs.Diffusion(boundary=(0, 1e-5)))
    check(fs.solve_adaptive(problem, tol=1e-4), 1e-5 * np.sin(w * t) / np.sin(w), 1e-4)


def test_a_small_wave_beside_a_decay():
    start = fs.SeparableSum(fs.Derivative(1), fs.Derivative(1e-3), fs.Derivative(0))
    problem = fs.Inclusion(lambda z: (z[0], 2000 * z[2], -2000 * z[1]), start)
    exact = np.exp(-t), 1e-3 * np.cos(2000 * t), 1e-3 * np.sin(2000 * t)
    check(fs.solve_adaptive(problem, x0=(0, 0, 0), tol=1e-6), exact, 1e-6)
