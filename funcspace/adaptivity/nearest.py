"""Choosing among many solutions, by Tikhonov's regularization."""

from functools import partial

from funcspace.adaptivity.solves import Solution, solve_to
from funcspace.methods.fixed_points import merged
from funcspace.model import InclusionModel
from funcspace.newton import Progress
from funcspace.operators.krylov import Map
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import WithFixedPoint
from funcspace.problems.structured import judged
from funcspace.spaces import Element

_PULLS = (1e-1, 1e-3, 1e-5, 1e-7)  # beside the size of A′: the last alone may crawl
_ACCURACY, _APART = 1e-6, 1e-4  # relative to the distance between the anchors


def _constant(anchor: Element, x: Element) -> Element:
    return x.space(anchor)


def towards(anchor: Element) -> Map:
    """The pull to one element, on any mesh."""
    return partial(_constant, anchor)


def drawn(problem: Inclusion, x: Element, pull: Map, share: float = _PULLS[-1]) -> Inclusion:
    """The problem with ε (x − pull(x)) added to A. For a small ε, its one solution is close to
    the solution p that is nearest to pull(p)."""
    return merged(WithFixedPoint(merged(problem, x), [pull]), x, share)


def other_choice(problem: Inclusion, x: Element, pull: Map) -> Element | None:
    """The solution that the pull chooses, if that is clearly not the one nearest to x."""
    reach = judged(problem, pull(x) - x).norm()

    def chosen(by: Map, shares: tuple[float, ...]) -> Solution:
        found = Solution(InclusionModel(problem), Progress(x), 0.0, 0, None)
        for stage in (*(drawn(problem, x, by, share) for share in shares), merged(problem, x)):
            if not found.has_failed:
                found = solve_to(lambda _: _ACCURACY * reach, InclusionModel(stage), found.x)
        return found

    if (pulled := chosen(pull, _PULLS)).has_failed:
        return None
    if (own := chosen(towards(x), _PULLS[-1:])).has_failed:
        return None
    doubt = _APART * reach + 10 * (pulled.error + own.error)
    return pulled.x if judged(problem, pulled.x - own.x).norm() > doubt else None
