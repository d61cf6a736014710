"""Cheap bounds on a recorded derivative, for telling an easy problem from a hard one."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from funcspace.operators.expressions import AdjointOf
from funcspace.operators.krylov import largest_singular_value
from funcspace.operators.network import Network
from funcspace.operators.solves.forms import Leaf
from funcspace.spaces import Element, Space
from funcspace.spaces.access import cached, interval_of
from funcspace.spaces.tape import Inner, Outer, Times

_LANCZOS_STEPS, _MARGIN = 8, 1.1  # so few steps give a norm from below, but hardly by this much
_VOLTERRA_NORM = 0.71  # for each unit of length: the Hilbert–Schmidt norm, which is above 2/π


@dataclass(frozen=True)
class _Split:
    """A multiplication by `diagonal`, plus an operator whose norm is at most `rest`."""

    diagonal: float | Element
    rest: float

    def __rmul__(self, factor: float) -> "_Split":
        return _Split(factor * self.diagonal, abs(factor) * self.rest)

    def __add__(self, other: "_Split") -> "_Split":
        return _Split(self.diagonal + other.diagonal, self.rest + other.rest)


def _extremes(value: float | Element) -> tuple[float, float]:
    return value.extremes() if isinstance(value, Element) else (value, value)


def _largest(value: float | Element) -> float:
    return max(map(abs, _extremes(value)))


def _norm(link: Any, source: Space, target: Space) -> float:
    if isinstance(link, Inner | Outer):
        return link.g.norm()
    if isinstance(link, AdjointOf):
        return _norm(link.operator, target, source)
    if isinstance(link, Leaf) and link.is_integration:
        domain = interval_of(source).domain
        return _VOLTERRA_NORM * (domain[-1] - domain[0])

    def measure(source: Space) -> float:
        maps = partial(link, space=target), partial(link.adjoint, space=source)
        return _MARGIN * largest_singular_value(*maps, source.random(), _LANCZOS_STEPS)

    return cached(source, link, "rough norm", measure) if isinstance(link, Leaf) else math.inf


def bounds(network: Network) -> tuple[float, float]:
    """Numbers μ and L with ⟨Md, d⟩ ≥ μ ‖d‖² and ‖M‖ ≤ L; (0, inf) if none are plain to see."""
    if network.circuit.inputs != 1:
        return 0.0, math.inf

    def apply(link: Any, value: _Split, slot: int, *, with_norms: bool) -> _Split:
        if isinstance(link, Times):
            return _Split(
                link.factor * value.diagonal, value.rest and value.rest * _largest(link.factor)
            )
        norm = _norm(link, network.source_of(slot), network.spaces[slot]) if with_norms else 0.0
        return _Split(0.0, norm and norm * (_largest(value.diagonal) + value.rest))

    for with_norms in (False, True):  # norms cost something, and are no use without a diagonal
        (split,) = network.circuit.fold([_Split(1.0, 0.0)], partial(apply, with_norms=with_norms))
        least, greatest = _extremes(split.diagonal) if split else (0.0, 0.0)
        if not (split and least > split.rest):
            return 0.0, math.inf
    return least - split.rest, greatest + split.rest
