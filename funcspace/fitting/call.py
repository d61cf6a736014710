"""`fit` itself."""

import math
import time
import warnings
from collections.abc import Iterable

import numpy as np

from discretizations.polynomials.meshes import check_domain
from discretizations.support.arguments import positive, user_stack_level
from funcspace.fitting.choice import Choice
from funcspace.fitting.data import Samples
from funcspace.fitting.doubts import check_noise
from funcspace.fitting.family import Family, solved
from funcspace.fitting.meshes import Meshes
from funcspace.fitting.result import Fit
from funcspace.operators import Identity, LinearOperator, Volterra
from funcspace.operators.algebra import check_linear
from funcspace.problems.counting import CountedOperator
from funcspace.problems.inclusion import with_operator
from funcspace.resolvents import Roughness
from funcspace.solving.accuracy import with_warning
from funcspace.spaces import SpaceLike, as_space, distance
from funcspace.spaces.access import interval_of, sampled, view
from funcspace.spaces.memo import begin_solve

_RESIDUAL = 1e-6  # relative to the terms of the optimality condition
_MODEL_SIZE = 1500  # a user's space up to this size also serves to choose α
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
    family = Family(check_linear("T", T), data, penalty, constraint)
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
        first = solved(problem, coarse(0) if given is None else as_space(meshes.fine)(0))
        last = solved(problem, sampled(fine, first.x))
        x, residual = last.x, problem.residual(last.x)
    values = view(family.sampled(x))
    shift = data.mean(data.y - values)
    misfit = family.misfit(x)
    if alpha is None:
        check_noise(data, misfit, found or 0.0)
    tolerance = _RESIDUAL * (x.norm() + problem.A(x.space(0)).norm())
    converged = residual <= tolerance and not last.has_failed
    message = last.ending.message if last.ending else "the minimizer was found"
    if not converged:
        why = message if last.ending else f"its residual is {residual:.1e}"
        warnings.warn(f"the fit did not converge: {why}", stacklevel=user_stack_level())
    elif last.ending and last.error == math.inf:
        with_warning(last.ending, math.inf)
    return Fit(
        x=x,
        status="converged" if converged else "stalled",
        converged=converged,
        message=message,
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
