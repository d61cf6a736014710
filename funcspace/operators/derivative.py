"""The derivative of any map: recorded if that can be done, and by differences if not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from funcspace.operators.differences import slope
from funcspace.operators.krylov import ConvergenceError, Map
from funcspace.operators.network import Network
from funcspace.spaces import Element
from funcspace.spaces.abilities import NoFixedNodes
from funcspace.spaces.access import adopt, view
from funcspace.spaces.product import atoms
from funcspace.spaces.recording import is_recorded, leave_gap, plain, run_on
from funcspace.spaces.tape import NO_NUDGE, Outer, Tape, Terms
from funcspace.spaces.taped import LINE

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
        x, d = plain(self.x), plain(d)
        if (length := d.norm()) == 0:
            return self.value.space(0)
        unit = d / length
        size = abs(x).inner(abs(unit)) if x.space.size else x.norm()
        return length * slope(lambda h: plain(self.F(x + h * unit)), size)

    def passes_check(self) -> bool:
        """Whether the record agrees with a difference, or no difference can tell."""
        x = plain(self.x)
        d = (x.space.random() / 2 + 1) * (abs(x) if x.space.size and x.norm() else 1.0)
        try:
            difference = self.difference(d)
        except ConvergenceError:
            return True
        recorded = plain(self.network(d))
        allowed = _AGREEMENT * (recorded.norm() + difference.norm())
        return not (recorded - difference).norm() > allowed


def differentiate(
    F: Callable[[Element], Any], x: Element, *, check: bool = False, is_linear: bool = False
) -> Derivative:
    """F′(x), from one run of F on a recorded x unless a number leaves the tape.

    The record is checked against a difference if numbers were nudged or compared. If x, or
    anything that F uses, is itself recorded, so are the value and the images of the derivative.
    """

    def image_of(z: Element) -> Element:
        image = F(z)
        return image if isinstance(image, Element) else x.space(image)

    tape, derivative = Tape(), None
    try:
        derivative = _recorded(tape, image_of, x, check, is_linear)
    except Exception:  # if followed numbers are not the cause, it is raised again with floats
        if not tape.operations:
            raise
    if derivative is None or (tape.operations and not derivative.is_whole):
        tape = Tape(NO_NUDGE)
        derivative = _recorded(tape, image_of, x, check, is_linear)
    if tape.numbers or not derivative.is_whole:  # no outer tape can follow differences
        leave_gap(x)
        leave_gap(derivative.value)
    return derivative


def _recorded(tape: Tape, F: Map, x: Element, check: bool, is_linear: bool) -> Derivative:
    value, outputs, is_whole = run_on(tape, F, x)
    if is_whole and tape.numbers:
        is_whole = _link_numbers(tape, outputs, F, plain(x))
    network = Network.from_tape(tape, outputs, x, value)
    if is_whole and tape.operations:  # the chain rule gives 0 · ∞ for √⟨x, x⟩ · x at 0
        is_whole = network.has_finite_slopes(on=LINE)
    # A result may depend on a number through comparisons alone, as that of a bisection does.
    is_in_doubt = tape.numbers or (tape.has_branches and tape.operations)
    if is_whole and (check or is_in_doubt) and not is_linear:
        is_whole = Derivative(F, x, value, network, True, False).passes_check()
    is_affine = is_whole and tape.is_affine
    if is_affine and tape.varying:
        is_affine = tape.varying.isdisjoint([id(link) for link, _ in network.circuit.steps])
    return Derivative(F, x, value, network, is_whole, is_affine)


def _link_numbers(tape: Tape, outputs: list[Terms], F: Map, x: Element) -> bool:
    """Add to the outputs how they change with each noted number, if differences can tell."""

    def nudged(index: int, amount: float) -> Element:
        return plain(run_on(Tape((index, amount)), F, x)[0])

    for index, (slot, size) in enumerate(tape.numbers):
        try:
            columns = atoms(slope(partial(nudged, index), size))
        except ConvergenceError:
            return False
        for place, column in enumerate(columns):
            if column.norm():
                outputs[place] += ((1.0, tape.add(column.space, Outer(column), ((1.0, slot),))),)
    return True


def gradient(f: Callable[[Element], Any], x: Element) -> Element:
    """The g with ⟨g, d⟩ = f′(x) d, from one recorded run of f and a reverse sweep.

    Both can be recorded in turn, so the derivative of x ↦ gradient(f, x) is the exact Hessian. If
    the record of f is not whole, each node takes a difference.
    """
    derivative, space = differentiate(lambda z: LINE(f(z)), x), x.space
    if derivative.is_whole:
        return derivative.network.transposed(LINE(1))
    if space.size is None:
        raise NoFixedNodes(
            f"the function reads values in a way that cannot be recorded, and {space} has no fixed "
            "nodes for differences: give its gradient, or use a fixed discretization"
        )
    units = (adopt(space, np.eye(1, space.size, i)[0]) for i in range(space.size))
    slopes = np.concatenate([view(derivative.difference(unit)) for unit in units])
    return adopt(space, slopes / space.weights)
