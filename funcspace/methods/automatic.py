"""The default method, which asks for no step size and uses what the problem declares."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

from discretizations.support.arrays import EPS
from funcspace.methods import parts
from funcspace.methods.anderson import Anderson
from funcspace.methods.estimating import Estimating, IsSmall, from_start
from funcspace.methods.settings import Iterates, Method, number
from funcspace.model import InclusionModel
from funcspace.newton import NewtonRun, Progress, Steps
from funcspace.newton.divergence import Scale
from funcspace.newton.progress import followed
from funcspace.operators.conditioning import bounds
from funcspace.operators.derivative import Derivative, differentiate
from funcspace.outcomes import Outcome
from funcspace.problems import Inclusion, Minimization
from funcspace.resolvents import Zero
from funcspace.spaces import Element

_WELL_CONDITIONED = 20  # up to this ratio L / μ, first-order steps are quicker than factorizations
_FIRST_ORDER_STEPS = 200
_SLOW = 10  # first-order steps that may pass before the residual has fallen by a factor of 10
_CLOSE = 1e-6  # an error, relative to x, over which a nonlinear A keeps its modulus
_RETRY = 1e3  # the fall of the residual after which Newton's method is tried again


@dataclass(frozen=True, repr=False, kw_only=True)
class AcceleratedGradient(Method):
    """FISTA with restarts and backtracking, for an A that is a convex function's gradient.

    The step rises by the factor `growth` in each update, and doubles while it is far too small.
    A quadratic `Minimization` costs one evaluation an update, and any other problem two.
    """

    growth: float = number(1.01, "[1, 2]")

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        quadratic = isinstance(problem, Minimization) and problem.smooth.quadratic
        # Without function values, convexity alone gives the descent lemma only at half the step.
        limit = 1.0 if quadratic else 0.5
        x_prev, weights = x, parts.nesterov_weights()
        Ax = Ax_prev = problem.A(x)
        step = limit * parts.probed_step(problem, x, Ax)
        while True:
            theta = next(weights)
            w = parts.inertia(x, x_prev, theta)
            Aw = parts.inertia(Ax, Ax_prev, theta) if quadratic or w is x else problem.A(w)
            for tried in parts.shrinking_steps(step, 0.5):
                y = parts.forward_backward(problem, w, tried, Aw)
                Ay, gap = problem.A(y), w - y
                curvature = tried * parts.component(Aw - Ay, gap)
                if curvature <= limit:
                    break
            if gap.inner(y - x) > 0:
                weights = parts.nesterov_weights()
            step = min(tried * (2 if curvature < 1e-4 else self.growth), parts.LONGEST_STEP)
            x_prev, x, Ax_prev, Ax = x, y, Ax, Ay
            yield x


@dataclass(frozen=True, repr=False)
class Automatic(Estimating):
    """What `method=None` means: `Newton` wherever that pays, and first-order steps elsewhere.

    First-order steps are `AcceleratedGradient` for a `Minimization`, or else `Anderson`. They solve
    a problem that is plainly well conditioned, and go first, while they are quick, where Newton's
    steps would need a Krylov method. They also take over if Newton's method fails, so the run
    converges for any monotone Lipschitz A. The result has an `error_estimate`.
    """

    def steps(
        self, model: InclusionModel, x: Element, is_small: IsSmall, earlier: Progress | None = None
    ) -> Steps:
        problem, newton = model.problem, NewtonRun(model, x, earlier=earlier)
        # Where each resolvent is a solve of its own, first-order steps save nothing.
        is_dear = model.has_costly_resolvent or (model.has_derivatives and newton.is_direct())
        bound = None if is_dear and x.space.size else _ErrorBound(problem, x)
        if bound and (bound.is_sharp or not newton.is_direct()):
            best = yield from _while_quick(problem, x, bound)
            steps = (newton if best is x else NewtonRun(model, best, earlier=earlier)).steps()
        else:
            steps = from_start(x, newton.steps())
        ending, last = yield from followed(steps, Progress(x))
        if model.has_contacts:  # first-order steps would rest on what has just failed
            return ending
        while not (
            ending.outcome.is_hopeless or ending.outcome is Outcome.ROUNDING or is_small(last)
        ):
            before = last
            scale = Scale(last.x.norm(), problem.residual(last.x), last.gain or 1.0)
            for x in _first_order(problem, last.x):
                if scale.has_diverged(x.norm(), residual := problem.residual(x)):
                    yield before  # A is not monotone
                    return ending
                yield (last := last._replace(x=x, error=math.inf, setback=ending))
                if is_small(last) or residual < scale.residual / _RETRY:
                    break
            # Newton's iterates count only if they lead somewhere, which keeps the guarantee.
            ending, found = NewtonRun(model, x).to_the_end()
            if found.estimate() < math.inf:
                yield (last := found)
        return ending


def _while_quick(
    problem: Inclusion, start: Element, bound: "_ErrorBound"
) -> Generator[Progress, None, Element]:
    """First-order steps for as long as they pay. It returns where Newton's method should start."""
    best, record, deadline = start, math.inf, _SLOW
    for n, x in enumerate(chain([start], islice(_first_order(problem, start), _FIRST_ORDER_STEPS))):
        yield Progress(x, partial(bound, x), bound.gain)
        if bound.is_sharp and bound.is_affine:
            best = x
        elif (residual := problem.residual(x)) < record / 10:
            best, record, deadline = x, residual, n + _SLOW
        elif n >= deadline:
            return start
        if bound.has_failed:
            break
    return best


