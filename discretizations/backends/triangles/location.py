"""scikit-fem's point location, for many points at once.

Its own finder tries every point in every candidate triangle, which is quadratic, and allows a point
on the boundary no rounding. So the nearest triangles are tried first, through its mapping.
"""

from typing import Any

import numpy as np
import scipy

from discretizations.support.arrays import Array

_CANDIDATES = (1, 4, 16, 128, 1024)
_BATCH = 2**18  # pairs of a point and a triangle
ON_THE_EDGE = 1e-9  # in barycentric coordinates


class Locator:
    def __init__(self, mesh: Any) -> None:
        self._mesh, self._mapping = mesh, mesh.mapping()
        self._tree = scipy.spatial.KDTree(mesh.p[:, mesh.t].mean(axis=1).T)

    def __call__(self, points: Array, slack: float) -> tuple[Array, Array]:
        """Each point's triangle and barycentric coordinates, none of which is below −slack."""
        if not np.isfinite(points).all():
            raise ValueError("x and y must be finite")
        cells, shares = np.zeros(points.shape[1], int), np.full((3, points.shape[1]), -np.inf)
        for count in np.minimum(_CANDIDATES, self._tree.n):
            lost = np.flatnonzero(shares.min(axis=0) < -ON_THE_EDGE)
            for batch in np.array_split(lost, len(lost) * count // _BATCH + 1):
                cells[batch], shares[:, batch] = self._best_of(count, points[:, batch])
        for index in np.flatnonzero(shares.min(axis=0) < -slack):
            try:
                cells[[index]] = self._mesh.element_finder()(*points[:, [index]])
            except ValueError:
                x, y = points[:, index]
                raise ValueError(f"the point ({x:.9g}, {y:.9g}) is outside the mesh") from None
            shares[:, [index]] = self._barycentric(points[:, [index]], cells[[index]])
        return cells, shares

    def _best_of(self, count: int, points: Array) -> tuple[Array, Array]:
        cells = self._tree.query(points.T, count)[1].ravel()
        shares = self._barycentric(np.repeat(points, count, axis=1), cells)
        best = shares.min(axis=0).reshape(-1, count).argmax(axis=1)
        best += count * np.arange(len(best))
        return cells[best], shares[:, best]

    def _barycentric(self, points: Array, cells: Array) -> Array:
        u, v = self._mapping.invF(points[:, :, None], tind=cells)[:, :, 0]
        return np.array([1 - u - v, u, v])
