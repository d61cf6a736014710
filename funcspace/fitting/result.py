"""What `fit` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from discretizations.support.arrays import Array
from funcspace.output.figures import finish, line_style
from funcspace.output.files import PathLike
from funcspace.solving import Result
from funcspace.solving.archive import Archive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARRAYS = ("t", "y", "fitted", "curve")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """What `fit` returns: a `Result`, with these further fields.

    Its `error_estimate` is the distance to the exact minimizer, and does not count what the noise
    does.

    Parameters
    ----------
    x, status, converged, residual, tolerance, iterations, evaluations, seconds
        As in `Result`.
    method, message, history, history_label, iterates, error_estimate, histories, times, readout
        As in `Result`.
    alpha, offset : float
        The weight of the penalty, and the constant c.
    noise : float
        The standard deviation that was found. With one given for each sample, it is their factor.
    rule : str
        How α was chosen.
    t, y : ndarray
        The samples.
    fitted : ndarray
        (Tx)(tᵢ) + c for each row, or NaN if that was not whole.
    curve : ndarray
        Two rows: values of α, and the rule's measure at each.
    curve_label : str
        The name of that measure.
    """

    alpha: float
    offset: float
    noise: float
    rule: str
    t: Array
    y: Array
    fitted: Array
    curve: Array
    curve_label: str

    def plot(self, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw the data with the fit, the residuals, x and the rule's curve, on four axes."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(2, 2, figsize=(9, 6), layout="constrained")[1]
        four: list[Axes] = list(getattr(ax, "flat", ax))
        data, function, residuals, curve = four
        order = self.t.argsort()
        data.plot(self.t, self.y, ".", color="0.6", label="data")
        data.plot(self.t[order], self.fitted[order], label="fit", **line_style(0))
        finish(data, "$t$", "$y$")
        self.x.plot(function, **line_style(1))
        function.set_ylabel("$x$")
        residuals.plot(self.t, self.y - self.fitted, ".", color="0.6")
        residuals.axhline(0, color="black", linewidth=0.8)
        finish(residuals, "$t$", "residual")
        curve.semilogx(*self.curve, **line_style(2, marked=self.curve.shape[1] < 30))
        curve.axvline(self.alpha, color="black", linestyle=":", label=f"α = {self.alpha:.3g}")
        finish(curve, "α", self.curve_label)
        return ax

    def save(self, path: PathLike) -> None:
        archive = Archive()
        arrays = {name: archive.add(getattr(self, name)) for name in _ARRAYS}
        archive.write(path, "fit", self.to_record(archive) | arrays)

    @classmethod
    def from_record(cls, archive: Archive, record: dict[str, Any]) -> Result:
        arrays = {name: archive.arrays[record[name]] for name in _ARRAYS}
        return super().from_record(archive, record | arrays)

    def __repr__(self) -> str:
        return (
            f"<fit on {self.x.space}, {self.status}: α = {self.alpha:.3g} ({self.rule}), "
            f"noise {self.noise:.3g}, offset {self.offset:.6g}>"
        )
