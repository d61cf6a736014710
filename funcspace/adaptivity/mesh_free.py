"""Newton's method on a space that has no mesh, by way of meshes that are fitted to the solution.

In the space itself, each step would need a Krylov method, and each of its kinks would stay.
"""

import math
from collections.abc import Callable
from functools import partial

from discretizations import ResolutionError
from funcspace.adaptivity.convergence import Round, Tolerance
from funcspace.adaptivity.loop import Adaptation
from funcspace.methods.estimating import Estimating, IsSmall
from funcspace.model import InclusionModel
from funcspace.newton import Progress, Steps
from funcspace.spaces import Element
from funcspace.spaces.access import interval_of
from funcspace.spaces.meshes import functions_in, like

_MOST_UNKNOWNS = 10_000


def is_mesh_free(x: Element) -> bool:
    functions = functions_in(x)
    return bool(functions) and all(part.space.size is None for part in functions)


def mesh_free_steps(
    method: Estimating,
    allowed_error: Callable[[Progress], float],
    allowed_residual: Callable[[Progress], float],
    model: InclusionModel,
    x: Element,
    is_small: IsSmall,
) -> Steps:
    """One step for each mesh. The method's own steps take over if the residual stays large."""

    def carried(done: Round) -> Progress:
        return Progress(x.space(done.x), done.estimate, done.gain)

    tolerance = Tolerance(
        lambda r: allowed_error(carried(r)), lambda r: allowed_residual(carried(r))
    )
    domain = interval_of(functions_in(x)[0].space).domain
    rounds = Adaptation(
        model, partial(like, x.space), domain, x, tolerance, _MOST_UNKNOWNS
    ).rounds()
    yield (last := Progress(x))
    try:
        while True:
            done = next(rounds)
            if done.estimate < math.inf or done.residual < model.residual(x):
                yield (last := carried(done))
    except StopIteration as end:
        if end.value.outcome.is_hopeless or (end.value.outcome.is_at_rounding and is_small(last)):
            return end.value  # type: ignore[no-any-return]
    except (ValueError, ResolutionError):  # as when A holds an element of this very space
        pass
    return (yield from method.steps(model, last.x if last.estimate() < math.inf else x, is_small))
