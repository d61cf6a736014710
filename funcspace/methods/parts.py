"""The small parts that methods are made of: inertia, step rules, corrections and anchors."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from funcspace.methods.reporting import report
from funcspace.operators import ConvergenceError
from funcspace.problems import Inclusion
from funcspace.resolvents.base import Step
from funcspace.spaces import Element
from funcspace.spaces.access import norms

__all__ = [
    "Trial",
    "adaptive_step",
    "armijo",
    "bounded_inertia",
    "contraction",
    "forward_backward",
    "inertia",
    "line_search",
    "lipschitz",
    "mann",
    "multistep_inertia",
    "nesterov_weights",
    "onto_half_space",
    "recent_moves",
    "report",
    "trial_step",
    "tseng_correction",
    "viscosity",
]

LONGEST_STEP = 1e250
FAILED_SEARCH = (
    "the line search found no step down to {:.0e}: A is not Lipschitz continuous here, or it "
    "returns NaN"
)

# Inertia


def inertia(x: Element, x_prev: Element, theta: float) -> Element:
    """x + θ (x − x_prev).

    Parameters
    ----------
    x : Element
        The latest iterate.
    x_prev : Element
        The one before.
    theta : float
        The weight of the last move.
    """
    return x + theta * (x - x_prev) if theta else x


def bounded_inertia(x: Element, x_prev: Element, theta: float, epsilon: float) -> Element:
    """Inertia with θ cut down so that it moves x by at most ε.

    Parameters
    ----------
    x : Element
        The latest iterate.
    x_prev : Element
        The one before.
    theta : float
        The weight of the last move.
    epsilon : float
        The greatest length of the move.
    """
    if not theta:
        return x
    move = x - x_prev
    length = move.norm()
    return x + (theta if theta * length <= epsilon else epsilon / length) * move


def recent_moves(x: Element, x_prev: Element, count: int) -> deque[Element]:
    """Room for the last `count` moves, the newest first; those before the start are zero.

    Add a move after yielding x: before that, on a large space, it would hold all of x's terms.

    Parameters
    ----------
    x : Element
        The latest iterate.
    x_prev : Element
        The one before.
    count : int
        The number of moves that are kept.
    """
    return deque([x - x_prev], maxlen=count)


def multistep_inertia(x: Element, moves: Sequence[Element], alphas: Sequence[float]) -> Element:
    """x + Σ αᵢ (xₙ₋ᵢ − xₙ₋ᵢ₋₁).

    Parameters
    ----------
    x : Element
        The latest iterate.
    moves : sequence of Element
        The last moves, the newest first, as `recent_moves` holds them.
    alphas : sequence of float
        Their weights.
    """
    return sum((alpha * move for alpha, move in zip(alphas, moves, strict=False) if alpha), x)


def nesterov_weights() -> Iterator[float]:
    """FISTA's inertia: 0, then (tₖ − 1) / tₖ₊₁ for t₁ = 1 and tₖ₊₁ = (1 + √(1 + 4tₖ²)) / 2."""
    yield 0.0
    t = 1.0
    while True:
        t_prev, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
        yield (t_prev - 1) / t


# The forward–backward step, and rules for its length


class Trial(NamedTuple):
    """y = J(w − step · A w), with gap = w − y and change = A w − A y.

    Parameters
    ----------
    w, y : Element
        The point from which the step is taken, and the one that it reaches.
    step : float
        Its length λ.
    gap, change : Element
        What corrections and step rules are made of.
    """

    w: Element
    y: Element
    step: float
    gap: Element
    change: Element


def forward_backward(
    problem: Inclusion, w: Element, step: Step, Aw: Element | None = None
) -> Element:
    """J(w − step · A w); another value may stand in for A w.

    Parameters
    ----------
    problem : Inclusion
        The problem.
    w : Element
        The point from which the step is taken.
    step : float or Element
        The step. If B acts pointwise, it may vary with t.
    Aw : Element, optional
        A w, if that is known.
    """
    y: Element = problem.B.resolvent(w - step * (problem.A(w) if Aw is None else Aw), step)
    return y


def trial_step(problem: Inclusion, w: Element, step: float, Aw: Element | None = None) -> Trial:
    """The forward–backward step from w, with what corrections and step rules need.

    Parameters
    ----------
    problem : Inclusion
        The problem.
    w : Element
        The point from which the step is taken.
    step : float
        The step.
    Aw : Element, optional
        A w, if that is known.
    """
    Aw = problem.A(w) if Aw is None else Aw
    y = problem.B.resolvent(w - step * Aw, step)
    return Trial(w, y, step, w - y, Aw - problem.A(y))


def probed_step(problem: Inclusion, x: Element, Ax: Element) -> float:
    """A first step that scales with A: the inverse of a Lipschitz constant measured near x."""
    one, force = x.space(1), Ax.norm()
    size, has_force = x.norm() or one.norm(), 0 < force < math.inf
    direction = Ax / force if has_force else one / one.norm()
    change = (problem.A(x - 1e-3 * size * direction) - Ax).norm()
    if 0 < change < math.inf:
        return min(1e-3 * size / change, LONGEST_STEP)
    return min(size / force, LONGEST_STEP) if has_force else 1.0


