"""Elements that write their derivative on a tape, while a user's code computes with them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from discretizations.protocol import Data
from discretizations.support.sampling import Vectorized
from funcspace.spaces import slopes
from funcspace.spaces.abilities import HoldsArrays
from funcspace.spaces.access import adopt, sampled
from funcspace.spaces.core import Element, Meshless, Space
from funcspace.spaces.product import Product, atoms, from_atoms
from funcspace.spaces.tape import ByArray, Tape, Times

_FEW_ENTRIES = 32  # a vector up to this size is followed entry by entry
_MESH_FREE_STEP = 1e-3


class Recorded(Element):
    """The element `plain`, whose dependence on the inputs is in a slot of a tape.

    Whatever this class does not follow reads `_data`, and so leaves a known gap in the record.
    """

    __slots__ = ("plain", "slot", "tape")

    def __init__(self, plain: Element, tape: Tape, slot: int) -> None:
        self._space, self.plain, self.tape, self.slot = plain.space, plain, tape, slot

    @property
    def _data(self) -> Data:
        self.tape.has_gaps = True
        return self.plain._data

    def _follows(self, value: object) -> bool:
        return type(value) is Recorded and value.tape is self.tape

    def _constant(self, value: Any) -> Any:
        """An operand without its record. One from another tape leaves a gap in that."""
        if type(value) is Recorded:
            return value.plain if value.tape is self.tape else Element(value._space, value._data)
        return value

    def _ready(self, value: Any) -> Any:
        """An operand as an element, if only that can show whether it is recorded."""
        return self._space(value) if isinstance(value, Meshless) and value._needs_mesh else value

    def _step(self, plain: Element, link: Any, *terms: tuple[float, int]) -> Recorded:
        return Recorded(plain, self.tape, self.tape.add(plain.space, link, *terms))

    def _plus(self, other: Any, sign: float) -> Any:
        constant = self._constant(other := self._ready(other))
        total = self.plain.__add__(constant) if sign > 0 else self.plain.__sub__(constant)
        if total is NotImplemented:
            return total
        if not self._follows(other):
            return Recorded(total, self.tape, self.slot)
        return self._step(total, None, (1.0, self.slot), (sign, other.slot))

    def __add__(self, other: object) -> Any:
        return self._plus(other, 1.0)

    def __radd__(self, other: object) -> Any:
        return self._plus(other, 1.0)

    def __sub__(self, other: object) -> Any:
        return self._plus(other, -1.0)

    def __rsub__(self, other: object) -> Any:
        return (-self)._plus(other, 1.0)

    def __mul__(self, other: object) -> Any:
        if isinstance(other, Real):
            return self._step(self.plain * other, None, (float(other), self.slot))
        return self._ufunc(np.multiply, self, other)

    def __rmul__(self, other: object) -> Any:
        return self * other

    def __truediv__(self, other: object) -> Any:
        if isinstance(other, Real):
            return self._step(
                self.plain / other, None, (float(np.divide(1, float(other))), self.slot)
            )
        return self._ufunc(np.divide, self, other)

    def _map(
        self, function: Vectorized, operands: Sequence[Any], switches: Sequence[Vectorized] = ()
    ) -> Element:
        operands = list(map(self._ready, operands))
        constants = list(map(self._constant, operands))
        image = self.plain._map(function, constants, switches)
        self.tape.switches += [partial(self.plain._map, switch, constants) for switch in switches]
        followed = [i for i, operand in enumerate(operands) if self._follows(operand)]
        is_linear = function is np.multiply or (function is np.divide and followed == [0])
        self.tape.is_affine &= is_linear and len(followed) == 1
        links = (
            Times(partial(_slope, self.plain, function, constants, switches, i)) for i in followed
        )
        terms = [
            (1.0, self.tape.add(self._space, link, (1.0, operands[i].slot)))
            for i, link in zip(followed, links, strict=True)
        ]
        return self._step(image, None, *terms)

    def clip(self, lower: object = None, upper: object = None, *, out: None = None) -> Any:
        result: Any = self
        for ufunc, bound, infinity in (
            (np.maximum, lower, -math.inf),
            (np.minimum, upper, math.inf),
        ):
            if isinstance(bound, Meshless) and not bound._needs_mesh:
                bound = bound._bound(self.plain, infinity)
            if bound is not None and not (isinstance(bound, Real) and bound == infinity):
                result = result._ufunc(ufunc, result, bound)
        return result if out is None else super().clip(out=out)

    def shrink(self, threshold: Any) -> Any:
        threshold = self._ready(threshold)
        if not isinstance(threshold, Real | Element):
            threshold = sampled(self._space, threshold)
        return self - self.clip(-threshold, threshold)

    def inner(self, y: Any) -> float:
        y = self._ready(y)
        other = self.plain._partner(self._constant(y))
        gradients = [(other, self.slot), *([(self.plain, y.slot)] if self._follows(y) else [])]
        size = self.plain.norm() * other.norm()
        return self.tape.number(self.plain.inner(other), size, *gradients)

    def norm(self) -> float:
        length = self.plain.norm()
        return self.tape.number(length, length, (self.plain / (length or 1.0), self.slot))

    def integral(self) -> float:
        return self.inner(1.0)

    def _beyond(self, infinity: float) -> float:
        return self.plain._beyond(infinity)

    def is_finite(self) -> bool:
        return self.plain.is_finite()

    def _has_few_entries(self) -> bool:
        return isinstance(self._space, HoldsArrays) and len(self._space.weights) <= _FEW_ENTRIES

    def __getitem__(self, index: int | slice) -> Any:
        if not (self._has_few_entries() and isinstance(index, int | np.integer)):
            return super().__getitem__(index)
        value, unit = self.plain[index], np.eye(len(self._space.weights))[index]
        size = abs(value) or self.plain.norm()
        return self.tape.number(value, size, (adopt(self._space, unit), self.slot))

    def __iter__(self) -> Iterator[Any]:
        if not self._has_few_entries():
            return super().__iter__()
        return (self[i] for i in range(len(self._space.weights)))

    def __float__(self) -> float:
        return (
            float(self[0])
            if self._space.size == 1 and self._has_few_entries()
            else super().__float__()
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and isinstance(inputs[0], np.ndarray) and inputs[0].ndim == 2:
            image: Any = inputs[0] @ self.plain
            return self._step(image, ByArray(inputs[0]), (1.0, self.slot))
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def _linked(self, link: Any, space: Space, apply: Callable[[Element], Element]) -> Element:
        return self._step(apply(self.plain), link, (1.0, self.slot))

    def __repr__(self) -> str:
        return repr(self.plain)


def _slope(
    x: Element,
    function: Vectorized,
    operands: list[Any],
    switches: Sequence[Vectorized],
    index: int,
) -> Element:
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

    u = operands[index]
    h = _MESH_FREE_STEP * (u.norm() / x.space(1).norm() or 1.0)
    return (4 * difference(h / 2) - difference(h)) / 3


def record(x: Element, tape: Tape) -> Element:
    """x as the input of a tape. A product stays plain, and has recorded parts."""
    parts = [Element(part.space, part._data) for part in atoms(x)]
    return from_atoms(x.space, (Recorded(p, tape, tape.add(p.space, None)) for p in parts))


def switches_met(F: Callable[[Element], object], x: Element) -> list[Element]:
    """Elements that change sign where a maximum, absolute value or comparison in F(x) switches."""
    F(record(x, tape := Tape()))
    return [build() for build in tape.switches]


def is_recorded(x: Element) -> bool:
    if type(x) is Element and isinstance(x.space, Product):
        return any(map(is_recorded, x))
    return type(x) is Recorded


def leave_gap(x: Element) -> None:
    """Say that the record of what follows from x is not whole."""
    for part in atoms(x):
        if type(part) is Recorded:
            part.tape.has_gaps = True


def plain(x: Element) -> Element:
    """x without its record."""
    return from_atoms(x.space, (p.plain if type(p) is Recorded else p for p in atoms(x)))


def with_derivative(value: Element, change: Element) -> Element:
    """The element `value`, recorded as changing in the way that `change` does."""
    parts = []
    for part, tangent in zip(atoms(value), atoms(change), strict=True):
        if type(tangent) is Recorded:
            tangent.tape.is_affine = False
            part = Recorded(part, tangent.tape, tangent.slot)
        parts.append(part)
    return from_atoms(value.space, parts)


def through(x: Recorded, operator: Any, apply: Callable[[Element], Any], is_leaf: bool) -> Any:
    """A linear operator's image of x: recorded from within if possible, or else as one link."""
    tape = x.tape
    if not is_leaf:
        had_gaps, tape.has_gaps = tape.has_gaps, False
        was_affine, image = tape.is_affine, apply(x)
        is_whole, tape.has_gaps = not tape.has_gaps, had_gaps
        tape.is_affine = was_affine  # whatever it does within, it is linear
        if is_whole:
            return image
    image = apply(x.plain)
    if not isinstance(image, Element):
        return image
    if isinstance(image.space, Product):
        tape.has_gaps = True
        return image
    return x._step(image, operator, (1.0, x.slot))
