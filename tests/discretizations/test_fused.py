"""The compiled path against the NumPy one, on the same numbers."""

import os
import subprocess
import sys

import numpy as np
import pytest
from backends import UNEVEN

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial, QuadratureGrid, vectors
from discretizations.vectors.fused import threads
from funcspace.papers.cases import CASES
from funcspace.spaces.access import norms

V = fs.Volterra()
LARGE = {
    "midpoint": lambda: QuadratureGrid(400_001),
    "uneven": lambda: QuadratureGrid(30_001, domain=UNEVEN),
    "simpson": lambda: QuadratureGrid(11_001, "simpson", UNEVEN),
    "piecewise": lambda: PiecewisePolynomial(9_001, 2, UNEVEN),
    "chebyshev": lambda: Chebyshev(2**16),
}


@pytest.fixture(params=LARGE)
def spaces(request, monkeypatch):
    """A large space, and its twin that is held to plain NumPy."""
    compiled = fs.L2(LARGE[request.param]())
    monkeypatch.setattr(vectors, "FUSED_SIZE", np.inf)
    twin = LARGE[request.param]()
    object.__setattr__(twin, "_key", object())
    plain = fs.L2(twin)
    assert isinstance(compiled._vectors, vectors.FusedVectors)
    assert not isinstance(plain._vectors, vectors.FusedVectors)
    return compiled, plain


def workout(H):
    v = [H.random(seed) for seed in range(9)]
    x, y = v[:2]
    sums = [sum((0.3 * k * v[k] for k in range(count)), H(1.5)) for count in range(10)]
    scaled = [((x + 1e-9 * y) / 3 - 2) * 3, 1e200 * (1e-200 * x), 0 * x - y]
    pointwise = [
        (x - y).clip(-0.5, 1),
        x.clip(y, y + 1),
        (x + y).shrink(0.7),
        x.shrink(abs(y)),
        x * y,
    ]
    elements = [*sums, *scaled, *pointwise, V(x - 2 * y + 1), V.adjoint(x + 1), V(H(0)), V(H(1))]
    return elements, [(x - y).norm(), (x + 1).inner(y - x), (x + 2).integral(), H(3).norm()]


def test_the_two_paths_agree_to_rounding(spaces):
    (elements, numbers), (plain_elements, plain_numbers) = map(workout, spaces)
    assert numbers == pytest.approx(plain_numbers, rel=1e-11)
    for x, y in zip(elements, plain_elements, strict=True):
        assert np.abs(x.values - y.values).max() < 1e-11


def test_a_whole_solve_agrees(spaces):
    problem, method = CASES["soft-threshold"].problem, fs.methods.ViscosityTseng()
    compiled, plain = (fs.solve(problem, H, method=method, max_iter=5) for H in spaces)
    assert compiled.history == pytest.approx(plain.history, rel=1e-10)


def test_the_volterra_identities_hold(spaces):
    x, y = spaces[0].random(1) + 1, spaces[0].random(2) + 1
    assert abs(V(x).inner(y) - x.inner(V.adjoint(y))) <= 1e-13 * x.norm() * y.norm()
    assert V(x).inner(x) == pytest.approx(x.integral() ** 2 / 2, rel=1e-13)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_both_paths_pass_nan_and_infinity_on(spaces, bad):
    patterns = []
    for H in spaces:
        values = np.ones(H.size)
        values[H.size // 2] = bad
        x = H._from_values(values)
        with np.errstate(all="ignore"):
            images = [H(0) * bad, x - x, 0 * x, 2 * x + 1, x.clip(0), x.shrink(1), V(x)]
            assert not any(y.is_finite() or np.isfinite(y.norm()) for y in images)
            patterns.append([np.isfinite(y.values) for y in (*images, x.clip(0, 1))])
    assert np.array_equal(*patterns)


def test_results_do_not_depend_on_the_threads(monkeypatch):
    x = fs.L2(LARGE["midpoint"]()).random()
    norms = set()
    for count in (1, 2):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        norms.add((x + 1).shrink(0.1).norm())
    assert len(norms) == 1


def test_workers_keep_to_their_share_of_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert threads.thread_count() == 1


def test_a_reused_buffer_is_never_one_that_is_still_seen():
    H = fs.Euclidean(2**16)
    view = (H.random() + 1)[:5]
    kept = view.copy()
    for seed in range(8):
        assert (H.random(seed) * 2).is_finite()
    assert np.array_equal(view, kept)


def test_it_works_with_nowhere_to_cache():
    script = """
from numba.core import caching
caching.CacheImpl._locator_classes.clear()  # what Numba finds on a read-only install
import funcspace as fs
assert fs.Euclidean(2**16)(3).norm() == 768
"""
    assert subprocess.run([sys.executable, "-c", script], env=os.environ).returncode == 0


def test_norms_that_share_a_pass_with_the_next_iterate():
    H = fs.L2(QuadratureGrid(2**17 + 3, "gauss-2"))
    u, v, before = (H.random(seed) for seed in range(3))
    before = 2 * before + u
    assert before.is_finite()  # it is now the last sum that was evaluated
    gap, change = before - u, u - v
    following = 0.3 * before + u - 0.5 * v

    def norm(values):
        return np.sqrt(H.weights @ values**2)

    found = *norms(gap, change), (following - before).norm()
    expected = 0.3 * before.values + u.values - 0.5 * v.values
    differences = before.values - u.values, u.values - v.values, expected - before.values
    assert found == pytest.approx(list(map(norm, differences)), rel=1e-13)
    assert following.values == pytest.approx(expected, abs=1e-14)
