"""The 33 boundary value problems of Cash and Mazzia, at a mild and a hard ε, beside `solve_bvp`.

The equations are those of K. Soetaert, J. Cash and F. Mazzia, "Package bvpSolve, solving
testproblems". Both solvers are told the tolerance alone. SciPy starts from a straight line on 11
points. Where there is no closed form, the reference is `solve_bvp`'s at 1e-9, from the best start.
"""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from scipy.integrate import solve_bvp
from scipy.special import airy, erf

import funcspace as fs
from funcspace.output.table import Table

TOL, MOST_NODES = 1e-6, 100_000


class Case(NamedTuple):
    """`equations(t, *derivatives)` has, for each unknown, the factor of its highest derivative and
    the rest. `ends` has the values at each end, by the place in `derivatives`."""

    equations: Callable
    ends: tuple[dict, dict]
    domain: tuple = (0, 1)
    exact: Callable | None = None
    orders: tuple = (2,)


def scalar(equation, domain, exact=None, ends=None):
    left, right = ends or map(exact, map(np.float64, domain))
    return Case(lambda *values: [equation(*values)], ({0: left}, {0: right}), domain, exact)


def linear_cases(e):
    r, unit, both = sqrt(e), (0, 1), (-1, 1)

    def wave(t):
        return cos(pi * t)

    def load(t):
        return (1 + e * pi**2) * wave(t)

    def turning(t):
        return pi * t * sin(pi * t)

    def step(t):
        return erf(t / sqrt(2 * e)) / erf(1 / sqrt(2 * e))

    def corner(t):
        return t * erf(t / sqrt(2 * e)) + sqrt(2 * e / pi) * exp(-(t**2) / (2 * e))

    def airy_pair(t):
        ai, _, bi, _ = airy(np.asarray(t) / np.cbrt(e))
        return np.stack([ai, bi], axis=-1)

    def reaction(left, right):
        return scalar(
            lambda t, y, dy: (e, load(t) - y),
            both,
            lambda t: wave(t) + left * exp(-(t + 1) / r) + right * exp((t - 1) / r),
        )

    return {
        1: lambda: scalar(
            lambda t, y, dy: (e, -y),
            unit,
            lambda t: (exp(-t / r) - exp((t - 2) / r)) / (1 - exp(-2 / r)),
        ),
        2: lambda: scalar(
            lambda t, y, dy: (e, -dy), unit, lambda t: np.expm1((t - 1) / e) / np.expm1(-1 / e)
        ),
        3: lambda: scalar(
            lambda t, y, dy: (e, (2 + wave(t)) * (dy + pi * sin(pi * t)) - y + load(t)), both, wave
        ),
        4: lambda: scalar(
            lambda t, y, dy: (e, dy - (1 + e) * y),
            both,
            lambda t: exp(t - 1) + exp(-(1 + e) * (1 + t) / e),
        ),
        5: lambda: scalar(lambda t, y, dy: (e, -t * dy - y + load(t) - turning(t)), both, wave),
        6: lambda: scalar(
            lambda t, y, dy: (e, t * dy + e * pi**2 * wave(t) + turning(t)),
            both,
            lambda t: wave(t) + step(t),
        ),
        7: lambda: scalar(
            lambda t, y, dy: (e, t * dy - y + load(t) + turning(t)),
            both,
            lambda t: wave(t) + t + corner(t) / corner(1),
        ),
        8: lambda: scalar(
            lambda t, y, dy: (e, dy), unit, lambda t: 1 + np.expm1(-t / e) / np.expm1(-1 / e)
        ),
        9: lambda: scalar(
            lambda t, y, dy: (e + t**2, 4 * t * dy + 2 * y), both, lambda t: 1 / (e + t**2)
        ),
        10: lambda: scalar(lambda t, y, dy: (e, t * dy), both, lambda t: 1 + step(t)),
        11: lambda: reaction(0, 0),
        12: lambda: reaction(0, 1),
        13: lambda: reaction(1, 0),
        14: lambda: reaction(1, 1),
        15: lambda: scalar(
            lambda t, y, dy: (e, -t * y),
            both,
            lambda t: airy_pair(t) @ np.linalg.solve(airy_pair(both), [1, 1]),
        ),
        16: lambda: scalar(
            lambda t, y, dy: (e**2, pi**2 * y / 4), unit, lambda t: sin(pi * t / (2 * e))
        ),
        17: lambda: scalar(
            lambda t, y, dy: (1, 3 * e * y / (e + t**2) ** 2),
            (-0.1, 0.1),
            lambda t: t / sqrt(e + t**2),
        ),
        18: lambda: scalar(lambda t, y, dy: (e, dy), unit, lambda t: exp(-t / e)),
    }


