"""Section 4 of Mokaba, Abass, Oyewole and Malebana, "Accelerated self-adaptive method for solving
nonsmooth convex minimization problem in real Hilbert spaces". It has figures but no tables.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from funcspace import methods
from funcspace.operators import Identity, Matrix
from funcspace.output.table import Cell, Table
from funcspace.papers.report import (
    Options,
    Report,
    Runs,
    draws_note,
    history_figure,
    outside_the_theory,
    over_draws,
    size_label,
    spread,
)
from funcspace.problems import Inclusion, LeastSquares, Minimization, SplitFeasibility
from funcspace.resolvents import Ball, HalfSpace, L1Norm
from funcspace.solving import solve
from funcspace.spaces import Euclidean


def _race(problem: Inclusion, m: int, generator: np.random.Generator, options: Options) -> Runs:
    with outside_the_theory():
        printed = methods.DoubleInertialTseng(
            theta=lambda k: k / (k + 1), delta=lambda k: 1 / (k + 1), beta=lambda k: 1 / (k + 2)
        )
    contestants = {
        "Alg. 3.1, admissible": methods.DoubleInertialTseng(),
        "Alg. 3.1, as printed": printed,
        "Chen and Duan": methods.ChenDuan(),
    }
    x0, x1 = generator.random((2, m))
    max_iter = 100_000 if options.full else 20_000
    rule: dict[str, Any] = {"stop": lambda s: (s.x - s.x_prev).norm() <= 1e-4, "max_iter": max_iter}
    return {
        name: solve(problem, Euclidean(m), method=method, x0=x0, x1=x1, **rule)
        for name, method in contestants.items()
    }


def _report(
    runs: Mapping[Any, list[Runs]],
    title: str,
    size_name: str,
    options: Options,
    excess: Mapping[Any, float] | None = None,
) -> Report:
    rows: list[list[Cell]] = []
    for size, draws in runs.items():
        for name in draws[0]:
            results = [draw[name] for draw in draws]
            capped = sum(result.status != "stopped" for result in results)
            row = [size_label(size), name, *spread([r.iterations for r in results]), capped]
            row.append(spread([r.residual for r in results])[0])
            rows.append([*row, spread([excess[r] for r in results])[0]] if excess else row)
    columns = [
        size_name,
        "method",
        "median",
        "least",
        "most",
        "unfinished",
        "residual",
        *["objective / optimum"] * bool(excess),
    ]
    notes = [
        f"{draws_note(runs, options)} The paper publishes no counts.",
        "Its rule ‖w(k+1) − w(k)‖ ≤ 1e-4 can fire far from a solution: read the residual.",
        "The printed δ(k) = 1/(k + 1) breaks Assumption 3.1 (iii). Chen and Duan's method has our",
        "α(n) = 1/(n + 1) and ε(n) = 100/(n + 1)².",
        "Admissible: θ = 1, δ = 0.24, β = 0.15.",
        "The baseline of Suantai and Thongsri is left out, as the paper does not state it.",
    ]
    cases = {f"{size_name} = {size_label(size)}": draws[0] for size, draws in runs.items()}
    return Report(
        Table(columns, rows, title, notes),
        {"updates": history_figure(cases, r"$\|w_{k+1} - w_k\|$")},
    )


def example_4_1(options: Options) -> Report:
    """Mokaba et al., Example 4.1: LASSO, with printed and with admissible settings."""
    excess = {}

    def run(size: tuple[int, int], generator: np.random.Generator) -> Runs:
        n, m = size
        fit = LeastSquares(Matrix(generator.standard_normal((n, m))), generator.standard_normal(n))
        problem = Minimization(fit, L1Norm(1))
        optimum = problem.value(solve(problem, Euclidean(m), tol=1e-7, max_iter=100_000).x)
        runs = _race(problem, m, generator, options)
        excess.update({result: problem.value(result.x) / optimum for result in runs.values()})
        return runs

    sizes = [(400, 500), (300, 700), (500, 800), (700, 1000)][: 4 if options.full else 1]
    return _report(
        over_draws(run, sizes, options, 3),
        "Mokaba et al., Example 4.1: iterations",
        "n, m",
        options,
        excess,
    )


def example_4_2(options: Options) -> Report:
    """Mokaba et al., Example 4.2: a point of a ball that lies in a half-space."""

    def run(m: int, generator: np.random.Generator) -> Runs:
        C = Ball(0, generator.uniform(0.5, 1.5))
        Q = HalfSpace(generator.standard_normal(m), generator.standard_normal())
        return _race(SplitFeasibility(Identity(), C, Q), m, generator, options)

    runs = over_draws(run, [200, 400, 700, 1000], options, 15 if options.full else 5)
    return _report(runs, "Mokaba et al., Example 4.2: iterations", "m", options)
