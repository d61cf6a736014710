"""Errors and orders from the levels of a study."""

import math
from itertools import pairwise

import numpy as np

from discretizations.polynomials.subdivision import weighted_norm
from discretizations.support.arrays import EPS
from funcspace.solving import Result
from funcspace.spaces import Element
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import series_of
from funcspace.spaces.meshes import is_planar

_LEAST_ORDER = 0.1  # a lower one is no decay
_MOST_ALGEBRAIC_ORDER = 3  # orders that rise, but stay below it, may still settle


def unknowns(result: Result) -> float:
    """A mesh-free level counts as finer than any mesh."""
    return result.x.space.size or math.inf


def dimension(result: Result) -> int:
    """An order is a power of the spacing, and the unknowns are this power of its inverse."""
    return 2 if is_planar(result.x.space) else 1


def noise_level(*results: Result) -> float:
    """The error below which the solver's tolerance, not the mesh, decides."""
    return max(30 * result.residual + 200 * EPS * result.x.norm() for result in results)


def observed_order(errors: tuple[float, float], sizes: tuple[float, float]) -> float:
    """The p for which the error falls like size⁻ᵖ."""
    if not (all(0 < value < math.inf for value in (*errors, *sizes)) and sizes[0] != sizes[1]):
        return math.nan
    return math.log(errors[0] / errors[1]) / math.log(sizes[1] / sizes[0])


def estimated_errors(levels: list[Result], gaps: list[float]) -> list[float]:
    """Sum the gaps between successive levels, and those that further levels would add.

    By the triangle inequality this errs on the high side, as long as the gaps go on falling.
    """
    if not gaps:
        return [math.nan] * len(levels)
    sizes = list(map(unknowns, levels))
    tail = gaps[-1]  # with no trend to go by, the finest level is taken to be no better
    orders = [_fitted_order(gaps[i : i + 2], sizes[i : i + 3]) for i in range(len(gaps) - 1)][-3:]
    # A kink makes single gaps erratic, so one slow step lowers the order to 1 and no further.
    order = min(float(np.mean(orders)), max(orders[-1], 1)) if orders else 0
    if order > _LEAST_ORDER and sizes[-2] < sizes[-1] < math.inf:
        ratio = (sizes[-2] / sizes[-1]) ** order
        tail *= ratio / (1 - ratio)
    tail = max(tail, _hidden_error(levels[-1].x))
    return [max(sum(gaps[i:]) + tail, level.residual) for i, level in enumerate(levels)]


def _hidden_error(x: Element) -> float:
    """The error of a kink between an edge and the nearest node, which several levels may all miss.

    It shows only as a jump at that edge.
    """
    if x.space.size is None or not has_series(x.space):
        return 0.0
    series = series_of(x)
    starts, ends = series.end_values()
    jumps = np.where(
        np.isin(series.edges[1:-1], x.space.interval.domain), 0, starts[1:] - ends[:-1]
    )
    unseen = series.widths[1:] / (series.length * (series.length + 1))
    return weighted_norm(jumps, unseen / 8) if len(jumps) else 0.0


def _fitted_order(gaps: list[float], sizes: list[float]) -> float:
    """The p for which errors C · size⁻ᵖ would leave these two gaps, or 0 if there is none."""
    a, b, c = sizes
    if not (a < b < c < math.inf and min(gaps) > 0):
        return 0.0
    p = np.linspace(_LEAST_ORDER, 20, 1991)
    ratios = ((b / a) ** p - 1) / (1 - (b / c) ** p)
    return float(np.interp(gaps[0] / gaps[1], ratios, p, left=0))


def kind_of_decay(orders: list[float], sizes: list[float]) -> str | None:
    """Under geometric decay, the observed order grows in proportion to the size."""
    known = [
        (order, size) for order, size in zip(orders, sizes, strict=False) if math.isfinite(order)
    ]
    if len(known) < 2 or np.mean([order for order, _ in known]) < _LEAST_ORDER:
        return None
    (first, first_size), (last, last_size) = known[0], known[-1]
    rising = all(0 < a < b for (a, _), (b, _) in pairwise(known))
    grows = rising and last / first > (last_size / first_size) ** 0.5
    return "geometric" if grows and last > _MOST_ALGEBRAIC_ORDER else "algebraic"


def history_gap(result: Result, finest: Result) -> float:
    """The largest distance between two histories, in powers of ten, while both run."""
    common = min(len(result.history), len(finest.history))
    a, b = result.history[:common], finest.history[:common]
    both = (a > 0) & (b > 0) & np.isfinite(a + b)
    return float(np.abs(np.log10(a[both]) - np.log10(b[both])).max()) if both.any() else math.nan
