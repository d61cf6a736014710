"""Mehrotra's predictor–corrector steps, for a B that is made of pointwise graphs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from funcspace.methods.newton.corners import Part
from funcspace.methods.newton.points import Model, Point
from funcspace.operators.solves import Factored
from funcspace.resolvents.graphs import Graph, is_number
from funcspace.spaces import Element, Space
from funcspace.spaces.access import mapped, sampled

_TO_BOUNDARY = 0.995
_HALVINGS = 20
_COARSE_STEPS, _STEADY_REACH, _STALLED = 40, 0.3, 1e-3
_RESOLVED, _NEARLY_DECIDED = 60, 0.003  # the number and the share of nodes between a corner's sides
_SPENT, _FEASIBLE, _NUDGE = 1e-18, 1e-10, 1e-12
_TINY_GAP, STUCK_STEPS = 1e-11, 8
_DECISIVE = 0.9  # the share of the predictor that must be feasible for it to mean something


class InteriorPoint:
    """Call `predict`, and then either `guess` the active sets or `advance`."""

    def __init__(self, start: Point) -> None:
        self.model: Model = start.model
        lifted, gain = start.model.lifted, start.gain
        size = max(start.z.norm(), start.F.norm() / gain) or start.z.space(1).norm()
        sizes = [size / space(1).norm() for space in lifted.spaces]
        self.z = lifted.join(list(map(_inside, lifted.terms, lifted.split(start.z), sizes)))
        self.Az = lifted.A(self.z)
        size = max(size, self.Az.norm() / gain, (self.z - start.z).norm())
        self.parts = []
        for graph, z, Az in zip(lifted.terms, *map(lifted.split, (self.z, self.Az)), strict=True):
            own = size / z.space(1).norm()
            u, reach = (-Az, own * gain) if graph.is_inverted else (z, own)
            self.parts.append(Part(graph, u, reach, own * own * gain))
        self._pairs = [(pair, part) for part in self.parts for pair in part.pairs]
        self._gaps = [self._gap()]
        self._untrodden = 1.0  # the share of the first misfit of the linear equations that is left

    def walk_while_resolved(self) -> bool:
        """Advance while many nodes lie between each corner's sides. Say whether all went well."""
        for _ in range(_COARSE_STEPS):
            if not self.predict():
                return False
            counts = [mapped(_is_unclear, pair.of_gap).values.sum() for pair, _ in self._pairs]
            if self.reach > _STEADY_REACH and max(counts) < max(
                _RESOLVED, _NEARLY_DECIDED * (self.z.space.size or 0)
            ):
                return True
            if self.advance() < _STALLED:
                return False
        return True

    def take_over(self, other: InteriorPoint) -> None:
        """Go on from the same point of the path, which was found on another mesh."""
        lifted, source = self.model.lifted, other.model.lifted
        ratios = np.divide(source.units, lifted.units).tolist()
        parts = zip(lifted.spaces, source.split(other.z), ratios, lifted.terms, strict=True)
        self.z = lifted.join(
            [_within(graph, ratio * sampled(H, z)) for H, z, ratio, graph in parts]
        )
        self.Az = lifted.A(self.z)
        for part, given, ratio in zip(self.parts, other.parts, ratios, strict=True):
            unit = 1 / ratio if part.graph.is_inverted else ratio
            for pair, known in zip(part.pairs, given.pairs, strict=True):
                pair.gap = unit * _carried(known.gap, pair.gap.space)
                pair.multiplier = _carried(known.multiplier, pair.gap.space) / unit
        self._gaps.append(self._gap())

    def _gap(self) -> float:
        return sum(pair.gap.inner(pair.multiplier) for pair, _ in self._pairs)

    def is_spent(self) -> bool:
        """Whether the gap is so small that the path can take no further turn."""
        return self._gaps[-1] <= _SPENT * self._gaps[0] and self._untrodden <= _FEASIBLE

    def is_closing(self) -> bool:
        return self._gaps[-1] < self._gaps[-STUCK_STEPS] / 3

    def is_stuck(self) -> bool:
        """Whether a tiny gap has all but ceased to fall, as it does in rounding."""
        first, recent = self._gaps[0], self._gaps[-STUCK_STEPS:]
        is_tiny = recent[0] <= _TINY_GAP * first and self._untrodden <= _FEASIBLE
        return is_tiny and recent[-1] > recent[0] / 10

    def misfit(self) -> float:
        """That of the plain equations, in z's units. The shift hides some of it from the steps."""
        pairs = zip(self.parts, self.model.lifted.split(self.Az), strict=True)
        sizes = (Az.norm() for part, Az in pairs if part.graph.is_zero)
        return math.hypot(*sizes) / self.model.gain(self.slope)

    def rounding(self) -> Element:
        """The change of z that the rounding in A causes."""
        nudge = _NUDGE * abs(self.z) * self.model.probe
        noise = self.model.lifted.A(self.z + nudge) - self.Az - self.slope.M(nudge)
        return self._factored.roughly(self._scale * (noise + abs(noise)))

    def predict(self) -> bool:
        """Find the step that aims at a gap of zero, and say whether that could be done."""
        lifted = self.model.lifted
        self.slope = self.model.slope_at(self.z)
        gain = self.model.gain(self.slope)
        factors = map(
            Part.linearize,
            self.parts,
            lifted.split(self.z),
            lifted.split(self.Az),
            [gain] * len(self.parts),
        )
        shift, scale = map(lifted.join, zip(*factors, strict=True))
        self._factored, self._scale = Factored(self.slope.system, shift, scale), scale
        for pair, _ in self._pairs:
            pair.aim = 0.0
        self._solve()
        self.reach = min(1.0, self._longest_step())
        return self.dz.is_finite()

    def _solve(self) -> None:
        lifted = self.model.lifted
        self.dz = self._factored.roughly(lifted.join([p.right_side() for p in self.parts]))
        changes = lifted.split(self.dz)
        is_needed = any(part.graph.is_inverted and part.corners for part in self.parts)
        self._dA = self.slope.M(self.dz) if is_needed else None
        images = changes if self._dA is None else lifted.split(self._dA)
        for part, dz, dA in zip(self.parts, changes, images, strict=True):
            for corner in part.corners:
                corner.follow(-dA if part.graph.is_inverted else dz)

    def _longest_step(self) -> float:
        return min(pair.longest_step() for pair, _ in self._pairs)

    def is_decided(self, doubt: float) -> bool:
        """Whether the predictor makes clear which side of each corner wins, but for this share."""
        return self.reach > _DECISIVE and all(
            mapped(_is_unclear, pair.of_gap).inner(part.emphasis) <= doubt * part.measure
            for pair, part in self._pairs
        )

    def guess(self, step: float) -> Point:
        lifted = self.model.lifted
        dA = self.slope.M(self.dz) if self._dA is None else self._dA
        ends = map(lifted.split, (self.z + self.dz, self.Az + dA))
        arguments = [
            part.argument(z, Az, step) for part, z, Az in zip(self.parts, *ends, strict=True)
        ]
        return Point(self.model, lifted.join(arguments), step)

    def advance(self) -> float:
        """Take the corrected step, and return its length."""
        gap = self._gaps[-1]
        predicted = sum(Element.inner(*pair.after(self.reach)) for pair, _ in self._pairs)
        target = min(1.0, max(predicted, 0.0) / gap) ** 3 * gap / len(self._pairs) if gap else 0.0
        for pair, part in self._pairs:
            values = pair.gap, pair.multiplier, pair.of_gap, pair.of_multiplier
            pair.aim = mapped(_aim, *values, target / part.measure * part.emphasis, self.reach)
        self._solve()
        length = min(1.0, _TO_BOUNDARY * self._longest_step())
        for _ in range(_HALVINGS):
            z = self.z + length * self.dz
            Az = self.model.lifted.A(z)
            if Az.is_finite() and (self.slope.M.is_affine or self._is_nearly_linear(Az, length)):
                self.z, self.Az, self._untrodden = z, Az, self._untrodden * (1 - length)
                for pair, _ in self._pairs:
                    pair.gap, pair.multiplier = pair.after(length)
                self._gaps.append(self._gap())
                return length
            length /= 2
        return 0.0

    def _is_nearly_linear(self, Az: Element, length: float) -> bool:
        change = length * self.slope.M(self.dz)
        return (Az - self.Az - change).norm() <= change.norm() + self.Az.norm()


