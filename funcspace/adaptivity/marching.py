"""A start for an evolution on which Newton's method fails, by following it from the left end."""

import logging
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from discretizations.support.arrays import Array
from funcspace.adaptivity.convergence import Round
from funcspace.spaces import Element, Function
from funcspace.spaces.access import sampled
from funcspace.spaces.meshes import functions_in
from funcspace.spaces.product import atoms, from_atoms

# (end, start, cuts, relative tolerance, most steps) ↦ the last round of a solve up to that end
Stage: TypeAlias = Callable[[float, Element, Array, float, int], Round]

_logger = logging.getLogger(__name__)

_ROUGH = 1e-3  # the relative error of a stage, and the shortest window beside the way so far
_STEPS = 25  # of one solve: a shorter window is cheaper than more of them


class Marched(NamedTuple):
    """A rough solution, and the edges of its mesh."""

    x: Element
    cuts: Array


def march(stage: Stage, x: Element) -> Marched | None:
    """Solve on ever longer intervals. The window is doubled after a success, and else quartered.

    It is None if the windows shrink to nothing, as where the solution blows up.
    """
    start, *_, end = functions_in(x)[0].breakpoints
    reached, window, cuts = start, (end - start) / 4, np.empty(0)
    while reached < end:
        if window < _ROUGH * max(reached - start, _ROUGH * (end - start)):
            return None
        front = min(reached + window, end)
        done = stage(front, x, np.append(cuts, reached), _ROUGH, _STEPS)
        is_solved = done.estimate <= _ROUGH * done.x.norm()
        _logger.info("marching to %.6g: %s", front, "solved" if is_solved else "failed")
        if is_solved:
            x, cuts = _held_beyond(front, done.x), functions_in(done.x)[0].breakpoints
            reached, window, cuts = front, 2 * window, cuts[cuts <= front]
        else:
            window /= 4
    return Marched(x, cuts)


def _held_beyond(front: float, x: Element) -> Element:
    """x up to the front, and its value there from then on."""
    last = np.nextafter(front, -np.inf)

    def held(f: Element) -> Element:
        return sampled(f.space, Function(lambda t: f(np.minimum(t, last))))

    return from_atoms(x.space, map(held, atoms(x)))
