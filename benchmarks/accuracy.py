"""The time to a true L² error, with each library at its best.

Each is told the least mesh and count that reach the error, and a good step for forward–backward,
which is the quickest simple method here. The peers' samples are joined by straight lines.
`solve_adaptive` is told only the tolerance.
"""

from functools import partial

import numpy as np
import peers
from timing import race, timed

import funcspace as fs
from discretizations import AdaptiveChebyshev, QuadratureGrid
from funcspace.output.figures import finish, line_style, panels, save_figure
from funcspace.output.table import Table
from funcspace.papers.cases import CASES

STEP = 0.8
TARGETS = (1e-3, 1e-4, 1e-6, 1e-8, 1e-10)
PROBLEMS = {"obstacle": peers.obstacle, "soft-threshold": peers.soft_threshold}


def loop(kind, problem, n, iterations):
    peer = kind(n)
    start = peer.element(np.zeros_like)
    return peer.values(peers.forward_backward(*problem(peer), start, STEP, iterations))


def on_grid(case, n, iterations):
    method = fs.methods.ForwardBackward(STEP)
    return fs.solve(
        case.problem, QuadratureGrid(n), method=method, stop=lambda s: s.n == iterations
    ).x


def error(case, answer):
    if isinstance(answer, np.ndarray):
        answer = fs.L2(QuadratureGrid(len(answer))).from_values(answer)
    if isinstance(answer, fs.Element):
        return fs.distance(answer, case.exact)
    return fs.distance(fs.L2(AdaptiveChebyshev())(case.exact), answer)


def least(candidates, is_enough):
    return next(filter(is_enough, candidates), None)


def contestants(name, target):
    """Each library's run, or None if it cannot reach the target."""
    case, problem = CASES[name], PROBLEMS[name]
    sizes = [round(2 ** (k / 2)) for k in range(8, 47)]
    n = least(sizes, lambda n: error(case, on_grid(case, n, 40)) <= 0.9 * target)
    count = least(range(1, 41), lambda k: error(case, on_grid(case, n, k)) <= target)
    runs = {
        "funcspace, solve_adaptive": lambda: fs.solve_adaptive(case.problem, tol=target).x,
        "funcspace, midpoints": partial(on_grid, case, n, count),
        "NumPy": partial(loop, peers.NumPy, problem, n, count),
        "ODL": partial(loop, peers.ODL, problem, n, count),
        "PyProximal": partial(peers.pyproximal_inclusion, problem, n, STEP, count),
    }
    for k in range(max(1, count - 2), count + 3):
        runs["ChebPy"] = partial(loop, peers.ChebPy, problem, None, k)
        if reaches(case, runs["ChebPy"], target):
            break
    return {label: run if reaches(case, run, target) else None for label, run in runs.items()}


def reaches(case, run, target):
    try:
        with np.errstate(all="ignore"):
            return error(case, run()) <= target
    except Exception as failure:  # ChebPy can trip over its own slivers
        print(f"  a run failed at {target:g}: {failure!r:.100}")
        return False


def time_to_accuracy(output):
    figure, grid = panels(2)
    rows = []
    for name, ax in zip(PROBLEMS, grid, strict=True):
        times = {}
        for target in TARGETS:
            runs = contestants(name, target)
            slow = {
                k: t for k, run in runs.items() if run and k == "ChebPy" and (t := timed(run)) > 2
            }
            times[target] = slow | race(
                {k: run for k, run in runs.items() if run and k not in slow}, 1
            )
            if target in (1e-6, 1e-10):
                own = min(t for k, t in times[target].items() if k.startswith("funcspace"))
                best = min(t for k, t in times[target].items() if not k.startswith("funcspace"))
                cells = [
                    1e3 * times[target][k] if run else "not reached" for k, run in runs.items()
                ]
                rows.append([name, target, *cells, best / own])
        for index, label in enumerate(runs):
            seconds = [times[target].get(label, np.nan) for target in TARGETS]
            ax.loglog(seconds, TARGETS, label=label, **line_style(index, marked=True))
        finish(ax, "seconds", "$L^2$ error", name)
        ax.legend().remove()
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    save_figure(figure, output / "work-precision.png")
    return Table(
        ["problem", "error", *runs, "best peer / ours"], rows, "Milliseconds to a true L² error"
    )
