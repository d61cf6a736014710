"""Sums of set-valued operators, and intersections of sets, by Dykstra's algorithm."""

from discretizations.support.arguments import integer, positive
from funcspace.operators import ConvergenceError
from funcspace.resolvents.base import ConvexSet, SetValued, Step, as_set, as_set_valued
from funcspace.spaces import Element


class Sum(SetValued):
    """B₁ + B₂ + …. Each resolvent is an inner iteration, which `DavisYin` avoids.

    It ends when a sweep moves less than `tol` relative to x, and fails after `max_sweeps`.
    """

    def __init__(self, *terms: object, tol: float = 1e-13, max_sweeps: int = 10_000) -> None:
        if not terms:
            raise ValueError(f"{type(self).__name__} needs at least one term")
        self.terms = tuple(as_set_valued("each term", B) for B in terms)
        self._tol, self._max_sweeps = positive("tol", tol), integer("max_sweeps", max_sweeps)

    def _resolvent(self, x: Element, step: Step) -> Element:
        corrections, size = [x.space(0)] * len(self.terms), x.norm()
        for _ in range(self._max_sweeps):
            moved = 0.0
            for i, B in enumerate(self.terms):
                argument = x + corrections[i]
                previous, x = x, B.resolvent(argument, step)
                corrections[i] = argument - x
                moved += (x - previous).norm()
            if not moved > self._tol * max(size, x.norm()):
                return x
        raise ConvergenceError(
            f"the terms of {type(self).__name__} still disagree by {moved:.1e} after "
            f"{self._max_sweeps:,} sweeps: the intersection of their sets is empty, or so thin "
            "that it needs a larger max_sweeps"
        )

    def value(self, x: Element) -> float:
        return float(sum(B.value(x) for B in self.terms))


class Intersection(Sum, ConvexSet):
    """The points that lie in all the sets."""

    def __init__(self, *sets: object, tol: float = 1e-13, max_sweeps: int = 10_000) -> None:
        super().__init__(*(as_set("each set", C) for C in sets), tol=tol, max_sweeps=max_sweeps)

    def _project(self, x: Element) -> Element:
        return self._resolvent(x, 1.0)

    def __contains__(self, x: Element) -> bool:
        return all(x in C for C in self.terms)
