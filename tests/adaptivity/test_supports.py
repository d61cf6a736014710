"""Membranes and beams that a bound holds up with point forces."""

import numpy as np
import pytest

import funcspace as fs
from discretizations import PiecewisePolynomial

V, t = fs.Volterra(), fs.Function(lambda t: t)
PEAK = 0.37


def tent(t):
    return 0.3 - 2 * abs(t - PEAK)


def broken_line(times, heights):
    return fs.Function(lambda t: np.interp(t, times, heights), times)


def pressed_onto_the_tent(load):
    a, b = np.sqrt(0.88 / load), 1 - np.sqrt(1.92 / load)
    return tent(t) + load / 2 * (np.maximum(a - t, 0) ** 2 + np.maximum(t - b, 0) ** 2)


def check(problem, exact, **options):
    result = fs.solve_adaptive(problem, **options)
    error = fs.distance(result.x, exact)
    assert result.converged and error < 1e-10
    assert error < 10 * result.error_estimate + 1e-13


STRETCHED, ON_A_POST = broken_line([0, PEAK, 1], [0, 0.3, 0]), [0, 0.39, 0.41, 1]
JUMP = fs.Function(t > 0.8)
# Each has a constant A, its B, and the solution.
MEMBRANES = {
    "pressed flat": (1e4, fs.Diffusion() + fs.Box(tent(t)), pressed_onto_the_tent(1e4)),
    "a plain callable": (1e3, fs.Diffusion() + fs.Box(tent), pressed_onto_the_tent(1e3)),
    "an operator's image": (
        0,
        fs.Diffusion() + fs.Box(-0.44 - 2 * V(np.sign(t - PEAK))),
        STRETCHED,
    ),
    "from above": (0, 3 * (fs.Diffusion() + fs.Box(upper=-tent(t))), -STRETCHED),
    "a shifted bound": (0, fs.Diffusion() + fs.Shifted(fs.Box(0), tent(t)), STRETCHED),
    "a shifted membrane": (
        0,
        fs.Shifted(fs.Diffusion(), JUMP) + fs.Box(tent(t) + JUMP),
        STRETCHED + JUMP,
    ),
    "a coefficient": (
        0,
        fs.Diffusion(1 / (1 + t)) + fs.Box(tent(t) - 0.1),
        0.2 * np.minimum(((1 + t) ** 2 - 1) / (1.37**2 - 1), (4 - (1 + t) ** 2) / (4 - 1.37**2)),
    ),
    "a post": (
        0,
        fs.Diffusion() + fs.Box(lambda t: np.where(abs(t - 0.4) < 0.01, 1, -np.inf)),
        broken_line(ON_A_POST, [0, 1, 1, 0]),
    ),
    "a cusp": (0, fs.Diffusion() + fs.Box(lambda t: 0.3 - abs(t - PEAK) ** 0.5), STRETCHED),
    "one side of a cusp": (
        0,
        fs.Diffusion() + fs.Box(lambda t: 0.3 - (t - PEAK) ** 0.5 if t > PEAK else -1),
        STRETCHED,
    ),
    "a block, on which it rests with no force": (
        0,
        fs.Diffusion() + fs.Box(1.0 * (t > 0.446) * (t < 0.486)),
        broken_line([0, 0.446, 0.486, 1], [0, 1, 1, 0]),
    ),
    "a box with an integral": (5, fs.Diffusion() + fs.BoxWithIntegral(tent, None, 0.15), STRETCHED),
    "two bounds that meet at a point": (
        0,
        fs.Diffusion() + fs.Box(tent(t), 0.6 - tent(t)),
        STRETCHED,
    ),
    "a value at one point, which is no bound": (
        0,
        fs.Diffusion() + fs.Box(tent(t) + (t <= PEAK) + (t >= PEAK) - 1),
        STRETCHED,
    ),
    "a free left end": (0, fs.Diffusion(1, (None, 0)) + fs.Box(0.5 - t), (1 - t) / 2),
    "a free right end": (0, fs.Diffusion(1, (0, None)) + fs.Box(t - 0.5), t / 2),
    "two free ends": (
        1,
        fs.Roughness(2) + fs.Box(tent(t)),
        0.3 + np.minimum(t**2 - PEAK**2, (1 - t) ** 2 - (1 - PEAK) ** 2) / 4,
    ),
    "both sides of a valley": (
        50,
        fs.Diffusion(1, None) + fs.Box(abs(t - 0.4)),
        abs(t - 0.4) + 25 * np.maximum(0.02 - abs(t - 0.4), 0) ** 2,
    ),
}


