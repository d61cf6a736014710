"""Section 5 of Tan and Cho, "Strong convergence of inertial forward–backward methods for solving
monotone inclusions".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from discretizations import (
    AdaptiveChebyshev,
    Chebyshev,
    Discretization,
    PiecewisePolynomial,
    QuadratureGrid,
)
from discretizations.support.arrays import Array
from funcspace import methods
from funcspace.methods.settings import AnyMethod
from funcspace.operators import Affine, Matrix, Volterra
from funcspace.output.figures import finish, panels
from funcspace.output.table import Cell, Table
from funcspace.papers.report import (
    OUR_SECONDS,
    Options,
    Report,
    Runs,
    draws_note,
    history_figure,
    median_seconds,
    over_draws,
    spread,
)
from funcspace.problems import SplitFeasibility, VariationalInequality
from funcspace.resolvents import Ball, Box, HalfSpace, L1Ball, Point
from funcspace.solving import solve
from funcspace.spaces import Element, Euclidean, Function
from funcspace.studies import Comparison, compare

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RECONSTRUCTED = "GTV 3 is reconstructed: the paper does not state it."


def algorithms(lipschitz: float, initial_step: float = 1.0) -> dict[str, AnyMethod]:
    """The four algorithms and the four baselines, with the settings of section 5."""
    return {
        "Alg. 3.1": methods.ViscosityContraction(),
        "Alg. 3.2": methods.MannContraction(),
        "Alg. 3.3": methods.MannTseng(initial_step=initial_step),
        "Alg. 3.4": methods.ViscosityTseng(initial_step=initial_step),
        "TC 3.1": methods.ViscosityContraction(inertia=0),
        "GTV 3": methods.FixedStepContraction(step=0.2 / lipschitz),
        "GT 1": methods.MannTseng(inertia=0, initial_step=initial_step),
        "GT 2": methods.ViscosityTseng(inertia=0, initial_step=initial_step),
    }


# The published columns, each in the order of `algorithms`.
TABLE_1 = {
    5: (43, 25, 32, 83, 135, 107, 192, 199),
    10: (63, 27, 31, 81, 199, 140, 187, 199),
    20: (167, 38, 42, 188, 199, 199, 199, 199),
    50: (199, 60, 96, 199, 199, 199, 199, 199),
}
TABLE_2 = {
    "600 sin t": (13, 6, 6, 16, 20, 22, 10, 25),
    "800 t^2": (20, 8, 9, 24, 26, 36, 13, 32),
    "500 (t^3 + 2t)": (26, 12, 14, 34, 32, 49, 20, 40),
    "300 log t": (20, 10, 12, 26, 26, 34, 18, 34),
}
TABLE_3 = {
    (256, 512, 20): (
        3.675e-5,
        4.294e-5,
        4.627e-5,
        3.742e-5,
        3.675e-5,
        3.975e-5,
        4.632e-5,
        3.742e-5,
    ),
    (256, 512, 40): (7.69e-5, 1.120e-4, 1.290e-4, 7.93e-5, 7.69e-5, 9.41e-5, 1.303e-4, 7.94e-5),
    (512, 1024, 40): (
        3.205e-5,
        3.934e-5,
        4.280e-5,
        3.274e-5,
        3.205e-5,
        3.558e-5,
        4.285e-5,
        3.275e-5,
    ),
    (512, 1024, 80): (9.89e-5, 1.408e-4, 1.603e-4, 1.020e-4, 9.90e-5, 1.211e-4, 1.612e-4, 1.021e-4),
}


def example_5_1(options: Options) -> Report:
    """Tan and Cho, Table 1: a random linear variational inequality on a box."""

    def run(m: int, generator: np.random.Generator) -> Runs:
        D, upper = generator.uniform(0, 2, (m, m)), np.triu(generator.uniform(-2, 2, (m, m)), 1)
        G = Matrix(D @ D.T + upper - upper.T + np.diag(generator.uniform(0, 2, m)))
        problem = VariationalInequality(Affine(G), Box(-2, 5))
        H, start = Euclidean(m), generator.random(m)
        rule: dict[str, Any] = {
            "stop": lambda s: s.x.norm() < 1e-3,
            "measure": Element.norm,
            "max_iter": 199,
        }
        return {
            name: solve(problem, H, method=method, x0=start, **rule)
            for name, method in algorithms(G.norm(H), 0.01).items()
        }

    runs = over_draws(run, list(TABLE_1), options, 25 if options.full else 9)
    rows = [
        [
            m,
            name,
            published,
            *spread([draw[name].iterations for draw in draws]),
            median_seconds(draws, name),
        ]
        for m, draws in runs.items()
        for name, published in zip(draws[0], TABLE_1[m], strict=True)
    ]
    notes = [
        draws_note(runs, options),
        "199 is the cap. The paper gives no start; ours is uniform on [0, 1].",
        _RECONSTRUCTED,
    ]
    table = Table(
        ["m", "method", "published", "median", "least", "most", OUR_SECONDS],
        rows,
        "Tan and Cho, Table 1: iterations until ‖x‖ < 1e-3",
        notes,
    )
    cases = {f"m = {m}": draws[0] for m, draws in runs.items()}
    return Report(table, {"errors": history_figure(cases, r"$\|x_n\|$")})


SPLIT_FEASIBILITY = SplitFeasibility(Volterra(), HalfSpace(1, 1), Ball(np.sin, 4))
_START_FORMULAS: tuple[Callable[[Array], Array], ...] = (
    lambda t: 600 * np.sin(t),
    lambda t: 800 * t**2,
    lambda t: 500 * (t**3 + 2 * t),
    lambda t: 300 * np.log(t),
)
STARTS = dict(zip(TABLE_2, map(Function, _START_FORMULAS), strict=True))


def feasibility_error(x: Element) -> float:
    """The paper's E = ‖(I − P_C) x‖² + ‖T*(I − P_Q) T x‖²."""
    return (x - SPLIT_FEASIBILITY.C.project(x)).norm() ** 2 + SPLIT_FEASIBILITY.A(x).norm() ** 2


