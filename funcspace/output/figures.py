"""The look that all plots share. It is set on each axes, never in Matplotlib's settings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from discretizations.support.arrays import Array
from funcspace.output.files import PathLike, atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, with dashes and markers, so that lines differ in greyscale too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v<>P"


def line_style(index: int, *, marked: bool = False) -> dict[str, Any]:
    """Keyword arguments for the index-th line of a plot."""
    style = {"color": _COLOURS[index % 8], "linestyle": _DASHES[(index + index // 8) % 4]}
    return style | ({"marker": _MARKERS[index % 8], "markersize": 4.5} if marked else {})


def literal(label: str, math: bool = False) -> str:
    """A label that Matplotlib does not hide, and shows as it is unless it may hold `math`."""
    return (" " if label.startswith("_") else "") + (label if math else label.replace("$", r"\$"))


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.5, 3.8), layout="constrained")[1]


def panels(count: int, columns: int = 2) -> tuple[Figure, list[Axes]]:
    """A figure to be saved: it needs no display, and pyplot does not hold on to it."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(4.8 * columns, 3.4 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def finish(ax: Axes, x_label: str, y_label: str = "", title: str = "") -> Axes:
    """Label the axes, and add a legend if any line has a label."""
    ax.set(xlabel=x_label, ylabel=y_label)
    if title:
        ax.set_title(literal(title), fontsize="medium")
    ax.grid(alpha=0.25, linewidth=0.6)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")
    return ax


def plot_histories(
    ax: Axes,
    curves: Mapping[str, tuple[Array, Array]],
    y_label: str,
    title: str = "",
    *,
    against: str = "iteration",
    math: bool = False,
) -> Axes:
    """Numbers against the iteration or the time, on a log scale if none is negative."""
    values = np.concatenate([[], *(history for _, history in curves.values())])
    logarithmic = (values > 0).any() and not (values < 0).any()
    floor = values[values > 0].min() / 30 if logarithmic else 0.0
    for index, (label, (places, history)) in enumerate(curves.items()):
        is_known = ~np.isnan(history)  # a number may be reported in some updates only
        places, history = places[is_known], history[is_known]
        style, zero = line_style(index, marked=len(history) == 1), np.equal(history, 0)
        ax.plot(places, np.where(zero, floor, history), label=literal(label, math), **style)
        if logarithmic and zero.any():
            ax.plot(places[zero.argmax()], floor, "v", color=style["color"], markersize=5)
    if logarithmic:
        ax.set_yscale("log")
        if (values == 0).any():
            ax.plot([], [], "v", color="0.4", markersize=5, label="exactly 0")
    if against == "time":
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", integer=True, nbins=6)
    finish(ax, "seconds" if against == "time" else against, y_label)
    ax.set_title(literal(title, math), fontsize="medium")
    return ax


def colour_map(
    ax: Axes, nodes: Array, triangles: Array, values: Array, style: dict[str, Any]
) -> None:
    """A function on triangles, with a colour bar that takes the style's `label`."""
    style = {"shading": "gouraud", "rasterized": True, **style}
    label = style.pop("label", "")
    from matplotlib.tri import Triangulation

    colours = ax.tripcolor(Triangulation(nodes[0], nodes[1], triangles.T), values, **style)
    ax.figure.colorbar(colours, ax=ax, label=label)
    ax.set(xlabel="$x$", ylabel="$y$", aspect="equal")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure in the format that the file's suffix names."""
    with atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:], dpi=150)
