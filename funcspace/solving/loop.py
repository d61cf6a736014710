"""The one loop that runs every method. It owns the limits, the checks and the status."""

import math
from collections.abc import Callable
from typing import NamedTuple

from funcspace.operators import ConvergenceError
from funcspace.outcomes import Ending, Outcome
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import WithFixedPoint, checked_image
from funcspace.solving.judges import Judge
from funcspace.solving.recorder import Recorder
from funcspace.spaces import Element

_STALL_LENGTH = 50  # updates that leave the iterate as it is
_BLOW_UP, _RISES = 1e20, 5  # the growth of the residual that is divergence, and its rises in a row


class State(NamedTuple):
    """What a stopping rule sees after update number `n`, which is 1 for the first.

    Parameters
    ----------
    n : int
        The number of updates so far.
    x, x_prev : Element
        The latest iterate, and the one before.
    """

    n: int
    x: Element
    x_prev: Element


class Run:
    """The last finite iterate, and the way there."""

    def __init__(
        self,
        problem: Inclusion,
        x: Element,
        stop: Callable[[State], object] | None,
        recorder: Recorder,
    ) -> None:
        self._problem, self._stop, self._recorder, self.x = problem, stop, recorder, x
        self.progress = math.nan  # the residual of x, unless there is a `stop` rule

    def _accept(self, x: Element, progress: float) -> None:
        self.x, self.progress = x, progress
        self._recorder.add(x, progress)

    def iterate(self, judge: Judge, start: float, max_iter: int) -> Ending:
        stop, record, unmoved, rising = self._stop, self._recorder.add, 0, 0
        self._accept(self.x, start if stop is None else math.nan)
        if stop is None and not math.isfinite(start):
            return Ending(Outcome.BAD_START, ("A",))
        try:
            if stop is None and judge.accepts(start):
                return Ending(Outcome.GOOD_START)
            for n, x in zip(range(1, max_iter + 1), judge.iterates, strict=False):
                x_prev, before = self.x, self.progress
                if type(x) is not Element or x.space is not x_prev.space:
                    x = checked_image("the method", x, x_prev)
                if not x.is_finite():
                    return Ending(Outcome.NOT_FINITE, (n,))
                if stop is not None:
                    self.x = x
                    record(x, (x - x_prev).norm())
                    if stop(State(n, x, x_prev)):
                        return Ending(Outcome.RULE_MET)
                    continue
                if judge.may_skip():
                    self._accept(x, before)
                    continue
                self._accept(x, progress := self._problem.residual(x))
                if judge.accepts(progress):
                    return Ending(judge.success)
                # A first step that is far too long may overshoot by much and still recover.
                rising = rising + 1 if progress > before else 0
                has_blown_up = progress > _BLOW_UP * start > 0 and rising >= _RISES
                if has_blown_up or not math.isfinite(progress):
                    return Ending(Outcome.BLOWN_UP, (progress,))
                unmoved = unmoved + 1 if progress == before and (x - x_prev).norm() == 0 else 0
                if unmoved == _STALL_LENGTH:
                    return Ending(Outcome.AT_REST, (self._why_it_rests(),))
        except ConvergenceError as error:
            return Ending(Outcome.INNER_FAILURE, (str(error),))
        if len(self._recorder.progress) <= max_iter:
            return Ending(Outcome.EXHAUSTED)
        return Ending(Outcome.LIMIT, ("max_iter", max_iter))

    def _why_it_rests(self) -> str:
        problem = self._problem
        if isinstance(problem, WithFixedPoint) and problem.gap(self.x) > self.progress / 2:
            return "does the method use T?"
        return "is the tolerance below rounding, or is there no solution?"
