"""An expression of linear operators, flattened into steps that run in a loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from funcspace.spaces import Space

Terms: TypeAlias = tuple[tuple[float, int], ...]  # pairs of a factor and a slot
RangeOf: TypeAlias = Callable[[Any, Space], Space | None]


class Step(NamedTuple):
    """operator(Σ factor · slot), or the sum alone. Slot 0 is the input, and step i fills i + 1."""

    operator: Any
    terms: Terms


class Circuit:
    """Steps, of which the last gives the result. A shared part of the expression is one step."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self.steps = steps

    @cached_property
    def _expiring(self) -> list[list[int]]:
        """For each step, the slots that no later one reads."""
        last_use = {slot: i for i, step in enumerate(self.steps) for _, slot in step.terms}
        expiring: list[list[int]] = [[] for _ in self.steps]
        for slot, i in last_use.items():
            expiring[i].append(slot)
        return expiring

    def run(self, x: Any, spaces: Sequence[Space | None] | None = None) -> Any:
        """The result for x. An operator is told the space of its slot, where that is known."""
        slots = [x]
        for (operator, terms), expiring in zip(self.steps, self._expiring, strict=True):
            total = None
            for factor, slot in terms:
                term = slots[slot] if factor == 1 else factor * slots[slot]
                total = term if total is None else total + term
            for slot in expiring:
                slots[slot] = None
            space = spaces and spaces[len(slots)]
            if operator is not None:
                total = operator(total, space) if space else operator(total)
            slots.append(total)
        return slots[-1]

    def transposed(self) -> Circuit:
        """The adjoint: the same steps in reverse, each gathering from those that read it."""
        count = len(self.steps)
        readers: list[list[tuple[float, int]]] = [[] for _ in range(count + 1)]
        readers[count].append((1.0, 0))
        steps = []
        for slot in range(count, 0, -1):
            operator, terms = self.steps[slot - 1]
            steps.append(Step(operator and operator.adjoint, tuple(readers[slot])))
            for factor, source in terms:
                readers[source].append((factor, len(steps)))
        return Circuit([*steps, Step(None, tuple(readers[0]))])

    def spaces(self, spaces: list[Space | None], range_of: RangeOf) -> list[Space | None]:
        """Fill in the spaces of the slots, as far as those known and the operators settle them."""
        numbered, unknown = list(enumerate(self.steps, start=1)), -1
        while unknown != (unknown := spaces.count(None)) and unknown:
            for slot, (operator, terms) in numbered:
                inner = next(filter(None, (spaces[i] for _, i in terms)), None)
                if inner and not spaces[slot]:
                    spaces[slot] = range_of(operator, inner) if operator else inner
                for _, i in terms:
                    spaces[i] = spaces[i] or inner
            for slot, (operator, terms) in reversed(numbered):
                if (outer := spaces[slot]) and not all(spaces[i] for _, i in terms):
                    inner = range_of(operator.adjoint, outer) if operator else outer
                    for _, i in terms:
                        spaces[i] = spaces[i] or inner
        return spaces
