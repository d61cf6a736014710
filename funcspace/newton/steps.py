"""Newton steps on the normal map, damped by Deuflhard's natural monotonicity test.

P. Deuflhard, "Newton Methods for Nonlinear Problems", 2004, section 3.3. For bounds, these are the
steps of the primal–dual active-set method.
"""

import logging
import math
import sys
from itertools import pairwise

from discretizations.support.arrays import EPS, HALF_PRECISION, NEAR_ROUNDING
from funcspace.newton.correction import Correction
from funcspace.newton.divergence import Scale
from funcspace.newton.points import Point
from funcspace.newton.progress import Phase
from funcspace.newton.rank import ONE_DIGIT, Rank
from funcspace.outcomes import Outcome

_logger = logging.getLogger(__name__)

NEGLIGIBLE = 5 * NEAR_ROUNDING  # a relative correction that is not worth another step
_SMALL = 1e-3  # one above this is not tested for being rounding, for as long as they shrink
_DAMPINGS = tuple(0.5**k for k in range(8))  # below 1/128, continuation does better
_MEMORY = 4  # corrections, from which a rate of convergence is read
_UNDERFLOW = sys.float_info.min / EPS  # a residual whose rounding can no longer be held


def newton_steps(point: Point, scale: Scale, *, full_steps: int = 0) -> Phase:
    """Steps from the point until only rounding is left, or they fail.

    A change of active set may lengthen the correction, and damping would stop at each corner. So
    where the active set is nearly known, a number of `full_steps` may fail to halve it instead.
    """
    model, correction, lengths = point.model, None, list[float]()
    first_size = model.norm(point.w) + point.residual_norm / point.gain
    while True:
        if model.norm(point.w) < EPS * first_size and not point.moved(-point.w).residual_norm:
            point = point.moved(-point.w)  # no relative test would end the way to a solution of 0
        point = point.rescaled()
        correction = Correction(point, correction)
        is_halved = not lengths or correction.length < min(lengths) / 2
        lengths.append(correction.length)
        _logger.debug(
            "Newton step: residual %.1e, correction %.1e, %s Jacobian",
            *(point.residual_norm, correction.length, correction.rank.name.lower()),
        )
        runaway = scale.runaway(model, point.z, point.residual_norm)
        if runaway and correction.rank is not Rank.REGULAR:
            return runaway

        rate = _steady_rate(lengths)
        if _is_final(correction, is_halved, rate):
            found = point.progress(correction.error(), model.norm(correction.noise) / EPS)
            if correction.rank is Rank.REGULAR and model.has_measures:  # forces may dwarf x
                found = found._replace(x=model.x_of(point.moved(correction.change).z))
            yield found._replace(compliance=correction.compliance())
            # Rounding may be far less where it matters, so a step that gains is still taken.
            if not (is_halved and correction.length > EPS * model.norm(point.w)):
                return correction.limit
            point = point.moved(correction.change)
            continue
        yield point.progress(math.inf if rate is None else correction.error(rate))
        if point.residual_norm < _UNDERFLOW and not is_halved:
            return Outcome.NO_LIMIT

        is_undetermined = not correction.rank.bounds_the_error
        if full_steps and is_undetermined and correction.length > model.norm(point.w):
            return Outcome.NO_STEP  # the active set has let go of the corners that limit x
        full = point.moved(correction.dw)
        if full_steps and math.isfinite(full.residual_norm):
            full_steps -= not is_halved and rate is None
            following = full if full_steps else None
        else:
            following = None if _is_caught(point, lengths) else _damped(correction, full)
        if following is None:
            return (yield from _at_a_standstill(correction))
        point = following


def _steady_rate(lengths: list[float]) -> float | None:
    """The factor by which the corrections shrink, if it has settled, as at a multiple root."""
    recent = lengths[-_MEMORY:]
    if len(recent) < _MEMORY or not all(0 < length < math.inf for length in recent):
        return None
    rates = [after / before for before, after in pairwise(recent)]
    # The error is the correction over 1 − rate, which must be clear of 0 and known to a digit.
    is_steady = max(rates) - min(rates) <= ONE_DIGIT * (1 - max(rates))
    return max(rates) if is_steady and 1 - max(rates) > ONE_DIGIT**2 else None


def _is_final(correction: Correction, is_halved: bool, rate: float | None) -> bool:
    """Whether the correction is the error: the next one would be rounding, or this one is."""
    relative = correction.length / (correction.point.model.norm(correction.point.w) or math.nan)
    if (relative <= NEGLIGIBLE or not is_halved) and rate is None and correction.is_linear():
        return True
    is_slight = relative <= _SMALL or not is_halved or not correction.length
    return is_slight and math.isfinite(correction.length) and correction.is_rounding()


def _is_caught(point: Point, lengths: list[float]) -> bool:
    """Whether damped steps have ceased to halve the correction, among the kinks of G."""
    is_slow = len(lengths) > _MEMORY and lengths[-1] > lengths[-1 - _MEMORY] / 2
    return is_slow and not point.model.is_equation


def _damped(correction: Correction, full: Point) -> Point | None:
    """The longest step λ dw for which ‖K⁻¹ residual‖ falls by the factor 1 − λ/4.

    If there is none, and no continuation to turn to, a like fall of the residual itself will do.
    """
    point, norm, second_best = correction.point, correction.point.model.norm, None
    for damping in _DAMPINGS if math.isfinite(correction.length) else ():
        trial = full if damping == 1 else point.moved(damping * correction.dw)
        after, before = trial.residual_norm, point.residual_norm
        if not (second_best or point.model.is_monotone) and after < (1 - damping / 4) * before:
            second_best = trial
        # A singular K is no measure, and a fall by half the digits needs none.
        if correction.rank is Rank.REGULAR and HALF_PRECISION * before <= after < math.inf:
            after, before = (
                norm(correction.K.solve(trial.residual, roughly=True)),
                correction.length,
            )
        if after < (1 - damping / 4) * before:
            return trial
    return second_best


def _at_a_standstill(correction: Correction) -> Phase:
    """Steps that lead nowhere have still solved the problem, if the residual is near rounding and
    they only drift: along multipliers, or along what an ill-posed problem does not determine."""
    point, rank = correction.point, correction.rank
    may_drift = point.model.has_parts if rank is Rank.DEFICIENT else not point.model.has_corners
    if rank is Rank.REGULAR or not (may_drift and point.relative_residual <= NEAR_ROUNDING):
        return Outcome.NO_STEP
    yield point.progress(correction.error() + point.residual_norm / point.gain)
    return correction.limit
