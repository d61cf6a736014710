"""The mesh-free backend."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from discretizations.backends.adaptive.resolution import Resolver, series_norm
from discretizations.backends.adaptive.vectors import AdaptiveVectors
from discretizations.kernels import Integrand, images_at
from discretizations.polynomials.fejer import chebyshev_points
from discretizations.polynomials.meshes import nodes_on, with_points
from discretizations.polynomials.series import Series
from discretizations.protocol import Data, Discretization, Kernel, LinearMap
from discretizations.protocol.interval import AssemblesAnyKernel
from discretizations.support.arguments import integer, real
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized

_NOISE, _POLE_NOISE = 16 * EPS, 1e-9  # of an image's values, relative to the operator's size
_MOST_LAGS = 4  # breakpoints of a kernel that are worth carrying along each edge


class AdaptiveChebyshev(Discretization, AssemblesAnyKernel):
    """No mesh: each element is a piecewise Chebyshev series with relative L² error `tol`.

    Elements split at kinks, close in on singularities such as log t, and merge pieces that are
    no longer needed. Long runs with kinks breed pieces all the same, and beyond `max_pieces` a
    `ResolutionError` is raised. This backend is the reference for short runs.

    Parameters
    ----------
    tol : float
        The relative error of each element.
    domain : sequence of float
        The ends of the interval, and between them the breakpoints at which a function may jump.
    max_pieces : int
        The limit on the pieces of an element.
    """

    def __init__(
        self, tol: float = 1e-13, domain: Iterable[float] = (0, 1), *, max_pieces: int = 500
    ) -> None:
        self.tol = real("tol", tol, 1e-15, 1e-2, "[]")
        self.max_pieces = integer("max_pieces", max_pieces)
        super().__init__(domain, tol=self.tol, max_pieces=self.max_pieces)
        self._resolver = Resolver(np.array(self.domain), self.tol, self.max_pieces)

    @property
    def size(self) -> None:
        return None

    @cached_property
    def vectors(self) -> AdaptiveVectors:
        return AdaptiveVectors(self._resolver)

    def sample(self, function: Vectorized, breakpoints: Array) -> Data:
        edges = with_points(self._resolver.domain, breakpoints)
        return self.vectors.wrap(self._resolver.resolve(function, edges))

    def series(self, a: Data) -> Series:
        series: Series = a.series
        return series

    def volterra(self, a: Data) -> Data:
        return self.vectors.wrap(self._resolver.simplify(a.series.cumulative()))

    def integral_operator(self, kernel: Kernel) -> tuple[LinearMap, LinearMap]:
        return self.kernel_into(kernel, self)

    def kernel_into(self, kernel: Kernel, target: Any) -> tuple[LinearMap, LinearMap]:
        transposed = replace(kernel, transposed=not kernel.transposed)
        return target.images_of(kernel, self), self.images_of(transposed, target)

    def images_of(self, kernel: Kernel, source: Discretization) -> LinearMap:
        """The integral operator from the source into this discretization."""
        integrand, edges = _integrand(kernel, self.domain, source.domain), self._resolver.domain
        probe = source.series(source.vectors.random(np.random.default_rng(0)))
        t = nodes_on(edges[:-1], edges[1:], chebyshev_points(17))
        gain = np.abs(images_at(integrand, probe, t)).max() / series_norm(probe)
        noise = gain * (_POLE_NOISE if integrand.has_undeclared_pole else _NOISE)

        def apply(a: Data) -> Data:
            x, pieces = a.series, edges
            if not source.vectors.is_finite(a):
                return self.vectors.constant(np.nan)
            for lag in (0.0, *integrand.lags[:_MOST_LAGS]):
                pieces = with_points(pieces, x.edges + lag)
            images = partial(images_at, integrand, x)
            return self.vectors.wrap(self._resolver.resolve(images, pieces, noise * series_norm(x)))

        return apply

    def kernel_at(self, kernel: Kernel | None, points: Array) -> tuple[LinearMap, LinearMap]:
        given = kernel or Kernel(np.ones_like, causal=True, stationary=True)
        integrand = _integrand(given, (points.min(), points.max()), self.domain)
        breaks = np.subtract.outer(points, [0.0, *integrand.lags]).ravel()

        def adjoint(c: Array) -> Data:
            return self.sample(lambda s: given(points, s[..., None]) @ c, breaks)

        return lambda a: images_at(integrand, a.series, points), adjoint

    def _describe(self) -> str:
        limit = "" if self.max_pieces == 500 else f", max_pieces={self.max_pieces}"
        return f"tol={self.tol:g}{limit}"


def _integrand(kernel: Kernel, rows: tuple[float, ...], columns: tuple[float, ...]) -> Integrand:
    with np.errstate(all="ignore"):
        return Integrand(kernel, (rows[0], rows[-1]), (columns[0], columns[-1]))