def _first_order(problem: Inclusion, x: Element) -> Iterates:
    """Should gradient steps go on for long without halving the residual, `Anderson` takes over."""
    if isinstance(problem, Minimization):
        record, deadline = math.inf, 0
        for n, y in enumerate(AcceleratedGradient()(problem, x, x), start=1):
            yield y
            if n % 50 == 0 and (residual := problem.residual(y)) < record / 2:
                x, record, deadline = y, residual, 3 * n + 2000
            if n >= 50 and n > deadline:
                break
    yield from Anderson()(problem, x, x)


class _ErrorBound:
    """For an A that is μ-strongly monotone, any v ∈ (A + B) y gives ‖y − solution‖ ≤ ‖v‖ / μ."""

    def __init__(self, problem: Inclusion, x: Element) -> None:
        self._problem, self.has_failed = problem, False
        derivative = differentiate(problem.A, x)
        self.is_affine = derivative.is_affine
        self._modulus, gain = _bounds(derivative)
        self.is_sharp = gain <= _WELL_CONDITIONED * self._modulus
        self.gain = (
            gain if self.is_sharp else 1 / parts.probed_step(self._problem, x, derivative.value)
        )

    def __call__(self, x: Element) -> float:
        if not self.is_sharp:
            self.has_failed = True
            return math.inf
        if type(self._problem.B) is Zero:
            gap = (force := self._problem.A(x)) / self.gain
            reach = 0.0
        else:
            trial = parts.trial_step(self._problem, x, 1 / self.gain)
            gap, force, reach = trial.gap, trial.gap * self.gain - trial.change, trial.gap.norm()
        modulus, ratio = self._modulus, self.gain / self._modulus
        if not self.is_affine:  # μ must hold from x to beyond the solution, where A may be flat
            modulus = min(self._modulus_at(point) for point in (x, x - 2 * ratio * gap))
        error = reach + force.norm() / modulus if modulus else math.inf
        rounding = EPS * x.norm() * ratio
        is_close = self.is_affine or error <= _CLOSE * x.norm()
        self.has_failed = error <= rounding or not is_close
        return error + rounding if is_close else math.inf

    def _modulus_at(self, x: Element) -> float:
        modulus, gain = _bounds(differentiate(self._problem.A, x))
        return modulus if gain <= _WELL_CONDITIONED * modulus else 0.0


def _bounds(derivative: Derivative) -> tuple[float, float]:
    return bounds(derivative.network) if derivative.is_whole else (0.0, math.inf)
