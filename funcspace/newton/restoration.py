"""The way back towards feasibility: Levenberg–Marquardt steps on the violation of the
constraints."""

import logging

import numpy as np

from discretizations.support.arrays import HALF_PRECISION, NEAR_ROUNDING, Array
from funcspace.model.optimality import DiscreteProgram

_logger = logging.getLogger(__name__)

_MOST_STEPS = 100
_ENOUGH = 0.1  # the fall of the violation after which the objective counts again
_STATIONARY = 1e-4  # a relative fall that shows a local minimum of the violation


def restored(
    model: DiscreteProgram, y: Array, box: tuple[Array, Array], is_inequality: Array
) -> tuple[Array, Array, bool]:
    """A point in the box, its violation, and whether that has fallen well.

    The Newton matrix serves for the steps: a huge weight on the violation drowns the objective's
    Hessian, and a still larger diagonal entry takes a row or an unknown out of the system.
    """

    def violation_at(y: Array) -> Array:
        objective, rows = model.objective_and_constraints(y)
        rows = rows + 0 * objective  # which must stay finite too
        return np.where(is_inequality, np.minimum(rows, 0), rows)

    is_primal, violation, damping = model.is_primal > 0, violation_at(y), 1e-3
    first = size = model.norm(violation)
    for _ in range(_MOST_STEPS):
        if size <= _ENOUGH * first or first <= NEAR_ROUNDING:
            break
        jacobian = model.linearized(y)[0]
        weight = model.gain(jacobian) / HALF_PRECISION
        descent = jacobian(violation)  # the rows are −c, and the Jacobian is skew
        is_out = ((y <= box[0]) & (descent < 0)) | ((y >= box[1]) & (descent > 0))
        is_out |= is_inequality & (violation == 0)
        while damping < 1 / HALF_PRECISION:
            diagonal = np.where(is_out, 1 / NEAR_ROUNDING, np.where(is_primal, damping, 1.0))
            factors = jacobian.factorized(diagonal * np.where(is_primal, weight, 1 / weight))
            trial = np.clip(y + is_primal * factors.roughly(-violation), *box)
            if model.norm(found := violation_at(trial)) < size:
                break
            damping *= 10
        else:
            break
        is_stationary = model.norm(found) > (1 - _STATIONARY) * size and damping <= 1
        y, violation, size, damping = trial, found, model.norm(found), damping / 10
        _logger.debug("restoration step: violation %.3e", size)
        if is_stationary:
            break
    return y, violation, size <= (1 + _ENOUGH) / 2 * first and first > NEAR_ROUNDING
