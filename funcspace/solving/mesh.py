"""The mesh that `solve_adaptive` changes between solves."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import locate, nodes_on, with_points
from discretizations.support.arrays import Array
from funcspace.spaces import L2, Element
from funcspace.spaces.access import series_of

_MAX_DEGREE = 19
_LAYERS = 0.2 ** np.arange(1, 4)  # the cuts that one round makes towards a singular end
# Thin cells at each end see a kink or a singularity that lies outside the outermost node.
_RICHER_CUTS = np.array([1 / 64, 1 / 2, 63 / 64])


def _joined(edges: Array, points: Array) -> Array:
    """The edges, with those points that leave no cell too narrow for floating point."""
    points = np.unique(points[(edges[0] < points) & (points < edges[-1])])
    room = 1e-10 * np.abs(points) + 1e-200
    cells = locate(edges, points)
    clear = np.minimum(points - edges[cells], edges[cells + 1] - points) > room
    return with_points(edges, points[clear & (np.diff(points, prepend=-np.inf) > room)])


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells of one degree, between three kinds of edge.

    `anchors` are the given breakpoints, where a singularity may sit. `cuts` come from refinement
    and stay. `kinks` follow the resolvent and move; `previous` has their last places and errors.
    """

    anchors: Array
    degree: int = 7
    cuts: Array = field(default_factory=lambda: np.empty(0))
    kinks: Array = field(default_factory=lambda: np.empty(0))
    previous: tuple[Array, Array] | None = None

    @cached_property
    def edges(self) -> Array:
        return _joined(_joined(self.anchors, self.kinks), self.cuts)

    @property
    def size(self) -> int:
        return (len(self.edges) - 1) * (self.degree + 1)

    def space(self) -> L2:
        return L2(PiecewisePolynomial(1, self.degree, self.edges))

    def richer_space(self, kinks: Array) -> L2:
        """A space that holds this one's functions, and much of what they miss."""
        cuts = nodes_on(self.edges[:-1], self.edges[1:], _RICHER_CUTS).ravel()
        return L2(
            PiecewisePolynomial(1, self.degree + 2, _joined(_joined(self.edges, kinks), cuts))
        )

    def with_kinks(self, found: Array) -> Mesh:
        """Move the kinks to where they were found, or by the secant rule where that overshoots."""
        if len(found) != len(self.kinks):
            return replace(self, kinks=found, previous=None)
        errors, damping = found - self.kinks, np.ones(len(found))
        if self.previous is not None:
            with np.errstate(all="ignore"):
                slopes = (errors - self.previous[1]) / (self.kinks - self.previous[0])
            damping = np.where(np.isfinite(slopes) & (slopes < -1.5), -slopes, 1)
        return replace(
            self, kinks=np.sort(self.kinks + errors / damping), previous=(self.kinks, errors)
        )

    def refined(self, x: Element, error: Element, found: Array, target: float) -> Mesh:
        """Refine the cells that hold much of the error, except where moving a kink will cure it.

        A cell on which x's coefficients fall quickly raises the degree. Any other is graded
        towards an anchor if its error sits there, and is bisected if not.
        """
        left, right = self.edges[:-1], self.edges[1:]
        halves = self._energy_by_half(error, found)
        energy = halves.sum(axis=1)
        marked = energy > max(target**2 / (2 * len(energy)), 1e-3 * energy.max())
        smooth = self._is_smooth(x) & (self.degree < _MAX_DEGREE)
        cuts = [self.cuts]
        for i in np.flatnonzero(marked & ~smooth):
            side = int(halves[i].argmax())
            end, other = (right[i], left[i]) if side else (left[i], right[i])
            singular = halves[i, side] > 0.8 * energy[i] and end in self.anchors
            cuts.append(end + (other - end) * (_LAYERS if singular else np.array([0.5])))
        degree = self.degree + 3 * bool((marked & smooth).any())
        return replace(self, degree=degree, cuts=np.concatenate(cuts))

    def _energy_by_half(self, error: Element, found: Array) -> Array:
        edges, nodes = self.edges, error.space.discretization.nodes  # type: ignore[attr-defined]
        energy = error.space.weights * error.values**2
        for kink, cell in zip(found, locate(edges, found), strict=True):
            left, right = edges[cell : cell + 2]
            nearest = left if kink - left < right - kink else right
            is_inside = abs(kink - nearest) > 0.01 * (right - left)
            start, end = (left, right) if is_inside else sorted((kink, nearest))
            energy[(start <= nodes) & (nodes <= end)] = 0
        cells = locate(edges, nodes)
        halves = 2 * cells + (2 * nodes > edges[cells] + edges[cells + 1])
        return np.bincount(halves, energy, 2 * len(edges) - 2).reshape(-1, 2)

    def _is_smooth(self, x: Element) -> Array:
        coefficients = np.abs(series_of(x).coefficients)
        sizes = np.pad(coefficients, ((0, 0), (0, self.degree + 1 - coefficients.shape[1])))
        smooth: Array = sizes[:, -2:].sum(axis=1) < 0.4**4 * sizes[:, -6:-4].sum(axis=1)
        return smooth
