"""The problem that a round solves: the user's, with supports for the point forces of its bounds."""

import copy

import numpy as np

from discretizations.support.arrays import Array
from funcspace.problems import Inclusion
from funcspace.resolvents.base import continuous_parts
from funcspace.resolvents.supports import supported
from funcspace.spaces import L2, Element
from funcspace.spaces.access import sampled

_NEAR = 0.1  # of the interval: from contacts that are in truth one, to the centre of the load
_STANCE = 3e-6  # likewise: its square, and rounding over it, are both negligible


def with_supports(problem: Inclusion, contacts: Array, x: Element) -> Inclusion:
    """x is any element on the mesh, and the `contacts` are where it has met a bound."""
    centre = _balancing_point(problem, contacts, x)
    if centre is not None:  # on one support the beam would rock
        reach = _STANCE * np.ptp(x.breakpoints)
        others = contacts[np.abs(contacts - centre) > 3 * reach]
        contacts = np.union1d(others, [centre - reach, centre + reach])
    problem = copy.copy(problem)
    problem.B = supported(problem.B, contacts)
    return problem


def _balancing_point(problem: Inclusion, contacts: Array, x: Element) -> float | None:
    """The centre of a free beam's load, if that is fixed and all contacts are near it."""
    if not (len(contacts) and isinstance(x.space, L2)):
        return None
    if {part.order for part in continuous_parts(problem.B, x)} != {2}:
        return None
    load = problem.A(x)
    if (problem.A(x + 1) - load).norm() or not load.integral():
        return None
    centre = load.inner(sampled(x.space, lambda t: t)) / load.integral()
    return centre if np.abs(contacts - centre).max() < _NEAR * np.ptp(x.breakpoints) else None
