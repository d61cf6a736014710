"""The resolvent of a sum that sweeps would be slow on, which is an inclusion in its own right."""

import math
from functools import partial
from itertools import islice

import numpy as np

from funcspace.adaptivity.convergence import Round, Tolerance
from funcspace.adaptivity.loop import Adaptation
from funcspace.model import InclusionModel
from funcspace.newton import NewtonRun
from funcspace.problems import Inclusion
from funcspace.resolvents import SetValued
from funcspace.spaces import Element, Function
from funcspace.spaces.access import interval_of
from funcspace.spaces.meshes import like

# Where there is no mesh: the relative error that is sought, the one that will do, and the limits.
_ACCURACY, _USABLE, _MOST_UNKNOWNS, _MOST_ROUNDS = 1e-9, 1e-6, 1500, 25


def resolvent_of_sum(B: SetValued, x: Element, step: float) -> Element | None:
    """The u with 0 ∈ (u − x) / step + B u, or None if it was not found."""
    with np.errstate(all="ignore"):
        if x.space.size is None:
            return _on_fitted_meshes(B, x, step)
        ending, found = NewtonRun(
            InclusionModel(Inclusion(lambda u: (u - x) / step, B)), x
        ).to_the_end()
    return found.x if found.estimate() < math.inf or ending.outcome.is_at_rounding else None


def _on_fitted_meshes(B: SetValued, x: Element, step: float) -> Element | None:
    f, domain = Function(x), interval_of(x.space).domain
    model = InclusionModel(Inclusion(lambda u: (u - f) / step, B))

    def size(done: Round) -> float:
        return max(x.norm(), done.x.norm())

    tolerance = Tolerance(lambda done: _ACCURACY * size(done))
    adaptation = Adaptation(model, partial(like, x.space), domain, x, tolerance, _MOST_UNKNOWNS)
    best = min(islice(adaptation.rounds(), _MOST_ROUNDS), key=lambda done: done.estimate)
    return x.space(best.x) if best.estimate <= _USABLE * size(best) else None
