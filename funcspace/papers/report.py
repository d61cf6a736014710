"""What the reproductions share: options, seeded draws, summaries and figures."""

from __future__ import annotations

import statistics
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from funcspace.methods import TheoryWarning
from funcspace.output.figures import panels, plot_histories
from funcspace.output.progress import progress
from funcspace.output.table import Cell, Table
from funcspace.solving import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Size = TypeVar("Size")
Runs = dict[str, Result]  # by the method's label
OUR_SECONDS = "our seconds"  # a paper's own times belong to its machine, so they are not shown


@dataclass(frozen=True)
class Options:
    """`full` runs all the paper's sizes; `adaptive` adds the mesh-free backend to tan-cho-5.2."""

    full: bool = False
    adaptive: bool = False
    seed: int = 0
    draws: int | None = None


class Report(NamedTuple):
    table: Table
    figures: dict[str, Figure]


def over_draws(
    run: Callable[[Size, np.random.Generator], Runs],
    sizes: Sequence[Size],
    options: Options,
    draws: int,
) -> dict[Size, list[Runs]]:
    """Each size's runs on seeded draws. A draw does not depend on which other sizes are run."""
    count = options.draws or draws
    runs: dict[Size, list[Runs]] = {size: [] for size in sizes}
    with progress("draws", len(sizes) * count) as advance:
        for size in sizes:
            for draw in range(count):
                entropy = [options.seed, draw, *np.atleast_1d(np.array(size)).tolist()]
                runs[size].append(run(size, np.random.default_rng(entropy)))
                advance()
    return runs


def spread(values: Sequence[float]) -> list[Cell]:
    """The median, the least and the greatest."""
    return [statistics.median_low(values), min(values), max(values)]


def size_label(size: object) -> str:
    """A number, or several without their brackets."""
    return str(size).strip("()")


def median_seconds(draws: Sequence[Runs], name: str) -> float:
    return statistics.median(draw[name].seconds for draw in draws)


def draws_note(runs: Mapping[Any, list[Runs]], options: Options) -> str:
    return (
        f"Median and range over {len(next(iter(runs.values())))} draws, with seed {options.seed}."
    )


def history_figure(cases: Mapping[str, Runs], y_label: str) -> Figure:
    """One panel for each case, with a line for each method, and one legend for all."""
    figure, grid = panels(len(cases))
    for ax, (title, runs) in zip(grid, cases.items(), strict=True):
        curves = {name: result.trace(None, "iteration") for name, result in runs.items()}
        plot_histories(ax, curves, y_label, title)
    if len({tuple(runs) for runs in cases.values()}) == 1 and len(grid) > 1:
        for ax in grid:
            ax.legend().remove()
        fullest = max((ax.get_legend_handles_labels() for ax in grid), key=lambda own: len(own[0]))
        figure.legend(*fullest, loc="outside lower center", ncols=5, frameon=False)
    return figure


@contextmanager
def outside_the_theory() -> Iterator[None]:
    """For settings that a paper's experiment uses although its theorem excludes them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TheoryWarning)
        yield
