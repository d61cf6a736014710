"""The minimization that a fit poses for each α, and the choice among them."""

import math
from typing import Any

from discretizations.support.arguments import positive
from funcspace.adaptivity.solves import Solution, solve_to
from funcspace.fitting.choice import Choice, by_discrepancy, by_expected_error
from funcspace.fitting.data import Samples
from funcspace.fitting.doubts import check_start
from funcspace.fitting.likelihood import Likelihood
from funcspace.model import InclusionModel
from funcspace.operators import LinearOperator
from funcspace.problems import Inclusion, LeastSquares, Minimization, Smooth, SquaredNorm
from funcspace.resolvents import Roughness, Scaled, Sum, TotalVariation, as_set, as_set_valued
from funcspace.spaces import Element

_ACCURACY, _MOST_STEPS = 1e-7, 1000  # of each solve, relative to x
_MISLED = 1.25  # a ratio of two estimates of the noise that is no chance
_SCATTER = 1.5  # by which the noise may exceed the data's scatter, before it counts as misfit


def solved(problem: Inclusion, x: Element) -> Solution:
    return solve_to(lambda x: _ACCURACY * x.norm(), InclusionModel(problem), x, _MOST_STEPS)


class Family:
    """The problems for all α."""

    def __init__(self, T: LinearOperator, data: Samples, penalty: Any, constraint: object) -> None:
        self._T, self._data, self.sampled = T, data, T.at(data.t)
        if isinstance(penalty, type):
            raise TypeError(f"penalty must be an instance: write {penalty.__name__}()")
        self._S, self._goal = data.weighted(self.sampled)
        self._penalty = (
            penalty if isinstance(penalty, Smooth) else as_set_valued("penalty", penalty)
        )
        self._constraints = [] if constraint is None else [as_set("constraint", constraint)]
        # A quadratic penalty has a weight. Any other is compared with the one most like it.
        self.weight: float | None = None
        self.order = int(isinstance(penalty, TotalVariation))
        if isinstance(penalty, Roughness):
            self.weight = positive("the penalty's weight", penalty.weight)
            self.order = penalty.order
        elif isinstance(penalty, SquaredNorm):
            self.weight = positive("the penalty's weight", penalty.alpha)

    def problem(self, alpha: float) -> Minimization:
        smooth: Smooth = LeastSquares(self._S, self._goal)
        terms: list[object] = [*self._constraints]
        if isinstance(self._penalty, Smooth):
            smooth += alpha * self._penalty
        else:
            terms.append(Scaled(self._penalty, alpha))
        return Minimization(smooth, Sum(*terms) if len(terms) > 1 else next(iter(terms), None))

    def misfit(self, x: Element) -> float:
        """The root mean square of the weighted residuals."""
        return (self._S(x) - self._goal).norm() / math.sqrt(len(self._goal))

    def choose(self, H: Any, start: Element) -> tuple[Choice, float]:
        """α, and the noise that the data show."""
        data = self._data
        model = Likelihood(self._S, self._goal, H, self.order, data.has_offset + data.copies())
        check_start(self._T, H, data, model)
        belief = model.belief(None)
        found = min(belief.noise, _SCATTER * data.scatter())
        belief = belief if data.noise is None else model.belief(data.noise)
        quadratic = by_expected_error(model, belief, self.weight or 1.0)
        if self.weight is not None:
            return quadratic, found

        # The quadratic model takes noise for small jumps.
        if (jitter := data.jitter()) > _MISLED * found:
            found = jitter

        def misfit(alpha: float) -> float:
            nonlocal start
            start = solved(self.problem(alpha), start).x
            return self.misfit(start)

        x, energy = model.varying_part(quadratic.alpha)
        size = x.norm() * H(1).norm() if self.order == 0 else self._penalty.value(x)
        margin = 1 + 1 / math.sqrt(2 * len(data))  # one standard deviation of an rms
        first = quadratic.alpha * energy / size if size else 1.0
        return by_discrepancy(misfit, data.noise or found, margin, first), found
