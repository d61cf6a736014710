"""The numbers that are taken from recorded elements: integrals, norms, entries and values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from discretizations import PanelDiscretization
from discretizations.support.arrays import Array
from funcspace.spaces.abilities import NoFixedNodes
from funcspace.spaces.access import mapped
from funcspace.spaces.core import Element, Space
from funcspace.spaces.proxies import RecordedNumber, as_vector, entries, followed
from funcspace.spaces.tape import BySparse, Inner, Reading, Times
from funcspace.spaces.taped import LINE, Taped, bare, current, linked, paired, tapes_of

_LONGEST_PANEL = 512  # nodes; beyond that, interpolation weights cost more than differences


def _taken(value: Any, element: Element, *sources: Element) -> Any:
    """What the user's code gets for a value that is recorded as this element of ℝᵐ.

    A tape that nudges drops out of the record here, and notes the number instead. The product of
    the norms of the `sources` is the number's natural size; without any, its own size is.
    """
    levels, nudge = [], 0.0
    while isinstance(element := current(element), Taped):
        if element.tape.nudge is None:
            levels.append(element)
        elif isinstance(value, float):
            size = math.prod(bare(x).norm() for x in sources) if sources else abs(value)
            nudge += element.tape.note(element.slot, size)
        else:
            element.tape.has_gaps = True
        element = element.plain
    if nudge:
        value, element = value + nudge, element + nudge
    for level in reversed(levels):
        element = type(level)(element, level.tape, level.slot)
    return followed(value, element)


def inner(x: Element, y: Element) -> Any:
    element = paired(x, y)
    return _taken(float(bare(element)), element, x, y)


def integral(x: Taped) -> Any:
    value, one = bare(x).integral(), x.space(1)
    link = x.tape.readings.setdefault((x.space, "integral"), Inner(one))
    return _taken(value, linked(as_vector(value), [link], [x]), x, one)


def norm(parts: Sequence[Element]) -> Any:
    """√(Σ ‖part‖²)."""

    def square(unit: float = 1.0) -> Element:
        return reduce(add, (paired(x, x) for x in (part / unit for part in parts)))

    length = math.hypot(*(bare(part).norm() for part in parts))
    if 0 < length < math.inf:
        element = length * mapped(np.sqrt, square(length))  # in this unit, nothing overflows
    elif isinstance(element := current(square()), Taped):
        link = Times(partial(_slope_at_the_tip, element.plain))
        element = element._sum(as_vector(length), [(link, element.slot)], is_affine=False)
    number = _taken(length, element)
    if type(number) is RecordedNumber and all(t.nudge is None for x in parts for t in tapes_of(x)):
        number._square = square
    return number


def _slope_at_the_tip(outer: Element) -> Element:
    """0 is a subgradient of the norm at 0, but has no derivative that an outer tape could use."""
    for tape in tapes_of(outer):
        tape.has_gaps = True
    return LINE(0)


def entry(x: Taped, index: int | slice) -> Any:
    """x[index], for a vector."""
    value = bare(x)[index]
    if not np.size(value):
        return value
    return _taken(value, entries(x, index, value), *([] if np.any(value) else [x]))


def has_point_values(space: Space) -> bool:
    """Whether values at points are followed: they need a cheap matrix, or no nodes at all."""
    interval = space._interval
    if isinstance(interval, PanelDiscretization):
        return interval.running_sum().rule.size <= _LONGEST_PANEL
    return interval is not None and space.size is None


def values_at(x: Taped, points: Array) -> Any:
    """x(points), for one point or a row of them."""
    space, value, row = x.space, bare(x)(points), np.atleast_1d(points)
    image, interval = as_vector(value), space._interval
    link: Any
    if not isinstance(interval, PanelDiscretization):
        link = _MeshFreeValues(row)
    elif len(row) == 1:
        link = Reading(lambda: interval.evaluation(row).toarray()[0], space)
    else:
        link = BySparse(partial(interval.evaluation, row), space, image.space)
    link = x.tape.readings.setdefault((space, row.tobytes()), link)
    # A value may be zero but for rounding, so its own size says nothing.
    return _taken(value, linked(image, [link], [x]), x, LINE(1 / space(1).norm()))


class _MeshFreeValues:
    """x ↦ x(points), which is not bounded on L² itself."""

    def __init__(self, points: Array) -> None:
        self._points = points

    @property
    def adjoint(self) -> Any:
        raise NoFixedNodes(
            "values at points have no adjoint in L² itself: use a fixed discretization"
        )

    def __call__(self, x: Element, space: Space) -> Element:
        return x._linked(self, space, lambda plain: as_vector(plain(self._points)))
