import dataclasses
import pickle
from itertools import islice

import numpy as np
import pytest
from backends import accuracy

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial
from funcspace import methods as m
from funcspace.methods import parts
from funcspace.papers.cases import CASES

V, ONE = fs.Volterra(), fs.Identity()
OBSTACLE, EXACT = CASES["obstacle"].problem, CASES["obstacle"].exact

CONVERGENT = [
    m.Automatic(),
    m.Anderson(),
    m.AcceleratedGradient(),
    m.ForwardBackward(0.5),
    m.Tseng(),
    m.Tseng(0.5),
    m.Extragradient(),
    m.ForwardReflectedBackward(),
    m.ForwardReflectedBackward(0.3),
    m.GoldenRatio(),
    m.FISTA(0.5),
    m.FISTA(0.5, restart=True),
    m.MoudafiOliny(step=0.5),
    m.LorenzPock(step=1, metric=2),
    m.MUSTARD(step=0.5, forward_inertia=0),
    m.ProximalContraction(),
    m.ProximalContraction(step=0.5, gamma=1.5),
    m.MultiStepContraction(inertia=(0.3, -0.1, 0.1)),
    m.MultiStepContraction(cap=0.1),
    m.UnconditionalContraction(),
    m.DoubleInertialTseng(),
    m.ProximalPoint(step=3),
    m.GPPA(kernel=2 * ONE, step=5),
    m.GIPPA(kernel=ONE, step=3),
    m.DouglasRachford(),
]
ANCHORED = [
    m.ViscosityContraction(),
    m.MannContraction(),
    m.MannTseng(),
    m.ViscosityTseng(),
    m.FixedStepContraction(step=0.5),
    m.Halpern(),
    m.GuoCui(step=0.5),
    m.Jolaoso(step=0.5),
    m.ChenDuan(initial_step=1),
]


def check_solves(method, problem, space, exact, noise):
    if method in ANCHORED:  # the anchor's pull fades only like 1/n
        assert fs.distance(fs.solve(problem, space, method=method, x0=1, tol=5e-3).x, exact) < 0.01
    else:
        result = fs.solve(problem, space, method=method, x0=1, tol=1e-7)
        assert result.converged
        assert fs.distance(result.x, exact) < 2e-7 + noise


def marked_if_slow(method):
    return pytest.param(method, marks=[pytest.mark.slow] * repr(method).startswith("Mann"))


@pytest.mark.parametrize("method", list(map(marked_if_slow, CONVERGENT + ANCHORED)), ids=repr)
def test_each_method_on_each_backend(method, make):
    if (H := make()).size is None:  # kinks would breed pieces, so this constraint makes none
        problem = fs.Inclusion(CASES["normal-equation"].problem.A, fs.HalfSpace(-1, -0.5))
        check_solves(method, problem, H, CASES["normal-equation"].exact, 0)
    else:
        H = make((0, *EXACT.breakpoints, 1))
        check_solves(method, OBSTACLE, H, EXACT, accuracy(H))


@pytest.mark.parametrize("method", CONVERGENT + ANCHORED, ids=repr)
def test_each_method_on_vectors_and_products(method):
    R2, target = fs.Euclidean(2), [0.5, -3]
    check_solves(method, fs.Inclusion(lambda x: x - target, fs.Box(-1, 1)), R2, [0.5, -1], 0)
    problem = fs.Inclusion(lambda z: z - (np.cos, target), fs.L1Norm(0.25))
    check_solves(
        method,
        problem,
        fs.Product(Chebyshev(16), R2),
        (lambda t: np.cos(t) - 0.25, [0.25, -2.75]),
        0,
    )


@pytest.mark.parametrize("method", CONVERGENT + ANCHORED, ids=repr)
def test_a_start_at_the_solution_divides_by_no_zero(method, H):
    result = fs.solve(fs.Inclusion(V, fs.Box(-1, 1)), H, method=method, stop=lambda s: s.n == 5)
    assert (result.status, result.converged, result.x.norm()) == ("stopped", True, 0)


