"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from discretizations.support.arguments import unknown_name
from discretizations.support.arrays import Array
from funcspace.model.readout import Readout
from funcspace.outcomes import Status
from funcspace.output.figures import axes, plot_histories
from funcspace.output.files import PathLike
from funcspace.solving.archive import Archive
from funcspace.spaces import Element

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What a solve returns: the last finite iterate, and how the run went.

    Parameters
    ----------
    x : Element
        The solution, or the last finite iterate.
    status : {"converged", "stopped", "max_iter", "stalled", "diverged"}
        Why the run ended.
    converged : bool
        Whether `residual` is at most `tolerance`.
    residual, tolerance : float
        ‖x − J_B(x − A x)‖, and the bound that it had to meet.
    iterations, evaluations : int
        The number of updates, and of calls of A.
    seconds : float
        The time taken, without that spent on measures.
    method, message : str
        The method with its settings, and the status in words.
    history : ndarray
        A number for the start and for each update.
    history_label : str
        What kind of number that is.
    iterates : tuple of Element, or None
        All of them, if they were to be kept.
    error_estimate : float or None
        About the distance from `x` to the nearest solution, and at least a tenth of it: on the mesh
        for `solve` with the default method or `Newton`, and of the problem itself for
        `solve_adaptive`. It is infinite where nothing can be said, and None for other methods.
    histories : dict of ndarray
        By name, a history for each measure and for each number that the method reported.
    times : ndarray or None
        The seconds at which the entries of a history were reached.
    readout : object or None
        For a `Problem`, what `result[f]`, `switches` and `point_masses` read from. Its `x` is the
        one unknown, or the product of the unknown functions and numbers. Its `residual` is the
        error estimate, since its equations have no common unit.
    """

    x: Element
    status: Status
    converged: bool
    residual: float
    tolerance: float
    iterations: int
    evaluations: int
    seconds: float
    method: str
    message: str
    history: Array
    history_label: str
    iterates: tuple[Element, ...] | None = None
    error_estimate: float | None = None
    histories: dict[str, Array] = field(default_factory=dict)
    times: Array | None = None
    readout: Readout | None = None

    def _stated(self) -> Readout:
        if self.readout is None:
            raise TypeError("only the result of an fs.Problem has unknowns and terms: use result.x")
        return self.readout

    def __getitem__(self, formula: object) -> Any:
        """A formula at the solution, as an element or a float; or an unknown, by its name."""
        return self._stated().value(formula)

    __iter__ = None  # or Python would try result[0], result[1], …

    @property
    def objective(self) -> float | None:
        """The value of a `Problem`'s objective, or None if there is none."""
        return None if self.readout is None else self.readout.objective

    def multiplier(self, condition: object) -> Any:
        """That of a condition, as a float or an element: for a differential equation, the costate.

        For a minimum, the Lagrangian is J + ⟨λ, a − b⟩ for `a == b` and `a <= b`, and J + ⟨λ, b −
        a⟩ for `a >= b`. For a maximum, −J takes the place of J. Point masses are left out.
        """
        if self.objective is None:
            raise TypeError(
                "only a problem with an objective has multipliers: for a term, use result[term]"
            )
        return self[self._stated().name_of(condition)]

    def switches(self, term: object) -> Array:
        """The sorted points at which an inequality or a term `B(f)` changes from one branch to
        another."""
        return self._stated().switches[self._stated().name_of(term)].copy()

    def point_masses(self, term: object) -> dict[float, float]:
        """The mass at each point where a term `B(f)`, or an inequality's multiplier, has one."""
        return dict(self._stated().masses[self._stated().name_of(term)].T.tolist())

    def history_of(self, name: str | None = None) -> Array:
        """One of the `histories`; by default, the `history`."""
        if name is None or name == self.history_label:
            return self.history
        if name not in self.histories:
            raise ValueError(unknown_name("history", name, {self.history_label, *self.histories}))
        return self.histories[name]

    def trace(self, name: str | None, against: str) -> tuple[Array, Array]:
        """A history, after the "iteration" or the "time" of each entry.

        Parameters
        ----------
        name : str or None
            One of the `histories`, or None for the `history`.
        against : {"iteration", "time"}
            What the first of the two arrays holds.
        """
        if against not in ("iteration", "time"):
            raise ValueError(unknown_name("axis", against, ("iteration", "time")))
        if against == "iteration":
            return np.arange(len(self.history), dtype=float), self.history_of(name)
        if self.times is None:
            raise ValueError("this result holds no time for each update")
        return self.times, self.history_of(name)

    def plot(
        self, ax: Axes | None = None, *, of: str | None = None, against: str = "iteration"
    ) -> Axes:
        """Draw a history, or the unknowns of a `Problem`. `result.x.plot()` draws any solution.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure is made.
        of : str, optional
            The name of a measure, or of a number that the method reported. By default, the
            `history` is drawn.
        against : {"iteration", "time"}
            What the horizontal axis shows.
        """
        if self.readout is not None and of is None and against == "iteration":
            ax = axes(ax)
            for name in filter(self.readout.functions.__contains__, self.readout.unknowns):
                self.readout.functions[name].plot(ax, label=name)
            ax.legend()
            return ax
        curves = {self.method: self.trace(of, against)}
        return plot_histories(axes(ax), curves, of or self.history_label, against=against)

    def save(self, path: PathLike) -> None:
        """Write one .npz file, whole or not at all, for `fs.load` to read."""
        archive = Archive()
        archive.write(path, "result", self.to_record(archive))

    def to_record(self, archive: Archive) -> dict[str, Any]:
        return {own.name: getattr(self, own.name) for own in fields(self)} | {
            "x": archive.add_element(self.x),
            "history": archive.add(self.history),
            "histories": {name: archive.add(each) for name, each in self.histories.items()},
            "times": None if self.times is None else archive.add(self.times),
            "iterates": self.iterates and list(map(archive.add_element, self.iterates)),
            "readout": self.readout and archive.add_readout(self.readout),
        }

    @classmethod
    def from_record(cls, archive: Archive, record: dict[str, Any]) -> Result:
        restored: dict[str, Any] = {
            "x": archive.element(record["x"]),
            "history": archive.arrays[record["history"]],
            "histories": {k: archive.arrays[v] for k, v in record.get("histories", {}).items()},
            "times": record.get("times") and archive.arrays[record["times"]],
            "iterates": record["iterates"] and tuple(map(archive.element, record["iterates"])),
            "readout": record.get("readout") and archive.readout(record["readout"]),
        }
        return cls(**record | restored)

    def __repr__(self) -> str:
        estimate = (
            "" if self.error_estimate is None else f", error estimate {self.error_estimate:.2g}"
        )
        space = (
            self.readout.functions[self.readout.unknowns[0]].space if self.readout else self.x.space
        )
        return (
            f"<{self.status} on {space} after {self.iterations:,} iterations and "
            f"{self.evaluations:,} evaluations: residual {self.residual:.2g}{estimate}>"
        )
