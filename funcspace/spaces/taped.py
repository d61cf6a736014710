"""An element's place on a tape, and the rule by which nested tapes share an operation.

An element on an inner tape holds one that may be on an outer tape. An operation goes to the
innermost tape among its operands. That takes its own records off, repeats the operation on what is
left, and notes the links. So no tape mistakes another's variables for its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from discretizations.protocol import Data
from funcspace.spaces.access import adopt
from funcspace.spaces.core import Element, Space
from funcspace.spaces.euclidean import Euclidean
from funcspace.spaces.tape import Inner, Tape

LINE = Euclidean(1)


class Taped(Element):
    """The element `plain`, whose dependence on the inputs is in a slot of a tape.

    Whatever is not followed reads `_data`, and so leaves a known gap in the record.
    """

    __slots__ = ("plain", "slot", "tape")

    def __init__(self, plain: Element, tape: Tape, slot: int) -> None:
        self._space, self.plain, self.tape, self.slot = plain._space, plain, tape, slot

    @property
    def _data(self) -> Data:
        self.tape.has_gaps = True
        return self.plain._data

    def _split(self, operands: Iterable[Any]) -> tuple[list[Any], dict[int, int]]:
        """The operands as constants of this tape, and the slots of those on it, by their places."""
        constants, slots = list(operands), {}
        for place, operand in enumerate(constants):
            if isinstance(operand, Taped) and operand.tape is self.tape:
                constants[place], slots[place] = operand.plain, operand.slot
        return constants, slots

    def _step(self, value: Element, link: Any, *terms: tuple[float, int]) -> Element:
        """The value, recorded on this tape as changing by link(Σ factor · slot)."""
        tape = self.tape
        if not tape.is_open:
            return value
        return type(self)(value, tape, tape.add(value._space, link, terms))

    def _sum(self, value: Element, links: Sequence[tuple[Any, int]], is_affine: bool) -> Element:
        """The value, recorded on this tape as changing by Σ link(slot)."""
        tape, space, terms = self.tape, value._space, []
        if not tape.is_open:
            return value
        for link, slot in links:
            terms.append((1.0, tape.add(space, link, ((1.0, slot),))))
            if not is_affine:
                tape.varying.add(id(link))
        slot = terms[0][1] if len(terms) == 1 else tape.add(space, None, tuple(terms))
        return type(self)(value, tape, slot)

    def _linked(self, link: Any, space: Space, apply: Callable[[Element], Element]) -> Element:
        return self._step(self.plain._linked(link, space, apply), link, (1.0, self.slot))

    def _paired(self, y: Element) -> Element:
        return paired(self, y)


def innermost(operands: Iterable[object]) -> Taped | None:
    """An operand on the tape that started last, if any is on a tape."""
    found = None
    for operand in operands:
        if isinstance(operand, Taped) and (found is None or operand.tape.level > found.tape.level):
            found = operand
    return found


def bare(x: Element) -> Element:
    """x without any record."""
    while isinstance(x, Taped):
        x = x.plain
    return x


def current(x: Element) -> Element:
    """x without the records of tapes that have been closed since."""
    while isinstance(x, Taped) and not x.tape.is_open:
        x = x.plain
    return x


def tapes_of(x: Element) -> list[Tape]:
    """The open tapes that x is on, from the innermost outwards."""
    tapes = []
    while isinstance(x, Taped):
        if x.tape.is_open:
            tapes.append(x.tape)
        x = x.plain
    return tapes


def linked(value: Element, links: Sequence[Any], parts: Sequence[Element]) -> Element:
    """The value, recorded on every tape as Σ link(part) plus a constant. The links are fixed."""
    if (top := innermost(parts)) is None:
        return value
    constants, slots = top._split(parts)
    own = [(links[place], slot) for place, slot in slots.items()]
    return top._sum(linked(value, links, constants), own, is_affine=True)


def paired(x: Element, y: Element) -> Element:
    """⟨x, y⟩, as an element of ℝ¹."""
    if (top := innermost((x, y))) is None:
        return adopt(LINE, np.array([x.inner(y)]))
    constants, slots = top._split((x, y))
    if x is y:
        links = [(Inner(2 * top.plain), top.slot)]
    else:
        links = [(Inner(constants[1 - place]), slot) for place, slot in slots.items()]
    return top._sum(paired(*constants), links, is_affine=len(slots) == 1)
