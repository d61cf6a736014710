"""The tables and plots of a comparison of methods."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

from discretizations.support.arguments import integer, unknown_name
from funcspace.output.figures import axes, plot_histories
from funcspace.output.files import PathLike
from funcspace.output.table import Cell, Remark, Table
from funcspace.solving import Result
from funcspace.solving.archive import Archive
from funcspace.studies.runs import Outcome, finished

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Key: TypeAlias = tuple[str, ...]  # labels, in the order of _KINDS; a lone problem has none
_KINDS = "method", "start", "space", "problem"
_FIGURES = "iterations", "evaluations", "seconds", "residual"


class Comparison:
    """What `compare` returns. `results` and `failures` are keyed by (method, start, space) labels.

    With several problems, the problem's label comes last. Trailing labels default to the first
    that fit: `comparison["Tseng()"]` is that method's first result.
    """

    def __init__(self, outcomes: dict[Key, Outcome]) -> None:
        self._outcomes = outcomes
        self.results = {key: o.result for key, o in outcomes.items() if o.result}
        self.failures = {key: o.failure for key, o in outcomes.items() if o.failure}
        self._labels = [list(dict.fromkeys(column)) for column in zip(*outcomes, strict=True)]
        self.methods, self.starts, self.spaces, self.problems = [*self._labels, []][:4]

    def _matching(self, labels: Sequence[str | None]) -> list[Key]:
        for kind, label, known in zip(_KINDS, labels, [*self._labels, []], strict=False):
            if label is not None and label not in known:
                raise KeyError(unknown_name(kind, label, known))
        keys = [
            key
            for key in self._outcomes
            if all(label in (None, own) for label, own in zip(labels, key, strict=False))
        ]
        if not keys:
            raise KeyError(f"no run has the labels {tuple(filter(None, labels))}")
        return keys

    def __getitem__(self, labels: str | tuple[str, ...]) -> Result:
        key = self._matching((labels,) if isinstance(labels, str) else labels)[0]
        if key in self.failures:
            raise KeyError(f"that run failed: {self.failures[key]}")
        return self.results[key]

    def _measures(self) -> list[str]:
        names = (name for r in self.results.values() for name in (r.history_label, *r.histories))
        return [name for name in dict.fromkeys(names) if name not in _FIGURES]

    def table(
        self,
        figure: str | Sequence[str] | None = None,
        *,
        after: int | Sequence[int] | None = None,
        math: bool = False,
    ) -> Table:
        """One row for each run; or some figures, with a row for each method.

        Parameters
        ----------
        figure : str or list of str, optional
            Any of "iterations", "evaluations", "seconds" and "residual", or the name of a measure
            or of a reported number. Several stand side by side under each start.
        after : int or list of int, optional
            Show the figures after so many updates, and not at the end.
        math : bool
            Whether text between dollar signs is passed on as mathematics.

        Returns
        -------
        Table
            It prints, and saves as LaTeX, Markdown, HTML or CSV.
        """
        notes = [f"{', '.join(key)}: {failure}" for key, failure in self.failures.items()]
        if figure is None and after is None:
            figures = [*_FIGURES, *(m for m in self._measures() if m != "update length")]
            rows = [[*key, *_run_cells(o.result, figures)] for key, o in self._outcomes.items()]
            columns = [*_KINDS[: len(self._labels)], "status", *figures]
            return Table(columns, rows, notes=notes, math=math)
        figures = [figure] if isinstance(figure, str) else list(figure or self._first_history())
        known = [*_FIGURES[2 * (after is not None) :], *self._measures()]
        if unknown := [name for name in figures if name not in known]:
            if unknown[0] in _FIGURES:
                raise ValueError(f"{unknown[0]} belongs to a whole run: it cannot go with after=")
            raise ValueError(unknown_name("figure", unknown[0], known))
        counts = list(after) if isinstance(after, Iterable) else [after]
        shown = list(product([n if n is None else integer("after", n, 0) for n in counts], figures))
        cases = list(dict.fromkeys(key[1:] for key in self._outcomes))

        def cells(method: str) -> list[Cell]:
            results = [self.results.get((method, *case)) for case in cases]
            return [_cell(r, f, n, f == figures[0]) for r in results for n, f in shown]

        rows = [[method, *cells(method)] for method in self.methods]
        names = [f if n is None else f"{f} at n = {n}" for n, f in shown]
        headings = [
            (self._heading(case), name) if len(names) > 1 else self._heading(case)
            for case in cases
            for name in names
        ]
        title = names[0] if len(names) == 1 else ""
        return Table(["method", *headings], rows, title, notes, math=math)

    def _first_history(self) -> list[str]:
        return [result.history_label for result in self.results.values()][:1]

    def _heading(self, case: Key) -> str:
        start, space, *problem = case
        return ", ".join([*problem, start, *[space] * (len(self.spaces) > 1)])

    def plot(
        self,
        start: str | None = None,
        space: str | None = None,
        ax: Axes | None = None,
        *,
        problem: str | None = None,
        of: str | None = None,
        against: str = "iteration",
        math: bool = False,
    ) -> Axes:
        """Each method's history in one case; by default, the first.

        Parameters
        ----------
        start, space, problem : str, optional
            The labels of the case.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure is made.
        of : str, optional
            The name of a measure, or of a number that the method reported. By default, the
            `history` is drawn.
        against : {"iteration", "time"}
            What the horizontal axis shows.
        math : bool
            Whether text between dollar signs is passed on as mathematics.
        """
        case = self._matching([None, start, space, problem])[0][1:]
        runs = {m: self.results[m, *case] for m in self.methods if (m, *case) in self.results}
        # Not every method reports every number.
        runs = {m: run for m, run in runs.items() if of in run.histories} or runs
        label = of or next((result.history_label for result in runs.values()), "")
        title = ", ".join([*case[2:], *[f"start {case[0]}"] * (len(self.starts) > 1)])
        curves = {m: result.trace(of, against) for m, result in runs.items()}
        return plot_histories(axes(ax), curves, label, title, against=against, math=math)

    def save(self, path: PathLike) -> None:
        """Write one .npz file, whole or not at all, for `fs.load` to read."""
        archive = Archive()
        runs = [
            {"labels": key, **outcome.to_record(archive)} for key, outcome in self._outcomes.items()
        ]
        archive.write(path, "comparison", {"runs": runs})

    @classmethod
    def from_record(cls, archive: Archive, record: dict[str, Any]) -> Comparison:
        return cls(
            {tuple(run["labels"]): Outcome.from_record(archive, run) for run in record["runs"]}
        )

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()


def _value(result: Result, figure: str, n: int | None = None) -> float | None:
    """The figure after n updates, or at the end. It is None if the run did not record it."""
    if n is None and figure in _FIGURES:
        value: float = getattr(result, figure)
        return value
    known = {**result.histories, result.history_label: result.history, "seconds": result.times}
    return None if (values := known.get(figure)) is None else float(values[-1 if n is None else n])


def _run_cells(result: Result | None, figures: list[str]) -> list[Cell]:
    if result is None:
        return ["failed", *[None] * len(figures)]
    return [result.status, *(_value(result, name) for name in figures)]


def _cell(result: Result | None, figure: str, n: int | None, is_first: bool) -> Cell:
    """If a run ended too soon, the first of its figures says so."""
    if result is None:
        return "failed"
    is_short = n is not None and n > result.iterations
    if (value := _value(result, figure, result.iterations if is_short else n)) is None:
        return None
    if not is_first:
        return value
    if is_short:
        return Remark(value, f"n = {result.iterations}")
    return value if n is not None or finished(result) else Remark(value, result.status)
