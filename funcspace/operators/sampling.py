"""Operators from functions to their values at some points."""

from functools import partial
from typing import Any

import scipy

from discretizations import PanelDiscretization
from discretizations.protocol import LinearMap
from discretizations.protocol.interval import WithMatrix
from discretizations.support.arrays import Array
from funcspace.operators.elementary import IntoVectors
from funcspace.operators.solves.forms import Assembled, by_columns
from funcspace.spaces import Deferred, Element, Euclidean, Space
from funcspace.spaces.access import adopt, data_of, interval_of, view


def check_inside(points: Array, space: Space) -> None:
    space(0)(points[[points.argmin(), points.argmax()]])


class AtPoints(IntoVectors, Assembled):
    """A map into ℝᵐ, with one entry for each point."""

    def __init__(self, points: Array) -> None:
        self.points, self._target = points, Euclidean(len(points))

    def apply(self, x: Element) -> Element:
        return adopt(self._target, self._maps(x.space)[0](data_of(x)))

    def apply_adjoint(self, y: Element) -> Any:
        return Deferred(partial(self._into, self._target(y), adjoint=True))

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        if not adjoint:
            return space(self.apply(x))
        return Element(space, self._maps(space)[1](view(self._target(x))))


class Evaluation(AtPoints):
    """x ↦ (x(t₁), …, x(tₘ)). It is bounded on each mesh, though not on L² itself."""

    def maps_on(self, space: Space) -> tuple[LinearMap, LinearMap]:
        check_inside(self.points, space)
        interval, points = interval_of(space), self.points
        if space.size is None:
            return lambda a: interval.evaluate(a, points), _no_adjoint
        if isinstance(interval, PanelDiscretization):
            matrix = interval.evaluation(points)
        else:
            matrix = scipy.sparse.csr_array(by_columns(lambda x: self._target(x(points)), space))
        vectors, weights = interval.vectors, space.weights
        forward = WithMatrix(lambda a: matrix @ vectors.array(a), matrix.toarray, lambda: matrix)
        return forward, lambda c: vectors.from_array(matrix.T @ c / weights)

    def __repr__(self) -> str:
        return f"Identity().at(<{len(self.points)} points>)"


def _no_adjoint(c: Array) -> Any:
    raise TypeError("values at points have no adjoint in L² itself: use a fixed discretization")
