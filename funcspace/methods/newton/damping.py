"""How far a Newton step goes, and what the lengths of the corrections so far show."""

import math

from discretizations.support.arrays import EPS
from funcspace.methods.newton.correction import Correction, Rank
from funcspace.methods.newton.points import Point

_DAMPINGS = tuple(0.5**k for k in range(8))
_CRAWL = 4  # damped steps that may pass without halving the correction
_STEADY = 0.1  # the spread of three rates of contraction that shows linear convergence


def steady_rate(lengths: list[float]) -> float | None:
    """The factor by which the corrections shrink, if it has settled, as at a multiple root."""
    if len(lengths) < 4 or not all(0 < length < math.inf for length in lengths[-4:]):
        return None
    rates = [b / a for a, b in zip(lengths[-4:-1], lengths[-3:], strict=True)]
    is_steady = max(rates) - min(rates) <= _STEADY * (1 - max(rates))
    return max(rates) if is_steady and max(rates) < 0.99 else None


def is_crawling(point: Point, lengths: list[float]) -> bool:
    """Whether damped steps are caught among B's kinks, where proximal ones do better."""
    is_slow = len(lengths) > _CRAWL and lengths[-1] > lengths[-1 - _CRAWL] / 2
    return is_slow and not point.model.lifted.is_equation


def damped_step(point: Point, correction: Correction) -> Point | None:
    """The first step that shortens the correction that is left, as Deuflhard tests it."""
    if not math.isfinite(correction.length):
        return None
    for damping in _DAMPINGS:
        trial = point.moved(damping * correction.dw)
        if not trial.F.is_finite():
            continue
        if correction.rank is not Rank.REGULAR or trial.F.norm() < EPS**0.5 * point.F.norm():
            left, before = trial.F.norm(), point.F.norm()
        else:
            left, before = correction.tangent.solve(trial.F, roughly=True).norm(), correction.length
        if left < (1 - damping / 4) * before:
            return trial
    return None