@pytest.mark.parametrize(
    "method",
    [m.KernelForward(kernel=ONE + V / 2), m.QuasiNewton(), m.QuasiNewton(reference=0.5)],
    ids=repr,
)
def test_methods_for_equations(method, H):
    f = fs.Function(lambda t: t + t**3 / 10 + t**2 / 2)
    problem = fs.Inclusion(lambda x: x + x**3 / 10 + V(x) - f)
    assert fs.distance(fs.solve(problem, H, method=method).x, lambda t: t) < 1e-8 + accuracy(H)
    with pytest.raises(ValueError, match="with no B"):
        fs.solve(OBSTACLE, H, method=method)


def test_davis_yin(make):
    H, f = make((0, 0.25, 0.75, 1)), fs.Function(lambda t: 2 * t)
    problem = fs.Inclusion(lambda x: x - f, fs.Sum(fs.L1Norm(0.5), fs.Box(upper=1)))
    result = fs.solve(problem, H, method=m.DavisYin(0.8))
    assert fs.distance(result.x, lambda t: np.clip(2 * t - 0.5, 0, 1)) < 1e-7


@pytest.mark.parametrize("method", [m.PrimalDual(step=0.5), None], ids=repr)
def test_a_term_in_tx(method, H):
    """The least x whose mean is at least 2 and whose first moment is 0 is 8 − 12t."""
    T = fs.Functionals(1, lambda t: t)
    problem = fs.Composite(fs.Minimization(fs.SquaredNorm()), T, fs.Box([2, 0], [np.inf, 0]))
    result = fs.solve(problem, fs.Product(H, fs.Euclidean(2)), method=method, tol=1e-10)
    x, multiplier = result.x
    assert fs.distance(x, lambda t: 8 - 12 * t) < 1e-8 + accuracy(H)
    assert list(multiplier) == pytest.approx([-8, 12], abs=1e-3)


def test_halpern_finds_the_solution_nearest_its_anchor(H):
    problem = fs.VariationalInequality(lambda x: 0, fs.Hyperplane(1, 0))
    x = fs.solve(problem, H, method=m.Halpern(anchor=lambda t: t), stop=lambda s: s.n == 500).x
    assert fs.distance(x, lambda t: t - 0.5) < 2e-3


def test_jolaoso_finds_a_common_solution(H):
    problem = fs.VariationalInequality(lambda x: 0, fs.HalfSpace(-1, -1))
    method = m.Jolaoso(step=1, T=fs.Hyperplane(lambda t: t, 1).project, C=fs.Ball(0, 5))
    assert (
        fs.distance(
            fs.solve(problem, H, method=method, stop=lambda s: s.n == 1000).x, lambda t: 3 * t
        )
        < 0.01
    )


def test_a_metric_preconditions(H):
    weight = fs.Function(lambda t: 1 + 1e3 * t)
    problem = fs.Inclusion(lambda x: weight * (x - 2), fs.Box(upper=3))
    for method in (
        m.LorenzPock(step=1, metric=weight, inertia=0),
        m.MUSTARD(step=1, inertia=0, metric_at=lambda n: weight),
    ):
        assert fs.solve(problem, H, method=method).iterations == 1
    with pytest.raises(TypeError, match="not pointwise"):
        fs.solve(fs.Inclusion(problem.A, fs.Ball()), H, method=m.LorenzPock(step=1, metric=weight))


def iterates(method, problem=OBSTACLE, count=12):
    x = fs.L2(PiecewisePolynomial(5, 2))(lambda t: 3 * np.cos(4 * t))
    return [x, *islice(method(problem, x, x), count)]


def zero(n):
    return 0.0


