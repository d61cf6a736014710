"""Numbers that are taken from x: exact derivatives in one run, or right ones by a slower way."""

import copy
import functools
import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial
from funcspace.operators.derivative import differentiate
from funcspace.operators.solves.dense import dense_matrix

V, t = fs.Volterra(), fs.Function(lambda t: t)
R3, PANELS = fs.Euclidean(3), fs.L2(PiecewisePolynomial(3, 2, (0, 0.2, 1)))
POINTS, WEIGHTS = np.array([0.1, 0.45, 0.8]), np.array([1.0, -2.0, 3.0])


def counted(F, x):
    """The derivative, and the number of evaluations that it took."""
    calls = []
    return differentiate(lambda z: (calls.append(None), F(z))[1], x), len(calls)


def difference(F, x, d, h=1e-3):
    ahead, behind, far_ahead, far_behind = (x.space(F(x + s * h * d)) for s in (1, -1, 2, -2))
    return (8 * (ahead - behind) - (far_ahead - far_behind)) / (12 * h)


def beam(x):
    slope = V(V(V(x)))
    u = V(slope)
    a, b = 6 * u(1) - 2 * slope(1), 6 * slope(1) - 12 * u(1)
    return x + 100 * (u - a * t**2 / 2 - b * t**3 / 6) - 1


AFFINE = {
    "mean": lambda x: x - x.integral(),
    "beam": beam,
    "inner": lambda x: x.inner(t) / 3 - x,
    "a number alone": lambda x: 2 - x(0.3),
    "into the space": lambda x: x.space(-x.integral()) + V(x),
    "NumPy scalars": lambda x: np.float64(2) * x(0.5) * t + np.subtract(x(1), np.int64(1)),
    "sums of functions": lambda x: x(0) + np.sin(t) + x(1) * t,
    "times an element": lambda x: x.space(np.cos) * x.integral() + x(0.2) * x.space(np.sin),
    "in an operator": lambda x: x * 1 + V(x.integral() * t),
    "with an image": lambda x: x.integral() * V(t) + (V(t) + x(0.4) * t) / 2,
    "points": lambda x: x + WEIGHTS @ x(POINTS) + (x(POINTS) * WEIGHTS).sum() * t,
    "unpacked points": lambda x: sum(c * t**k for k, c in enumerate(x(POINTS))),
    "a matrix of points": lambda x: x + (np.outer(WEIGHTS, POINTS) @ x(POINTS))[1],
    "functionals": lambda x: x + fs.Functionals(1, t)(x)[1] * t,
}


@pytest.mark.parametrize("name", AFFINE)
def test_an_affine_map_is_known_to_be_one_after_one_run(H, name):
    F, x, d = AFFINE[name], H(lambda t: 1 + t * t), H(np.cos)
    M, calls = counted(F, x)
    assert calls == 1 and M.is_whole and M.is_affine
    assert type(M.value) is fs.Element and (M.value - F(x)).norm() < 1e-12
    assert (M(d) - (H(F(x + d)) - F(x))).norm() < 1e-12


