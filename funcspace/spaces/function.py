"""Functions that have no mesh until they meet an element."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from discretizations.chebpy_bridge import is_chebfun
from discretizations.sampling import call
from discretizations.validation import Array, check_callable, finite_array, real_array
from funcspace.spaces.element import Element
from funcspace.spaces.pointwise import PointwiseArithmetic, is_plain_call

if TYPE_CHECKING:
    from funcspace.spaces.space import Space


class Function(PointwiseArithmetic):
    """A function of t with no mesh. It is discretized once per space, when first needed.

    The callable may take arrays or single numbers. Name its kinks and jumps in `breakpoints`.
    Arithmetic and ufuncs on `Function`s and numbers give `Function`s.
    """

    def __init__(self, callable: Callable[..., Any], breakpoints: Iterable[float] = ()) -> None:
        check_callable("the argument of Function", callable, "lambda t: 1 - t")
        known = isinstance(callable, Function | Element) or is_chebfun(callable)
        own = getattr(callable, "breakpoints", ()) if known else ()
        given = list(breakpoints) if isinstance(breakpoints, Iterable) else breakpoints
        self._function = callable
        self._breakpoints = np.union1d(finite_array("breakpoints", given), own)

    @classmethod
    def from_samples(cls, t: object, y: object) -> Function:
        """The broken line through measured data, level beyond the first and the last sample.

        Samples may come in any order. Repeated times are averaged, and a pair with a NaN, a None
        or a masked entry counts as missing.
        """
        t, y = (
            np.where(getattr(column, "mask", False), np.nan, real_array(name, column))
            for name, column in (("t", t), ("y", y))
        )
        if t.ndim != 1 or t.shape != y.shape:
            raise ValueError(
                f"t and y must be lists of one length, not of shapes {t.shape} and {y.shape}"
            )
        present = ~(np.isnan(t) | np.isnan(y))
        if not present.any():
            raise ValueError("from_samples needs at least one sample that is not missing")
        times, groups = np.unique(finite_array("the times t", t[present]), return_inverse=True)
        means = np.bincount(groups, finite_array("the samples y", y[present])) / np.bincount(groups)
        return cls(partial(np.interp, xp=times, fp=means), times)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """Where the function is known to have a kink or a jump."""
        return tuple(self._breakpoints.tolist())

    def __call__(self, t: object) -> Any:
        """The value at a number t, or the values at an array of them."""
        values = call(self._function, real_array("t", t))
        return values if values.ndim else float(values)

    def clip(self, lower: Any = None, upper: Any = None, *, out: None = None) -> Function:
        """The nearest function between two bounds, as `np.clip` gives it."""
        raised: Any = self if lower is None else self._ufunc(np.maximum, self, lower)
        clipped: Function = raised if upper is None else self._ufunc(np.minimum, raised, upper)
        return clipped

    def _discretize(self, space: Space) -> Element:
        return space._convert(self)

    def _ufunc(self, ufunc: np.ufunc, *operands: Any) -> Any:
        if not all(isinstance(operand, Function | Real) for operand in operands):
            return NotImplemented
        values = partial(_compose, ufunc, operands)
        if any(isinstance(operand, Deferred) for operand in operands):
            return Deferred(lambda space: ufunc(*map(space, operands)), values)
        points = [p for operand in operands for p in getattr(operand, "breakpoints", ())]
        return Function(values, points)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return (
            self._ufunc(ufunc, *inputs) if is_plain_call(ufunc, method, options) else NotImplemented
        )

    def __repr__(self) -> str:
        return f"Function({getattr(self._function, '__name__', '...')})"


def _compose(ufunc: np.ufunc, operands: tuple[Any, ...], t: Array) -> Any:
    return ufunc(*(operand(t) if callable(operand) else operand for operand in operands))


def _no_values(t: Array) -> Array:
    raise TypeError(
        "an operator's image of a Function has no values until it has a space: use H(f)"
    )


class Deferred(Function):
    """The result of an operator that cannot know its space yet, such as V(f) for a `Function`."""

    def __init__(
        self, build: Callable[[Space], Element], function: Callable[..., Any] = _no_values
    ) -> None:
        super().__init__(function)
        self._build = build

    def _discretize(self, space: Space) -> Element:
        return space(self._build(space))
