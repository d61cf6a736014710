"""The derivative of any map: recorded if that can be done, and by differences if not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from funcspace.operators.differences import slope
from funcspace.operators.krylov import ConvergenceError
from funcspace.operators.network import Network
from funcspace.spaces import Element
from funcspace.spaces.product import atoms, from_atoms
from funcspace.spaces.recording import Recorded, is_recorded, leave_gap, plain, record
from funcspace.spaces.tape import Outer, Tape

_MOST_NUMBERS = 100  # each costs four more evaluations
_AGREEMENT = 1e-5  # between the record and a difference


@dataclass(frozen=True, eq=False)
class Derivative:
    """F′(x), and the `value` F(x). Unless `is_whole`, the network has only what was seen."""

    F: Callable[[Element], Element]
    x: Element
    value: Element
    network: Network
    is_whole: bool
    is_affine: bool

    def __call__(self, d: Element) -> Element:
        if self.is_whole:
            return self.network(d)
        if is_recorded(d):  # another record takes over this one's part, and its gaps
            leave_gap(d)
            return self.network(d)
        return self.difference(d)

    def difference(self, d: Element) -> Element:
        if (length := d.norm()) == 0:
            return self.value.space(0)
        unit = d / length
        size = abs(self.x).inner(abs(unit)) if self.x.space.size else self.x.norm()
        return length * slope(lambda h: self.F(self.x + h * unit), size)

    def passes_check(self) -> bool:
        """Whether the record agrees with a difference, or no difference can tell."""
        space = self.x.space
        d = (space.random() / 2 + 1) * (abs(self.x) if space.size and self.x.norm() else 1.0)
        try:
            difference = self.difference(d)
        except ConvergenceError:
            return True
        recorded = self.network(d)
        allowed = _AGREEMENT * (recorded.norm() + difference.norm())
        return not (recorded - difference).norm() > allowed


def differentiate(
    F: Callable[[Element], Any], x: Element, *, check: bool = False, is_linear: bool = False
) -> Derivative:
    """Run F on a recorded x. What passed through numbers is always checked against a difference."""

    def image_of(z: Element) -> Element:
        image = F(z)
        return image if isinstance(image, Element) else x.space(image)

    def nudged(index: int, amount: float) -> Element:
        return plain(image_of(record(x, Tape((index, amount)))))

    tape = Tape()
    image = image_of(record(x, tape))
    parts = [p if type(p) is Recorded and p.tape is tape else None for p in atoms(image)]
    outputs = [[] if part is None else [(1.0, part.slot)] for part in parts]
    value = from_atoms(
        image.space,
        (p.plain if p is not None else q for p, q in zip(parts, atoms(image), strict=True)),
    )
    is_whole = not tape.has_gaps and len(tape.numbers) <= _MOST_NUMBERS
    try:
        for index, (slot, size) in enumerate(tape.numbers if is_whole else ()):
            for terms, column in zip(
                outputs, atoms(slope(partial(nudged, index), size)), strict=True
            ):
                if column.norm():
                    terms.append((1.0, tape.add(column.space, Outer(column), (1.0, slot))))
    except ConvergenceError:
        is_whole = False
    network = Network.from_tape(tape, list(map(tuple, outputs)), x, value)
    found = partial(Derivative, image_of, x, value, network)
    if is_whole and (check or tape.numbers) and not is_linear:
        is_whole = found(True, False).passes_check()
    return found(is_whole, is_whole and tape.is_affine)
