"""Arithmetic on functions that each have their own pieces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from discretizations.backends.adaptive.isotonic import isotonic
from discretizations.backends.adaptive.resolution import Resolver, series_norm
from discretizations.polynomials.fejer import chebyshev_points, fejer, to_coefficients, to_values
from discretizations.polynomials.meshes import locate, nodes_on, with_points
from discretizations.polynomials.roots import monotone_pieces, roots
from discretizations.polynomials.series import Series
from discretizations.protocol import Data, Vectors
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized


def _aligned(a: Series, b: Series) -> tuple[Series, Series]:
    edges = np.union1d(a.edges, b.edges)
    return a.refined(edges), b.refined(edges)


@dataclass(frozen=True, eq=False)
class Resolved:
    """A series, with the resolver that keeps its sums short."""

    series: Series
    resolver: Resolver

    def _with(self, coefficients: Array) -> Resolved:
        return Resolved(Series(self.series.edges, coefficients), self.resolver)

    def __add__(self, other: Resolved | float) -> Resolved:
        if not isinstance(other, Resolved):
            coefficients = self.series.coefficients.copy()
            coefficients[:, 0] += other
            return self._with(coefficients)
        short, long = sorted(_aligned(self.series, other.series), key=lambda part: part.length)
        coefficients = long.coefficients.copy()
        coefficients[:, : short.length] += short.coefficients
        total = Series(long.edges, coefficients)
        if len(total.edges) > max(len(self.series.edges), len(other.series.edges)):
            total = self.resolver.simplify(total)
        return Resolved(total, self.resolver)

    def __sub__(self, other: Resolved) -> Resolved:
        return self + -other

    def __neg__(self) -> Resolved:
        return self * -1.0

    def __mul__(self, factor: float) -> Resolved:
        return self._with(self.series.coefficients * factor)

    def __truediv__(self, divisor: float) -> Resolved:
        return self._with(self.series.coefficients / divisor)


class AdaptiveVectors(Vectors):
    """The true inner product of L², and pointwise maps that split at their kinks."""

    def __init__(self, resolver: Resolver) -> None:
        self.resolver = resolver

    def wrap(self, series: Series) -> Resolved:
        return Resolved(series, self.resolver)

    def constant(self, value: float) -> Data:
        domain = self.resolver.domain
        return self.wrap(Series(domain, np.full((len(domain) - 1, 1), value)))

    def random(self, generator: np.random.Generator) -> Data:
        domain = self.resolver.domain
        return self.wrap(Series(domain, generator.standard_normal((len(domain) - 1, 12)) / 2))

    def inner(self, a: Data, b: Data) -> float:
        x, y = _aligned(a.series, b.series)
        count = x.length + y.length
        products = to_values(x.coefficients, count) * to_values(y.coefficients, count)
        return float(x.widths @ products @ fejer(count).weights)

    def norm(self, a: Data) -> float:
        return series_norm(a.series)

    def integral(self, a: Data) -> float:
        return float(a.series.piece_integrals().sum())

    def extremes(self, a: Data) -> tuple[float, float]:
        if not self.is_finite(a):
            return np.nan, np.nan
        ends = np.concatenate(monotone_pieces(a.series).end_values())
        return float(ends.min()), float(ends.max())

    def is_finite(self, a: Data) -> bool:
        return bool(np.isfinite(a.series.coefficients).all())

    def map(
        self, function: Vectorized, arguments: Sequence[Data], switches: Sequence[Vectorized] = ()
    ) -> Data:
        if function is np.equal or function is np.not_equal:
            return self._agreement(arguments, function is np.equal)
        parts = [a.series for a in arguments if isinstance(a, Resolved)]
        edges = reduce(np.union1d, (part.edges for part in parts))

        def compose(outer: Vectorized, t: Array) -> Array:
            inputs = (
                a.series.on_pieces(locate(a.series.edges, t[:, [t.shape[1] // 2]]), t)
                if isinstance(a, Resolved)
                else a
                for a in arguments
            )
            with np.errstate(all="ignore"):
                return np.asarray(outer(*inputs), dtype=float)

        # A switch is linear in the arguments, so their own degree resolves it.
        nodes = nodes_on(edges[:-1], edges[1:], chebyshev_points(max(p.length for p in parts)))
        cuts, floor = edges, 0.0
        for switch in switches:
            levels = compose(switch, nodes)
            if np.isfinite(levels).all():
                cuts = with_points(cuts, roots(Series(edges, to_coefficients(levels))))
        if switches:  # what is left after clipping may be no more than the argument's rounding
            floor = 4 * EPS * series_norm(parts[0]) / np.sqrt(edges[-1] - edges[0])
        with np.errstate(all="ignore"):
            return self.wrap(self.resolver.resolve(lambda t: compose(function, t), cuts, floor))

    def _agreement(self, pair: Sequence[Data], wanted: bool) -> Data:
        """Two polynomials are equal on a whole piece, as far as they are resolved, or nowhere."""
        x, y = _aligned(
            *((a if isinstance(a, Resolved) else self.constant(a)).series for a in pair)
        )
        count = max(x.length, y.length)
        first, second = to_values(x.coefficients, count), to_values(y.coefficients, count)
        allowed = 10 * self.resolver.tol * np.abs(first).max()
        indicator = (np.abs(first - second).max(axis=1, keepdims=True) <= allowed) == wanted
        return self.wrap(self.resolver.simplify(Series(x.edges, indicator.astype(float))))

    def isotonic(self, a: Data) -> Data:
        return self.wrap(self.resolver.simplify(isotonic(a.series))) if self.is_finite(a) else a

    def array(self, a: Data) -> Array:
        """One row for each piece: its left edge, then its coefficients."""
        return np.column_stack([a.series.edges[:-1], a.series.coefficients])

    def from_array(self, array: Array) -> Data:
        return self.wrap(Series(np.append(array[:, 0], self.resolver.domain[-1]), array[:, 1:]))
