"""The rules that choose α."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from discretizations.support.arrays import Array
from funcspace.fitting.likelihood import Belief, Likelihood

_FAR = 3  # times the noise: a misfit that no α should settle for
_LEVEL = 1.01  # the ratio of two misfits that have levelled off
_SHOWN = 20  # values of α on each side of the best
_TRIALS, _CLOSE = 14, 1.5  # solves of a search, and the ratio of α's at which it ends


class Choice(NamedTuple):
    alpha: float
    rule: str
    curve: Array
    curve_label: str


def by_expected_error(model: Likelihood, belief: Belief, weight: float) -> Choice:
    """The α whose fit is nearest to the function that the data make likeliest."""
    distances = model.distances(belief)
    best = len(distances) - 1 - int(distances[::-1].argmin())
    shown = slice(max(best - _SHOWN, 0), best + _SHOWN)
    curve = np.array([model.alphas / weight, distances])[:, shown]
    return Choice(
        float(model.alphas[best]) / weight, "least expected error", curve, "avoidable error"
    )


def by_discrepancy(
    misfit: Callable[[float], float], noise: float, margin: float, start: float
) -> Choice:
    """The α whose rms misfit is the margin times the noise, or times the least that can be had."""
    found, goal, alpha = dict[float, float](), margin * noise, start
    for _ in range(_TRIALS):
        found[alpha] = misfit(alpha)
        least, *others = sorted(found)
        # The misfit also levels off for a huge α, but far above the noise.
        if (
            others
            and goal < found[least] < _FAR * noise
            and found[others[0]] < _LEVEL * found[least]
        ):
            goal = margin * found[least]
        low = max((a for a in found if found[a] <= goal), default=0.0)
        high = min((a for a in found if a > low), default=math.inf)
        if high < _CLOSE * low:
            break
        alpha = 10 * low if high == math.inf else math.sqrt(low * high) if low else high / 10
    return Choice(low or high, "discrepancy", np.array(sorted(found.items())).T, "rms misfit")
