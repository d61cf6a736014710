"""A result depends on the call's arguments alone, and memory goes with its space."""

import gc
import os
import subprocess
import sys
import tracemalloc
import weakref

import numpy as np
import pytest

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial, QuadratureGrid

V = fs.Volterra()
DECAY = fs.Inclusion(lambda x: x + V(x) - 1)


@pytest.fixture
def no_collector():
    gc.collect()
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("samples", [200, 3000])
def test_one_solve_does_not_affect_another(samples):
    alone = fs.solve_adaptive(DECAY)
    t = np.linspace(0, 1, samples)
    data = fs.Function.from_samples(t, np.sin(t))
    unrelated = fs.solve(fs.Inclusion(lambda x: x - data), PiecewisePolynomial(1, 7))
    again = fs.solve_adaptive(DECAY)
    assert unrelated.converged
    assert again.x.space.size == alone.x.space.size <= 16
    assert np.array_equal(again.x.values, alone.x.values)


@pytest.mark.parametrize(
    "formula",
    [lambda f: 2 * f, lambda f: np.exp(f) * f, lambda f: V(f) + f],
    ids=["2f", "map", "V"],
)
def test_a_temporary_function_is_as_good_as_a_named_one(formula):
    calls = []
    f = fs.Function(lambda t: calls.append(1) or 1.0 * (t > 0.3137), [0.3137])
    temporary = fs.Inclusion(lambda x: x + V(x) - formula(f))
    inline = fs.solve_adaptive(temporary)
    named = formula(f)
    hoisted = fs.solve_adaptive(fs.Inclusion(lambda x: x + V(x) - named))
    assert inline.converged
    assert np.array_equal(inline.x.values, hoisted.x.values)
    del calls[:]
    assert fs.solve(temporary, QuadratureGrid(50), method=fs.methods.Tseng()).evaluations > 20
    assert len(calls) == 1


def test_a_multiple_that_changes_is_not_discretized_again():
    calls = []
    f = fs.Function(lambda t: calls.append(1) or t)
    result = fs.solve(fs.Inclusion(lambda x: x + x.integral() * f - 1), Chebyshev(8))
    assert (result.x.integral(), len(calls)) == (pytest.approx(2 / 3), 1)


def test_a_callable_that_reads_a_changed_variable_is_sampled_again():
    settings = {}
    f = fs.Function(lambda t: settings["c"] * t)
    K, box = (
        fs.Fredholm(lambda t, s: settings["k"] + 0 * t),
        fs.Box(lambda t: settings["low"] + 0 * t),
    )
    problem, H = fs.Inclusion(lambda x: x + K(x) - 2 * f, box), fs.L2(Chebyshev(8))
    for c, k, low, integral in [(1, 0, -9, 1), (3, 0, -9, 3), (3, 1, -9, 1.5), (3, 1, 7, 7)]:
        settings |= {"c": c, "k": k, "low": low}
        assert fs.solve(problem, H).x.integral() == pytest.approx(integral)


def test_random_data_keep_their_draw():
    generator, H = np.random.default_rng(0), fs.L2(QuadratureGrid(40))
    noise = fs.Function(lambda t: generator.standard_normal(t.shape))
    first, second = (fs.solve(fs.Inclusion(lambda x: x - noise), H).x for _ in range(2))
    assert np.array_equal(first.values, second.values)


T = fs.Block([[V], [fs.Functionals(np.sin)]])
PROBLEMS = {
    "data": lambda H: fs.Inclusion(fs.Affine(V + fs.Identity(), np.cos), fs.Box(np.sin)),
    "elements": lambda H: fs.SplitFeasibility(V, fs.Ball(H(1), 1), fs.HalfSpace(np.exp, -0.1)),
    "kernel": lambda H: fs.Inclusion(
        fs.Affine(fs.Abel(0.5) + fs.Identity(), -1), fs.L1Norm(np.sin)
    ),
    "blocks": lambda H: fs.Minimization(fs.LeastSquares(T, (np.sin, 1)) + fs.SquaredNorm()),
    "polyhedron": lambda H: fs.Inclusion(lambda x: x - 1, fs.Polyhedron([np.exp], [0])),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("method", [None, fs.methods.DouglasRachford()], ids=repr)
def test_a_dropped_space_is_freed_without_the_collector(name, method, no_collector):
    H = fs.L2(PiecewisePolynomial(7, 2, (0, 1.25)))
    problem, space = PROBLEMS[name](H), weakref.ref(H)
    fs.solve(problem, H, method=method, max_iter=30)
    del H
    if name == "elements":
        del problem
    assert space() is None


def test_discarded_solves_hold_no_memory(no_collector):
    f, grids = fs.Function(np.cos), [QuadratureGrid(2**16 + i) for i in range(7)]
    problem = fs.Inclusion(lambda x: x + V(x) - f, fs.Box(np.sin))
    fs.solve(problem, grids.pop(), max_iter=5)  # loads the compiled loops
    tracemalloc.start()
    for grid in grids:
        fs.solve(problem, grid, max_iter=5)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 8 * 2**16 < peak  # less than one vector


@pytest.mark.parametrize("trouble", ["full disk", "empty index"])
def test_trouble_with_the_cache_of_compiled_loops(trouble, tmp_path):
    (tmp_path / "loop.py").write_text(
        "from discretizations.support.compiled import compiled\n"
        "inner = compiled()(lambda x: x + 1)\n"
        "assert inner(1) == 2\n"
    )

    def run(before=""):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", f"{before}\nimport loop"]
        return subprocess.run(command, cwd=tmp_path, env=environment).returncode

    if trouble == "full disk":
        pytest.importorskip("resource")
        assert run("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (0, 0))") == 0
    else:
        assert run() == 0
        (index,) = tmp_path.rglob("*.nbi")
        index.write_bytes(b"")
        assert run() == 0
        assert index.stat().st_size > 0
