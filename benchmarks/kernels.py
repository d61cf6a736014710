"""Second-kind equations with a narrow and with a singular kernel, beside Nyström's method."""

import tracemalloc
from functools import partial

import numpy as np
import scipy
from timing import race, timed

import funcspace as fs
from discretizations import PiecewisePolynomial, graded
from funcspace.output.table import Table

WIDTH, PIECES = 0.01, 16


def love_kernel(t, s):
    return WIDTH / np.pi / (WIDTH**2 + (t - s) ** 2)


def love_mesh(n):
    return PiecewisePolynomial(n // 4, 3, (-1, 1))


def abel_mesh(n):
    return PiecewisePolynomial(n // 4 // PIECES, 3, graded(PIECES - 1))


def love(n):
    """The error in ∫u."""
    K = fs.Fredholm(love_kernel)
    return fs.solve(fs.Inclusion(lambda u: u - K(u) - 1), love_mesh(n)).x.integral() - 160.869025398


def abel(n):
    """The largest error at the nodes."""
    K, mesh = fs.Abel(0.5), abel_mesh(n)
    x = fs.solve(fs.Inclusion(lambda x: x + K(x) - 1), mesh).x
    return np.abs(x.values - scipy.special.erfcx(np.sqrt(mesh.nodes))).max()


def love_by_nystrom(n):
    t, w = love_mesh(n).nodes, love_mesh(n).weights
    matrix = np.eye(n) - love_kernel(t[:, None], t) * w
    return w @ np.linalg.solve(matrix, np.ones(n)) - 160.869025398


def abel_by_nystrom(n):
    """The pole is subtracted, so that the diagonal needs no value."""
    t, w = abel_mesh(n).nodes, abel_mesh(n).weights
    lags = t[:, None] - t
    matrix = np.tril(w / np.sqrt(np.pi * np.where(lags > 0, lags, 1)), -1)
    np.fill_diagonal(matrix, 1 + 2 * np.sqrt(t / np.pi) - matrix.sum(axis=1))
    return np.abs(np.linalg.solve(matrix, np.ones(n)) - scipy.special.erfcx(np.sqrt(t))).max()


def second_kind(output):
    rows = []
    for name, ours, peer in (("Love", love, love_by_nystrom), ("Abel", abel, abel_by_nystrom)):
        here, there = race({"ours": partial(ours, 4096), "peer": partial(peer, 4096)}).values()
        errors = [f"{abs(run(4096)):.0e}" for run in (ours, peer)]
        small, large = (min(timed(partial(ours, n)) for _ in range(2)) for n in (10**4, 10**5))
        tracemalloc.start()
        ours(10**5)
        peak = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        figures = (f"{figure:.2f}" for figure in (here, there, there / here, small, large, peak))
        rows.append([name, *errors, *figures])
    columns = ["error", "Nyström's", "seconds", "Nyström's", "ratio", "at 10⁴", "at 10⁵", "GB"]
    return Table(["kernel", *columns], rows, "Assembly and solve, with 4,096 unknowns and more")
