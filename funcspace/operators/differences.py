"""Derivatives by differences, with a step that is found rather than assumed."""

import math
from collections.abc import Callable

from funcspace.operators.krylov import ConvergenceError
from funcspace.spaces import Element

_FIRST_STEP = 1e-3  # relative to the variable's size
_AGREED = 1e-5  # between two differences; their extrapolation then has about twice the digits
_STRAIGHT = 1e-10
_USABLE = 1e-2
_POWERS = (0, -2, 2, -4, 4, -6, 7, -9, 10, -13, 13, 16)  # of ten, by which the step is varied


def slope(F: Callable[[float], Element], size: float) -> Element:
    """F′(0), for a variable of about this size; 0 says that its size is unknown.

    Steps are tried, longer and shorter, until two central differences agree. A difference that
    is exactly zero may have been lost in rounding, so with no size to go by, longer ones are tried.
    """
    best, least, zero, has_moved = None, _USABLE, None, False
    for power in _POWERS:
        if zero is not None and (size or power not in (4, 10, 16)):
            continue
        h = _FIRST_STEP * (size or 1.0) * 10.0**power
        try:
            coarse, fine = ((F(step) - F(-step)) / (2 * step) for step in (h, h / math.e))
        except (ArithmeticError, ValueError):  # the step has left the function's domain
            continue
        change, length = (fine - coarse).norm(), fine.norm()
        if change == length == 0:
            zero = fine if power >= 0 and not has_moved else zero
            continue
        has_moved |= math.isfinite(length)
        if change < least * length:
            best, least = fine + (fine - coarse) / (math.e**2 - 1), change / length
            if least <= _STRAIGHT:
                return _along_a_line(F, h / _FIRST_STEP, best)
            if least <= _AGREED:
                break
    if zero is not None and least > _AGREED:
        return zero
    if best is None:
        raise ConvergenceError("the operator is not differentiable here: its differences disagree")
    return best


def _along_a_line(F: Callable[[float], Element], step: float, slope: Element) -> Element:
    """If F is linear, a long step has less rounding, so that a singular derivative stays so."""
    try:
        long = (F(step) - F(-step)) / (2 * step)
    except (ArithmeticError, ValueError):
        return slope
    return long if (long - slope).norm() <= _STRAIGHT * slope.norm() else slope
