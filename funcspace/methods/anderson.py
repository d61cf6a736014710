"""Anderson acceleration, with a safeguard that keeps Tseng's guarantee."""

import math
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from discretizations.support.arguments import integer
from funcspace.methods import parts
from funcspace.methods.settings import Iterates, Method
from funcspace.operators import ConvergenceError
from funcspace.problems import Inclusion
from funcspace.spaces import Element

_PATIENCE = 10  # extrapolations without progress before the safe steps resume


class _Mixer:
    """Extrapolates a fixed-point iteration by least squares in the space's inner product."""

    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Element, Element]] = deque(maxlen=memory)
        self._gram = np.zeros((0, 0))
        self._last: tuple[Element, Element] | None = None

    def extrapolate(self, image: Element, residual: Element) -> Element:
        last, self._last = self._last, (image, residual)
        if last is not None and 0 < (length := (change := residual - last[1]).norm()) < math.inf:
            self._add((image - last[0]) / length, change / length)
        if not self._pairs:
            return image
        overlaps = [change.inner(residual) for _, change in self._pairs]
        weights = np.linalg.solve(self._gram, overlaps).tolist()
        return sum((-c * move for c, (move, _) in zip(weights, self._pairs, strict=True)), image)

    def _add(self, move: Element, change: Element) -> None:
        self._pairs.append((move, change))
        size = len(self._pairs)
        dropped = len(self._gram) + 1 - size
        gram = np.empty((size, size))
        gram[:-1, :-1] = self._gram[dropped:, dropped:]
        gram[-1] = gram[:, -1] = [change.inner(other) for _, other in self._pairs]
        gram[-1, -1] += 1e-10  # the changes become nearly dependent
        self._gram = gram


@dataclass(frozen=True, repr=False, kw_only=True)
class Anderson(Method):
    """Tseng's steps, with a step that can grow, alternating with Anderson-accelerated runs.

    A run's result is kept only if it beats the least residual so far by 1%. So either that
    residual falls geometrically, or in the end Tseng's method runs alone: it converges for any
    monotone Lipschitz A. It holds about 2 · `memory` elements.

    Parameters
    ----------
    memory : int
        The number of earlier steps from which it extrapolates.

    References
    ----------
    D. G. Anderson, "Iterative procedures for nonlinear integral equations", 1965.
    """

    memory: int = 10

    def __post_init__(self) -> None:
        integer("memory", self.memory, 1, 200)

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        Ax = problem.A(x)
        step = yardstick = parts.probed_step(problem, x, Ax)
        record, safe_steps = math.inf, 1
        while True:
            for _ in range(safe_steps):
                trial = _safe_trial(problem, x, Ax, step)
                yield trial.y
                step = parts.adaptive_step(trial, 0.7, min(4 * trial.step, parts.LONGEST_STEP))
                x = parts.tseng_correction(trial)
                Ax = problem.A(x)
            before = min(record, _residual(problem, x, Ax, yardstick))
            record, y, Ay = yield from self._run(problem, x, Ax, trial.step, yardstick, before)
            if record < 0.99 * before:
                x, Ax = y, Ay
            safe_steps = 3 if record < 0.9 * before else min(2 * safe_steps, 64)

    def _run(
        self,
        problem: Inclusion,
        x: Element,
        Ax: Element,
        step: float,
        yardstick: float,
        record: float,
    ) -> Generator[Element, None, tuple[float, Element, Element]]:
        """Yield each point that sets a record, and return the last.

        The resolvent's argument is extrapolated, not x, so that every point is feasible.
        """
        mixer, u, idle = _Mixer(self.memory), x - step * Ax, 0
        while idle < _PATIENCE and u.is_finite():
            y = problem.B.resolvent(u, step)
            Ay = problem.A(y)
            residual = _residual(problem, y, Ay, yardstick)
            if not residual < 1e4 * record:
                break
            idle = 0 if residual < 0.999 * record else idle + 1
            if residual < record:
                record, x, Ax = residual, y, Ay
                yield y
            image = y - step * Ay
            u = mixer.extrapolate(image, image - u)
        return record, x, Ax


def _residual(problem: Inclusion, x: Element, Ax: Element, step: float) -> float:
    return (x - parts.forward_backward(problem, x, step, Ax)).norm()


def _safe_trial(problem: Inclusion, x: Element, Ax: Element, step: float) -> parts.Trial:
    """A line search that jumps to the step that each failed trial suggests."""
    for _ in range(60):
        trial = parts.trial_step(problem, x, step, Ax)
        if parts.lipschitz(0.9)(trial) and trial.change.is_finite():
            return trial
        suggested = parts.adaptive_step(trial, 0.7, step / 2) if trial.change.is_finite() else 0
        if (step := max(suggested, step / 100)) < 1e-300:
            break
    raise ConvergenceError(parts.FAILED_SEARCH.format(step))
