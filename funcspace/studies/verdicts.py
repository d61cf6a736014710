"""The two verdicts of a study. The manual's page on studies states each rule."""

from typing import NamedTuple

import numpy as np

from funcspace.solving import Result
from funcspace.studies.analysis import noise_level, observed_order, unknowns
from funcspace.studies.runs import finished

_MORE, _SPARE = 1.25, 2  # a count may exceed an earlier one by this factor, and these updates
_CLIMB = 0.03  # the rise of a count, from one level to the next, that is more than chance
_GROWING, _STEADY = 0.5, 0.7  # the share of one rise that the next must have
_SHRINKING = 0.2  # the least order at which gaps count as falling
_NO_FALL = 0.9  # the ratio of two gaps, or errors, that are as good as equal
_SLIGHT, _VANISHING = 0.01, 1e-3  # beside the solution, and beside the start


class Judgement(NamedTuple):
    verdict: bool | None
    reason: str


def _exceeds(count: int, earlier: int) -> bool:
    return count > _MORE * earlier + _SPARE


def judge_counts(levels: list[Result], complete: bool) -> Judgement:
    """Whether iteration counts level off. `complete` says that no finer level is missing."""
    done = [level for level in levels if finished(level)]
    if done and not finished(finest := levels[-1]):
        counts = ", ".join(f"{level.iterations:,}" for level in done)
        if finest.status == "diverged" or _exceeds(finest.iterations, done[0].iterations):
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
    climbing = b - a > max(1, _CLIMB * a) and c - b > max(1, _STEADY * (b - a))
    if c == 0:
        return Judgement(None, "the start already meets the tolerance")
    if _exceeds(c, a) and a < b < c and c - b >= _GROWING * (b - a):
        return Judgement(False, f"{counts} keep growing")
    if not (_exceeds(c, min(a, b)) or climbing):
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
    if observed_order((recent[widest], recent[-1]), (sizes[widest], sizes[-1])) >= _SHRINKING:
        return Judgement(True, f"{text} shrink")
    if recent[-1] >= _NO_FALL * max(recent[:-1]) and recent[-1] > _SLIGHT * levels[-1].x.norm():
        return Judgement(False, f"{text} do not shrink")
    return Judgement(None, f"{text} show no clear trend")
