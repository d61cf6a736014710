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
    given_or,
    indexed,
    number,
)
from funcspace.problems import Inclusion
from funcspace.spaces import Element


@dataclass(frozen=True, repr=False)
class ForwardBackward(Method):
    """x ← J(x − step · A x), also called the proximal gradient method.

    It needs a cocoercive A, such as a gradient, and step < 2/L.

    Parameters
    ----------
    step : float or callable
        The step λₙ.

    References
    ----------
    P.-L. Lions and B. Mercier, "Splitting algorithms for the sum of two nonlinear operators", 1979.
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

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it adapts.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.

    References
    ----------
    P. Tseng, "A modified forward–backward splitting method for maximal monotone mappings", 2000.

    Examples
    --------
    >>> import funcspace as fs
    >>> rotation = fs.Matrix([[0, 1], [-1, 0]])
    >>> fs.solve(fs.Inclusion(rotation), fs.Euclidean(2), method=fs.methods.Tseng(), x0=1).converged
    True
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

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it adapts.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.

    References
    ----------
    G. M. Korpelevich, "The extragradient method for finding saddle points and other problems",
    1976.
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

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it adapts.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    anchor : number, callable or element, optional
        The limit is the solution nearest to it. By default it is the start.
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).

    References
    ----------
    B. Halpern, "Fixed points of nonexpanding maps", 1967.
    """

    _: KW_ONLY
    anchor: Any = datum()
    alpha: Indexed = indexed(parts.harmonic, "[0, 1]")

    def _broken_conditions(self) -> Iterator[str]:
        return broken_anchoring(self.alpha)

    def pulls_towards(self, x: Element, start: Element) -> Element:
        return given_or(self.anchor, start, x.space)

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

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/(2L). By default it adapts.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ of the step rule, in (0, ½).

    References
    ----------
    Y. Malitsky and M. K. Tam, "A forward–backward splitting method for monotone inclusions without
    cocoercivity", 2020.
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
    """Malitsky's adaptive golden ratio method: one evaluation a step, and a step that can grow.

    Parameters
    ----------
    phi : float
        The ratio φ, above 1 and at most the golden one.
    initial_step : float
        The first step that is tried.
    max_step : float
        The longest step.

    References
    ----------
    Y. Malitsky, "Golden ratio algorithms for variational inequalities", 2020.
    """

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
