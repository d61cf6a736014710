"""Integral operators on L²(a, b)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from discretizations.polynomials.layout import RunningSum
from discretizations.protocol import Kernel, LinearMap
from discretizations.protocol.interval import HasRunningSum, WithMatrix
from discretizations.support.arguments import check_callable, real
from discretizations.support.arrays import Array
from discretizations.support.sampling import call
from funcspace.operators.algebra import Square
from funcspace.operators.solves.forms import Leaf
from funcspace.spaces import Element, Function, Space
from funcspace.spaces.access import cached, integrated, interval_of, on_data, watched
from funcspace.spaces.function import check_domain


def _kernel_values(kernel: Callable[..., Any], *arguments: Array) -> Array:
    values = call(kernel, *arguments)
    bad = ~np.isfinite(values)
    if bad.any():
        where = ", ".join(f"{np.broadcast_to(a, bad.shape)[bad][0]:.6g}" for a in arguments)
        raise ValueError(
            f"the kernel is {values[bad][0]} at ({where}): if it has a pole at s = t, use Abel"
        )
    return values


class _IntegralOperator(Square, Leaf):
    _kernel: Kernel
    _lag_function: Function | None = None  # whose data must reach across the interval

    def _range(self, space: Space, adjoint: bool) -> Space:
        interval_of(space)
        return space

    def _assemble(self, space: Space) -> tuple[LinearMap, LinearMap]:
        interval = interval_of(space)
        if self._lag_function is not None:
            check_domain(self._lag_function, 0.0, interval.domain[-1] - interval.domain[0])
        function = watched(space, self, self._kernel.function)
        return interval.integral_operator(replace(self._kernel, function=function))

    def apply(self, x: Element) -> Element:
        return on_data(cached(x.space, self, "maps", self._assemble)[0], x)

    def apply_adjoint(self, y: Element) -> Element:
        return on_data(cached(y.space, self, "maps", self._assemble)[1], y)

    def matrix(self, source: Space) -> Array | None:
        forward = cached(source, self, "maps", self._assemble)[0]
        return forward.matrix() if isinstance(forward, WithMatrix) else None


def _checked(kernel: Callable[..., Any], example: str) -> Callable[..., Array]:
    check_callable("kernel", kernel, example)
    return partial(_kernel_values, kernel)


class Volterra(_IntegralOperator):
    """(Vx)(t) = ∫ₐᵗ k(t, s) x(s) ds, with k = 1 by default. The kernel is used only for s ≤ t."""

    def __init__(self, kernel: Callable[..., Any] | None = None) -> None:
        self.is_integration = kernel is None
        if kernel is not None:
            self._kernel = Kernel(_checked(kernel, "lambda t, s: t - s"), causal=True)

    def apply(self, x: Element) -> Element:
        return integrated(x, False) if self.is_integration else super().apply(x)

    def apply_adjoint(self, y: Element) -> Element:
        return integrated(y, True) if self.is_integration else super().apply_adjoint(y)

    def form(self, source: Space) -> RunningSum | None:
        interval = interval_of(source)
        return (
            interval.running_sum()
            if self.is_integration and isinstance(interval, HasRunningSum)
            else None
        )

    def matrix(self, source: Space) -> Array | None:
        if not self.is_integration:
            return super().matrix(source)
        form = self.form(source)
        return None if form is None else form.dense()


class Fredholm(_IntegralOperator):
    """(Kx)(t) = ∫ₐᵇ k(t, s) x(s) ds. The kernel may have a kink or a jump at s = t."""

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = Kernel(_checked(kernel, "lambda t, s: np.minimum(t, s)"), causal=False)


class Convolution(_IntegralOperator):
    """(Kx)(t) = ∫ₐᵗ k(t − s) x(s) ds, for a smooth k of one variable."""

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = Kernel(
            _checked(kernel, "lambda u: np.exp(-u)"), causal=True, stationary=True
        )
        self._lag_function = Function(kernel)


class Abel(_IntegralOperator):
    """The Riemann–Liouville integral ∫ₐᵗ (t − s)^(order − 1) x(s) ds / Γ(order)."""

    def __init__(self, order: float) -> None:
        self.order = real("order", order, 0, 10, "(]")
        constant = partial(np.full_like, fill_value=1 / math.gamma(self.order))
        self._kernel = Kernel(constant, causal=True, stationary=True, power=self.order - 1)

    def __repr__(self) -> str:
        return f"Abel({self.order:g})"
