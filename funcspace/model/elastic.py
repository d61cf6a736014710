"""For an `Inclusion`: `Diffusion` and `Roughness` in a sum, on a chain of integrals and supports.

u is the chain u⁽ᵏ⁾ = cₖ + V u⁽ᵏ⁺¹⁾, so u = L y for y = (u⁽ᵐ⁾, c). The energies add up to one
function E of y, in which the bounds hold at the `Supports`, and B = (L ∂E⁻¹ L*)⁻¹. Point forces,
and the natural conditions at ends and joints, follow from that.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from discretizations.support.arrays import Array
from funcspace.model.evaluation import Points
from funcspace.model.supports import INTEGRALS, Contact, Measure, Supports
from funcspace.operators import Affine, Identity, LinearOperator, Multiplication, Volterra
from funcspace.resolvents import (
    Box,
    Diffusion,
    Inverse,
    Roughness,
    Scaled,
    SeparableSum,
    Shifted,
    Sum,
)
from funcspace.resolvents.base import (
    Continuous,
    SetValued,
    Step,
    continuous_parts,
    limits_of,
    needs_newton,
    terms_of,
)
from funcspace.resolvents.graphs import Graph, Term
from funcspace.resolvents.rules import separated
from funcspace.resolvents.sums import by_newton
from funcspace.spaces import Datum, Element, Euclidean, Product, Space
from funcspace.spaces.access import adopt, nodes_of, view

_V = Volterra()


def on_supports(B: Any, has_breakpoints: bool) -> Any:
    """B, with an `Elastic` for each function that may bear point forces."""
    if not needs_newton(B):
        return B
    if type(apart := separated(B)) is SeparableSum:
        return SeparableSum(*(on_supports(part, has_breakpoints) for part in apart.parts))
    if apart is not B:
        return Sum(on_supports(apart.terms[0], has_breakpoints), *apart.terms[1:])
    energies = [summand for summand in _summands(B) if summand.order]
    if len(energies) != 1 or not (limits := limits_of(B)):
        return Elastic(B) if len(energies) > 1 else B
    # Under a membrane, a point force needs a corner of the bound, or its slope at a free end.
    is_flat = not energies[0].shifts and all(
        d.number is not None for _, data in limits for d in data
    )
    has_corners = not is_flat and (has_breakpoints or None in energies[0].B.ends)
    return Elastic(B) if energies[0].order > 1 or has_corners else B


class _Summand(NamedTuple):
    """factor · B(u − Σ shifts)."""

    B: Any
    factor: float = 1.0
    shifts: tuple[Datum, ...] = ()

    @property
    def order(self) -> int:
        """That of the derivative in its energy."""
        is_rough = type(self.B) is Roughness and self.B.weight
        return self.B.order if is_rough else int(type(self.B) is Diffusion)

    def whole(self) -> Any:
        B = reduce(lambda B, shift: Shifted(B, shift.value), self.shifts, self.B)
        return B if self.factor == 1 else Scaled(B, self.factor)


def _summands(B: Any, factor: float = 1.0, shifts: tuple[Datum, ...] = ()) -> Iterator[_Summand]:
    if type(B) is Scaled:
        yield from _summands(B.B, factor * B.factor, shifts)
    elif type(B) is Shifted:
        yield from _summands(B.B, factor, (*shifts, B.shift))
    elif type(B) is Sum:
        for term in B.terms:
            yield from _summands(term, factor, shifts)
    else:
        yield _Summand(B, factor, shifts)


class Elastic(SetValued):
    """The sum `plain`. Its energies that have the shift of the stiffest one share a chain."""

    is_stiff = is_costly = True

    def __init__(self, plain: SetValued) -> None:
        self.plain, summands = plain, list(_summands(plain))
        *_, self._shifts = stiffest = max(summands, key=lambda summand: summand.order)
        self._order = stiffest.order
        self._energies = [s for s in summands if s.order and s.shifts == self._shifts]
        self._others = [s.whole() for s in summands if s not in self._energies]
        self._held = Sum(*(summand.B for summand in self._energies))
        is_bare = all(type(B) is Box for B in self._others)
        self.is_free_beam = is_bare and all(summand.order == 2 for summand in self._energies)
        # The bounds on u less the shifts, which is the function that is continuous.
        self._bounded = reduce(lambda B, shift: Shifted(B, -1 * shift.value), self._shifts, plain)

    def _resolvent(self, x: Element, step: Step) -> Element:
        return by_newton(self, x, float(step))

    def value(self, x: Element) -> float:
        return self.plain.value(x)

    def ends_on(self, space: Space) -> Array | None:
        return self.plain.ends_on(space)

    def _continuous(self, x: Element) -> list[Continuous]:
        doubt = Supports(x.space).doubt(self._bounded, x - self._shift(x.space))
        return [part._replace(doubt=doubt) for part in continuous_parts(self.plain, x)]

    def _shift(self, space: Space) -> Element:
        return sum((shift.on(space) for shift in self._shifts), space(0))

    def _terms(self, space: Space) -> list[Term]:
        plain = terms_of(self.plain, space)  # which also refuses ends that break a bound
        if not Supports.exist_on(space):
            return plain
        others = (_unbounded(term, B) for B in self._others for term in terms_of(B, space))
        to_u, energy = _Link(space, self._order, 0), _Terms(*self._energy(space))
        compliance = [Term(to_u.adjoint, Inverse(energy))]
        compliance += [Term(None, Affine(0 * Identity(), self._shift(space)))] * bool(self._shifts)
        return [*others, Term(None, Inverse(_Terms(*compliance)))]

    def _energy(self, space: Space) -> Iterator[Term]:
        """∂E. The bounds come first, so that their masses follow y among the multipliers."""
        supports, ends = Supports(space), self._held.ends_on(space)
        held = [math.nan] * 2 if ends is None else ends.tolist()
        lower, upper = supports.bounds(self._bounded).opened([not math.isnan(v) for v in held])
        clamps = supports.clamps(lower, upper) if self._order == 2 else []
        first, rest = supports.graphs(lower, upper)
        at_start, at_end = (_Link(space, self._order, 0, t) for t in supports.edges[[0, -1]])
        yield Term(at_start, first if math.isnan(held[0]) else Graph.point(held[0]))
        if limits_of(self.plain):
            yield Term(_Link(space, self._order, 0, supports), rest)
        if not math.isnan(held[1]):
            yield Term(at_end, Graph.point(held[1]))
        for point, slope in clamps:
            yield Term(_Link(space, self._order, 1, point), Graph.point(slope))
        for summand in self._energies:
            link = _Link(space, self._order, summand.order)
            stiffness = Multiplication(summand.factor * summand.B.stiffness(space))
            yield Term(None, link.adjoint @ stiffness @ link)

    def contacts(self, multipliers: Sequence[Element], level: float) -> list[Contact]:
        """Those with the lower and the upper bound. The multipliers end with y and its measure."""
        *y, first, rest = multipliers[-3 - self._order :]
        supports, masses = Supports(rest.space), Measure(first, rest).masses
        link = _Link(y[0].space, self._order, 0, supports)
        values = np.append(link.units[0] * view(y[1]), view(link(link.source(y))))
        return [supports.contact(self._bounded, side, values, masses, level) for side in (-1, 1)]

    def __repr__(self) -> str:
        return repr(self.plain)


def _unbounded(term: Term, B: object) -> Term:
    """One of B's terms, less the bounds that have gone to the supports."""
    T, G = term
    has_moved = T is None and isinstance(G, Graph) and not G.is_inverted and limits_of(B)
    return Term(T, replace(G, lower=-math.inf, upper=math.inf)) if has_moved else term


