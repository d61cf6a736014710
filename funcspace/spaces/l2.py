"""L², held by a discretization."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from discretizations import Backend, Discretization
from discretizations.polynomials.meshes import nodes_on
from discretizations.protocol import Vectors
from discretizations.protocol.backend import projects
from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized, check_finite
from funcspace.output.figures import colour_map, finish
from funcspace.spaces.abilities import HoldsFunctions, SeeksBreakpoints, has_series
from funcspace.spaces.access import region_of, series_of, view
from funcspace.spaces.core import Element, Space
from funcspace.spaces.function import Function, check_covers, check_domain
from funcspace.spaces.switching import switching_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SpaceLike: TypeAlias = Space | Backend


class L2(Space, HoldsFunctions):
    """The square-integrable functions on the discretization's domain.

    Call it to make an element from a number, a callable, a `Function`, a ChebPy function or an
    element of another L² space.

    Parameters
    ----------
    discretization : Backend
        The way in which the functions are held.

    Examples
    --------
    >>> import numpy as np
    >>> import funcspace as fs
    >>> from discretizations import Chebyshev
    >>> H = fs.L2(Chebyshev(16, domain=(0, np.pi)))
    >>> round(H(np.sin).integral(), 9)
    2.0
    """

    def __new__(cls, discretization: Backend) -> Self:
        if not isinstance(discretization, Backend):
            raise TypeError(
                f"L2 takes a discretization, such as Chebyshev(64), not {discretization!r:.60}"
            )
        return cls._shared(discretization)

    def _set_up(self) -> None:
        (self.discretization,) = self._arguments  # type: ignore[assignment, misc]
        backend = self.discretization
        self.size, self._vectors, self._projects = backend.size, backend.vectors, projects(backend)
        self._interval = backend if isinstance(backend, Discretization) else None
        _check_vectors(backend, self._vectors)

    @property
    def domain(self) -> tuple[float, ...]:
        """The ends of the interval, with the breakpoints between them."""
        return self.interval.domain

    def from_samples(self, t: object, y: object) -> Element:
        """The element for measured data, read as `Function.from_samples` reads them.

        Parameters
        ----------
        t, y : array_like
            The times and the values.
        """
        return self(Function.from_samples(t, y))

    def convert(self, value: object) -> Element:
        return Element(self, self.discretization.discretize(*self._as_function(value)))

    def _sample(self, value: object) -> Element:
        return Element(self, self.discretization.sample(*self._as_function(value)))

    def _as_function(self, value: object) -> tuple[Vectorized, Array]:
        """A checked function of arrays, and the points between which it is smooth."""
        if not callable(value):
            raise TypeError(
                f"an element of {self} is made from a callable, a number or a function, not from "
                f"{type(value).__name__}: for measured data, use H.from_samples(t, y). Several "
                "parts need a Product, which solve_adaptive takes from a tuple x0"
            )
        if isinstance(value, Element) and has_series(value.space) and has_series(self):
            series, (start, *_, end) = series_of(value), self.domain
            check_covers(series.edges, start, end)
            return series, series.edges  # unchecked, so that NaN is passed on
        if isinstance(value, Element) and (region := region_of(value.space)):
            return region.extended(value._data), np.empty(0)
        function = value if isinstance(value, Function) else Function(value)
        breakpoints = function._breakpoints
        if has_series(self):
            check_domain(function, self.domain[0], self.domain[-1])
        if isinstance(self.discretization, SeeksBreakpoints):
            breakpoints = switching_points(function, self.domain[0], self.domain[-1])
        return partial(self._values_of, function), breakpoints

    def _values_of(self, function: Function, *points: Array) -> Array:
        return check_finite(function._values(*points, space=self), *points)

    def draw(self, x: Element, ax: Axes, style: dict[str, Any]) -> None:
        if region := region_of(self):
            colour_map(ax, region.nodes, region.triangles, view(x), style)
            return
        series = series_of(x)
        pieces = np.arange(0, len(series.widths), -(-len(series.widths) // 4000))
        points = np.linspace(0, 1, max(2, 2000 // len(pieces)))
        t = nodes_on(series.edges[pieces], series.edges[pieces + 1], points)
        ax.plot(t.ravel(), series.on_pieces(pieces[:, None], t).ravel(), **style)
        finish(ax, "$t$", ax.get_ylabel())


def _check_vectors(backend: Backend, vectors: object) -> None:
    if not isinstance(vectors, Vectors):
        raise TypeError(f"the vectors of {backend} must be a Vectors, not {vectors!r:.60}")
    weights = vectors.weights
    if weights is not None and not (np.size(weights) == backend.size and np.min(weights) > 0):
        raise ValueError(f"{backend} must have one positive weight for each of its unknowns")


def as_space(space: SpaceLike) -> Space:
    """The space itself, or the L² space of a discretization."""
    if isinstance(space, Space):
        return space
    if isinstance(space, Backend):
        return L2(space)
    raise TypeError(
        "expected a space or a discretization, such as Chebyshev(64) or fs.Euclidean(3), "
        f"not {space!r:.60}"
    )
