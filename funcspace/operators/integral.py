"""Integral operators on L²(a, b)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from discretizations.protocol import Kernel, LinearMap
from discretizations.sampling import call
from discretizations.validation import Array, check_callable, real
from funcspace.operators.algebra import LinearOperator
from funcspace.spaces import L2, Element


def _kernel_values(kernel: Callable[..., Any], *arguments: Array) -> Array:
    values = call(kernel, *arguments)
    bad = ~np.isfinite(values)
    if bad.any():
        where = ", ".join(f"{np.broadcast_to(a, bad.shape)[bad][0]:.6g}" for a in arguments)
        raise ValueError(
            f"the kernel is {values[bad][0]} at ({where}): if it has a pole at s = t, use Abel"
        )
    return values


def _checked(kernel: Callable[..., Any], example: str) -> Callable[..., Array]:
    check_callable("kernel", kernel, example)
    return partial(_kernel_values, kernel)


class _IntegralOperator(LinearOperator):
    _kernel: Kernel

    def _l2(self, x: Element) -> L2:
        space = x._space
        if type(space) is not L2:
            raise TypeError(
                f"{type(self).__name__} acts on L², not on {space}: use fs.Matrix on vectors, and "
                "fs.Block on products"
            )
        return space

    def _assemble(self, space: L2) -> tuple[LinearMap, LinearMap]:
        return space.discretization.integral_operator(self._kernel)

    def _apply(self, x: Element) -> Element:
        return Element(x.space, self._l2(x)._cached(self, "maps", self._assemble)[0](x._data))

    def _apply_adjoint(self, y: Element) -> Element:
        return Element(y.space, self._l2(y)._cached(self, "maps", self._assemble)[1](y._data))


class Volterra(_IntegralOperator):
    """(Vx)(t) = ∫ₐᵗ k(t, s) x(s) ds, with k = 1 by default. The kernel is used only for s ≤ t."""

    def __init__(self, kernel: Callable[..., Any] | None = None) -> None:
        self._plain = kernel is None
        if kernel is not None:
            self._kernel = Kernel(_checked(kernel, "lambda t, s: t - s"), causal=True)

    def _apply(self, x: Element) -> Element:
        if self._plain:
            return Element(x._space, self._l2(x).discretization.volterra(x._data))
        return super()._apply(x)

    def _apply_adjoint(self, y: Element) -> Element:
        if self._plain:
            return Element(y._space, self._l2(y).discretization.volterra_adjoint(y._data))
        return super()._apply_adjoint(y)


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


class Abel(_IntegralOperator):
    """The Riemann–Liouville integral ∫ₐᵗ (t − s)^(order − 1) x(s) ds / Γ(order)."""

    def __init__(self, order: float) -> None:
        self.order = real("order", order, 0, 10, "(]")
        constant = partial(np.full_like, fill_value=1 / math.gamma(self.order))
        self._kernel = Kernel(constant, causal=True, stationary=True, power=self.order - 1)

    def __repr__(self) -> str:
        return f"Abel({self.order:g})"
