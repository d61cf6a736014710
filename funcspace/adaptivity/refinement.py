"""The next mesh: the cheapest that can hold the solution which was found on the richer one.

Between a higher degree and a split, the decay of a cell's Legendre coefficients decides.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from discretizations.polynomials.meshes import locate
from discretizations.support.arrays import Array
from funcspace.adaptivity.approximation import Approximation, beyond
from funcspace.adaptivity.marking import Marks
from funcspace.adaptivity.mesh import SLIVER, Mesh, decay, is_smooth, joined, without_slivers

_LOWEST_DEGREE, _HIGHEST_DEGREE = 3, 25
_LARGEST_RISE = 6  # of the degree in one round, since the coefficients may not go on falling
_SMALL_MESH = 600  # unknowns up to which a higher degree costs next to nothing
_WAVE_CELLS = 4  # of which one is kept when the degree rises instead
_SHARE = 0.25  # of the cells, which must ask for a higher degree if the mesh is larger
_GREATEST_GAIN = 1e-3  # by which one round tries to lower the error of the worst cell


def refine(marks: Marks, given: Array, limit: int) -> Mesh:
    """The next mesh, with at most `limit` unknowns. `given` are the breakpoints of the data."""
    named = np.setdiff1d(given, marks.mesh.anchors)
    mesh = _holding(marks.mesh, marks.functions, marks.target, named, marks.spared, limit)
    cuts = np.append(mesh.cuts, marks.cuts)
    if marks.is_continuous:  # a kink replaces the cuts that have closed in on it

        def clear_of_kinks(cuts: Array, share: float) -> Array:
            edges = joined(joined(mesh.anchors, marks.kinks), cuts)
            return np.intersect1d(cuts, without_slivers(edges, marks.kinks, given, share))

        for_layers = np.intersect1d(clear_of_kinks(cuts, SLIVER), marks.cuts)
        cuts = np.append(clear_of_kinks(mesh.cuts, math.sqrt(SLIVER)), for_layers)
    following = replace(mesh, kinks=marks.kinks, cuts=cuts)
    return following if following.size <= limit else mesh


def _holding(
    mesh: Mesh, best: Approximation, target: float, named: Array, spared: Array, limit: int
) -> Mesh:
    """A mesh on which the errors add up to the target, as far as the richer mesh can show one.

    A smooth cell asks for a higher degree, and any other is split, at a named breakpoint if it has
    one. Other cells with a `spared` point are left alone, since a kink is about to move there.
    """
    sizes, rest = best.spectrum(mesh.edges)
    has_named = locate(mesh.edges, np.setdiff1d(named, mesh.edges))
    is_spared = np.isin(np.arange(len(rest)), np.setdiff1d(locate(mesh.edges, spared), has_named))
    misses = np.where(is_spared, 0, beyond(sizes, rest, mesh.degree))
    allowed = _allowance(misses, target)
    # What the richer mesh finds beyond its own degree must fit the decay too, over three more.
    rates = np.maximum(decay(sizes), np.cbrt(rest / (sizes[:, -4:].sum(axis=1) + 1e-300)))
    is_sampled = len(named) > len(mesh.edges)  # then many cells of a low degree may be needed
    wanting = (misses > allowed) & is_smooth(rates)
    wanting[has_named] &= not is_sampled
    degree = mesh.degree
    if wanting.any() and (mesh.size <= _SMALL_MESH or wanting.mean() >= _SHARE):
        rise = np.log(allowed / misses[wanting]) / np.log(np.maximum(rates[wanting], 1e-3))
        degree = _raised(mesh, math.ceil(rise.max()), limit)
    settled = mesh.edges[:-1][is_spared | (wanting & (degree > mesh.degree))]
    room = limit // ((_LOWEST_DEGREE if is_sampled else degree) + 1)
    edges = best.split(mesh.edges, min(degree, mesh.degree + 1), allowed, settled, named, room)
    if len(named) < min(room - len(mesh.edges), 2 * np.isin(named, edges).sum()):
        edges = joined(edges, named)  # the few that are left would keep the degree high
    cuts = np.setdiff1d(edges, mesh.edges)
    if len(edges) * degree > _SMALL_MESH and len(cuts):
        widths = np.diff(edges)
        # In a graded mesh, most cells are far narrower than the mean.
        is_wavy = np.median(widths) > widths.mean() / 3 and not np.isin(cuts, named).all()
        if is_wavy and len(cuts) > len(mesh.edges) and _raised(mesh, 1, limit) > mesh.degree:
            # Even cells, and many: a high degree is cheaper, so few of them are taken for now.
            cuts, degree = cuts[::_WAVE_CELLS], _raised(mesh, _HIGHEST_DEGREE, limit)
            return replace(mesh, degree=degree, cuts=np.append(mesh.cuts, cuts))
        spectrum = best.spectrum(edges)
        errors = (np.hypot.reduce(beyond(*spectrum, low)) for low in range(mesh.degree))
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
