"""The classical explicit methods."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

from funcspace.methods import parts
from funcspace.methods.sequences import broken_anchoring
from funcspace.methods.settings import (
    POSITIVE,
    REQUIRED,
    Indexed,
    Iterates,
    Method,
    datum,
    indexed,
    number,
)
from funcspace.problems import Inclusion
from funcspace.spaces import Element


@dataclass(frozen=True, repr=False)
class ForwardBackward(Method):
    """x ← J(x − step · A x), also called the proximal gradient method.

    It needs a cocoercive A, such as a gradient, and step < 2/L.
    """

    step: Indexed = indexed(REQUIRED, POSITIVE)

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        for step in self._values("step"):
            x = parts.forward_backward(problem, x, step)
            yield x


@dataclass(frozen=True, repr=False)
class _SelfAdaptive(Method):
    step: Indexed | None = indexed(None, POSITIVE)
    _: KW_ONLY
    initial_step: float = number(1.0, POSITIVE)
    mu: float = number(0.5, "(0, 1)")

    def _next_step(self, trial: parts.Trial, given: float | None) -> float:
        parts.report(step=trial.step)
        return given or parts.adaptive_step(trial, self.mu, trial.step)


@dataclass(frozen=True, repr=False)
class Tseng(_SelfAdaptive):
    """Tseng's forward–backward–forward method, for a monotone Lipschitz A.

    A given `step` must be below 1/L. Without one, it falls from `initial_step` to
    `mu` ‖x − y‖ / ‖Ax − Ay‖ whenever that is smaller.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        adapted = self.initial_step
        for given in self._values("step"):
            trial = parts.trial_step(problem, x, given or adapted)
            x = parts.tseng_correction(trial)
            adapted = self._next_step(trial, given)
            yield x


@dataclass(frozen=True, repr=False)
class Extragradient(_SelfAdaptive):
    """Korpelevich's method: step again from x, with A taken at the first step's end.

    The step is chosen as in `Tseng`.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        adapted = self.initial_step
        for given in self._values("step"):
            Ax = problem.A(x)
            trial = parts.trial_step(problem, x, given or adapted, Ax)
            x = parts.forward_backward(problem, x, trial.step, Ax - trial.change)
            adapted = self._next_step(trial, given)
            yield x


@dataclass(frozen=True, repr=False)
class Halpern(_SelfAdaptive):
    """Tseng's step, then x ← α anchor + (1 − α) z. It converges to the solution nearest the anchor.

    The anchor is the start unless one is given.
    """

    _: KW_ONLY
    anchor: Any = datum()
    alpha: Indexed = indexed(parts.harmonic, "[0, 1]")

    def _broken_conditions(self) -> Iterator[str]:
        return broken_anchoring(self.alpha)

    def pulls_towards(self, x: Element, start: Element) -> Element:
        return start if self.anchor is None else x.space(self.anchor.on(x.space))

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        anchor = self.pulls_towards(x, x)
        adapted = self.initial_step
        for given, alpha in self._terms("step", "alpha"):
            trial = parts.trial_step(problem, x, given or adapted)
            x = parts.viscosity(parts.tseng_correction(trial), anchor, alpha)
            adapted = self._next_step(trial, given)
            yield x


@dataclass(frozen=True, repr=False)
class ForwardReflectedBackward(_SelfAdaptive):
    """Malitsky and Tam's method: one evaluation of a monotone Lipschitz A for each step.

    A given `step` must be below 1/(2L); otherwise it adapts, with `mu` < 1/2.
    """

    _: KW_ONLY
    mu: float = number(0.45, "(0, 0.5)")

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        adapted = self.initial_step
        reflection = next(self._values("step")) or adapted
        push = reflection * (problem.A(x_prev) - (Ax := problem.A(x)))
        for given in self._values("step"):
            step = given or adapted
            y = parts.forward_backward(problem, x + push, step, Ax)
            Ay = problem.A(y)
            trial = parts.Trial(x, y, step, x - y, Ax - Ay)
            adapted = self._next_step(trial, given)
            x, Ax, push = y, Ay, step * trial.change
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class GoldenRatio(Method):
    """Malitsky's adaptive golden ratio method: one evaluation a step, and a step that can grow."""

    phi: float = number(1.5, f"(1, {(1 + math.sqrt(5)) / 2}]")
    initial_step: float = number(1.0, POSITIVE)
    max_step: float = number(1e12, POSITIVE)

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        phi, step, theta = self.phi, self.initial_step, 1.0
        average, Ax = x, problem.A(x)
        while True:
            average = ((phi - 1) * x + average) / phi
            y = parts.forward_backward(problem, average, step, Ax)
            Ay = problem.A(y)
            local = parts.adaptive_step(parts.Trial(x, y, step, x - y, Ax - Ay), 1.0, 1e150)
            following = min(
                (1 / phi + 1 / phi**2) * step, phi * theta / 4 * local / step * local, self.max_step
            )
            parts.report(step=step)
            x, Ax, theta, step = y, Ay, phi * following / step, following
            yield x
