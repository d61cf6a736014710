"""The corners of a pointwise graph, as an interior-point method rounds them off.

Each corner gives pairs of a gap and a multiplier, whose product is driven to zero. The changes of
both are held relative to their values.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from funcspace.resolvents.graphs import Graph, Value, is_number
from funcspace.spaces import Element
from funcspace.spaces.access import emphasis, mapped

_SHIFT = 1e-13  # relative to the size of A′, so that a free part may have a null space
_LEAST_WEIGHT = 0.1  # that a node has in the barrier, relative to the mean


class Pair:
    """A positive gap and multiplier. A step makes their product `aim` times what it is."""

    aim: Value
    of_gap: Element
    of_multiplier: Element

    def __init__(self, gap: Element, multiplier: Element) -> None:
        self.gap, self.multiplier = gap, multiplier

    def longest_step(self) -> float:
        fall = -min(self.of_gap.extremes()[0], self.of_multiplier.extremes()[0])
        return 1 / fall if fall > 0 else math.inf

    def after(self, length: float) -> tuple[Element, Element]:
        return (
            mapped(_grown, self.gap, self.of_gap, length),
            mapped(_grown, self.multiplier, self.of_multiplier, length),
        )

    def is_closing(self) -> Element:
        """Tapia's indicator: 1 where the gap falls faster than the multiplier."""
        return self.of_gap < self.of_multiplier


def _grown(value: Any, change: Any, length: Any) -> Any:
    return value + length * value * change


class _Bound:
    """sign · (u − bound) ≥ 0."""

    def __init__(self, sign: float, bound: Value, u: Element, size: float, product: Value) -> None:
        self._sign, self._bound = sign, bound
        gap = sign * (u - bound)
        gap = mapped(lambda g: np.where(g > 0, g, size), gap) if gap.extremes()[0] <= 0 else gap
        self.pairs = (Pair(gap, product / gap),)

    def slope(self, u: Element) -> Element:
        (pair,) = self.pairs
        self._misfit = self._sign * (u - self._bound) - pair.gap
        theta = pair.multiplier / pair.gap
        self._base = self._sign * (theta * self._misfit)
        return theta

    def value(self) -> Element:
        """What this corner gives after the step, but for slope · du."""
        (pair,) = self.pairs
        return self._base - self._sign * (pair.multiplier * pair.aim)

    def follow(self, du: Element) -> None:
        (pair,) = self.pairs
        pair.of_gap = (self._sign * du + self._misfit) / pair.gap
        pair.of_multiplier = -pair.of_gap + pair.aim - 1

    def settled(self, u: Element) -> tuple[Element, Element]:
        """u and this corner's value, on the side to which the predictor points."""
        (pair,) = self.pairs
        is_active = pair.is_closing()
        return _chosen(is_active, self._bound, u), -self._sign * is_active * pair.after(1.0)[1]


class _Kink:
    """u − center is a rise less a fall, whose multipliers are weight − value and weight + value."""

    def __init__(self, graph: Graph, u: Element, size: float, product: Value) -> None:
        self._weight, self._center = graph.weight, graph.center
        multiplier, offset = u.space(product / size) + graph.weight, u - graph.center
        gaps = (product / multiplier + side.clip(0.0) for side in (offset, -offset))
        self.pairs = tuple(Pair(gap, multiplier) for gap in gaps)

    def slope(self, u: Element) -> Element:
        rise, fall = self.pairs
        self._misfit = 2 * self._weight - rise.multiplier - fall.multiplier
        give = fall.gap / fall.multiplier
        self._theta = 1 / (rise.gap / rise.multiplier + give)
        self._base = u - self._center - give * self._misfit
        return self._theta

    def value(self) -> Element:
        rise, fall = self.pairs
        self._change = self._theta * (self._base - rise.gap * rise.aim + fall.gap * fall.aim)
        return self._change + self._weight - rise.multiplier

    def follow(self, du: Element) -> None:
        change = self._change + self._theta * du
        for pair, own in zip(self.pairs, (-change, self._misfit + change), strict=True):
            pair.of_multiplier = own / pair.multiplier
            pair.of_gap = -pair.of_multiplier + pair.aim - 1

    def settled(self, u: Element) -> tuple[Element, Element]:
        rise, fall = self.pairs
        no_rise, no_fall = rise.is_closing(), fall.is_closing()
        between = (fall.after(1.0)[1] - rise.after(1.0)[1]) / 2
        is_level = no_rise * no_fall
        sloped: Any = np.sign(u - self._center) * self._weight
        return _chosen(is_level, self._center, u), _chosen(is_level, between, sloped)


def _chosen(where: Element, this: Value, otherwise: Value) -> Element:
    return mapped(np.where, where, this, otherwise)


class Part:
    """One part of z with its graph v ∈ G(u), where (u, v) is (z, −A z), or the reverse."""

    def __init__(self, graph: Graph, u: Element, size: float, product: float) -> None:
        # A tiny cell would have next to no barrier, and its nodes would block every step.
        self.graph, self.emphasis = graph, emphasis(u.space, _LEAST_WEIGHT)
        self.measure = u.space(1).inner(self.emphasis)
        self.corners: list[_Bound | _Kink] = []
        if not is_number(graph.weight, 0):
            self.corners.append(_Kink(graph, u, size, product * self.emphasis))
        for sign, bound in ((1.0, graph.lower), (-1.0, graph.upper)):
            if not is_number(bound, -sign * math.inf):
                self.corners.append(_Bound(sign, bound, u, size, product * self.emphasis))
        self.pairs = [pair for corner in self.corners for pair in corner.pairs]

    def ends(self, z: Element, Az: Element) -> tuple[Element, Element]:
        return (-Az, z) if self.graph.is_inverted else (z, -Az)

    def linearize(self, z: Element, Az: Element, gain: float) -> tuple[Any, Any]:
        """The factors of dz and of M dz in this part's equation, scaled to one size."""
        graph, (u, v) = self.graph, self.ends(z, Az)
        self._misfit = graph.slope * u + graph.offset - v if graph.slope else -v + graph.offset
        theta: Any = sum((corner.slope(u) for corner in self.corners), graph.slope)
        self._weight: Value = 1 / (1 / gain + theta) if graph.is_inverted else gain / (gain + theta)
        other = theta * self._weight
        if graph.is_inverted and self.corners:  # a shift would keep point masses from forming
            return self._weight, other
        shift, scale = (self._weight, other) if graph.is_inverted else (other, self._weight)
        return shift + (_SHIFT * gain) * scale, scale

    def right_side(self) -> Element:
        misfit: Element = sum((corner.value() for corner in self.corners), self._misfit)
        return misfit * self._weight if self.graph.is_inverted else -misfit * self._weight

    def argument(self, z: Element, Az: Element, step: float) -> Element:
        """The resolvent's argument for the sides of the corners to which the predictor points."""
        u: Element = self.ends(z, Az)[0]
        total = self.graph.offset
        for corner in self.corners:
            u, value = corner.settled(u)
            total = value + total
        v: Element = self.graph.slope * u + total
        return v + step * u if self.graph.is_inverted else u + step * v
