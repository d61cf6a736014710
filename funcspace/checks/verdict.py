"""What a check returns."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

from funcspace.spaces import Element

Pair: TypeAlias = tuple[Element, Element]


@dataclass(frozen=True)
class Verdict:
    """What a check returns. It is true if the property held in every trial.

    Parameters
    ----------
    name : str
        The property.
    holds : bool
        Whether no counterexample was found.
    violation : float
        The worst violation, relative to the size of the terms.
    counterexample : pair of Element, or None
        The pair that gave it, if the property failed.
    """

    name: str
    holds: bool
    violation: float
    counterexample: Pair | None

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        if self.holds:
            return f"{self.name}: no counterexample found"
        return f"not {self.name}: relative violation {self.violation:.3g} at .counterexample"


def judge(
    name: str, pairs: Iterable[Pair], sides: Callable[..., tuple[float, float]], tol: float
) -> Verdict:
    """`sides` gives the amount by which a pair breaks the property, and the size to compare."""
    worst, culprit = 0.0, None
    for pair in pairs:
        excess, size = sides(*pair)
        violation = excess / (size or 1.0) if math.isfinite(excess + size) else math.inf
        if violation > worst:
            worst, culprit = violation, pair
    return Verdict(name, worst <= tol, worst, None if worst <= tol else culprit)
