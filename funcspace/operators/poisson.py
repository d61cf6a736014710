"""The inverse of −div(c ∇u) on a region of the plane."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from discretizations.polynomials.layout import Staged
from discretizations.protocol import Region
from discretizations.support.arrays import Array
from discretizations.support.sampling import check_finite
from funcspace.operators.algebra import Square
from funcspace.operators.solves.forms import Leaf
from funcspace.operators.solves.sparse import ON_THE_DIAGONAL
from funcspace.spaces import Datum, Element, Function, Space
from funcspace.spaces.access import adopt, cached, data_of, region_of, view, watched
from funcspace.spaces.function import needs_mesh


class Stiffness:
    """The matrix of ∫ c ∇u · ∇v, and its one factorization on the nodes that are `free`."""

    def __init__(self, region: Region, coefficient: Callable[..., Array], is_held: bool) -> None:
        self.matrix, self.weights = region.stiffness(coefficient), np.array(region.vectors.weights)
        # With no flux, u is known but for a constant, so holding any one node will do.
        self.held = region.boundary_nodes if is_held else self.weights.argmax(0, keepdims=True)
        self.free = np.setdiff1d(np.arange(len(self.weights)), self.held)
        self._inner = self.matrix[self.free][:, self.free].tocsc()
        if not is_held and scipy.sparse.csgraph.connected_components(self.matrix != 0)[0] > 1:
            raise ValueError("with no flux through the boundary, the mesh must be in one piece")

    @cached_property
    def _factors(self) -> Any:
        return scipy.sparse.linalg.splu(self._inner, **ON_THE_DIAGONAL)

    def solve(self, loads: Array) -> Array:
        u = np.zeros(len(loads))
        u[self.free] = self._factors.solve(loads[self.free]) if len(self.free) else 0
        return u

    def staged(self) -> Staged:
        size, diagonal = len(self.weights), self._inner.diagonal()
        choose = scipy.sparse.eye_array(size, format="csr")[self.free]
        scaled = scipy.sparse.diags_array(1 / diagonal)
        inner = scipy.sparse.eye_array(len(diagonal)) - scaled @ self._inner
        into = scaled @ choose @ scipy.sparse.diags_array(self.weights)
        return Staged(scipy.sparse.csr_array((size, size)), into, inner.tocsr(), choose.T.tocsr())


class Poisson(Square, Leaf):
    """x ↦ the u with −div(c ∇u) = x. On the boundary, u is 0 if it `is_held`, or has no flux."""

    def __init__(self, coefficient: Datum, is_held: bool) -> None:
        self._coefficient, self._is_held = coefficient, is_held

    def stiffness(self, space: Space) -> Stiffness:
        return cached(space, self, "stiffness", self._assemble)

    def _assemble(self, space: Space) -> Stiffness:
        region, given = region_of(space), self._coefficient.value
        assert region is not None
        if (number := self._coefficient.number) is not None:
            return Stiffness(region, lambda x, y: np.full_like(x, number), self._is_held)
        if isinstance(given, Function) and not needs_mesh(given):  # it may jump along an edge
            values = watched(space, self, given)
        else:
            values = region.extended(data_of(space(given)))
        return Stiffness(region, partial(_positive, values), self._is_held)

    def apply(self, x: Element) -> Element:
        return adopt(x.space, self.stiffness(x.space).solve(x.space.weights * view(x)))

    def apply_adjoint(self, y: Element) -> Element:
        return self.apply(y)

    def form(self, source: Space) -> Staged:
        return self.stiffness(source).staged()

    def harmonic(self, space: Space, boundary: Datum) -> Element:
        """The u with −div(c ∇u) = 0 that has these values on the boundary."""
        stiffness, region, given = self.stiffness(space), region_of(space), boundary.value
        assert region is not None
        u, held = np.zeros(len(space.weights)), stiffness.held
        if isinstance(given, Function) and not needs_mesh(given):  # it need not hold inside
            x, y = region.nodes[:, held]
            u[held] = check_finite(watched(space, boundary, given)(x, y), x, y)
        else:
            u[held] = view(space(given))[held]
        return adopt(space, u - stiffness.solve(stiffness.matrix @ u))


def _positive(coefficient: Callable[..., Array], x: Array, y: Array) -> Array:
    if not (values := check_finite(coefficient(x, y), x, y)).min() > 0:
        raise ValueError(f"the coefficient must be positive, but falls to {values.min():.3g}")
    return values
