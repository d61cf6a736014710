"""An expression of linear operators, flattened into steps that run in a loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress, starmap
from typing import Any, NamedTuple, TypeAlias

from funcspace.spaces import Space
from funcspace.spaces.tape import Terms

RangeOf: TypeAlias = Callable[[Any, Space], Space | None]


class Step(NamedTuple):
    """operator(Σ factor · slot), or the sum alone. The steps fill the slots after the inputs."""

    operator: Any
    terms: Terms


class Circuit:
    """Steps, of which the last give the results. A shared part of the expression is one step."""

    def __init__(self, steps: Sequence[Step], inputs: int = 1, outputs: int = 1) -> None:
        self.steps, self.inputs, self.outputs = steps, inputs, outputs

    @cached_property
    def _expiring(self) -> list[list[int]]:
        """For each step, the slots that no later one reads."""
        last_use = {slot: i for i, step in enumerate(self.steps) for _, slot in step.terms}
        expiring: list[list[int]] = [[] for _ in self.steps]
        for slot, i in last_use.items():
            expiring[i].append(slot)
        return expiring

    def fold(self, inputs: Sequence[Any], apply: Callable[[Any, Any, int], Any]) -> list[Any]:
        """The results, for anything that adds and scales; None stands for zero.

        `apply(operator, value, slot)` gives the value of a slot that has an operator.
        """
        slots = list(inputs)
        for (operator, terms), expiring in zip(self.steps, self._expiring, strict=True):
            total = None
            for factor, slot in terms:
                if (term := slots[slot]) is not None:
                    term = term if factor == 1 else factor * term
                    total = term if total is None else total + term
            for slot in expiring:
                slots[slot] = None
            if operator is not None and total is not None:
                total = apply(operator, total, len(slots))
            slots.append(total)
        return slots[-self.outputs :]

    def run(self, x: Any, spaces: Sequence[Space | None] | None = None) -> Any:
        """The one result for x. An operator is told the space of its slot, where that is known."""
        return self.fold([x], lambda T, value, slot: T(value, spaces and spaces[slot]))[0]

    def transposed(self) -> Circuit:
        """The adjoint: the same steps in reverse, each gathering from those that read it."""
        count = self.inputs + len(self.steps)
        readers: list[list[tuple[float, int]]] = [[] for _ in range(count)]
        for output in range(self.outputs):
            readers[count - self.outputs + output].append((1.0, output))
        steps: list[Step] = []
        for slot in range(count - 1, self.inputs - 1, -1):
            operator, terms = self.steps[slot - self.inputs]
            for factor, source in terms:
                readers[source].append((factor, self.outputs + len(steps)))
            steps.append(Step(operator and operator.adjoint, tuple(readers[slot])))
        steps += [Step(None, tuple(readers[slot])) for slot in range(self.inputs)]
        return Circuit(steps, self.outputs, self.inputs)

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


def pruned(
    steps: Sequence[tuple[Any, Terms]], inputs: int = 1, outputs: int = 1
) -> tuple[Circuit, list[int]]:
    """The circuit without the steps on which no output depends, and the slots that are kept."""
    count = inputs + len(steps)
    is_needed = [True] * inputs + [False] * (len(steps) - outputs) + [True] * outputs
    for slot in reversed(range(inputs, count)):
        if is_needed[slot]:
            for _, source in steps[slot - inputs][1]:
                is_needed[source] = True
    if all(is_needed):
        return Circuit(list(starmap(Step, steps)), inputs, outputs), list(range(count))
    place = {slot: i for i, slot in enumerate(compress(range(count), is_needed))}
    kept = compress(steps, is_needed[inputs:])
    renumbered = [Step(T, tuple([(c, place[i]) for c, i in terms])) for T, terms in kept]
    return Circuit(renumbered, inputs, outputs), list(place)
