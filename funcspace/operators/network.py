"""A recorded derivative: a circuit that knows the space of every slot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from funcspace.operators.circuit import Circuit, pruned
from funcspace.spaces import Element, Space
from funcspace.spaces.product import atoms, from_atoms
from funcspace.spaces.tape import Tape, Terms, Times


@dataclass(frozen=True, eq=False)
class Network:
    """A linear map from `source` to `target`, with an input or output for each of their atoms."""

    circuit: Circuit
    spaces: Sequence[Space]
    source: Space
    target: Space

    @classmethod
    def from_tape(cls, tape: Tape, outputs: Sequence[Terms], x: Element, image: Element) -> Network:
        """The steps of the tape on which the outputs depend."""
        inputs = len(atoms(x))
        steps = [*tape.steps[inputs:], *((None, terms) for terms in outputs)]
        circuit, kept = pruned(steps, inputs, len(outputs))
        spaces = [*tape.spaces, *(part.space for part in atoms(image))]
        return cls(circuit, [spaces[slot] for slot in kept], x.space, image.space)

    def __call__(self, x: Element) -> Element:
        return from_atoms(self.target, self.run(atoms(x)))

    def run(self, parts: Sequence[Element | None]) -> list[Element]:
        images = self.circuit.fold(parts, lambda link, u, slot: link(u, self.spaces[slot]))
        pairs = zip(self.spaces[-len(images) :], images, strict=True)
        return [space(0) if image is None else image for space, image in pairs]

    @cached_property
    def transposed(self) -> Network:
        inputs, outputs = self.circuit.inputs, self.circuit.outputs
        steps = reversed(range(inputs, len(self.spaces)))
        spaces = [*self.spaces[-outputs:], *map(self.source_of, steps), *self.spaces[:inputs]]
        return Network(self.circuit.transposed(), spaces, self.target, self.source)

    def source_of(self, slot: int) -> Space:
        """The space on which the operator of a slot acts."""
        terms = self.circuit.steps[slot - self.circuit.inputs].terms
        return self.spaces[terms[0][1] if terms else slot]

    def links(self) -> list[tuple[Any, int]]:
        """Each operator, with its slot."""
        numbered = enumerate(self.circuit.steps, start=self.circuit.inputs)
        return [(link, slot) for slot, (link, terms) in numbered if link is not None and terms]

    def has_finite_slopes(self, on: Space | None = None) -> bool:
        """Whether every pointwise map has, or every one `on` this space."""
        links = (T for T, slot in self.links() if on is None or self.spaces[slot] is on)
        return all(T.slope.is_finite() for T in links if isinstance(T, Times))

    def modulus(self, index: int) -> float:
        """The mean factor by which an input reaches its own output by multiplications alone."""
        inputs = [1.0 if i == index else None for i in range(self.circuit.inputs)]
        factors = self.circuit.fold(
            inputs, lambda T, factor, _: T.factor * factor if isinstance(T, Times) else None
        )
        one = self.spaces[index](1)
        return 0.0 if factors[index] is None else one.inner(factors[index]) / one.integral()

    def diagonal(self) -> Element | None:
        """The factor, if the map only multiplies by one."""
        count = self.circuit.inputs
        if self.source is not self.target or not all(isinstance(T, Times) for T, _ in self.links()):
            return None
        reach = [{i} for i in range(count)]
        for _, terms in self.circuit.steps:
            reach.append(set().union(*(reach[slot] for _, slot in terms)))
        if any(found - {i} for i, found in enumerate(reach[-count:])):
            return None
        return self(self.source(1))
