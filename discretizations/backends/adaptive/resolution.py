"""Resolving a function to a tolerance, with no more pieces and degrees than that takes."""

from dataclasses import dataclass

import numpy as np

from discretizations.polynomials.chebpy_bridge import reaches_plateau
from discretizations.polynomials.fejer import chebyshev_points, fejer, to_coefficients, to_values
from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.rules import gauss
from discretizations.polynomials.series import Series
from discretizations.polynomials.subdivision import rounding_noise, subdivide, weighted_norm
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized

_POINTS = 40  # on each piece; a function that needs more is split
_WAY_OUT = "use a fixed backend, such as PiecewisePolynomial, or solve_adaptive"


class ResolutionError(RuntimeError):
    """AdaptiveChebyshev cannot hold a function within its limit on pieces."""


def series_norm(series: Series) -> float:
    """The L² norm."""
    count = 2 * series.length
    weights = np.outer(series.widths, fejer(count).weights)
    return weighted_norm(to_values(series.coefficients, count), weights)


@dataclass(frozen=True, eq=False)
class Resolver:
    """Errors are relative and in L², so a singularity is cut off where it stops mattering."""

    domain: Array
    tol: float
    max_pieces: int

    def resolve(self, function: Vectorized, edges: Array, floor: float = 0.0) -> Series:
        """Approximate a function whose values are uncertain by `floor`, splitting at `edges`."""
        rule = gauss(_POINTS)
        parts = subdivide(
            function,
            edges,
            rule,
            tol=self.tol / 8,
            floor=floor,
            budget=2 * self.max_pieces,
            good_enough=lambda coefficients: reaches_plateau(coefficients, EPS),
        )
        if parts.singular_at is not None:
            raise ResolutionError(
                f"the function is not in L² near t = {parts.singular_at:.6g}, or too singular "
                f"there for AdaptiveChebyshev: {_WAY_OUT}"
            )
        if parts.exhausted:
            raise self._too_many_pieces()
        return self.simplify(parts.series(rule), floor)

    def simplify(self, series: Series, floor: float = 0.0) -> Series:
        """Drop the degrees, then the edges, that the tolerance does not need."""
        if not np.isfinite(series.coefficients).all():
            return Series(self.domain, np.full((len(self.domain) - 1, 1), np.nan))
        length = self.domain[-1] - self.domain[0]
        error = self.tol / 8 * series_norm(series) / np.sqrt(length) + floor
        series = self._chop(series, error)
        failed = np.isin(series.edges, self.domain)  # edges that are known to be needed
        while not failed.all():
            series, failed = self._merge(series, failed, error)
        if len(series.widths) > self.max_pieces:
            raise self._too_many_pieces()
        return self._chop(series, error)

    def _allowed(self, series: Series, error: float) -> Array:
        """The error that each piece may have."""
        sizes = np.abs(series.coefficients)
        noise = rounding_noise(series.edges[:-1], series.edges[1:], sizes[:, 1:].sum(axis=1))
        share = np.sqrt((self.domain[-1] - self.domain[0]) / series.widths)
        allowed: Array = error * share + noise + 8 * EPS * sizes.sum(axis=1)
        return allowed

    def _chop(self, series: Series, error: float) -> Series:
        # Tighter than merging, so that the edges which chopping roughens can still be removed.
        needed = np.abs(series.coefficients) > self._allowed(series, error)[:, None] / 8
        needed[:, 0] = True
        kept = np.logical_or.accumulate(needed[:, ::-1], axis=1)[:, ::-1]
        return Series(series.edges, (series.coefficients * kept)[:, : kept.sum(axis=1).max()])

    def _merge(self, series: Series, failed: Array, error: float) -> tuple[Series, Array]:
        """Try to remove every other edge that has not failed yet."""
        edges, tried = series.edges, np.flatnonzero(~failed)
        run_start = np.maximum.accumulate(np.where(np.diff(tried, prepend=-2) > 1, tried, 0))
        tried = tried[(tried - run_start) % 2 == 0]
        left, middle, right = edges[tried - 1], edges[tried], edges[tried + 1]
        count = max(series.length, min(series.length + 8, _POINTS))
        own = np.pad(series.coefficients, ((0, 0), (0, count - series.length)))
        joined = to_coefficients(series(nodes_on(left, right, chebyshev_points(count))))

        # The joined pieces, with a dummy piece between each two, make a series of their own.
        trial = Series(np.column_stack([left, right]).ravel(), np.repeat(joined, 2, axis=0)[:-1])
        allowed, fits = self._allowed(series, error), np.ones(len(tried), dtype=bool)
        for start, end, piece in ((left, middle, tried - 1), (middle, right, tried)):
            misfit = trial.restricted(start, end, 2 * np.arange(len(tried))) - own[piece]
            sliver = end - start < 256 * EPS * np.abs(middle)
            fits &= (np.abs(misfit).max(axis=1) <= allowed[piece]) | sliver

        failed = failed.copy()
        failed[tried[~fits]] = True
        gone = tried[fits]
        if not len(gone):
            return series, failed
        own[gone - 1] = joined[fits]
        merged = Series(np.delete(edges, gone), np.delete(own, gone, axis=0))
        return self._chop(merged, error), np.delete(failed, gone)

    def _too_many_pieces(self) -> ResolutionError:
        return ResolutionError(
            f"AdaptiveChebyshev needs more than its limit of max_pieces={self.max_pieces} for this "
            f"function. Rough data, values with errors above tol, and long runs with kinks all "
            f"breed pieces: {_WAY_OUT}"
        )
