"""Checking a scikit-fem mesh, and writing it as text that a file can hold."""

import base64
from typing import Any

import numpy as np

from discretizations.support.limits import check_unknowns

_FLAT = 1e-13  # a triangle's height, relative to its longest side
_TYPES = {"points": ("<f8", 2), "triangles": ("<i4", 3)}


def as_text(mesh: Any) -> dict[str, str]:
    tables = zip(_TYPES.items(), (mesh.p, mesh.t), strict=True)
    return {
        k: base64.b64encode(table.astype(kind).tobytes()).decode()
        for (k, (kind, _)), table in tables
    }


def checked(mesh: Any) -> Any:
    """A copy of a `MeshTri`, or the mesh that `as_text` described."""
    import skfem

    if isinstance(mesh, dict):
        points, triangles = (
            np.frombuffer(base64.b64decode(mesh[key]), kind).reshape(rows, -1)
            for key, (kind, rows) in _TYPES.items()
        )
    elif isinstance(mesh, skfem.MeshTri) and mesh.elem is skfem.ElementTriP1:
        points, triangles = mesh.p, mesh.t
    else:
        raise TypeError(
            "Triangles takes a scikit-fem MeshTri with straight sides, such as "
            f"skfem.MeshTri().refined(4), not a {type(mesh).__name__}"
        )
    if len(points) != 2 or not np.isfinite(points).all() or not triangles.size:
        raise ValueError("the mesh needs a triangle, and finite points in two rows, for x and y")
    if not 0 <= triangles.min() <= triangles.max() < (size := check_unknowns(points.shape[1])):
        raise ValueError(f"the triangles must name points from 0 to {size - 1}")
    if len(unused := np.flatnonzero(np.bincount(triangles.ravel(), minlength=size) == 0)):
        raise ValueError(
            f"point {unused[0]} of the mesh is in no triangle: use mesh.remove_unused_nodes()"
        )
    sides = points[:, triangles] - points[:, np.roll(triangles, 1, axis=0)]
    areas = np.abs(sides[0, 0] * sides[1, 1] - sides[0, 1] * sides[1, 0])
    if len(flat := np.flatnonzero(areas <= _FLAT * (sides**2).sum(axis=0).max(axis=0))):
        corners = ", ".join(f"({x:g}, {y:g})" for x, y in points[:, triangles[:, flat[0]]].T)
        raise ValueError(f"triangle {flat[0]} is degenerate: its corners {corners} are in a line")
    return skfem.MeshTri(points.copy(), triangles.copy())