@pytest.mark.parametrize("name", MEMBRANES)
def test_a_membrane_on_a_corner(name):
    load, B, exact = MEMBRANES[name]
    check(fs.Inclusion(lambda u: load, B), exact)


def test_a_method_of_ones_own_choice_has_the_supports_too():
    problem = fs.Inclusion(lambda u: 0, fs.Diffusion() + fs.Box(tent))
    check(problem, STRETCHED, method=fs.methods.Newton())


def test_the_estimate_holds_a_tip_that_lies_between_two_floats():
    problem = fs.Inclusion(lambda u: 0, fs.Diffusion() + fs.Box(0.5 - 2 * abs(t**2 - 0.2) ** 0.25))
    result = fs.solve_adaptive(problem, tol=1e-5)
    error = fs.distance(result.x, broken_line([0, 0.2**0.5, 1], [0, 0.5, 0]))
    assert result.converged and error < 10 * result.error_estimate


def test_an_evolution_is_pushed_to_the_tip_of_a_cusp():
    ground = 0.5 - 2 * abs(t - PEAK) ** 0.75
    exact = np.maximum(0.5 - 2 * np.maximum(PEAK - t, 0) ** 0.75, 0)
    result = fs.solve_adaptive(
        fs.Inclusion(lambda u: 0, fs.Derivative() + fs.Box(ground)), tol=1e-7
    )
    assert result.converged and fs.distance(result.x, exact) < 1e-7


def test_a_string_over_sampled_ground():
    times = np.linspace(0, 1, 41)
    heights = times * (1 - times) - 0.02 * (np.arange(41) % 2)
    B = fs.Diffusion() + fs.Box(fs.Function.from_samples(times, heights))
    check(fs.Inclusion(lambda u: 0, B), broken_line(times[::2], heights[::2]))


def test_in_other_units_and_in_a_product():
    B = fs.SeparableSum(None, fs.Diffusion() + fs.Box(1e-3 * tent((t - 5) / 100)))
    problem = fs.Inclusion(lambda x: (x[0] - x[1], 0), B)
    exact = broken_line([5, 42, 105], [0, 3e-4, 0])
    check(problem, (exact, exact), domain=(5, 105), x0=(0, 0))


def test_estimate_error_has_the_supports_too():
    problem = fs.Inclusion(lambda u: 0, fs.Diffusion() + fs.Box(tent))
    x = fs.L2(PiecewisePolynomial(1, 1, (0, PEAK, 1)))(STRETCHED + 1e-11)
    assert fs.estimate_error(problem, x) == pytest.approx(1e-11, rel=0.1)


def test_bounds_that_leave_no_continuous_function_are_refused():
    B = fs.Diffusion(1, None) + fs.Box(1.0 * (t > 0.4), 0.5 + (t > 0.4))
    with pytest.raises(ValueError, match=r"at t = 0\.4 it must be at least 1 and at most 0\.5"):
        fs.solve_adaptive(fs.Inclusion(lambda u: u, B))


def test_bounds_that_cross_only_by_the_errors_of_a_mesh_are_not():
    low = V(np.sin(10 * np.pi * t))
    B = fs.Diffusion(1e-8) + fs.Box(low - 1e-4, low + 1e-4)
    exact = (1 - np.cos(10 * np.pi * t)) / (10 * np.pi)
    force = 1e-7 * np.pi * np.cos(10 * np.pi * t)
    check(fs.Inclusion(lambda u: u - exact + force, B), exact, domain=(0, 0.43, 1))


def on_one_support(point, force):
    """The load that a force at this point balances, and the beam's shape."""
    a, b = force * (4 - 6 * point), force * (12 * point - 6)
    smooth = np.polynomial.Polynomial([0, 0, 0, 0, -a / 24, -b / 120])
    return a + b * t, smooth, fs.Function(smooth) + force * np.maximum(t - point, 0) ** 3 / 6


