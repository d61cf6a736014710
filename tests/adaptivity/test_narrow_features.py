"""Solutions with a part so narrow that the first meshes have no node in it."""

import warnings

import numpy as np
import pytest
from scipy.optimize import brentq

import funcspace as fs
from discretizations import PiecewisePolynomial
from discretizations.polynomials.breaks import breaks

V, t = fs.Volterra(), fs.Function(lambda t: t)


def _ramp(distance, width, power=1):
    return np.clip(1 - distance / width, 0, 1) ** power


STEP = fs.Function(lambda t: 1.0 * (t < 0.4), [0.4])
VEE = fs.Function(lambda t: abs(t - 0.5), [0.5])
# Each has a constant A, its B, and the solution with the ends of its layers.
LAYERS = {
    "from the initial value": (
        1e4,
        fs.Derivative(1) + fs.Box(lower=0),
        fs.Function(lambda t: _ramp(t, 1e-4), [1e-4]),
    ),
    "from boundary values": (
        2,
        fs.Diffusion(1e-8, (1, 1)) + fs.Box(lower=0),
        fs.Function(lambda t: _ramp(np.minimum(t, 1 - t), 1e-4, 2), [1e-4, 1 - 1e-4]),
    ),
    "where the bound drops": (
        1e5,
        fs.Derivative(1) + fs.Box(lower=STEP),
        fs.Function(lambda t: _ramp(t - 0.4, 1e-5), [0.4, 0.4 + 1e-5]),
    ),
    "of a shifted derivative": (
        1e5,
        fs.Shifted(2 * fs.Derivative(1) + fs.Box(lower=0), STEP),
        fs.Function(lambda t: STEP(t) + _ramp(t, 2e-5), [2e-5, 0.4]),
    ),
    "at an end with no flux": (
        1e4,
        fs.Diffusion(1, (None, 1)) + fs.Box(lower=t),
        fs.Function(lambda t: t + _ramp(t, 1e-4, 2) / 2e4, [1e-4]),
    ),
    "across a notch": (
        1e4,
        fs.Diffusion(1, (0.5, 0.5)) + fs.Box(lower=VEE),
        fs.Function(lambda t: VEE(t) + _ramp(VEE(t), 1e-4, 2) / 2e4, [0.4999, 0.5, 0.5001]),
    ),
}


@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_between_an_edge_and_its_nearest_node(name):
    load, B, exact = LAYERS[name]
    result = fs.solve_adaptive(fs.Inclusion(lambda u: load, B), tol=1e-9)
    assert result.converged and fs.distance(result.x, exact) < 3e-9


def beam_in_a_notch(load):
    a = (3 / load) ** (1 / 3)
    s = np.minimum(VEE, a)
    return VEE, VEE - s + a + load * (s**2 - a**2) * (5 * a**2 - s**2) / 24, [0.5 - a, 0.5 + a]


def beam_in_a_bowl(load):
    a = (8 / load) ** 0.5
    s = np.minimum(0.5 - VEE, a)
    return VEE**2, VEE**2 + load / 24 * s * (a - s) ** 3, [a, 1 - a]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "load"), [(beam_in_a_notch, 1e13), (beam_in_a_bowl, 2e7), (beam_in_a_bowl, 1e9)]
)
def test_the_estimate_holds_the_layer_of_a_beam(case, load):
    ground, exact, contacts = case(load)
    problem = fs.Inclusion(lambda u: load, fs.Roughness(order=2) + fs.Box(lower=ground))
    result = fs.solve_adaptive(problem, tol=1e-5)
    error = fs.distance(result.x, fs.Function(exact, contacts))
    assert error < 3 * result.error_estimate < np.inf
    assert result.converged or (load * np.finfo(float).eps > 1e-5 and "rounding" in result.message)


