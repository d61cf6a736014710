"""Point forces, with which a bound holds up a membrane or a beam.

A point force is no function, so no multiplier on a mesh can stand for it. But u is continuous, so
its bounds hold at single points too. Stating that at each support changes no solution, and gives
the force there an unknown of its own.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.support.arrays import EPS, Array
from funcspace.operators import Affine, Block, LinearOperator, Multiplication
from funcspace.resolvents.base import Continuous, SetValued, Step, needs_newton
from funcspace.resolvents.constraints import AffineSet
from funcspace.resolvents.differential import Diffusion, Roughness
from funcspace.resolvents.graphs import FAR, Graph, Term
from funcspace.resolvents.rules import Inverse, Scaled, SeparableSum, Shifted
from funcspace.resolvents.sets import Box
from funcspace.resolvents.sums import Intersection, Sum
from funcspace.spaces import L2, Element, Euclidean, Product, Space
from funcspace.spaces.access import cached

# (space, points) ↦ two rows, which lie below u and below −u.
_Floors: TypeAlias = Callable[[Space, Array], Array]

_SIGNS = np.array([1.0, -1.0])
_FLOATS = np.array([-64.0, -1, 1, 64])  # from an edge, at which the bound's limits are taken
_CUSP = 10  # times the rise over those floats: how far the value at the edge may top them
_REACH, _WIDER = 1e-5, 4  # at which a corner's fall is measured, of the interval, and once more
_NOISE, _CLEAR = 100 * EPS, 1e-3  # of that fall: relative to the bound, and to the wider one
_ROUNDING = 1e-6  # by which two steep bounds may seem to cross, relative to their size
_FINER = 8, 15  # cells for each one, and their degree


def supported(B: Any, contacts: Array) -> Any:
    """B, with supports at the corners of its bounds, and for a beam at its ends and `contacts`."""
    if not needs_newton(B):
        return B
    if type(B) is SeparableSum:
        return SeparableSum(*(supported(part, contacts) for part in B.parts))
    return _on(_Ground(partial(_floors, B), B, contacts), B) if _order(B) else B


def _order(B: Any) -> int:
    """That of the highest derivative in B's energy."""
    if type(B) in (Scaled, Shifted):
        return _order(B.B)
    if type(B) is Sum:
        return max(map(_order, B.terms))
    return B.order if type(B) is Roughness and B.weight else int(type(B) is Diffusion)


def _floors(B: Any, space: Space, points: Array) -> Array:
    if type(B) is Box:
        floors = [B._lower.at(space, points), -B._upper.at(space, points)]
        return np.asarray(np.fmax(floors, -FAR))
    if type(B) in (Sum, Intersection):
        return np.asarray(np.max([_floors(term, space, points) for term in B.terms], axis=0))
    if type(B) is Shifted:
        return np.asarray(
            _floors(B.B, space, points) + np.outer(_SIGNS, B._shift.at(space, points))
        )
    return _floors(B.B, space, points) if type(B) is Scaled else np.full((2, len(points)), -FAR)


def _on(ground: _Ground, B: Any) -> Any:
    """A copy of B, whose stiffest term stands on the ground."""
    if type(B) in (Diffusion, Roughness):
        return _Supported(B, ground)
    B, floors = copy.copy(B), ground.floors
    if type(B) is Sum:
        terms, stiffest = list(B.terms), int(np.argmax(list(map(_order, B.terms))))
        terms[stiffest] = _on(ground, terms[stiffest])
        B.terms = tuple(terms)
        return B
    if type(B) is Shifted:
        shift = B._shift
        ground = replace(
            ground, floors=lambda H, t: floors(H, t) - np.outer(_SIGNS, shift.at(H, t))
        )
    B.B = _on(ground, B.B)
    return B


class _Supports(NamedTuple):
    """sign · u(point) ≥ height, for each."""

    points: Array
    signs: Array
    heights: Array


