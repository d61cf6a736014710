import numpy as np

import funcspace as fs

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