# Each has F, and its derivative at x along d.
EXACT = {
    "product": (lambda x: x * x.integral(), lambda x, d: d * x.integral() + x * d.integral()),
    "norm": (lambda x: x / x.norm(), lambda x, d: d / x.norm() - x * x.inner(d) / x.norm() ** 3),
    "ufunc": (lambda x: np.exp(x(0.3)), lambda x, d: np.exp(x(0.3)) * d(0.3)),
    "powers": (
        lambda x: 2 ** x(1) + x(0) ** 3 + 1 / abs(x @ x),
        lambda x, d: (
            math.log(2) * 2 ** x(1) * d(1) + 3 * x(0) ** 2 * d(0) - 2 * (x @ d) / (x @ x) ** 2
        ),
    ),
    "exponent": (
        lambda x: x ** x(0.5),
        lambda x, d: x ** x(0.5) * (np.log(x) * d(0.5) + x(0.5) * d / x),
    ),
    "formula": (
        lambda x: np.exp(-x(0.5) * t) * t,
        lambda x, d: d(0.5) * (-t * t * np.exp(-x(0.5) * t)),
    ),
    "sampled formula": (
        lambda x: x * np.sin(x(0.5) + t),
        lambda x, d: d * np.sin(x(0.5) + t) + x * np.cos(x(0.5) + t) * d(0.5),
    ),
    "multiplication": (lambda x: fs.Multiplication(x)(x), lambda x, d: 2 * x * d),
    "array": (lambda x: np.sum(np.sin(x(POINTS))), lambda x, d: np.cos(x(POINTS)) @ d(POINTS)),
    "bound": (lambda x: (x - 9).clip(x.integral()), lambda x, d: d.integral()),
    "isinstance": (
        lambda x: c * c if isinstance(c := x.integral(), float) and np.isscalar(c) else 0,
        lambda x, d: 2 * x.integral() * d.integral(),
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_a_nonlinear_map_is_exact_after_one_run(H, name):
    (F, derivative), x, d = EXACT[name], H(lambda t: 1 + t * t), H(np.cos)
    M, calls = counted(F, x)
    assert calls == 1 and M.is_whole and not M.is_affine
    assert (M.value - F(x)).norm() < 1e-12 and (M(d) - derivative(x, d)).norm() < 1e-12


@pytest.mark.parametrize("name", [*AFFINE, *EXACT])
@given(seed=st.integers(0, 2**32))
def test_the_adjoint_and_the_matrix(name, seed):
    generator = np.random.default_rng(seed)
    x, d, e = (PANELS.random(generator) for _ in range(3))
    network = differentiate(AFFINE.get(name) or EXACT[name][0], 2 + np.tanh(x) / 4).network
    assert network(d) @ e == pytest.approx(d @ network.transposed(e), rel=1e-11, abs=1e-11)
    assert dense_matrix(network) @ d.values == pytest.approx(network(d).values, abs=1e-10)


def bisection(c):
    low, high = 0.0, 9.0
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (middle, high) if middle**3 < c else (low, middle)
    return low


def in_place(x):
    values = alias = x(POINTS)
    values *= values
    return x * alias[0]


def stored(x):
    array = np.zeros(2)
    array[0] = x.integral()
    array += x(0.5)
    return x * array.prod()


@functools.cache
def cube(c):
    return c**3


def only_for_floats(c):
    return c.__class__.__mul__(c, 2.0)


LEAVING = {
    "math": lambda x: x * math.exp(x.integral()),
    "both ways": lambda x: (c := x.integral()) * x + math.sin(c) + math.fsum([c, x(0.3)]),
    "float": lambda x: x * float(x(0.3)),
    "branch": lambda x: x * c if (c := x.integral()) > 0 else x,
    "max": lambda x: x * max(x.integral(), 0) + min(x(0.2), -1),
    "tie": lambda x: x if (c := x.integral() - START.integral()) == 0 else x + c,
    "truth": lambda x: x + c if (c := x.integral() - START.integral()) else x,
    "bisection": lambda x: x * bisection(x.integral()),
    "array": lambda x: x * np.linalg.solve(np.eye(2) + 1, np.array([x(0), x(1) ** 2]))[0],
    "where": lambda x: x * float(np.where(x(0) > 0, x(1), 0)),
    "interp": lambda x: x * np.interp(x.integral(), [0, 9], [1, 4]),
    "format": lambda x: x * float(f"{x.integral():.17g}") + float(repr(x(0.1))),
    "json": lambda x: x * json.loads(json.dumps(x.integral())),
    "copies": lambda x: x * copy.deepcopy(x(0.2)) + pickle.loads(pickle.dumps(x.norm())),
    "cache": lambda x: x * cube(x.integral()),
    "complex": lambda x: x * (1j * x.integral() + 2).imag + Fraction(1, 3) * x(0.4).real,
    "an error": lambda x: x * only_for_floats(x.integral()),
    "closure": lambda x: (lambda c: x + fs.Function(lambda t: np.sin(c * t)))(x.integral()),
    "values of a formula": lambda x: x * (x.integral() * t)(0.5) + fs.Function(x(0.5) * t),
    "a kink in a formula": lambda x: x + np.maximum(t * x.integral(), -1),
    "box": lambda x: fs.Box(x.integral()).project(x) + fs.Box(x(1) * t).project(x - 9),
    "ball": lambda x: fs.Ball(0, x.integral() / 9).project(x) + fs.Ball(x / 2, 0.1).project(x),
    "step": lambda x: fs.L2Norm(0.1).resolvent(x, x.integral()) + V.resolvent(x, x.norm()),
    "operators": lambda x: (x.integral() * V)(x) + fs.FiniteRank([x(1) * t], [x(0.5) * t])(x),
    "kernel": lambda x: (lambda c: fs.Fredholm(lambda t, s: c * t * s)(x))(x.integral()),
    "special": lambda x: x * scipy.special.erf(x.integral()) + scipy.special.jv(1, x(0.5)),
    "map": lambda x: (lambda c: x.map(lambda u: math.sin(c * u)))(x.integral()),
    "a moving point": lambda x: x(x.integral() / 2) + t(x(0.1) / 2),
    "in place": in_place,
    "stored": stored,
    "mean of points": lambda x: x * x(POINTS).mean() + x(POINTS.reshape(1, 3)).max(),
    "a long loop": lambda x: x * functools.reduce(lambda c, _: c * 0.9999, range(3000), x(0.5)),
    "own functional": lambda x: x + fs.Linear(lambda z: z.values[0], lambda y: y)(x),
}
START = PANELS(lambda t: 1 + t * t)


@pytest.mark.parametrize("name", LEAVING)
def test_what_leaves_the_tape_is_noticed(name):
    F, d = LEAVING[name], PANELS(np.cos)
    value, M = PANELS(F(START)), differentiate(F, START)
    assert (M.value - value).norm() < 1e-13
    assert (M(d) - difference(F, START, d)).norm() < 1e-7
    assert not M.is_affine


@pytest.mark.parametrize("name", ["math", "float", "array", "closure", "bisection", "an error"])
def test_nudged_numbers_still_give_a_whole_network(name):
    assert differentiate(LEAVING[name], START).is_whole


def test_a_jump_that_moves_is_not_taken_for_flat(make):
    H = make()
    if H.size is None:
        M = differentiate(lambda x: (x > 0.5).integral(), H(t))
        assert M(H(1))(0.5) == pytest.approx(1)


@pytest.mark.parametrize("norm", [lambda x: x.norm(), lambda x: np.sqrt(x @ x)])
def test_a_norm_at_zero(norm):
    assert (fs.linearize(lambda x: x + x * norm(x), PANELS(0))(START) - START).norm() < 1e-4


def test_values_at_edges_and_ends_on_every_backend(fixed_backend):
    H = fs.L2(fixed_backend((0, 0.25, 1)))
    x, points = H.random(), np.array([0, 0.25, 0.4, 1])
    M, calls = counted(lambda x: fs.Euclidean(4)(x(points)) + x(0.25), H(1))
    assert calls == 1 and M(x).values == pytest.approx(x(points) + x(0.25), abs=1e-12)


def test_a_value_on_a_very_long_panel():
    H = fs.L2(Chebyshev(5000))
    assert (fs.linearize(lambda x: x + x(0.3) ** 2, H(1))(H(1)) - 3).norm() < 1e-8


def test_an_error_of_the_users_own_is_raised():
    with pytest.raises(ZeroDivisionError):
        differentiate(lambda x: 1 / x.integral(), PANELS(0))


def test_what_is_kept_from_an_earlier_run_is_a_constant():
    kept = []
    differentiate(lambda x: kept.extend([x, x.integral(), x(0.5) * t, x(POINTS)]) or x, START)
    y, c, f, values = kept
    assert type(c + 1) is float and type(y * c + f) is fs.Element and float(c) == START.integral()
    M, calls = counted(lambda x: c * x + y * x + f + values[0] + V(y), START)
    assert calls == 1 and M.is_affine and type(M.value) is fs.Element
    assert (M(PANELS(1)) - c - START).norm() < 1e-14


def test_tuples_and_vectors_of_numbers(H):
    def F(z):
        u, (a, b, c) = z
        return u * a + b * t, R3([u.integral() * b, np.sin(c), 7])

    space = fs.Product(H, R3)
    M, calls = counted(F, space((2, [1, 2, 3])))
    du, dc = M(space((1, [1, 1, 1])))
    assert calls == 1 and (du - 3 - t).norm() < 1e-13
    assert dc.values == pytest.approx([4, math.cos(3), 0], abs=1e-14)


@pytest.mark.parametrize(
    "F",
    [
        lambda x: x.space([a * b for a, b in zip(x, x[::-1], strict=True)]),
        lambda x: x.space(x[:] * x[::-1]),
        lambda x: x * x[::-1] + np.sum(x) - x[:50].sum() - x[50:] @ np.ones(50),
    ],
)
def test_the_entries_of_a_long_vector(F):
    space = fs.Euclidean(100)
    x, d = space.random(1), space.random(2)
    M, calls = counted(F, x)
    assert calls == 1 and (M(d) - (x * d[::-1] + d * x[::-1])).norm() < 1e-12
    assert M.network.transposed(x) @ d == pytest.approx(x @ M(d))


def test_a_loop_over_very_many_entries_takes_differences():
    space = fs.Euclidean(5000)
    M = differentiate(lambda x: space([c * c for c in x]), space(2))
    assert not M.is_whole and (M(space(1)) - 4).norm() < 1e-6


def test_the_record_grows_in_proportion_to_the_parts_of_a_product():
    def F(z):
        return z.space([u * u.integral() for u in z]) / z.norm()

    sizes = []
    for count in (200, 400):
        space = fs.Product(*[Chebyshev(4)] * count)
        M, calls = counted(F, space(1))
        assert calls == 1 and (M(space(1)) - count**-0.5).norm() < 1e-12
        sizes.append(len(M.network.spaces))
    assert sizes[1] <= 2 * sizes[0]


def test_a_beam_with_end_conditions_is_solved_on_a_fine_mesh():
    coarse, fine = (
        fs.solve(fs.Inclusion(beam), PiecewisePolynomial(cells, 7), method=fs.methods.Newton())
        for cells in (4, 400)
    )
    assert fine.converged and fs.distance(fine.x, coarse.x) < 1e-9
