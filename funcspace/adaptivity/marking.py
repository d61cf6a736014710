"""What the next mesh must hold, as the richer solution shows it."""

import math
from typing import NamedTuple

import numpy as np

from discretizations.polynomials.meshes import locate, nearest
from discretizations.support.arrays import Array
from funcspace.adaptivity.approximation import Approximation
from funcspace.adaptivity.convergence import LAST_DIGITS, History
from funcspace.adaptivity.estimator import POLLUTED, Estimate
from funcspace.adaptivity.layers import resistances
from funcspace.adaptivity.mesh import Mesh
from funcspace.model import Model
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
    richer, finer, gap = estimate.richer, estimate.finer, estimate.gap
    fine, kinks = np.array(richer.domain), estimate.kinks
    if history.follows_kinks:
        mesh = Mesh(
            mesh.anchors, mesh.degree, mesh.cuts, np.unique(fine[nearest(fine, estimate.placed)])
        )
    else:
        mesh, kinks = Mesh(mesh.anchors, mesh.degree, mesh.edges), np.empty(0)

    values = _values(model.judged(finer.x))
    functions = Approximation(richer, values)
    if len(kinks) and not history.idle:  # the kinks move first: the solve's error is not chased
        target = max(target, finer.error if finer.error < math.inf else 0.0)
    elif POLLUTED * (miss := functions.error(mesh)) < gap:
        # The mesh holds x, so the error comes from elsewhere. Each cause is blamed for all of it.
        blamed = list[Array]()
        for cause in _causes(model, estimate):
            if (
                own := Approximation(richer, _values(cause)).error(mesh)
            ) > LAST_DIGITS * cause.norm():
                blamed += [gap / own * function for function in _values(cause)]
        if blamed:
            functions = Approximation(richer, values + blamed)
        elif miss > LAST_DIGITS * finer.x.norm() + finer.error:  # the problem magnifies the miss
            target *= min(1.0, miss / estimate.distance)
        if model.has_contacts:  # whose derivatives magnify the misses
            target /= POLLUTED ** (1 + history.idle)
    elif gap:
        target *= min(1.0, miss / gap)

    # A kink beyond the outermost node of its cell makes the richer solution rough there.
    cells = locate(fine, kinks)
    room = np.minimum(kinks - fine[cells], fine[cells + 1] - kinks) / np.diff(fine)[cells]
    spared = _explaining(kinks[room > 0.2 / (richer.degree + 1) ** 2], mesh, functions)
    return Marks(mesh, functions, target, kinks, spared, estimate.cuts, model.has_contacts)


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


def _causes(model: Model, estimate: Estimate) -> list[Element]:
    """What a mesh may fail to hold, if it holds the solution: the force, or a coefficient.

    Under a derivative, the force has the richer multipliers, which show each point force.
    """
    x = estimate.x
    loaded = model.with_multipliers(x, estimate.finer.x) if model.has_derivatives else x
    return [model.force(loaded), *resistances(model.continuous(x))]
