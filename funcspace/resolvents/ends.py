"""Refusing terms that contradict each other on the boundary. A mesh would hide that in a layer."""

import numpy as np

from discretizations.support.arrays import Array
from funcspace.resolvents.base import Bound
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


def check_ends(space: Space, ends: Array, bounds: list[Bound]) -> None:
    """Refuse a bound that a boundary value breaks."""
    slack = _ROUNDING * np.nanmax(np.abs(ends))
    for sign, data in bounds:
        loosest = sum((datum.at_ends(space)[sign < 0] for datum in data), np.zeros(len(ends)))
        for i in np.flatnonzero(sign * (ends - loosest) < -slack)[:1]:
            raise ValueError(
                f"no function meets both terms: it must have the value {ends[i]:g} "
                f"{_place(space, int(i))}, but the {'lower' if sign > 0 else 'upper'} bound there "
                f"is {loosest[i]:.6g}"
            )
