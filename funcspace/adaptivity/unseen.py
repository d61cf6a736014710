"""Contacts and slips so short that no node has them, from the polynomials of their switches."""

import numpy as np
from numpy.polynomial.chebyshev import chebder

from discretizations.polynomials.meshes import locate, with_points
from discretizations.polynomials.roots import roots
from discretizations.polynomials.rules import gauss, legendre_basis
from discretizations.polynomials.series import Series
from discretizations.support.arrays import Array
from funcspace.adaptivity.contacts import NOISE, TOUCHING, TRUNCATION_MARGIN
from funcspace.model import Continuous
from funcspace.spaces import Element
from funcspace.spaces.access import nodes_of, series_of, view


def differential_order(blocks: list[Continuous]) -> int:
    """The number of integrals between a force and x. With no derivative, 2 is assumed."""
    orders = (1 if p.resistance is None else 2 * p.order for p in blocks)
    return max(orders, default=2)


def unseen(switches: list[Element], error: float, order: int) -> tuple[Array, float]:
    """The ends of the contacts and the slips that lie between two nodes, and the error they hide.

    Only a cell whose polynomial has resolved the switch can tell. `order` is that of B.
    """
    found, hidden = [], 0.0
    for switch in switches:
        series, root = without_blind_mode(switch), switch.space(1).norm()
        nodes, signs = nodes_of(switch.space), _sides(view(switch))
        sizes = np.abs(series.coefficients)
        doubts = TRUNCATION_MARGIN * (
            sizes[:, -3:].sum(axis=1) + NOISE * sizes.max() + error / root
        )
        ends = with_points(series.edges, roots(series))
        middles = ends[:-1] + np.diff(ends) / 2
        probes = np.array([ends[:-1], middles, np.nextafter(ends[1:], -np.inf)])
        after = np.searchsorted(nodes, middles)
        beside = signs[np.clip([after - 1, after], 0, len(nodes) - 1)]
        depths = (-beside[0] * series(probes.ravel()).reshape(probes.shape)).max(axis=0)
        is_missed = (beside[0] == beside[1]) & (depths > doubts[locate(series.edges, middles)])
        # Where x rests, the switch is a force, and one that acts so briefly moves x far less.
        depths *= np.where(beside[0] < 0, (np.diff(ends) / root**2) ** order, 1)
        is_missed &= (beside[0] * series(middles) < 0) & (root * depths > error)
        found += [*ends[np.flatnonzero(np.diff(is_missed)) + 1]]
        hidden = max(hidden, root * depths[is_missed].max(initial=0))
    return np.array(found), hidden


def _sides(values: Array) -> Array:
    """The signs. A lone node that only touches zero is on the side of its two neighbours."""
    signs = np.sign(values)
    is_touching = np.abs(values[1:-1]) <= TOUCHING * np.abs(values).max()
    signs[1:-1] = np.where(is_touching & (signs[:-2] == signs[2:]), signs[2:], signs[1:-1])
    return np.asarray(signs)


def without_blind_mode(switch: Element) -> Series:
    """On n Gauss nodes the integral of Pₙ′ vanishes, so where x rests, any amount of it may act."""
    series = series_of(switch)  # which has dropped its negligible coefficients
    count = len(switch.space.weights) // len(series.widths)
    whole = np.pad(series.coefficients, ((0, 0), (0, count - series.length)))
    rule = gauss(count + 1)
    blind = chebder(rule.coefficients(legendre_basis(rule.points, rule.size)[:, -1]))
    rests = (_sides(view(switch)) < 0).reshape(-1, count).all(axis=1, keepdims=True)
    return Series(series.edges, whole - rests * whole[:, -1:] * blind / blind[-1])