class _Terms(SetValued):
    """A sum that is only ever taken apart."""

    def __init__(self, *terms: Term) -> None:
        self._own = list(terms)

    def _terms(self, space: Space) -> list[Term]:
        return self._own

    def _resolvent(self, x: Element, step: Step) -> Element:
        return by_newton(self, x, float(step))


class _Link(LinearOperator):
    """y ↦ u⁽ᵏ⁾ for a chain of order m; or its values at a point or at the supports."""

    def __init__(self, space: Space, m: int, k: int, points: Points | None = None) -> None:
        self._space, self._k, self._points = space, k, points
        self.source = Product(space, *[Euclidean(1)] * m)
        length = space(1).norm() ** 2
        if isinstance(points, float):  # which is an edge
            self._before = adopt(space, 1.0 * (nodes_of(space) < points))
        self.units = [length ** (m - j - 0.5) for j in range(m)]  # those of u⁽ᵐ⁾, for each cⱼ

    def apply(self, y: Element) -> Element:
        f: Any = y[0]
        for j in reversed(range(self._k, len(self.units))):
            constant, points = self.units[j] * y[1 + j], self._points if j == self._k else None
            if points is None or isinstance(points, Supports):
                f = (_V if points is None else INTEGRALS)(f) + constant[0]
            else:
                f = constant + f.inner(self._before)
        image: Element = f
        return image

    def apply_adjoint(self, w: Any) -> Element:
        constants = [0.0] * len(self.units)
        for j in range(self._k, len(self.units)):
            constants[j], points = (
                self.units[j] * w.integral(),
                self._points if j == self._k else None,
            )
            if points is None or isinstance(points, Supports):
                w = (_V if points is None else INTEGRALS).adjoint(w)
            else:
                w = w[0] * self._before
        return self.source([w, *constants])
