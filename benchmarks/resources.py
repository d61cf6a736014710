"""Scaling in time and memory, memory bandwidth, and the costs of starting up."""

import compileall
import gc
import os
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from timing import race, timed

import discretizations
import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial, QuadratureGrid
from discretizations.vectors.fused import loops, threads
from funcspace.output.table import Table
from funcspace.papers.cases import CASES

PROBLEM = CASES["soft-threshold"].problem
BACKENDS = {
    "midpoints": QuadratureGrid,
    "cubic cells": lambda n: PiecewisePolynomial(n // 4),
    "Chebyshev": Chebyshev,
}


def run(space, method, iterations):
    return fs.solve(PROBLEM, space, method=method, x0=np.cos, tol=0, max_iter=iterations)


def peak_vectors(discretization, method, iterations):
    """The peak of a whole solve, with the weights, the data and the idle buffers, in vectors."""
    gc.collect()
    tracemalloc.start()
    run(discretization, method, iterations)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * discretization.size)


def scaling(output):
    rows, method = [], fs.methods.ViscosityTseng()
    run(QuadratureGrid(2**17), method, 2), run(PiecewisePolynomial(2**15), method, 2)  # loads Numba
    for name, backend in BACKENDS.items():
        for n in (10**4, 10**5, 10**6) if name == "Chebyshev" else (10**5, 10**6, 10**7):
            vectors = peak_vectors(backend(n), method, 10)
            x0 = fs.L2(backend(n))(np.cos)

            def ten(x0=x0):
                fs.solve(PROBLEM, x0.space, method=method, x0=x0, stop=lambda s: s.n == 10)

            seconds = race({name: ten}, 1)[name] / 10
            rows.append([name, n, 1e3 * seconds, 1e9 * seconds / n, vectors])
            del x0, ten
    columns = ["backend", "unknowns", "ms per iteration", "ns per unknown", "peak vectors"]
    return Table(columns, rows, "ViscosityTseng on the soft-threshold problem")


def memory(output):
    m = fs.methods
    methods = [
        m.ViscosityContraction(),
        m.MannContraction(),
        m.MannTseng(),
        m.ViscosityTseng(),
        m.MultiStepContraction(),
        m.UnconditionalContraction(),
        m.DoubleInertialTseng(),
        m.ChenDuan(),
    ]
    run(QuadratureGrid(2**17), methods[0], 2)
    runs = (QuadratureGrid, 20), (QuadratureGrid, 200), (Chebyshev, 5)
    rows = [
        [repr(method), *(peak_vectors(kind(10**6), method, k) for kind, k in runs)]
        for method in methods
    ]
    columns = ["method", "midpoints, 20 iterations", "midpoints, 200 iterations", "Chebyshev"]
    return Table(columns, rows, "Peak vectors at 10⁶ unknowns")


def bandwidth(output):
    """Count the bytes that the compiled loops read and write, and compare with a plain sum."""
    count, rows = threads.thread_count(), []
    for n in (2**20, 10**7):
        x0 = fs.L2(QuadratureGrid(n))(np.cos)

        def solve(x0=x0):
            fs.solve(
                PROBLEM,
                x0.space,
                method=fs.methods.ViscosityTseng(),
                x0=x0,
                stop=lambda s: s.n == 20,
            )

        arrays = [np.array_split(np.ones(n), count) for _ in range(12)]  # as many as a solve holds

        def add(part, arrays=arrays):
            for i in range(0, 12, 3):
                np.add(arrays[i][part], arrays[i + 1][part], out=arrays[i + 2][part])

        with ThreadPoolExecutor(count) as pool:
            times = race({"solve": solve, "add": lambda: list(pool.map(add, range(count)))})
        passes = count_passes(solve)
        own, best = 8e-9 * n * passes / times["solve"], 8e-9 * n * 12 / times["add"]
        rows.append([n, passes / 20, own, best, own / best])
    columns = ["midpoints", "passes per iteration", "funcspace GB/s", "a + b GB/s", "share"]
    return Table(columns, rows, f"Memory traffic of ViscosityTseng, on {count} threads")


def vectors_in(arguments):
    """The arrays of a whole vector that a compiled loop reads or writes."""
    for part in arguments:
        if isinstance(part, tuple):
            yield from vectors_in(part)
        elif isinstance(part, np.ndarray) and part.size >= 2**20:
            yield id(part)


def count_passes(solve):
    passes, originals = [], {}

    def counting(loop):
        def call(*arguments):
            if arguments[0] == 0:  # once for all the threads
                passes.append(len(set(vectors_in(arguments[3:]))))
            return loop(*arguments)

        return call

    for name in ("combine_and_measure", "clip", "products", "midpoint_volterra"):
        originals[name] = getattr(loops, name)
        setattr(loops, name, counting(originals[name]))
    solve()
    vars(loops).update(originals)
    return sum(passes)


def startup(output):
    def python(code, **environment):
        return timed(
            lambda: subprocess.run(
                [sys.executable, "-c", code], check=True, env=os.environ | environment
            )
        )

    for package in (fs, discretizations):  # as installing does
        compileall.compile_dir(package.__path__[0], quiet=1)
    clean = "import sys, funcspace; assert not {'matplotlib', 'chebpy', 'numba'} & set(sys.modules)"
    imports = clean, "import numpy, scipy", "import numpy, scipy.fft, scipy.linalg, scipy.special"
    rounds = [list(map(python, imports)) for _ in range(21)]
    own, bare, with_parts = map(statistics.median, zip(*rounds, strict=True))
    large = (
        "import funcspace as fs, discretizations as d; V = fs.Volterra(); "
        "fs.solve(fs.Inclusion(lambda x: x + V(x) - 1, fs.L1Norm(0.1)), d.QuadratureGrid(2**17))"
    )
    with tempfile.TemporaryDirectory() as cache:
        first, later = (python(large, NUMBA_CACHE_DIR=cache) - own for _ in range(2))
    rows = [
        ["import NumPy, and SciPy without subpackages", bare],
        ["import NumPy, and SciPy's fft, linalg and special", with_parts],
        ["import funcspace", own],
        ["the first large solve ever, which compiles", first],
        ["the first large solve of a later process", later],
    ]
    return Table(["step", "seconds"], rows, "Starting up")
