"""The block of a Galerkin matrix for one pair of panels: ∫∫ pᵢ(t) k(t, s) pⱼ(s) ds dt."""

import math
from functools import lru_cache

import numpy as np
import scipy

from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.rules import gauss, legendre_basis, weighted_basis
from discretizations.protocol import Kernel
from discretizations.support.arrays import Array

CHUNK = 2**21  # kernel values at a time


def slices(total: int, cost: int) -> list[slice]:
    """Split `total` items, each of which needs `cost` numbers, into chunks."""
    step = max(1, CHUNK // cost)
    return [slice(start, start + step) for start in range(0, total, step)]


@lru_cache(maxsize=32)
def power_rule(count: int, power: float) -> tuple[Array, Array]:
    """The Gauss points and weights for ∫₀¹ u^power f(u) du."""
    if power == 0:
        return gauss(count).points, gauss(count).weights
    points, weights = scipy.special.roots_jacobi(count, 0, power)
    return (points + 1) / 2, weights / 2 ** (power + 1)


def diagonal_blocks(kernel: Kernel, left: Array, width: Array, modes: int, points: int) -> Array:
    """A panel with itself. Each triangle has its own rule, so the diagonal may hold a kink."""
    power = kernel.power or 0.0
    outer, outer_weights = power_rule(points, power + 1)
    lag, lag_weights = power_rule(points, power)
    inner = outer[:, None] * (1 - lag)  # s = t (1 − lag) maps the square on the triangle s < t
    outer_basis = outer_weights[:, None] * legendre_basis(outer, modes)
    blocks = np.zeros((len(left), modes, modes))
    for rows in slices(points, points * modes):
        inner_basis = lag_weights[:, None] * legendre_basis(inner[rows], modes)
        for part in slices(len(left), inner[rows].size):
            start, scale = left[part, None, None], width[part, None, None]
            t, s = start + scale * outer[rows, None], start + scale * inner[rows]
            triangles = [(t, s, blocks)] + ([] if kernel.causal else [(s, t, blocks.mT)])
            for first, second, target in triangles:
                along = np.einsum("pab,abj->paj", kernel.smooth_part(first, second), inner_basis)
                target[part] += outer_basis[rows].T @ along
    scaled: Array = blocks * (width ** (1 + power))[:, None, None]
    return scaled


def lag_blocks(
    kernel: Kernel, gap: Array, target: Array, source: Array, modes: int, points: int
) -> Array:
    """A stationary kernel between panels of widths `target` and `source`, `gap` apart."""
    blocks = np.empty((len(gap), modes, modes))
    if kernel.power is None:
        tiers = [(np.arange(len(gap)), points)]
    else:
        # A power is steep on the scale of the gap, however fine the mesh: close pairs need more.
        separation = gap / np.maximum(target, source)
        tier = np.digitize(separation, [0.999, 16, 1000])
        tiers = [(np.flatnonzero(tier == i + 1), modes + more) for i, more in enumerate((10, 4, 2))]
        constant = float(kernel.function(np.ones(1))[0])
        for j in np.flatnonzero(tier == 0):
            shape = (float(f"{length[j] / target[j]:.13e}") for length in (gap, source))
            blocks[j] = (
                constant * target[j] ** kernel.power * _close_block(kernel.power, *shape, modes)
            )
    for pairs, count in tiers:
        basis, nodes = weighted_basis(count, modes), gauss(count).points
        for part in slices(len(pairs), count**2):
            i = pairs[part]
            ahead = gap[i, None] + np.outer(target[i], nodes)
            lags = ahead[:, :, None] + np.outer(source[i], 1 - nodes)[:, None, :]
            values = kernel.function(lags)
            blocks[i] = basis.T @ (values * lags**kernel.power if kernel.power else values) @ basis
    scaled: Array = blocks * (np.sqrt(target) * np.sqrt(source))[:, None, None]
    return scaled


@lru_cache(maxsize=256)
def _close_block(power: float, gap: float, source: float, modes: int) -> Array:
    """The mean of pᵢ (t − s)^power pⱼ over a target of width 1 and a source that nearly meet."""
    finest = max(gap, min(1, source) * 1e-16 ** (1 / (2 + power)))
    ahead, target_basis = _graded_rule(finest, modes)
    behind, source_basis = _graded_rule(finest / source, modes)
    mirrored = source_basis * (-1.0) ** np.arange(modes)
    block: Array = target_basis.T @ (gap + ahead[:, None] + source * behind) ** power @ mirrored
    return block


def _graded_rule(finest: float, modes: int) -> tuple[Array, Array]:
    """Points of [0, 1] on panels that shrink towards 0, and the weighted basis at them."""
    levels = max(0, math.ceil(-math.log(finest, 4)))
    edges = np.append(0, 4.0 ** np.arange(-levels, 1))
    rule = gauss(modes // 2 + 16)
    points = nodes_on(edges[:-1], edges[1:], rule.points).ravel()
    weights = np.outer(np.diff(edges), rule.weights).ravel()
    return points, weights[:, None] * legendre_basis(points, modes)
