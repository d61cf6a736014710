"""Factorizing a Newton system, and finding out whether it is singular."""

import math
from enum import Enum, auto

import numpy as np

from discretizations.support.arrays import EPS, HALF_PRECISION, NEAR_ROUNDING, QUARTER_PRECISION
from funcspace.model import Vector
from funcspace.newton.points import Linearization, Point

ONE_DIGIT = 0.1  # a relative error with which a vector is still of use
ROUNDING_MARGIN = 8  # by which rounding may exceed one sample of it


class Rank(Enum):
    REGULAR = auto()
    DEFICIENT = auto()  # a null space, well apart from the rest: the solutions form a set
    ILL_POSED = auto()  # singular values fall gradually to rounding
    UNKNOWN = auto()  # an iterative solve has failed, which shows nothing of the system

    @property
    def bounds_the_error(self) -> bool:
        return self in (Rank.REGULAR, Rank.DEFICIENT)


def factorize(point: Point) -> tuple[Linearization, Rank]:
    """The linearization, with a slight shift if it is singular, and its rank.

    The test is to solve for a vector that is known. The solves are backward stable, so the error
    is about the condition number times the rounding unit.
    """
    plain = Linearization(point)
    error, miss = _error_on_a_known_answer(plain)
    if error <= QUARTER_PRECISION:
        return plain, Rank.REGULAR
    shifted = Linearization(point, HALF_PRECISION * point.gain)
    if rank := _rank_across_a_gap(shifted):
        return shifted, rank
    if error <= ONE_DIGIT:
        return plain, Rank.REGULAR
    shifted = Linearization(point, NEAR_ROUNDING * point.gain)
    if _determines_x(shifted):
        return shifted, Rank.DEFICIENT
    # What the solve has missed is a null vector, unless the solve itself is at fault.
    norm = point.model.norm
    is_solver_at_fault = norm(plain(miss)) > NEAR_ROUNDING * point.gain * norm(miss)
    return shifted, Rank.UNKNOWN if is_solver_at_fault else Rank.ILL_POSED


def null_part(K: Linearization, dw: Vector) -> Vector:
    """What is left of dw when the singular values above K's shift are filtered out."""
    return K.solve(K.shift * K.P(dw))


def _error_on_a_known_answer(K: Linearization) -> tuple[float, Vector]:
    """The relative error in the block where it is worst, and the miss itself."""
    probe, norms = K.point.model.probe, K.point.model.block_norms
    image, sizes = K(probe), norms(probe)
    for roughly in (True, False):
        miss = K.solve(image, roughly=roughly) - probe
        error = float(np.nan_to_num((norms(miss) / sizes).max(), nan=math.inf))
        if (
            roughly and 0 < error < QUARTER_PRECISION / 100
        ):  # with two digits to spare, GMRES may do less
            K.roughness = min(K.roughness * QUARTER_PRECISION / error, QUARTER_PRECISION)
        if error <= QUARTER_PRECISION or error == math.inf:
            break
    return error, miss


def _rank_across_a_gap(K: Linearization) -> Rank | None:
    """The rank, if no singular value is near K's shift."""
    probe, norm = K.point.model.probe, K.point.model.norm
    null, size = null_part(K, probe), norm(probe)
    if not norm(K.solve(K(probe)) + null - probe) <= QUARTER_PRECISION * size:
        return None
    for _ in range(3):  # inverse iteration
        null = null_part(K, null)
    if norm(null) <= HALF_PRECISION * size:  # only a pivot was zero, and not the system singular
        return Rank.REGULAR
    is_null = norm(K(null)) <= 2 * ROUNDING_MARGIN * EPS * K.point.gain * size
    return Rank.DEFICIENT if is_null and norm(null) > QUARTER_PRECISION * size else None


def _determines_x(K: Linearization) -> bool:
    """Whether all that K's shift hides lies in the multipliers, which need not be unique."""
    model = K.point.model
    if not model.has_parts:
        return False
    miss = K.solve(K(model.probe)) - model.probe
    return model.error_norm(K.P(miss)) <= QUARTER_PRECISION * model.error_norm(model.probe)
