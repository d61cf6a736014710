"""Tan and Cho, "Strong convergence of inertial forward–backward methods for solving monotone
inclusions". The defaults are the settings of their section 5.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from funcspace.methods import parts
from funcspace.methods.sequences import broken_anchoring
from funcspace.methods.settings import (
    NONNEGATIVE,
    POSITIVE,
    REQUIRED,
    Indexed,
    Iterates,
    Method,
    function,
    indexed,
    number,
)
from funcspace.operators.krylov import Map
from funcspace.problems import Inclusion
from funcspace.spaces import Element


@dataclass(frozen=True, repr=False, kw_only=True)
class _Anchored(Method):
    inertia: Indexed = indexed(0.5, NONNEGATIVE)
    epsilon: Indexed = indexed(parts.inverse_square, NONNEGATIVE)
    alpha: Indexed = indexed(parts.harmonic, "[0, 1]")

    def _broken_conditions(self) -> Iterator[str]:
        return broken_anchoring(self.alpha, self.epsilon if self.inertia else 0, " (C3)")


@dataclass(frozen=True, repr=False, kw_only=True)
class _Viscosity(_Anchored):
    contraction: Map = function(parts.halve)

    def pulls_towards(self, x: Element, start: Element) -> Element:
        return self.contraction(x)


@dataclass(frozen=True, repr=False, kw_only=True)
class _Mann(_Anchored):
    beta: Indexed | None = indexed(None, "(0, 1]")

    def _broken_conditions(self) -> Iterator[str]:
        yield from super()._broken_conditions()
        pairs = zip(self._first_terms("alpha"), self._first_terms("beta"), strict=True)
        if any(beta is not None and alpha + beta > 1 for alpha, beta in pairs):
            yield "beta(n) < 1 - alpha(n) (C5)"

    def pulls_towards(self, x: Element, start: Element) -> Element:
        return x.space(0)


@dataclass(frozen=True, repr=False, kw_only=True)
class _Armijo(_Anchored):
    initial_step: float = number(2.0, POSITIVE)
    shrink: float = number(0.5, "(0, 1)")
    mu: float = number(0.5, "(0, 1)")
    gamma: float = number(1.0, "(0, 2)")

    def _contract(self, problem: Inclusion, w: Element) -> Element:
        """The z of steps 2 and 3: the search (6), then the contraction (7)."""
        trial = parts.line_search(problem, w, self.initial_step, self.shrink, parts.armijo(self.mu))
        parts.report(step=trial.step)
        return parts.contraction(trial, self.gamma, self.mu)


@dataclass(frozen=True, repr=False, kw_only=True)
class _Tseng(_Anchored):
    initial_step: float = number(1.0, POSITIVE)
    mu: float = number(0.5, "(0, 1)")

    def _next_step(self, trial: parts.Trial) -> float:
        """By (38). The paper prints A x where its proof has A w."""
        parts.report(step=trial.step)
        return parts.adaptive_step(trial, self.mu, trial.step)


@dataclass(frozen=True, repr=False, kw_only=True)
class ViscosityContraction(_Armijo, _Viscosity):
    """Tan and Cho's Algorithm 3.1. Their δ and l are `initial_step` and `shrink`.

    Parameters
    ----------
    inertia : float or callable
        The weight θₙ of the last move.
    epsilon : float or callable
        The greatest length εₙ of the inertial move. By default it is 100 / (n + 1)².
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).
    contraction : callable
        The contraction f towards which x is drawn. It chooses the limit. By default it is
        x / 2.
    initial_step : float
        The first step that is tried.
    shrink : float
        The factor in (0, 1) by which the line search shortens a step.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    gamma : float
        The relaxation γ of the contraction, in (0, 2).

    References
    ----------
    B. Tan and S. Y. Cho, "Strong convergence of inertial forward–backward methods for solving
    monotone inclusions", 2021.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        for theta, epsilon, alpha in self._terms("inertia", "epsilon", "alpha"):
            w = parts.bounded_inertia(x, x_prev, theta, epsilon)
            x_prev, x = x, parts.viscosity(self._contract(problem, w), self.contraction(x), alpha)
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class MannContraction(_Armijo, _Mann):
    """Tan and Cho's Algorithm 3.2, which converges to the solution of least norm.

    Parameters
    ----------
    inertia : float or callable
        The weight θₙ of the last move.
    epsilon : float or callable
        The greatest length εₙ of the inertial move. By default it is 100 / (n + 1)².
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).
    beta : float or callable, optional
        The weight βₙ of the corrected point, below 1 − αₙ. By default it is half of that.
    initial_step : float
        The first step that is tried.
    shrink : float
        The factor in (0, 1) by which the line search shortens a step.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    gamma : float
        The relaxation γ of the contraction, in (0, 2).

    References
    ----------
    B. Tan and S. Y. Cho, "Strong convergence of inertial forward–backward methods for solving
    monotone inclusions", 2021.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        for theta, epsilon, alpha, beta in self._terms("inertia", "epsilon", "alpha", "beta"):
            w = parts.bounded_inertia(x, x_prev, theta, epsilon)
            x_prev, x = x, parts.mann(self._contract(problem, w), w, alpha, beta)
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class MannTseng(_Tseng, _Mann):
    """Tan and Cho's Algorithm 3.3, which converges to the solution of least norm.

    With w = xₙ + θₙ (xₙ − xₙ₋₁), y = J(w − λ A w) and z = y − λ (A y − A w), the next iterate is
    (1 − αₙ − βₙ) w + βₙ z.

    Parameters
    ----------
    inertia : float or callable
        The weight θₙ of the last move.
    epsilon : float or callable
        The greatest length εₙ of the inertial move. By default it is 100 / (n + 1)².
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).
    beta : float or callable, optional
        The weight βₙ of the corrected point, below 1 − αₙ. By default it is half of that.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.

    References
    ----------
    B. Tan and S. Y. Cho, "Strong convergence of inertial forward–backward methods for solving
    monotone inclusions", 2021.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        step = self.initial_step
        for theta, epsilon, alpha, beta in self._terms("inertia", "epsilon", "alpha", "beta"):
            w = parts.bounded_inertia(x, x_prev, theta, epsilon)
            trial = parts.trial_step(problem, w, step)
            x_prev, x = x, parts.mann(parts.tseng_correction(trial), w, alpha, beta)
            step = self._next_step(trial)
            del trial  # so that its memory serves the next one
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class ViscosityTseng(_Tseng, _Viscosity):
    """Tan and Cho's Algorithm 3.4. `contraction` is their f.

    With w = xₙ + θₙ (xₙ − xₙ₋₁), y = J(w − λ A w) and z = y − λ (A y − A w), the next iterate is
    αₙ f(xₙ) + (1 − αₙ) z.

    Parameters
    ----------
    inertia : float or callable
        The weight θₙ of the last move.
    epsilon : float or callable
        The greatest length εₙ of the inertial move. By default it is 100 / (n + 1)².
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).
    contraction : callable
        The contraction f towards which x is drawn. It chooses the limit. By default it is
        x / 2.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.

    References
    ----------
    B. Tan and S. Y. Cho, "Strong convergence of inertial forward–backward methods for solving
    monotone inclusions", 2021.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        step = self.initial_step
        for theta, epsilon, alpha in self._terms("inertia", "epsilon", "alpha"):
            w = parts.bounded_inertia(x, x_prev, theta, epsilon)
            trial = parts.trial_step(problem, w, step)
            x_prev, anchor = x, self.contraction(x)
            x = parts.viscosity(parts.tseng_correction(trial), anchor, alpha)
            step = self._next_step(trial)
            del trial  # so that its memory serves the next one
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class FixedStepContraction(_Viscosity):
    """Tan and Cho's baseline "GTV Alg. 3", for step < 1/L. Reconstructed: they do not state it.

    Parameters
    ----------
    inertia : float or callable
        The weight θₙ of the last move.
    epsilon : float or callable
        The greatest length εₙ of the inertial move. By default it is 100 / (n + 1)².
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).
    contraction : callable
        The contraction f towards which x is drawn. It chooses the limit. By default it is
        x / 2.
    step : float or callable
        The step λₙ.
    gamma : float
        The relaxation γ of the contraction, in (0, 2).

    References
    ----------
    A. Gibali, D. V. Thong and N. T. Vinh, "Three new iterative methods for solving inclusion
    problems and related problems", 2020.
    """

    step: Indexed = indexed(REQUIRED, POSITIVE)
    gamma: float = number(1.0, "(0, 2)")

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        for theta, epsilon, alpha, step in self._terms("inertia", "epsilon", "alpha", "step"):
            w = parts.bounded_inertia(x, x_prev, theta, epsilon)
            z = parts.contraction(parts.trial_step(problem, w, step), self.gamma)
            x_prev, x = x, parts.viscosity(z, self.contraction(x), alpha)
            yield x
