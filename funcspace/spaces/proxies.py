"""Stand-ins for the floats and arrays that a user's code takes from a recorded element.

A subclass of float would pass through `math.exp` unnoticed. A stand-in is none, so compiled code
has to ask it for its value, and that closes the tape. It still reports its value's `__class__`, as
proxies do, so that `isinstance(c, float)` holds.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import scipy

from funcspace.spaces import slopes
from funcspace.spaces.access import adopt
from funcspace.spaces.core import Element, Space
from funcspace.spaces.euclidean import Euclidean
from funcspace.spaces.parametric import Parametric
from funcspace.spaces.pointwise import PointwiseArithmetic, is_plain_call
from funcspace.spaces.product import atoms, from_atoms
from funcspace.spaces.tape import ByArray, BySparse, Outer, Reading
from funcspace.spaces.taped import LINE, Taped, current, linked, paired, tapes_of

_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_PREDICATES = (np.isfinite, np.isinf, np.isnan)


def _operator(ufunc: np.ufunc, compute: Callable[..., Any]) -> Any:
    return lambda *operands: _applied(ufunc, compute, operands)


def _operators(ufunc: np.ufunc, compute: Callable[..., Any]) -> tuple[Any, Any]:
    """An operator, and its reflection."""
    return _operator(ufunc, compute), lambda self, other: _applied(ufunc, compute, (other, self))


def _leaving(compute: Any) -> Any:
    """A method that the tape cannot follow."""
    return lambda self, *more, **options: compute(self._left(), *more, **options)


class Proxy(Parametric):
    """A `value`, and the same as a recorded element of ℝᵐ."""

    def __init__(self, value: Any, element: Taped) -> None:
        self._value, self._element_on_tape = value, element

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._value)

    def _left(self) -> Any:
        """The value, which thereby leaves every tape."""
        for tape in tapes_of(self._element_on_tape):
            tape.is_open = False
        return self._value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        attribute = getattr(self._value, name)
        if name not in ("dtype", "ndim", "shape", "size"):
            self._left()
        return attribute

    __add__, __radd__ = _operators(np.add, operator.add)
    __sub__, __rsub__ = _operators(np.subtract, operator.sub)
    __mul__, __rmul__ = _operators(np.multiply, operator.mul)
    __truediv__, __rtruediv__ = _operators(np.divide, operator.truediv)
    __pow__, __rpow__ = _operators(np.power, operator.pow)
    __mod__, __rmod__ = _operators(np.remainder, operator.mod)
    __matmul__, __rmatmul__ = _operators(np.matmul, operator.matmul)
    __neg__, __pos__ = _operator(np.negative, operator.neg), _operator(np.positive, operator.pos)
    __abs__ = _operator(np.absolute, abs)
    __lt__, __le__ = _operator(np.less, operator.lt), _operator(np.less_equal, operator.le)
    __gt__, __ge__ = _operator(np.greater, operator.gt), _operator(np.greater_equal, operator.ge)
    __eq__, __ne__ = _operator(np.equal, operator.eq), _operator(np.not_equal, operator.ne)

    # Text can be read back, and a hash can fetch a result from a cache, so these leave too.
    __repr__, __str__, __format__, __hash__ = map(_leaving, (repr, str, format, hash))
    __float__, __int__, __complex__, __round__ = map(_leaving, (float, int, complex, round))
    __floor__, __ceil__, __trunc__ = map(_leaving, (math.floor, math.ceil, math.trunc))
    __floordiv__, __rfloordiv__ = map(_leaving, (operator.floordiv, lambda a, b: b // a))
    __divmod__, __rdivmod__ = map(_leaving, (divmod, lambda a, b: divmod(b, a)))
    __reduce_ex__ = _leaving(lambda value, protocol: (operator.getitem, ([value], 0)))
    __array__ = _leaving(np.asarray)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if is_plain_call(ufunc, method, options) or (ufunc is np.matmul and not options):
            return _applied(ufunc, ufunc, inputs)
        for name, option in options.items():
            options[name] = tuple(map(_left, option)) if name == "out" else _left(option)
        return getattr(ufunc, method)(*map(_left, inputs), **options)


class RecordedNumber(Proxy):
    """A float on a tape. A norm knows its `square`, which unlike itself is smooth at zero."""

    _square: Callable[[], Element] | None = None

    def _constant(self, space: Space) -> Element:
        pairs = zip(atoms(space(self._value)), atoms(space(1)), strict=True)
        parts = (linked(value, [Outer(one)], [self._element_on_tape]) for value, one in pairs)
        return from_atoms(space, parts)

    def _gathered(self, space: Space, values: Any) -> Element:
        if not isinstance(values, list | tuple) or len(atoms(space(0))) > 1:
            return space.from_values(np.array(values))
        value = space.from_values(list(map(_value, values)))
        records = {i: c._element_on_tape for i, c in enumerate(values) if isinstance(c, Proxy)}
        records = {i: record for i, record in records.items() if tapes_of(record)}
        links = [Outer(adopt(space, np.eye(1, len(values), i)[0])) for i in records]
        return linked(value, links, list(records.values()))

    def _lowered(self) -> Any:
        record = self._element_on_tape.plain
        return RecordedNumber(self._value, record) if isinstance(record, Taped) else self._value

    def _partials(self) -> dict[int, Any]:
        return {self._element_on_tape.slot: 1.0}


class RecordedArray(Proxy):
    """An array of one dimension on a tape."""

    def _gathered(self, space: Space, values: Any) -> Element:
        if values is not self or len(atoms(space(0))) > 1:
            return space.from_values(np.array(values))
        record, value = self._element_on_tape, space.from_values(self._value)
        identity = partial(scipy.sparse.eye_array, len(self))
        link = None if space is record.space else BySparse(identity, record.space, space)
        return linked(value, [link], [record])

    def __len__(self) -> int:
        return len(self._value)

    def __getitem__(self, index: Any) -> Any:
        value = self._value[index]
        if not _is_followable(value):
            return self._left()[index]
        return followed(value, entries(self._element_on_tape, index, value))

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def sum(self, axis: int | None = None, *more: Any, **options: Any) -> Any:
        if axis or more or any(option is not None for option in options.values()):
            return self._left().sum(axis, *more, **options)
        record = self._element_on_tape
        return followed(self._value.sum(), ByArray(np.ones((1, len(self))))(record, LINE))

    # Other names may refer to the array that these change.
    __setitem__, __iadd__ = map(_leaving, (operator.setitem, operator.iadd))
    __isub__, __imul__ = map(_leaving, (operator.isub, operator.imul))
    __itruediv__, __ipow__ = map(_leaving, (operator.itruediv, operator.ipow))
    __imod__, __ifloordiv__ = map(_leaving, (operator.imod, operator.ifloordiv))


def followed(value: Any, element: Element) -> Any:
    """The stand-in for a float or an array that equals this element, if that is recorded."""
    if not isinstance(element := current(element), Taped):
        return value
    for tape in tapes_of(element):
        tape.count_operation()
    return (RecordedNumber if isinstance(value, float) else RecordedArray)(value, element)


def entries(x: Taped, index: Any, value: Any) -> Element:
    """x[index], which has this value, as an element of ℝᵐ."""
    source, size, image = x.space, len(x.space.weights), as_vector(value)
    if not tapes_of(x):
        return image
    if isinstance(index, int | np.integer):
        place = int(index) % size
        row = Reading(lambda: np.eye(1, size, place)[0], source)
        return linked(image, [x.tape.readings.setdefault((source, place), row)], [x])
    places = np.atleast_1d(np.arange(size)[index])
    rows = BySparse(lambda: scipy.sparse.eye_array(size, format="csr")[places], source, image.space)
    return linked(image, [rows], [x])


def as_vector(value: Any) -> Element:
    array = np.array(value, dtype=float, ndmin=1)
    return adopt(LINE if len(array) == 1 else Euclidean(len(array)), array)


def _value(operand: Any) -> Any:
    return operand._value if isinstance(operand, Proxy) else operand


def _left(operand: Any) -> Any:
    return operand._left() if isinstance(operand, Proxy) else operand


def _is_real(value: object) -> bool:
    if type(value) is np.ndarray:
        return value.dtype.kind in "biuf"
    return isinstance(value, (float, int, Real, np.bool_))


def _is_followable(value: Any) -> bool:
    if type(value) is np.ndarray:
        return value.dtype == float and value.ndim == 1 and value.size > 0
    return isinstance(value, float)


def _applied(ufunc: np.ufunc, compute: Callable[..., Any], operands: Sequence[Any]) -> Any:
    """compute(*operands): on the values for the result, and on the elements for its record."""
    if any(isinstance(operand, PointwiseArithmetic) for operand in operands):
        return NotImplemented
    values = list(map(_value, operands))
    result = compute(*values)
    tapes = [
        tape for c in operands if isinstance(c, Proxy) for tape in tapes_of(c._element_on_tape)
    ]
    if not tapes or ufunc in _PREDICATES:
        return result
    is_real = all(map(_is_real, values))
    if ufunc in _COMPARISONS or slopes.has_jumps(ufunc):
        for tape in tapes:
            tape.has_branches, tape.is_affine = True, False
    # At a tie, the branch that is taken need not hold on either side.
    if is_real and ufunc in _COMPARISONS and not np.any(np.equal(*values)):
        return result
    if is_real and _is_followable(result):
        with np.errstate(all="ignore"):
            return followed(result, _record(ufunc, compute, operands, np.size(result)))
    for tape in tapes:
        tape.is_open = False
    return result


def _record(ufunc: np.ufunc, compute: Any, operands: Sequence[Any], size: int) -> Element:
    first, last = operands[0], operands[-1]
    if ufunc is np.matmul:
        if first.ndim == last.ndim == 1:
            space = Euclidean(len(first))
            return paired(_operand(first, space), _operand(last, space))
        matrix, vector = (first, last) if first.ndim == 2 else (last.T, first)
        return ByArray(np.array(matrix, dtype=float))(vector._element_on_tape, Euclidean(size))
    if type(first) is RecordedNumber and first._square is not None:
        is_second_power = ufunc is np.power and not isinstance(last, Proxy) and np.all(last == 2)
        is_product = last is first and ufunc in (np.square, np.multiply)
        if size == 1 and (is_second_power or is_product):
            return first._square()
    space = LINE if size == 1 else Euclidean(size)
    element: Element = compute(*(_operand(operand, space) for operand in operands))
    return element


def _operand(operand: Any, space: Space) -> Any:
    """An operand as a float or an element of the space, to which it is broadcast."""
    if isinstance(operand, Proxy):
        record = operand._element_on_tape
        return record if record.space is space else Outer(space(1))(record, space)
    if type(operand) is np.ndarray:
        return as_vector(np.broadcast_to(operand, space.weights.shape))
    return float(operand)
