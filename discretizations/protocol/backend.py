"""The first level of the protocol: what every backend supplies, in any dimension."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from discretizations.protocol.vectors import Data, Vectors
from discretizations.support.arguments import SuggestsKeywords
from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized


class Backend(SuggestsKeywords, ABC):
    """A way to hold the functions of L² on some domain. It is immutable, and equal to its like.

    A function takes one array for each coordinate. A subclass passes its constructor's arguments
    on to this constructor, as numbers, strings, lists or dicts: they identify it, and rebuild it
    from a file. An argument that it leaves out is taken as it was given.
    """

    _given: tuple[tuple[object, ...], dict[str, object]]

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        backend = super().__new__(cls, *arguments, **keywords)
        backend._given = arguments, keywords
        return backend

    def __init__(self, **settings: Any) -> None:
        self.settings = settings
        (arguments, keywords), (names, takes_any) = self._given, _parameters(type(self))
        given = dict(zip(names, arguments, strict=False)) | keywords
        declared = {name: value for name, value in settings.items() if takes_any or name in names}
        self._arguments = given | declared | {k: v for k, v in given.items() if type(v) is int}
        del self._given  # it may hold much, and the settings take its place
        identity = given | settings
        self._key = type(self), tuple((name, _token(identity[name])) for name in sorted(identity))

    @property
    @abstractmethod
    def size(self) -> int | None:
        """The number of unknowns, or None if each function has its own."""

    @property
    @abstractmethod
    def vectors(self) -> Vectors:
        """The inner product and the pointwise operations."""

    @abstractmethod
    def sample(self, function: Vectorized, breakpoints: Array) -> Data:
        """Take a function in by its values, which keeps signs and bounds."""

    def discretize(self, function: Vectorized, breakpoints: Array) -> Data:
        """Take a function in as accurately as the backend can."""
        return self.sample(function, breakpoints)

    @abstractmethod
    def evaluate(self, a: Data, *coordinates: Array) -> Array:
        """The values at any points of the domain. A point outside it is refused."""

    @abstractmethod
    def distance(self, a: Data, function: Vectorized, breakpoints: Array) -> float:
        """The true L² distance to a function, by a quadrature that sees between the nodes."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__:
            raise AttributeError(f"a discretization is immutable: make a new one to change {name}")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Backend) and (self._key, self.size) == (other._key, other.size)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._arguments)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._describe()})"

    def _describe(self) -> str:
        """The arguments but for the domain, as a user would write them."""
        return ", ".join(f"{k}={v!r:.60}" for k, v in self._arguments.items() if k != "domain")


def arguments_of(backend: Backend) -> dict[str, Any]:
    """The keywords with which the backend's class makes it again."""
    _, (_, arguments) = Backend.__reduce__(backend)
    return dict(arguments)


def projects(backend: Backend) -> bool:
    """Whether taking a function in differs from sampling it."""
    return type(backend).discretize is not Backend.discretize


def _rebuild(kind: type[Backend], arguments: dict[str, Any]) -> Backend:
    return kind(**arguments)


@cache
def _parameters(kind: type[Backend]) -> tuple[list[str], bool]:
    """The names that the constructor takes, and whether it takes any other keyword too."""
    _, *parameters = inspect.signature(kind.__init__).parameters.values()
    named = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return named, any(p.kind is p.VAR_KEYWORD for p in parameters)


def _token(value: object) -> object:
    """Something hashable that tells two settings apart, as the text of a long array would not."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return tuple((key, _token(entry)) for key, entry in value.items())
    if isinstance(value, list | tuple):
        return tuple(entry if type(entry) is float else _token(entry) for entry in value)
    return value if isinstance(value, Hashable) else repr(value)
