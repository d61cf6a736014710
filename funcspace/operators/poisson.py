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
from funcspace.operators.solves.forms import Leaf, Solve
from funcspace.operators.solves.lu import ON_THE_DIAGONAL, superlu
from funcspace.spaces import Datum, Element, Function, Space
from funcspace.spaces.access import adopt, cached, data_of, region_of, view, watched
from funcspace.spaces.function import needs_mesh

_COARSENING, _WORTH_COARSENING = 12, 3000  # nodes for each coarse one, and in all


class Stiffness:
    """The matrix of ∫ c ∇u · ∇v, and its one factorization on the nodes that are `free`."""

    def __init__(self, region: Region, coefficient: Callable[..., Array], is_held: bool) -> None:
        self.matrix, self.weights = region.stiffness(coefficient), np.array(region.vectors.weights)
        # With no flux, u is known but for a constant, so holding any one node will do.
        self.held = region.boundary_nodes if is_held else self.weights.argmax(0, keepdims=True)
        self.free = np.setdiff1d(np.arange(len(self.weights)), self.held)
        self._rim = region.boundary_nodes
        self._inner = self.matrix[self.free][:, self.free].tocsc()
        if not is_held and scipy.sparse.csgraph.connected_components(self.matrix != 0)[0] > 1:
            raise ValueError("with no flux through the boundary, the mesh must be in one piece")

    @cached_property
    def _solve_free(self) -> Solve:
        return superlu(self._inner, ON_THE_DIAGONAL)

    def solve(self, loads: Array) -> Array:
        u = np.zeros(len(loads))
        u[self.free] = self._solve_free(loads[self.free]) if len(self.free) else 0
        return u

    def staged(self, interpolation: Any) -> Staged:
        """The solve, by Galerkin's method on the columns of this matrix."""
        size, is_exact = len(self.weights), interpolation.shape[1] == len(self.free)
        stiffness = interpolation.T @ self.matrix @ interpolation
        scaled = scipy.sparse.diags_array(1 / stiffness.diagonal())
        inner = (scipy.sparse.eye_array(stiffness.shape[0]) - scaled @ stiffness).tocsr()
        into = scaled @ interpolation.T @ scipy.sparse.diags_array(self.weights)
        return Staged(scipy.sparse.csr_array((size, size)), into, inner, interpolation, is_exact)

    def each_node(self) -> Any:
        return scipy.sparse.eye_array(len(self.weights), format="csc")[:, self.free].tocsr()

    def few_nodes(self, nodes: Array) -> Any:
        """Linear interpolation from some free nodes, evenly spread, that is 0 at the held ones."""
        points = nodes.T - nodes.mean(axis=1)
        order = scipy.spatial.KDTree(points[self.free], leafsize=1).indices
        chosen = self.free[order[::_COARSENING]]
        coarse = scipy.spatial.Delaunay(points[np.append(chosen, self._rim)])
        cells = coarse.find_simplex(points[self.free])
        maps = coarse.transform[cells]
        shares = np.einsum("nij,nj->ni", maps[:, :2], points[self.free] - maps[:, 2])
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        places = np.repeat(self.free, 3), coarse.simplices[cells].ravel()
        matrix = scipy.sparse.csc_array((shares.ravel(), places), (len(points), coarse.npoints))
        kept = np.append(chosen >= 0, ~np.isin(self._rim, self.held))
        return matrix[:, kept].tocsr()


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
        stiffness = self.stiffness(source)
        return stiffness.staged(stiffness.each_node())

    def cheap_form(self, source: Space) -> Staged:
        stiffness, region = self.stiffness(source), region_of(source)
        if region is None or len(stiffness.free) < _WORTH_COARSENING:
            return self.form(source)
        few = cached(source, self, "few nodes", lambda _: stiffness.few_nodes(region.nodes))
        return stiffness.staged(few)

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
