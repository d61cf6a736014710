"""Solutions of the collocation equations that solve no differential equation, on any mesh."""

from __future__ import annotations

import numpy as np

from discretizations.support.arrays import HALF_PRECISION, QUARTER_PRECISION, Array
from funcspace.formulas.structure import Structure
from funcspace.model.collocation import Collocation
from funcspace.outcomes import Ending, Outcome
from funcspace.spaces.access import nodes_of, view


def flaw(structure: Structure, own: Collocation) -> Ending | None:
    """Why this solution is spurious, if it is."""
    if structure.end is not None and own.stretch <= QUARTER_PRECISION:
        return Ending(Outcome.EMPTY_DOMAIN, (structure.end, own(structure.end)))
    if structure.is_linear:
        return None
    nodes = nodes_of(own.space)
    for quotient in structure.quotients:
        values = view(own.function(quotient))
        # Towards a pole it grows from both sides, with opposite signs. Towards a removable one,
        # not.
        is_pole = _changes_sign(view(own.function(quotient.operands[1]))) & _is_leap(values, nodes)
        if is_pole.any():
            return Ending(Outcome.POLE, (quotient, nodes[is_pole.argmax()]))
    for equation in structure.equations:
        if (top := equation.solved_for) is not None and not structure.is_affine(equation.residual):
            step = HALF_PRECISION * max(map(abs, own(top).extremes()))
            slopes = own.equation_row(equation, {id(top): own(top) + step}) - own.equation_row(
                equation
            )
            is_turn = _changes_sign(view(slopes)) & _is_leap(view(own(top)), nodes)
            if is_turn.any():
                return Ending(Outcome.BRANCHES, (top, nodes[is_turn.argmax()]))
    return None


def _changes_sign(values: Array) -> Array:
    return np.asarray(values[:-1] * values[1:] < 0)


def _is_leap(values: Array, nodes: Array) -> Array:
    """Whether the step from each node to the next is half the function's usual size, and its slope
    differs by half from those on both sides."""
    steps = np.abs(np.diff(values))
    slopes = np.diff(values) / np.diff(nodes)
    before, after = np.append(0, slopes[:-1]), np.append(slopes[1:], 0)
    is_apart = (np.abs(slopes - before) > np.abs(slopes) / 2) & (
        np.abs(slopes - after) > np.abs(slopes) / 2
    )
    return np.asarray(is_apart & (steps > np.median(np.abs(values)) / 2))
