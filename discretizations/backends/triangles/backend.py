"""Continuous linear functions on triangles."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from discretizations.backends.triangles import meshes
from discretizations.backends.triangles.distance import distance
from discretizations.backends.triangles.location import ON_THE_EDGE, Locator
from discretizations.protocol import Data, Region
from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized
from discretizations.vectors import vectors_for
from discretizations.vectors.nodal import NodalVectors

_BULGE = 0.5  # how far a curved boundary may lie beyond a triangle, relative to its height


class Triangles(Region):
    """Continuous linear functions, with lumped weights, on a scikit-fem mesh of triangles.

    Callables take (x, y), and so do the elements. The error on smooth functions has order 2.

    Parameters
    ----------
    mesh : skfem.MeshTri
        Any mesh of straight triangles, graded or with holes. It is copied.

    Raises
    ------
    ValueError
        If a triangle is degenerate, or a point belongs to none.

    Examples
    --------
    >>> import skfem
    >>> import funcspace as fs
    >>> from discretizations import Triangles
    >>> H = fs.L2(Triangles(skfem.MeshTri().refined(2)))
    >>> round(H(lambda x, y: x + 2 * y)(0.3, 0.1), 9)
    0.5
    """

    def __init__(self, mesh: Any) -> None:
        self.mesh = meshes.checked(mesh)
        self.mesh.p.flags.writeable = False
        super().__init__(mesh=meshes.as_text(self.mesh))

    def _basis(self, order: int) -> Any:
        import skfem

        return skfem.Basis(self.mesh, skfem.ElementTriP1(), intorder=order)

    @property
    def size(self) -> int:
        return int(self.mesh.p.shape[1])

    @property
    def nodes(self) -> Array:
        return np.asarray(self.mesh.p)

    @property
    def triangles(self) -> Array:
        return np.asarray(self.mesh.t)

    @cached_property
    def boundary_nodes(self) -> Array:
        return np.asarray(self.mesh.boundary_nodes())

    @cached_property
    def vectors(self) -> NodalVectors:
        from skfem.models import unit_load

        return vectors_for(self.size, unit_load.assemble(self._basis(1)))

    def quadrature(self) -> tuple[Array, Array]:
        basis = self._basis(4)
        return np.reshape(basis.global_coordinates(), (2, -1)), basis.dx.ravel()

    def stiffness(self, coefficient: Vectorized) -> Any:
        import skfem
        from skfem.helpers import dot

        c = self._means(coefficient)[:, None]
        return skfem.BilinearForm(lambda u, v, _: c * dot(u.grad, v.grad)).assemble(self._basis(1))

    def _means(self, function: Vectorized, order: int = 2) -> Array:
        from skfem.quadrature import get_quadrature_tri

        points, weights = get_quadrature_tri(order)
        return np.asarray(function(*self.mesh.mapping().F(points)) @ weights / weights.sum())

    def stricter(self) -> Region:
        return _Harmonic(self.mesh.refined())

    def sample(self, function: Vectorized, breakpoints: Array) -> Data:
        return self.vectors.from_array(function(*self.nodes))

    def evaluate(self, a: Data, *coordinates: Array) -> Array:
        return self._values(self.vectors.array(a), ON_THE_EDGE, *coordinates)

    def extended(self, a: Data) -> Vectorized:
        return partial(self._values, self.vectors.array(a), _BULGE)

    @cached_property
    def _locate(self) -> Locator:
        return Locator(self.mesh)

    def _values(self, nodal: Array, slack: float, *coordinates: Array) -> Array:
        if len(coordinates) != 2:
            raise TypeError("a function on triangles takes x and y: it does not suit an interval")
        points = np.array(np.broadcast_arrays(*coordinates))
        cells, shares = self._locate(points.reshape(2, -1), slack)
        values = (shares * nodal[self.triangles[:, cells]]).sum(axis=0)
        return np.asarray(values.reshape(points.shape[1:]))

    def distance(self, a: Data, function: Vectorized, breakpoints: Array) -> float:
        return distance(np.vstack([self.nodes, self.vectors.array(a)])[:, self.triangles], function)

    def _describe(self) -> str:
        return f"<{self.size:,} nodes>"


class _Harmonic(Triangles):
    """A thin barrier hardly changes the plain mean of a coefficient, but it rules this one."""

    def _means(self, function: Vectorized, order: int = 8) -> Array:
        return 1 / super()._means(lambda x, y: 1 / function(x, y), order)
