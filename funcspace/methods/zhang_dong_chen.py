"""Zhang, Dong and Chen, "Multi-step inertial proximal contraction algorithms for monotone
variational inclusion problems".
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, repeat

from discretizations.support.arguments import positive, real
from funcspace.methods import parts
from funcspace.methods.settings import POSITIVE, Indexed, Iterates, Method, indexed, number, several
from funcspace.problems import Inclusion
from funcspace.spaces import Element

_FIRST_MOVES, _STILL = 10, 1e-12


@dataclass(frozen=True, repr=False, kw_only=True)
class _Contraction(Method):
    step: Indexed | None = indexed(None, POSITIVE)
    initial_step: float = number(1.0, POSITIVE)
    shrink: float = number(0.5, "(0, 1)")
    mu: float = number(0.9, "(0, 1)")

    def _trial(self, problem: Inclusion, w: Element, step: float | None) -> parts.Trial:
        """A fixed step, or the search (3.20), taken at w: the paper prints x."""
        if step is not None:
            return parts.trial_step(problem, w, step)
        accept = parts.lipschitz(self.mu)
        trial = parts.line_search(problem, w, self.initial_step, self.shrink, accept)
        parts.report(step=trial.step)
        return trial


@dataclass(frozen=True, repr=False, kw_only=True)
class ProximalContraction(_Contraction):
    """PCA, scheme (3.16) of Zhang, Dong and Chen and scheme (3) of Tan and Cho.

    A given `step` must be below 1/L. Without one, a line search starts from `initial_step` (σ)
    and multiplies by `shrink` (η) until step ‖Aw − Ay‖ ≤ `mu` (ν) ‖w − y‖.

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it is searched for.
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
    C. Zhang and Y. Wang, "Proximal algorithm for solving monotone variational inclusion", 2018.
    """

    gamma: float = number(1.0, "(0, 2)")

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        for step in self._values("step"):
            x = parts.contraction(self._trial(problem, x, step), self.gamma)
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class MultiStepContraction(ProximalContraction):
    """MiPCA, their Algorithm 3.1; on a variational inequality, their Algorithm 4.1.

    With `cap`, the online rule (3.46) keeps each |α| below cap / (k^(1 + decay) Σ ‖move‖²), which
    ensures convergence; as in the paper, k is 0 in the first update. Without it, a run whose moves
    grow gives a warning.

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it is searched for.
    initial_step : float
        The first step that is tried.
    shrink : float
        The factor in (0, 1) by which the line search shortens a step.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    gamma : float
        The relaxation γ of the contraction, in (0, 2).
    inertia : tuple
        One α, a number or a function of n, for each earlier move. They may be negative.
    cap : float, optional
        The constant of the online rule.
    decay : float
        The positive exponent of the online rule.

    References
    ----------
    C. Zhang, Q.-L. Dong and J. Chen, "Multi-step inertial proximal contraction algorithms for
    monotone variational inclusion problems", 2020.
    """

    inertia: tuple[Indexed, ...] = several((0.3, 0.1), "(-1, 1)")
    cap: float | None = number(None, POSITIVE)
    decay: float = number(0.1, POSITIVE)

    def _broken_conditions(self) -> Iterator[str]:
        if self._total("inertia") >= 1:
            yield "the sum of the |inertia| is below 1 (Theorem 3.1)"

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        moves = parts.recent_moves(x, x_prev, len(self.inertia))
        watch = self._watching(moves)
        for k, (alphas, step) in enumerate(self._terms("inertia", "step")):
            if self.cap and k and (energy := sum(move.inner(move) for move in moves)) > 0:
                limit = self.cap / (k ** (1 + self.decay) * energy)
                alphas = [min(max(alpha, -limit), limit) for alpha in alphas]
            w = parts.multistep_inertia(x, moves, alphas)
            x_prev, x = x, parts.contraction(self._trial(problem, w, step), self.gamma)
            yield x
            moves.appendleft(x - x_prev)
            next(watch, None)

    def _watching(self, moves: Sequence[Element]) -> Iterator[None]:
        """Warn once if the moves outgrow what the inertia could build up from the first ones."""
        if self.cap or not 0 < (total := self._total("inertia")) < 1:
            return
        first = 0.0
        for k in count():
            if k < _FIRST_MOVES:
                first = max(first, moves[0].norm())
            elif k % _FIRST_MOVES == 0 and (1 - total) * moves[0].norm() > first > _STILL:
                self._warn(
                    "the squares of its moves have a finite sum (3.31), but they grow: give cap=, "
                    "or less inertia"
                )
                return
            yield


def largest_relaxation(inertia: float, sigma: float = 1e-3, delta: float | None = None) -> float:
    """The bound (3.48) on γ for one-step inertia; by default, at the δ that makes it largest.

    Parameters
    ----------
    inertia : float
        The weight α of the last move, in [0, 1).
    sigma, delta : float
        The σ and the δ of Theorem 3.2 of Zhang, Dong and Chen.
    """
    alpha, sigma = real("inertia", inertia, 0, 1, "[)"), positive("sigma", sigma)
    c = alpha * (1 + alpha) + sigma
    least = alpha * c / (1 - alpha**2)
    if delta is None:
        delta = least + math.sqrt(least**2 + least * (1 + c) / alpha) if alpha else 1.0
    delta = real("delta", delta, least)
    return 2 * (delta - alpha * (c + alpha * delta)) / (delta * (1 + c + alpha * delta))


@dataclass(frozen=True, repr=False, kw_only=True)
class UnconditionalContraction(_Contraction):
    """One-step MiPCA as in their Theorem 3.2, whose conditions do not involve the iterates.

    Parameters
    ----------
    step : float or callable, optional
        A step below 1/L. By default it is searched for.
    initial_step : float
        The first step that is tried.
    shrink : float
        The factor in (0, 1) by which the line search shortens a step.
    mu : float
        The μ in (0, 1) of the step rule: the smaller it is, the shorter the steps.
    inertia : float
        The weight α of the last move. The updates k = 0 and 1 have none.
    gamma : float, optional
        The relaxation γ. By default it is `largest_relaxation(inertia)`.

    References
    ----------
    C. Zhang, Q.-L. Dong and J. Chen, "Multi-step inertial proximal contraction algorithms for
    monotone variational inclusion problems", 2020.
    """

    inertia: float = number(0.3, "[0, 1)")
    gamma: float | None = number(None, "(0, 2)")

    def _broken_conditions(self) -> Iterator[str]:
        if self.gamma and self.gamma > (bound := largest_relaxation(self.inertia, sigma=1e-12)):
            yield f"gamma <= {bound:.4g} at this inertia (3.48)"

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        gamma = self.gamma or largest_relaxation(self.inertia)
        for alpha, step in zip(
            chain([0.0, 0.0], repeat(self.inertia)), self._values("step"), strict=False
        ):
            w = parts.inertia(x, x_prev, alpha)
            x_prev, x = x, parts.contraction(self._trial(problem, w, step), gamma)
            yield x