def test_estimate_error_sees_such_a_layer():
    load, B, _ = LAYERS["from the initial value"]
    zero = fs.L2(PiecewisePolynomial(4))(0)
    estimate = fs.estimate_error(fs.Inclusion(lambda u: load, B), zero)
    assert estimate == pytest.approx(np.sqrt(1e-4 / 3), rel=0.1)


@pytest.mark.parametrize(
    ("load", "B", "exact"),
    [
        (1e4, fs.Diffusion(1, (-0.5, -0.5)) + fs.Box(lower=-VEE), -VEE),
        (1, fs.Shifted(fs.Derivative(1), STEP) + fs.Box(lower=-5), STEP + 1 - t),
        (1, fs.Roughness(0) + fs.Box(lower=STEP), STEP),
    ],
    ids=["over a ridge", "shifted", "no weight"],
)
def test_a_break_that_b_allows_is_no_layer(load, B, exact):
    result = fs.solve_adaptive(fs.Inclusion(lambda u: load, B))
    assert len(result.history) == 1 and fs.distance(result.x, exact) < 1e-13


# One of the many peaks of this function rises above 0. No polynomial of low degree shows that.
TOP, WAVES, DEPTH = 0.4137, 40, 1e-5
REACH = 3 * (2 * DEPTH) ** 0.5 / WAVES


def peak(t):
    return 1 + (np.cos(WAVES * (t - TOP)) - 1 - (t - TOP) ** 2) / DEPTH


def slope(t):
    return -(WAVES * np.sin(WAVES * (t - TOP)) + 2 * (t - TOP)) / DEPTH


def root(f, side):
    return brentq(f, TOP, TOP + side * REACH, xtol=1e-16)


PEAK = fs.Function(peak)
POSITIVE_PART = {
    "bound": fs.Inclusion(lambda x: x - PEAK, fs.Box(lower=0)),
    "clip": fs.Inclusion(lambda x: x - (x + PEAK).clip(0) / 2),
    "minimum": fs.Inclusion(lambda x: np.minimum(x, x - PEAK)),
    "absolute value": fs.Inclusion(lambda x: 3 * x - PEAK - abs(x + PEAK)),
    "comparison": fs.Inclusion(lambda x: x - (x + PEAK) * (x + PEAK > 0) / 2),
    "projection": fs.Inclusion(lambda x: x - fs.Box(lower=0).project(x + PEAK) / 2),
    "small units": fs.Inclusion(lambda x: x - 5e11 * np.maximum(1e-12 * (x + PEAK), 0)),
    "formula": fs.Inclusion(lambda x: x - np.maximum(PEAK, 0)),
    "slight diffusion": fs.Inclusion(lambda x: x - PEAK, fs.Diffusion(1e-20) + fs.Box(lower=0)),
}


@pytest.mark.parametrize("name", POSITIVE_PART)
def test_a_switch_that_barely_crosses_zero(name):
    exact = fs.Function(lambda t: np.maximum(peak(t), 0), [root(peak, -1), root(peak, 1)])
    result = fs.solve_adaptive(POSITIVE_PART[name], tol=1e-6)
    assert result.converged and fs.distance(result.x, exact) < 1e-6


def test_an_obstacle_that_barely_reaches_the_membrane():
    a = root(lambda t: peak(t) - t * slope(t), -1)
    b = root(lambda t: peak(t) + (1 - t) * slope(t), 1)
    exact = fs.Function(
        lambda t: np.select([t < a, t > b], [t * slope(a), (t - 1) * slope(b)], peak(t)), [a, b]
    )
    problem = fs.Inclusion(lambda u: 0, fs.Diffusion() + fs.Box(lower=PEAK))
    result = fs.solve_adaptive(problem, tol=1e-5)
    assert result.converged and fs.distance(result.x, exact) < 1e-5


