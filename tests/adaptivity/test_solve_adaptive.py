import numpy as np
import pytest

import funcspace as fs
from funcspace.output import progress
from funcspace.papers.cases import CASES

V, t = fs.Volterra(), fs.Function(lambda t: t)


@pytest.mark.parametrize("name", ["obstacle", "soft-threshold"])
def test_kinks_to_ten_digits_with_few_unknowns(name):
    result = fs.solve_adaptive(CASES[name].problem, tol=1e-10)
    assert result.status == "converged"
    assert fs.distance(result.x, CASES[name].exact) <= 1e-10
    assert result.x.space.size <= 200
    assert result.x.breakpoints[1:-1] == pytest.approx(CASES[name].exact.breakpoints, abs=1e-7)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize(
    "name", ["decay", "normal-equation", "rotation", "obstacle", "soft-threshold", "abel"]
)
def test_the_estimate_is_near_the_true_error(name, tol):
    result = fs.solve_adaptive(CASES[name].problem, tol=tol)
    error = fs.distance(result.x, CASES[name].exact)
    assert result.converged
    assert error <= tol
    assert 0.1 < result.error_estimate / error < 10


def test_a_weak_modulus_scales_the_estimate():
    problem = CASES["bounded-control"].problem
    rough, reference = (fs.solve_adaptive(problem, tol=tol) for tol in (1e-5, 1e-10))
    assert 0.1 < rough.error_estimate / fs.distance(rough.x, reference.x) < 10
    assert problem.value(reference.x) == pytest.approx(6.038763e-4, abs=1e-10)


def test_the_bang_bang_switch():
    with pytest.warns(fs.AccuracyWarning, match="rounding"):
        result = fs.solve_adaptive(CASES["bang-bang"].problem, domain=(0, 2))
    assert result.converged
    assert fs.distance(result.x, CASES["bang-bang"].exact) <= 10 * result.error_estimate < 1e-5
    assert result.x([1.2 - 1e-6, 1.2 + 1e-6]) == pytest.approx([1, -1])


def test_a_users_resolvent_falls_back_on_bisection():
    class Positive:
        def resolvent(self, x, step):
            return np.maximum(x, 0)

    result = fs.solve_adaptive(fs.Inclusion(CASES["obstacle"].problem.A, Positive()), tol=1e-8)
    assert result.converged
    assert fs.distance(result.x, CASES["obstacle"].exact) < 1e-8


@pytest.mark.parametrize(
    "f",
    [
        fs.Function(lambda t: np.sign(t - 1 / 3), [1 / 3]),
        fs.Function(lambda t: np.sin(80 * t)),
        fs.Function(np.log),
        fs.Function(lambda t: np.sqrt(1 - t)),
        fs.Function(lambda t: abs(t - 0.5001)),
    ],
    ids=["jump", "oscillation", "log", "right end", "kink beside an edge"],
)
def test_hard_data(f):
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - f), tol=1e-8)
    assert result.converged
    assert fs.distance(result.x, f) < 1e-8


def test_it_says_when_it_stops_short():
    f = fs.Function(lambda t: t**-0.5)
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - f))
    assert (result.converged, result.status) == (False, "stalled")
    assert "may not be in L²" in result.message
    capped = fs.solve_adaptive(CASES["abel"].problem, max_unknowns=40)
    assert (capped.converged, capped.x.space.size <= 40) == (False, True)
    assert "max_unknowns" in capped.message
    assert not fs.solve_adaptive(CASES["decay"].problem, tol=1e-18).converged
    runaway = fs.solve_adaptive(CASES["rotation"].problem, method=fs.methods.ForwardBackward(0.2))
    assert runaway.status == "diverged"


def test_a_narrow_feature_is_seen_if_it_is_named():
    bump = fs.Function(lambda t: 100.0 * (0.3 < t < 0.3001), [0.3, 0.3001])
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x, fs.Box(lower=bump)))
    assert result.converged
    assert fs.distance(result.x, bump) < 1e-10


