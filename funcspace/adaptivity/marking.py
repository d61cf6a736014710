"""What the next mesh must hold, as the richer solution shows it."""

import math
from typing import NamedTuple

import numpy as np

from discretizations.polynomials.meshes import locate, nearest
from discretizations.support.arrays import Array
from funcspace.adaptivity.approximation import Approximation
from funcspace.adaptivity.convergence import LAST_DIGITS, History
from funcspace.adaptivity.estimator import POLLUTED, Estimate
from funcspace.adaptivity.mesh import Mesh
from funcspace.model import Model
from funcspace.model.graphs import NO_BOUND
from funcspace.spaces import Element
from funcspace.spaces.access import view
from funcspace.spaces.meshes import functions_in


class Marks(NamedTuple):
    """The next mesh is to hold the `functions` to within the `target`.

    `mesh` is the present one, with its kinks where the richer mesh had them. They move on to the
    `kinks`, and a cell with one of the `spared` points waits for that. `cuts` close in on layers.
    If x `is_continuous`, a sliver of a cell beside a kink would spoil the solve.
    """

    mesh: Mesh
    functions: Approximation
    target: float
    kinks: Array
    spared: Array
    cuts: Array
    is_continuous: bool


def mark(model: Model, mesh: Mesh, estimate: Estimate, target: float, history: History) -> Marks:
    """The marks for an error of `target`."""
    richer, finer, bound = estimate.richer, estimate.finer, estimate.bound
    fine, kinks = np.array(richer.domain), estimate.kinks
    if history.follows_kinks:
        mesh = Mesh(
            mesh.anchors, mesh.degree, mesh.cuts, np.unique(fine[nearest(fine, estimate.placed)])
        )
    else:
        mesh, kinks = Mesh(mesh.anchors, mesh.degree, mesh.edges), np.empty(0)

    values, cuts = _values(model.judged(finer.x)), estimate.cuts
    miss = Approximation(richer, values).error(mesh)
    # Contact points are roots of the gaps, and are only as accurate as the mesh holds those.
    values += [_near_zero(view(own), richer.nodes, mesh) for own in estimate.gaps]
    if len(kinks) and not history.idle:  # the kinks move first: the solve's error is not chased
        target = max(target, finer.error if finer.error < math.inf else 0.0)
    elif POLLUTED * miss < bound:  # the mesh holds x, so the error comes from elsewhere
        values += (blamed := _causes(model, mesh, estimate))
        if not blamed and miss > LAST_DIGITS * estimate.size + finer.error:
            target *= min(1.0, miss / estimate.distance)  # the problem magnifies the miss
        if model.has_jumps:  # a jump that is off by δ leaves an error of √δ
            target *= target / bound
        if model.has_contacts:  # whose derivatives magnify the misses
            target /= POLLUTED ** (1 + history.idle)
        elif history.idle == 2 and bound == estimate.distance and not model.may_switch:
            # That has not helped. The error may grow from where x is small, which is anywhere.
            cuts = np.append(cuts, mesh.edges[:-1] + np.diff(mesh.edges) / 2)
    elif bound:  # the error is the miss times bound / miss, so aim that much lower
        target *= min(1.0, miss / bound)
    functions = Approximation(richer, values)

    # A kink makes the richer solution rough, unless it is far nearer to an edge than any node is.
    # The first of n Gauss nodes lies at about 1.4 / n² of the width.
    cells = locate(fine, kinks)
    room = np.minimum(kinks - fine[cells], fine[cells + 1] - kinks) / np.diff(fine)[cells]
    spared = _explaining(kinks[room > 0.2 / (richer.degree + 1) ** 2], mesh, functions)
    return Marks(mesh, functions, target, kinks, spared, cuts, model.has_contacts)


def _explaining(kinks: Array, mesh: Mesh, functions: Approximation) -> Array:
    """Those kinks whose cells would hold the functions far better, but for what is beside them."""
    if not len(kinks):
        return kinks
    fine = functions.edges
    around = locate(fine, kinks)
    edges = np.union1d(mesh.edges, fine[[around, around + 1]])
    misses = functions.misses(edges, mesh.degree)
    misses[locate(edges, kinks)] = 0
    elsewhere = np.hypot.reduceat(misses, np.searchsorted(edges, mesh.edges[:-1]))
    is_explained = POLLUTED * np.abs(elsewhere) <= functions.misses(mesh.edges, mesh.degree)
    return np.asarray(kinks[is_explained[locate(mesh.edges, kinks)]])


def _values(x: Element) -> list[Array]:
    return list(map(view, functions_in(x)))


def _near_zero(gap: Array, nodes: Array, mesh: Mesh) -> Array:
    """Its values in those cells where it varies by more than its distance from zero, or else 0."""
    cells = locate(mesh.edges, nodes)
    firsts = np.searchsorted(cells, np.arange(len(mesh.edges) - 1))
    least, most = (ufunc.reduceat(np.abs(gap), firsts) for ufunc in (np.minimum, np.maximum))
    return np.where(((2 * least <= most) & (most < NO_BOUND))[cells], gap, 0.0)


def _causes(model: Model, mesh: Mesh, estimate: Estimate) -> list[Array]:
    """The model's sources that the mesh fails to hold, each scaled to explain the bound."""
    found = list[Array]()
    for cause in model.sources(estimate.x, estimate.finer.x):
        miss = Approximation(estimate.richer, _values(cause)).error(mesh)
        if miss > LAST_DIGITS * cause.norm():
            found += [estimate.bound / miss * function for function in _values(cause)]
    return found