@pytest.mark.parametrize(("point", "force"), [(0.3, 5), (0.45, 1), (0.5, 20)])
@pytest.mark.parametrize("power", [1, 2], ids=["corner", "smooth top"])
def test_a_beam_that_touches_at_one_point(point, force, power):
    load, smooth, exact = on_one_support(point, force)
    tangent = smooth(point) + smooth.deriv()(point) * (t - point)
    ground = tangent - 2 * force * (abs(t - point) if power == 1 else (t - point) ** 2)
    beam = fs.Roughness(order=2) + fs.Box(ground)
    data = fs.Function(lambda t: exact(t))  # which names no point
    check(fs.Inclusion(lambda u: u - data + load, beam), exact)


def test_a_beam_that_rests_on_its_ends():
    beam = fs.Roughness(order=2) + fs.Box(4 * t * (t - 1))
    check(fs.Inclusion(lambda u: 24, beam), -t * (1 - 2 * t**2 + t**3))


@pytest.mark.parametrize("ends", [(0, 0), None], ids=["held", "free"])
def test_a_beam_under_tension(ends):
    # u⁗ − u″ + u = f, with u″ = 0 at the ends, and there either u = 0 or u‴ = u′.
    s = np.polynomial.Polynomial([-0.5, 1])
    u = s**4 - 1.5 * s**2 + 5 / 16
    if ends is None:
        basis = [s**2, s**4]
        rows = [[p.deriv(2)(1), (p.deriv(3) - p.deriv())(1)] for p in (*basis, s**6)]
        a, b = np.linalg.solve(np.transpose(rows[:2]), rows[2])
        u = s**6 - a * basis[0] - b * basis[1]
    f = fs.Function(u.deriv(4) - u.deriv(2) + u)
    B = 2 * fs.Roughness(0.5, order=2) + fs.Diffusion(1, ends)
    check(fs.Inclusion(lambda x: x - f, B), fs.Function(u))


def test_two_membranes_of_which_one_has_a_step_in_its_coefficient():
    B = fs.Diffusion(1 + 2 * (t > 0.5), (0, 3)) + fs.Roughness()
    check(fs.Inclusion(lambda u: 0, B), broken_line([0, 0.5, 1], [0, 2, 3]))


def test_a_beam_that_is_balanced_on_a_drum():
    s = abs(t - 0.5)
    beam = fs.Roughness(order=2) + fs.Box(-2.4 * (t - 0.5) ** 2)
    check(fs.Inclusion(lambda u: 20, beam), -20 * (s**2 / 16 - s**3 / 12 + s**4 / 24))


def test_a_slender_beam_under_tension():
    width = 0.03
    layers = (np.exp(-t / width) + np.exp((t - 1) / width)) / (1 + np.exp(-1 / width))
    B = fs.Roughness(width**2, order=2) + fs.Diffusion()
    check(fs.Inclusion(lambda u: 1, B), t * (t - 1) / 2 + width**2 * (1 - layers))


def test_a_sum_of_separable_sums():
    B = fs.SeparableSum(fs.Diffusion(), None) + fs.SeparableSum(fs.Box(tent), None)
    check(fs.Inclusion(lambda x: (0, x[1] - x[0]), B), (STRETCHED, STRETCHED), x0=(0, 0))


def test_a_bound_at_a_free_end_alone():
    stop = fs.Box(upper=lambda t: np.where(t >= 1, 0.5, np.inf))
    problem = fs.Inclusion(lambda u: u - 4, fs.Diffusion(boundary=(0, None)) + stop)
    check(problem, 4 - (4 * np.sinh(1 - t) + 3.5 * np.sinh(t)) / np.sinh(1))


@pytest.mark.parametrize("tol", [5e-5, 1e-8])
def test_a_beam_that_two_bounds_clamp(tol):
    is_inside = (t > 0) & (t < 1)
    walls = fs.Box(np.where(is_inside, -1, 0), np.where(is_inside, np.inf, 0))
    problem = fs.Inclusion(lambda u: 2000, fs.Roughness(1, 2) + walls)
    result = fs.solve_adaptive(problem, domain=(-0.1, 0, 1, 1.1), tol=tol)
    z = np.maximum(1 - np.minimum(t, 1 - t) / (72 / 2000) ** 0.25, 0)
    error = fs.distance(result.x, is_inside * (-1 + 4 * z**3 - 3 * z**4))
    assert result.converged and error < min(tol, 10 * result.error_estimate)
