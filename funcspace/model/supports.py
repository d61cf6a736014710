"""Measures on a mesh, for the force with which a bound holds up a membrane or a beam.

A measure is held as masses at the Lobatto points of the cells, which include the edges, and the
bound holds at those same points. So a point force at an edge is exact, and needs no further code.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from numpy.polynomial import Chebyshev, chebyshev

from discretizations import PiecewisePolynomial
from discretizations.polynomials.layout import RunningSum
from discretizations.polynomials.meshes import nearest, nodes_on
from discretizations.polynomials.rules import gauss, lobatto
from discretizations.polynomials.series import Series
from discretizations.support.arrays import EPS, HALF_PRECISION, QUARTER_PRECISION, Array
from funcspace.model.graphs import NO_BOUND
from funcspace.operators import LinearOperator
from funcspace.operators.solves.forms import Leaf
from funcspace.resolvents.base import limits_of
from funcspace.resolvents.graphs import FAR, Graph
from funcspace.spaces import L2, Element, Euclidean, Space
from funcspace.spaces.access import adopt, cached, interval_of, view

_SIDES = np.array([-1.0, 1.0])
_FLOATS = 8.0 ** np.arange(8)  # the distances from an edge at which a bound's limit is sought
_RIPPLE = 1e-5  # of the widest gap: the height below which an arc is left to the refinement
_LINEAR = 7.5  # a line falls 8 times as far over each of these as over the last, and a cusp less


class Bounds(NamedTuple):
    """Those at the supports, where an open one is ±FAR, and the `doubt` in the tip of a cusp."""

    lower: Array
    upper: Array
    doubt: Array

    def opened(self, at_ends: Sequence[bool]) -> tuple[Array, Array]:
        """Copies of the lower and the upper ones, with none at these ends."""
        lower, upper, ends = self.lower.copy(), self.upper.copy(), np.array([0, -1])[list(at_ends)]
        lower[ends], upper[ends] = -FAR, FAR
        return lower, upper


class Contact(NamedTuple):
    """Whether a function `rests` on a bound at each node, and the bound's `masses` at `points`."""

    rests: Array
    points: Array
    masses: Array


