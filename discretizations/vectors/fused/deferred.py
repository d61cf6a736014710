"""Linear combinations that are not evaluated until their values are needed."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from discretizations.support.arrays import Array

MAX_TERMS = 6  # what the compiled loops read at once; it also bounds the memory held


@dataclass(eq=False, slots=True)
class Stored:
    """An array that is never written again. `finite` is true only if it is known to be.

    `steps` has a constant to add on each block. So the blocks of a running sum can be summed
    in parallel, and need no second pass to add what came before them.
    """

    array: Array
    finite: bool
    steps: Array | None = None
    serial: int = field(default_factory=count().__next__)


Form = tuple[dict[Stored, float], float]


_latest = threading.local()


def latest_sum() -> Combination | None:
    """The last one that this thread formed, if it is still in use."""
    found: Combination | None = _latest.sum() if hasattr(_latest, "sum") else None
    return found


class Combination:
    """Σ cᵢ xᵢ + offset, held as the form ({xᵢ: cᵢ}, offset)."""

    __slots__ = ("__weakref__", "_evaluate", "form")

    def __init__(self, form: Form, evaluate: Callable[[Form], Stored]) -> None:
        self.form, self._evaluate = form, evaluate

    def stored(self) -> Stored:
        """The values. They replace the terms, so the sum is done once and frees its inputs."""
        terms, offset = self.form
        if (
            offset == 0
            and list(terms.values()) == [1]
            and (term := next(iter(terms))).steps is None
        ):
            return term
        result = self._evaluate(self.form)
        self.form = {result: 1.0}, 0.0
        return result

    def is_made_of(self, read: set[Stored]) -> bool:
        """Whether it has several terms, of which at most one is not among these."""
        return len(self.form[0]) > 2 and len(self.form[0].keys() - read) <= 1

    def _plus(self, other: Combination | float, sign: float) -> Combination:
        terms, offset = self.form
        if not isinstance(other, Combination):
            return Combination((terms, offset + sign * other), self._evaluate)
        other_terms, other_offset = other.form
        merged = dict(terms)
        for term, coefficient in other_terms.items():
            merged[term] = merged.get(term, 0.0) + sign * coefficient
        # A term that cancels is dropped, unless it may hold a NaN or infinity to pass on.
        merged = {term: c for term, c in merged.items() if c != 0 or not term.finite}
        if len(merged) <= MAX_TERMS:
            total = Combination((merged, offset + sign * other_offset), self._evaluate)
            _latest.sum = weakref.ref(total)
            return total
        (self if len(terms) >= len(other_terms) else other).stored()
        return self._plus(other, sign)

    def __add__(self, other: Combination | float) -> Combination:
        return self._plus(other, 1.0)

    def __sub__(self, other: Combination | float) -> Combination:
        return self._plus(other, -1.0)

    def __rsub__(self, other: float) -> Combination:
        return -self + other

    def __neg__(self) -> Combination:
        return self * -1.0

    def __mul__(self, factor: float) -> Combination:
        # Spreading a large factor over terms that cancel would magnify their rounding errors,
        # and the product of two extreme factors could leave the range of floats.
        terms, offset = self.form
        if factor != 0 and not all(1e-100 < abs(factor * c) < 1e3 for c in terms.values()):
            terms, offset = {self.stored(): 1.0}, 0.0
        scaled = {term: factor * c for term, c in terms.items()}
        # An absent offset stays absent, even under an infinite factor.
        return Combination(
            (scaled, factor * offset if offset or not terms else 0.0), self._evaluate
        )

    def __truediv__(self, divisor: float) -> Combination:
        if abs(divisor) > 1e-300:
            return self * (1 / divisor)
        quotient = Stored(self.stored().array / divisor, finite=False)
        return Combination(({quotient: 1.0}, 0.0), self._evaluate)
