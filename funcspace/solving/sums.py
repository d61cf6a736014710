"""The resolvent of a sum that sweeps would be slow on, which is an inclusion in its own right."""

import math
from functools import partial
from itertools import islice

import numpy as np

from funcspace.methods.newton import NewtonRun
from funcspace.methods.newton.reasons import ILL_POSED
from funcspace.problems import Inclusion
from funcspace.resolvents import SetValued, Sum
from funcspace.resolvents.base import has_projection
from funcspace.solving.rounds import Rounds
from funcspace.spaces import Element, Function
from funcspace.spaces.access import interval_of
from funcspace.spaces.meshes import like

_ACCURACY, _USABLE = 1e-9, 1e-6  # relative, where there is no mesh
_MOST_UNKNOWNS, _MOST_ROUNDS, _MOST_STEPS = 1500, 25, 500


def resolvent_of_sum(B: SetValued, x: Element, step: float) -> Element | None:
    """The u with 0 ∈ (u − x) / step + B u, or None if it was not found."""
    with np.errstate(all="ignore"):
        if x.space.size is None:
            return _on_fitted_meshes(B, x, step)
        why, found = NewtonRun(Inclusion(lambda u: (u - x) / step, B), x).outcome()
    is_solved = found.estimate() < math.inf or why == ILL_POSED
    return found.x if is_solved and _is_allowed(B, found.x, x) else None


def _is_allowed(B: SetValued, u: Element, x: Element) -> bool:
    """Where sets do not meet, a multiplier runs away until any residual passes for rounding."""
    sets = filter(has_projection, B.terms if isinstance(B, Sum) else ())
    return all((C.project(u) - u).norm() <= _USABLE * (u.norm() + x.norm()) for C in sets)


def _on_fitted_meshes(B: SetValued, x: Element, step: float) -> Element | None:
    f, domain = Function(x), interval_of(x.space).domain
    problem, size = Inclusion(lambda u: (u - f) / step, B), x.norm()

    def tolerance(y: Element) -> float:
        return _ACCURACY * max(size, y.norm())

    engine = Rounds(
        problem, partial(like, x.space), domain, x, lambda r: tolerance(r.x), _MOST_STEPS
    )
    best, least = x, math.inf
    for done in islice(engine.run(_MOST_UNKNOWNS, np.empty(0)), _MOST_ROUNDS):
        if done.estimate < least:
            best, least = done.x, done.estimate
        if least <= tolerance(best):
            break
    return x.space(best) if least <= _USABLE / _ACCURACY * tolerance(best) else None
