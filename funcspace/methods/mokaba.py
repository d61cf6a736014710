"""Mokaba, Abass, Oyewole and Malebana, "Accelerated self-adaptive method for solving nonsmooth
convex minimization problem in real Hilbert spaces", and the methods of their introduction.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from funcspace.methods import parts
from funcspace.methods.fixed_points import fixed_point_map
from funcspace.methods.sequences import broken_anchoring, has_infinite_sum
from funcspace.methods.settings import (
    NONNEGATIVE,
    POSITIVE,
    REQUIRED,
    Indexed,
    Iterates,
    Method,
    function,
    indexed,
    is_nondecreasing,
    number,
)
from funcspace.operators.krylov import Map
from funcspace.problems import Inclusion
from funcspace.resolvents import as_set
from funcspace.spaces import Element


def inverse_cube(n: int) -> float:
    return 1 / n**3


@dataclass(frozen=True, repr=False, kw_only=True)
class DoubleInertialTseng(Method):
    """Algorithm 3.1 of Mokaba et al., whose step (3.11) may rise by `growth(n)` in update n.

    The defaults meet their Assumption 3.1, which the settings of their experiments do not.

    Parameters
    ----------
    theta : float or callable
        The inertia θₙ of the point from which Tseng's step is taken.
    beta : float or callable
        The inertia βₙ of the point with which that step is mixed.
    delta : float or callable
        The share δₙ of Tseng's step in the mixture.
    initial_step : float
        The first step that is tried.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    growth : float or callable
        By how much the step may rise. It must have a finite sum.

    References
    ----------
    L. Mokaba, H. A. Abass, O. K. Oyewole and K. P. Malebana, "Accelerated self-adaptive method for
    solving nonsmooth convex minimization problem in real Hilbert spaces", 2025.
    """

    theta: Indexed = indexed(1.0, NONNEGATIVE)
    beta: Indexed = indexed(0.15, NONNEGATIVE)
    delta: Indexed = indexed(0.24, "(0, 1]")
    initial_step: float = number(0.07, POSITIVE)
    mu: float = number(0.5, "(0, 1)")
    growth: Indexed = indexed(inverse_cube, NONNEGATIVE)

    def _broken_conditions(self) -> Iterator[str]:
        theta, beta, delta = map(self._first_terms, ("theta", "beta", "delta"))
        if not (is_nondecreasing(theta) and theta[-1] <= 1):
            yield "theta is nondecreasing and at most 1 (Assumption 3.1 (i))"
        if not (is_nondecreasing(delta) and delta[-1] < 1 / 3):
            yield "delta is nondecreasing and below 1/3 (Assumption 3.1 (iii))"
        elif max(beta) >= (bound := min(theta[0], 1 - math.sqrt(2 * delta[-1] / (1 - delta[-1])))):
            yield f"beta < {bound:.4g} for this theta and delta (Assumption 3.1 (ii))"
        if has_infinite_sum(self.growth):
            yield "growth(n) has a finite sum (Assumption 3.1 (iv))"

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        step = self.initial_step
        for theta, beta, delta, growth in self._terms("theta", "beta", "delta", "growth"):
            z = parts.inertia(x, x_prev, beta)
            trial = parts.trial_step(problem, parts.inertia(x, x_prev, theta), step)
            x_prev, x = x, (1 - delta) * z + delta * parts.tseng_correction(trial)
            parts.report(step=step)
            step = parts.adaptive_step(trial, self.mu, step + growth)
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class _Viscous(Method):
    alpha: Indexed = indexed(parts.harmonic, "[0, 1]")
    contraction: Map = function(parts.halve)

    def _broken_conditions(self) -> Iterator[str]:
        return broken_anchoring(self.alpha)

    def pulls_towards(self, x: Element, start: Element) -> Element:
        return self.contraction(x)


@dataclass(frozen=True, repr=False, kw_only=True)
class GuoCui(_Viscous):
    """Guo and Cui's viscosity proximal gradient method (1.3), for step < 2/L.

    Parameters
    ----------
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).
    contraction : callable
        The contraction f towards which x is drawn. It chooses the limit. By default it is
        x / 2.
    step : float or callable
        The step λₙ.
    perturbation : callable, optional
        A function of (n, x) that is added to each update. Its norms must have a finite sum.

    References
    ----------
    Y. Guo and W. Cui, "Strong convergence and bounded perturbation resilience of a modified
    proximal gradient algorithm", 2018.
    """

    step: Indexed = indexed(REQUIRED, POSITIVE)
    perturbation: Callable[[int, Element], object] | None = function(None)

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        for n, (alpha, step) in enumerate(self._terms("alpha", "step"), start=1):
            z = parts.viscosity(
                parts.forward_backward(problem, x, step), self.contraction(x), alpha
            )
            x = z + self.perturbation(n, x) if self.perturbation else z
            yield x


def identity(x: Element) -> Element:
    return x


@dataclass(frozen=True, repr=False, kw_only=True)
class Jolaoso(_Viscous):
    """Scheme (1.5) of Jolaoso, Abass and Mewomo: a solution in `C` that is a fixed point of `T`.

    Parameters
    ----------
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).
    contraction : callable
        The contraction f towards which x is drawn. It chooses the limit. By default it is
        x / 2.
    step : float or callable
        The step λₙ.
    inertia : float or callable
        The weight θₙ of the last move.
    epsilon : float or callable
        The greatest length of the inertial move. The proof needs a finite sum.
    relaxation : float or callable
        Their b: the share of the forward–backward step that is taken.
    averaging : float or callable
        Their μ: the share of the move to T that is taken.
    memory : float or callable
        Their Θ: the share of the last iterate that is kept.
    scale : float
        Their ε₁: the factor of the contraction.
    T : callable
        The map whose fixed point is sought. By default it is that of the problem.
    bias : callable
        Their strongly positive operator B.
    C : set, optional
        A set onto which each iterate is projected.

    References
    ----------
    L. Jolaoso, H. Abass and O. Mewomo, "A viscosity-proximal gradient method with inertial
    extrapolation for solving certain minimization problems in Hilbert space", 2019.
    """

    step: Indexed = indexed(REQUIRED, POSITIVE)
    inertia: Indexed = indexed(0.3, "[0, 1)")
    epsilon: Indexed = indexed(parts.inverse_square, NONNEGATIVE)
    relaxation: Indexed = indexed(0.9, "(0, 1]")
    averaging: Indexed = indexed(0.5, "(0, 1]")
    memory: Indexed = indexed(0.1, "[0, 1)")
    scale: float = number(1.0, POSITIVE)
    T: Map = function(identity)
    bias: Map = function(identity)
    C: object = None

    def _broken_conditions(self) -> Iterator[str]:
        yield from super()._broken_conditions()
        if self.inertia and has_infinite_sum(self.epsilon):
            yield "epsilon(n) has a finite sum"

    @property
    def fixed_points_of(self) -> list[object]:
        return [own for own in (self.T, self.C) if own is not None and own is not identity]

    def pulls_towards(self, x: Element, start: Element) -> Element:
        return x + self.scale * self.contraction(x) - self.bias(x)

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        project = identity if self.C is None else as_set("C", self.C).project
        names = "inertia", "epsilon", "relaxation", "averaging", "memory", "alpha", "step"
        for beta, epsilon, b, mu, theta, alpha, step in self._terms(*names):
            y = parts.bounded_inertia(x, x_prev, beta, epsilon)
            v = (1 - b) * y + b * parts.forward_backward(problem, y, step)
            u = (1 - mu) * v + mu * (
                fixed_point_map(problem, v) if self.T is identity else self.T(v)
            )
            pull = self.scale * self.contraction(x) - self.bias(u)
            x_prev, x = x, project(theta * x + (1 - theta) * u + alpha * pull)
            yield x


def hundredth(x: Element) -> Element:
    return 0.01 * x


@dataclass(frozen=True, repr=False, kw_only=True)
class ChenDuan(_Viscous):
    """Chen and Duan's self-adaptive method, which is Algorithm 1.1 of Mokaba et al.

    Its inertia is (n − 1) / (n + beta − 1), cut down to move x by at most `epsilon(n)`.

    Parameters
    ----------
    alpha : float or callable
        The weight αₙ of the anchor. It must tend to 0, with an infinite sum. By default it is
        1 / (n + 1).
    contraction : callable
        The contraction f towards which x is drawn. It chooses the limit. By default it is
        x / 100.
    beta : float
        The constant of the inertia, which must exceed 3.
    epsilon : float or callable
        The greatest length εₙ of the inertial move. By default it is 100 / (n + 1)².
    initial_step : float
        The first step that is tried.
    mu : float or callable
        The μₙ in (0, 1) of the step rule.

    References
    ----------
    X. Chen and P. Duan, "Inertial self-adaptive algorithms for solving non-smooth convex
    optimization problems", 2024.
    """

    contraction: Map = function(hundredth)
    beta: float = number(5.0, POSITIVE)
    epsilon: Indexed = indexed(parts.inverse_square, NONNEGATIVE)
    initial_step: float = number(0.07, POSITIVE)
    mu: Indexed = indexed(0.5, "(0, 1)")

    def _broken_conditions(self) -> Iterator[str]:
        yield from broken_anchoring(self.alpha, self.epsilon)
        if self.beta <= 3:
            yield "beta > 3"

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        step = self.initial_step
        for n, (epsilon, alpha, mu) in enumerate(self._terms("epsilon", "alpha", "mu"), start=1):
            y = parts.bounded_inertia(x, x_prev, (n - 1) / (n + self.beta - 1), epsilon)
            trial = parts.trial_step(problem, y, step)
            x_prev, x = (
                x,
                parts.viscosity(parts.tseng_correction(trial), self.contraction(y), alpha),
            )
            parts.report(step=step)
            step = parts.adaptive_step(trial, mu, step)
            yield x