def test_a_bound_that_barely_reaches_the_state():
    a = root(lambda t: peak(t) - t * slope(t), -1)
    exact = fs.Function(lambda t: slope(np.clip(t, a, TOP)), [a, TOP])
    problem = fs.Composite(fs.Minimization(fs.SquaredNorm()), V, fs.Box(lower=PEAK))
    result = fs.solve_adaptive(problem, tol=1e-3)
    assert result.converged and fs.distance(result.x[0], exact) < 1e-3


@pytest.mark.parametrize(
    ("f", "breakpoints"),
    [
        ((t > 0.41) * (t < 0.4101), [0.41, 0.4101]),
        (abs(abs(t - 0.5) - 0.25), [0.25, 0.5, 0.75]),
        (np.sign(np.sin(10 * t)), np.pi * np.array([0.1, 0.2, 0.3])),
        (np.maximum(np.sin(t) ** 2 + np.cos(t) ** 2, 1), []),
        (fs.Function(t > 0.3, [0.3]), [0.3]),
        (~(t < 0.3) & (t < 0.301) | (t > 0.9), [0.3, 0.301, 0.9]),
        (np.heaviside(t - 0.3, 0) - np.heaviside(t - 0.301, 0), [0.3, 0.301]),
        (np.floor(3 * t), [1 / 3, 2 / 3]),
        (t % 0.4, [0.4, 0.8]),
        (np.exp(-1e6 * (t - 0.377) ** 2) > np.exp(-1), [0.376, 0.378]),
    ],
)
def test_the_breakpoints_of_a_formula_are_found(f, breakpoints):
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - f), tol=1e-12)
    assert result.converged and len(result.history) == 1
    assert result.x.breakpoints[1:-1] == pytest.approx(breakpoints, abs=3e-16)


def test_an_edge_moves_to_a_kink_of_a():
    turn = np.log(4) / 3
    exact = fs.Function(
        lambda t: np.where(t < turn, 4 * np.exp(-3 * t) - 1, 1 - np.exp(3 * t) / 4) / 3, [turn]
    )
    result = fs.solve_adaptive(fs.Inclusion(lambda u: u - 1 + V(3 * abs(u) + 1)), tol=1e-10)
    assert result.x.space.size < 40 and fs.distance(result.x, exact) < 1e-10


def test_a_threshold_on_a_bump_that_only_the_first_cell_meets():
    bump, half = np.exp(-(((t - 0.377) / 0.003) ** 2)), 0.003 * np.log(2) ** 0.5
    exact = fs.Function(np.maximum(bump - 0.5, 0), [0.377 - half, 0.377 + half])
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - bump, fs.L1Norm(0.5)), tol=1e-7)
    assert result.converged and fs.distance(result.x, exact) < 1e-7


def relay(gain, level):
    """u′ = 1 + gain (u > level), in both its forms, and the solution."""
    return (
        fs.Inclusion(lambda u: u - V(1 + gain * (u > level))),
        fs.Inclusion(lambda u: -1 - gain * (u > level), fs.Derivative(0)),
        fs.Function(lambda t: t + gain * np.maximum(t - level, 0), [level]),
    )


@pytest.mark.parametrize(("gain", "form"), [(10, 0), (10, 1), (100, 0), (1000, 0)])
def test_a_switch_that_could_hold_itself_in_the_wrong_place(gain, form):
    *forms, exact = relay(gain, 0.37)
    result = fs.solve_adaptive(forms[form], tol=1e-6)
    assert result.converged and fs.distance(result.x, exact) < 1e-6


def test_a_switch_that_does_so_on_every_mesh_gives_no_estimate():
    result = fs.solve_adaptive(relay(1000, 0.6123)[1], tol=1e-3)
    assert not result.converged and result.error_estimate == np.inf
    assert "a switch in A" in result.message


def test_a_first_mesh_on_which_a_linear_solve_fails():
    result = fs.solve_adaptive(fs.Inclusion(lambda u: 1e12 * u, fs.Diffusion(1, (1, 0))))
    exact = fs.Function(lambda t: np.exp(-1e6 * t), [1e-5, 1e-4])
    assert result.converged and fs.distance(result.x, exact) < 1e-8


