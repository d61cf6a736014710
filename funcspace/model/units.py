"""Units for the parts of z, in which the Jacobian has about one size on all of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from discretizations.support.arrays import Array
from funcspace.operators.derivative import Derivative
from funcspace.spaces import Element
from funcspace.spaces.product import atoms, from_atoms


def balanced_units(
    gains: Array, discs: list[tuple[int, int]], assumed_gain: float
) -> tuple[Array, Array]:
    """The unit of each part, and whether it is a multiplier: a part that does not act on itself.

    A part is divided by its unit and its inclusion multiplied by it, which keeps F monotone. So
    the unit is the root of the step 1 / gain, where the gain is the size of the part's diagonal
    block. A multiplier has none, so it takes that of its Schur complement.
    """
    for pair in discs:  # as they are where |p| = 1
        gains[pair] = gains[pair[::-1]] = 1
    steps = np.divide(1, gains.diagonal(), out=np.zeros(len(gains)), where=gains.diagonal() > 0)
    steps[0] = steps[0] if steps.any() else 1 / assumed_gain
    is_multiplier, couplings = steps == 0, gains * gains.T
    while (
        is_reached := (steps == 0) & ((schur := couplings @ steps) > 0) & (schur < np.inf)
    ).any():
        steps[is_reached] = 1 / schur[is_reached]
    steps[~((steps > 0) & (steps < np.inf))] = steps[np.isfinite(steps)].max(initial=0) or 1.0
    # Powers of two, so that a change of units rounds nothing.
    return 2.0 ** np.round((np.log2(steps) - np.log2(steps[0])) / 2), is_multiplier


def force_by_size(image: Element, z: Element) -> float:
    """A stand-in for the size of a Jacobian that is zero."""
    return image.norm() / (z.norm() or z.space(1).norm()) or 1.0


class _Responses(dict[int, Element]):
    """What one slot of a record holds, for a probe on each of the parts that reach it."""

    def __rmul__(self, factor: float) -> _Responses:
        return _Responses({part: factor * value for part, value in self.items()})

    def __add__(self, other: _Responses) -> _Responses:
        both = {part: self[part] + other[part] for part in self.keys() & other.keys()}
        return _Responses({**self, **other, **both})


def block_gains(derivative: Derivative, probes: Sequence[Element]) -> Array:
    """About the norm of each block of the Jacobian. With a record, a zero block costs nothing."""
    network, count = derivative.network, len(probes)
    gains = np.zeros((count, count))
    if derivative.is_whole:

        def apply(link: Any, values: _Responses, slot: int) -> _Responses:
            return _Responses({j: link(u, network.spaces[slot]) for j, u in values.items()})

        inputs = [_Responses({j: atom}) for j, part in enumerate(probes) for atom in atoms(part)]
        for (i,), responses in zip(inputs, network.circuit.fold(inputs, apply), strict=True):
            for j, response in (responses or {}).items():
                gains[i, j] = math.hypot(gains[i, j], response.norm())
    else:
        for j in range(count):
            blocks = (atom * float(i == j) for i, part in enumerate(probes) for atom in atoms(part))
            image = derivative(from_atoms(derivative.x.space, blocks))
            gains[:, j] = [response.norm() for response in (image if count > 1 else [image])]
    return np.asarray(gains / [part.norm() for part in probes])
