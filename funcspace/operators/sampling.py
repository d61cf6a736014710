"""How operators take the values of functions at some points."""

from functools import partial
from typing import Any

import scipy

from discretizations import PanelDiscretization
from discretizations.protocol import LinearMap
from discretizations.protocol.interval import WithMatrix
from discretizations.support.arrays import Array
from funcspace.operators.ranges import IntoVectors
from funcspace.operators.solves.forms import Assembled, by_columns
from funcspace.spaces import Deferred, Element, Euclidean, Space
from funcspace.spaces.access import adopt, data_of, interval_of, view


def check_inside(points: Array, space: Space) -> None:
    space(0)(points[[points.argmin(), points.argmax()]])


class AtPoints(IntoVectors, Assembled):
    """The methods of a `LinearOperator` into ℝᵐ that has one entry for each point."""

    def __init__(self, points: Array) -> None:
        self.points, self._target = points, Euclidean(len(points))

    def apply(self, x: Element) -> Element:
        return adopt(self._target, self._maps(x.space)[0](data_of(x)))

    def apply_adjoint(self, y: Element) -> Any:
        return Deferred(partial(self._into, self._target(y), adjoint=True))

    _apply, _apply_adjoint = apply, apply_adjoint

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        if not adjoint:
            return space(self.apply(x))
        return Element(space, self._maps(space)[1](view(self._target(x))))


def evaluation_maps(space: Space, points: Array) -> tuple[LinearMap, LinearMap]:
    """The map from a function's data to its values at the points, and the adjoint."""
    check_inside(points, space)
    interval, target = interval_of(space), Euclidean(len(points))
    if space.size is None:
        return lambda a: interval.evaluate(a, points), _no_adjoint
    if isinstance(interval, PanelDiscretization):
        matrix = interval.evaluation(points)
    else:
        matrix = scipy.sparse.csr_array(by_columns(lambda x: target(x(points)), space))
    vectors, weights = interval.vectors, space.weights
    forward = WithMatrix(lambda a: matrix @ vectors.array(a), matrix.toarray, lambda: matrix)
    return forward, lambda c: vectors.from_array(matrix.T @ c / weights)


def _no_adjoint(c: Array) -> Any:
    raise TypeError("values at points have no adjoint in L² itself: use a fixed discretization")