def _is_unclear(of_gap: Any) -> Any:
    """In the limit, a predicted gap either stays as it is or closes."""
    return np.minimum(np.abs(of_gap), np.abs(of_gap + 1)) > 0.1


def _aim(
    gap: Any, multiplier: Any, of_gap: Any, of_multiplier: Any, target: Any, reach: Any
) -> Any:
    """The centring term, less the product of the predicted changes as far as they can be taken."""
    return target / gap / multiplier - reach * of_gap * of_multiplier


def _carried(positive: Element, space: Space) -> Element:
    """A function of a wide range of sizes on another mesh, such that it stays positive."""
    return mapped(np.exp, sampled(space, mapped(np.log, positive)))


def _within(graph: Graph, z: Element) -> Element:
    return z if graph.is_inverted else z.clip(graph.lower, graph.upper)


def _inside(graph: Graph, z: Element, size: float) -> Element:
    """z, moved off its bounds: A may not be defined beyond them."""
    if graph.is_inverted:
        return z
    is_open = is_number(graph.lower, -math.inf) or is_number(graph.upper, math.inf)
    width = math.inf if is_open else graph.upper - graph.lower
    margin = np.minimum(width / 4, size) if isinstance(width, Element) else min(width / 4, size)
    return z.clip(
        None if is_number(graph.lower, -math.inf) else graph.lower + margin,
        None if is_number(graph.upper, math.inf) else graph.upper - margin,
    )
