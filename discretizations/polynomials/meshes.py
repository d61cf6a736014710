"""Domains: an interval with its breakpoints."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from discretizations.support.arguments import integer, real, unknown_name
from discretizations.support.arrays import Array, real_array


def check_domain(domain: Iterable[float]) -> tuple[float, ...]:
    """Return the domain as a tuple of floats, or say what is wrong with it."""
    points = real_array("domain", list(domain) if isinstance(domain, Iterable) else domain)
    with np.errstate(all="ignore"):
        valid = points.ndim == 1 and points.size >= 2 and np.isfinite(np.ptp(points))
    if not (valid and (np.diff(points) > 0).all()):
        raise ValueError(
            "domain must be two or more finite, strictly increasing numbers, such as (0, 1) or "
            f"(0, 0.5, 1), not {domain!r:.200}"
        )
    return tuple(points.tolist())


def graded(
    levels: int = 12,
    *,
    ratio: float = 0.25,
    domain: Iterable[float] = (0, 1),
    toward: Literal["left", "right", "both"] = "left",
) -> tuple[float, ...]:
    """A domain with `levels` more breakpoints, which close in on a singular end.

    Parameters
    ----------
    levels : int
        The number of new breakpoints at each such end.
    ratio : float
        How far each is from the end, relative to the one before.
    domain : sequence of float
        The domain. Breakpoints that it already has are kept.
    toward : {"left", "right", "both"}
        Which end is singular.

    Examples
    --------
    >>> from discretizations import graded
    >>> graded(2)
    (0.0, 0.0625, 0.25, 1.0)
    """
    levels, ratio = integer("levels", levels, 0, 1000), real("ratio", ratio, 0, 1)
    if toward not in ("left", "right", "both"):
        raise ValueError(unknown_name("value of toward", toward, ("left", "right", "both")))
    points = list(check_domain(domain))
    if toward == "both" and len(points) == 2:
        points.insert(1, (points[0] + points[1]) / 2)
    shrink = ratio ** np.arange(1, levels + 1)
    left = points[0] + (points[1] - points[0]) * shrink if toward != "right" else np.empty(0)
    right = points[-1] - (points[-1] - points[-2]) * shrink if toward != "left" else np.empty(0)
    refined = np.sort(np.concatenate([points, left, right]))
    if not (np.diff(refined) > 0).all():
        raise ValueError(
            f"levels={levels} with ratio={ratio:g} makes pieces too narrow for floating point: "
            "use fewer levels, or put the singular end at 0"
        )
    return tuple(refined.tolist())


def with_points(edges: Array, points: Iterable[float] | Array) -> Array:
    """The edges, together with those of the points that lie between the ends."""
    extra = np.asarray(points, dtype=float)
    return np.union1d(edges, extra[(edges[0] < extra) & (extra < edges[-1])])


def locate(edges: Array, t: Array) -> Array:
    """The index of the piece that holds each t; an edge belongs to the piece on its right."""
    return np.searchsorted(edges[1:-1], t, side="right")


def nodes_on(left: Array, right: Array, points: Array) -> Array:
    """Points of [0, 1] carried to each interval: one row per interval."""
    nodes: Array = left[:, None] + (right - left)[:, None] * points
    return nodes


def nearest(edges: Array, points: Array) -> Array:
    """The index of the edge that is nearest to each point."""
    cells = locate(edges, points)
    return np.asarray(cells + (edges[cells + 1] - points < points - edges[cells]))
