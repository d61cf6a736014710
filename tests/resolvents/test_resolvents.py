"""Each projection and resolvent, against a general-purpose minimizer on a non-uniform mesh."""

import numpy as np
import pandas
import pytest
import scipy
from backends import UNEVEN
from hypothesis import given, settings
from hypothesis import strategies as st

import funcspace as fs
from discretizations import AdaptiveChebyshev, PiecewisePolynomial, QuadratureGrid

MESH = fs.L2(QuadratureGrid(1, "gauss-3", UNEVEN))
t, w, STEP = MESH.discretization.nodes, MESH.weights, 0.7


def norm(v):
    return np.sqrt(w @ v**2)


def huber(v):
    return np.where(abs(v) <= 0.4, v**2 / 2, 0.4 * (abs(v) - 0.2))


def case(B, penalty=None, at_least_zero=None, zero=None):
    """The reference takes v and a = |v|, which the minimizer holds as separate unknowns."""
    return B, penalty or (lambda v, a: 0), at_least_zero, zero


CASES = {
    "half-space": case(fs.HalfSpace(np.exp, -1), None, lambda v, a: -1 - w @ (np.exp(t) * v)),
    "hyperplane": case(fs.Hyperplane(np.exp, 2), zero=lambda v, a: w @ (np.exp(t) * v) - 2),
    "slab": case(fs.Slab(1, 1, 2), None, lambda v, a: [w @ v - 1, 2 - w @ v]),
    "point": case(fs.Point(np.sin), zero=lambda v, a: v - np.sin(t)),
    "ball": case(fs.Ball(np.sin, 0.3), None, lambda v, a: 0.09 - w @ (v - np.sin(t)) ** 2),
    "box": case(fs.Box(lambda t: -t, np.cos), None, lambda v, a: [*(v + t), *(np.cos(t) - v)]),
    "l1-ball": case(fs.L1Ball(0.3), None, lambda v, a: 0.3 - w @ a),
    "simplex": case(fs.Simplex(), None, lambda v, a: v, lambda v, a: w @ v - 1),
    "box-with-integral": case(
        fs.BoxWithIntegral(0, 1, 0.6), None, lambda v, a: [*v, *(1 - v)], lambda v, a: w @ v - 0.6
    ),
    "nondecreasing": case(fs.Nondecreasing(), None, lambda v, a: np.diff(v)),
    "affine": case(
        fs.AffineSet([1, np.exp, 2], [1, 0, 2]), zero=lambda v, a: [w @ v - 1, w @ (np.exp(t) * v)]
    ),
    "polyhedron": case(
        fs.Polyhedron([1, lambda t: -t, np.cos], [-0.2, -0.1, 5]),
        None,
        lambda v, a: [-0.2 - w @ v, w @ (t * v) - 0.1, 5 - w @ (np.cos(t) * v)],
    ),
    "intersection": case(
        fs.Intersection(fs.Ball(0, 0.5), fs.Box(lower=-0.2)),
        None,
        lambda v, a: [0.25 - w @ v**2, *(v + 0.2)],
    ),
    "l1": case(fs.L1Norm(lambda t: t), lambda v, a: w @ (t * a)),
    "l2": case(fs.L2Norm(0.5), lambda v, a: 0.5 * norm(v)),
    "elastic-net": case(fs.ElasticNet(0.3, 2), lambda v, a: 0.3 * w @ a + w @ v**2),
    "huber": case(fs.Huber(0.4, 2), lambda v, a: 2 * w @ huber(v)),
    "entropy": case(
        fs.Entropy(3),
        lambda v, a: 3 * w @ scipy.special.xlogy(abs(v), abs(v)),
        lambda v, a: v - 1e-3,
    ),
    "pointwise": case(fs.Pointwise(np.sinh), lambda v, a: w @ np.cosh(v)),
    "shifted": case(fs.Shifted(fs.Huber(0.4), np.cos), lambda v, a: w @ huber(v - np.cos(t))),
    "scaled": case(fs.Scaled(fs.L1Norm(), 0.2), lambda v, a: 0.2 * w @ a),
    "inverse": case(fs.Inverse(fs.Ball(0, 0.5)), lambda v, a: 0.5 * norm(v)),
    "sum": case(
        fs.Sum(fs.L1Norm(0.3), fs.Ball(0, 0.4)),
        lambda v, a: 0.3 * w @ a,
        lambda v, a: 0.16 - w @ v**2,
    ),
}


