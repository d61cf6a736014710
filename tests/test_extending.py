"""The extension points: through public methods, and checking what they are given."""

import pickle

import numpy as np
import pytest
from backends import ALL, accuracy

import funcspace as fs
from discretizations import (
    Backend,
    Chebyshev,
    Kernel,
    PanelDiscretization,
    QuadratureGrid,
    Rule,
)

V, MIDPOINT = fs.Volterra(), Rule([0.5], [1])


def test_subclasses_through_public_methods():
    class Doubled(fs.LinearOperator):
        def apply(self, x):
            return 2 * V(x)

        def apply_adjoint(self, y):
            return 2 * V.adjoint(y)

    class Quadratic(fs.SetValued):
        def resolvent(self, x, step):
            return x / (1 + step)

    class Positive(fs.ConvexSet):
        def project(self, x):
            return x.clip(0)

    H, T = fs.L2(Chebyshev(24)), Doubled()
    assert (T.range(H), T.norm(H)) == (H, pytest.approx(4 / np.pi))
    result = fs.solve(fs.Inclusion(lambda x: T(x) - 1, fs.Sum(Quadratic(), Positive())), H)
    assert fs.distance(result.x, lambda t: np.exp(-2 * t)) < 1e-7
    assert (H(1) in Positive(), H(-1) in Positive()) == (True, False)


@pytest.mark.parametrize(
    ("base", "hook"),
    [(fs.LinearOperator, "apply"), (fs.SetValued, "resolvent"), (fs.ConvexSet, "project")],
)
def test_a_subclass_that_defines_nothing(base, hook):
    with pytest.raises(TypeError, match=rf"\b{hook}\b"):
        type("Empty", (base,), {})()


def test_an_operator_that_returns_an_array():
    with pytest.raises(TypeError, match="must return an element"):
        fs.Linear(lambda x: x.values, lambda y: y)(fs.Euclidean(2)(1))


class Halved(fs.Space):
    def __init__(self, n):
        self.size, self.vectors = n, QuadratureGrid(n, domain=(0, n / 2)).vectors


def test_a_space_of_ones_own(tmp_path):
    H = Halved(2)
    result = fs.solve(fs.Inclusion(lambda x: x - H([3, 4]), fs.Ball()), H)
    assert result.x.values == pytest.approx(np.array([0.6, 0.8]) * 2**0.5)
    assert pickle.loads(pickle.dumps(result.x)).norm() == pytest.approx(1)
    with pytest.raises(TypeError, match="cannot describe the space Halved"):
        result.save(tmp_path / "own.npz")
    with pytest.raises(TypeError, match="must set `vectors`"):
        type("Empty", (fs.Space,), {})()(1)


class Pixels(Backend):
    """Constants on the n × n squares of the unit square: the first level alone."""

    def __init__(self, n):
        super().__init__(n=n)
        self.n = n

    @property
    def size(self):
        return self.n**2

    @property
    def vectors(self):
        return QuadratureGrid(self.size).vectors

    @staticmethod
    def centres(n):
        return (np.indices((n, n)).reshape(2, -1) + 0.5) / n

    def sample(self, function, breakpoints):
        return function(*self.centres(self.n))

    def evaluate(self, a, x, y):
        return a.reshape(self.n, -1)[(x * self.n).astype(int), (y * self.n).astype(int)]

    def distance(self, a, function, breakpoints):
        points = self.centres(32 * self.n)
        return float(np.sqrt(np.mean((self.evaluate(a, *points) - function(*points)) ** 2)))


def test_the_first_level_knows_no_dimension(tmp_path):
    f = fs.Function(lambda x, y: x - y)
    result = fs.solve(fs.Inclusion(lambda u: 2 * u - 2 * f, fs.Box(-2, lambda x, y: 2)), Pixels(4))
    assert result.x(0.9, 0.1) == pytest.approx(0.75)
    assert fs.distance(result.x, f) == pytest.approx(6**-0.5 / 4, rel=1e-3)
    assert fs.distance(result.x, fs.L2(Pixels(8))(result.x)) < 1e-15
    result.save(tmp_path / "pixels.npz")
    assert fs.load(tmp_path / "pixels.npz").x.space is result.x.space
    with pytest.raises(TypeError, match="belongs to an interval"):
        V(result.x)


class Forgetful(PanelDiscretization):
    def __init__(self, n, domain=(0, 1)):
        super().__init__(MIDPOINT, n, domain)


def test_a_backend_that_leaves_an_argument_out_of_its_settings(tmp_path):
    small, large = fs.L2(Forgetful(4)), fs.L2(Forgetful(8))
    assert (small.size, large.size, fs.L2(Forgetful(n=4))) == (4, 8, small)
    fs.solve(fs.Inclusion(lambda x: x - 1), large).save(tmp_path / "forgetful.npz")
    assert fs.load(tmp_path / "forgetful.npz").x.space is large


def test_a_backend_that_no_file_can_describe(tmp_path):
    class ByRule(PanelDiscretization):
        def __init__(self, rule):
            super().__init__(rule, 4, (0, 1))

    early, late = fs.L2(ByRule(Rule([0.25], [1]))), fs.L2(ByRule(Rule([0.75], [1])))
    assert early is not late
    with pytest.raises(TypeError, match="could not make"):
        fs.solve(fs.Inclusion(lambda x: x), early).save(tmp_path / "rule.npz")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Rule([-0.5, 0.5], [1, 1]), r"lie in \[0, 1\]"),
        (lambda: Rule([0.25, 0.75], [1, 1]), "sum to 1"),
        (lambda: Rule([0.75, 0.25], [0.5, 0.5]), "in order"),
        (lambda: Rule([0, 0.5, 1], [1, -1, 1]), "positive"),
        (lambda: Rule([0.5], [0.5, 0.5]), "1 points but 2 weights"),
        (lambda: PanelDiscretization("midpoint", 4, (0, 1)), "must be a Rule"),
        (lambda: Forgetful(2.5), "must be an integer"),
        (lambda: Kernel(np.ones_like, causal=True, stationary=True, power=-1), "power"),
        (lambda: fs.Product(*[QuadratureGrid(10**5)] * 5000), "exceed the limit"),
    ],
)
def test_wrong_input(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize("name", ["chebyshev", "piecewise", "midpoint", "adaptive"])
def test_a_stationary_kernel_on_both_sides(name):
    backend = ALL[name]()
    apply, _ = backend.integral_operator(Kernel(np.exp, causal=False, stationary=True))
    total = backend.vectors.integral(apply(backend.vectors.constant(1.0)))
    assert total == pytest.approx(2 * np.cosh(1) - 2, abs=accuracy(backend))