def table_2(spaces: list[Discretization]) -> Comparison:
    """Every method from every start, until E < 1e-5 or for 49 updates."""
    return compare(
        SPLIT_FEASIBILITY,
        spaces,
        algorithms(4 / np.pi**2),
        STARTS,
        stop=lambda state: feasibility_error(state.x) < 1e-5,
        measure=feasibility_error,
        max_iter=49,
    )


def example_5_2(options: Options) -> Report:
    """Tan and Cho, Table 2: split feasibility in L²[0, 1], on each backend."""
    spaces: list[Discretization] = [Chebyshev(32), PiecewisePolynomial(64), QuadratureGrid(1024)]
    runs = table_2([*spaces, AdaptiveChebyshev()] if options.adaptive else spaces)
    rows: list[list[Cell]] = []
    for index, name in enumerate(runs.methods):
        for start, published in TABLE_2.items():
            counts = [runs[name, start, space].iterations for space in runs.spaces]
            mark = "" if set(counts) == {published[index]} else "*"
            rows.append([name, start, published[index], *counts, runs[name, start].seconds, mark])
    notes = [
        f"{sum(not row[-1] for row in rows)} of {len(rows)} counts are as published on every "
        "backend; * marks the others.",
        f"Backends: {', '.join(runs.spaces)}. The times are those on the first.",
        f"49 is the cap. {_RECONSTRUCTED}",
    ]
    columns = [
        "method",
        "start",
        "published",
        *["Chebyshev", "piecewise", "grid", "adaptive"][: len(runs.spaces)],
        OUR_SECONDS,
        "differs",
    ]
    cases = {
        f"start {start}": {name: runs[name, start] for name in runs.methods} for start in STARTS
    }
    table = Table(columns, rows, "Tan and Cho, Table 2: updates until E < 1e-5", notes)
    return Report(table, {"convergence": history_figure(cases, "$E_n$")})


def compressed_sensing(
    size: tuple[int, int, int], generator: np.random.Generator
) -> tuple[SplitFeasibility, Element]:
    """Example 5.3's problem and its clean signal, with the number of spikes as the radius."""
    M, N, k = size
    C, signal = np.linalg.qr(generator.standard_normal((N, M)))[0].T, np.zeros(N)
    signal[generator.choice(N, k, replace=False)] = generator.choice([-1, 1], k)
    observed = C @ signal + 0.01 * generator.standard_normal(M)
    return SplitFeasibility(Matrix(C), L1Ball(k), Point(observed)), Euclidean(N)(signal)


def example_5_3(options: Options) -> Report:
    """Tan and Cho, Table 3: compressed sensing."""
    signals: dict[tuple[int, int, int], Element] = {}

    def run(size: tuple[int, int, int], generator: np.random.Generator) -> Runs:
        problem, signal = compressed_sensing(size, generator)
        signals.setdefault(size, signal)
        rule: dict[str, Any] = {
            "stop": lambda s: s.n == 2000,
            "measure": lambda x: (x - signal).norm() ** 2 / size[1],
        }
        return {
            name: solve(problem, signal.space, method=method, **rule)
            for name, method in algorithms(1).items()
        }

    runs = over_draws(
        run, list(TABLE_3)[: 4 if options.full else 1], options, 9 if options.full else 5
    )
    rows = [
        [
            *size,
            name,
            published,
            *spread([float(draw[name].history[-1]) for draw in draws]),
            median_seconds(draws, name),
        ]
        for size, draws in runs.items()
        for name, published in zip(draws[0], TABLE_3[size], strict=True)
    ]
    notes = [draws_note(runs, options), "The paper gives no radius; ours is k.", _RECONSTRUCTED]
    columns = ["M", "N", "k", "method", "published", "median", "least", "most", OUR_SECONDS]
    titles = {size: "M = {}, N = {}, k = {}".format(*size) for size in runs}
    recovery, grid = panels(len(runs))
    for ax, (size, draws) in zip(grid, runs.items(), strict=True):
        _draw_recovery(ax, signals[size], draws[0]["Alg. 3.1"].x, "Alg. 3.1", titles[size])
    errors = history_figure({titles[size]: draws[0] for size, draws in runs.items()}, "MSE")
    table = Table(
        columns, rows, "Tan and Cho, Table 3: mean squared error after 2,000 updates", notes
    )
    return Report(table, {"errors": errors, "signals": recovery, "figure-4": _figure_4(options)})


def _figure_4(options: Options) -> Figure:
    """The signal with ten spikes, and what each of the four algorithms recovers of it."""
    problem, signal = compressed_sensing((256, 512, 10), np.random.default_rng(options.seed))
    figure, grid = panels(4)
    for ax, (name, method) in zip(grid, algorithms(1).items(), strict=False):
        x = solve(problem, signal.space, method=method, stop=lambda s: s.n == 2000).x
        _draw_recovery(ax, signal, x, name, f"MSE {(x - signal).norm() ** 2 / 512:.2e}")
    return figure


def _draw_recovery(ax: Axes, signal: Element, x: Element, name: str, title: str) -> None:
    signal.plot(ax, marker="o", fillstyle="none", color="0.6", label="signal")
    x.plot(ax, markersize=3, label=f"recovered by {name}")
    finish(ax, "index", title=title).set_ylim(-1.2, 1.6)
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False)
