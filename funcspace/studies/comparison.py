"""Running several methods from several starts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

from discretizations.support.arguments import check_keywords, unknown_name
from funcspace.methods.settings import AnyMethod
from funcspace.output.figures import axes, plot_histories
from funcspace.output.files import PathLike
from funcspace.output.table import Cell, Table
from funcspace.problems import Inclusion
from funcspace.solving import Result, solve
from funcspace.solving.archive import Archive
from funcspace.solving.driver import SOLVE_DEFAULTS, check_options, method_name
from funcspace.spaces import SpaceLike, as_space
from funcspace.studies.runs import Outcome, Task, check_jobs, finished, run_all, space_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Key: TypeAlias = tuple[str, str, str]  # the labels of a method, a start and a space
_FIGURES = "iterations", "evaluations", "seconds", "residual"


def _labelled(name: str, items: Any, label: Callable[[Any], str]) -> dict[str, Any]:
    """A dict as it is; a list, or one item alone, under labels that are made distinct."""
    labelled = {str(key): item for key, item in items.items()} if isinstance(items, Mapping) else {}
    if not isinstance(items, Mapping):
        is_many = isinstance(items, Iterable) and not callable(items)
        for index, item in enumerate(items if is_many else [items], start=1):
            text = label(item)
            labelled[text if text and text not in labelled else f"{text or name} {index}"] = item
    if not labelled:
        raise ValueError(f"compare needs at least one {name}")
    return labelled


def _start_label(start: object) -> str:
    label = f"{start:g}" if isinstance(start, int | float) else getattr(start, "__name__", "")
    return "" if label == "<lambda>" else label


def compare(
    problem: Inclusion,
    spaces: SpaceLike | Iterable[SpaceLike],
    methods: Mapping[str, AnyMethod] | Iterable[AnyMethod],
    starts: Mapping[str, object] | Iterable[object] = (0,),
    *,
    n_jobs: int = 1,
    **solve_options: Any,
) -> Comparison:
    """Run every method from every start, on one space or on several.

    `methods` and `starts` are lists, or dicts whose keys label them. Other options go to `solve`:
    `stop` for a paper's own rule, and `measure` for its error.
    """
    check_keywords(
        "compare", solve_options, ("starts", "n_jobs", *SOLVE_DEFAULTS.keys() - {"method", "x0"})
    )
    check_jobs(n_jobs)
    named_methods = _labelled("method", methods, method_name)
    for method in named_methods.values():
        check_options(problem, method=method, **solve_options)
    named_starts = _labelled("start", starts, _start_label)
    named_spaces = _labelled("space", spaces, lambda space: space_label(as_space(space)))
    keys = list(product(named_methods, named_starts, named_spaces))
    tasks: list[Task] = [
        partial(
            solve,
            problem,
            named_spaces[H],
            method=named_methods[m],
            x0=named_starts[s],
            **solve_options,
        )
        for m, s, H in keys
    ]
    return Comparison(dict(zip(keys, run_all(tasks, n_jobs, {}), strict=True)))


class Comparison:
    """What `compare` returns. `results` and `failures` are keyed by (method, start, space) labels.

    Trailing labels default to the first: `comparison["Tseng()"]` is that method's first result.
    """

    def __init__(self, outcomes: dict[Key, Outcome]) -> None:
        self._outcomes = outcomes
        self.results = {key: o.result for key, o in outcomes.items() if o.result}
        self.failures = {key: o.failure for key, o in outcomes.items() if o.failure}
        self.methods, self.starts, self.spaces = (
            list(dict.fromkeys(c)) for c in zip(*outcomes, strict=True)
        )

    def __getitem__(self, labels: str | tuple[str, ...]) -> Result:
        given = (labels,) if isinstance(labels, str) else labels
        method, start, space = list(given) + ["", self.starts[0], self.spaces[0]][len(given) :]
        for kind, label, known in (
            ("method", method, self.methods),
            ("start", start, self.starts),
            ("space", space, self.spaces),
        ):
            if label not in known:
                raise KeyError(unknown_name(kind, label, known))
        if (method, start, space) in self.failures:
            raise KeyError(f"that run failed: {self.failures[method, start, space]}")
        return self.results[method, start, space]

    def table(self, figure: str | None = None) -> Table:
        """One row for each run; or one `figure`, such as "iterations", by method and start."""
        notes = [f"{', '.join(key)}: {failure}" for key, failure in self.failures.items()]
        if figure is None:
            measured = any(r.history_label == "measure" for r in self.results.values())
            columns = ["method", "start", "space", "status", *_FIGURES, *["measure"] * measured]
            rows = [
                [*key, *_run_cells(o.result)][: len(columns)] for key, o in self._outcomes.items()
            ]
            return Table(columns, rows, notes=notes)
        if figure not in _FIGURES:
            raise ValueError(unknown_name("figure", figure, _FIGURES))
        cases = list(product(self.starts, self.spaces))
        headings = [
            start if len(self.spaces) == 1 else f"{start}, {space}" for start, space in cases
        ]
        rows = [
            [m, *(_figure_cell(self.results.get((m, *case)), figure) for case in cases)]
            for m in self.methods
        ]
        return Table(["method", *headings], rows, figure, notes)

    def plot(
        self, start: str | None = None, space: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Each method's history from one start on one space; by default, the first of each."""
        case = start or self.starts[0], space or self.spaces[0]
        runs = {m: self[(m, *case)] for m in self.methods if (m, *case) not in self.failures}
        label = next((result.history_label for result in runs.values()), "")
        title = f"start {case[0]}" if len(self.starts) > 1 else ""
        return plot_histories(
            axes(ax), {m: result.history for m, result in runs.items()}, label, title
        )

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


def _run_cells(result: Result | None) -> list[Cell]:
    if result is None:
        return ["failed", *[None] * (len(_FIGURES) + 1)]
    return [result.status, *(getattr(result, name) for name in _FIGURES), float(result.history[-1])]


def _figure_cell(result: Result | None, figure: str) -> Cell:
    if result is None:
        return "failed"
    value: float = getattr(result, figure)
    return value if finished(result) else f"{value:.6g} ({result.status})"