@pytest.mark.parametrize("k", [3, 7, 12])
def test_switches_that_only_the_data_decide(k):
    result = fs.solve_adaptive(fs.Inclusion(lambda x: np.cos(k * t), fs.Box(-1, 1)), tol=2e-6)
    exact = fs.Function(lambda t: -np.sign(np.cos(k * t)), np.pi * (np.arange(4) + 0.5) / k)
    assert result.converged
    assert fs.distance(result.x, exact) <= 3 * result.error_estimate


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (lambda x: V(x) - np.sin(t) - 1e-6, {"tol": 1e-3}),
        (lambda x: np.sqrt(t) * x - 1, {"rtol": 0.03}),
    ],
    ids=["a point mass", "a pole"],
)
def test_a_loose_tolerance_does_not_make_a_solution(A, options):
    result = fs.solve_adaptive(fs.Inclusion(A), **options)
    assert (result.converged, result.error_estimate) == (False, np.inf)


@pytest.mark.parametrize(
    ("A", "exact"),
    [
        (lambda x: x * ((t - 0.37) ** 2 + 1e-8) - 1e-8, 1e-8 / ((t - 0.37) ** 2 + 1e-8)),
        (lambda x: x - 0.999 * V(x * x) - 1, 1 / (1 - 0.999 * t)),
        (lambda x: x**3 - (t - 0.3), fs.Function(lambda t: np.cbrt(t - 0.3), [0.3])),
    ],
    ids=["a hidden peak", "nearly blowing up", "a cusp"],
)
def test_features_that_the_data_do_not_show(A, exact):
    result = fs.solve_adaptive(fs.Inclusion(A), tol=1e-7)
    assert result.converged
    assert fs.distance(result.x, exact) <= 3e-7


@pytest.mark.parametrize(
    ("problem", "exact", "tol"),
    [
        (
            fs.Inclusion(lambda x: x - 100 * (0.005**2 - (t - 0.4) ** 2), fs.Box(lower=0)),
            fs.Function(lambda t: max(100 * (0.005**2 - (t - 0.4) ** 2), 0), [0.395, 0.405]),
            1e-10,
        ),
        (fs.Inclusion(lambda x: x - np.sin(4000 * t)), np.sin(4000 * t), 1e-8),
        (fs.Inclusion(lambda x: x - (t > 0.50001)), fs.Function(t > 0.50001, [0.50001]), 1e-6),
        (fs.Inclusion(lambda x: x + 1e6 * V(x) - 1), np.exp(-1e6 * t), 1e-8),
        (fs.Inclusion(lambda x: x + 1e6 * V(V(x)) - 1), np.cos(1000 * t), 1e-8),
    ],
    ids=["narrow free set", "oscillation", "unnamed step", "stiff", "oscillator"],
)
def test_what_samples_would_miss(problem, exact, tol):
    result = fs.solve_adaptive(problem, tol=tol)
    assert result.converged
    assert fs.distance(result.x, exact) <= 3 * tol


def test_an_epidemic_as_a_system():
    memory = fs.Convolution(lambda u: np.exp(-u / 10))

    def A(z):
        healthy, ill = z
        return (
            healthy - 0.99 + V(healthy * ill) / 2,
            ill - 0.01 * np.exp(-t / 10) - memory(healthy * ill) / 2,
        )

    result = fs.solve_adaptive(fs.Inclusion(A), x0=(0, 0), domain=(0, 100), tol=1e-9)
    assert result.converged
    ends = [part(100) for part in result.x]
    assert ends == pytest.approx([0.00691247879336, 0.000212192375877], abs=1e-8)


@pytest.mark.filterwarnings("ignore::funcspace.AccuracyWarning")
def test_a_derivative_that_is_singular_at_the_solution():
    K = fs.Fredholm(lambda t, s: t / (t + s))
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x - 1 / (1 - K(x) / 2)), x0=1, tol=1e-6)
    assert abs(result.x.integral() - 2) <= 10 * result.error_estimate < 1e-4