def shrinking_steps(step: float, factor: float) -> Iterator[float]:
    """The steps that a line search tries. It fails rather than go on for ever."""
    smallest = max(step * 1e-60, 1e-300)
    for _ in range(100_000):
        yield step
        if (step := step * factor) < smallest:
            break
    raise ConvergenceError(FAILED_SEARCH.format(step))


def line_search(
    problem: Inclusion, w: Element, step: float, factor: float, accept: Callable[[Trial], bool]
) -> Trial:
    """The first accepted trial among step, step · factor, step · factor², ….

    Parameters
    ----------
    problem : Inclusion
        The problem.
    w : Element
        The point from which the step is taken.
    step : float
        The first step that is tried.
    factor : float
        The factor in (0, 1) by which it shrinks.
    accept : callable
        The test of a `Trial`, such as `armijo(mu)` or `lipschitz(mu)`.

    Raises
    ------
    ConvergenceError
        If no step is accepted. In a solve, the run then ends as "stalled".
    """
    if not 0 < factor < 1:
        raise ValueError(f"factor must lie between 0 and 1, so that steps shrink, not be {factor}")
    Aw = problem.A(w)
    return next(
        filter(accept, (trial_step(problem, w, s, Aw) for s in shrinking_steps(step, factor)))
    )


def component(x: Element, d: Element) -> float:
    """⟨x, d⟩ / ‖d‖², or 0 if d = 0; the squares may be beyond the range of floats."""
    if not 1e-200 < (square := d.inner(d)) < 1e200:
        if (length := d.norm()) == 0:
            return 0.0
        return x.inner(d / length) / length
    return x.inner(d) / square


def armijo(mu: float) -> Callable[[Trial], bool]:
    """step ⟨Aw − Ay, w − y⟩ ≤ μ ‖w − y‖²."""
    return lambda t: t.step * component(t.change, t.gap) <= mu


def lipschitz(mu: float) -> Callable[[Trial], bool]:
    """step ‖Aw − Ay‖ ≤ μ ‖w − y‖."""

    def accept(trial: Trial) -> bool:
        gap, change = norms(trial.gap, trial.change)
        return trial.step * change <= mu * gap

    return accept


def adaptive_step(trial: Trial, mu: float, ceiling: float) -> float:
    """min(μ ‖w − y‖ / ‖Aw − Ay‖, ceiling): the next step, with no search.

    Parameters
    ----------
    trial : Trial
        A forward–backward step.
    mu : float
        The factor μ.
    ceiling : float
        The longest step that may be returned, which is usually the last one.
    """
    gap, change = norms(trial.gap, trial.change)
    return mu * gap / change if 0 < mu * gap < ceiling * change < math.inf else ceiling


# Corrections, which make the step converge for an A that is only monotone


def tseng_correction(trial: Trial) -> Element:
    """y − step (Ay − Aw)."""
    return trial.y + trial.step * trial.change


def contraction(trial: Trial, gamma: float, mu: float | None = None) -> Element:
    """w − γ η d, where d = w − y − step (Aw − Ay) and η = ⟨w − y, d⟩ / ‖d‖².

    With `mu`, the numerator of η is its lower bound (1 − μ) ‖w − y‖². If d = 0, w is a solution.

    Parameters
    ----------
    trial : Trial
        A forward–backward step.
    gamma : float
        The relaxation γ, in (0, 2).
    mu : float, optional
        The μ of the line search that gave the trial.
    """
    d = trial.gap - trial.step * trial.change
    if mu is None:
        return trial.w - (gamma * component(trial.gap, d)) * d
    ratio = trial.gap.norm() / length if (length := d.norm()) else 0.0
    return trial.w - (gamma * (1 - mu) * ratio * ratio) * d


def onto_half_space(x: Element, normal: Element, point: Element) -> Element:
    """The projection of x onto {u: ⟨u − point, normal⟩ ≤ 0}, which is all u if the normal is 0.

    Parameters
    ----------
    x : Element
        What is projected.
    normal, point : Element
        The outward normal, and a point of the boundary.
    """
    return x - max(component(x - point, normal), 0.0) * normal


# Anchors, which make convergence strong and choose the limit


def viscosity(z: Element, anchor: Element, alpha: float) -> Element:
    """α anchor + (1 − α) z.

    Parameters
    ----------
    z, anchor : Element
        The corrected point, and the one towards which it is drawn.
    alpha : float
        The weight of the anchor.
    """
    return alpha * anchor + (1 - alpha) * z


def mann(z: Element, w: Element, alpha: float, beta: float | None = None) -> Element:
    """(1 − α − β) w + β z, which leans towards the origin. By default, β = (1 − α) / 2.

    Parameters
    ----------
    z, w : Element
        The corrected point, and the one from which its step was taken.
    alpha, beta : float
        The weights of the origin and of z.
    """
    beta = (1 - alpha) / 2 if beta is None else beta
    return (1 - alpha - beta) * w + beta * z


# The papers' usual sequences and maps, named so that settings can be pickled and printed


def harmonic(n: int) -> float:
    return 1 / (n + 1)


def inverse_square(n: int) -> float:
    return 100 / (n + 1) ** 2


def halve(x: Element) -> Element:
    return 0.5 * x
