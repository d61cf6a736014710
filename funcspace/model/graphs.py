"""G as one pointwise graph over all the nodes of z."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from discretizations.support.arrays import EPS, Array
from funcspace.resolvents.graphs import FAR, Graph
from funcspace.spaces import Element, Space
from funcspace.spaces.access import view

NO_BOUND = FAR * EPS  # an open bound is held as FAR, which a change of units may have shrunk


@dataclass(frozen=True, eq=False)
class NodalGraph:
    """v ∈ N(u) + weight · sign(u − center) + slope · u + offset, with numbers for each node.

    N is the normal cone of [lower, upper]. Where the graph `is_inverted`, u ∈ G(v) instead.
    """

    lower: Array
    upper: Array
    weight: Array
    center: Array
    slope: Array
    offset: Array
    is_inverted: Array

    @classmethod
    def stacked(cls, graphs: Sequence[Graph], spaces: Sequence[Space]) -> NodalGraph:
        def stack(name: str) -> Array:
            values: list[Any] = [getattr(graph, name) for graph in graphs]
            return np.concatenate(
                [
                    view(space(value))
                    if isinstance(value, Element)
                    else np.full(space.size or 0, value)
                    for value, space in zip(values, spaces, strict=True)
                ]
            )

        own = cls(*(stack(field.name) for field in fields(cls)))
        # Bounds that meet have no interior, but they are the inverse of a constant.
        is_point = own.lower == own.upper
        own.offset[is_point], own.is_inverted[is_point] = (
            own.lower[is_point],
            ~own.is_inverted[is_point],
        )
        own.weight[is_point] = own.slope[is_point] = 0
        own.lower[is_point | (own.lower < -NO_BOUND)] = -np.inf
        own.upper[is_point | (own.upper > NO_BOUND)] = np.inf
        return own

    def times(self, rows: Array | float) -> NodalGraph:
        """rows · G, for positive numbers."""
        of_u, of_v = np.where(self.is_inverted, rows, 1.0), np.where(self.is_inverted, 1.0, rows)
        return self._scaled(of_u, of_v)

    def _scaled(self, of_u: Array, of_v: Array) -> NodalGraph:
        return NodalGraph(
            of_u * self.lower,
            of_u * self.upper,
            of_v * self.weight,
            of_u * self.center,
            of_v / of_u * self.slope,
            of_v * self.offset,
            self.is_inverted,
        )

    @property
    def corners(self) -> Array:
        """Whether each node has a bound or a kink."""
        return np.asarray((self.lower > -np.inf) | (self.upper < np.inf) | (self.weight > 0))

    def _stages(self, w: Array) -> tuple[Array, Array, Array]:
        """w less the kink's center; what the kink can absorb; and u before it is clipped."""
        damping = 1 + self.slope
        y, threshold = (w - self.offset) / damping, self.weight / damping
        beyond = y - self.center
        shrunk = beyond - np.minimum(np.maximum(beyond, -threshold), threshold) + self.center
        return beyond, threshold, np.where(threshold > 0, shrunk, y)

    def resolvent(self, w: Array) -> Array:
        """(I + G)⁻¹ w. For an inverted graph, that is w − u by Moreau's identity."""
        u = np.minimum(np.maximum(self._stages(w)[-1], self.lower), self.upper)
        return np.where(self.is_inverted, w - u, u)

    def resolvent_slope(self, w: Array) -> Array:
        """Its derivative, which at a corner is the mean of those on the two sides."""
        beyond, threshold, u = self._stages(w)
        slides = np.where(threshold > 0, (np.sign(np.abs(beyond) - threshold) + 1) / 2, 1.0)
        is_inside = (np.sign(u - self.lower) + np.sign(self.upper - u)) / 2
        slope = slides * is_inside / (1 + self.slope)
        return np.asarray(np.where(self.is_inverted, 1 - slope, slope))

    def inside(self, z: Array, margin: Array | float) -> Array:
        """z, moved off its bounds by the margin, or by a quarter of the room between them."""
        margin = np.minimum((self.upper - self.lower) / 4, margin)
        return np.where(self.is_inverted, z, np.clip(z, self.lower + margin, self.upper - margin))
