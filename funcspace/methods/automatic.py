"""The default method, which asks for no step size and uses what the problem declares."""

import math
from dataclasses import dataclass

from funcspace.methods import parts
from funcspace.methods.anderson import Anderson
from funcspace.methods.settings import Iterates, Method, number
from funcspace.problems import Inclusion, Minimization
from funcspace.spaces import Element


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
class Automatic(Method):
    """What `method=None` means: `AcceleratedGradient` for a `Minimization`, or else `Anderson`.

    Should the first go on for long without halving the residual, the second takes over, so the
    guarantee for monotone Lipschitz A always holds.
    """

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        if isinstance(problem, Minimization):
            record, deadline = math.inf, 0
            for n, y in enumerate(AcceleratedGradient()(problem, x_prev, x), start=1):
                yield y
                if n % 50 == 0 and (residual := problem.residual(y)) < record / 2:
                    x, record, deadline = y, residual, 3 * n + 2000
                if n >= 50 and n > deadline:
                    break
        yield from Anderson()(problem, x, x)
