"""Elements that write their derivative on a tape, while a user's code computes with them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from discretizations.support.arrays import real_array
from discretizations.support.sampling import Vectorized
from funcspace.spaces import readings, slopes
from funcspace.spaces.abilities import HoldsArrays
from funcspace.spaces.core import Element, Meshless, is_fixed_number
from funcspace.spaces.product import Product, atoms, from_atoms
from funcspace.spaces.tape import NO_NUDGE, ByArray, Tape, Terms, Times
from funcspace.spaces.taped import Taped, bare, current, innermost, linked, tapes_of

_MESH_FREE_STEP = 1e-3


class Recorded(Taped):
    """An element whose arithmetic, pointwise maps and numbers are followed on its tape."""

    __slots__ = ()

    def _plus(self, other: Any, sign: float) -> Any:
        is_number = type(other) is float or type(other) is int
        if not is_number and (other := self._space._operand(other)) is None:
            return NotImplemented
        if type(other) is not Recorded:
            total = self.plain + other if sign > 0 else self.plain - other
            return Recorded(total, self.tape, self.slot) if self.tape.is_open else total
        top = other if other.tape.level > self.tape.level else self
        (a, b), slots = top._split((self, other))
        terms = [(sign if place else 1.0, slot) for place, slot in slots.items()]
        return top._step(a + b if sign > 0 else a - b, None, *terms)

    def __add__(self, other: object) -> Any:
        return self._plus(other, 1.0)

    __radd__ = __add__

    def __sub__(self, other: object) -> Any:
        return self._plus(other, -1.0)

    def __rsub__(self, other: object) -> Any:
        return (-self)._plus(other, 1.0)

    def __mul__(self, other: object) -> Any:
        if not isinstance(other, Element) and is_fixed_number(other):
            return self._step(self.plain * other, None, (float(other), self.slot))
        return self._map(np.multiply, (self, other))

    __rmul__ = __mul__

    def __truediv__(self, other: object) -> Any:
        if is_fixed_number(other):
            factor = float(np.divide(1, float(other)))
            return self._step(self.plain / other, None, (factor, self.slot))
        return self._map(np.divide, (self, other))

    def _map(
        self, function: Vectorized, operands: Sequence[Any], switches: Sequence[Vectorized] = ()
    ) -> Element:
        operands = self._pointwise(operands)
        if (top := innermost(operands)) is None:
            return self.plain._map(function, operands, switches)
        tape, x, (constants, slots) = top.tape, top.plain, top._split(operands)
        image = x._map(function, constants, switches)
        if not tape.is_open:
            return image
        for switch in switches:
            tape.switches.append(partial(x._map, switch, constants))
        function = slopes.unwrapped(function)
        if self._space.size is None:  # a jump then moves, which no pointwise slope shows
            tape.has_branches |= slopes.has_jumps(function)
        links = []
        for place, slot in slots.items():
            links.append((Times(partial(_slope, x, function, constants, switches, place)), slot))
        return top._sum(image, links, slopes.is_affine(function, [*slots]))

    def clip(self, lower: object = None, upper: object = None, *, out: None = None) -> Any:
        result: Any = self
        for ufunc, bound, infinity in (
            (np.maximum, lower, -math.inf),
            (np.minimum, upper, math.inf),
        ):
            if bound is not None and not (is_fixed_number(bound) and bound == infinity):
                result = result._ufunc(ufunc, result, self._sampled(bound, infinity))
        return result if out is None else super().clip(out=out)

    def shrink(self, threshold: Any) -> Any:
        threshold = self._sampled(threshold)
        return self - self.clip(-threshold, threshold)

    def inner(self, y: Any) -> Any:
        return readings.inner(self, self._partner(y))

    def norm(self) -> Any:
        return readings.norm([self])

    def _norm_of(self, parts: Sequence[Element]) -> Any:
        return readings.norm(parts)

    def integral(self) -> Any:
        return readings.integral(self)

    def _beyond(self, infinity: float) -> float:
        return self.plain._beyond(infinity)

    def is_finite(self) -> bool:
        return self.plain.is_finite()

    def _is_read_in_vain(self) -> bool:
        """Whether the record is lost already, so that a loop over values may go at full speed."""
        return self.tape.has_gaps or not self.tape.is_open

    def __call__(self, t: object, *more: object) -> Any:
        if not (more or self._is_read_in_vain()) and readings.has_point_values(self._space):
            points = real_array("t", t)
            if points.ndim <= 1 and points.size:
                return readings.values_at(self, points)
        return super().__call__(t, *more)

    def __getitem__(self, index: int | slice) -> Any:
        is_followed = isinstance(self._space, HoldsArrays) and not self._is_read_in_vain()
        if is_followed and isinstance(index, int | np.integer | slice):
            return readings.entry(self, index)
        return super().__getitem__(index)

    def __iter__(self) -> Iterator[Any]:
        if not isinstance(self._space, HoldsArrays):
            return super().__iter__()
        return (self[i] for i in range(len(self._space.weights)))

    def __float__(self) -> float:
        is_entry = self._space.size == 1 and isinstance(self._space, HoldsArrays)
        return float(self[0]) if is_entry else super().__float__()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and isinstance(inputs[0], np.ndarray) and inputs[0].ndim == 2:
            image: Any = inputs[0] @ bare(self)
            return linked(image, [ByArray(inputs[0])], [self])
        if ufunc is np.add and method == "reduce" and isinstance(self._space, HoldsArrays):
            return self[:].sum(**options)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def __repr__(self) -> str:
        return repr(bare(self))


def _slope(
    x: Element,
    function: Vectorized,
    operands: list[Any],
    switches: Sequence[Vectorized],
    index: int,
) -> Element:
    # These slopes are linear. An outer tape sees that, and finds a quadratic's gradient affine.
    u: Element = operands[index]
    if function is np.multiply and isinstance(factor := operands[1 - index], Element):
        return factor
    is_power = function is np.power and type(operands[1]) is float
    if function is np.square or (is_power and operands[1] == 2):
        return 2.0 * u

    formula = slopes.tabulated(function, index)
    if formula is None and x.space.size is not None:
        formula = partial(slopes.by_differences, function, index)
    if formula is not None:
        return x._map(formula, operands, switches)

    # A series cannot hold the noise of differences at points, so whole elements are moved.
    def difference(h: float) -> Element:
        ahead, behind = (
            x._map(function, [*operands[:index], u + step, *operands[index + 1 :]], switches)
            for step in (h, -h)
        )
        return (ahead - behind) / (2 * h)

    h = _MESH_FREE_STEP * (bare(u).norm() / x.space(1).norm() or 1.0)
    return (4 * difference(h / 2) - difference(h)) / 3


def run_on(
    tape: Tape, F: Callable[[Element], Element], x: Element
) -> tuple[Element, list[Terms], bool]:
    """Run F with x as the input of the tape, and close that. A product has recorded parts.

    The results are F(x), the terms of the tape for each of its atoms, and whether those tell all.
    """
    inputs = [Recorded(current(part), tape, tape.add_input(part._space)) for part in atoms(x)]
    try:
        image = F(from_atoms(x._space, inputs))
        is_whole = tape.is_open and not tape.has_gaps
    finally:
        tape.is_open = False
    values = []
    outputs: list[Terms] = []
    for part in atoms(image):
        while type(part) is Recorded and part.tape.level > tape.level:
            part = part.plain
        outputs.append(((1.0, part.slot),) if type(part) is Recorded and part.tape is tape else ())
        values.append(current(part))
    return from_atoms(image._space, values), outputs, is_whole


def switches_met(F: Callable[[Element], object], x: Element) -> list[Element]:
    """Elements that change sign where a maximum, absolute value or comparison in F(x) switches."""

    def evaluate(z: Element) -> Element:
        F(z)
        return z

    run_on(tape := Tape(NO_NUDGE), evaluate, x)
    return [build() for build in tape.switches]


def is_recorded(x: Element) -> bool:
    if type(x) is Element:
        return isinstance(x.space, Product) and any(map(is_recorded, x))
    return bool(tapes_of(x))


def leave_gap(x: Element) -> None:
    """Say that the record of what follows from x is not whole."""
    for part in atoms(x):
        for tape in tapes_of(part):
            tape.has_gaps = True


def plain(x: Element) -> Element:
    """x without its records."""
    return from_atoms(x.space, map(bare, atoms(x)))


def with_derivative(value: Element, change: Element) -> Element:
    """The element `value`, recorded as changing in the way that `change` does.

    That tells nothing of second derivatives, so any outer tape is left with a gap.
    """
    parts = []
    for part, tangent in zip(atoms(value), map(current, atoms(change)), strict=True):
        if type(tangent) is Recorded:
            leave_gap(part)
            leave_gap(tangent.plain)
            tangent.tape.is_affine = False
            part = Recorded(bare(part), tangent.tape, tangent.slot)
        parts.append(part)
    return from_atoms(value.space, parts)


def through(x: Recorded, operator: Any, apply: Callable[[Element], Any], is_leaf: bool) -> Any:
    """A linear operator's image of x: recorded from within if possible, or else as one link."""
    if not is_leaf:
        had_gaps = {tape: tape.has_gaps for tape in tapes_of(x)}
        for tape in had_gaps:
            tape.has_gaps = False
        try:
            image = apply(x)
            if not any(tape.has_gaps for tape in had_gaps):
                return image
        finally:
            for tape, had in had_gaps.items():
                tape.has_gaps = had
    image = apply(bare(x))
    if type(image) is Recorded:  # the operator itself holds something recorded
        image = current(image)
    if type(image) is Element and not isinstance(image._space, Product):
        return x._linked(operator, image._space, lambda _: image)
    if isinstance(image, Element):
        leave_gap(image)
    if not isinstance(image, Meshless):
        leave_gap(x)
    return image