@pytest.mark.filterwarnings("ignore::funcspace.methods.TheoryWarning")
@pytest.mark.parametrize(
    "pair",
    [
        lambda: (m.MoudafiOliny(step=0.4, inertia=0), m.ForwardBackward(0.4)),
        lambda: (m.LorenzPock(step=0.8, metric=lambda t: 2), m.MoudafiOliny(step=0.4)),
        lambda: (m.MUSTARD(step=0.4, inertia=(0.3, 0)), m.MoudafiOliny(step=0.4)),
        lambda: (m.MultiStepContraction(inertia=0), m.ProximalContraction()),
        lambda: (
            m.UnconditionalContraction(inertia=0.2, gamma=1),
            m.MultiStepContraction(inertia=lambda n: 0.2 * (n > 2)),  # k = n − 1, and α₁ = 0
        ),
        lambda: (
            m.FixedStepContraction(step=0.4, inertia=0, alpha=zero),
            m.ProximalContraction(step=0.4),
        ),
        lambda: (m.ViscosityTseng(inertia=0, alpha=zero), m.Tseng()),
        lambda: (m.MannTseng(inertia=0, alpha=zero, beta=1), m.Tseng()),
        lambda: (m.MannContraction(alpha=zero, beta=1), m.ViscosityContraction(alpha=zero)),
        lambda: (m.Halpern(anchor=0), m.ViscosityTseng(inertia=0, contraction=lambda x: 0 * x)),
        lambda: (
            m.DoubleInertialTseng(theta=0, beta=0, delta=1, growth=0, initial_step=1),
            m.Tseng(),
        ),
        lambda: (m.ChenDuan(epsilon=0, alpha=zero, initial_step=1), m.Tseng()),
        lambda: (m.GuoCui(step=0.4, alpha=zero), m.ForwardBackward(0.4)),
        lambda: (m.Jolaoso(step=0.4, inertia=0, relaxation=1, memory=0), m.GuoCui(step=0.4)),
        lambda: (m.GIPPA(kernel=ONE + V, inertia=0), m.GPPA(kernel=ONE + V)),
        lambda: (m.GIPPA(kernel=ONE), m.ProximalPoint(inertia=0.3)),
    ],
)
def test_special_cases_coincide(pair):
    for x, y in zip(*map(iterates, pair()), strict=True):
        assert (x - y).norm() < 1e-11


def test_the_identity_kernel_gives_the_resolvent():
    no_A = fs.Inclusion(lambda x: 0 * x, fs.L1Norm(0.2))
    for k, x in enumerate(run := iterates(m.GPPA(kernel=ONE), no_A)):
        assert (x - run[0].shrink(0.2 * k)).norm() < 1e-12
    for A in (V, lambda x: V(x)):  # by a factorization, and by Newton's method
        x0, x1 = iterates(m.ProximalPoint(step=2), fs.Inclusion(A), 1)
        assert (x1 + 2 * V(x1) - x0).norm() < 1e-12


def test_a_perturbation_is_added():
    plain, pushed = (
        iterates(m.GuoCui(step=0.4, perturbation=p), count=1)[1]
        for p in (None, lambda n, x: 2.0 / n)
    )
    assert (pushed - plain).integral() == pytest.approx(2)


def test_the_online_rule_caps_the_inertia():
    x0, x1, x2 = iterates(m.MultiStepContraction(inertia=0.9, cap=1e-3, decay=1), count=2)
    w = x1 + 1e-3 / (x1 - x0).norm() ** 2 * (x1 - x0)
    assert (next(m.ProximalContraction()(OBSTACLE, w, w)) - x2).norm() < 1e-14