@pytest.mark.parametrize("place", [0, 0.5, 1 / np.pi])
@pytest.mark.parametrize("shape", [np.sign, np.abs])
def test_a_break_inside_a_plain_callable_becomes_an_edge(place, shape):
    f = fs.Function(lambda t: shape(t - place) + t**2)
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - f), domain=(-1, 1), tol=1e-7)
    assert result.converged and result.x.breakpoints == pytest.approx([-1, place, 1], abs=1e-13)


@pytest.mark.parametrize(
    ("f", "places"),
    [
        (lambda t: 1.0 * (t > 0.37) + (t > 0.3700000001), [0.37, 0.3700000001]),
        (lambda t: np.interp(t, [0.37, 0.3700000001], [0, 1]), [0.37, 0.3700000001]),
        (lambda t: np.where(t < 1e-7, 2, 1), [1e-7]),
        (lambda t: np.abs(np.sin(10 * t)), np.pi / 10 * np.arange(1, 4)),
        (lambda t: np.floor(700 * t), np.arange(1, 700) / 700),
        (lambda t: np.tanh(1e7 * (t - 0.3)), []),
        (lambda t: (np.exp(t) - 1) / t, []),
    ],
    ids=["close jumps", "ramp", "beside an end", "kinks", "staircase", "front", "cancellation"],
)
def test_the_breaks_that_values_give_away(f, places):
    found = breaks([f, lambda t: 3 * f(t)], np.array([0.0, 1.0]))
    assert found.points == pytest.approx(places, abs=1e-13)


def test_a_jump_that_may_be_a_float_off_counts_in_the_estimate():
    f = fs.Function(lambda t: 1.0 * (t > 1 / np.pi))
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - f), tol=1e-7)
    assert result.error_estimate == pytest.approx(np.spacing(1 / np.pi) ** 0.5, rel=0.01)


@pytest.mark.parametrize("pole", [0.3, 1 / np.pi])
def test_a_pole_that_is_not_named(pole):
    f = fs.Function(lambda t: np.log(np.abs(t - pole)))
    result = fs.solve_adaptive(fs.Inclusion(lambda u: -f, fs.Derivative()), tol=1e-7)
    exact = sum(s * np.log(s) - s for s in (pole, 0.9 - pole))
    assert result.converged and result.x(0.9) == pytest.approx(exact, abs=1e-6)


def test_a_formula_that_fails_only_in_the_middle():
    f = fs.Function(lambda t: np.sin(t) / t)
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - f), domain=(-1, 1))
    assert result.converged and fs.distance(result.x, lambda t: np.sinc(t / np.pi)) < 1e-10


def test_the_mesh_follows_a_rough_coefficient():
    result = fs.solve_adaptive(fs.Inclusion(lambda u: 0, fs.Diffusion(1 + t**0.5, (0, 1))))
    exact = (t**0.5 - np.log1p(t**0.5)) / (1 - np.log(2))
    assert result.converged and fs.distance(result.x, exact) < 1e-10


def test_a_diffusivity_in_si_units():
    problem = fs.Inclusion(lambda u: -2e-9, fs.Diffusion(1e-9, (0, 1e3)))
    result = fs.solve_adaptive(problem, domain=(0, 1e3), rtol=1e-10)
    assert result.converged and result.x(400) == pytest.approx(400 * 601, rel=1e-9)


@pytest.mark.parametrize("pole", [0.5, 1 / np.pi])
@pytest.mark.parametrize("power", [0.4, 0.9])
def test_the_mass_of_a_pole_between_two_floats_is_kept(pole, power):
    f = fs.Function(lambda t: np.abs(t - pole) ** -power, [pole])
    mass = (pole ** (1 - power) + (1 - pole) ** (1 - power)) / (1 - power)
    assert fs.L2(PiecewisePolynomial(7))(f).integral() == pytest.approx(mass, abs=1e-10)


