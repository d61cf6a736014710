"""Solving one problem on a sequence of discretizations."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from discretizations.support.arguments import check_keywords
from funcspace.adaptivity import estimate_error
from funcspace.adaptivity.stated import guesses_from
from funcspace.formulas import Problem
from funcspace.formulas.problem import structure_of
from funcspace.methods.fixed_points import with_conditions
from funcspace.output.files import PathLike
from funcspace.problems import Inclusion
from funcspace.solving import Result, solve
from funcspace.solving.driver import SOLVE_DEFAULTS, check_options
from funcspace.spaces import Datum, Space, SpaceLike, as_space, distance
from funcspace.spaces.abilities import has_series
from funcspace.studies.checkpoint import Checkpoint
from funcspace.studies.runs import INTERRUPTED, Outcome, Task, run_all
from funcspace.studies.study import Study
from funcspace.studies.workers import attempts, check_jobs


def refine(
    problem: Inclusion | Problem,
    spaces: Iterable[SpaceLike],
    *,
    exact: object = None,
    n_jobs: int = 1,
    warm_start: bool = False,
    checkpoint: PathLike | None = None,
    **solve_options: Any,
) -> Study:
    """Solve on each space, and judge whether the counts level off and the solutions converge.

    Parameters
    ----------
    problem : Inclusion or Problem
        The problem.
    spaces : iterable of Space or discretization
        The levels.
    exact : callable, number or element, optional
        The true solution, to which errors are measured. By default they come from `estimate_error`.
        For a `Problem`, it is a dict from some of the unknowns, or their names, to their values.
    n_jobs : int
        The number of worker processes, or −1 for one on each core. joblib runs them.
    warm_start : bool
        Whether each level starts from the solution of the one before.
    checkpoint : path, optional
        A folder for the finished levels, from which a study that was killed resumes.
    **solve_options
        Passed to `solve`, such as `method` and `tol`.

    Returns
    -------
    Study
        The results, errors and orders, the two verdicts, and a table and plots of them.

    Raises
    ------
    ValueError
        If the levels do not discretize one space, or the folder belongs to another study.

    Examples
    --------
    >>> import numpy as np
    >>> import funcspace as fs
    >>> from discretizations import PiecewisePolynomial
    >>> problem = fs.Inclusion(lambda x: x + fs.Volterra()(x) - 1)
    >>> meshes = [PiecewisePolynomial(n, degree=1) for n in (8, 16, 32)]
    >>> study = fs.refine(problem, meshes, exact=lambda t: np.exp(-t))
    >>> study.mesh_independent, round(study.orders[-1], 1)
    (True, 2.0)
    """
    own = ("exact", "n_jobs", "warm_start", "checkpoint")
    check_keywords("refine", solve_options, (*own, *SOLVE_DEFAULTS))
    check_options(problem, **solve_options)
    check_jobs(n_jobs)
    if not isinstance(spaces, Iterable) or not (levels := list(map(_level, spaces))):
        raise ValueError("spaces must be a list, such as [Chebyshev(n) for n in (8, 16, 32)]")
    if len({_discretized(H) for H in levels if isinstance(H, Space)}) > 1:
        raise ValueError(
            "all the levels must discretize one space, with the same ends of the domain"
        )
    warm_start, smallest = bool(warm_start), as_space(min(levels, key=lambda H: H.size or 0))
    if warm_start and n_jobs != 1:
        raise ValueError("warm_start solves the levels in turn, so it needs n_jobs=1")
    if exact is not None and isinstance(problem, Problem):
        exact = _by_name(problem, exact)
    elif exact is not None:
        exact = Datum("exact", exact).value
        distance(smallest(0), exact)  # a bad one is refused now, not after the work

    described = solve_options | {"warm_start": warm_start}
    folder = None if checkpoint is None else Checkpoint(checkpoint, problem, levels, described)
    done: dict[int, Outcome] = folder.finished() if folder else {}

    def solve_warm(index: int) -> Result:
        earlier = [r for i in range(index) if (r := done[i].result) and r.status != "diverged"]
        start: dict[str, Any] = {"x0": earlier[-1], "x1": None} if earlier else {}
        return solve(problem, levels[index], **solve_options | start)

    tasks: list[Task] = [
        partial(solve_warm, index)
        if warm_start
        else partial(solve, problem, space, **solve_options)
        for index, space in enumerate(levels)
    ]
    outcomes = run_all(tasks, n_jobs, done, folder.store if folder else None)
    results = [outcome.result for outcome in outcomes]
    if exact is not None:
        errors: list[float] | None = _errors(results, exact)
    elif any(outcome.failure == INTERRUPTED for outcome in outcomes):
        errors = None
    elif isinstance(problem, Problem):
        errors = _estimates(problem, results, n_jobs)
    else:
        errors = _estimates(with_conditions(problem, solve_options.get("method")), results, n_jobs)
    return Study(
        levels, outcomes, errors, warm_start, exact is None, _size(smallest, solve_options)
    )


def _level(space: SpaceLike) -> SpaceLike:
    """One that is too large to allocate is left to fail in its turn."""
    try:
        return as_space(space)
    except MemoryError:
        return space


def _discretized(space: Space) -> object:
    """What the levels have in common: the ends of the interval, or else the kind of space."""
    if not has_series(space):
        return type(space)
    return space.interval.domain[0], space.interval.domain[-1]


def _size(space: Space, options: dict[str, Any]) -> float:
    """That of the start, beside which a solution may be as good as zero."""
    try:
        return space(options.get("x0", 0)).norm()
    except (TypeError, ValueError):  # it does not fit each level
        return 0.0


def _errors(results: list[Result | None], exact: object) -> list[float]:
    errors = [math.nan] * len(results)
    for index, result in enumerate(results):
        with suppress(MemoryError):
            errors[index] = _error(result, exact) if result else math.nan
    return errors


def _by_name(problem: Problem, exact: object) -> dict[str, Any]:
    structure = structure_of(problem)
    if not isinstance(exact, Mapping) and len(structure.unknowns) + len(structure.numbers) > 1:
        raise TypeError("with several unknowns, exact must be a dict, as in exact={u: np.sin}")
    if not (
        known := guesses_from(structure, exact if isinstance(exact, Mapping) else (exact,)).values
    ):
        raise ValueError("exact names no unknown")
    return {name: Datum("exact", value).value for name, value in known.items()}


def _error(result: Result, exact: object) -> float:
    if not isinstance(exact, Mapping):
        return distance(result.x, exact)
    pairs = ((result[name], value) for name, value in exact.items())
    return math.hypot(*(a - b if isinstance(a, float) else distance(a, b) for a, b in pairs))


def _estimates(
    problem: Inclusion | Problem, results: list[Result | None], n_jobs: int
) -> list[float] | None:
    """By `estimate_error`, or None if the true solution cannot be found."""
    tasks = [
        (index, partial(estimate_error, problem, result if result.readout else result.x))
        for index, result in enumerate(results)
        if result and result.status != "diverged"
    ]
    found: dict[int, Any] = {}
    try:
        for batch in (tasks[-1:], tasks[:-1]):  # one level is enough to show that it fails
            found |= {index: attempt.value for index, attempt in attempts(dict(batch), n_jobs)}
            if not found or any(error in (None, math.inf) for error in found.values()):
                return None
    except (Exception, KeyboardInterrupt):  # the levels are worth more than their errors
        return None
    return [found.get(index, math.nan) for index in range(len(results))]