def minimize(objective, start, constraints=()):
    options = {"ftol": 1e-15, "maxiter": 1000}
    return scipy.optimize.minimize(
        objective, start, method="SLSQP", jac="3-point", constraints=constraints, options=options
    ).x


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("seed", [0, 1])
def test_against_an_independent_minimization(name, seed):
    B, penalty, at_least_zero, zero = CASES[name]
    x, n = MESH.random(seed), MESH.size
    conditions = [
        ("ineq", lambda v, a: [*(a - v), *(a + v)]),
        ("ineq", at_least_zero),
        ("eq", zero),
    ]
    constraints = [
        {"type": kind, "fun": lambda z, f=f: f(z[:n], z[n:])} for kind, f in conditions if f
    ]
    best = minimize(
        lambda z: STEP * penalty(z[:n], z[n:]) + w @ (z[:n] - x.values) ** 2 / 2,
        np.full(2 * n, 0.1),
        constraints,
    )[:n]
    y = B.resolvent(x, STEP)
    assert norm(y.values - best) < 2e-6
    if name not in ("pointwise", "inverse"):
        assert B.value(y) == pytest.approx(penalty(y.values, abs(y.values)), abs=1e-12)


@pytest.mark.parametrize("name", CASES)
@given(st.integers(0, 2**32), st.floats(0.01, 100), st.floats(0.01, 30))
def test_firmly_nonexpansive(name, seed, step, size):
    B, H = CASES[name][0], fs.L2(PiecewisePolynomial(3, 2, UNEVEN))
    x, y = size * H.random(seed), H.random(seed + 1)
    change = B.resolvent(x, step) - B.resolvent(y, step)
    assert change.inner(change) <= change.inner(x - y) + 1e-11 * (x - y).norm() ** 2


@pytest.mark.parametrize("name", CASES)
def test_every_backend_gives_the_same_function(name, H):
    B, f = CASES[name][0], fs.Function(lambda t: np.sin(7 * t) + t)
    y = B.resolvent(H(f), STEP)
    reference = B.resolvent(fs.L2(PiecewisePolynomial(2000))(f), STEP)
    assert fs.distance(y, reference) < (1e-5 if H.size is None else 0.02)
    if hasattr(B, "project"):
        assert y in B
        assert H(f) not in B


def test_the_group_norm_and_a_separable_sum():
    z = fs.Product(MESH, MESH).random(3)
    shrunk = fs.GroupNorm().resolvent(z, STEP)
    for point, found in zip(z.values.reshape(2, -1).T, shrunk.values.reshape(2, -1).T, strict=True):
        best = scipy.optimize.minimize(
            lambda v, u=point: STEP * np.hypot(*v) + (v - u) @ (v - u) / 2,
            point,
            method="Nelder-Mead",
            tol=1e-12,
        )
        assert found == pytest.approx(best.x, abs=1e-6)
    assert fs.GroupNorm().value(shrunk) == pytest.approx(
        w @ np.hypot(*shrunk.values.reshape(2, -1))
    )
    u, v = fs.SeparableSum(fs.Box(lower=0), None).resolvent(z, STEP)
    assert [*u.values, *v.values] == [*np.maximum(z[0].values, 0), *z[1].values]


def test_the_group_norm_on_every_backend(H):
    u, v = fs.GroupNorm(1).resolvent(fs.Product(H, H)((lambda t: 3 * t, lambda t: 4 * t)), 2.5)
    assert (u(0.1), u(0.9), v(0.9)) == pytest.approx((0, 1.2, 1.6), abs=0.01)


def test_closed_forms(make):
    H = make((0, 0.5, 1))
    ramp = H(lambda t: t)
    assert (fs.L1Ball(1).project(ramp) - ramp).norm() == 0
    assert (
        fs.distance(fs.L1Ball(0.25).project(2 * ramp), lambda t: np.maximum(2 * t - 1, 0)) < 1e-13
    )
    assert (
        fs.distance(fs.L1Norm(lambda t: t).resolvent(H(0.5), 1), lambda t: np.maximum(0.5 - t, 0))
        < 1e-13
    )
    assert fs.Nondecreasing().project(-ramp)([0, 1]) == pytest.approx(-0.5)
    assert fs.Ball(0, 1).project(H(lambda t: 7 * np.exp(t))) in fs.Ball(0, 1)
    assert (fs.HalfSpace(0, 1).project(ramp) - ramp).norm() == 0
    assert fs.L1Ball(0).project(ramp).norm() < 1e-14


