"""Integral operators on L²(a, b)."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from discretizations.kernels.nystrom import nystrom_operator
from discretizations.polynomials.layout import RunningSum, Staged
from discretizations.protocol import Kernel, LinearMap
from discretizations.protocol.interval import AssemblesAnyKernel, HasRunningSum
from discretizations.support.arguments import real
from discretizations.support.arrays import Array
from discretizations.support.sampling import accepts
from funcspace.operators.algebra import LinearOperator, Square
from funcspace.operators.elementary import Onto
from funcspace.operators.kernels import read_kernel, values_in_the_plane
from funcspace.operators.sampling import AtPoints, check_inside
from funcspace.operators.solves.forms import Assembled
from funcspace.spaces import Deferred, Element, Function, Space
from funcspace.spaces.abilities import not_an_interval
from funcspace.spaces.access import integrated, interval_of, on_data, region_of, watched
from funcspace.spaces.function import check_domain

_Maps = tuple[LinearMap, LinearMap]


class _IntegralOperator(Square, Assembled):
    has_dear_form = True
    _kernel: Kernel
    _lag_function: Function | None = None  # whose data must reach across the interval

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        interval_of(space)
        return space

    def kernel_on(self, space: Space) -> Kernel:
        """The kernel, such that the space notices if it changes."""
        start, *_, end = interval_of(space).domain
        if self._lag_function is not None:
            check_domain(
                self._lag_function, 0.0 if self._kernel.causal else start - end, end - start
            )
        return replace(self._kernel, function=watched(space, self, self._kernel.function))

    def maps_on(self, space: Space) -> _Maps:
        interval, kernel = interval_of(space), self.kernel_on(space)
        is_new = kernel.power or kernel.log or (kernel.stationary and not kernel.causal)
        if is_new and not isinstance(interval, AssemblesAnyKernel) and not isinstance(self, Abel):
            kernel = Kernel(kernel, causal=kernel.causal and not kernel.transposed)
        return interval.integral_operator(kernel)

    def apply(self, x: Element) -> Any:
        return on_data(self._maps(x.space)[0], x)

    def apply_adjoint(self, y: Element) -> Any:
        return on_data(self._maps(y.space)[1], y)

    def _at(self, points: Array, adjoint: bool) -> LinearOperator:
        return _ImageAt(self, points, adjoint)


class _ImageAt(AtPoints, LinearOperator):
    """The values of an integral operator's image, or its adjoint's, integrated from the kernel."""

    def __init__(self, T: _IntegralOperator, points: Array, adjoint: bool) -> None:
        super().__init__(points)
        self._T, self._adjoint = T, adjoint
        self.has_dear_form = T.has_dear_form or adjoint

    def maps_on(self, space: Space) -> _Maps:
        interval, T = _assembling(space, "at"), self._T
        if not isinstance(T, Fredholm):
            check_inside(self.points, space)
        if T.is_integration and not self._adjoint:
            return interval.kernel_at(None, self.points)
        kernel = T.kernel_on(space)
        kernel = replace(kernel, transposed=kernel.transposed != self._adjoint)
        return interval.kernel_at(kernel, self.points)

    def __repr__(self) -> str:
        return f"{self._T}{'.adjoint' * self._adjoint}.at(<{len(self.points)} points>)"


def _assembling(space: Space, feature: str) -> AssemblesAnyKernel:
    if not isinstance(interval := interval_of(space), AssemblesAnyKernel):
        raise TypeError(
            f"`{feature}` needs a built-in backend or a PanelDiscretization, not {space}"
        )
    return interval


class Volterra(_IntegralOperator):
    """(Vx)(t) = ∫ₐᵗ k(t, s) x(s) ds.

    Parameters
    ----------
    kernel : callable, optional
        k(t, s), which is used only for s < t. By default it is 1.
    power : float, optional
        A p > −1. The kernel is then the given smooth one times |t − s|^p.
    log : bool
        If true, the kernel is the given smooth one times log |t − s|. It excludes `power`.

    Raises
    ------
    ValueError
        When it is first applied, if the kernel cannot be integrated. The message names the place.

    Examples
    --------
    >>> import funcspace as fs
    >>> from discretizations import Chebyshev
    >>> V, one = fs.Volterra(), fs.L2(Chebyshev(8))(1)
    >>> round(V(one)(0.3), 9), round(V.adjoint(one)(0.3), 9)
    (0.3, 0.7)
    """

    def __init__(
        self,
        kernel: Callable[..., Any] | None = None,
        *,
        power: float | None = None,
        log: bool = False,
    ) -> None:
        function, example = np.ones_like if kernel is None else kernel, "lambda t, s: t - s"
        self._kernel = read_kernel(
            function, example, power, log, causal=True, stationary=kernel is None
        )
        self.is_integration = kernel is None and not (power or log)
        self.has_dear_form = not self.is_integration

    def apply(self, x: Element) -> Any:
        return integrated(x, False) if self.is_integration else super().apply(x)

    def apply_adjoint(self, y: Element) -> Any:
        return integrated(y, True) if self.is_integration else super().apply_adjoint(y)

    def form(self, source: Space) -> RunningSum | Staged | None:
        if not self.is_integration:
            return super().form(source)
        interval = interval_of(source)
        return interval.running_sum() if isinstance(interval, HasRunningSum) else None

    def matrix(self, source: Space) -> Array | None:
        if not self.is_integration:
            return super().matrix(source)
        return form.dense() if isinstance(form := self.form(source), RunningSum) else None


class Fredholm(_IntegralOperator):
    """(Kx)(t) = ∫ₐᵇ k(t, s) x(s) ds. The kernel may be narrow, and have kinks or jumps along lines.

    A pole on the diagonal may be typed into the kernel, but `power` or `log` gives more digits.

    Parameters
    ----------
    kernel : callable
        k(t, s). In the plane it is a smooth k(x, y, u, v), or k(p, q) for two points.
    power : float, optional
        A p > −1. The kernel is then the given smooth one times |t − s|^p.
    log : bool
        If true, the kernel is the given smooth one times log |t − s|. It excludes `power`.
    onto : pair of float, or Space, optional
        Another interval for t, which is discretized in the same manner as that of x; or its space.

    Raises
    ------
    ValueError
        When it is first applied, if the kernel cannot be integrated. The message names the place.

    Examples
    --------
    >>> import funcspace as fs
    >>> from discretizations import PiecewisePolynomial
    >>> K = fs.Fredholm(lambda t, s: -1, log=True)
    >>> round(K(fs.L2(PiecewisePolynomial(4))(1)).integral(), 9)
    1.5
    """

    def __init__(
        self,
        kernel: Callable[..., Any],
        *,
        power: float | None = None,
        log: bool = False,
        onto: Iterable[float] | None = None,
    ) -> None:
        example, self._given = "lambda t, s: np.minimum(t, s)", kernel
        self._kernel = read_kernel(kernel, example, power, log, accepts(kernel, 4), causal=False)
        self._onto = None if onto is None else Onto(onto)
        self._changes_interval, self._keeps_space = onto is not None, onto is None

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        if region_of(space) is None:
            interval_of(space)
        return space if self._onto is None else None if adjoint else self._onto.target(space)

    def kernel_on(self, space: Space) -> Kernel:
        if not accepts(self._given, 2):
            raise TypeError("on an interval, the kernel must take t and s")
        return super().kernel_on(space)

    def maps_on(self, space: Space) -> _Maps:
        if region := region_of(space):
            if self._onto or self._kernel.power or self._kernel.log:
                raise not_an_interval(space, "each of onto, power and log")
            values = watched(space, self, partial(values_in_the_plane, self._given))
            return nystrom_operator(values, region)
        if self._onto is None:
            return super().maps_on(space)
        target = interval_of(self._onto.target(space))
        return _assembling(space, "onto").kernel_into(self.kernel_on(space), target)

    def apply(self, x: Element) -> Any:
        return on_data(self._maps(x.space)[0], x, self._range(x.space, False))

    def apply_adjoint(self, y: Element) -> Any:
        if self._onto is None:
            return super().apply_adjoint(y)
        return Deferred(partial(self._into, y, adjoint=True))

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        if self._onto is None or not adjoint:
            return space(self.apply_adjoint(x) if adjoint else self.apply(x))
        return on_data(self._maps(space)[1], self._onto.target(space)(x), space)


class Convolution(_IntegralOperator):
    """(Kx)(t) = ∫ₐᵗ k(t − s) x(s) ds, or with `causal=False`, the integral from a to b.

    Parameters
    ----------
    kernel : callable
        k(u), for the lag u = t − s. If it is a `Function`, its breakpoints are respected.
    causal : bool
        Whether the integral ends at t.
    power : float, optional
        A p > −1. The kernel is then the given smooth one times |t − s|^p.
    log : bool
        If true, the kernel is the given smooth one times log |t − s|. It excludes `power`.
    """

    def __init__(
        self,
        kernel: Callable[..., Any],
        *,
        causal: bool = True,
        power: float | None = None,
        log: bool = False,
    ) -> None:
        form = {"causal": bool(causal), "stationary": True}
        plain = read_kernel(kernel, "lambda u: np.exp(-u)", power, log, **form)
        self._lag_function = Function(kernel)
        self._kernel = replace(plain, breakpoints=self._lag_function.breakpoints)


class Abel(_IntegralOperator):
    """The Riemann–Liouville integral ∫ₐᵗ (t − s)^(order − 1) x(s) ds / Γ(order)."""

    def __init__(self, order: float) -> None:
        self.order = real("order", order, 0, 10, "(]")
        constant = partial(np.full_like, fill_value=1 / math.gamma(self.order))
        self._kernel = Kernel(constant, causal=True, stationary=True, power=self.order - 1)

    def __repr__(self) -> str:
        return f"Abel({self.order:g})"


def _along_a_chord(r: Array, y: Array) -> Array:
    return np.asarray(2 * r / np.sqrt(r + y))


class RadialAbel(_IntegralOperator):
    """(Tx)(y) = 2 ∫ᵧᵇ x(r) r / √(r² − y²) dr: a radial profile, summed along lines of sight."""

    _kernel = Kernel(_along_a_chord, causal=True, power=-0.5, transposed=True)

    def kernel_on(self, space: Space) -> Kernel:
        if (start := interval_of(space).domain[0]) < 0:
            raise ValueError(f"RadialAbel acts on radii, but the domain starts at {start:g}")
        return self._kernel
