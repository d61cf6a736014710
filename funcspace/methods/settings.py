"""Methods as frozen settings objects, whose fields declare their own ranges."""

import dataclasses
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count, repeat
from typing import Any, TypeAlias

from discretizations.support.arguments import (
    SuggestsKeywords,
    check_callable,
    real,
    user_stack_level,
)
from funcspace.methods import sequences
from funcspace.problems import Inclusion
from funcspace.spaces import Datum, Element, Space

Indexed: TypeAlias = sequences.Indexed
Iterates: TypeAlias = Iterator[Element]
AnyMethod: TypeAlias = Callable[[Any, Element, Element], Iterates]

REQUIRED: Any = dataclasses.MISSING
POSITIVE, NONNEGATIVE = "(0, inf)", "[0, inf)"
_INSPECTED_TERMS = 200


class TheoryWarning(UserWarning):
    """The settings run, but lie outside the range in which convergence is proved."""


def _field(default: object, interval: str, kind: str) -> Any:
    low, high = map(float, interval[1:-1].split(","))
    limits = low, high, interval[0] + interval[-1]
    return dataclasses.field(default=default, metadata={"limits": limits, "kind": kind})


def number(default: float | None, interval: str) -> Any:
    """A field for one number in an interval such as "(0, 1]"."""
    return _field(default, interval, "number")


def indexed(default: Indexed | None, interval: str) -> Any:
    """A field for a number or a function of n."""
    return _field(default, interval, "indexed")


def several(default: tuple[Indexed, ...] | None, interval: str) -> Any:
    """A field for a tuple of numbers or functions of n; one alone becomes a tuple."""
    return _field(default, interval, "several")


def function(default: Callable[..., Any] | None) -> Any:
    """A field for a map from elements to elements."""
    return dataclasses.field(default=default, metadata={"kind": "function"})


def datum() -> Any:
    """An optional field for anything that a space can turn into an element."""
    return dataclasses.field(default=None, metadata={"kind": "datum"})


def given_or(setting: Datum | None, default: Element, space: Space) -> Element:
    """The element that a `datum` field stands for."""
    return default if setting is None else setting.on(space)


def _sequence(name: str, value: Indexed | None, limits: tuple[Any, ...]) -> Iterator[Any]:
    if not callable(value):
        return repeat(value)
    low, high = limits[:2]
    return (
        term if type(term) is float and low < term < high else real(name, term, *limits)
        for term in map(value, count(1))
    )


@dataclasses.dataclass(frozen=True, repr=False)
class Method(SuggestsKeywords, ABC):
    """Calling a method with a problem and two starts gives an endless iterator of iterates."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.metadata and not (value is None and field.default is None):
                object.__setattr__(self, field.name, _checked(field.name, value, **field.metadata))
        if broken := list(self._broken_conditions()):
            self._warn(" and ".join(broken))

    def _warn(self, condition: str) -> None:
        message = f"{type(self).__name__} is proved to converge only if {condition}"
        warnings.warn(message, TheoryWarning, stacklevel=user_stack_level())

    @abstractmethod
    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates: ...

    def _broken_conditions(self) -> Iterator[str]:
        """The conditions of the convergence theorem that the settings do not meet."""
        return iter(())

    def _values(self, name: str) -> Iterator[Any]:
        value, limits = getattr(self, name), self.__dataclass_fields__[name].metadata["limits"]
        if isinstance(value, tuple):
            return zip(*(_sequence(name, entry, limits) for entry in value), strict=False)
        return _sequence(name, value, limits)

    def _terms(self, *names: str) -> Iterator[tuple[Any, ...]]:
        """The named settings for n = 1, 2, …, each checked against its range."""
        return zip(*map(self._values, names), strict=False)

    def _first_terms(self, name: str) -> list[Any]:
        return [term for term, _ in zip(self._values(name), range(_INSPECTED_TERMS), strict=False)]

    def _total(self, name: str) -> float:
        """For a tuple of sequences, the sum of the largest size of each."""
        return float(
            sum(max(map(abs, terms)) for terms in zip(*self._first_terms(name), strict=True))
        )

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        changed = (
            f"{field.name}={getattr(value, '__name__', value)}"
            for field, value in values
            if not (type(value) is type(field.default) and value == field.default)
        )
        return f"{type(self).__name__}({', '.join(changed)})"


def _checked(
    name: str, value: Any, kind: str, limits: tuple[Any, ...] = (-math.inf, math.inf)
) -> Any:
    if kind == "function":
        check_callable(name, value, "lambda x: 0.5 * x")
        return value
    if kind == "datum":
        return value if isinstance(value, Datum) else Datum(name, value)
    if kind == "several":
        entries = tuple(value) if hasattr(value, "__iter__") else (value,)
        if not entries:
            raise ValueError(f"{name} needs at least one entry; 0 turns it off")
        return tuple(_checked(name, entry, "indexed", limits) for entry in entries)
    if kind == "indexed" and callable(value):
        real(f"{name}(1)", value(1), *limits)
        return value
    return real(name, value, *limits)


def is_nondecreasing(terms: list[float]) -> bool:
    return terms == sorted(terms)