def nonlinear_cases(e):
    unit = (0, 1)

    def burgers(*ends):
        return scalar(lambda t, y, dy: (e, y * dy - y), unit, ends=ends)

    def nozzle(t, y, dy):
        area = 1 + t**2
        return e * area * y, (2 * e * t - 1.2) * y * dy + dy / y + 2 * t / area * (1 - y**2 / 5)

    def beam(t, y, angle, moment, shear):
        tension = 1 / cos(angle) + e * shear * np.tan(angle)
        return [
            (1, -sin(angle)),
            (1, -moment),
            (e, shear),
            (e, moment * tension - (y - 1) * cos(angle)),
        ]

    def channel(t, y, dy, d2y, d3y):
        return [(e, y * d3y - dy * d2y)]

    def discs(t, y, dy, d2y, d3y, z, dz):
        return [(e, y * d3y + z * dz), (e, y * dz - dy * z)]

    return {
        19: lambda: scalar(
            lambda t, y, dy: (e, exp(y) * dy - pi / 2 * sin(pi * t / 2) * exp(2 * y)),
            unit,
            ends=(0, 0),
        ),
        20: lambda: scalar(
            lambda t, y, dy: (e, dy**2 - 1),
            unit,
            lambda t: 1 + e * np.log(np.cosh((t - 0.745) / e)),
        ),
        21: lambda: scalar(
            lambda t, y, dy: (e, exp(-2 * t / sqrt(e)) - y - y**2),
            unit,
            lambda t: exp(-t / sqrt(e)),
        ),
        22: lambda: scalar(lambda t, y, dy: (e, dy + y**2), unit, ends=(0, 0.5)),
        23: lambda: scalar(lambda t, y, dy: (e, -np.sinh(y / e)), unit, ends=(0, 1)),
        24: lambda: scalar(nozzle, unit, ends=(0.9129, 0.375)),
        25: lambda: burgers(-1 / 3, 1 / 3),
        26: lambda: burgers(1, -1 / 3),
        27: lambda: burgers(1, 1 / 3),
        28: lambda: burgers(1, 3 / 2),
        29: lambda: burgers(0, 3 / 2),
        30: lambda: burgers(-7 / 6, 3 / 2),
        31: lambda: Case(beam, ({0: 0, 2: 0}, {0: 0, 2: 0}), orders=(1, 1, 1, 1)),
        32: lambda: Case(channel, ({0: 0, 1: 0}, {0: 1, 1: 0}), orders=(4,)),
        33: lambda: Case(discs, ({0: 0, 1: 0, 4: -1}, {0: 0, 1: 0, 4: 1}), orders=(4, 2)),
    }


# The mild and the hard ε. The hard one makes a layer about 1e-3 or 1e-4 wide, or 45 half waves.
EPSILONS = dict.fromkeys(range(1, 34), (1e-2, 1e-4))
EPSILONS |= dict.fromkeys((1, 6, 7, 10, 11, 12, 13, 14, 17, 21), (1e-3, 1e-6))
EPSILONS |= dict.fromkeys((19, 22, 24, 25, 26, 27, 28, 29, 30, 33), (5e-2, 1e-3))
EPSILONS |= {16: (0.11, 0.011), 20: (0.1, 0.005), 23: (1 / 5, 1 / 16), 31: (0.1, 0.01)}


def case_of(number, e):
    return (linear_cases(e) | nonlinear_cases(e))[number]()


def by_funcspace(case):
    """Whether it claims success, its estimate, and the derivatives as functions."""
    t, (start, end) = fs.Function(lambda t: t), case.domain
    unknowns = [fs.Unknown(f"y{i}") for i in range(len(case.orders))]
    lower = [u.diff(k) for u, m in zip(unknowns, case.orders, strict=True) for k in range(m)]
    terms = zip(unknowns, case.orders, case.equations(t, *lower), strict=True)
    conditions = [factor * u.diff(m) + rest == 0 for u, m, (factor, rest) in terms]
    for point, values in zip((start, end), case.ends, strict=True):
        conditions += [lower[i](point) == value for i, value in values.items()]
    result = fs.solve_adaptive(fs.Problem(conditions, domain=case.domain), tol=TOL)
    return result.converged, result.error_estimate, [result[f] for f in lower]


