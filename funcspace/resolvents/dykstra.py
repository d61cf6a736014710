"""Dykstra's algorithm: the resolvent of a sum, from those of its terms."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from funcspace.operators.krylov import Map
from funcspace.spaces import Element


class Sweep(NamedTuple):
    x: Element
    arguments: list[Element]  # those of each term's resolvent
    moved: float  # how far x went, or 0 if that was within the tolerance


def _resolved(B: Any, step: float, x: Element) -> Element:
    return x.space(B.resolvent(x, step))


def resolvents_of(terms: Sequence[object], step: float) -> list[Map]:
    return [partial(_resolved, B, step) for B in terms]


def dykstra(resolvents: Sequence[Map], x: Element, tol: float, most: int) -> Sweep:
    """The first sweep that moves x by at most `tol` times its size, or else the last."""
    corrections, size, moved = [x.space(0)] * len(resolvents), x.norm(), 0.0
    for _ in range(most):
        moved = 0.0
        for i, resolvent in enumerate(resolvents):
            argument = x + corrections[i]
            previous, x = x, resolvent(argument)
            corrections[i] = argument - x
            moved += (x - previous).norm()
        if not moved > tol * max(size, x.norm()):
            moved = 0.0
            break
    return Sweep(x, [x + correction for correction in corrections], moved)
