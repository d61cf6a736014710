"""L²(a, b), held by a discretization."""

from __future__ import annotations

import math
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from discretizations import Discretization
from discretizations.chebpy_bridge import is_chebfun
from discretizations.meshes import nodes_on, with_points
from discretizations.quadrature import l2_norm
from discretizations.sampling import Vectorized, sample
from discretizations.series import Series
from discretizations.validation import EPS, Array, real_array
from funcspace.output.figures import finish
from funcspace.spaces.element import Element
from funcspace.spaces.function import Deferred, Function
from funcspace.spaces.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SpaceLike: TypeAlias = Space | Discretization


class L2(Space):
    """The square-integrable functions on the discretization's domain.

    Call it to make an element from a number, a callable, a `Function`, a ChebPy function or an
    element of another L² space.
    """

    discretization: Discretization

    def __new__(cls, discretization: Discretization) -> Self:
        if not isinstance(discretization, Discretization):
            raise TypeError(
                f"L2 takes a discretization, such as Chebyshev(64), not {discretization!r:.60}"
            )
        return cls._shared(discretization)

    def _set_up(self) -> None:
        (self.discretization,) = self._arguments  # type: ignore[assignment]
        self.size, self._vectors = self.discretization.size, self.discretization.vectors

    @property
    def domain(self) -> tuple[float, ...]:
        """The ends of the interval, with the breakpoints between them."""
        return self.discretization.domain

    def from_samples(self, t: object, y: object) -> Element:
        """The element for measured data, read as `Function.from_samples` reads them."""
        function = Function.from_samples(t, y)
        first, last = function.breakpoints[0], function.breakpoints[-1]
        if last < self.domain[0] or first > self.domain[-1]:
            raise ValueError(
                f"the samples span [{first:g}, {last:g}], outside the domain of {self}"
            )
        return self(function)

    def _convert(self, value: object) -> Element:
        return Element(self, self.discretization.discretize(*self._as_function(value)))

    def _sampled(self, value: object) -> Element:
        if isinstance(value, Real | Deferred) or getattr(value, "space", None) is self:
            return self(value)
        return Element(self, self.discretization.sample(*self._as_function(value)))

    def _as_function(self, value: object) -> tuple[Vectorized, Array]:
        """A checked function of arrays, and the points between which it is smooth."""
        if isinstance(value, Element):
            series = value._series()
            self._check_covered(series.edges)
            return series, series.edges
        if not callable(value):
            raise TypeError(
                f"an element of {self} is made from a callable, a number or a function, not from "
                f"{type(value).__name__}: for measured data, use H.from_samples(t, y)"
            )
        function = value if isinstance(value, Function) else Function(value)
        if is_chebfun(function._function):  # ChebPy would extrapolate without a word
            self._check_covered(function._breakpoints)
        return partial(sample, function._function), function._breakpoints

    def _check_covered(self, edges: Array) -> None:
        if edges[0] > self.domain[0] or edges[-1] < self.domain[-1]:
            raise ValueError(
                f"a function on [{edges[0]:g}, {edges[-1]:g}] does not cover the domain of {self}"
            )

    def _series(self, x: Element) -> Series:
        return self.discretization.series(x._data)

    def _evaluate(self, x: Element, t: object) -> Array | float:
        points, (a, *_, b) = real_array("t", t), self.domain
        slack = 4 * EPS * max(abs(a), abs(b))
        outside = ~((a - slack <= points) & (points <= b + slack))
        if outside.any():
            raise ValueError(
                f"t must lie in the domain [{a:g}, {b:g}], not at {points[outside][0]:g}"
            )
        values = self._series(x)(points)
        return values if points.ndim else float(values)

    def _plot(self, x: Element, ax: Axes, style: dict[str, Any]) -> None:
        series = self._series(x)
        pieces = np.arange(0, len(series.widths), -(-len(series.widths) // 4000))
        points = np.linspace(0, 1, max(2, 2000 // len(pieces)))
        t = nodes_on(series.edges[pieces], series.edges[pieces + 1], points)
        ax.plot(t.ravel(), series.on_pieces(pieces[:, None], t).ravel(), **style)
        finish(ax, "$t$", ax.get_ylabel())


def as_space(space: SpaceLike) -> Space:
    """The space itself, or the L² space of a discretization."""
    if isinstance(space, Space):
        return space
    if isinstance(space, Discretization):
        return L2(space)
    raise TypeError(
        "expected a space or a discretization, such as Chebyshev(64) or fs.Euclidean(3), "
        f"not {space!r:.60}"
    )


def distance(x: object, y: object) -> float:
    """The true L² distance from an element to any other element, callable or number.

    It is integrated adaptively, so it counts what a mesh misses between its nodes, and it is
    infinite for a function that is not in L². It extends to vectors and products.
    """
    if not isinstance(x, Element):
        x, y = y, x
    if not isinstance(x, Element):
        raise TypeError("distance needs at least one element, to know the domain: use H(f)")
    space = x.space
    if hasattr(space, "spaces"):
        others = y if isinstance(y, Element | tuple | list) else space(y)
        return math.hypot(*(distance(a, b) for a, b in zip(x, others, strict=True)))
    if not isinstance(space, L2):
        return (x - space(y)).norm()
    if isinstance(y, Element) and isinstance(y.space, L2):
        y.space._check_covered(np.array(space.domain))
    other, breakpoints = space._as_function(space(y) if isinstance(y, Real | Deferred) else y)
    series = x._series()
    noise = 4 * EPS * x.norm() / math.sqrt(space.domain[-1] - space.domain[0])
    return l2_norm(lambda t: series(t) - other(t), with_points(series.edges, breakpoints), noise)
