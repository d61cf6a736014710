"""Integrals of functions that may have kinks, jumps and singularities anywhere."""

import math
from functools import partial

import numpy as np

from discretizations.polynomials.meshes import locate, nodes_on, with_points
from discretizations.polynomials.rules import Rule, gauss, legendre_basis, weighted_basis
from discretizations.polynomials.subdivision import Subdivision, subdivide, weighted_norm
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized

_CHUNK = 4096  # cells at a time, which bounds the memory
_ROUNDED_REACHES = 1e4  # from a pole, beyond which the rounding of a node no longer counts
_subdivide = partial(subdivide, budget=4 * _CHUNK)


def legendre_moments(function: Vectorized, edges: Array, breakpoints: Array, count: int) -> Array:
    """The first `count` Legendre coefficients of the function on each cell."""
    rule = gauss(count + (16 if len(edges) <= 256 else 6))
    moments = np.zeros((len(edges) - 1, count))
    for start in range(0, len(moments), _CHUNK):
        chunk = with_points(edges[start : start + _CHUNK + 1], breakpoints)
        parts = _subdivide(function, chunk, rule, tol=4 * EPS, squared=False)
        if parts.singular_at is not None:
            raise ValueError(
                f"the function is not integrable near t = {parts.singular_at:.6g}, or too barely "
                "for an L² projection: use Chebyshev or QuadratureGrid, which only sample it"
            )
        _mend_poles(parts, rule)
        cells = locate(edges, parts.left)
        origin, width = edges[cells], edges[cells + 1] - edges[cells]
        share = (parts.right - parts.left) / width
        whole, cut = share == 1, share != 1
        moments[cells[whole]] = parts.values[whole] @ weighted_basis(rule.size, count)
        if not cut.any():
            continue
        begin = ((parts.left - origin) / width)[cut]
        basis = legendre_basis(nodes_on(begin, begin + share[cut], rule.points), count)
        weighted = parts.values[cut] * rule.weights * share[cut, None]
        np.add.at(moments, cells[cut], np.einsum("pq,pqj->pj", weighted, basis))
    return moments


def _mend_poles(parts: Subdivision, rule: Rule) -> None:
    """Floats are too sparse to sum a pole, so the intervals there get its law's integrals.

    Further off, the law shows what the rounding of the nodes has cost.
    """
    left, right, values = parts.left, parts.right, parts.values
    middles = left + (right - left) / 2
    for pole in parts.poles:
        values[pole.covers(middles)] = 0
    for pole in parts.poles:
        is_near = pole.covers(middles, _ROUNDED_REACHES) | (
            (left < pole.point) & (pole.point < right)
        )
        a, b = left[is_near], right[is_near]
        sampled = np.zeros(len(a))
        is_sampled = ~pole.covers(middles[is_near]) & ((a > pole.point) | (b < pole.point))
        sampled[is_sampled] = (
            pole(nodes_on(a[is_sampled], b[is_sampled], rule.points)) @ rule.weights
        )
        values[is_near] += (pole.integrals(a, b) / (b - a) - sampled)[:, None]


def l2_norm(function: Vectorized, edges: Array, noise: float) -> float:
    """The L² norm of a function whose values are uncertain by `noise`; inf if it has none."""
    rule = gauss(24 if len(edges) <= 256 else 8)
    norm = 0.0
    for start in range(0, len(edges) - 1, _CHUNK):
        parts = _subdivide(
            function, edges[start : start + _CHUNK + 1], rule, tol=1e-10, floor=noise
        )
        if parts.singular_at is not None:
            return math.inf
        weights = np.outer(parts.right - parts.left, rule.weights)
        nodes = nodes_on(parts.left, parts.right, rule.points)
        for pole in parts.poles:  # floats are too sparse to sum these
            weights[pole.covers(nodes)] = 0
            norm = math.hypot(norm, pole.norm())
        norm = math.hypot(norm, weighted_norm(parts.values, weights))
    return norm
