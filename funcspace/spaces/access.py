"""What the other packages may do with spaces and elements, beyond what a user can."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import Any, TypeVar

from discretizations.polynomials.series import Series
from discretizations.protocol import Data, Discretization, LinearMap, Region
from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized
from funcspace.spaces.abilities import HoldsFunctions, not_an_interval
from funcspace.spaces.core import Element, Meshless, Space

T = TypeVar("T")
_blank = object.__new__


def cached(space: Space, owner: object, name: str, build: Callable[[Any], T]) -> T:
    """`build(space)`, kept while the space and the owner live. It must hold no element."""
    value: T | None = space._memo.find(owner, name)
    return space._memo.keep(owner, name, build(space)) if value is None else value


def cached_element(
    space: Space, owner: object, name: str, build: Callable[[Any], Element]
) -> Element:
    """As `cached`, for an element. Only its data are kept, which do not refer to the space."""
    data = space._memo.find(owner, name)
    if data is None:
        if type(element := build(space)) is not Element:  # a record belongs to one run
            return element
        element.is_finite()  # a deferred sum is done now, and not by whoever first reads it
        data = space._memo.keep(owner, name, element._data)
    found = _blank(Element)  # this and `integrated` run in every step, so they skip __init__
    found._space, found._data = space, data
    return found


def watched(space: Space, owner: object, function: Vectorized) -> Vectorized:
    """The function, such that the space forgets what it has cached once its values change."""
    memo, weak_owner = weakref.ref(space._memo), weakref.ref(owner)  # the memo may keep this

    def observed(*points: Array) -> Array:
        values = function(*points)
        if (living := memo()) is not None and (living_owner := weak_owner()) is not None:
            living.witness(living_owner, function, points, values)
        return values

    return observed


def sampled(space: Space, value: object) -> Element:
    """As calling the space, but a function enters by its values, so that it keeps its sign."""
    if isinstance(value, Meshless):
        return value._element(space, sampled=True)
    is_ready = isinstance(value, Real) or (isinstance(value, Element) and value._space is space)
    return space(value) if is_ready else space._sample(value)


def adopt(space: Space, values: Array) -> Element:
    """The element that takes over this array of nodal values, unchecked."""
    return space._from_values(values)


def view(x: Element) -> Array:
    """The nodal values with no copy, which the caller must not change."""
    return x._space._vectors.array(x._data)


def data_of(x: Element) -> Data:
    """The element as its backend holds it."""
    return x._data


def on_data(function: LinearMap, x: Element, target: Space | None = None) -> Element:
    """Apply a backend's map from data to data."""
    return Element(target or x._space, function(x._data))


def interval_of(space: Space, feature: str = "this integral operator") -> Discretization:
    """The discretization, for an integral operator."""
    if space._interval is not None:
        return space._interval
    if isinstance(space, HoldsFunctions):
        raise not_an_interval(space, feature)
    raise TypeError(
        f"a derivative or an integral operator acts on L² of an interval, not on {space}: use "
        "fs.Matrix on vectors, and fs.Block or fs.SeparableSum on products"
    )


def region_of(space: Space) -> Region | None:
    """The backend, if the space holds functions on a region of the plane."""
    backend = space.discretization if isinstance(space, HoldsFunctions) else None
    return backend if isinstance(backend, Region) else None


def nodes_of(space: Space) -> Array:
    """The points at which a fixed space on an interval holds its values."""
    return view(sampled(space, lambda t: t))


def integrated(x: Element, adjoint: bool) -> Element:
    """V x, or V* x."""
    space = x._space
    interval = space._interval or interval_of(space)
    image = _blank(Element)
    image._space = space
    image._data = interval.volterra_adjoint(x._data) if adjoint else interval.volterra(x._data)
    return image


def mapped(
    function: Vectorized, x: Element, *others: object, switches: Sequence[Vectorized] = ()
) -> Element:
    """As `x.map`, for a function that takes arrays, and has kinks where a switch is zero."""
    return x._map(function, (x, *others), switches)


def isotonic(x: Element) -> Element:
    """The nearest nondecreasing element."""
    return on_data(x._space._vectors.isotonic, x)


def norms(x: Element, y: Element) -> tuple[float, float]:
    """‖x‖ and ‖y‖ for two elements of one space; on a large one, quicker than each alone."""
    return x._space._vectors.norms(x._data, y._data)


def series_of(x: Element) -> Series:
    """A function on an interval, as polynomials."""
    return x._functions().interval.series(x._data)


def pack(x: Element) -> list[Array]:
    """The arrays from which `unpack` restores the element exactly."""
    return x._space._pack(x)


def unpack(space: Space, arrays: Iterator[Array]) -> Element:
    return space._unpack(arrays)
