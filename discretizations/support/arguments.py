"""Checks of arguments, with messages that name the cause."""

import difflib
import inspect
import math
from collections.abc import Iterable
from functools import cache
from numbers import Integral, Real
from typing import Any, Self

_OWN_PACKAGES = ("discretizations", "funcspace")


def integer(name: str, value: object, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int, or refuse it unless low ≤ value ≤ high."""
    if type(value) is int and low <= value <= high:
        return value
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
    is_number = type(value) is float or (
        isinstance(value, (int, Real)) and not isinstance(value, bool)
    )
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


def check_keywords(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a misspelt keyword, and suggest the right one."""
    choices = list(known)
    for name in given:
        if name not in choices:
            raise TypeError(unknown_name(f"keyword for {owner}:", name, choices))


class _OwnSignature:
    """Lets `help` show the arguments of a class's constructor, which `__new__` would hide."""

    def __get__(self, instance: object, owner: Any) -> inspect.Signature | None:
        if instance is not None:
            return None
        own = inspect.signature(owner.__init__).parameters.values()
        return inspect.Signature([] if owner.__init__ is object.__init__ else list(own)[1:])


class SuggestsKeywords:
    """A base class whose constructors answer a misspelt keyword with the right one."""

    __signature__ = _OwnSignature()

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        if keywords and (known := _keywords(cls.__init__)) is not None:
            check_keywords(cls.__name__, keywords, known)
        return super().__new__(cls)


@cache
def _keywords(constructor: Any) -> list[str] | None:
    _, *parameters = inspect.signature(constructor).parameters.values()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    return None if takes_any else [parameter.name for parameter in parameters]


def pair_hooks(kind: type, public: str, released: str) -> None:
    """Let a subclass define a method under its public name, or under its name in release 0.1."""
    for own, other in ((public, released), (released, public)):
        if own in vars(kind) and other not in vars(kind):
            setattr(kind, other, vars(kind)[own])


def user_stack_level() -> int:
    """The `stacklevel` at which a warning names the user's line."""
    level, frame = 1, inspect.currentframe()
    while frame and (frame := frame.f_back) and frame.f_back:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _OWN_PACKAGES:
            break
        level += 1
    return level