class Supports(L2):
    """Values at the `points` of a mesh, but for the first. A measure's are its masses over weights.

    Each cell has as many of these as nodes, so a linear solve treats them as one more function.
    """

    def __new__(cls, space: Any) -> Self:
        return cls._shared(space.discretization if isinstance(space, L2) else space)

    def _set_up(self) -> None:
        super()._set_up()
        mesh: Any = self.discretization
        self.edges, self._rule = mesh.panel_edges(), lobatto(mesh.degree + 2)
        rows = nodes_on(self.edges[:-1], self.edges[1:], self._rule.points)
        self.points, self._stride = np.append(rows[:, :-1], self.edges[-1]), mesh.degree + 1
        self._cell_weights = np.outer(np.diff(self.edges), self._rule.weights)

    @staticmethod
    def exist_on(space: Space) -> bool:
        return isinstance(space, L2) and isinstance(space.discretization, PiecewisePolynomial)

    def _by_cell(self, values: Array) -> Array:
        """A row for each cell, in which an inner edge appears twice."""
        stride = self._stride
        return np.column_stack([values[:-1].reshape(-1, stride), values[stride::stride]])

    def contact(self, B: object, side: int, values: Array, masses: Array, level: float) -> Contact:
        """That of a function with these values with B's lower (−1) or upper (1) bound."""
        lower, upper, _ = self.bounds(B)
        gaps = (upper - values if side > 0 else values - lower) * (lower < upper)
        is_free = gaps > level + 100 * EPS * np.abs(values).max()
        masses = side * masses * (lower < upper)  # where the bounds meet, no contact can move
        masses = masses * (masses > HALF_PRECISION * np.abs(masses).sum())
        # A misplaced contact point sends ripples along a beam, which are no arcs of their own.
        lobes = np.cumsum(~is_free)
        heights = np.zeros(lobes[-1] + 1)
        np.maximum.at(heights, lobes, gaps * is_free)
        is_ripple = heights[lobes] < _RIPPLE * gaps[gaps < NO_BOUND].max(initial=0)
        is_ripple &= is_free & (lobes > 0)
        masses[is_ripple] = masses.max() * EPS
        is_held = self._by_cell(~is_free | is_ripple)
        is_held[:, [0, -1]] &= is_held[:, [1, -2]]  # a lone edge bears a point force
        return Contact((is_held[:, :-1] | is_held[:, 1:]).ravel(), self.points, masses)

    def split(self, masses: Array) -> tuple[Series, Array]:
        """The density that the inner points show, and the point masses that are left at edges."""
        inner = (self._by_cell(masses) / self._cell_weights)[:, 1:-1]
        density = Series(self.edges, inner @ _fit(self._stride).T)
        starts, stops = density.end_values() * self._cell_weights[:, 0]
        return density, masses[:: self._stride] - np.append(starts, 0) - np.append(0, stops)

    def joined(self, density: Series, places: Array, point_masses: Array) -> Measure:
        """The inverse of `split`, for the measure of another mesh."""
        inside = self._rule.points.clip(HALF_PRECISION, 1 - HALF_PRECISION)
        cells = nodes_on(self.edges[:-1], self.edges[1:], inside)
        rows = density(cells.ravel()).reshape(cells.shape) * self._cell_weights
        masses = np.append(rows[:, :-1], 0)
        masses[self._stride :: self._stride] += rows[:, -1]
        np.add.at(masses, self._stride * nearest(self.edges, places), point_masses)
        return Measure(Euclidean(1)(masses[0]), adopt(self, masses[1:] / self.weights))

    def _sample(self, value: object) -> Element:
        if not (isinstance(value, Element) and isinstance(other := value.space, Supports)):
            return super()._sample(value)
        density, at_edges = other.split(np.append(0, other.weights * view(value)))
        rest: Element = self.joined(density, other.edges, at_edges).rest
        return rest

    def bounds(self, B: Any) -> Bounds:
        """Those of B. A continuous function meets the tighter of the two limits at an edge."""
        return cached(self, B, "bounds", lambda _: self._bounds(B))

    def graphs(self, lower: Array, upper: Array) -> tuple[Graph, Graph]:
        """The normal cones of these bounds, at the first point and at the others."""
        first = (
            (-math.inf if lower[0] <= -FAR else lower[0]),
            (math.inf if upper[0] >= FAR else upper[0]),
        )
        return Graph(float(first[0]), float(first[1])), Graph(
            adopt(self, lower[1:]), adopt(self, upper[1:])
        )

    def clamps(self, lower: Array, upper: Array) -> list[tuple[float, float]]:
        """The edges at which a stretch ends where the bounds coincide, and their slope there.

        A beam is held there by a moment, which is no measure. For each clamp but the first of a
        stretch, the bounds are opened at one support, which the clamps then determine.
        """
        is_pinned = np.append(self._by_cell(lower == upper).all(axis=1), False)
        heights, widths, found = self._by_cell(lower), np.diff(self.edges), []
        points, middles = self._by_cell(self.points), self.edges[:-1] + widths / 2
        for edge in np.flatnonzero(np.diff(is_pinned, prepend=False)):
            if 0 < edge < len(widths):
                # A sliver would give only noise, so a wider cell just beyond it is taken.
                away = np.abs(middles - self.edges[edge]) / widths - 0.5
                cell = np.argmax(widths * (is_pinned[:-1] & (away < 1 / self._stride**2)))
                piece = Chebyshev.fit(points[cell], heights[cell], self._stride)
                found.append((self.edges[edge], piece.deriv()(self.edges[edge])))
                if not is_pinned[edge] and not is_pinned[:edge].all():
                    lower[edge * self._stride - 1], upper[edge * self._stride - 1] = -FAR, FAR
        return found

    def doubt(self, B: object, u: Element) -> float:
        """The largest in a tip on which u may rest."""
        lower, upper, doubts = self.bounds(B)
        if not doubts.any():
            return 0.0
        values = u(self.points)
        is_near = np.minimum(values - lower, upper - values) < np.sqrt(doubts * np.abs(values))
        return float(doubts[is_near].max(initial=0))

    def _bounds(self, B: object) -> Bounds:
        floors, doubts = (
            _floors(B, L2(self.discretization), self.points),
            np.zeros((2, len(self.points))),
        )
        tops, doubts[:, :: self._stride] = _limits(B, L2(self.discretization), self.edges)
        tops[:, [0, -1]] = np.maximum(tops[:, [0, -1]], floors[:, [0, -1]])
        floors[:, :: self._stride] = tops
        lower, upper = floors[0], -floors[1]
        if (lower > upper).any():  # which may be by rounding, or the mesh's own error
            _refuse_a_jump(B, self.edges)
        middle = (lower + upper) / 2
        lower, upper = np.minimum(lower, middle), np.maximum(upper, middle)
        return Bounds(lower, upper, doubts.max(axis=0))


class Measure(NamedTuple):
    """The mass at the left end, and the `rest` on the supports."""

    first: Element
    rest: Any

    @property
    def masses(self) -> Array:
        return np.append(view(self.first), self.rest.space.weights * view(self.rest))