@dataclass(frozen=True, eq=False)
class _Ground:
    """The bounds in a `whole` sum, and the `contacts` at which x is known to meet them."""

    floors: _Floors
    whole: SetValued
    contacts: Array

    def supports(self, space: Space, is_beam: bool) -> _Supports:
        """Those among the edges of the mesh."""
        edges = space(0).breakpoints
        tops, is_support = self._corners(space, edges)
        if is_beam:
            is_support |= np.isin(edges, [edges[0], edges[-1], *self.contacts])
        if (held := self.whole.ends_on(space)) is not None:
            is_support[:, [0, -1]] &= np.isnan(held)
        if (are_crossed := _are_crossed(tops)).any():
            self._refuse_a_jump(edges)
            is_support &= ~are_crossed
        at, rows = np.nonzero((is_support & (tops > -FAR / 2)).T)
        return _Supports(edges[at], _SIGNS[rows], tops[rows, at])

    def _refuse_a_jump(self, edges: Array) -> None:
        """On a finer mesh, since a bound that is an operator's image has the errors of its own."""
        tops, _ = self._corners(L2(PiecewisePolynomial(*_FINER, edges)), edges)
        for i in np.flatnonzero(_are_crossed(tops))[:1]:
            raise ValueError(
                f"no continuous function meets both bounds: at t = {edges[i]:.6g} it must be at "
                f"least {tops[0, i]:.6g} and at most {0 - tops[1, i]:.6g}"
            )

    def _corners(self, space: Space, edges: Array) -> tuple[Array, Array]:
        """The floors' higher limit at each edge, and whether they fall from it as no parabola does.

        An end is a mirror, so that a floor which falls from a free end has a corner there.
        """
        start, end = edges[[0, -1]]

        def beside(offsets: Array) -> Array:
            t = edges + offsets
            t = np.where(t < start, 2 * start - t, np.where(t > end, 2 * end - t, t))
            return self.floors(space, t.ravel()).reshape(2, *t.shape)

        floats = np.spacing(np.maximum(np.abs(edges), EPS**2 * (end - start)))
        close = beside(np.outer(_FLOATS, floats))
        tops, rise = close.max(axis=1), (close[:, [1, 2]] - close[:, [0, 3]]).max(axis=1)
        tops = np.fmax(tops, np.minimum(self.floors(space, edges), tops + _CUSP * rise))
        widths = np.diff(edges, prepend=-np.inf, append=np.inf)
        room = np.minimum(widths[1:], widths[:-1]) / (2 * _WIDER)
        reach = np.outer(_SIGNS, np.minimum(room, _REACH * (end - start)) + _FLOATS[-1] * floats)
        near, far = ((tops[:, None] - beside(k * reach)).sum(axis=1) for k in (1, _WIDER))
        return tops, near - far / _WIDER**2 > _NOISE * _size(tops) + _CLEAR * np.abs(far)


def _are_crossed(floors: Array) -> Array:
    return np.asarray(floors.sum(axis=0) > _ROUNDING * _size(floors).max())


def _size(floors: Array) -> Array:
    """The largest finite value in each row."""
    return np.asarray((np.abs(floors) * (floors > -FAR / 2)).max(axis=1, keepdims=True))


class _Supported(SetValued):
    """A membrane or a beam, whose load is a pair: a function, and the force at each support."""

    is_stiff = True

    def __init__(self, B: Diffusion | Roughness, ground: _Ground) -> None:
        self._B, self._ground = B, ground

    def _resolvent(self, x: Element, step: Step) -> Element:
        return self._B.resolvent(x, step)

    def ends_on(self, space: Space) -> Array | None:
        return self._B.ends_on(space)

    def _continuous(self, x: Element) -> list[Continuous]:
        return self._B._continuous(x)

    def _terms(self, space: Space) -> list[Term]:
        B, find = self._B, partial(self._ground.supports, is_beam=_order(self._B) > 1)
        points, signs, heights = cached(space, self, "supports", find)
        if not len(points):
            return B._terms(space)
        weight = space(1).norm() / np.sqrt(len(points))  # so that both parts have one unit
        loads = Product(space, forces := Euclidean(len(points)))

        def with_values(u: Element) -> Element:
            return loads((u, weight * signs * u(points)))

        integral, compliance = B._factors()
        from_slope = Block([[integral], [Multiplication(weight * signs) @ integral.at(points)]])
        deflection = Affine(
            from_slope @ compliance @ from_slope.adjoint, with_values(B._rest(space))
        )
        terms = [deflection, _OneSided(forces(weight * heights))]
        if free := B.null_space(space):
            terms.append(AffineSet(list(map(with_values, free)), np.zeros(len(free))))
        return [Term(_Embedding(loads, 0), Inverse(Sum(*terms)))]

    def __repr__(self) -> str:
        return repr(self._B)


class _Embedding(LinearOperator):
    """The first or the second factor into their product."""

    def __init__(self, product: Product, index: int) -> None:
        self._product, self._index = product, index

    def apply(self, x: Element) -> Element:
        return self._product((0, x) if self._index else (x, 0))

    def apply_adjoint(self, y: Element) -> Any:
        return y[self._index]


class _OneSided(SetValued):
    """A load ↦ minus the values at the supports: the `heights` where they push, or else more."""

    def __init__(self, heights: Element) -> None:
        self._graph = Graph(upper=-heights, is_inverted=True)

    def _resolvent(self, x: Element, step: Any) -> Element:
        return x.space((x[0], self._graph.resolvent(x[1], step)))

    def _terms(self, space: Any) -> list[Term]:
        return [Term(_Embedding(space, 1).adjoint, self._graph)]

    def stretched(self, factor: float) -> _OneSided:
        """Only the forces' signs count."""
        return self
