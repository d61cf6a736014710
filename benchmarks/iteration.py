"""The time of one iteration, beside the peers'."""

import numpy as np
import peers
from timing import check_same, race

import funcspace as fs
from discretizations import Chebyshev, QuadratureGrid
from funcspace.output.table import Table
from funcspace.papers.cases import CASES
from funcspace.papers.tan_cho import SPLIT_FEASIBILITY

ITERATIONS = 20  # from this start, both constraints stay active for as long
PROBLEMS = {
    "split feasibility": (SPLIT_FEASIBILITY, peers.split_feasibility),
    "soft threshold": (CASES["soft-threshold"].problem, peers.soft_threshold),
}


def start(t):
    return 500 * (t**3 + 2 * t)


def ours(problem, discretization, method, x0, iterations):
    """The whole of `fs.solve`, with its checks, its history and its final residual."""
    x0 = fs.L2(discretization)(x0)
    return lambda: (
        fs.solve(problem, x0.space, method=method, x0=x0, stop=lambda s: s.n == iterations).x
    )


def theirs(peer, problem):
    (A, resolvent), x0 = problem(peer), peer.element(start)
    return lambda: peer.values(peers.viscosity_tseng(peer, A, resolvent, x0, ITERATIONS))


def viscosity_tseng(output):
    rows = []
    for n in (64, 2**20):
        for name, (problem, peer_problem) in PROBLEMS.items():
            runs = {
                "funcspace": ours(
                    problem, QuadratureGrid(n), fs.methods.ViscosityTseng(), start, ITERATIONS
                ),
                "NumPy": theirs(peers.NumPy(n), peer_problem),
                "ODL": theirs(peers.ODL(n), peer_problem),
            }
            check_same(
                {
                    "funcspace": runs["funcspace"]().values,
                    "NumPy": runs["NumPy"](),
                    "ODL": runs["ODL"](),
                }
            )
            own, plain, odl = (1e6 * t / ITERATIONS for t in race(runs, 4).values())
            rows.append([name, n, own, plain, odl, own / plain, odl / own])
    columns = [
        "problem",
        "midpoints",
        "funcspace µs",
        "NumPy µs",
        "ODL µs",
        "ours / NumPy",
        "ODL / ours",
    ]
    return Table(columns, rows, "One iteration of ViscosityTseng")


def chebpy(output):
    runs = {
        "funcspace": ours(
            SPLIT_FEASIBILITY, Chebyshev(32), fs.methods.ViscosityTseng(), start, ITERATIONS
        ),
        "ChebPy": theirs(peers.ChebPy(), peers.split_feasibility),
    }
    check_same({name: run()(np.linspace(0, 1, 50)) for name, run in runs.items()})
    own, other = (1e6 * t / ITERATIONS for t in race(runs).values())
    title = "One iteration of ViscosityTseng on the split feasibility problem, Chebyshev(32)"
    return Table(["funcspace µs", "ChebPy µs", "ChebPy / ours"], [[own, other, other / own]], title)


def fista(output):
    rows, step, iterations = [], 2.0, 50
    for n in (2**k for k in (6, 8, 10, 12, 13, 14, 16, 18, 20)):
        problem, method = CASES["bounded-control"].problem, fs.methods.FISTA(step)
        runs = {
            "funcspace": ours(problem, QuadratureGrid(n), method, 0, iterations),
            "PyProximal": peers.pyproximal_control(n, step, iterations),
        }
        check_same({"funcspace": runs["funcspace"]().values, "PyProximal": runs["PyProximal"]()})
        own, other = (1e6 * t / iterations for t in race(runs, 1.5).values())
        rows.append([n, own, other, other / own])
    columns = ["midpoints", "funcspace µs", "PyProximal µs", "PyProximal / ours"]
    return Table(columns, rows, "One iteration of FISTA on bounded control")
