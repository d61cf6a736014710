"""Switching functions that change sign between two nodes, as their polynomials show."""

import numpy as np
from numpy.polynomial.chebyshev import chebder

from discretizations.polynomials.meshes import locate, with_points
from discretizations.polynomials.roots import derivative, roots
from discretizations.polynomials.rules import gauss, legendre_basis
from discretizations.polynomials.series import Series
from discretizations.support.arrays import Array
from funcspace.adaptivity.contacts import NOISE, TOUCHING, TRUNCATION_MARGIN
from funcspace.spaces import Element
from funcspace.spaces.access import nodes_of, series_of, view

_ROUNDED = 1e-10  # a distance of nodes, relative to their place, at which a turn is only noise
_TAIL_FACTOR = 1.5  # times the last coefficients: what a polynomial may be off by


def grazes(switch: Series, nodes: Array, noise: float) -> Array:
    """In two rows, the nodes between which a switch turns back so near zero that it may cross."""
    sizes = np.abs(switch.coefficients)
    doubts = _TAIL_FACTOR * sizes[:, len(nodes) // len(sizes) - 3 :].sum(axis=1)
    rest = sizes[:, 1:].sum(axis=1)
    is_near = (sizes[:, 0] < rest + doubts) & (doubts < rest)  # if not, it is far, or all noise
    if not is_near.any():
        return np.empty((2, 0))
    slopes = derivative(Series(switch.edges, switch.coefficients * is_near[:, None]))
    starts, stops = switch.edges[:-1][is_near], switch.edges[1:][is_near]
    places = np.concatenate([roots(slopes), starts, np.nextafter(stops, starts)])
    after = np.searchsorted(nodes, places)
    beside = nodes[np.clip([after - 1, after], 0, len(nodes) - 1)]
    values = switch(np.append(places, beside)).reshape(3, -1)
    heights, *margins = values * np.sign(values[1])
    turns_back = np.minimum(*margins) > np.maximum(heights, noise)
    may_cross = heights + noise < doubts[locate(switch.edges, places)]
    is_resolved = np.ptp(beside, axis=0) > _ROUNDED * np.abs(places)
    return np.asarray(beside[:, turns_back & may_cross & is_resolved])


def short_arcs(switches: list[Element], error: float, order: int) -> tuple[Array, float]:
    """The ends of the contacts and the slips that lie between two nodes, and the error they hide.

    Only a cell whose polynomial has resolved the switch can tell. `order` is the number of
    integrations between a force and x.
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
