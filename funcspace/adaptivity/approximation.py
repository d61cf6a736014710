"""How well a mesh would hold functions that are known on a finer one."""

from collections.abc import Sequence

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import locate
from discretizations.polynomials.rules import legendre_basis
from discretizations.support.arrays import Array
from funcspace.adaptivity.mesh import Mesh, joined


class Approximation:
    """How well polynomials on some cells hold functions that are given on a finer mesh."""

    def __init__(self, fine: PiecewisePolynomial, values: Sequence[Array]) -> None:
        self.edges, self._t, self._weights = np.array(fine.domain), fine.nodes, fine.weights
        self._values, self._count = np.array(values), fine.degree + 1

    def spectrum(self, edges: Array) -> tuple[Array, Array]:
        """For each cell, the norms of the Legendre components, and of what they all leave."""
        cells, widths = locate(edges, self._t), np.diff(edges)
        firsts = np.searchsorted(cells, np.arange(len(widths)))
        basis = legendre_basis((self._t - edges[cells]) / widths[cells], self._count)
        weighted = basis * (self._weights / widths[cells])[:, None]
        sizes, rest = np.zeros((len(widths), self._count)), np.zeros(len(widths))
        for values in self._values:
            means = np.add.reduceat(weighted * values[:, None], firsts)
            left = values - np.einsum("ij,ij->i", basis, means[cells])
            sizes = np.hypot(sizes, means * np.sqrt(widths)[:, None])
            rest = np.hypot(rest, np.hypot.reduceat(left * np.sqrt(self._weights), firsts))
        return sizes, np.abs(rest)

    def misses(self, edges: Array, degree: int) -> Array:
        """The error of the best polynomial on each cell."""
        return beyond(*self.spectrum(edges), degree)

    def error(self, mesh: Mesh) -> float:
        return float(np.hypot.reduce(self.misses(mesh.edges, mesh.degree)))

    def split(
        self, edges: Array, degree: int, allowed: float, settled: Array, preferred: Array, most: int
    ) -> Array:
        """Split cells at fine edges until their errors are allowed, or there are `most` of them.

        Those that start at a `settled` point stay whole.
        """
        while True:
            misses = self.misses(edges, degree)
            cells = np.flatnonzero((misses > allowed) & ~np.isin(edges[:-1], settled))
            worst = cells[np.argsort(-misses[cells])][: max(most - len(misses), 0)]
            if len(finer := joined(edges, self._middles(edges, worst, preferred))) == len(edges):
                return edges
            edges = finer

    def _middles(self, edges: Array, cells: Array, preferred: Array) -> Array:
        """For those cells that have one inside, the fine edge nearest to the middle."""
        left, right, found = edges[cells], edges[cells + 1], []
        for candidates in (np.intersect1d(preferred, self.edges), self.edges):
            candidates = np.concatenate([[-np.inf], candidates, [np.inf]])
            middle = left + (right - left) / 2
            above = np.searchsorted(candidates, middle)
            is_nearer = middle - candidates[above - 1] < candidates[above] - middle
            nearest = candidates[above - is_nearer]
            is_inside = (left < nearest) & (nearest < right)
            found.append(nearest[is_inside])
            left, right = left[~is_inside], right[~is_inside]
        return np.concatenate(found)


def beyond(sizes: Array, rest: Array, degree: int) -> Array:
    """From a `spectrum`, the error that this degree leaves on each cell."""
    return np.asarray(np.hypot(np.hypot.reduce(sizes[:, degree + 1 :], axis=1, initial=0), rest))
