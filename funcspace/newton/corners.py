"""The corners of a pointwise graph v ∈ G(u), as an interior-point method rounds them off.

Each corner has pairs of a positive slack and a positive multiplier, whose product is driven to
zero.

- A bound, sign · (u − bound) ≥ 0, has one pair, and adds −sign · multiplier to v.
- A kink has two. Its u − center is a rise less a fall, and their multipliers are weight − value and
  weight + value, where value is what it adds to v.

Eliminating the changes of the pairs from Newton's equations leaves v = value + slope · du.
"""

import numpy as np

from discretizations.support.arrays import NEAR_ROUNDING, Array
from funcspace.model.graphs import NodalGraph


class Corners:
    """All the pairs, in the order bounds, rises, falls. `nodes` has the node of each.

    A step changes them by `of_slack` and `of_multiplier`, relative to their values.
    """

    of_slack: Array
    of_multiplier: Array

    def __init__(self, graph: NodalGraph, u: Array, size: Array, product: Array) -> None:
        """Start with these products, and with slacks of this size where u gives none."""
        self._graph = graph
        below, above = np.flatnonzero(graph.lower > -np.inf), np.flatnonzero(graph.upper < np.inf)
        self._bounded, self._kinked = np.append(below, above), np.flatnonzero(graph.weight > 0)
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._bounds = np.append(graph.lower[below], graph.upper[above])
        self._weights, self._centers = graph.weight[self._kinked], graph.center[self._kinked]
        self.nodes = np.concatenate([self._bounded, self._kinked, self._kinked])
        self.kinds = np.repeat(np.arange(4), [len(below), len(above), *[len(self._kinked)] * 2])

        slacks = self._signs * (u[self._bounded] - self._bounds)
        slacks = np.where(slacks > NEAR_ROUNDING * size[self._bounded], slacks, size[self._bounded])
        of_kinks = (product / size)[self._kinked] + self._weights
        least, offset = product[self._kinked] / of_kinks, u[self._kinked] - self._centers
        self.slack = np.concatenate([slacks, least + offset.clip(0), least + (-offset).clip(0)])
        self.multiplier = np.concatenate([product[self._bounded] / slacks, of_kinks, of_kinks])

    def _by_kind(self, of_pairs: Array) -> tuple[Array, Array, Array]:
        rises, falls = len(self._bounded), len(self._bounded) + len(self._kinked)
        return of_pairs[:rises], of_pairs[rises:falls], of_pairs[falls:]

    def _by_node(self, of_bounds: Array, of_kinks: Array) -> Array:
        values = np.concatenate([of_bounds, of_kinks])
        return np.bincount(self.nodes[: len(values)], values, len(self._graph.slope))

    def slope(self, u: Array) -> Array:
        """dv / du at each node. It comes first in a step, and keeps what the others need."""
        slack, _, _ = self._by_kind(self.slack)
        _, of_rise, of_fall = self._by_kind(self.multiplier)
        give, rise_give, fall_give = self._by_kind(self.slack / self.multiplier)
        self._slack_defect = self._signs * (u[self._bounded] - self._bounds) - slack
        self._weight_defect = 2 * self._weights - of_rise - of_fall
        self._offset = u[self._kinked] - self._centers - fall_give * self._weight_defect
        self._bound_slope, self._kink_slope = 1 / give, 1 / (rise_give + fall_give)
        return self._graph.slope + self._by_node(self._bound_slope, self._kink_slope)

    def value(self, u: Array, aim: Array) -> Array:
        """v after a step with du = 0, which makes each product `aim` times what it is."""
        _, rise, fall = self._by_kind(self.slack * aim)
        force, _, _ = self._by_kind(self.multiplier * aim)
        _, of_rise, _ = self._by_kind(self.multiplier)
        self._aim, self._kink_change = aim, self._kink_slope * (self._offset - rise + fall)
        of_bounds = self._signs * (self._bound_slope * self._slack_defect - force)
        of_kinks = self._kink_change + self._weights - of_rise
        linear: Array = self._graph.slope * u + self._graph.offset
        return linear + self._by_node(of_bounds, of_kinks)

    def follow(self, du: Array) -> None:
        """Find the changes of the pairs, which obey of_slack + of_multiplier = aim − 1."""
        count = len(self._bounded)
        of_slack = (self._signs * du[self._bounded] + self._slack_defect) / self.slack[:count]
        change = self._kink_change + self._kink_slope * du[self._kinked]
        of_kinks = np.append(-change, self._weight_defect + change) / self.multiplier[count:]
        total = self._aim - 1
        self.of_slack = np.append(of_slack, total[count:] - of_kinks)
        self.of_multiplier = np.append(total[:count] - of_slack, of_kinks)

    def longest_step(self) -> float:
        """The one at which a slack or a multiplier reaches zero."""
        fall = -min(self.of_slack.min(), self.of_multiplier.min())
        return float(1 / fall) if fall > 0 else np.inf

    def after(self, length: float) -> tuple[Array, Array]:
        return (
            self.slack + length * self.slack * self.of_slack,
            self.multiplier + length * self.multiplier * self.of_multiplier,
        )

    def on_the_graph(self, u: Array) -> tuple[Array, Array]:
        """u and v, on the side of each corner to which the step points.

        By Tapia's indicator, a slack is closing if it falls faster than its multiplier.
        """
        is_active, no_rise, no_fall = self._by_kind(self.of_slack < self.of_multiplier)
        force, of_rise, of_fall = self._by_kind(self.after(1.0)[1])
        is_level, u = no_rise & no_fall, u.copy()
        sloped = np.sign(u[self._kinked] - self._centers) * self._weights
        u[self._kinked[is_level]] = self._centers[is_level]
        u[self._bounded[is_active]] = self._bounds[is_active]
        of_kinks = np.where(is_level, (of_fall - of_rise) / 2, sloped)
        v = self._by_node(-self._signs * is_active * force, of_kinks)
        return u, v + self._graph.slope * u + self._graph.offset
