"""Inertial forward–backward methods for a cocoercive A, as Zhang, Dong and Chen state them."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import count, repeat

from funcspace.methods import parts
from funcspace.methods.settings import (
    POSITIVE,
    REQUIRED,
    Indexed,
    Iterates,
    Method,
    indexed,
    several,
)
from funcspace.problems import Inclusion
from funcspace.resolvents.base import Step
from funcspace.spaces import Datum, Element, Space


@dataclass(frozen=True, repr=False)
class FISTA(Method):
    """Beck and Teboulle's accelerated proximal gradient method. It needs step ≤ 1/L.

    Parameters
    ----------
    step : float or callable
        The step λₙ.
    restart : bool
        Whether the inertia starts again whenever it points uphill.

    References
    ----------
    A. Beck and M. Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse
    problems", 2009.
    """

    step: Indexed = indexed(REQUIRED, POSITIVE)
    _: KW_ONLY
    restart: bool = False

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        weights = parts.nesterov_weights()
        for step in self._values("step"):
            w = parts.inertia(x, x_prev, next(weights))
            x_prev, x = x, parts.forward_backward(problem, w, step)
            if self.restart and (w - x).inner(x - x_prev) > 0:
                weights = parts.nesterov_weights()
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class MoudafiOliny(Method):
    """A forward–backward step from x + inertia (x − x_prev).

    This is scheme (1.3) of Zhang, Dong and Chen, and scheme (4) of Tan and Cho.

    Parameters
    ----------
    step : float or callable
        The step λₙ.
    inertia : float or callable
        The weight θₙ of the last move.

    References
    ----------
    A. Moudafi and M. Oliny, "Convergence of a splitting inertial proximal method for monotone
    operators", 2003.
    """

    step: Indexed = indexed(REQUIRED, POSITIVE)
    inertia: Indexed = indexed(0.3, "[0, 1)")

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        for theta, step in self._terms("inertia", "step"):
            x_prev, x = x, parts.forward_backward(problem, parts.inertia(x, x_prev, theta), step)
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class _WithMetric(Method):
    step: Indexed = indexed(REQUIRED, POSITIVE)
    metric: object = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.metric, Datum):
            object.__setattr__(self, "metric", _weights(self.metric))

    def _steps(self, space: Space, metrics: Iterator[object]) -> Iterator[Step]:
        """step · M⁻¹, which for pointwise weights is a step that varies with t."""
        for step, metric in zip(self._values("step"), metrics, strict=False):
            yield step / (metric if isinstance(metric, Datum) else _weights(metric)).pointwise(
                space
            )


def _weights(metric: object) -> Datum:
    return Datum("metric", metric, low=1e-100)


@dataclass(frozen=True, repr=False, kw_only=True)
class LorenzPock(_WithMetric):
    """Lorenz and Pock's inertial method (1.4), in the metric of positive pointwise weights.

    Parameters
    ----------
    step : float or callable
        The step λₙ.
    metric : number, callable or array
        Positive pointwise weights. Unless it is a number, B must act pointwise.
    inertia : float or callable
        The weight θₙ of the last move.

    References
    ----------
    D. A. Lorenz and T. Pock, "An inertial forward–backward algorithm for monotone inclusions",
    2015.
    """

    inertia: Indexed = indexed(0.3, "[0, 1)")

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        steps = self._steps(x.space, repeat(self.metric))
        for theta, step in zip(self._values("inertia"), steps, strict=False):
            x_prev, x = x, parts.forward_backward(problem, parts.inertia(x, x_prev, theta), step)
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class MUSTARD(_WithMetric):
    """Liang's multi-step method (1.5). A is evaluated at a point with its own `forward_inertia`.

    Parameters
    ----------
    step : float or callable
        The step λₙ.
    metric : number, callable or array
        Positive pointwise weights. Unless it is a number, B must act pointwise.
    inertia : tuple
        One weight, a number or a function of n, for each earlier move.
    forward_inertia : tuple, optional
        The same for the point at which A is evaluated. By default it is `inertia`.
    metric_at : callable, optional
        The metric of update n, in place of `metric`.

    References
    ----------
    J. Liang, "Convergence rates of first-order operator splitting methods", 2016.
    """

    inertia: tuple[Indexed, ...] = several((0.3, 0.1), "(-1, 2]")
    forward_inertia: tuple[Indexed, ...] | None = several(None, "(-1, 2]")
    metric_at: Callable[[int], object] | None = None

    def _broken_conditions(self) -> Iterator[str]:
        if self._total("inertia") >= 1:
            yield "the sum of the |inertia| is below 1"

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        moves = parts.recent_moves(
            x, x_prev, max(len(self.inertia), len(self.forward_inertia or ()))
        )
        metrics = map(self.metric_at, count(1)) if self.metric_at else repeat(self.metric)
        steps = self._steps(x.space, metrics)
        for (a, b), step in zip(self._terms("inertia", "forward_inertia"), steps, strict=False):
            y_a, y_b = (parts.multistep_inertia(x, moves, alphas) for alphas in (a, b or a))
            x_prev, x = x, parts.forward_backward(problem, y_a, step, problem.A(y_b))
            yield x
            moves.appendleft(x - x_prev)
