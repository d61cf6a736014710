"""`fit` itself."""

import math
import time
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from discretizations.polynomials.meshes import check_domain
from discretizations.support.arguments import positive, user_stack_level
from funcspace.fitting.choice import Choice, by_discrepancy, by_expected_error
from funcspace.fitting.data import Samples
from funcspace.fitting.doubts import check_noise, check_start
from funcspace.fitting.likelihood import Likelihood
from funcspace.fitting.meshes import Meshes
from funcspace.fitting.result import Fit
from funcspace.operators import Identity, LinearOperator, Volterra
from funcspace.operators.algebra import check_linear
from funcspace.problems import Inclusion, LeastSquares, Minimization, Smooth, SquaredNorm
from funcspace.problems.inclusion import with_operator
from funcspace.resolvents import Roughness, Scaled, Sum, TotalVariation, as_set, as_set_valued
from funcspace.solving.driver import CountedOperator
from funcspace.solving.settling import Solved, settle
from funcspace.spaces import Element, SpaceLike, as_space, distance
from funcspace.spaces.access import interval_of, sampled, view
from funcspace.spaces.memo import begin_solve

_ACCURACY, _MOST_STEPS = 1e-7, 1000  # of each solve, relative to x
_RESIDUAL = 1e-6  # relative to the terms of the optimality condition
_MODEL_SIZE = 1500  # a user's space up to this size also serves to choose α
_SCATTER = 1.5  # by which the noise may exceed the data's scatter, before it counts as misfit
_SMOOTHEST = Roughness()


def fit(
    T: LinearOperator,
    t: object,
    y: object,
    *,
    penalty: object = _SMOOTHEST,
    constraint: object = None,
    noise: object = None,
    alpha: float | None = None,
    offset: bool = False,
    domain: Iterable[float] | None = None,
    space: SpaceLike | None = None,
) -> Fit:
    """The function x behind noisy measurements yᵢ ≈ (Tx)(tᵢ) + c.

    It minimizes

        ½ Σ ((Tx)(tᵢ) + c − yᵢ)² + α · penalty(x) over x in `constraint`.

    A warning says if the model cannot fit the data to the noise.

    Parameters
    ----------
    T : LinearOperator
        The forward model. `Identity()` smooths the data, and `Volterra()` differentiates them.
    t, y : array_like
        The samples, in any order. Rows with a missing value are left out.
    penalty : Roughness, SquaredNorm, TotalVariation, L1Norm or Entropy
        What kind of function to prefer.
    constraint : set, optional
        A convex set in which x must lie.
    noise : float or array_like, optional
        The standard deviation of y. One for each sample also weights the sum. By default it is
        estimated.
    alpha : float, optional
        The weight of the penalty. By default it is chosen from the noise.
    offset : bool
        Whether c is free. If not, it is 0.
    domain : sequence of float, optional
        Where x lives. By default it is the span of t.
    space : Space or discretization, optional
        The mesh for x, in place of `domain`. By default one is picked.

    Returns
    -------
    Fit
        A `Result` that also has `alpha`, `offset`, `noise`, `fitted` and `plot()`.

    Raises
    ------
    TypeError, ValueError
        If the columns hold text or dates, differ in length, or have too few samples.

    Examples
    --------
    >>> import numpy as np
    >>> import funcspace as fs
    >>> t = np.linspace(0, 3, 100)
    >>> y = 5 + np.sin(t) + 0.01 * np.random.default_rng(0).standard_normal(100)
    >>> result = fs.fit(fs.Volterra(), t, y, offset=True)
    >>> fs.distance(result.x, np.cos) < 0.05, round(result.noise, 2)
    (True, 0.01)
    """
    if offset not in (False, True):
        raise TypeError(f"offset is True or False, not {offset!r:.60}: subtract a known one from y")
    begin_solve()
    began, data = time.perf_counter(), Samples(t, y, noise, bool(offset))
    family = _Family(check_linear("T", T), data, penalty, constraint)
    if space is not None and domain is not None:
        raise TypeError("give domain or space, not both: a space has its own domain")
    given = None if space is None else as_space(space)
    span = (data.t.min(), data.t.max()) if domain is None else domain
    ends = check_domain(span) if given is None else interval_of(given).domain
    if isinstance(T, Identity) and given is None and family.order == 0:
        warnings.warn(
            f"{type(penalty).__name__} does not link the values at neighbouring points, so between "
            "the samples x means nothing: smooth with Roughness or TotalVariation",
            stacklevel=user_stack_level(),
        )
    is_spline = isinstance(T, Identity) or (isinstance(T, Volterra) and T.is_integration)
    meshes = Meshes(data.t, ends, is_spline, family.weight is not None and constraint is None)
    coarse, fine = as_space(meshes.coarse), given or as_space(meshes.fine)

    with np.errstate(all="ignore"):
        if alpha is None:
            is_small = given is not None and (given.size or math.inf) <= _MODEL_SIZE
            choice, found = family.choose(fine if is_small else as_space(meshes.model), coarse(0))
        else:
            choice, found = Choice(positive("alpha", alpha), "given", np.empty((2, 0)), ""), None
        problem = family.problem(choice.alpha)
        problem = with_operator(problem, A := CountedOperator(problem.A))
        first = _solved(problem, coarse(0) if given is None else as_space(meshes.fine)(0))
        last = _solved(problem, sampled(fine, first.x))
        x, residual = last.x, problem.residual(last.x)
    values = view(family.sampled(x))
    shift = data.mean(data.y - values)
    misfit = family.misfit(x)
    if alpha is None:
        check_noise(data, misfit, found or 0.0)
    tolerance = _RESIDUAL * (x.norm() + problem.A(x.space(0)).norm())
    converged = residual <= tolerance and not last.has_failed
    if not converged:
        warnings.warn(f"the fit did not converge: {last.ending}", stacklevel=user_stack_level())
    return Fit(
        x=x,
        status="converged" if converged else "stalled",
        converged=converged,
        message=last.ending[1] if last.ending else "the minimizer was found",
        error_estimate=2 * distance(x, first.x) + first.error + last.error,
        residual=residual,
        tolerance=tolerance,
        iterations=first.iterations + last.iterations,
        evaluations=A.calls,
        seconds=time.perf_counter() - began,
        method="fit",
        history=np.array([residual]),
        history_label="residual",
        offset=shift,
        noise=misfit if found is None else found,
        t=data.in_rows(data.t),
        y=data.in_rows(data.y),
        fitted=data.in_rows(values + shift),
        **choice._asdict(),
    )


def _solved(problem: Inclusion, x: Element) -> Solved:
    return settle(problem, x, lambda x: _ACCURACY * x.norm(), _MOST_STEPS)


class _Family:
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
            self.weight, self.order = (
                positive("the penalty's weight", penalty.weight),
                penalty.order,
            )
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

        def misfit(alpha: float) -> float:
            nonlocal start
            start = _solved(self.problem(alpha), start).x
            return self.misfit(start)

        x, energy = model.varying_part(quadratic.alpha)
        size = x.norm() * H(1).norm() if self.order == 0 else self._penalty.value(x)
        margin = 1 + 1 / math.sqrt(2 * len(data))  # one standard deviation of an rms
        first = quadratic.alpha * energy / size if size else 1.0
        return by_discrepancy(misfit, data.noise or found, margin, first), found
