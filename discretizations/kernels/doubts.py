"""The error that a kernel's quadrature leaves, which is noted, announced or refused."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from discretizations.support.arguments import user_stack_level

_HARMLESS, _USABLE = 1e-8, 1e-4  # bounds on the weighed error
_AT_A_POLE = 0.01  # the weight of an error there, since fewer digits are promised

_noted: ContextVar[list[float] | None] = ContextVar("noted", default=None)


class Doubt(NamedTuple):
    """Bounds on the relative error, at poles and elsewhere, and the (t, s) where it is worst."""

    at_poles: float
    elsewhere: float
    place: tuple[float, float]

    @property
    def weighed(self) -> float:
        return _AT_A_POLE * self.at_poles + self.elsewhere

    @property
    def is_harmless(self) -> bool:
        return self.weighed <= _HARMLESS


@contextmanager
def noting_errors() -> Iterator[list[float]]:
    """A list that gathers the relative errors of the kernels that are integrated meanwhile."""
    errors: list[float] = []
    token = _noted.set(errors)
    try:
        yield errors
    finally:
        _noted.reset(token)


def report(doubt: Doubt) -> None:
    error = doubt.at_poles + doubt.elsewhere
    if (errors := _noted.get()) is not None:
        errors.append(error)
    if doubt.is_harmless:
        return
    trouble = (
        f"near (t, s) = ({doubt.place[0]:.6g}, {doubt.place[1]:.6g}). It may be noisy or oscillate "
        "there, break along a curve, or have a pole that is not integrable. Declare a pole on the "
        "diagonal with power= or log=True, or use RadialAbel; straighten a curve or remove a pole "
        "by a change of variable"
    )
    if not doubt.weighed <= _USABLE:
        raise ValueError(f"the kernel cannot be integrated {trouble}")
    message = f"the kernel is integrated only to about {error:.0e} {trouble}"
    warnings.warn(message, stacklevel=user_stack_level())
