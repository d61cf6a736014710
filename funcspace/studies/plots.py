"""The four plots of a refinement study."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from funcspace.output.figures import finish, line_style, plot_histories
from funcspace.solving import Result
from funcspace.spaces.product import atoms
from funcspace.studies.analysis import dimension
from funcspace.studies.runs import finished, space_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_ROW = 0.1  # of the height


class Level(NamedTuple):
    result: Result
    family: str
    error: float
    order: float

    @property
    def size(self) -> float:
        return self.result.x.space.size or math.nan


def _against_unknowns(
    ax: Axes, levels: list[Level], value: Callable[[Level], float]
) -> list[list[Level]]:
    """One line for each backend; a mesh-free level is a horizontal line."""
    names = dict.fromkeys(level.family for level in levels)
    families = [
        sorted((v for v in levels if v.family == name), key=lambda v: v.size) for name in names
    ]
    for index, members in enumerate(families):
        if math.isnan(members[0].size):
            ax.axhline(value(members[-1]), label=members[0].family, **line_style(index))
        else:
            sizes, values = [v.size for v in members], list(map(value, members))
            ax.plot(sizes, values, label=members[0].family, **line_style(index, marked=True))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    return families


def errors(ax: Axes, levels: list[Level]) -> Axes:
    """With a reference slope beside each line whose order has settled."""
    drawn = set()
    for members in _against_unknowns(ax, levels, lambda level: level.error):
        known = [level for level in members if math.isfinite(level.order)]
        orders = [level.order for level in known[-3:]]
        if len(orders) < 2 or np.ptp(orders) > 1.5:
            continue
        slope, end = round(2 * float(np.mean(orders))) / 2 / dimension(known[-1].result), known[-1]
        if slope in drawn:
            continue
        drawn.add(slope)
        sizes = np.array([math.sqrt(members[0].size * end.size), end.size])
        heights = 0.4 * end.error * (sizes / end.size) ** -slope
        ax.plot(sizes, heights, color="0.45", linewidth=0.8)
        middle = math.sqrt(sizes.prod()), math.sqrt(heights.prod())
        ax.annotate(
            f"$n^{{{-slope:g}}}$",
            middle,
            (-3, -3),
            textcoords="offset points",
            ha="right",
            va="top",
            color="0.3",
        )
    if any(0 < level.error < math.inf for level in levels):
        ax.set_yscale("log")
        low, high = ax.get_ylim()  # the legend gets a band of its own, so that it hides no point
        ax.set_ylim(low, high * (high / low) ** (_LEGEND_ROW * len({v.family for v in levels})))
    return finish(ax, "unknowns $n$", "$L^2$ error")


def iterations(ax: Axes, levels: list[Level]) -> Axes:
    _against_unknowns(ax, levels, lambda level: level.result.iterations)
    if cut := [(v.size, v.result.iterations) for v in levels if not finished(v.result)]:
        ax.plot(*zip(*cut, strict=True), "kx", markersize=9, label="did not finish")
    ax.set_ylim(0, 1.25 * max((level.result.iterations for level in levels), default=0) + 1)
    ax.locator_params(axis="y", integer=True)
    return finish(ax, "unknowns $n$", "iterations")


def histories(ax: Axes, levels: list[Level]) -> Axes:
    lines = {space_label(v.result.x.space): v.result.trace(None, "iteration") for v in levels}
    return plot_histories(ax, lines, levels[0].result.history_label if levels else "")


def solutions(ax: Axes, levels: list[Level]) -> Axes:
    if levels and dimension(levels[0].result) == 2:  # colour maps cannot lie on one another
        return max(levels, key=lambda level: level.size).result.x.plot(ax)
    for index, level in enumerate(levels):
        x = level.result.x if level.result.readout is None else atoms(level.result.x)[0]
        x.plot(ax, label=space_label(x.space), **line_style(index))
    return finish(ax, ax.get_xlabel(), "$x$")