class TestDescentLemmas:
    """Each inequality along a real run, with the intermediate points rebuilt from the iterates."""

    p = fs.solve(OBSTACLE, PiecewisePolynomial(5, 2), tol=1e-14).x

    def triples(self, method, problem=OBSTACLE):
        x = iterates(method, problem, 25)
        return enumerate(zip([x[0], *x], x, x[1:], strict=False), start=1)

    def square(self, x):
        return x.inner(x)

    def test_tan_cho_lemma_3_2(self):
        for n, (before, x, after) in self.triples(m.ViscosityContraction(gamma=1.5)):
            w, alpha = parts.bounded_inertia(x, before, 0.5, 100 / (n + 1) ** 2), 1 / (n + 1)
            z = (after - alpha * x / 2) / (1 - alpha)
            assert (
                self.square(z - self.p) <= self.square(w - self.p) - self.square(z - w) / 3 + 1e-13
            )

    def check_tseng(self, w, z, step, growth):
        y = OBSTACLE.B.resolvent(w - step * OBSTACLE.A(w), step)
        following = min(
            0.5 * (w - y).norm() / (OBSTACLE.A(w) - OBSTACLE.A(y)).norm(), step + growth
        )
        gain = (1 - (0.5 * step / following) ** 2) * self.square(w - y)
        assert self.square(z - self.p) <= self.square(w - self.p) - gain + 1e-13
        assert (z - y).norm() <= 0.5 * step / following * (w - y).norm() + 1e-13
        return following

    def test_tan_cho_lemma_3_5(self):
        step = 1.0
        for n, (before, x, after) in self.triples(m.MannTseng()):
            w, beta = parts.bounded_inertia(x, before, 0.5, 100 / (n + 1) ** 2), n / (2 * n + 2)
            step = self.check_tseng(w, after / beta - w, step, 0)

    def test_mokaba_lemma_3_2(self):
        step = 0.07
        for n, (before, x, after) in self.triples(m.DoubleInertialTseng()):
            v = (after - 0.76 * (x + 0.15 * (x - before))) / 0.24
            step = self.check_tseng(2 * x - before, v, step, 1 / n**3)

    def test_zhang_lemma_3_7(self):
        older = None
        for _, (before, x, after) in self.triples(
            m.MultiStepContraction(inertia=(0.4, -0.2), gamma=1.2)
        ):
            w, older = (
                x + 0.4 * (x - before) - 0.2 * (before - (before if older is None else older)),
                before,
            )
            assert (
                self.square(after - self.p)
                <= self.square(w - self.p) - self.square(w - after) * 0.8 / 1.2 + 1e-13
            )

    def test_le_lemma_4_1(self):
        v, problem = -ONE, fs.Inclusion(fs.Affine(-ONE - V, 1))
        p = fs.solve(CASES["decay"].problem, self.p.space, tol=1e-14).x
        for _, points in self.triples(m.GIPPA(kernel=v), problem):
            a0, a1, a2 = (self.square(v(x - p)) for x in points)
            d1, d2 = (self.square(v(points[i + 1] - points[i])) for i in (0, 1))
            assert a2 - a1 - 0.3 * (a1 - a0) <= -0.7 * d2 + 0.6 * d1 + 1e-13


def test_the_bound_on_the_relaxation():
    assert m.largest_relaxation(0.2, sigma=0.1, delta=1) == pytest.approx(
        2 * (1 - 0.2 * 0.54) / 1.54
    )
    best = max(m.largest_relaxation(0.5, delta=delta) for delta in np.linspace(0.6, 9, 5000))
    assert m.largest_relaxation(0.5) == pytest.approx(best, rel=1e-6)


def test_an_inner_solve_reports_its_failure():
    result = fs.solve(fs.Inclusion(lambda x: x * x + 5), fs.Euclidean(1), method=m.ProximalPoint())
    assert (result.status, "inner solve" in result.message) == ("stalled", True)


