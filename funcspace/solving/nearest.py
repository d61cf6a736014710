"""Choosing among many solutions, by Tikhonov's regularization."""

from functools import partial

from funcspace.methods.fixed_points import merged
from funcspace.operators.krylov import Map
from funcspace.problems import Inclusion
from funcspace.problems.structured import judged
from funcspace.solving.settling import Solved, settle
from funcspace.spaces import Element

_SLIGHT = 1e-7  # the pull, beside the size of A′
_ACCURACY, _APART = 1e-6, 1e-4  # relative to the distance between the anchors
_CLEAR, _MOST_STEPS = 10, 300


def _constant(anchor: Element, x: Element) -> Element:
    return x.space(anchor)


def towards(anchor: Element) -> Map:
    """The pull to one element, on any mesh."""
    return partial(_constant, anchor)


def drawn(problem: Inclusion, x: Element, pull: Map) -> Inclusion:
    """The problem with ε (x − pull(x)) added to A. For a small ε, its one solution is close to
    the solution p that is nearest to pull(p)."""
    return merged(merged(problem, x).with_fixed_point(pull), x, _SLIGHT)


def other_choice(problem: Inclusion, x: Element, pull: Map) -> Element | None:
    """The solution that the pull chooses, if that is clearly not the one nearest to x."""
    reach = judged(problem, pull(x) - x).norm()

    def chosen(by: Map) -> Solved:
        found = settle(drawn(problem, x, by), x, lambda _: _ACCURACY * reach, _MOST_STEPS)
        if found.has_failed:
            return found
        return settle(merged(problem, x), found.x, lambda _: _ACCURACY * reach, _MOST_STEPS)

    if (pulled := chosen(pull)).has_failed or (own := chosen(towards(x))).has_failed:
        return None
    doubt = _APART * reach + _CLEAR * (pulled.error + own.error)
    return pulled.x if judged(problem, pulled.x - own.x).norm() > doubt else None
