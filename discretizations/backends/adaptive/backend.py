"""The mesh-free backend."""

from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np

from discretizations.backends.adaptive.integrals import KernelIntegral
from discretizations.backends.adaptive.resolution import ResolutionError, Resolver, series_norm
from discretizations.backends.adaptive.vectors import AdaptiveVectors
from discretizations.polynomials.fejer import chebyshev_points
from discretizations.polynomials.meshes import nodes_on, with_points
from discretizations.polynomials.series import Series
from discretizations.protocol import Data, Discretization, Kernel, LinearMap
from discretizations.protocol.interval import for_assembly
from discretizations.support.arguments import integer, real
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized


class AdaptiveChebyshev(Discretization):
    """No mesh: each element is a piecewise Chebyshev series with relative L² error `tol`.

    Elements split at kinks, close in on singularities such as log t, and merge pieces that are
    no longer needed. Long runs with kinks breed pieces all the same, and beyond `max_pieces` a
    `ResolutionError` is raised. This backend is the reference for short runs.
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
        kernel = for_assembly(kernel, self.domain[-1] - self.domain[0])
        points, size = self._measure(kernel)

        def apply(a: Data, adjoint: bool) -> Data:
            x = a.series
            noise = 8 * EPS * size * series_norm(x) / np.sqrt(self.domain[-1] - self.domain[0])
            integral = KernelIntegral(kernel, x, points, adjoint=adjoint)
            return self.vectors.wrap(self._resolver.resolve(integral, x.edges, noise))

        return partial(apply, adjoint=False), partial(apply, adjoint=True)

    def _measure(self, kernel: Kernel) -> tuple[int, float]:
        """The Gauss points per piece that the kernel needs, and the size of the operator."""
        edges = self._resolver.domain
        t = nodes_on(edges[:-1], edges[1:], chebyshev_points(17))
        probe = self.vectors.random(np.random.default_rng(0)).series

        def images(points: int) -> Array:
            return np.array(
                [KernelIntegral(kernel, probe, points, adjoint=a)(t) for a in (False, True)]
            )

        for points in (24, 48, 96, 192):
            coarse, fine = images(points), images(2 * points)
            size = float(np.abs(fine).max())
            if np.abs(fine - coarse).max() <= max(10 * self.tol, 1e-11) * size:
                return points, size
        raise ResolutionError(
            "AdaptiveChebyshev needs a kernel that is smooth on each side of the diagonal, within "
            "each piece of the domain: use a fixed backend, such as PiecewisePolynomial"
        )

    def _describe(self) -> str:
        limit = "" if self.max_pieces == 500 else f", max_pieces={self.max_pieces}"
        return f"tol={self.tol:g}{limit}"
