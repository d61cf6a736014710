"""Section 5 of Zhang, Dong and Chen, "Multi-step inertial proximal contraction algorithms for
monotone variational inclusion problems". It gives no settings, so those here are ours.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from funcspace import methods
from funcspace.operators import Matrix
from funcspace.output.table import Table
from funcspace.papers.report import (
    OUR_SECONDS,
    Options,
    Report,
    Runs,
    draws_note,
    history_figure,
    median_seconds,
    over_draws,
    size_label,
    spread,
)
from funcspace.problems import Inclusion, LeastSquares, Minimization, VariationalInequality
from funcspace.resolvents import L1Norm, Polyhedron
from funcspace.solving import solve
from funcspace.spaces import Element, Euclidean

TABLE_1 = {
    20: (14122, 2157, 2001, 1756),
    30: (20611, 4140, 4401, 3669),
    40: (30385, 6737, 6488, 5559),
    50: (27778, 7866, 5635, 4606),
    60: (38615, 10607, 5255, 4957),
}
TABLE_2 = {  # by (m, n, K): the paper swaps the headings m and n
    (120, 512, 20): (1170, 541, 289, 250),
    (120, 512, 25): (1462, 681, 346, 272),
    (240, 1024, 40): (2306, 1079, 570, 496),
    (240, 1024, 50): (2694, 1262, 625, 462),
    (360, 1536, 60): (2911, 1365, 725, 628),
    (360, 1536, 70): (3934, 1852, 934, 752),
    (480, 2048, 80): (4333, 2034, 1044, 898),
    (480, 2048, 90): (5153, 2428, 1213, 952),
    (600, 2560, 100): (5277, 2486, 1285, 1163),
    (600, 2560, 110): (6528, 3077, 1538, 1198),
}
_GAMMA = methods.largest_relaxation(0.5)


def _race(problem: Inclusion, lipschitz: float, solution: Element, start: object) -> Runs:
    shared: dict[str, Any] = {"step": 0.9 / lipschitz, "gamma": _GAMMA}
    contestants = {
        "PCA": methods.ProximalContraction(**shared),
        "1-uMiPCA": methods.UnconditionalContraction(inertia=0.5, **shared),
        "1-MiPCA": methods.MultiStepContraction(inertia=(0.7,), cap=1e4, **shared),
        "2-MiPCA": methods.MultiStepContraction(inertia=(0.6, 0.2), cap=1e4, **shared),
    }

    def error(x: Element) -> float:
        return (x - solution).norm()

    rule: dict[str, Any] = {
        "stop": lambda state: error(state.x) <= 1e-3,
        "measure": error,
        "max_iter": 200_000,
    }
    return {
        name: solve(problem, solution.space, method=method, x0=start, **rule)
        for name, method in contestants.items()
    }


def _report(
    runs: Mapping[Any, list[Runs]],
    published: Mapping[Any, tuple[int, ...]],
    title: str,
    size_name: str,
    options: Options,
) -> Report:
    rows = []
    for size, draws in runs.items():
        for name, count in zip(draws[0], published[size], strict=True):
            gain = float(
                np.median([draw["PCA"].iterations / draw[name].iterations for draw in draws])
            )
            counts = spread([draw[name].iterations for draw in draws])
            figures = published[size][0] / count, gain, median_seconds(draws, name)
            rows.append([size_label(size), name, count, *counts, *figures])
    every_run = [result for draws in runs.values() for draw in draws for result in draw.values()]
    unfinished = sum(result.status != "stopped" for result in every_run)
    notes = [
        f"{draws_note(runs, options)} Runs that did not finish: {unfinished}.",
        "The paper gives no settings, so only the order and the gains over PCA compare. Ours:",
        f"step 0.9/L, γ = {_GAMMA:.3f} (the bound (3.48) at α = 0.5), error 1e-3, and α = 0.5,",
        "0.7 and (0.6, 0.2); the last two under the rule (3.46) with c = 1e4 and δ = 0.1.",
    ]
    columns = [
        size_name,
        "method",
        "published",
        "median",
        "least",
        "most",
        "published gain",
        "gain",
        OUR_SECONDS,
    ]
    cases = {
        f"{size_name} = {size_label(size)}": draws[0] for size, draws in list(runs.items())[-4:]
    }
    return Report(
        Table(columns, rows, title, notes), {"errors": history_figure(cases, r"$\|x_k - x^*\|$")}
    )


def example_5_1(options: Options) -> Report:
    """Zhang, Dong and Chen, Table 1: a random linear variational inequality on a polyhedron."""

    def run(m: int, generator: np.random.Generator) -> Runs:
        B, upper = generator.random((m, m)), np.triu(generator.uniform(-1, 1, (m, m)), 1)
        M, H = Matrix(B @ B.T + upper - upper.T + np.diag(generator.random(m))), Euclidean(m)
        C = Polyhedron(Matrix(generator.uniform(-1, 1, (60, m))), generator.random(60))
        return _race(VariationalInequality(M, C), M.norm(H), H(0), generator.random(m))

    runs = over_draws(run, list(TABLE_1)[: 5 if options.full else 2], options, 5)
    return _report(runs, TABLE_1, "Zhang, Dong and Chen, Table 1: iterations", "m", options)


def example_5_2(options: Options) -> Report:
    """Zhang, Dong and Chen, Table 2: LASSO, with errors measured against its minimizer."""

    def run(size: tuple[int, int, int], generator: np.random.Generator) -> Runs:
        m, n, K = size
        G, H, signal = Matrix(generator.standard_normal((m, n))), Euclidean(n), np.zeros(n)
        signal[generator.choice(n, K, replace=False)] = generator.uniform(-2, 2, K)
        problem = Minimization(LeastSquares(G, G(H(signal))), L1Norm(1))
        minimizer = solve(problem, H, x0=signal, tol=1e-8, max_iter=100_000).x
        return _race(problem, G.norm(H) ** 2, minimizer, generator.random(n))

    runs = over_draws(run, list(TABLE_2)[: 10 if options.full else 2], options, 3)
    return _report(
        runs,
        TABLE_2,
        "Zhang, Dong and Chen, Table 2: iterations, with L¹ weight 1",
        "m, n, K",
        options,
    )
