"""Smooth terms, which add and scale."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from discretizations.support.arguments import SuggestsKeywords, check_callable, nonnegative
from discretizations.support.graphs import in_order
from funcspace.operators import LinearOperator
from funcspace.operators.algebra import check_linear
from funcspace.operators.derivative import gradient as recorded_gradient
from funcspace.operators.ranges import sure_range, with_a_mesh
from funcspace.spaces import Datum, Element


class Smooth(SuggestsKeywords):
    """A smooth function with its gradient in the space's inner product.

    Smooth terms add, and scale by numbers. The first-order methods need a convex one. The default
    method does not, and finds a local minimum.

    Parameters
    ----------
    value : callable
        From an element to a number.
    gradient : callable, optional
        From an element to an element, which `fs.check_gradient` tests. If it is left out, it is
        derived exactly from a record of `value`.
    quadratic : bool
        A promise that the gradient is affine, which saves `AcceleratedGradient` half of its
        evaluations.
    """

    is_convex = False  # whether that is certain; if not, a solve tests the curvature
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to __rmul__

    def __init__(
        self,
        value: Callable[[Element], float],
        gradient: Callable[[Element], Any] | None = None,
        *,
        quadratic: bool = False,
    ) -> None:
        check_callable("value", value, "lambda x: np.cosh(x).integral()")
        gradient = partial(recorded_gradient, value) if gradient is None else gradient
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
        return _Sum((1.0, self), (1.0, other))

    def __radd__(self, other: Any) -> Smooth:
        return self if other == 0 else self + other  # so that `sum` works

    def __mul__(self, factor: float) -> Smooth:
        return _Sum((nonnegative("the factor of a convex term", factor), self))

    __rmul__ = __mul__


class _Sum(Smooth):
    """Σ factor · term. Nested sums are flattened when first used, so they may be of any depth."""

    def __init__(self, *parts: tuple[float, Smooth]) -> None:
        self.parts, self.quadratic = parts, all(term.quadratic for _, term in parts)
        self.is_convex = all(term.is_convex for _, term in parts)

    @cached_property
    def _terms(self) -> list[tuple[float, Smooth]]:
        nodes: list[Smooth] = in_order(self, _subterms)
        factors = dict.fromkeys(map(id, nodes), 0.0) | {id(self): 1.0}
        for node in reversed(nodes):
            for factor, term in node.parts if isinstance(node, _Sum) else ():
                factors[id(term)] += factor * factors[id(node)]
        return [(factors[id(node)], node) for node in nodes if not isinstance(node, _Sum)]

    def value(self, x: Element) -> float:
        return sum(factor * term.value(x) for factor, term in self._terms)

    def gradient(self, x: Element) -> Element:
        total: Any = None
        for factor, term in self._terms:
            part = term.gradient(x) if factor == 1 else factor * term.gradient(x)
            total = part if total is None else total + part
        return x.space(total) if type(total) is not Element else total

    def __reduce__(self) -> tuple[Any, ...]:
        return _Sum, tuple(self._terms)


def _subterms(term: Smooth) -> list[Smooth]:
    return [part for _, part in term.parts] if isinstance(term, _Sum) else []


class LeastSquares(Smooth):
    """½ ‖Tx − data‖².

    Parameters
    ----------
    T : LinearOperator
        The model.
    data : number, callable, array or element
        What T x should be close to. It lies in the range of T.
    """

    is_convex = True

    def __init__(self, T: LinearOperator, data: object) -> None:
        self.T, self._data, self.quadratic = check_linear("T", T), Datum("data", data), True
        self._adjoint = T.adjoint

    @property
    def data(self) -> Any:
        """What T x should be close to."""
        return self._data.value

    def _misfit(self, x: Element) -> Element:
        data = self.data
        is_told = isinstance(data, Element) and sure_range(self.T, x.space) is None
        image = self.T(x, data.space) if is_told else self.T(x)
        if type(image) is not Element:
            image = with_a_mesh(image, "pass H(data)")
        return image - self._data.on(image.space)

    def value(self, x: Element) -> float:
        misfit = self._misfit(x)
        return misfit.inner(misfit) / 2

    def gradient(self, x: Element) -> Element:
        return self._adjoint(self._misfit(x), x.space)


class SquaredNorm(Smooth):
    """(alpha / 2) ‖x‖²."""

    is_convex = True

    def __init__(self, alpha: float = 1) -> None:
        self.alpha, self.quadratic = nonnegative("alpha", alpha), True

    def value(self, x: Element) -> float:
        return self.alpha / 2 * x.inner(x)

    def gradient(self, x: Element) -> Element:
        return self.alpha * x
