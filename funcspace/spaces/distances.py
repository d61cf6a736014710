"""True distances, which count what a mesh misses."""

import math
from contextlib import suppress
from functools import partial
from numbers import Real

import numpy as np

from discretizations import AdaptiveChebyshev, PiecewisePolynomial, ResolutionError, graded
from discretizations.polynomials.meshes import with_points
from discretizations.support.arrays import Array
from discretizations.support.sampling import NotFinite, Vectorized
from funcspace.spaces.abilities import NoFixedNodes, has_series
from funcspace.spaces.access import region_of, sampled, series_of
from funcspace.spaces.core import Element
from funcspace.spaces.function import Function, check_covers, needs_mesh
from funcspace.spaces.l2 import L2
from funcspace.spaces.product import Product
from funcspace.spaces.survey import breakpoints_of, functions_used

_SETTLED = 1e-3  # the gap between two meshes, relative to the distance that they are to measure
_MOST_UNKNOWNS = 16_000


def distance(x: object, y: object) -> float:
    """The true L² distance from an element to any other element, callable or number.

    It is integrated adaptively, so it counts what a mesh misses between its nodes. An operator's
    image of a `Function` is resolved on a mesh of its own. It extends to vectors and products.

    Parameters
    ----------
    x : Element
        The element, over whose domain the integral runs.
    y : element, callable or number
        What it is compared with.

    Returns
    -------
    float
        The distance, to about 8 digits, or infinity for a function that is not in L². Beside a
        pole, the last floats are bridged by a power law, so digits are lost if it has another form,
        or a power close to −½. A pole whose factor is below 1e-8 of the rest may be missed.

    Examples
    --------
    >>> import funcspace as fs
    >>> from discretizations import PiecewisePolynomial
    >>> step = fs.L2(PiecewisePolynomial(1, degree=0))(0.5)
    >>> round(fs.distance(step, lambda t: t) ** -2, 9)
    12.0
    """
    if not isinstance(x, Element):
        x, y = y, x
    if not isinstance(x, Element):
        raise TypeError("distance needs at least one element, to know the domain: use H(f)")
    space = x.space
    if isinstance(space, Product):
        others = y if isinstance(y, Element | tuple | list) else [y] * len(space.spaces)
        return math.hypot(*(distance(a, b) for a, b in zip(x, others, strict=True)))
    if not isinstance(space, L2):
        return (x - space(y)).norm()
    if isinstance(y, Element) and region_of(y.space) and region_of(space):
        if y.space is space:
            return space.discretization.distance((x - y)._data, lambda x, y: 0 * x, np.empty(0))
        if len(y.space.weights) > len(space.weights):  # the finer mesh has more of the kinks
            return distance(y, x)
    if isinstance(y, Function) and needs_mesh(y):
        y = _resolved(y, x, space)
    if isinstance(y, Element) and has_series(y.space) and has_series(x.space):
        check_covers(x.breakpoints, *y.breakpoints[[0, -1]])
    if isinstance(y, Real):
        return distance(x, space(y))
    function, breakpoints = space._as_function(y)
    try:
        found = space.discretization.distance(
            x._data, partial(_off_the_poles, function), breakpoints
        )
    except NotFinite as error:
        if error.is_nan:
            raise
        return math.inf  # the function overflows on a whole stretch
    if found == math.inf and isinstance(y, Element) and has_series(space) and has_series(y.space):
        # Polynomials have no pole, though a layer in the narrowest cells may look like one.
        degree = max(series_of(x).length, series_of(y).length)
        both = L2(PiecewisePolynomial(1, degree, with_points(x.breakpoints, y.breakpoints)))
        return (sampled(both, x) - sampled(both, y)).norm()
    return found


def _off_the_poles(function: Vectorized, *points: Array) -> Array:
    """The function's values, where a point that hits a pole moves on by one float.

    Halving finds that point. If all of them moved, its neighbour could hit the pole instead.
    """
    with suppress(NotFinite):
        return function(*points)
    if points[0].size == 1:
        return function(*(np.nextafter(p, np.inf) for p in points))
    halves = zip(*(np.array_split(p.ravel(), 2) for p in points), strict=True)
    values = [_off_the_poles(function, *half) for half in halves]
    return np.concatenate(values).reshape(points[0].shape)


def _resolved(image: Function, x: Element, space: L2) -> Element:
    """An operator's image as it truly is. On x's mesh, it would share the errors of x."""
    if region := region_of(space):
        finer = region.stricter()
        with suppress(ValueError):  # it holds an element, so it belongs to this very space
            return L2(finer.stricter() if (finer.size or 0) < _MOST_UNKNOWNS else finer)(image)
    if not has_series(space):
        return space(image)
    try:
        named = breakpoints_of(functions_used(space.domain, lambda survey: L2(survey)(image)))
    except ValueError:  # it holds an element, so it belongs to this very space
        return space(image)
    domain = with_points(np.array(space.domain), named)
    try:
        return L2(AdaptiveChebyshev(domain=domain, max_pieces=500 + 2 * len(domain)))(image)
    except (NoFixedNodes, ValueError):  # it holds a matrix, which means something only at nodes
        return space(image)
    except ResolutionError:
        pass
    cells, previous = 1, None
    domain = np.array(graded(4, domain=domain, toward="both"))
    while cells <= 2 or 8 * cells * len(domain) <= _MOST_UNKNOWNS:
        present = L2(PiecewisePolynomial(cells, 7, domain))(image)
        enough = _SETTLED * distance(x, present) + 1e-13 * present.norm()
        if previous is not None and distance(previous, present) <= enough:
            return present
        cells, previous = 2 * cells, present
    raise ResolutionError(
        "this operator's image cannot be resolved well enough to measure a distance: give it a "
        "space of your choice, as in H(T(f))"
    )
