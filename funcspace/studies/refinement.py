"""Solving one problem on a sequence of discretizations."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from discretizations.support.arguments import check_keywords
from funcspace.output.files import PathLike
from funcspace.problems import Inclusion
from funcspace.solving import Result, solve
from funcspace.solving.driver import SOLVE_DEFAULTS, check_options
from funcspace.spaces import L2, Datum, SpaceLike, as_space, distance
from funcspace.studies.checkpoint import Checkpoint
from funcspace.studies.runs import Outcome, Task, check_jobs, run_all
from funcspace.studies.study import Study


def refine(
    problem: Inclusion,
    spaces: Iterable[SpaceLike],
    *,
    exact: object = None,
    n_jobs: int = 1,
    warm_start: bool = False,
    checkpoint: PathLike | None = None,
    **solve_options: Any,
) -> Study:
    """Solve on each space, and judge whether the counts level off and the solutions converge.

    Errors are true L² distances to `exact`, or else estimates from the levels. `n_jobs` runs
    levels in parallel through joblib. `warm_start` starts each level from the one before. With a
    `checkpoint` folder, a study that was killed resumes. Other options go to `solve`.
    """
    own = ("exact", "n_jobs", "warm_start", "checkpoint")
    check_keywords("refine", solve_options, (*own, *SOLVE_DEFAULTS))
    check_options(problem, **solve_options)
    check_jobs(n_jobs)
    if not isinstance(spaces, Iterable) or not (levels := list(map(as_space, spaces))):
        raise ValueError("spaces must be a list, such as [Chebyshev(n) for n in (8, 16, 32)]")
    if len({(H.domain[0], H.domain[-1]) if isinstance(H, L2) else type(H) for H in levels}) > 1:
        raise ValueError(
            "all the levels must discretize one space, with the same ends of the domain"
        )
    if warm_start and n_jobs != 1:
        raise ValueError("warm_start solves the levels in turn, so it needs n_jobs=1")
    if exact is not None:
        exact = Datum("exact", exact).value
        distance(levels[0](0), exact)  # a bad one is refused now, not after the work

    described = solve_options | {"warm_start": warm_start}
    folder = None if checkpoint is None else Checkpoint(checkpoint, problem, levels, described)
    done: dict[int, Outcome] = folder.finished(len(levels)) if folder else {}

    def solve_warm(index: int) -> Result:
        earlier = [r.x for i in range(index) if (r := done[i].result) and r.status != "diverged"]
        start: dict[str, Any] = {"x0": earlier[-1], "x1": None} if earlier else {}
        return solve(problem, levels[index], **solve_options | start)

    tasks: list[Task] = [
        partial(solve_warm, index)
        if warm_start
        else partial(solve, problem, space, **solve_options)
        for index, space in enumerate(levels)
    ]
    outcomes = run_all(tasks, n_jobs, done, folder.store if folder else None)
    errors = [
        distance(o.result.x, exact) if o.result and exact is not None else math.nan
        for o in outcomes
    ]
    return Study(levels, outcomes, None if exact is None else errors, warm_start)
