"""How the time and the memory of `solve_adaptive` grow when a problem is four times as large."""

import gc
import sys
import tracemalloc
from functools import partial

import numpy as np
from timing import timed

import funcspace as fs
from funcspace.output.table import Table

V, t = fs.Volterra(), fs.Function(lambda t: t)


def friction(periods):
    problem = fs.Inclusion(lambda u: -2 * np.sin(t), fs.Derivative(0) + fs.L1Norm())
    return fs.solve_adaptive(problem, domain=(0, 2 * np.pi * periods))


def wavy_floor(crests):
    floor = fs.Box(lower=0.02 * np.cos(2 * np.pi * crests * t) - 0.07)
    return fs.solve_adaptive(fs.Inclusion(lambda u: 8, fs.Diffusion() + floor))


def system(A, count):
    B = fs.SeparableSum(*(fs.Derivative(float(i == 0)) for i in range(count)))
    return fs.solve_adaptive(fs.Inclusion(A, B), x0=(0,) * count, domain=(0, 10))


def chain(count):
    return system(lambda z: tuple(z[i] - (z[i - 1] if i else 0) for i in range(count)), count)


def all_coupled(count):
    rates = np.random.default_rng(0).standard_normal((count, count)) / (2 * count**0.5)

    def A(z):
        parts = tuple(z)
        return tuple(u + sum(map(np.multiply, row, parts)) for u, row in zip(z, rates, strict=True))

    return system(A, count)


def samples(count):
    times, noise = np.linspace(0, 1, count), np.random.default_rng(0).standard_normal(count)
    return fs.Function.from_samples(times, np.sin(6 * times) / 4 + noise / 20)


def tracking(count):
    cost = fs.LeastSquares(V, samples(count)) + fs.SquaredNorm(1e-5)
    return fs.solve_adaptive(fs.Minimization(cost, fs.Box(-1, 1)))


def driven(count):
    force = samples(count)
    return fs.solve_adaptive(fs.Inclusion(lambda u: u - force, fs.Derivative(0)))


PROBLEMS = {
    "periods of dry friction": (friction, 3, 10),
    "crests under a membrane": (wavy_floor, 10, 20, 40),
    "components in a chain": (chain, 10, 40),
    "components, all coupled": (all_coupled, 5, 10),
    "samples that a bounded control tracks": (tracking, 250, 1000),
    "samples that drive an ODE": (driven, 625, 2500),
}


def peak_bytes(solve):
    """What NumPy and Python allocate. SuperLU's own factors are not seen."""
    gc.collect()
    tracemalloc.start()
    if not (result := solve()).converged:
        raise AssertionError(f"{solve} has not converged: {result.message}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(output=None, names=PROBLEMS):
    rows = []
    for name in names:
        build, *sizes = PROBLEMS[name]
        for size in sizes:
            solves = {n: partial(build, n) for n in (size, 4 * size)}
            less, more = map(peak_bytes, solves.values())
            small, large = np.median([list(map(timed, solves.values())) for _ in range(3)], axis=0)
            rows.append([name, size, 4 * size, large, large / small, more / 1e6, more / less])
    columns = ["problem", "from", "to", "seconds", "time ratio", "MB", "memory ratio"]
    return Table(columns, rows, "solve_adaptive to 1e-10; the seconds and MB are the larger one's")


if __name__ == "__main__":
    print(growth(names=[name for name in PROBLEMS if all(word in name for word in sys.argv[1:])]))