class AtSupports(LinearOperator, Leaf):
    """f ↦ its values at the supports, or if it `integrates`, those of ∫ₐᵗ f."""

    def __init__(self, *, integrates: bool) -> None:
        self._integrates = integrates

    def _range(self, space: Space, adjoint: bool) -> Space:
        return L2(interval_of(space)) if adjoint else Supports(space)

    def _layout(self, space: Any) -> RunningSum:
        def build(_: Space) -> RunningSum:
            whole = space.discretization.running_sum()
            return RunningSum(
                whole.rule, whole.widths, local=_local(whole.rule.size, self._integrates)
            )

        return cached(space, self, "layout", build)

    def form(self, source: Space) -> Any:
        layout = self._layout(source)
        cells = scipy.sparse.eye_array(len(layout.widths))
        return layout if self._integrates else scipy.sparse.kron(cells, layout.block(False), "csr")

    def _image(self, x: Element, adjoint: bool) -> Element:
        layout = self._layout(x.space)
        cells = view(x).reshape(len(layout.widths), -1)
        image = cells @ layout.block(adjoint).T
        if self._integrates:
            totals = layout.widths * (cells @ layout.rule.weights)
            passed = np.cumsum(totals[::-1])[::-1] if adjoint else np.cumsum(totals)
            passed = np.append(passed[1:], 0) if adjoint else np.append(0, passed[:-1])
            image = layout.widths[:, None] * image + passed[:, None]
        return adopt(self._range(x.space, adjoint), image.ravel())

    def apply(self, x: Element) -> Element:
        return self._image(x, False)

    def apply_adjoint(self, y: Element) -> Element:
        return self._image(y, True)


VALUES, INTEGRALS = AtSupports(integrates=False), AtSupports(integrates=True)


@cache
def _local(nodes: int, integrates: bool) -> Array:
    """The block of `AtSupports` for a cell of width 1."""
    series = gauss(nodes).coefficients(np.eye(nodes)).T
    series = chebyshev.chebint(series, lbnd=-1, scl=0.5) if integrates else series
    return np.asarray(chebyshev.chebval(2 * lobatto(nodes + 1).points[1:] - 1, series).T)


@cache
def _fit(stride: int) -> Array:
    """The matrix from the values at a cell's inner points to Chebyshev coefficients."""
    inner = 2 * lobatto(stride + 1).points[1:-1] - 1
    return (
        np.linalg.inv(chebyshev.chebvander(inner, stride - 2)) if stride > 1 else np.zeros((1, 0))
    )


def _floors(B: object, space: Space, points: Array) -> Array:
    """Two rows, which lie below u and below −u."""
    floors = np.full((2, len(points)), -FAR)
    for sign, data in limits_of(B):
        row = floors[int(sign < 0)]
        np.fmax(row, sign * sum(datum.at(space, points) for datum in data), out=row)
    return floors


def _limits(B: object, space: Space, edges: Array) -> tuple[Array, Array]:
    """Each floor's higher limit at each edge, and the doubt in it.

    A cusp falls far within one float, so Aitken's rule finds its tip, where that agrees best.
    """
    (start, end), spacing = edges[[0, -1]], np.spacing(np.abs(edges) + EPS**2 * np.ptp(edges))
    t = edges + np.multiply.outer(_SIDES, np.outer(_FLOATS, spacing))
    t = np.where(t < start, 2 * start - t, np.where(t > end, 2 * end - t, t))  # an end is a mirror
    values = _floors(B, space, t.ravel()).reshape(2, *t.shape)  # by row, side, distance and edge
    falls, plain = -np.diff(values, axis=2), values[:, :, :3].max(axis=2)
    rounding = 100 * EPS * (np.abs(plain) * (plain > -FAR)).max(axis=-1)[..., None, None]
    with np.errstate(all="ignore"):
        ratios = falls[:, :, 1:] / falls[:, :, :-1]
        is_cusp = (ratios > 1) & (ratios < _LINEAR) & (falls[:, :, :-1] > rounding)
        tips = np.where(is_cusp, values[:, :, :-2] + falls[:, :, :-1] / (ratios - 1), np.nan)
    changes = np.nan_to_num(np.abs(np.diff(tips, axis=2)), nan=np.inf)
    best = changes.argmin(axis=2, keepdims=True)
    tip, doubt = (np.take_along_axis(a, best, 2)[:, :, 0] for a in (tips, changes))
    is_tip = doubt < np.inf
    tops = np.where(is_tip, tip, plain).max(axis=1)
    return tops, np.where(is_tip & (tip + doubt >= tops[:, None]), doubt, 0).max(axis=1)


def _refuse_a_jump(B: object, edges: Array) -> None:
    """On a finer mesh, since a bound that is an operator's image has the errors of its own."""
    tops, doubts = _limits(B, L2(PiecewisePolynomial(8, 15, edges)), edges)
    size = (np.abs(tops) * (tops > -FAR)).max()
    for i in np.flatnonzero((tops - doubts).sum(axis=0) > QUARTER_PRECISION / 100 * size)[:1]:
        raise ValueError(
            f"no continuous function meets both bounds: at t = {edges[i]:.6g} it must be at least "
            f"{tops[0, i]:.6g} and at most {0 - tops[1, i]:.6g}"
        )
