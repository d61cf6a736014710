"""The outcome of a refinement study."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from discretizations.support.arguments import unknown_name
from funcspace.output.figures import axes
from funcspace.output.files import PathLike
from funcspace.output.table import Cell, Table
from funcspace.solving.archive import Archive, describe_space, restore_space
from funcspace.spaces import L2, Space, distance
from funcspace.studies import analysis, plots
from funcspace.studies.runs import INTERRUPTED, Outcome, finished, space_label
from funcspace.studies.verdicts import Judgement, judge_counts, judge_limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = (
    "space",
    "unknowns",
    "status",
    "iterations",
    "evaluations",
    "seconds",
    "residual",
    "error",
    "order",
    "history gap",
)


class Study:
    """What `refine` returns. Each list has one entry for each level, in the order given.

    A level that raised an error has None in `results` and `iterations`, NaN in `errors`, and
    its message in `failures`. A figure that cannot be measured is NaN.

    Parameters
    ----------
    spaces, outcomes : list
        The levels, and the result or the failure of each.
    errors : list of float, or None
        Their errors, or None if those are to be guessed from the gaps between the levels.
    warm, is_estimated : bool
        Whether the starts were warm, and whether the errors come from `estimate_error`.
    start_size : float
        The norm of the start, beside which a solution may be as good as zero.
    """

    def __init__(
        self,
        spaces: list[Any],
        outcomes: list[Outcome],
        errors: list[float] | None,
        warm: bool,
        is_estimated: bool = False,
        start_size: float = 0.0,
    ) -> None:
        self._is_estimated, self._start_size = is_estimated, start_size
        self._outcomes, self._true_errors, self._warm = outcomes, errors, warm
        self.spaces = spaces
        self.results = [outcome.result for outcome in outcomes]
        self.failures = [outcome.failure for outcome in outcomes]
        self.iterations = [result and result.iterations for result in self.results]
        self._by_size = sorted(filter(None, self.results), key=analysis.unknowns)
        self._finished = list(filter(finished, self._by_size))

    @cached_property
    def _gaps(self) -> list[float]:
        try:
            return [distance(coarse.x, fine.x) for coarse, fine in pairwise(self._finished)]
        except (TypeError, ValueError):  # vectors of different lengths have no distance
            return [math.nan] * (len(self._finished) - 1)

    @cached_property
    def errors(self) -> list[float]:
        """True L² errors if `exact` was given, or else estimates."""
        if self._true_errors is not None:
            return self._true_errors
        estimates = dict(
            zip(self._finished, analysis.estimated_errors(self._finished, self._gaps), strict=True)
        )
        return [estimates.get(result, math.nan) if result else math.nan for result in self.results]

    @cached_property
    def orders(self) -> list[float]:
        """The observed order between each level and the next, so one fewer than the levels.

        It is NaN across a change of backend, and where the solver's tolerance limits the error.
        """
        orders = []
        for (a, b), errors in zip(pairwise(self.results), pairwise(self.errors), strict=True):
            known = self._true_errors is not None or len(self._finished) > 2
            if (
                a
                and b
                and known
                and family(a.x.space) == family(b.x.space)
                and min(errors) > analysis.noise_level(a, b)
            ):
                sizes = analysis.unknowns(a), analysis.unknowns(b)
                orders.append(analysis.dimension(a) * analysis.observed_order(errors, sizes))
            else:
                orders.append(math.nan)
        return orders

    @property
    def decay(self) -> str | None:
        """How the error falls with the unknowns: "algebraic", "geometric", or None if unclear."""
        if len(set(map(family, self.spaces))) > 1:
            return None
        return analysis.kind_of_decay(
            self.orders, [space.size or math.inf for space in self.spaces]
        )

    @property
    def history_gaps(self) -> list[float]:
        """How far each level's history strays from the finest level's, in powers of ten."""
        return [analysis.history_gap(r, self._by_size[-1]) if r else math.nan for r in self.results]

    @cached_property
    def _judgements(self) -> dict[str, Judgement]:
        finest = max(space.size or math.inf for space in self.spaces)
        complete = bool(self._by_size) and analysis.unknowns(self._by_size[-1]) == finest
        counts = judge_counts(self._by_size, complete)
        if self._warm:
            counts = Judgement(None, "warm starts make the counts incomparable")
        known = dict(zip(self.results, self._true_errors or (), strict=False))
        errors = [known.get(level, math.nan) for level in self._finished]
        return {
            "mesh_independent": counts,
            "converging": judge_limit(self._finished, self._gaps, errors, self._start_size),
        }

    @property
    def mesh_independent(self) -> bool | None:
        """Whether the iteration counts level off; None if the evidence is too little."""
        return self._judgements["mesh_independent"].verdict

    @property
    def converging(self) -> bool | None:
        """Whether the solutions approach a limit in L²; None if the evidence is too little."""
        return self._judgements["converging"].verdict

    @property
    def reasons(self) -> dict[str, str]:
        """The reason for each of the two verdicts, in words."""
        return {name: judgement.reason for name, judgement in self._judgements.items()}

    def table(self) -> Table:
        """One row for each level, with the verdicts as notes."""
        rows: list[list[Cell]] = []
        figures = zip(self.errors, [math.nan, *self.orders], self.history_gaps, strict=True)
        for space, outcome, more in zip(self.spaces, self._outcomes, figures, strict=True):
            run: list[Cell] = [
                INTERRUPTED if outcome.failure == INTERRUPTED else "failed",
                *[None] * 4,
            ]
            if (r := outcome.result) is not None:
                run = [r.status, r.iterations, r.evaluations, r.seconds, r.residual]
            rows.append([space_label(space), space.size, *run, *more])
        notes = [
            f"{name}: {verdict}, as {reason}{'' if reason.endswith('?') else '.'}"
            for name, (verdict, reason) in self._judgements.items()
        ]
        notes += [f"The error's decay is {self.decay}."] if self.decay else []
        if self._true_errors is None:
            notes += ["Errors are estimated from the gaps between the levels alone."]
        elif self._is_estimated:
            notes += ["Errors are estimated."]
        notes += [
            f"{space_label(H)}: {why}"
            for H, why in zip(self.spaces, self.failures, strict=True)
            if why
        ]
        return Table(_COLUMNS, rows, notes=notes)

    def plot(self, kind: str = "errors", ax: Axes | None = None) -> Axes:
        """Draw one of the study's four plots, and return the axes.

        Parameters
        ----------
        kind : {"errors", "iterations", "history", "solution"}
            The first two are drawn against the unknowns.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure is made.
        """
        kinds = {
            "errors": plots.errors,
            "iterations": plots.iterations,
            "history": plots.histories,
            "solution": plots.solutions,
        }
        if kind not in kinds:
            raise ValueError(unknown_name("kind of plot", kind, kinds))
        levels = zip(self.results, self.errors, [math.nan, *self.orders], strict=True)
        return kinds[kind](
            axes(ax), [plots.Level(r, family(r.x.space), *more) for r, *more in levels if r]
        )

    def save(self, path: PathLike) -> None:
        """Write one .npz file, whole or not at all, for `fs.load` to read."""
        archive = Archive()
        record = {
            "spaces": list(map(describe_space, self.spaces)),
            "outcomes": [outcome.to_record(archive) for outcome in self._outcomes],
            "errors": self._true_errors,
            "warm_start": self._warm,
            "is_estimated": self._is_estimated,
            "start_size": self._start_size,
        }
        archive.write(path, "study", record)

    @classmethod
    def from_record(cls, archive: Archive, record: dict[str, Any]) -> Study:
        outcomes = [Outcome.from_record(archive, outcome) for outcome in record["outcomes"]]
        return cls(
            list(map(restore_space, record["spaces"])),
            outcomes,
            record["errors"],
            record["warm_start"],
            record.get("is_estimated", False),
            record.get("start_size", 0.0),
        )

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()


def family(space: Space) -> str:
    """The backend and its rule: orders are measured only within one family."""
    if not isinstance(space, L2):
        return type(space).__name__
    rule = space.discretization.settings.get("rule")
    name = type(space.discretization).__name__
    return name if rule is None else f"{name} ({rule if isinstance(rule, str) else 'own rule'})"
