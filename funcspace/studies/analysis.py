"""Errors, orders and verdicts from the levels of a study. docs/studies.md states each rule."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from discretizations.polynomials.subdivision import weighted_norm
from discretizations.support.arrays import EPS
from funcspace.solving import Result
from funcspace.spaces import Element
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import series_of
from funcspace.spaces.meshes import is_planar
from funcspace.studies.runs import finished

_NO_FALL = 0.9
_SLIGHT, _VANISHING = 0.01, 1e-3  # beside the solution, and beside the start


class Judgement(NamedTuple):
    verdict: bool | None
    reason: str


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
    if order > 0.1 and sizes[-2] < sizes[-1] < math.inf:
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
    p = np.linspace(0.1, 20, 1991)
    ratios = ((b / a) ** p - 1) / (1 - (b / c) ** p)
    return float(np.interp(gaps[0] / gaps[1], ratios, p, left=0))


def kind_of_decay(orders: list[float], sizes: list[float]) -> str | None:
    """Under geometric decay, the observed order grows in proportion to the size."""
    known = [
        (order, size) for order, size in zip(orders, sizes, strict=False) if math.isfinite(order)
    ]
    if len(known) < 2 or np.mean([order for order, _ in known]) < 0.1:
        return None
    (first, first_size), (last, last_size) = known[0], known[-1]
    rising = all(0 < a < b for (a, _), (b, _) in pairwise(known))
    grows = rising and last > 3 and last / first > (last_size / first_size) ** 0.5
    return "geometric" if grows else "algebraic"


def judge_counts(levels: list[Result], complete: bool) -> Judgement:
    """Whether iteration counts level off. `complete` says that no finer level is missing."""
    done = [level for level in levels if finished(level)]
    if done and not finished(finest := levels[-1]):
        counts = ", ".join(f"{level.iterations:,}" for level in done)
        if finest.status == "diverged" or finest.iterations > 1.25 * done[0].iterations + 2:
            return Judgement(
                False, f"after counts of {counts}, the finest level ended as {finest.status}"
            )
    last = levels[-3:]
    if len(last) < 3 or not all(map(finished, last)) or not complete:
        return Judgement(None, "the three finest levels must all meet their stopping rule")
    if unknowns(last[-1]) < 2 * unknowns(last[0]):
        return Judgement(None, "the three finest levels must span a factor of 2 in unknowns")
    a, b, c = (level.iterations for level in last)
    counts = f"the last three counts ({a:,}, {b:,}, {c:,})"
    climbing = b - a > max(1, 0.03 * a) and c - b > max(1, 0.7 * (b - a))
    if c == 0:
        return Judgement(None, "the start already meets the tolerance")
    if c > 1.25 * a + 2 and a < b < c and c - b >= 0.5 * (b - a):
        return Judgement(False, f"{counts} keep growing")
    if c <= 1.25 * min(a, b) + 2 and not climbing:
        return Judgement(True, f"{counts} level off")
    return Judgement(None, f"{counts} neither level off nor clearly grow")


def judge_limit(
    levels: list[Result], gaps: list[float], errors: list[float], start_size: float
) -> Judgement:
    """Whether the finished levels approach a solution. `errors` are NaN where they are unknown."""
    verdict, reason = _judge_gaps(levels, gaps)
    if verdict is None:
        return Judgement(None, reason)
    size, error = levels[-1].x.norm(), errors[-1]
    if not verdict and size < _VANISHING * start_size:
        return Judgement(None, f"{reason}, but the solutions are next to zero beside the start")
    is_large = error > max(noise_level(levels[-1]), _SLIGHT * max(size, _VANISHING * start_size))
    if verdict and is_large and error > _NO_FALL * max(errors[-4:-1]):
        return Judgement(None, f"{reason}, but the error stays at {error:.2g}: is tol too loose?")
    return Judgement(verdict, reason)


def _judge_gaps(levels: list[Result], gaps: list[float]) -> Judgement:
    if len(levels) < 3 or unknowns(levels[-1]) < 2 * unknowns(levels[0]):
        return Judgement(
            None, "three levels that span a factor of 2 in unknowns must meet their stopping rule"
        )
    recent, sizes = gaps[-3:], [unknowns(level) for level in levels[-4:-1]]
    text = f"the gaps between successive solutions ({', '.join(f'{gap:.2g}' for gap in recent)})"
    if levels[-1].converged and recent[-1] <= noise_level(*levels[-2:]):
        return Judgement(True, f"{text} reach the solver's tolerance")
    widest = int(np.argmax(recent))
    if observed_order((recent[widest], recent[-1]), (sizes[widest], sizes[-1])) >= 0.2:
        return Judgement(True, f"{text} shrink")
    if recent[-1] >= _NO_FALL * max(recent[:-1]) and recent[-1] > _SLIGHT * levels[-1].x.norm():
        return Judgement(False, f"{text} do not shrink")
    return Judgement(None, f"{text} show no clear trend")


def history_gap(result: Result, finest: Result) -> float:
    """The largest distance between two histories, in powers of ten, while both run."""
    common = min(len(result.history), len(finest.history))
    a, b = result.history[:common], finest.history[:common]
    both = (a > 0) & (b > 0) & np.isfinite(a + b)
    return float(np.abs(np.log10(a[both]) - np.log10(b[both])).max()) if both.any() else math.nan
