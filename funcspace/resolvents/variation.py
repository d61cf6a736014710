"""Sets and penalties that go by the differences between neighbouring nodes."""

import numpy as np
import scipy

from discretizations.polynomials.roots import monotone_pieces
from discretizations.support.arguments import nonnegative
from funcspace.operators import Matrix
from funcspace.resolvents.base import ConvexSet, SetValued, Step
from funcspace.resolvents.graphs import Graph, Term
from funcspace.spaces import Element, Product, Space
from funcspace.spaces.abilities import not_an_interval
from funcspace.spaces.access import adopt, isotonic, region_of, series_of, view
from funcspace.spaces.recording import leave_gap


def _rises(size: int) -> Matrix:
    return Matrix(scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)))


def _check_order(B: object, space: Space) -> None:
    """The nodes of a region follow one another in no order that means anything."""
    if region_of(space):
        raise not_an_interval(space, type(B).__name__)
    for factor in space.spaces if isinstance(space, Product) else ():
        _check_order(B, factor)


def _level_means(y: Element, d: Element) -> Element:
    """The mean of d on each stretch where y is level."""
    if isinstance(y.space, Product):
        return y.space(list(map(_level_means, y, d)))
    if y.space.size is None:
        leave_gap(d)
        return d
    weights, nodes = y.space.weights, np.arange(y.space.size)
    stretch = np.cumsum(np.diff(view(y), prepend=view(y)[0]) != 0)
    if stretch[-1] == nodes[-1]:
        return d
    shares = weights / np.bincount(stretch, weights)[stretch]
    means = Matrix(scipy.sparse.csr_array((shares, (stretch, nodes))))
    spread = Matrix(scipy.sparse.csr_array((np.ones(len(nodes)), (nodes, stretch))))
    return spread(means(d), y.space)


class Nondecreasing(ConvexSet):
    """The nondecreasing functions or vectors; the projection is isotonic regression."""

    def _project(self, x: Element) -> Element:
        _check_order(self, x.space)
        return isotonic(x)

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        return _level_means(y, d)

    def _terms(self, space: Space) -> list[Term]:
        _check_order(self, space)
        if isinstance(space, Product) or (size := len(space.weights)) == 1:
            return [Term(None, self)]
        return [Term(_rises(size), Graph(lower=0.0))]


class TotalVariation(SetValued):
    """The penalty weight · TV(u), where TV sums |uᵢ₊₁ − uᵢ| over the nodes. It keeps jumps sharp.

    It also acts on vectors, and on each factor of a product.
    """

    is_stiff = True

    def __init__(self, weight: float = 1) -> None:
        self._weight = nonnegative("weight", weight)

    def _resolvent(self, x: Element, step: Step) -> Element:
        if isinstance(x.space, Product):
            return x.space([self._resolvent(part, step) for part in x])
        _check_order(self, x.space)
        from discretizations.vectors.taut import denoised

        weights, values = (np.array(a, dtype=float) for a in (x.space.weights, view(x)))
        # A greater strength would level x all the same, and swamp it in the sums.
        strength = min(float(step) * self._weight, float(weights.sum() * np.ptp(values)))
        return adopt(x.space, denoised(values, weights, strength)) if strength > 0 else x

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        return _level_means(y, d) if self._weight else d

    def _terms(self, space: Space) -> list[Term]:
        if isinstance(space, Product):
            return [Term(None, self)]
        _check_order(self, space)
        if not self._weight or (size := len(space.weights)) == 1:
            return [Term(None, Graph())]
        return [Term(_rises(size), Graph(-self._weight, self._weight, is_inverted=True))]

    def value(self, x: Element) -> float:
        if isinstance(x.space, Product):
            return sum(map(self.value, x))
        _check_order(self, x.space)
        if x.space.size is None:
            values = np.column_stack(monotone_pieces(series_of(x)).end_values()).ravel()
        else:
            values = view(x)
        return self._weight * float(np.abs(np.diff(values)).sum())
