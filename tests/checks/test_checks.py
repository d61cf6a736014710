import numpy as np

import funcspace as fs
from discretizations import QuadratureGrid

V = fs.Volterra()


def test_adjoint(H):
    assert fs.check_adjoint(V, H)
    wrong = fs.Linear(V, V)
    verdict = fs.check_adjoint(wrong, H)
    x, y = verdict.counterexample
    assert not verdict
    assert abs(V(x).inner(y) - x.inner(V(y))) > 1e-4 * x.norm() * y.norm()


def test_monotone(H):
    assert fs.check_monotone(V, H)
    assert fs.check_monotone(lambda x: 0, H)

    def one_bad_direction(x):
        return x - 1.05 * x.integral()

    x, y = fs.check_monotone(one_bad_direction, H).counterexample
    assert (one_bad_direction(x) - one_bad_direction(y)).inner(x - y) < 0


def test_monotone_pair(H):
    assert fs.check_monotone_pair(lambda x: -x - V(x), lambda x: -x, H)
    assert "not a monotone pair" in str(fs.check_monotone_pair(V, lambda x: -x, H))


def test_firmly_nonexpansive(H):
    assert fs.check_firmly_nonexpansive(fs.L1Norm(0.3), H, trials=4)
    assert not fs.check_firmly_nonexpansive(lambda x: -x, H, trials=4)


def test_gradient(H):
    def energy(x):
        return (x**4).integral()

    terms = (
        2 * fs.LeastSquares(V, np.sin) + fs.SquaredNorm(0.1) + fs.Smooth(energy, lambda x: 4 * x**3)
    )
    assert fs.check_gradient(terms, H, trials=4)
    assert not fs.check_gradient(fs.Smooth(energy, lambda x: 3 * x**3), H, trials=4)


def test_nan_is_a_counterexample():
    assert not fs.check_monotone(lambda x: x * np.nan, fs.Euclidean(2))


def test_pseudomonotone(H):
    def scaled(x):
        return V(x) / (1 + x.norm() ** 2)

    assert fs.check_pseudomonotone(scaled, H, trials=6)
    assert not fs.check_monotone(lambda x: x / (1 + x.norm() ** 2), H, trials=6)

    def one_bad_direction(x):
        return x - 1.05 * x.integral()

    x, y = fs.check_pseudomonotone(one_bad_direction, H, trials=6).counterexample
    assert one_bad_direction(x).inner(y - x) > 0 > one_bad_direction(y).inner(y - x)


def test_a_lipschitz_constant():
    H, peak = (
        fs.L2(QuadratureGrid(200)),
        fs.Function(lambda t: np.exp(-((100 * (t - 0.3025)) ** 2))),
    )
    for A, constant in ((V, 2 / np.pi), (lambda x: peak * x + 5, 1)):
        assert fs.check_lipschitz(A, H, 1.001 * constant)
        x, y = fs.check_lipschitz(A, H, 0.98 * constant).counterexample
        assert (A(x) - A(y)).norm() > 0.98 * constant * (x - y).norm()


def test_each_check_stays_within_a_set():
    H, C = fs.L2(QuadratureGrid(30)), fs.Box(1, 2)
    entropy = fs.Smooth(lambda x: (x * np.log(x) - x).integral(), np.log)
    assert fs.check_monotone(np.log, H, within=C)
    assert fs.check_monotone_pair(np.log, np.sqrt, H, within=C)
    assert fs.check_pseudomonotone(np.log, H, within=C)
    assert fs.check_lipschitz(np.log, H, 1, within=C)
    assert fs.check_firmly_nonexpansive(np.log, H, within=C)
    assert fs.check_gradient(entropy, H, within=C)
    assert fs.check_adjoint(V, H, within=C)
    for verdict in (
        fs.check_monotone(np.sin, H, within=C),
        fs.check_lipschitz(np.log, H, 0.6, within=C),
    ):
        assert all(x in C for x in verdict.counterexample)


def test_faults_at_the_rim_of_a_set():
    H, unit = fs.L2(QuadratureGrid(30)), fs.Box(0, 1)
    assert not fs.check_monotone(lambda x: (1.5 - x.norm()) * x, H, within=fs.Ball(0, 1))
    assert fs.check_monotone(lambda x: (2 - x.norm()) * x, H, within=fs.Ball(0, 1))
    assert not fs.check_lipschitz(np.sqrt, H, 100, within=unit)
    assert not fs.check_lipschitz(np.square, H, 1.95, within=unit)
    assert fs.check_lipschitz(np.square, H, 2, within=unit)
    assert not fs.check_firmly_nonexpansive(np.sin, H, within=fs.Box(-1, 1.8))
    assert fs.check_firmly_nonexpansive(fs.Ball(0, 0.5), H, within=unit)
