"""Newton's method on a space that has no mesh, by way of meshes that are fitted to the solution.

In the space itself, each step would need a Krylov method, and each of its kinks would stay.
"""

import math
from collections.abc import Generator
from functools import partial

import numpy as np

from discretizations import ResolutionError
from funcspace.methods.newton.reasons import ILL_POSED, ROUNDING, Hopeless
from funcspace.methods.progress import Estimating, IsSmall, Progress, Steps
from funcspace.problems import Inclusion
from funcspace.solving.accuracy import Goal
from funcspace.solving.rounds import Round, Rounds
from funcspace.spaces import Element
from funcspace.spaces.access import interval_of
from funcspace.spaces.meshes import functions_in, like

_MOST_UNKNOWNS, _MOST_STEPS = 10_000, 2000


def mesh_free_steps(
    method: Estimating, problem: Inclusion, x: Element, is_small: IsSmall, goal: Goal
) -> Steps:
    """One step for each mesh. The method's own steps take over if the residual stays large."""
    yield (last := Progress(x))
    rounds, why = _rounds(problem, x, goal), ""
    try:
        while True:
            yield (last := next(rounds))
    except StopIteration as end:
        why = end.value
    except (ValueError, ResolutionError):  # as when A holds an element of this very space
        pass
    if isinstance(why, Hopeless) or (why in (ROUNDING, ILL_POSED) and is_small(last)):
        return why
    return (yield from method.steps(problem, last.x if last.estimate() < math.inf else x, is_small))


def _rounds(problem: Inclusion, x: Element, goal: Goal) -> Generator[Progress, None, str]:
    def aim(done: Round) -> float:
        progress = Progress(x.space(done.x), done.estimate, done.gain)
        by_residual = done.estimate * goal.residual(progress) / (done.residual or math.inf)
        return min(goal.error(progress, done.estimate), by_residual or math.inf)

    domain = interval_of(functions_in(x)[0].space).domain
    engine = Rounds(problem, partial(like, x.space), domain, x, aim, _MOST_STEPS)
    rounds = engine.run(_MOST_UNKNOWNS, np.empty(0))
    try:
        while True:
            done = next(rounds)
            if done.estimate < math.inf or done.residual < problem.residual(x):
                yield Progress(x.space(done.x), done.estimate, done.gain)
    except StopIteration as end:
        why: str = end.value[1]
        return why


def is_mesh_free(x: Element) -> bool:
    functions = functions_in(x)
    return bool(functions) and all(part.space.size is None for part in functions)
