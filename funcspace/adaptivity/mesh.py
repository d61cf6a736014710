"""The mesh of an adaptive solve, and the richer one on which its error is measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from discretizations import PiecewisePolynomial, graded
from discretizations.polynomials.meshes import locate, nearest, nodes_on
from discretizations.polynomials.poles import growth_towards
from discretizations.polynomials.rules import Rule, gauss
from discretizations.polynomials.series import Series
from discretizations.polynomials.subdivision import Subdivision, subdivide
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized
from funcspace.spaces.survey import Sighting

FIRST_DEGREE, RICHER_DEGREES = 7, 2
SLIVER = 1e-3  # the width of a cell beside its neighbour's
_FEW_POINTS = 16  # named breakpoints that join the first mesh without being tried
_ROOM = 2000 * EPS  # the narrowest cell, relative to its place, whose nodes are distinct floats
_LAST_CELL = 10 * _ROOM  # one that cannot be graded any further
_WEAK_POLE = 0.1  # a growth that leaves no more than rounding between two floats
_LOGARITHMIC = 0.002  # 1 / log(1 / _TINIEST): the slowest rate at which a pole's error falls
_ROOT = 0.999  # the order from which a zero counts as a simple one
_TINIEST, NEARLY_TINIEST = 1e-200, 1e-190  # beside 0: the narrowest cell, and one too close to that
_SMOOTH = 0.5  # the factor by which the coefficients of a smooth function fall, for each degree
_GRADING, _LAYERS = 0.2, 4  # towards a singular point: the ratio of cells, and their first number
_SLIVERS = 64.0 ** -np.arange(1, 4)  # cells that see between an edge and its nearest node
_LOPSIDED = 8  # the ratio of two neighbours' widths
_JUMP = 30  # times the last coefficients on either side: more than a smooth function leaves
_DATA_GAIN = 0.03  # the share of a function's error on a cell that the richer mesh may keep
_UNSEEN = 1e-100  # the size assumed for a function that is zero at all samples
_DATA_CELLS = 20_000
_GRID = (np.arange(499) + 0.4142) / 499  # at no simple fraction of the interval
_MISSED = 3  # times the function's error on the cell: more than any sample has shown


def joined(edges: Array, points: Array) -> Array:
    """The edges, with those points that leave no cell too narrow for floating point."""
    if not len(points := np.sort(points[(edges[0] < points) & (points < edges[-1])])):
        return edges
    room = _ROOM * np.abs(points) + _TINIEST
    cells = locate(edges, points)
    clear = np.minimum(points - edges[cells], edges[cells + 1] - points) > room
    clear[1:] &= points[1:] - points[:-1] > room[1:]
    return np.sort(np.concatenate([edges, points[clear]]))


def without_slivers(edges: Array, kinks: Array, kept: Array, share: float) -> Array:
    """The edges, less those whose cell towards a kink is below this share of their other one."""
    while True:
        widths, is_kink = np.diff(edges, prepend=-np.inf, append=np.inf), np.isin(edges, kinks)
        is_before = np.roll(is_kink, -1) & (widths[1:] < share * widths[:-1])
        is_after = np.roll(is_kink, 1) & (widths[:-1] < share * widths[1:])
        if not (is_sliver := (is_before | is_after) & ~is_kink & ~np.isin(edges, kept)).any():
            return edges
        edges = edges[~is_sliver]


def decay(sizes: Array) -> Array:
    """The factor by which each row of coefficients falls for each degree, near its end."""
    span = max(1, min(4, sizes.shape[1] - 2))
    last, earlier = sizes[:, -2:].sum(axis=1), sizes[:, -2 - span : -span].sum(axis=1)
    return np.asarray((last / (earlier + _TINIEST)) ** (1 / span))


def is_smooth(rate: Array) -> Array:
    return rate < _SMOOTH


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells of one degree, between three kinds of edge.

    `anchors` are the domain's breakpoints, and `cuts` come from refinement: both stay. `kinks`
    follow the resolvent, and move.
    """

    anchors: Array
    degree: int
    cuts: Array = field(default_factory=lambda: np.empty(0))
    kinks: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def first(
        cls, domain: tuple[float, ...], degree: int, cuts: Array, named: Array, limit: int
    ) -> Mesh:
        if len(named) <= min(_FEW_POINTS, limit // (FIRST_DEGREE + 1) - len(domain)):
            cuts = np.append(cuts, named)
        cells = len(joined(np.array(domain), cuts)) - 1
        return cls(np.array(domain), min(degree, limit // cells - 1), cuts)

    def with_edges(self, edges: Array) -> Mesh:
        """The mesh after a solve has moved or added edges, which are then kinks."""
        kept = np.intersect1d(self.cuts, edges)
        return replace(self, cuts=kept, kinks=np.setdiff1d(edges, np.append(kept, self.anchors)))

    def quartered(self) -> Mesh:
        """With nothing to go by, each cell is quartered, and the ends are graded."""
        edges = self.edges
        ends = graded(3, domain=(*edges[:2], *edges[2:][-2:]), toward="both")
        quarters = np.linspace(edges[:-1], edges[1:], 5).ravel()
        return replace(self, cuts=joined(joined(edges, quarters), np.array(ends)))

    @cached_property
    def edges(self) -> Array:
        return joined(joined(self.anchors, self.kinks), self.cuts)

    @property
    def size(self) -> int:
        return (len(self.edges) - 1) * (self.degree + 1)

    def discretization(self) -> PiecewisePolynomial:
        return PiecewisePolynomial(1, self.degree, self.edges)

    def blur(
        self, series: Series, named: Array, unsure: Array, kinks: Array, doubts: Array
    ) -> float:
        """The error from jumps that had to be found, and that no node is near enough to test.

        The edge nearest to each of the `kinks` may be off by its doubt, and any by some floats.
        A `named` one is exact, or off by one float if it is `unsure`.
        """
        starts, ends = series.end_values()
        shifts = _ROOM * np.abs(self.edges) / 9  # a third of the error of the narrowest cell
        np.maximum.at(shifts, nearest(self.edges, kinks), doubts)
        is_given = np.isin(self.edges, self.anchors) | np.isin(self.edges, named)
        shifts[is_given] = (np.abs(np.spacing(self.edges)) * np.isin(self.edges, unsure))[is_given]
        return float(np.hypot.reduce((starts[1:] - ends[:-1]) * np.sqrt(shifts[1:-1]), initial=0))

    def undercount(self, functions: Sequence[Vectorized], given: Array) -> float:
        """The error over the gap to the richer mesh, where floats allow no finer cell at a pole.

        Only the degree n can then rise, and a pole r^−p leaves an error like n^(2p − 2).
        """
        widths, growth = np.diff(self.edges), 0.0
        for edges, reach in ((self.edges[:-1], widths), (self.edges[1:], -widths)):
            narrowest = _LAST_CELL * np.abs(edges) + NEARLY_TINIEST
            is_last = np.isin(edges, given) & (widths < narrowest)
            for edge, offset in zip(edges[is_last], reach[is_last], strict=True):
                growth = max([growth, *(_growth(f, edge, offset) for f in functions)])
        if growth < _WEAK_POLE:
            return 1.0
        ratio = (self.degree + 1) / (self.degree + 1 + RICHER_DEGREES)
        return float(1 / (1 - ratio ** max(2 - 2 * growth, _LOGARITHMIC)))

    def richer(
        self,
        solution: Sequence[Series],
        kinks: Array,
        data: Sequence[Sighting],
        named: Array,
        *,
        may_jump: bool,
    ) -> PiecewisePolynomial:
        """A discretization that holds this one's functions, and most of what they miss.

        It halves each cell, has the named breakpoints and the kinks, closes in on edges where the
        solution is suspect, and resolves the problem's own functions far better.
        """
        edges = joined(joined(self.edges, named), kinks)
        halved = np.bincount(locate(self.edges, edges[:-1])) < 4  # unless it is in pieces already
        points = [(self.edges[:-1] + np.diff(self.edges) / 2)[halved]]
        noise = (
            100 * EPS * max(np.abs(series.coefficients).max() for series in solution)
            if solution
            else 0.0
        )
        points += [self._towards_suspects(f, noise, named, may_jump) for f in solution]
        edges = joined(edges, np.concatenate(points))
        for sighting in data:
            edges = joined(edges, self._resolving(sighting, edges))
        return PiecewisePolynomial(1, self.degree + RICHER_DEGREES, edges)

    def beside_kinks(self) -> Array:
        """Points that give a narrow cell at a kink a neighbour of its own width.

        A far wider one has no node close enough to tell that the kink should move into it.
        """
        widths = np.diff(self.edges)
        at = np.flatnonzero(np.isin(self.edges[1:-1], self.kinks))
        before, after = widths[at], widths[at + 1]
        is_lopsided = np.maximum(before, after) > _LOPSIDED * np.minimum(before, after)
        moves = np.where(before < after, before, -after)
        return np.asarray((self.edges[at + 1] + moves)[is_lopsided])

    def _towards_suspects(
        self, series: Series, noise: float, named: Array, may_jump: bool
    ) -> Array:
        """Layers at a given point beside which x is rough, and slivers wherever it jumps."""
        edges, widths = self.edges, np.diff(self.edges)
        sizes = np.zeros((len(widths), self.degree + 1))
        sizes[:, : series.length] = np.abs(series.coefficients)
        tails = sizes[:, -2:].sum(axis=1) + noise
        is_rough = ~is_smooth(decay(sizes)) & (tails > 2 * noise)
        starts, ends = series.end_values()
        jumps = np.abs(starts[1:] - ends[:-1]) > _JUMP * (tails[1:] + tails[:-1])
        is_given = np.isin(edges, self.anchors) | np.isin(edges, named)
        is_fixed_jump = np.concatenate([[False], jumps, [False]]) & ~is_given & may_jump
        is_end = np.arange(len(edges)) % len(widths) == 0
        points = []
        for side, reach in ((slice(None, -1), widths), (slice(1, None), -widths)):
            is_graded = is_given[side] & is_rough
            # A cell that earlier layers have made narrow gets as many again.
            depths = np.log(widths[is_graded] / (edges[-1] - edges[0])) / np.log(_GRADING)
            for edge, width, depth in zip(
                edges[side][is_graded], reach[is_graded], depths, strict=True
            ):
                points.append(edge + width * _GRADING ** np.arange(1, max(_LAYERS, depth) + 1))
            for chosen, shares in ((is_fixed_jump[side], _SLIVERS), (is_end[side], _SLIVERS[:1])):
                chosen = chosen & ~is_graded
                points.append((edges[side][chosen, None] + np.outer(reach[chosen], shares)).ravel())
        return np.concatenate(points)

    def _resolving(self, sighting: Sighting, edges: Array) -> Array:
        """Points that lower the function's error on each of this mesh's cells to a small share."""
        rule = gauss(self.degree + RICHER_DEGREES + 4)
        try:
            values = sighting.function(nodes_on(self.edges[:-1], self.edges[1:], rule.points))
            errors = np.abs(rule.coefficients(values)[:, self.degree + 1 :]).max(axis=1)
            errors += 1e3 * EPS * np.abs(values).max() + _UNSEEN

            def scaled(t: Array) -> Array:
                return np.asarray(sighting.function(t) / errors[locate(self.edges, t)])

            parts = _subdivided(scaled, edges, rule)
            if len(missed := _missed(scaled, parts.series(rule))):
                parts = _subdivided(scaled, joined(edges, missed), rule)
        except ValueError:  # it has a pole, which the solve has been able to live with
            return np.empty(0)
        return parts.left


def _growth(function: Vectorized, edge: float, offset: float) -> float:
    """That of its pole, or of its reciprocal's integrable one, since it may be a divisor."""
    of_reciprocal = growth_towards(lambda t: 1 / function(t), edge, offset)
    return max(growth_towards(function, edge, offset), of_reciprocal * (of_reciprocal < _ROOT))


def _subdivided(function: Vectorized, edges: Array, rule: Rule) -> Subdivision:
    return subdivide(
        function, edges, rule, tol=0.0, floor=_DATA_GAIN, squared=False, budget=_DATA_CELLS
    )


def _missed(function: Vectorized, series: Series) -> Array:
    """The tops of bumps that an even grid meets, though the samples of the series did not."""
    t = series.edges[0] + np.ptp(series.edges) * _GRID
    misses = np.abs(function(t) - series(t))
    is_top = misses >= np.maximum(np.roll(misses, 1), np.roll(misses, -1))
    return np.asarray(t[is_top & (misses > _MISSED)])
