"""Refusing terms that contradict each other on the boundary. A mesh would hide that in a layer."""

import numpy as np

from discretizations.support.arrays import Array
from funcspace.spaces import Space
from funcspace.spaces.access import region_of

_ROUNDING = 1e-12


def _place(space: Space, index: int) -> str:
    if region := region_of(space):
        x, y = region.nodes[:, region.boundary_nodes[index]]
        return f"at ({x:.6g}, {y:.6g})"
    return f"at the {('left', 'right')[index]} end"


def common_ends(space: Space, demands: list[Array]) -> Array:
    """The boundary values on which the terms agree. NaN is no demand."""
    least, most = np.fmin.reduce(demands), np.fmax.reduce(demands)
    for i in np.flatnonzero(most - least > _ROUNDING * np.nanmax(np.abs(demands)))[:1]:
        raise ValueError(
            f"no function meets all the terms: they ask for {least[i]:g} and for {most[i]:g} "
            f"{_place(space, int(i))}. Give each the same value there"
        )
    return np.asarray(least)


def check_ends(space: Space, ends: Array, bounds: Array) -> None:
    """Refuse a bound that a boundary value breaks."""
    slack = _ROUNDING * np.nanmax(np.abs(ends))
    lower, upper = np.broadcast_to(bounds, (2, len(ends)))
    for i in np.flatnonzero((ends < lower - slack) | (ends > upper + slack))[:1]:
        name, bound = ("lower", lower[i]) if ends[i] < lower[i] else ("upper", upper[i])
        raise ValueError(
            f"no function meets both terms: it must have the value {ends[i]:g} "
            f"{_place(space, int(i))}, but the {name} bound there is {bound:.6g}"
        )