def test_kernel_constructions():
    singular, symmetric = (
        np.arange(1, 10).reshape(3, 3),
        np.array([[1, 2, 0], [2, 1, 0], [0, 0, 0]]),
    )
    C, E, null = np.tri(3), np.tri(3).T + 1, np.array([1, -2, 1])
    for A, v in [
        (singular, m.perturbed_kernel(singular, np.outer(null, null))),
        (symmetric, m.symmetric_kernel(symmetric)),
        (singular, m.factored_kernel(*np.linalg.svd(singular))),
        (C @ np.diag([2, -1, 0]) @ E, m.factored_kernel(C, np.diag([2, -1, 0]), E)),
    ]:
        F = fs.Affine(fs.Matrix(A), -A @ [1, 2, 3])
        assert not fs.check_monotone(F, fs.Euclidean(3))
        assert fs.check_monotone_pair(F, v, fs.Euclidean(3))
        assert fs.solve(fs.Inclusion(F), fs.Euclidean(3), method=m.GIPPA(kernel=v)).converged
    with pytest.raises(ValueError, match=r"eigenvalue -1\.37"):
        m.perturbed_kernel(singular, np.diag([1, 0, 0]))
    with pytest.raises(ValueError, match="symmetric"):
        m.symmetric_kernel(singular)


