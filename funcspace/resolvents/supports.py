"""Point forces, with which the corners of a bound hold up a membrane or a beam.

A point force is no function, so no multiplier on a mesh can stand for it. But u is continuous, so
its bounds also hold at each corner. Stating that changes no solution, and gives each force an
unknown of its own.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from discretizations.support.arrays import EPS, Array
from funcspace.operators import Affine, Block, LinearOperator, Multiplication
from funcspace.resolvents.base import Continuous, SetValued, Step, needs_newton
from funcspace.resolvents.constraints import AffineSet
from funcspace.resolvents.differential import Diffusion, Roughness
from funcspace.resolvents.graphs import FAR, Graph, Term
from funcspace.resolvents.rules import Inverse, Scaled, SeparableSum, Shifted
from funcspace.resolvents.sets import Box
from funcspace.resolvents.sums import Intersection, Sum
from funcspace.spaces import Element, Euclidean, Product, Space
from funcspace.spaces.access import cached, interval_of

# (space, points) ↦ the lower bound and minus the upper one, so that both are floors.
Floors: TypeAlias = Callable[[Space, Array], Array]

_SIDES = np.array([1.0, -1.0])
_FLOATS = np.array([-64.0, -1, 1, 64])
_REACH, _WIDER = 1e-5, 4
_NOISE = 100 * EPS


def _no_floors(space: Space, points: Array) -> Array:
    return np.full((2, len(points)), -FAR)


def _floors(B: Any, space: Space, points: Array) -> Array:
    if type(B) is Box:
        lower, upper = (bound.at(space, points) for bound in (B._lower, B._upper))
        return np.fmax([lower, -upper], -FAR)
    if type(B) in (Sum, Intersection):
        return np.asarray(np.max([_floors(term, space, points) for term in B.terms], axis=0))
    if type(B) is Shifted:
        return _floors(B.B, space, points) + np.outer(_SIDES, B._shift.at(space, points))
    return _floors(B.B, space, points) if type(B) is Scaled else _no_floors(space, points)


def _order(B: Any) -> int:
    if type(B) in (Scaled, Shifted):
        return _order(B.B)
    if type(B) is Sum:
        return max(map(_order, B.terms))
    return B.order if type(B) is Roughness and B.weight else int(type(B) is Diffusion)


def supported(B: Any, contacts: Array, floors: Floors | None = None, whole: Any = None) -> Any:
    if type(B) is SeparableSum:
        return SeparableSum(*(supported(part, contacts) for part in B.parts)) if needs_newton(B) else B
    if not _order(B) or not (floors or needs_newton(B)):
        return B
    floors, whole = floors or partial(_floors, B), whole or B
    if type(B) in (Diffusion, Roughness):
        return _Supported(B, floors, whole, contacts)
    B = copy.copy(B)
    if type(B) is Sum:
        stiffest = max(B.terms, key=_order)
        B.terms = tuple(supported(T, contacts, floors, whole) if T is stiffest else T for T in B.terms)
    elif type(B) is Shifted:
        B.B = supported(B.B, contacts, lambda H, t: floors(H, t) - np.outer(_SIDES, B._shift.at(H, t)), whole)
    else:
        B.B = supported(B.B, contacts, floors, whole)
    return B


class _Supported(SetValued):
    is_stiff = True

    def __init__(self, B: Diffusion | Roughness, floors: Floors, whole: SetValued, contacts: Array) -> None:
        self._contacts = contacts
        self._B, self._floors, self._whole = B, floors, whole

    def _resolvent(self, x: Element, step: Step) -> Element:
        return self._B.resolvent(x, step)

    def ends_on(self, space: Space) -> Array | None:
        return self._B.ends_on(space)

    def _continuous(self, x: Element) -> list[Continuous]:
        return self._B._continuous(x)

    def _corners(self, space: Space) -> tuple[Array, Array, Array]:
        edges = space(0).breakpoints
        start, end = edges[[0, -1]]

        def beside(offsets: Array) -> Array:
            t = edges + offsets
            t = np.where(t < start, 2 * start - t, np.where(t > end, 2 * end - t, t))
            return self._floors(space, t.ravel()).reshape(2, *t.shape)

        floats = np.spacing(np.maximum(np.abs(edges), EPS * (end - start)))
        close = beside(np.outer(_FLOATS, floats))
        tops = close.max(axis=1)
        rise = np.minimum(close[:, 1] - close[:, 0], close[:, 2] - close[:, 3])
        tops = np.fmax(tops, np.minimum(self._floors(space, edges), tops + 10 * rise))
        widths = np.diff(edges, prepend=-np.inf, append=np.inf)
        room = np.minimum(widths[1:], widths[:-1]) / (2 * _WIDER)
        reach = np.maximum(np.minimum(room, _REACH * (end - start)), 256 * floats)
        near, far = (
            (tops[:, None] - beside(np.outer(_SIDES, k * reach))).sum(axis=1) for k in (1, _WIDER)
        )
        sizes = np.abs(tops) * (tops > -FAR)
        is_corner = near - far / _WIDER**2 > _NOISE * sizes.max(axis=1, keepdims=True) + 1e-3*np.abs(far)
        is_corner |= (_order(self._B) > 1) & np.isin(edges, [start, end, *self._contacts])
        if (held := self._whole.ends_on(space)) is not None:
            is_corner[:, [0, -1]] &= np.isnan(held)
        at, rows = np.nonzero((is_corner & (tops > -FAR / 2)).T)
        return edges[at], _SIDES[rows], tops[rows, at]

    def _terms(self, space: Space) -> list[Term]:
        B = self._B
        points, signs, heights = cached(space, self, "corners", self._corners)
        if not len(points):
            return B._terms(space)
        weights = signs * space(1).norm() / np.sqrt(len(points))
        both = Product(space, Euclidean(len(points)))

        def with_values(u: Element) -> Element:
            return both((u, weights * u(points)))

        outer, compliance = B._factors()
        integral = Block([[outer], [Multiplication(weights) @ outer.at(points)]])
        law: Any = Affine(integral @ compliance @ integral.adjoint, with_values(B._rest(space)))
        terms = [law, _OneSided(both.spaces[1](heights * np.abs(weights)))]
        if free := B.null_space(space):
            terms.append(AffineSet(list(map(with_values, free)), np.zeros(len(free))))
        return [Term(_Embedding(both, 0), Inverse(Sum(*terms)))]

    def __repr__(self) -> str:
        return repr(self._B)


class _Embedding(LinearOperator):
    """One factor into its product."""

    def __init__(self, product: Product, index: int) -> None:
        self._product, self._index = product, index

    def apply(self, x: Element) -> Element:
        return self._product((0, x) if self._index else (x, 0))

    def apply_adjoint(self, y: Element) -> Element:
        return y[self._index]


class _OneSided(SetValued):
    """(w, forces) ↦ minus the values, which are at least `heights`, and that where a force acts."""

    def __init__(self, heights: Element) -> None:
        self._graph = Graph(upper=-heights, is_inverted=True)

    def _resolvent(self, x: Element, step: Any) -> Element:
        return x.space((x[0], self._graph.resolvent(x[1], step)))

    def stretched(self, factor: float) -> _OneSided:
        return self

    def _terms(self, space: Any) -> list[Term]:
        return [Term(_Embedding(space, 1).adjoint, self._graph)]