def test_isotonic_regression_bridges_a_jump():
    sawtooth = fs.L2(AdaptiveChebyshev(domain=(0, 0.5, 1)))(lambda t: t % 0.5)
    expected = fs.Function(lambda t: np.minimum(t, 0.25) + np.maximum(t - 0.75, 0), [0.25, 0.75])
    assert fs.distance(fs.Nondecreasing().project(sawtooth), expected) < 1e-13


@pytest.mark.parametrize(
    ("phi", "x", "expected"),
    [
        (np.sign, [-3, -0.5, 0, 0.9, 2], [-2, 0, 0, 0, 1]),
        (np.expm1, [0, 1e300], [0, np.log(1e300)]),
        (lambda u: u**3, [2, 1e-30, -1e30], [1, 1e-30, -1e10]),
        (np.cbrt, [2, 1e-9], [1, 1e-27]),
        (lambda u: np.log(np.maximum(u, 0)), [1, -50], [1, np.exp(-50)]),
        (lambda u: 0 if u < 1 else 10, [0.5, 5, 12], [0.5, 1, 2]),
    ],
)
def test_the_root_finder_on_hard_functions(phi, x, expected):
    y = fs.Pointwise(phi).resolvent(fs.Euclidean(len(x))(x), 1)
    assert list(y) == pytest.approx(expected, rel=1e-12, abs=0)


def test_infinite_entries_in_a_bound():
    assert list(fs.Box([0, -np.inf], [np.inf, 1]).project(fs.Euclidean(2)([-5, -5]))) == [0, -5]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fs.HalfSpace(0, -1), "empty: its normal is zero"),
        (lambda: fs.HalfSpace(lambda t: 0 * t, -1), "empty: its normal is zero"),
        (lambda: fs.Ball(0, -1), r"radius must be a number in \[0, inf\)"),
        (lambda: fs.Box(1, 0), "lower = 1 exceeds upper = 0"),
        (lambda: fs.Box(lambda t: t, 0.5), "lower exceeds upper"),
        (lambda: fs.Box(np.nan), "lower must be a number"),
        (lambda: fs.Slab(1, 2, 1), "empty"),
        (lambda: fs.L1Norm(-1), "weight must be"),
        (lambda: fs.L1Norm(lambda t: t - 0.5), "weight must be at least 0"),
        (lambda: fs.BoxWithIntegral(0, 1, 2), "empty"),
        (lambda: fs.AffineSet([1, 2], [1, 1]), "contradict"),
        (lambda: fs.Polyhedron([1, -1], [0, -1]), "contradict"),
        (lambda: fs.Polyhedron([1, 0], [0, -1]), "contradict"),
        (lambda: fs.Polyhedron([1, -1], [0]), "1 offsets"),
        (lambda: fs.Intersection(fs.Ball(), fs.HalfSpace(1, -2), max_sweeps=50), "is empty"),
        (lambda: fs.Pointwise(lambda u: -u), "nondecreasing"),
        (lambda: fs.Pointwise(lambda u: np.log(u - 5)), "phi is NaN"),
        (lambda: fs.GroupNorm(), "Product of equal spaces"),
    ],
)
def test_empty_and_improper_sets_name_the_cause(H, build, message):
    with pytest.raises((TypeError, ValueError, fs.ConvergenceError), match=message):
        build().resolvent(H(np.cos), 1)


@given(st.integers(0, 2**32), st.integers(2, 30), st.sampled_from([1e-9, 1, 1e9]))
@settings(max_examples=60)
def test_degenerate_polyhedra_at_any_scale(seed, n, scale):
    """Repeated, opposite and badly scaled normals, checked by the optimality conditions."""
    generator = np.random.default_rng(seed)
    normals = generator.standard_normal((2 * n, n))
    normals = np.vstack([normals, normals[:2], -normals[:1]])
    offsets = normals @ generator.standard_normal(n)
    offsets[2 : 2 * n] += generator.random(2 * n - 2) * generator.integers(0, 2, 2 * n - 2)
    lengths, x = 10.0 ** generator.uniform(-6, 6, len(normals)), 5 * generator.standard_normal(n)
    C = fs.Polyhedron(fs.Matrix(lengths[:, None] * normals), scale * lengths * offsets)
    projection = C.project(fs.Euclidean(n)(scale * x))
    slack = offsets - normals @ projection.values / scale
    assert slack.min() > -1e-10
    assert scipy.optimize.nnls(normals[slack < 1e-9].T, x - projection.values / scale)[1] < 1e-9
    assert projection in C


