"""The look that all plots share. It is set on each axes, never in Matplotlib's settings."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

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


def literal(label: str) -> str:
    """A label that Matplotlib shows as it is, not as mathematics and not hidden."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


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


def plot_histories(ax: Axes, histories: dict[str, Any], y_label: str, title: str = "") -> Axes:
    """Numbers against the iteration, on a log scale. A triangle below the rest marks a zero."""
    values = np.concatenate([[], *histories.values()])
    logarithmic = (values > 0).any() and not (values < 0).any()
    floor = values[values > 0].min() / 30 if logarithmic else 0.0
    for index, (label, history) in enumerate(histories.items()):
        style, zero = line_style(index), np.equal(history, 0)
        ax.plot(np.where(zero, floor, history), label=literal(label), **style)
        if logarithmic and zero.any():
            ax.plot(zero.argmax(), floor, "v", color=style["color"], markersize=5)
    if logarithmic:
        ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True, nbins=6)
    return finish(ax, "iteration", y_label, title)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure in the format that the file's suffix names."""
    with atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:], dpi=150)
