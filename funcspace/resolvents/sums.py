"""Sums of set-valued operators, and intersections of sets, by Dykstra's algorithm."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from discretizations.support.arguments import integer, positive
from discretizations.support.arrays import Array
from funcspace.operators import ConvergenceError, linearize
from funcspace.operators.elementary import Opaque
from funcspace.resolvents.base import (
    ConvexSet,
    SetValued,
    as_set,
    as_set_valued,
    end_bounds_of,
    ends_of,
    needs_newton,
    switches,
    terms_of,
)
from funcspace.resolvents.graphs import Graph, Term, merged
from funcspace.spaces import Element, Space
from funcspace.spaces.access import region_of
from funcspace.spaces.recording import leave_gap

_END_ROUNDING = 1e-12
_QUICK_SWEEPS = 300  # which cost about as much as a solve by Newton's method


def _resolved(B: Any, step: float, x: Element) -> Element:
    return x.space(B.resolvent(x, step))


def _place(space: Space, index: int) -> str:
    if region := region_of(space):
        x, y = region.nodes[:, region.boundary_nodes[index]]
        return f"at ({x:.6g}, {y:.6g})"
    return f"at the {('left', 'right')[index]} end"


def _check_ends(space: Space, ends: Array, bounds: Array) -> None:
    """Refuse a bound that contradicts a boundary value. A mesh would only hide that in a layer."""
    slack = _END_ROUNDING * np.nanmax(np.abs(ends))
    lower, upper = np.broadcast_to(bounds, (2, len(ends)))
    for i in np.flatnonzero((ends < lower - slack) | (ends > upper + slack))[:1]:
        name, bound = ("lower", lower[i]) if ends[i] < lower[i] else ("upper", upper[i])
        raise ValueError(
            f"no function meets both terms: it must have the value {ends[i]:g} "
            f"{_place(space, int(i))}, but the {name} bound there is {bound:.6g}"
        )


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
        self.is_stiff = any(isinstance(B, SetValued) and B.is_stiff for B in self.terms)
        are_pointwise = all(getattr(B, "pointwise", False) for B in self.terms)
        self.is_costly = len(self.terms) > 1 and not are_pointwise

    def _terms(self, space: Space) -> list[Term]:
        if (ends := self.ends_on(space)) is not None:
            _check_ends(space, ends, self.end_bounds(space))
        return [term for B in self.terms for term in terms_of(B, space)]

    def end_bounds(self, space: Space) -> Array:
        bounds = np.array(np.broadcast_arrays(*(end_bounds_of(B, space) for B in self.terms)))
        return np.array([bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)])

    def ends_on(self, space: Space) -> Array | None:
        if not (demands := [ends for B in self.terms if (ends := ends_of(B, space)) is not None]):
            return None
        least, most = np.fmin.reduce(demands), np.fmax.reduce(demands)
        for i in np.flatnonzero(most - least > _END_ROUNDING * np.nanmax(np.abs(demands)))[:1]:
            raise ValueError(
                f"no function meets all the terms: they ask for {least[i]:g} and for {most[i]:g} "
                f"{_place(space, int(i))}. Give each the same value there"
            )
        return np.asarray(least)

    def _graph(self, space: Space) -> Graph | None:
        """The sum in closed form, if it has one."""
        if not all(getattr(B, "pointwise", False) for B in self.terms):
            return None
        (_, G), *others = merged(Sum._terms(self, space))
        return G if isinstance(G, Graph) and not others else None

    def _resolvent(self, x: Element, step: Any) -> Element:
        if graph := self._graph(x.space):
            return graph.resolvent(x, step)
        if needs_newton(self):
            found = Sum.solver(self, x, step) if x.is_finite() else x
            if found is None:
                raise ConvergenceError(
                    f"the resolvent of {self} was not found: its terms may contradict each other"
                )
            return found
        resolvents = [partial(_resolved, B, step) for B in self.terms]
        if x.space.size and self._max_sweeps > _QUICK_SWEEPS:
            y, _, moved = self._some_sweeps(resolvents, x, _QUICK_SWEEPS)
            if (found := Sum.solver(self, x, step) if moved else y) is not None:
                return found
        return self._sweeps(resolvents, x)[0]

    def switches(self, x: Element, step: float) -> list[Element]:
        if (graph := self._graph(x.space)) and not graph.is_inverted:
            return graph.switches(x, step)
        if needs_newton(self):
            return []
        resolvents = [partial(_resolved, B, step) for B in self.terms]
        _, arguments, _ = self._some_sweeps(resolvents, x, _QUICK_SWEEPS)
        pairs = zip(self.terms, arguments, strict=True)
        return [switch for B, argument in pairs for switch in switches(B, argument, step)]

    def _derivative(self, x: Element, y: Element, step: Any, d: Element) -> Element:
        """The same sweeps, with each term's derivative at the point where it ended."""
        if graph := self._graph(x.space):
            return graph.resolvent(d, step)
        if needs_newton(self):  # differences will have to do
            leave_gap(d)
            return d
        resolvents = [partial(_resolved, B, step) for B in self.terms]
        slopes = list(map(linearize, resolvents, self._sweeps(resolvents, x)[1]))
        adjoints = [slope.adjoint for slope in slopes]
        return Opaque(lambda e: self._sweeps(slopes, e)[0], lambda e: self._sweeps(adjoints, e)[0])(
            d
        )

    def _some_sweeps(
        self, resolvents: Sequence[Callable[[Element], Element]], x: Element, most: int
    ) -> tuple[Element, list[Element], float]:
        """The last x, each term's last argument, and the last move, or 0 if that was small."""
        corrections, size, moved = [x.space(0)] * len(resolvents), x.norm(), 0.0
        for _ in range(most):
            moved = 0.0
            for i, resolvent in enumerate(resolvents):
                argument = x + corrections[i]
                previous, x = x, resolvent(argument)
                corrections[i] = argument - x
                moved += (x - previous).norm()
            if not moved > self._tol * max(size, x.norm()):
                moved = 0.0
                break
        return x, [x + correction for correction in corrections], moved

    def _sweeps(
        self, resolvents: Sequence[Callable[[Element], Element]], x: Element
    ) -> tuple[Element, list[Element]]:
        x, arguments, moved = self._some_sweeps(resolvents, x, self._max_sweeps)
        if not moved:
            return x, arguments
        raise ConvergenceError(
            f"the terms of {type(self).__name__} still disagree by {moved:.1e} after "
            f"{self._max_sweeps:,} sweeps: the intersection of their sets is empty, or so thin "
            "that it needs a larger max_sweeps"
        )

    def value(self, x: Element) -> float:
        return float(sum(B.value(x) for B in self.terms))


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

    _terms, _derivative = Sum._terms, Sum._derivative

    def _project(self, x: Element) -> Element:
        return self._resolvent(x, 1.0)

    def __contains__(self, x: Element) -> bool:
        return all(x in C for C in self.terms)