def test_rules_applied_to_sets_give_sets(H):
    assert fs.Shifted(fs.Box(lower=0), 2).project(H(1))(0.5) == pytest.approx(2)
    pair = fs.SeparableSum(fs.Box(lower=0), fs.Ball())
    assert fs.Product(H, H)((1, 0.5)) in pair
    assert fs.Product(H, H)((1, 1.5)) not in pair
    with pytest.raises(TypeError, match="must be a set"):
        fs.VariationalInequality(np.sin, fs.Shifted(fs.L1Norm(), 1))
    with pytest.raises(TypeError, match=r"H\(x\)"):
        pair.project(np.ones(3))


def test_no_bound_is_written_as_infinity(make):
    H, floor = make((0, 0.5, 1)), fs.Function(lambda t: np.where(t < 0.5, -np.inf, 1), [0.5])
    x = H(-7)
    for y in (fs.Box(floor).project(x), fs.Box(floor, 3).project(x), -(-x).clip(None, -floor)):
        assert y([0.2, 0.8]) == pytest.approx([-7, 1])
    assert fs.Box(floor, lambda t: np.where(t < 0.5, -9, np.inf)).project(x)(0.2) == pytest.approx(
        -9
    )
    u, v = fs.Box((floor, -np.inf)).project(fs.Product(H, H)(-7))
    assert (u.integral(), v.integral()) == pytest.approx((-3, -7))
    for C in (fs.HalfSpace(1, np.inf), fs.Ball(0, np.inf), fs.L1Ball(np.inf)):
        assert (C.project(x) - x).norm() == 0
    with pytest.raises(ValueError, match="is inf"):
        fs.Box(-floor).project(x)
    best = fs.solve_adaptive(fs.Inclusion(lambda x: x + 7, fs.Box(floor)))
    assert fs.distance(best.x, lambda t: np.where(t < 0.5, -7, 1)) < 1e-10


@pytest.mark.parametrize("offset", [1e20, np.inf])
def test_one_large_offset_leaves_the_others_exact(H, offset):
    result = fs.solve(
        fs.Inclusion(lambda x: x - 1, fs.Polyhedron([1, lambda t: t], [0.5, offset])), H
    )
    assert result.x.integral() == pytest.approx(0.5)


@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-8])
def test_a_thin_wedge(angle):
    H = fs.L2(PiecewisePolynomial(2))
    along, across = H(1), H(lambda t: 12**0.5 * (t - 0.5))
    wedge = fs.Polyhedron([angle * along + across, angle * along - across], [0, 0])
    assert wedge.project(along + 0.5 * across).norm() < 1e-14 / angle
    assert (wedge.project(across - along) + along).norm() < 2 * angle


def test_switches_change_sign_where_the_resolvent_bends():
    x = fs.L2(AdaptiveChebyshev())(lambda t: 4 * t - 1)
    for B in (fs.Shifted(fs.Box(lower=0), 0.6), fs.Shifted(fs.Scaled(fs.L1Norm(), 0.5), 0.6)):
        zeros = [switch.to_chebfun().roots()[0] for switch in B.switches(x, 1.0)]
        assert sorted(zeros) == pytest.approx(B.resolvent(x, 1.0).breakpoints[1:-1])


def test_a_huge_entry_does_not_swamp_a_small_set():
    plane = fs.Euclidean(2)
    for C in (fs.Simplex(), fs.L1Ball()):
        assert C.project(plane([1e17, 0])).values == pytest.approx([1, 0])
    assert fs.Polyhedron([[1, 0], [0, 1]], [0, 0]).project(plane([1e12, 1])).norm() < 1e-20
    needle = np.array([[1e-8, 1], [1e-8, -1]])
    assert max(needle @ fs.Polyhedron(needle, [0, 0]).project(plane([1, 0.5])).values) < 1e-15


def test_the_rows_of_a_table_are_normals():
    C = fs.Polyhedron(pandas.DataFrame([[1.0, 1.0], [2.0, 0.0]]), [1, 9])
    assert C.project(fs.Euclidean(2)([1, 1])).values == pytest.approx([0.5, 0.5])


def test_an_unnamed_step_is_a_weight_and_a_bound(H):
    def step(t):
        return 1.0 * (t > 0.3)

    assert fs.L1Norm(step).resolvent(H(1), 1.0).integral() == pytest.approx(0.3, abs=0.03)
    assert fs.Box(0, step).project(H(1)).integral() == pytest.approx(0.7, abs=0.03)
    assert fs.Shifted(fs.Box(lower=0), step).project(H(-1)).integral() == pytest.approx(
        0.7, abs=0.03
    )


def test_a_box_beyond_all_numbers_is_empty():
    with pytest.raises(ValueError, match="empty"):
        fs.Box(lower=np.inf)
