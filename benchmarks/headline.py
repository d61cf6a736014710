"""The time from the statement of a problem to its solution, at a given true L² error.

Each rival is told the least mesh, or the loosest tolerance, that is enough. funcspace is told only
the error.
"""

import math
import statistics
import time
import warnings
from functools import partial

import numpy as np
import textbook
from rivals import RIVALS
from timing import race

from funcspace.output.figures import finish, line_style, panels, save_figure
from funcspace.output.table import Table

TARGETS = (1e-4, 1e-8)
NAMES = ("funcspace", "Clarabel", "IPOPT", "SciPy")
CAP = 3.0  # seconds, within which a rival must finish
LEVELS = range(40)


def attempt(run):
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def least_levels(problem, rival):
    """For each target, the first level that reaches it, or else the least error that was seen."""
    found, best = {}, math.inf
    rival(0)  # the first call loads its libraries
    for level in LEVELS:
        try:
            answer, seconds = attempt(partial(rival, level))
        except Exception:  # a solver that gives up on one mesh may manage the next
            continue
        if seconds > CAP:
            break
        best = min(best, error := textbook.error(problem, *answer))
        found = {t: partial(rival, level) for t in TARGETS if error <= t} | found
        if len(found) == len(TARGETS) or seconds > CAP / 1.4 or len(answer[1]) > 2**17:
            break
    return [found.get(target, best) for target in TARGETS]


def measure(problem, target, rivals):
    """Seconds for each that reaches the target, and words for each that does not."""
    x, seconds = attempt(partial(problem, target))
    error = textbook.error(problem, x, x.breakpoints)
    runs = {name: run for name, run in rivals.items() if callable(run)}
    misses = {name: f"only {best:.0e}" for name, best in rivals.items() if name not in runs}
    if error > target:
        misses["funcspace"] = f"only {error:.0e}"
    elif seconds < CAP:
        runs["funcspace"] = partial(problem, target)
    once = {"funcspace": seconds} if error <= target else {}
    return once | (race(runs, 0.5) if runs else {}), misses


def headline(output):
    warnings.simplefilter("ignore")  # the rivals' doubts; every error is measured
    results = {}
    for problem, rivals in RIVALS.items():
        levels = {name: least_levels(problem, rival) for name, rival in rivals.items()}
        for i, target in enumerate(TARGETS):
            told = {name: found[i] for name, found in levels.items()}
            results[target, problem.__name__.replace("_", " ")] = measure(problem, target, told)
    rows, ratios = [], {target: [] for target in TARGETS}
    for (target, name), (times, misses) in sorted(results.items(), key=lambda item: -item[0][0]):
        others = [seconds for who, seconds in times.items() if who != "funcspace"]
        ratio = min(others) / times["funcspace"] if others and "funcspace" in times else None
        ratios[target] += [ratio] if ratio else []
        cells = [1e3 * times[who] if who in times else misses.get(who) for who in NAMES]
        rows.append([name, target, *cells, ratio])
    notes = [
        f"At {target:g}, the geometric mean of the ratios is {statistics.geometric_mean(own):.2g}."
        for target, own in ratios.items()
    ]
    draw(results, output / "headline.png")
    columns = ["problem", "error", *NAMES, "best rival / ours"]
    return Table(columns, rows, "Milliseconds to a true L² error", notes)


def draw(results, path):
    figure, grid = panels(2)
    for target, ax in zip(TARGETS, grid, strict=True):
        own = {name: times for (t, name), (times, _) in results.items() if t == target}
        for index, who in enumerate(NAMES):
            style = line_style(index, marked=True) | {"linestyle": "none", "markersize": 7}
            seconds = [times.get(who, np.nan) for times in own.values()]
            ax.semilogx(seconds, list(own), label=who, **style)
        finish(ax, "seconds", title=f"to an error of {target:.0e}").legend().remove()
        ax.set_ylim(len(own) - 0.5, -0.5)
    handles = ax.get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=len(NAMES), frameon=False)
    save_figure(figure, path)
