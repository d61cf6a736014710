"""Sums with derivatives on a product of spaces, and further terms posed through `Composite`."""

import numpy as np
import pytest

import funcspace as fs
from discretizations import PiecewisePolynomial

t, IDENTITY = fs.Function(lambda t: t), fs.Identity()
CONTACT = 8**-0.5  # of a membrane under the load 8, at the depth ½
CORE = 4 * np.maximum(abs(t - 0.5) - (0.5 - CONTACT), 0) ** 2


def moving(*start):
    return fs.SeparableSum(*map(fs.Derivative, start))


def unforced(z):
    return 0, 0


def check(x, exact, result, tol):
    error = np.hypot.reduce([fs.distance(*pair) for pair in zip(x, exact, strict=True)])
    assert result.converged and error < tol
    assert error < 10 * result.error_estimate + 1e-13


def slowing(speed, rate):
    return np.maximum(speed - rate * t, 0)


class Floor(fs.ConvexSet):
    def project(self, x):
        return x.clip(-0.5)


SPEED = slowing(1, 1.7)
SYSTEMS = {
    "friction in the plane": (
        unforced,
        moving(0.6, 0.8) + fs.GroupNorm(1.7),
        (0.6 * SPEED, 0.8 * SPEED),
    ),
    "friction on a turntable": (
        lambda z: (3 * z[1], -3 * z[0]),
        moving(1, 0) + 1.7 * fs.GroupNorm(),
        (SPEED * np.cos(3 * t), SPEED * np.sin(3 * t)),
    ),
    "friction on a belt": (
        unforced,
        moving(1.6, 2.8) + fs.Shifted(fs.GroupNorm(1.7), (1, 2)),
        (1 + 0.6 * SPEED, 2 + 0.8 * SPEED),
    ),
    "friction along a wall": (
        lambda z: (0, 3),
        moving(1, 0) + fs.GroupNorm(1.7) + fs.Box(lower=0),
        (SPEED, 0 * t),
    ),
    "friction that sets in": (
        unforced,
        moving(0.6, 0.8) + fs.GroupNorm(3.0 * (t > 0.3)),
        (0.6 * np.minimum(slowing(1.9, 3), 1), 0.8 * np.minimum(slowing(1.9, 3), 1)),
    ),
    "a dead core": (
        unforced,
        fs.SeparableSum(fs.Diffusion(1, 0.3), fs.Diffusion(1, 0.4)) + fs.GroupNorm(8),
        (0.6 * CORE, 0.8 * CORE),
    ),
    "a threshold for each": (
        unforced,
        2 * (moving(1, 0.5) + fs.L1Norm((1.7, 0.9))),
        (SPEED, slowing(0.5, 0.9)),
    ),
    "a bound on one": (
        lambda z: (8, 1),
        fs.SeparableSum(fs.Diffusion(), fs.Derivative()) + fs.Box((-0.5, None)),
        (CORE - 0.5, -t),
    ),
    "a corner in a coupled sum": (
        unforced,
        fs.SeparableSum(fs.Diffusion(), fs.Diffusion())
        + fs.Box((0.5 - 3 * abs(t - 0.37), -1))
        + fs.Ball(0, 10),
        (0.5 * np.minimum(t / 0.37, (1 - t) / 0.63), 0 * t),
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_term_on_the_whole_product_beside_derivatives_on_its_factors(name):
    A, B, exact = SYSTEMS[name]
    result = fs.solve_adaptive(fs.Inclusion(A, B), x0=(0, 0), tol=1e-9)
    check(result.x, exact, result, 1e-9)


def test_a_spring_with_friction_in_the_plane_turns_twice_and_sticks():
    V = fs.Volterra()
    spring = fs.Inclusion(
        lambda z: (V(z[0]) + 1.2, V(z[1]) + 1.6), moving(0, 0) + fs.GroupNorm(0.3)
    )
    result = fs.solve_adaptive(spring, x0=(0, 0), domain=(0, 12), tol=1e-9)
    speed = -np.maximum(1.7 - 0.6 * np.floor(t / np.pi), 0) * np.sin(t)
    check(result.x, (0.6 * speed, 0.8 * speed), result, 1e-9)


def test_a_load_that_friction_cannot_hold_has_no_solution():
    free = fs.Diffusion(1, None)
    slipping = fs.Inclusion(lambda u: -5e-3, free + fs.L2Norm(1e-3))
    result = fs.solve_adaptive(slipping, tol=1e-4)
    assert not result.converged and result.error_estimate == np.inf


def test_group_norm_has_one_weight():
    with pytest.raises(TypeError, match="one weight for all parts"):
        fs.solve_adaptive(fs.Inclusion(unforced, moving(0, 1) + fs.GroupNorm((1, 2))), x0=(0, 0))


def test_such_a_sum_on_a_given_mesh():
    A, B, exact = SYSTEMS["friction in the plane"]
    H = fs.L2(PiecewisePolynomial(2, 3, (0, 1 / 1.7, 1)))
    result = fs.solve(fs.Inclusion(A, B), fs.Product(H, H))
    check(result.x, exact, result, 1e-12)


def test_a_shift_of_the_whole_product_is_taken_apart_as_the_resolvent_takes_it():
    H = fs.L2(PiecewisePolynomial(3, 2))
    B = fs.Shifted(fs.SeparableSum(fs.Box(0), fs.Diffusion()), np.sin(9 * t))
    result = fs.solve(
        fs.Inclusion(lambda z: z + 1, B), fs.Product(H, H), method=fs.methods.Newton()
    )
    assert result.converged and (result.x - B.resolvent(result.x.space(-1), 1)).norm() < 1e-12


@pytest.mark.parametrize(
    ("bound", "words"),
    [
        (fs.Box((0, 2)), "must have the value 1 at the left end"),
        (fs.Box((0, 2), (1, 1)), "the box is empty"),
        (fs.Box((0, 0, 0)), "needs 2 parts"),
    ],
)
def test_a_bound_on_the_product_that_does_not_fit_is_refused(bound, words):
    with pytest.raises(ValueError, match=words):
        fs.solve_adaptive(fs.Inclusion(unforced, moving(0, 1) + bound), x0=(0, 0))


def brief_slip(excess, peak):
    """A force that exceeds 1 for a moment, and the speed that it gives against a friction of 1."""
    reach = np.sqrt(excess) / 3
    since = t - peak + reach
    speed = np.maximum(since, 0) ** 2 * np.maximum(9 * reach - 3 * since, 0)
    return np.maximum(1 + excess - 9 * (t - peak) ** 2, 0), speed


def test_a_slip_in_the_plane_between_two_nodes_is_found():
    force, speed = brief_slip(1e-4, 0.31)
    problem = fs.Inclusion(lambda z: (-0.6 * force, -0.8 * force), moving(0, 0) + fs.GroupNorm())
    result = fs.solve_adaptive(problem, x0=(0, 0), tol=1e-9)
    check(result.x, (0.6 * speed, 0.8 * speed), result, 1e-9)


def test_a_slip_between_two_nodes_is_found_through_a_composite():
    force, speed = brief_slip(1e-5, 0.5234)
    problem = fs.Composite(fs.Inclusion(lambda u: -force, fs.Derivative()), IDENTITY, fs.L1Norm())
    result = fs.solve_adaptive(problem, tol=1e-10)
    check([result.x[0]], [speed], result, 2e-10)


def test_a_group_that_wakes_between_two_nodes_is_found_through_a_composite():
    force, _ = brief_slip(1e-4, 0.31)
    base = fs.Inclusion(lambda z: (z[0] - 0.6 * force, z[1] - 0.8 * force))
    problem = fs.Composite(base, IDENTITY, fs.GroupNorm())
    result = fs.solve_adaptive(problem, x0=((0, 0), 0), tol=1e-8)
    check(result.x[0], [c * np.maximum(force - 1, 0) for c in (0.6, 0.8)], result, 1e-8)


def test_a_composite_grades_its_mesh_towards_a_point_force():
    string = fs.Inclusion(lambda u: 0, fs.Diffusion())
    problem = fs.Composite(string, IDENTITY, fs.Box(0.5 - 3 * abs(t - 0.37)))
    result = fs.solve_adaptive(problem, tol=1e-6)
    check([result.x[0]], [0.5 * np.minimum(t / 0.37, (1 - t) / 0.63)], result, 1e-6)
    assert result.x[1].integral() == pytest.approx(-0.5 / 0.37 - 0.5 / 0.63, rel=1e-5)


def test_a_membrane_on_a_set_of_the_users_own():
    result = fs.solve_adaptive(fs.Inclusion(lambda u: 8, fs.Diffusion() + Floor()), tol=1e-6)
    check([result.x], [CORE - 0.5], result, 1e-6)


BOUNDED = fs.Minimization(fs.SquaredNorm(), fs.Box(-1, 1))
WITHOUT_ROOM = {
    "an integral out of reach": fs.Composite(BOUNDED, fs.Functionals(1), fs.Box(2)),
    "an equation far out of reach": fs.Composite(BOUNDED, fs.Functionals(1), fs.Point([10])),
    "a state out of reach": fs.Composite(BOUNDED, fs.Volterra(), fs.Box(2 * t)),
    "a string out of reach": fs.Composite(
        fs.Inclusion(lambda u: 0, fs.Diffusion() + fs.Box(-1, 1)), fs.Functionals(1), fs.Box(2)
    ),
    "one feasible control": fs.Composite(BOUNDED, fs.Functionals(1, 1 - t), fs.Point([0, 0.25])),
}


@pytest.mark.parametrize("name", WITHOUT_ROOM)
def test_constraints_with_no_multiplier_are_named_and_give_no_estimate(name):
    result = fs.solve_adaptive(WITHOUT_ROOM[name], tol=1e-6)
    assert not result.converged and result.error_estimate == np.inf
    assert "constraints may contradict" in result.message


@pytest.mark.parametrize("total", [1.02, 1.1, 10])
def test_a_huge_multiplier_does_not_hide_a_broken_constraint(total):
    base = fs.Minimization(fs.SquaredNorm(), fs.Box(0, 1))
    problem = fs.Composite(base, fs.Functionals(1), fs.Point([total]))
    P = fs.Product(PiecewisePolynomial(1, 7), fs.Euclidean(1))
    assert problem.residual(P((1, -1e18))) == pytest.approx(total - 1)
    result = fs.solve(problem, P, max_iter=100)
    assert not result.converged and result.error_estimate == np.inf


def test_a_zero_solution_with_a_multiplier_has_an_estimate():
    result = fs.solve_adaptive(fs.Composite(fs.Inclusion(lambda u: u + 1), IDENTITY, fs.Box(0)))
    check([result.x[0]], [0], result, 1e-10)


def test_sets_that_nearly_meet_are_refused():
    problem = fs.Minimization(fs.SquaredNorm(), fs.Box(0, 1) + fs.Hyperplane(1, 1.01))
    with pytest.raises(fs.ConvergenceError, match="empty"):
        fs.solve_adaptive(problem)


def test_a_state_bound_against_a_strong_pull():
    pull = fs.Minimization(fs.LeastSquares(IDENTITY, 15))
    result = fs.solve_adaptive(fs.Composite(pull, fs.Volterra(), fs.Box(upper=1)), tol=1e-4)
    check([result.x[0]], [1], result, 1e-4)


def test_a_layer_in_the_narrowest_cells_is_no_pole():
    edges = np.append(1 - 0.5 ** np.arange(42), 1)
    H = fs.L2(PiecewisePolynomial(1, 9, edges))
    x = fs.Multiplication(lambda t: (1 - t) ** -0.7)(H(1))
    # The last cell spans 4,000 floats, and degree 9 magnifies their rounding 81 times.
    assert fs.distance(x, 0) == pytest.approx(x.norm(), rel=81 / 4000)