def by_scipy(case, points=None, values=None, tol=TOL):
    tops = np.cumsum(case.orders) - 1

    def slopes(t, z):
        shifted = np.roll(z, -1, axis=0)
        shifted[tops] = [-rest / factor for factor, rest in case.equations(t, *z)]
        return shifted

    def misses(*ends):
        pairs = zip(ends, case.ends, strict=True)
        return np.array([z[i] - value for z, values in pairs for i, value in values.items()])

    if points is None:
        points, values = np.linspace(*case.domain, 11), np.zeros((sum(case.orders), 11))
        for first, order in zip(tops + 1 - case.orders, case.orders, strict=True):
            left, right = (end.get(first, 0) for end in case.ends)
            values[first] = np.linspace(left, right, 11)
            values[first + 1 : first + min(order, 2)] = (right - left) / np.ptp(case.domain)
    with np.errstate(all="ignore"):
        return solve_bvp(slopes, misses, points, values, tol=tol, max_nodes=MOST_NODES)


class Run(NamedTuple):
    seconds: float
    error: float
    is_claimed: bool

    @property
    def is_solved(self):
        return self.is_claimed and self.error <= TOL


def contest(number, e):
    """Our run, our estimate, and SciPy's run. The error is the L² distance over all unknowns."""
    case, clock = case_of(number, e), [time.perf_counter()]
    is_claimed, estimate, ours = by_funcspace(case)
    clock.append(time.perf_counter())
    theirs = by_scipy(case)
    clock.append(time.perf_counter())

    edges = ours[0].breakpoints if is_claimed else theirs.x
    edges = np.unique(np.linspace(edges[:-1], edges[1:], 17 if is_claimed else 2))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    t = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    weights, rows = (
        np.outer(np.diff(edges), weights / 2).ravel(),
        np.cumsum(case.orders) - case.orders,
    )
    if case.exact:
        truth = case.exact(t)
    else:
        start = np.array([f(edges) for f in ours]) if is_claimed else theirs.sol(edges)
        tries = (by_scipy(case, edges, start, tol) for tol in (1e-9, 1e-8, 1e-7))
        truth = next((found.sol(t)[rows] for found in tries if found.success), np.nan)
    with np.errstate(all="ignore"):
        answers = np.array([ours[i](t) for i in rows]), theirs.sol(t)[rows]
        errors = [float(sqrt((weights * (y - truth) ** 2).sum())) for y in answers]
    own, rival = map(Run, np.diff(clock), errors, (is_claimed, theirs.success))
    return own, estimate, rival


def cash_mazzia(output=None, numbers=EPSILONS):
    contest(1, 1.0)  # so that no run pays for an import
    runs = {(n, e): contest(n, e) for n in numbers for e in EPSILONS[n]}
    rows = [
        [
            n,
            e,
            estimate,
            *(
                cell
                for run in pair
                for cell in (run.error if run.is_claimed else "failed", 1e3 * run.seconds)
            ),
        ]
        for (n, e), (own, estimate, rival) in runs.items()
        for pair in [(own, rival)]
    ]
    ours, estimates, theirs = zip(*runs.values(), strict=True)
    false = sum(
        run.is_claimed and not run.error <= max(10 * estimate, 1e-12)
        for run, estimate in zip(ours, estimates, strict=True)
    )
    ratios = [
        a.seconds / b.seconds
        for a, b in zip(ours, theirs, strict=True)
        if a.is_solved and b.is_solved
    ]
    notes = [
        f"Of {len(runs)} runs, funcspace solves {sum(run.is_solved for run in ours)} and solve_bvp "
        f"{sum(run.is_solved for run in theirs)}. {false} of ours exceed 10 estimates.",
        f"Where both do, the median of our time over SciPy's is {np.median(ratios):.2g}.",
    ]
    columns = ["problem", "ε", "estimate", "error", "ms", "SciPy's error", "SciPy's ms"]
    return Table(columns, rows, f"The Cash–Mazzia set to {TOL:g}", notes)


if __name__ == "__main__":
    print(cash_mazzia(numbers=list(map(int, sys.argv[1:])) or EPSILONS))
