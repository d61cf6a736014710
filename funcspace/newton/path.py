"""Predictor–corrector steps along the central path, for a G that is a pointwise graph.

S. Mehrotra, "On the implementation of a primal-dual interior point method", 1992.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from discretizations.support.arrays import EPS, NEAR_ROUNDING, Array
from funcspace.newton.corners import Corners
from funcspace.newton.points import Point

_TO_BOUNDARY = 0.995  # the share of the longest step that is taken
_SHIFT = 500 * EPS  # of the Jacobian, relative to its size, so that it may have a null space
_NEAR = 0.1  # within which a relative change counts as none, or as the whole
_HALVINGS = 20  # of a step along which F is far from linear


class CentralPath:
    """An iterate z with its `corners`. Call `predict`, and then `crossover` or `advance`.

    The graph relates (u, v) = (z, −F z), or the reverse where it is inverted. `gaps` has the
    duality gap of each iterate, and `defect` is the share of the first infeasibility that is left.
    """

    def __init__(self, start: Point) -> None:
        self.model = model = start.model
        self._step, gain = start.step, start.gain
        assert model.graph is not None
        self._graph = model.graph
        coordinates: Any = model.coordinates
        weights, blocks = coordinates.weights, coordinates.slices
        measures = coordinates.spread([weights[block].sum() for block in blocks])

        size = max(model.norm(start.z), start.residual_norm / gain) or math.sqrt(weights.sum())
        self.z = self._graph.inside(start.z, size / np.sqrt(measures))
        self.image = model.F(self.z)
        size = max(size, model.norm(self.image) / gain, model.norm(self.z - start.z))
        sizes = size / np.sqrt(measures)

        # A tiny cell would have next to no barrier, and its nodes would block every step. So each
        # node counts as at least a tenth of the mean one, as far as rounding lets it.
        means = measures / coordinates.spread(coordinates.sizes)
        emphasis = np.clip(means / weights / 10, 1, 1 / NEAR_ROUNDING)
        of_u = np.where(self._graph.is_inverted, gain * sizes, sizes)
        self.corners = Corners(self._graph, self._ends()[0], of_u, gain * sizes**2 * emphasis)
        totals = coordinates.spread([(weights * emphasis)[block].sum() for block in blocks])
        nodes = self.corners.nodes
        self._weights, shares = weights[nodes], (weights * emphasis / totals)[nodes]
        self._shares = shares / shares.sum()  # of each pair in the gap, on the path
        self._has_inverted = bool(self._graph.is_inverted[nodes].any())
        self.gaps, self.defect = [self._gap(self.corners.slack, self.corners.multiplier)], 1.0

    def _ends(self, z: Array | None = None, image: Array | None = None) -> tuple[Array, Array]:
        """u and v."""
        z, image = (self.z, self.image) if z is None or image is None else (z, image)
        is_inverted = self._graph.is_inverted
        return np.where(is_inverted, -image, z), np.where(is_inverted, z, -image)

    def _gap(self, gap: Array, multiplier: Array) -> float:
        return float((self._weights * gap) @ multiplier)

    def predict(self) -> bool:
        """Find the step `dz` that aims at a gap of zero, and say whether that could be done.

        `reach` is the affine step length: the share of it that is feasible.
        """
        self.jacobian = self.model.jacobian(self.z)
        self.gain = gain = self.model.gain(self.jacobian)
        self._u, self._v = self._ends()
        slope, is_inverted = self.corners.slope(self._u), self._graph.is_inverted
        # A row is slope · dz + M dz, or dz + slope · M dz if inverted. It is scaled to the gain.
        self._rows = np.where(is_inverted, 1 / (1 / gain + slope), -gain / (gain + slope))
        plain, sloped = np.abs(self._rows), slope * np.abs(self._rows)
        self._scale = np.where(is_inverted, sloped, plain)
        # At an inverted corner, a shift would keep point masses from forming.
        shift = _SHIFT * gain * self._scale * ~(is_inverted & self._graph.corners)
        self._factors = self.jacobian.factorized(
            np.where(is_inverted, plain, sloped) + shift, self._scale
        )
        self._solve(np.zeros(len(self._weights)))
        self.reach = min(1.0, self.corners.longest_step())
        return bool(np.isfinite(self.dz).all())

    def _solve(self, aim: Array) -> None:
        self.dz = self._factors.roughly(self._rows * (self.corners.value(self._u, aim) - self._v))
        du = self._ends(self.dz, self.jacobian(self.dz))[0] if self._has_inverted else self.dz
        self.corners.follow(du)

    def advance(self) -> float:
        """Take the corrected step, and return its length."""
        corners, gap = self.corners, self.gaps[-1]
        # Mehrotra's centring, less the product of the predicted changes as far as they can go.
        predicted = max(self._gap(*corners.after(self.reach)), 0.0)
        target = min(1.0, predicted / gap) ** 3 * gap if gap else 0.0
        centre = target * self._shares / self._weights / corners.slack / corners.multiplier
        self._solve(centre - self.reach * corners.of_slack * corners.of_multiplier)
        length = min(1.0, _TO_BOUNDARY * corners.longest_step())
        for _ in range(_HALVINGS):
            z = self.z + length * self.dz
            if self._is_nearly_linear(image := self.model.F(z), length):
                self.z, self.image, self.defect = z, image, self.defect * (1 - length)
                corners.slack, corners.multiplier = corners.after(length)
                self.gaps.append(self._gap(corners.slack, corners.multiplier))
                return length
            length /= 2
        return 0.0

    def _is_nearly_linear(self, image: Array, length: float) -> bool:
        norm = self.model.norm
        if self.jacobian.is_affine:
            return math.isfinite(norm(image))
        change = length * self.jacobian(self.dz)
        return norm(image - self.image - change) <= norm(change) + norm(self.image)

    def undecided(self) -> Array:
        """For each pair, whether the predictor neither closes its slack nor leaves it as it is."""
        of_slack = self.corners.of_slack
        return np.asarray(np.minimum(np.abs(of_slack), np.abs(of_slack + 1)) > _NEAR)

    def is_decided(self, share: float) -> bool:
        """Whether the predictor is nearly feasible, and decides all but this share of the pairs."""
        return self.reach > 1 - _NEAR and bool(self._shares @ self.undecided() <= share)

    @property
    def relative_gap(self) -> float:
        return self.gaps[-1] / self.gaps[0]

    def crossover(self) -> Point:
        """The point of the graph itself to which the predictor leads."""
        z, image = self.z + self.dz, self.image + self.jacobian(self.dz)
        u, v = self.corners.on_the_graph(self._ends(z, image)[0])
        w = np.where(self._graph.is_inverted, v + self._step * u, u + self._step * v)
        return Point(self.model, w, self._step)

    def residual(self) -> float:
        """That of the rows in which G is zero. The shift hides some of it from the steps."""
        graph = self._graph
        is_zero = ~(graph.corners | graph.is_inverted) & (graph.slope == 0) & (graph.offset == 0)
        return self.model.norm(self.image * is_zero)

    def rounding(self) -> float:
        """The change of x that the rounding in F causes."""
        nudge = NEAR_ROUNDING * np.abs(self.z) * self.model.probe
        noise = self.model.F(self.z + nudge) - self.image - self.jacobian(nudge)
        return self.model.error_norm(self._factors.roughly(self._scale * (noise + np.abs(noise))))

    def take_over(self, other: CentralPath) -> None:
        """Go on from the same point of the path, which was found on another mesh."""
        model, corners = self.model, self.corners
        z, ratio = model.carried(other.model, other.z)
        self.z = self._graph.inside(ratio * z, 0.0)
        self.image = model.F(self.z)
        of_u = np.where(self._graph.is_inverted, 1 / ratio, ratio)
        for own, given, unit in (
            (corners.slack, other.corners.slack, of_u),
            (corners.multiplier, other.corners.multiplier, 1 / of_u),
        ):
            for kind in np.unique(corners.kinds):  # by logarithms, so that they stay positive
                known, logs = other.corners.kinds == kind, np.zeros(len(other.z))
                logs[other.corners.nodes[known]] = np.log(given[known])
                values = unit * np.exp(model.carried(other.model, logs)[0])
                own[corners.kinds == kind] = values[corners.nodes[corners.kinds == kind]]
        self.gaps.append(self._gap(corners.slack, corners.multiplier))
