"""Smooth convex terms, which add and scale."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from discretizations.validation import SuggestsKeywords, check_callable, nonnegative
from funcspace.operators import LinearOperator
from funcspace.operators.algebra import check_linear
from funcspace.spaces import Datum, Element


class Smooth(SuggestsKeywords):
    """A convex function with its gradient in the space's inner product.

    `quadratic=True` promises that the gradient is affine, which saves the default method half
    of its evaluations. `fs.check_gradient` tests the pair.
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to __rmul__

    def __init__(
        self,
        value: Callable[[Element], float],
        gradient: Callable[[Element], Any],
        *,
        quadratic: bool = False,
    ) -> None:
        check_callable("value", value, "lambda x: np.cosh(x).integral()")
        check_callable("gradient", gradient, "np.sinh")
        self._value, self._gradient, self.quadratic = value, gradient, quadratic

    def value(self, x: Element) -> float:
        """The function at x."""
        return float(self._value(x))

    def gradient(self, x: Element) -> Element:
        """The gradient at x."""
        gradient: Element = self._gradient(x)
        return gradient

    def __add__(self, other: Smooth) -> Smooth:
        if not isinstance(other, Smooth):
            raise TypeError(
                f"only smooth terms add, and {other!r:.60} is not one: pass a nonsmooth term as "
                "the second argument of Minimization"
            )
        return _Sum(self, other)

    def __radd__(self, other: Any) -> Smooth:
        return self if other == 0 else self + other  # so that `sum` works

    def __mul__(self, factor: float) -> Smooth:
        return _Multiple(nonnegative("the factor of a convex term", factor), self)

    __rmul__ = __mul__


class _Sum(Smooth):
    def __init__(self, first: Smooth, second: Smooth) -> None:
        self._first, self._second = first, second
        self.quadratic = first.quadratic and second.quadratic

    def value(self, x: Element) -> float:
        return self._first.value(x) + self._second.value(x)

    def gradient(self, x: Element) -> Element:
        return self._first.gradient(x) + self._second.gradient(x)


class _Multiple(Smooth):
    def __init__(self, factor: float, term: Smooth) -> None:
        self._factor, self._term, self.quadratic = factor, term, term.quadratic

    def value(self, x: Element) -> float:
        return self._factor * self._term.value(x)

    def gradient(self, x: Element) -> Element:
        return self._factor * self._term.gradient(x)


class LeastSquares(Smooth):
    """½ ‖Tx − data‖²."""

    def __init__(self, T: LinearOperator, data: object) -> None:
        self._T, self._data, self.quadratic = check_linear("T", T), Datum("data", data), True
        self._adjoint = T.adjoint

    def _misfit(self, x: Element) -> Element:
        image = self._T(x)
        if type(image) is Element:
            return image - self._data.on(image._space)
        if not isinstance(data := self._data._value, Element):
            raise TypeError("T maps into L², so the data must tell the mesh: pass H(data)")
        return image - data

    def value(self, x: Element) -> float:
        misfit = self._misfit(x)
        return misfit.inner(misfit) / 2

    def gradient(self, x: Element) -> Element:
        return x._space(self._adjoint(self._misfit(x)))


class SquaredNorm(Smooth):
    """(alpha / 2) ‖x‖²."""

    def __init__(self, alpha: float = 1) -> None:
        self._alpha, self.quadratic = nonnegative("alpha", alpha), True

    def value(self, x: Element) -> float:
        return self._alpha / 2 * x.inner(x)

    def gradient(self, x: Element) -> Element:
        return self._alpha * x