def test_a_narrow_pulse_in_a_plain_callable():
    f = fs.Function(lambda t: np.where((t > 0.611) & (t < 0.615), 100, 0))
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - f))
    assert result.converged and result.x.breakpoints.tolist() == [0, 0.611, 0.615, 1]


def test_the_estimate_beside_a_pole_where_floats_run_out():
    rate, s = abs(t - 0.3) ** -0.75, t - 0.3
    exact = np.exp(-4 * (0.3**0.25 + np.sign(s) * abs(s) ** 0.25))
    result = fs.solve_adaptive(fs.Inclusion(lambda u: rate * u, fs.Derivative(1)), tol=1e-5)
    assert fs.distance(result.x, exact) < 5 * result.error_estimate < 1e-3


@pytest.mark.parametrize(("power", "tol"), [(0.6, 1e-7), (0.75, 1e-5), (0.9, 1e-2)])
def test_the_estimate_counts_a_coefficient_that_vanishes_where_floats_run_out(power, tol):
    rod = fs.Inclusion(lambda u: 0, fs.Diffusion(abs(t - 0.5) ** power, (-1, 1)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.AccuracyWarning)
        result = fs.solve_adaptive(rod, tol=tol)
    exact = np.sign(t - 0.5) * abs(2 * t - 1) ** (1 - power)
    assert fs.distance(result.x, exact) < 3 * result.error_estimate


def test_a_strong_pole_between_two_of_the_narrowest_cells_keeps_its_mass():
    place, power = 1 / np.pi, 0.95
    rod = fs.Inclusion(lambda u: -(abs(t - place) ** -power), fs.Diffusion())
    result = fs.solve_adaptive(rod, tol=1e-7)
    twice = abs(t - place) ** (2 - power) / ((1 - power) * (2 - power))
    exact = twice(0) + t * (twice(1) - twice(0)) - twice
    assert result.converged and fs.distance(result.x, exact) < 1e-7


def test_a_square_root_under_a_derivative_is_not_taken_for_a_jump():
    braking = fs.Inclusion(lambda u: 0, fs.Derivative(3) + fs.L1Norm(t**-0.5))
    result = fs.solve_adaptive(braking, tol=1e-4)
    assert result.converged and fs.distance(result.x, 3 - 2 * np.sqrt(t)) < 1e-4


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        (lambda r: r**-0.8 + 5 * r**-0.6, lambda r: 5 * r**0.2 + 12.5 * r**0.4),
        (lambda r: r**-0.5 * np.log(r), lambda r: r**0.5 * (2 * np.log(r + 1e-300) - 4)),
    ],
)
def test_the_estimate_counts_a_pole_that_is_no_pure_power(source, integral):
    growth = fs.Inclusion(lambda u: -source(t - 1), fs.Derivative())
    result = fs.solve_adaptive(growth, domain=(1, 2), tol=1e-8)
    assert not result.converged
    assert 1e-6 < fs.distance(result.x, integral(t - 1)) < 10 * result.error_estimate < 0.1


def test_an_end_with_no_diffusivity_holds_no_value():
    cylinder = fs.Inclusion(lambda u: -4 * t, fs.Diffusion(t))
    assert not fs.solve_adaptive(cylinder, tol=1e-4).converged


def test_the_noise_in_the_narrowest_cells_is_not_chased():
    L = fs.Fredholm(lambda t, s: -1, log=True)
    hertz = fs.VariationalInequality(lambda p: L(p) + t**2 / 2, fs.Simplex(0.245))
    result = fs.solve_adaptive(hertz, domain=(-1, 1), tol=1e-4)
    assert result.converged and result.iterations < 60
    assert fs.distance(result.x, np.sqrt(np.maximum(0.49 - t**2, 0)) / np.pi) < 1e-4
