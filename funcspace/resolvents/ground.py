"""The bounds in a sum as functions of t, and the corners with which they can bear a point force."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import with_points
from discretizations.support.arrays import EPS, Array
from funcspace.resolvents.base import SetValued, limits_of
from funcspace.resolvents.graphs import FAR
from funcspace.spaces import L2, Datum, Space

# (space, points) ↦ two rows, which lie below u and below −u.
Floors: TypeAlias = Callable[[Space, Array], Array]

SIGNS = np.array([1.0, -1.0])
_FLOATS = 8.0 ** np.arange(8)  # from an edge, at which a bound's limit is sought
_BLUR = 3  # the first of these, within which a step may be misplaced
_ALMOST_LINEAR = 7.5  # the ratio of a cusp's falls between them is below this, and a line's is 8
_REACH, _WIDER = 1e-5, 4  # at which a corner's fall is measured, of the interval, and once more
_NOISE, _CLEAR = 100 * EPS, 1e-3  # of a fall: relative to the bound, and to the wider fall
_ROUNDING = 1e-6  # by which two steep bounds may seem to cross, relative to their size
_FINER = 8, 15  # cells for each one, and their degree


def floors_of(B: object, space: Space, points: Array) -> Array:
    floors = np.full((2, len(points)), -FAR)
    for sign, data in limits_of(B):
        row = floors[int(sign < 0)]
        np.fmax(row, sign * sum(datum.at(space, points) for datum in data), out=row)
    return floors


def steps_in(datum: Datum, space: Space) -> Array:
    """The inner edges at which it jumps."""
    edges = space(0).breakpoints
    inner, near = edges[1:-1], _FLOATS[_BLUR] * _floats(edges)[1:-1]
    before, after = (datum.at(space, inner + side * near) for side in SIGNS)
    return np.asarray(inner[np.abs(after - before) > _ROUNDING * np.abs(after)])


class Supports(NamedTuple):
    """sign · u(point) ≥ height, for each. Rounding leaves some doubt in a cusp's height."""

    points: Array
    signs: Array
    heights: Array
    doubts: Array


@dataclass(frozen=True, eq=False)
class Ground:
    """The bounds in a `whole` sum, and the `contacts` at which x is known to meet them."""

    floors: Floors
    whole: SetValued
    contacts: Array

    def supports(self, space: Space, joints: Array, *, is_beam: bool) -> Supports:
        """Among the edges and contacts. Each of the `joints` is one, if only of height −FAR."""
        edges = with_points(space(0).breakpoints, self.contacts if is_beam else ())
        tops, doubts = self._tops(space, edges)
        is_support = self._are_corners(space, edges, tops)
        if is_beam:
            is_support |= np.isin(edges, [edges[0], edges[-1], *self.contacts])
            doubts[:, np.isin(edges, self.contacts)] += self._bulge(space, np.ptp(edges))
        if (held := self.whole.ends_on(space)) is not None:
            is_support[:, [0, -1]] &= np.isnan(held)
        if (are_crossed := _are_crossed(tops - doubts)).any():
            self._refuse_a_jump(edges)
        is_support &= (tops > -FAR / 2) & ~are_crossed
        is_bare = np.isin(edges, joints) & ~is_support.any(axis=0)
        is_support[0, is_bare], tops[0, is_bare] = True, -FAR
        at, rows = np.nonzero(is_support.T)
        return Supports(edges[at], SIGNS[rows], tops[rows, at], doubts[rows, at])

    def _bulge(self, space: Space, length: float) -> float:
        """How far a floor rises between two contacts that are so close as to stand for one."""
        pairs = np.array([self.contacts[:-1], self.contacts[1:]])
        left, right = pairs[:, np.ptp(pairs, axis=0) < _REACH * length]
        if not len(left):
            return 0.0
        before, top, after = (self.floors(space, t) for t in (left, (left + right) / 2, right))
        return float((top - (before + after) / 2).max(initial=0))

    def _refuse_a_jump(self, edges: Array) -> None:
        """On a finer mesh, since a bound that is an operator's image has the errors of its own."""
        tops, doubts = self._tops(L2(PiecewisePolynomial(*_FINER, edges)), edges)
        for i in np.flatnonzero(_are_crossed(tops - doubts))[:1]:
            raise ValueError(
                f"no continuous function meets both bounds: at t = {edges[i]:.6g} it must be at "
                f"least {tops[0, i]:.6g} and at most {0 - tops[1, i]:.6g}"
            )

    def _beside(self, space: Space, edges: Array, distances: Array) -> Array:
        """The floors at these distances, by row, side, distance and edge. An end is a mirror."""
        (start, end), t = edges[[0, -1]], edges + np.multiply.outer(SIGNS, distances)
        t = np.where(t < start, 2 * start - t, np.where(t > end, 2 * end - t, t))
        return self.floors(space, t.ravel()).reshape(2, *t.shape)

    def _tops(self, space: Space, edges: Array) -> tuple[Array, Array]:
        """Each floor's higher limit at each edge, and the doubt in it.

        A cusp falls far within one float, so Aitken's rule finds its tip, where that agrees best.
        """
        values = self._beside(space, edges, np.outer(_FLOATS, _floats(edges)))
        falls, plain = -np.diff(values, axis=2), values[:, :, :_BLUR].max(axis=2)
        with np.errstate(all="ignore"):
            ratios = falls[:, :, 1:] / falls[:, :, :-1]
            tips = values[:, :, :-2] + falls[:, :, :-1] / (ratios - 1)
        is_cusp = (ratios > 1) & (ratios < _ALMOST_LINEAR)
        is_cusp &= falls[:, :, :-1] > _NOISE * _size(plain)[..., None]
        tips = np.where(is_cusp, tips, np.nan)
        changes = np.nan_to_num(np.abs(np.diff(tips, axis=2)), nan=np.inf)
        best = changes.argmin(axis=2, keepdims=True)
        tip, doubt = (np.take_along_axis(a, best, 2)[:, :, 0] for a in (tips, changes))
        is_tip = doubt < np.inf
        tops = np.where(is_tip, tip, plain).max(axis=1)
        return tops, np.where(is_tip & (tip + doubt >= tops[:, None]), doubt, 0).max(axis=1)

    def _are_corners(self, space: Space, edges: Array, tops: Array) -> Array:
        """Whether each floor falls from its top at each edge as no parabola does."""
        widths = np.diff(edges, prepend=-np.inf, append=np.inf)
        room = np.minimum(widths[1:], widths[:-1]) / (2 * _WIDER)
        reach = np.minimum(room, _REACH * np.ptp(edges)) + _FLOATS[_BLUR] * _floats(edges)
        falls = tops[:, None, None] - self._beside(space, edges, np.outer([1, _WIDER], reach))
        near, far = falls.sum(axis=1).transpose(1, 0, 2)
        return np.asarray(near - far / _WIDER**2 > _NOISE * _size(tops) + _CLEAR * np.abs(far))


def _floats(edges: Array) -> Array:
    """Their spacing at each edge, with a least one at 0."""
    return np.asarray(np.spacing(np.maximum(np.abs(edges), EPS**2 * np.ptp(edges))))


def _are_crossed(floors: Array) -> Array:
    return np.asarray(floors.sum(axis=0) > _ROUNDING * _size(floors).max())


def _size(floors: Array) -> Array:
    """The largest finite value along the edges."""
    return np.asarray((np.abs(floors) * (floors > -FAR / 2)).max(axis=-1, keepdims=True))
