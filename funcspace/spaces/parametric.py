"""Formulas in t that hold followed numbers, such as `np.exp(-c * t)`.

A space projects a formula as a whole. So the derivative by c is kept as a formula too, and enters
the space in the same way.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized
from funcspace.spaces import access, slopes
from funcspace.spaces.abilities import HoldsFunctions
from funcspace.spaces.core import Element, Followed, Space
from funcspace.spaces.function import Function
from funcspace.spaces.tape import Outer
from funcspace.spaces.taped import Taped


class Parametric(Followed):
    """A number or a formula, as a function of the numbers in some slots of one tape."""

    _element_on_tape: Taped
    _is_affine = True

    def _lowered(self) -> Any:
        """The same without its record on that tape."""
        raise NotImplementedError

    def _partials(self) -> dict[int, Any]:
        """Its derivative by the number in each slot."""
        raise NotImplementedError

    def _in_formula(self, function: Vectorized, operands: Sequence[Any]) -> Any:
        records = {
            i: o._element_on_tape for i, o in enumerate(operands) if isinstance(o, Parametric)
        }
        top = max(records.values(), key=lambda record: record.tape.level)
        own = [i for i, record in records.items() if record.tape is top.tape]
        constants = [o._lowered() if i in own else o for i, o in enumerate(operands)]
        # A kink or a jump that moves with a number is more than the table of slopes can tell.
        top.tape.is_open &= slopes.is_smooth(function)
        formula = _applied(function, constants)
        if not top.tape.is_open:
            return formula
        partials: dict[int, Any] = {}
        for i in own:
            slope = _slope(function, constants, i)
            for slot, inner in operands[i]._partials().items():
                term = _product(slope, inner)
                partials[slot] = partials[slot] + term if slot in partials else term
        is_affine = slopes.is_affine(function, own) and all(operands[i]._is_affine for i in own)
        return RecordedFunction(formula, top, partials, is_affine)


class RecordedFunction(Function, Parametric):
    """The formula `plain`, with its derivatives by the numbers on the tape of `record`."""

    def __init__(
        self, plain: Function, record: Taped, partials: dict[int, Any], is_affine: bool
    ) -> None:
        self._named = np.empty(0)
        self._join(np.positive, (plain,))
        self._key = os.urandom(16)  # so that no space takes it for the plain formula
        self._element_on_tape, self._by_slot, self._is_affine = record, partials, is_affine

    def _lowered(self) -> Any:
        return self._operands[0]

    def _partials(self) -> dict[int, Any]:
        return self._by_slot

    def _element(self, space: Space, *, sampled: bool = False) -> Element:
        if not isinstance(space, HoldsFunctions):  # a product passes it on to its factors
            return space._sample(self) if sampled else space.convert(self)

        def taken_in(f: object) -> Element:
            return access.sampled(space, f) if sampled else space(f)

        links = [(Outer(taken_in(f)), slot) for slot, f in self._by_slot.items()]
        return self._element_on_tape._sum(taken_in(self._lowered()), links, self._is_affine)

    def _bound(self, x: Element, infinity: float) -> Element:
        if self._element_on_tape.tape.is_open:
            return self._element(x.space, sampled=True)
        bound: Element = self._lowered()._bound(x, infinity)
        return bound

    def _own_values(
        self, points: tuple[Array, ...], value_of: Callable[[Function], Array], space: Space | None
    ) -> Array:
        self._element_on_tape.tape.is_open = False  # the numbers leave it with these values
        return value_of(self._lowered())


def _applied(function: Any, operands: Sequence[Any]) -> Any:
    return next(o for o in operands if isinstance(o, Function))._ufunc(function, *operands)


def _slope(function: Vectorized, operands: Sequence[Any], place: int) -> Any:
    if function is np.add or function is np.subtract:
        return -1.0 if function is np.subtract and place else 1.0
    if function is np.multiply:
        return operands[1 - place]
    return _applied(slopes.tabulated(function, place), operands)


def _product(a: Any, b: Any) -> Any:
    """a b. A factor of 1 is dropped, so that a space finds a formula that it has already."""
    if type(a) is float and a == 1:
        return b
    return a if type(b) is float and b == 1 else a * b