@pytest.mark.parametrize(
    ("build", "condition"),
    [
        (lambda: m.GIPPA(kernel=ONE, inertia=0.5), "below 1/3"),
        (lambda: m.GIPPA(kernel=np.sinh), "linear"),
        (lambda: m.MultiStepContraction(inertia=(0.7, -0.4)), "Theorem 3.1"),
        (lambda: m.UnconditionalContraction(inertia=0.5, gamma=1), r"\(3\.48\)"),
        (lambda: m.DoubleInertialTseng(delta=lambda k: 1 / (k + 1), theta=2), r"\(i\).*\(iii\)"),
        (lambda: m.DoubleInertialTseng(beta=0.3), r"\(ii\)"),
        (lambda: m.MannTseng(beta=0.9), "C5"),
        (lambda: m.ViscosityTseng(alpha=0.1), "C3"),
        (lambda: m.ChenDuan(beta=2), "beta > 3"),
        (lambda: m.MannTseng(alpha=lambda n: 0.5), "tends to 0"),
        (lambda: m.GuoCui(step=0.5, alpha=lambda n: 0.1 + 1 / (n + 1)), "tends to 0"),
        (lambda: m.ViscosityTseng(alpha=lambda n: 1 / (n + 1) ** 2), "infinite sum"),
        (lambda: m.ViscosityTseng(alpha=lambda n: 1 / 2**n), "infinite sum"),
        (lambda: m.ViscosityTseng(epsilon=lambda n: 1 / n), "epsilon"),
        (lambda: m.ChenDuan(epsilon=lambda n: 1 / n), "epsilon"),
        (lambda: m.Jolaoso(step=0.5, epsilon=lambda n: 1 / n), "epsilon"),
        (lambda: m.DoubleInertialTseng(growth=lambda n: 1 / n), "finite sum"),
        (lambda: m.Halpern(alpha=0.5), "tends to 0"),
        (lambda: m.MUSTARD(step=0.5, inertia=(1.5, 0.9)), "below 1"),
    ],
)
def test_leaving_the_theory_warns_once(build, condition):
    with pytest.warns(m.TheoryWarning, match=condition) as caught:
        fs.solve(CASES["decay"].problem, Chebyshev(8), method=build(), max_iter=3)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: m.ForwardBackward(step=0), r"step must be a number in \(0, inf\)"),
        (lambda: m.ForwardBackward(), "step"),
        (lambda: m.Tseng(mu=1), r"mu must be a number in \(0, 1\)"),
        (lambda: m.MannContraction(gamma=2), r"gamma must be a number in \(0, 2\)"),
        (lambda: m.ViscosityTseng(alpha=lambda n: -1), r"alpha\(1\)"),
        (lambda: m.ViscosityTseng(contraction=0.5), "contraction must be callable"),
        (lambda: m.MultiStepContraction(inertia=(0.1, 1)), r"\(-1, 1\)"),
        (lambda: m.LorenzPock(step=1, metric=0), "metric"),
        (lambda: iterates(m.ForwardBackward(lambda n: 3 - n)), "step must be"),
        (lambda: iterates(m.DavisYin(1)), "fs.Sum"),
        (lambda: iterates(m.SubgradientExtragradient(), fs.Inclusion(V, fs.L1Norm())), "a set"),
        (lambda: iterates(m.PrimalDual(step=1)), "fs.Composite"),
    ],
)
def test_senseless_settings_are_errors(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_settings_are_frozen_and_can_be_pickled():
    method = m.ViscosityTseng(inertia=0)
    assert repr(method) == "ViscosityTseng(inertia=0.0)"
    assert pickle.loads(pickle.dumps(method)) == method
    with pytest.raises(dataclasses.FrozenInstanceError):
        method.mu = 0.1


@pytest.mark.parametrize(
    "space", [fs.Euclidean(2), fs.Product(Chebyshev(4), fs.Euclidean(2))], ids=repr
)
def test_the_structured_methods_on_vectors_and_products(space):
    equation = fs.Inclusion(lambda x: x**3 + 9 * x - 10)
    for method in (m.QuasiNewton(), m.KernelForward(kernel=12 * ONE)):
        assert (fs.solve(equation, space, method=method).x - 1).norm() < 1e-8
    base = fs.Inclusion(lambda x: x - 3, fs.L1Norm())
    three_terms = fs.Inclusion(base.A, fs.Sum(base.B, fs.Box(upper=1)))
    assert (fs.solve(three_terms, space, method=m.DavisYin(0.5)).x - 1).norm() < 1e-7
    composite = fs.Composite(base, 2 * ONE, fs.Box(upper=2))
    x, _ = fs.solve(composite, fs.Product(space, space), method=m.PrimalDual(step=0.5)).x
    assert (x - 1).norm() < 1e-7


def test_the_gain_follows_the_sum_of_the_inertias():
    problem = fs.Inclusion(lambda x: x - 1)
    counts = [
        fs.solve(
            problem, Chebyshev(2), method=m.MultiStepContraction(inertia=alphas, step=0.005)
        ).iterations
        for alphas in (0, 0.7, (0.6, 0.1))
    ]
    assert counts[1:] == pytest.approx([0.3 * counts[0]] * 2, rel=0.06)


def test_admissible_sequences_give_no_warning():
    for alpha in (lambda n: 1 / np.log(n + 2), lambda n: 1 / ((n + 2) * np.log(n + 2))):
        assert m.MannTseng(alpha=alpha, epsilon=lambda n: 1 / n**1.5).alpha is alpha
    assert m.DoubleInertialTseng(growth=lambda n: 1 / n**1.1).growth(1) == 1


def test_inertia_whose_moves_grow_warns():
    rotation = fs.Inclusion(fs.Matrix([[0, 1], [-1, 0]]))
    with pytest.warns(m.TheoryWarning, match="cap="):
        fs.solve(rotation, fs.Euclidean(2), method=m.MultiStepContraction(), x0=1, max_iter=1000)


def test_a_method_reports_its_own_numbers(tmp_path):
    def halving(problem, x_prev, x):
        while True:
            parts.report(size=x.norm())
            yield (x := x / 2)

    measures = {"norm": fs.Element.norm, "mean": fs.Element.integral}
    result = fs.solve(
        fs.Inclusion(ONE), Chebyshev(4), method=halving, x0=8, max_iter=3, measure=measures
    )
    result.save(tmp_path / "run.npz")
    for run in (result, fs.load(tmp_path / "run.npz")):
        assert run.histories["size"] == pytest.approx([np.nan, 8, 4, 2], nan_ok=True)
        assert [*run.history, *run.histories["mean"]] == pytest.approx([8, 4, 2, 1] * 2)
        line = run.plot(of="size", against="time").lines[0]
        assert list(line.get_xdata()) == sorted(result.times[1:])
    steps = fs.solve(fs.Inclusion(4 * ONE), Chebyshev(4), method=m.Tseng(), x0=1).histories["step"]
    assert steps[1:4] == pytest.approx([1, 1 / 8, 1 / 8])
