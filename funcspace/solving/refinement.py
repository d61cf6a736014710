"""The next mesh: the cheapest that can hold the solution which was found on the richer one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import locate
from discretizations.polynomials.rules import legendre_basis
from discretizations.support.arrays import Array
from funcspace.solving.mesh import Mesh, decay, is_smooth, joined

_LOWEST_DEGREE, _HIGHEST_DEGREE = 3, 25
_LARGEST_RISE = 6  # of the degree in one round, since the coefficients may not go on falling
_SMALL_MESH = 600  # unknowns up to which a higher degree costs next to nothing
_WAVE_CELLS = 4  # of which one is kept when the degree rises instead
_SHARE = 0.25  # of the cells, which must ask for a higher degree if the mesh is larger
_GREATEST_GAIN = 1e-3  # by which one round tries to lower the error of the worst cell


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
        return _beyond(*self.spectrum(edges), degree)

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


def _beyond(sizes: Array, rest: Array, degree: int) -> Array:
    return np.asarray(np.hypot(np.hypot.reduce(sizes[:, degree + 1 :], axis=1, initial=0), rest))


def refined(
    mesh: Mesh, best: Approximation, target: float, named: Array, spared: Array, limit: int
) -> Mesh:
    """A mesh on which the errors add up to the target, as far as the richer mesh can show one.

    A smooth cell asks for a higher degree, and any other is split, at a named breakpoint if it has
    one. Other cells with a `spared` point are left alone, since a kink is about to move there.
    """
    sizes, rest = best.spectrum(mesh.edges)
    has_named = locate(mesh.edges, np.setdiff1d(named, mesh.edges))
    is_spared = np.isin(np.arange(len(rest)), np.setdiff1d(locate(mesh.edges, spared), has_named))
    misses = np.where(is_spared, 0, _beyond(sizes, rest, mesh.degree))
    allowed = _allowance(misses, target)
    # What the richer mesh finds beyond its own degree must fit the decay too.
    rates = np.maximum(decay(sizes), np.cbrt(rest / (sizes[:, -4:].sum(axis=1) + 1e-300)))
    wanting = (misses > allowed) & is_smooth(rates)
    degree = mesh.degree
    if wanting.any() and (mesh.size <= _SMALL_MESH or wanting.mean() >= _SHARE):
        rise = np.log(allowed / misses[wanting]) / np.log(np.maximum(rates[wanting], 1e-3))
        degree = _raised(mesh, math.ceil(rise.max()), limit)
    settled = mesh.edges[:-1][is_spared | (wanting & (degree > mesh.degree))]
    is_sampled = len(named) > len(mesh.edges)  # then many cells of a low degree may be needed
    room = limit // ((_LOWEST_DEGREE if is_sampled else degree) + 1)
    edges = best.split(mesh.edges, min(degree, mesh.degree + 1), allowed, settled, named, room)
    cuts = np.setdiff1d(edges, mesh.edges)
    if len(edges) * degree > _SMALL_MESH and len(cuts):
        widths = np.diff(edges)
        is_wavy = np.median(widths) > widths.mean() / 3 and not np.isin(cuts, named).all()
        if is_wavy and len(cuts) > len(mesh.edges) and _raised(mesh, 1, limit) > mesh.degree:
            # Even cells, and many: a high degree is cheaper, so few of them are taken for now.
            cuts, degree = cuts[::_WAVE_CELLS], _raised(mesh, _HIGHEST_DEGREE, limit)
            return replace(mesh, degree=degree, cuts=np.append(mesh.cuts, cuts))
        spectrum = best.spectrum(edges)
        errors = (np.hypot.reduce(_beyond(*spectrum, low)) for low in range(mesh.degree))
        enough = next((low for low, error in enumerate(errors) if error <= target / 2), degree)
        degree = max(enough, _LOWEST_DEGREE)
    degree = min(degree, limit // (len(edges) - 1) - 1)
    return replace(mesh, degree=degree, cuts=np.append(mesh.cuts, cuts))


def _raised(mesh: Mesh, rise: int, limit: int) -> int:
    affordable = limit // (len(mesh.edges) - 1) - 1
    wanted = mesh.degree + min(rise, _LARGEST_RISE)
    return max(mesh.degree, min(wanted, _HIGHEST_DEGREE, affordable))


def _allowance(misses: Array, target: float) -> float:
    """The error that each cell may keep: an equal share of what the good cells leave over."""
    ordered = np.sort(misses / (target or 1.0)) ** 2
    left = (1 - np.cumsum(ordered) + ordered) / np.arange(len(ordered), 0, -1)
    share = left[np.argmax(ordered > left)] if (ordered > left).any() else 1.0
    return max(target * math.sqrt(max(share, 0.0) / 2), _GREATEST_GAIN * float(misses.max()))