@pytest.mark.parametrize(
    ("T", "count"), [(fs.Fredholm(np.minimum), 520), (V, 3000)], ids=["K", "V"]
)
def test_many_samples(T, count):
    times = np.linspace(0, 1, count)
    exact = fs.Function.from_samples(times, np.random.default_rng(0).standard_normal(count))
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x + T(x) - exact - T(exact)), tol=1e-8)
    assert result.converged
    assert fs.distance(result.x, exact) < 1e-8


def test_a_relative_tolerance():
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x + V(x) - 1e12), tol=0, rtol=1e-9)
    assert result.converged
    assert fs.distance(result.x, 1e12 * np.exp(-t)) < 1e3


def test_an_interruption_gives_the_best_so_far():
    def A(x):
        if x.space.size > 300:
            raise KeyboardInterrupt
        return x + V(x) - np.log(t)

    result = fs.solve_adaptive(fs.Inclusion(A))
    assert (result.status, result.converged) == ("stopped", False)
    assert result.error_estimate < 0.2


def test_a_terminal_shows_a_long_run(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SHORT_RUN", 0)
    monkeypatch.setattr(progress, "_is_terminal", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    fs.solve_adaptive(CASES["abel"].problem, tol=1e-6)
    assert "unknowns, error" in capsys.readouterr().err


def test_a_membranes_contact_points_become_edges():
    a = 8**-0.5
    result = fs.solve_adaptive(
        fs.Inclusion(lambda u: 8, fs.Diffusion() + fs.Box(lower=-0.5)), tol=1e-12
    )
    exact = fs.Function(lambda t: 4 * max(a - min(t, 1 - t), 0) ** 2 - 0.5, [a, 1 - a])
    assert fs.distance(result.x, exact) < 1e-12
    assert result.x.breakpoints == pytest.approx([0, a, 1 - a, 1], abs=1e-9)


def test_a_sweeping_process_meets_and_leaves_both_bounds():
    wave = np.sin(7 * t)
    moving = fs.Derivative(0) + fs.Box(wave - 0.3, wave + 0.3)
    result = fs.solve_adaptive(fs.Inclusion(lambda u: 0, moving), tol=1e-9)
    angles = np.array([np.arcsin(0.3), np.pi / 2, np.pi - np.arcsin(0.4), 1.5 * np.pi])
    turns = np.append(angles, angles[2] + np.pi) / 7

    def exact(t):
        values = [0, np.sin(7 * t) - 0.3, 0.7, np.sin(7 * t) + 0.3, -0.7, np.sin(7 * t) - 0.3]
        return values[np.searchsorted(turns, t)]

    assert result.converged
    assert fs.distance(result.x, fs.Function(exact, turns)) < 1e-9
    assert result.x.space.size < 200


@pytest.mark.parametrize("depth", [0.99, 0.9999])
def test_a_contact_that_lies_between_two_nodes(depth):
    a, problem = depth**0.5 / 2, fs.Inclusion(lambda u: 8, fs.Diffusion() + fs.Box(-depth))
    exact = fs.Function(lambda t: 4 * max(a - min(t, 1 - t), 0) ** 2 - depth, [a, 1 - a])
    x = fs.solve_adaptive(problem).x
    assert fs.distance(x, exact) < 1e-10
    assert fs.estimate_error(problem, x + 1e-6) == pytest.approx(1e-6, rel=0.3)


def test_a_slip_that_lies_between_two_nodes():
    start, rubbing = np.arcsin(0.9999), fs.Derivative(0) + fs.L1Norm(0.9999)
    result = fs.solve_adaptive(fs.Inclusion(lambda u: -np.sin(t), rubbing), domain=(0, 3.7))
    fastest = 2 * np.cos(start) - 0.9999 * (np.pi - 2 * start)
    assert result.x(np.pi - start) == pytest.approx(fastest, rel=1e-4)


def test_a_bound_that_would_make_x_jump_gives_no_estimate():
    step = fs.Function(t > 0.4, [0.4])
    result = fs.solve_adaptive(fs.Inclusion(lambda u: 0, fs.Derivative(0) + fs.Box(step)), tol=1e-6)
    assert (result.converged, result.error_estimate) == (False, np.inf)


@pytest.mark.parametrize("limit", [{"max_iter": 2}, {"max_unknowns": 10}])
def test_a_limit_on_a_sum_with_derivatives(limit):
    result = fs.solve_adaptive(fs.Inclusion(lambda u: 20, fs.Diffusion() + fs.Box(-1)), **limit)
    assert result.status == "max_iter"
    assert next(iter(limit)) in result.message


def test_later_rounds_start_from_the_multipliers_of_earlier_ones():
    L, t = fs.Fredholm(lambda t, s: -1, log=True), fs.Function(lambda t: t)
    hertz = fs.VariationalInequality(lambda p: L(p) + t**2 / 2, fs.Simplex(0.18))
    result = fs.solve_adaptive(hertz, domain=(-1, 1), tol=1e-4)
    assert fs.distance(result.x, np.sqrt(np.maximum(0.36 - t**2, 0)) / np.pi) < 1e-4
    assert result.iterations < 6 * 2 * len(result.history)  # two solves in each round


def _lift_off(centre, h, B):
    """−u″ = h − (t − centre)² where u > 0, scaled to a height of ¾."""
    gap = (fs.Function(lambda t: t) - centre) ** 2
    exact = fs.Function(np.maximum(3 * h - gap, 0) ** 2 / (12 * h * h), [centre])
    floor = isinstance(B, fs.Box)
    return fs.Inclusion(lambda u: (gap - h) / h**2 - (not floor) * 1e8, fs.Diffusion() + B), exact


@pytest.mark.parametrize(
    ("centre", "h", "B"),
    [
        (0.4137, 1e-3, fs.Box(0)),
        (0.68, 1e-3, fs.Box(0)),
        (0.5, 1e-6, fs.Box(0)),
        (0.3, 1e-4, fs.L1Norm(1e8)),
    ],
)
def test_a_membrane_that_lifts_off_between_the_nodes(centre, h, B):
    problem, exact = _lift_off(centre, h, B)
    result = fs.solve_adaptive(problem, tol=1e-6)
    assert result.converged
    assert fs.distance(result.x, exact) < 1e-6


@pytest.mark.parametrize(("centre", "k", "depth"), [(0.83, 1, 1e-4), (0.4137, 1e5, 0.1)])
def test_a_state_that_meets_its_bound_between_the_nodes(centre, k, depth):
    t, free = fs.Function(lambda t: t), fs.Minimization(fs.LeastSquares(fs.Identity(), 1))
    problem = fs.Composite(free, fs.Volterra(), fs.Box(upper=t + k * (t - centre) ** 2 - depth))
    u, _ = fs.solve_adaptive(problem, tol=1e-5).x
    assert u(0.2) == pytest.approx(1 + 2 * k * ((centre**2 - depth / k) ** 0.5 - centre), abs=1e-5)


def test_a_group_that_is_nonzero_between_the_nodes():
    f = fs.Function(lambda t: 1 - (t - 0.4137) ** 2 / 1e-5)
    length = f + 2e5
    problem = fs.Inclusion(lambda z: (z[0] - 0.6 * length, z[1] - 0.8 * length), fs.GroupNorm(2e5))
    u, _ = fs.solve_adaptive(problem, x0=(0, 0), tol=1e-6).x
    assert u(0.4137) == pytest.approx(0.6, abs=1e-6)


@pytest.mark.filterwarnings("ignore::funcspace.AccuracyWarning")
@pytest.mark.parametrize(
    ("kernel", "image"),
    [
        (lambda t, s: (1 - s) ** -0.45, lambda t: 0 * t + 1 / 0.55),
        (
            lambda t, s: 1 + abs(t - s) ** -0.7071,
            lambda t: 1 + (t**0.2929 + (1 - t) ** 0.2929) / 0.2929,
        ),
    ],
    ids=["at an end", "on the diagonal"],
)
def test_the_estimate_holds_the_error_of_a_typed_pole(kernel, image):
    K, f = fs.Fredholm(kernel), 1 + fs.Function(image)
    result = fs.solve_adaptive(fs.Inclusion(lambda x: x + K(x) - f), tol=1e-11, max_rounds=2)
    assert (result.x - 1).norm() < 3 * result.error_estimate < 1e-7
