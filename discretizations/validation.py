"""Checks of arguments, and the limits on size, with messages that name the cause."""

import difflib
import inspect
import math
from collections.abc import Iterable
from functools import cache
from numbers import Integral, Real
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
MAX_UNKNOWNS = 200_000_000
MAX_DENSE_ENTRIES = 20_000**2


def integer(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int, or refuse it unless low ≤ value ≤ high."""
    allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    message = f"{name} must be an integer {allowed}, not {value!r}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if not low <= int(value) <= high:
        raise ValueError(message)
    return int(value)


def real(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> float:
    """Return `value` as a float, or refuse it unless it lies in the interval, such as "[)"."""
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if is_number:
        number = float(value)  # type: ignore[arg-type]
        if (
            low < number < high
            or (number, ends[0]) == (low, "[")
            or (number, ends[1]) == (high, "]")
        ):
            return number
    error = ValueError if is_number else TypeError
    raise error(f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}")


def positive(name: str, value: object) -> float:
    """Return `value` as a float, or refuse it unless it is positive and finite."""
    return real(name, value, 0)


def nonnegative(name: str, value: object) -> float:
    """Return `value` as a float, or refuse it unless it is finite and at least zero."""
    return real(name, value, 0, ends="[)")


def real_array(name: str, values: object) -> Array:
    """Copy `values` to a float64 array; refuse complex numbers and non-numbers."""
    try:
        array = np.asarray(values)
        if values is not None and array.dtype.kind in "biufO":
            return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers: {error}") from None
    found = "complex ones" if array.dtype.kind == "c" else f"{values!r:.60}"
    raise TypeError(f"{name} must be real numbers, not {found}")


def finite_array(name: str, values: object) -> Array:
    """As `real_array`, but refuse NaN and infinity too."""
    array = real_array(name, values)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but NaN or infinity is among them")
    return array


def check_callable(name: str, value: object, example: str) -> None:
    """Refuse a value that cannot be called, and show one that can."""
    if not callable(value):
        raise TypeError(f"{name} must be callable, such as {example}, not {value!r:.60}")


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a misspelt name: the closest match, then all the choices."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}"


def check_unknowns(size: int) -> int:
    """Refuse a space beyond the limit, before anything is allocated."""
    if size > MAX_UNKNOWNS:
        raise ValueError(
            f"{size:,} unknowns exceed the limit of {MAX_UNKNOWNS:,}: "
            "use fewer cells, with a higher degree if the solution is smooth"
        )
    return size


def check_dense(rows: int, columns: int) -> None:
    """Refuse a dense matrix beyond the limit, before it is allocated."""
    if rows * columns > MAX_DENSE_ENTRIES:
        raise ValueError(
            f"a dense {rows:,} × {columns:,} operator needs {8e-9 * rows * columns:,.1f} GB of "
            f"memory, and the limit is {8e-9 * MAX_DENSE_ENTRIES:.1f} GB: use fewer unknowns, or "
            "a form that needs no matrix (Volterra(), or Convolution or Abel on a uniform mesh)"
        )


def check_keywords(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a misspelt keyword, and suggest the right one."""
    choices = list(known)
    for name in given:
        if name not in choices:
            raise TypeError(unknown_name(f"keyword for {owner}:", name, choices))


class SuggestsKeywords:
    """A base class whose constructors answer a misspelt keyword with the right one."""

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        if keywords and (known := _keywords(cls.__init__)) is not None:
            check_keywords(cls.__name__, keywords, known)
        return super().__new__(cls)


@cache
def _keywords(constructor: Any) -> list[str] | None:
    _, *parameters = inspect.signature(constructor).parameters.values()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    return None if takes_any else [parameter.name for parameter in parameters]
