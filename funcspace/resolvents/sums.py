"""Sums of set-valued operators, and intersections of sets."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from discretizations.support.arguments import integer, positive
from discretizations.support.arrays import Array
from funcspace.operators import ConvergenceError, linearize
from funcspace.operators.elementary import Opaque
from funcspace.operators.krylov import Map
from funcspace.resolvents.base import (
    Bound,
    Continuous,
    ConvexSet,
    SetValued,
    Zero,
    as_set,
    as_set_valued,
    continuous_parts,
    ends_of,
    has_projection,
    is_pointwise,
    is_stiff,
    limits_of,
    needs_newton,
    share_of,
    switches,
    terms_of,
)
from funcspace.resolvents.dykstra import Sweep, dykstra, resolvents_of
from funcspace.resolvents.ends import check_ends, common_ends
from funcspace.resolvents.graphs import Graph, Term, merged
from funcspace.spaces import Element, Space
from funcspace.spaces.recording import leave_gap

_QUICK_SWEEPS = 300  # which cost about as much as a solve by Newton's method


class Sum(SetValued):
    """B₁ + B₂ + …, also written with `+`. Boxes and one threshold add up in closed form.

    With a derivative among the terms, the resolvent is found by Newton's method. Otherwise it is
    Dykstra's iteration, and if that is slow, Newton's method is tried too. The default method and
    `DavisYin` take the terms apart instead.

    Parameters
    ----------
    *terms : set or set-valued operator
        The terms.
    tol : float
        The move, relative to x, at which the sweeps end.
    max_sweeps : int
        The limit on Dykstra's sweeps.
    """

    # (B, x, step) ↦ the resolvent. The solvers lie above this layer, so they put it here.
    solver: ClassVar[Callable[[SetValued, Element, float], Element | None]]

    def __init__(self, *terms: object, tol: float = 1e-13, max_sweeps: int = 10_000) -> None:
        if not terms:
            raise ValueError(f"{type(self).__name__} needs at least one term")
        self.terms = tuple(as_set_valued("each term", B) for B in terms)
        self._tol, self._max_sweeps = positive("tol", tol), integer("max_sweeps", max_sweeps)
        self.is_stiff = any(map(is_stiff, self.terms))
        self.is_costly = len(self.terms) > 1 and not all(map(is_pointwise, self.terms))

    def _terms(self, space: Space) -> list[Term]:
        if (ends := self.ends_on(space)) is not None:
            check_ends(space, ends, self._limits())
        return [term for B in self.terms for term in terms_of(B, space)]

    def _limits(self) -> list[Bound]:
        return [bound for B in self.terms for bound in limits_of(B)]

    def _share(self, index: int, count: int) -> SetValued | None:
        shares = [share_of(B, index, count) for B in self.terms]
        kept = [B for B in shares if type(B) is not Zero]
        return None if None in shares else Sum(*kept) if kept else Zero()

    def ends_on(self, space: Space) -> Array | None:
        demands = [ends for B in self.terms if (ends := ends_of(B, space)) is not None]
        return common_ends(space, demands) if demands else None

    def _continuous(self, x: Element) -> list[Continuous]:
        return [found for B in self.terms for found in continuous_parts(B, x)]

    def _graph(self, space: Space) -> Graph | None:
        """The sum in closed form, if it has one."""
        if not all(map(is_pointwise, self.terms)):
            return None
        (_, G), *others = merged(Sum._terms(self, space))
        return G if isinstance(G, Graph) and not others else None

    def _resolvent(self, x: Element, step: Any) -> Element:
        if graph := self._graph(x.space):
            return graph.resolvent(x, step)
        if needs_newton(self):
            return by_newton(self, x, step)
        resolvents = resolvents_of(self.terms, step)
        if x.space.size and self._max_sweeps > _QUICK_SWEEPS:
            y, _, moved = dykstra(resolvents, x, self._tol, _QUICK_SWEEPS)
            if (found := Sum.solver(self, x, step) if moved else y) is not None:
                return found
        return self._swept(resolvents, x).x

    def switches(self, x: Element, step: float) -> list[Element]:
        if (graph := self._graph(x.space)) and not graph.is_inverted:
            return graph.switches(x, step)
        if needs_newton(self):
            return []
        sweep = dykstra(resolvents_of(self.terms, step), x, self._tol, _QUICK_SWEEPS)
        pairs = zip(self.terms, sweep.arguments, strict=True)
        return [switch for B, argument in pairs for switch in switches(B, argument, step)]

    def _derivative(self, x: Element, y: Element, step: Any, d: Element) -> Element:
        """The same sweeps, with each term's derivative at the point where it ended."""
        if graph := self._graph(x.space):
            return graph.resolvent(d, step)
        if needs_newton(self):  # differences will have to do
            leave_gap(d)
            return d
        resolvents = resolvents_of(self.terms, step)
        slopes = list(map(linearize, resolvents, self._swept(resolvents, x).arguments))
        adjoints = [slope.adjoint for slope in slopes]
        swept = Opaque(lambda e: self._swept(slopes, e).x, lambda e: self._swept(adjoints, e).x)
        return swept(d)

    def _swept(self, resolvents: Sequence[Map], x: Element) -> Sweep:
        """The sweep at which the terms agree."""
        sweep = dykstra(resolvents, x, self._tol, self._max_sweeps)
        if not sweep.moved:
            return sweep
        raise ConvergenceError(
            f"the terms of {type(self).__name__} still disagree by {sweep.moved:.1e} after "
            f"{self._max_sweeps:,} sweeps: the intersection of their sets is empty, or so thin "
            "that it needs a larger max_sweeps"
        )

    def value(self, x: Element) -> float:
        return float(sum(B.value(x) for B in self.terms))


def by_newton(B: SetValued, x: Element, step: float) -> Element:
    """The resolvent of a sum with derivatives in it."""
    if (found := Sum.solver(B, x, step) if x.is_finite() else x) is None:
        raise ConvergenceError(
            f"the resolvent of {B} was not found: its terms may contradict each other"
        )
    return found


class Intersection(Sum, ConvexSet):
    """The points that lie in all the sets.

    Parameters
    ----------
    *sets : set
        Closed convex sets.
    tol : float
        The move, relative to x, at which Dykstra's sweeps end.
    max_sweeps : int
        The limit on Dykstra's sweeps.
    """

    def __init__(self, *sets: object, tol: float = 1e-13, max_sweeps: int = 10_000) -> None:
        super().__init__(*(as_set("each set", C) for C in sets), tol=tol, max_sweeps=max_sweeps)

    _terms, _derivative, _limits, _share = Sum._terms, Sum._derivative, Sum._limits, Sum._share

    def _project(self, x: Element) -> Element:
        return self._resolvent(x, 1.0)

    def __contains__(self, x: Element) -> bool:
        return all(x in C for C in self.terms)


def _added(B: SetValued, other: object) -> SetValued:
    """B + other. Normal cones add up to that of the intersection."""
    if isinstance(B, ConvexSet) and has_projection(other):
        return Intersection(B, other)
    return Sum(*(B.terms if type(B) is Sum else [B]), other)


SetValued._sum = _added
