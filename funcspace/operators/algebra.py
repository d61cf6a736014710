"""Linear operators, and the sums, multiples and compositions that carry their adjoints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from numbers import Real
from typing import Any

import numpy as np
import scipy

from discretizations.validation import Array, SuggestsKeywords, positive, real
from funcspace.operators.krylov import Map, largest_singular_value
from funcspace.operators.pencil import Pencil
from funcspace.spaces import L2, Deferred, Element, Function, Space, SpaceLike, as_space


class LinearOperator(SuggestsKeywords, ABC):
    """A bounded linear operator: `T(x)`, `T.adjoint`, `T.norm(space)`, and `+ - * / @`.

    Applied to a `Function`, or from ℝᵐ into L², it cannot know the mesh of its result. It then
    returns a `Function`, which takes the mesh of the first element that it meets.
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to __rmul__

    @abstractmethod
    def _apply(self, x: Element) -> Any: ...

    @abstractmethod
    def _apply_adjoint(self, y: Element) -> Any: ...

    def __call__(self, x: Element | Function) -> Element:
        image: Element = self._apply(x) if type(x) is Element else self._apply_to_other(x)
        return image

    def _apply_to_other(self, x: object) -> Any:
        if not isinstance(x, Function):
            raise TypeError(
                f"an operator acts on an element or a Function, not on {x!r:.60}: use T(H(x))"
            )
        return Deferred(lambda space: self(space(x)))

    @property
    def adjoint(self) -> LinearOperator:
        """T*, for which ⟨Tx, y⟩ = ⟨x, T*y⟩ to rounding in every space."""
        return _Adjoint(self)

    def norm(self, space: SpaceLike) -> float:
        """The operator norm on the space that T acts on."""
        return as_space(space)._cached(self, "norm", self._norm)

    def _norm(self, space: Space) -> float:
        def image(x: Element) -> Element:
            if isinstance(y := self(x), Function):
                raise TypeError(
                    "the norm of a map into L² depends on its mesh: use T.adjoint.norm(H)"
                )
            return y

        return largest_singular_value(image, self.adjoint, space.random())

    def resolvent(self, x: Element, step: float) -> Element:
        """(I + step T)⁻¹ x for a monotone T, by a reused factorization or by GMRES."""
        pencil = x.space._cached(self, "resolvent", lambda _: Pencil())
        return pencil.solve(Identity(), self, positive("step", step), x)

    def to_scipy(self, space: SpaceLike) -> Any:
        """A SciPy `LinearOperator` on the coordinates √w · x.values, with w = `space.weights`.

        They are orthonormal, so transposes, norms and singular values are those of the space.
        """
        source = as_space(space)
        target = self(source(0)).space

        def on_arrays(operator: Map, start: Space, end: Space) -> Any:
            def apply(array: Array) -> Array:
                x = start._from_values(np.ravel(array) / np.sqrt(start.weights))
                return np.asarray(np.sqrt(end.weights) * end(operator(x)).values)

            return apply

        return scipy.sparse.linalg.LinearOperator(
            (len(target.weights), len(source.weights)),
            on_arrays(self, source, target),
            on_arrays(self.adjoint, target, source),
            dtype=float,
        )

    def __add__(self, other: LinearOperator) -> LinearOperator:
        if not isinstance(other, LinearOperator):
            raise TypeError(
                f"cannot add {other!r:.60} to an operator: write c * fs.Identity() for x ↦ cx, "
                "fs.Affine(T, f) for x ↦ Tx + f, or a lambda"
            )
        return _Sum(self, other)

    __radd__ = __add__

    def __sub__(self, other: LinearOperator) -> LinearOperator:
        return self + -other

    def __neg__(self) -> LinearOperator:
        return self * -1

    def __mul__(self, factor: float) -> LinearOperator:
        if not isinstance(factor, Real):
            raise TypeError(
                "`*` scales an operator by a number: compose with S @ T, apply with T(x)"
            )
        return _Multiple(real("the factor of an operator", factor), self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> LinearOperator:
        return self * (1 / divisor)

    def __matmul__(self, other: Any) -> Any:
        return _Composition(self, other) if isinstance(other, LinearOperator) else self(other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Identity(LinearOperator):
    """x ↦ x."""

    def _apply(self, x: Element) -> Element:
        return x

    def _apply_adjoint(self, y: Element) -> Element:
        return self._apply(y)

    def _norm(self, space: Space) -> float:
        return 1.0

    def resolvent(self, x: Element, step: float) -> Element:
        return x / (1 + positive("step", step))


class _Adjoint(LinearOperator):
    def __init__(self, operator: LinearOperator) -> None:
        self._operator = operator

    def _apply(self, x: Element) -> Any:
        return self._operator._apply_adjoint(x)

    def _apply_adjoint(self, y: Element) -> Any:
        return self._operator._apply(y)

    @property
    def adjoint(self) -> LinearOperator:
        return self._operator

    def __repr__(self) -> str:
        return f"{self._operator}.adjoint"


class _Multiple(LinearOperator):
    def __init__(self, factor: float, operator: LinearOperator) -> None:
        self._factor, self._operator = factor, operator

    def _apply(self, x: Element) -> Any:
        return self._factor * self._operator(x)

    def _apply_adjoint(self, y: Element) -> Any:
        return self._factor * self._operator.adjoint(y)

    def _norm(self, space: Space) -> float:
        return abs(self._factor) * self._operator.norm(space)

    def __repr__(self) -> str:
        return f"({self._factor:g} * {self._operator})"


class _Sum(LinearOperator):
    def __init__(self, first: LinearOperator, second: LinearOperator) -> None:
        self._first, self._second = first, second

    def _apply(self, x: Element) -> Any:
        return self._first(x) + self._second(x)

    def _apply_adjoint(self, y: Element) -> Any:
        return self._first.adjoint(y) + self._second.adjoint(y)

    def __repr__(self) -> str:
        return f"({self._first} + {self._second})"


class _Composition(LinearOperator):
    def __init__(self, outer: LinearOperator, inner: LinearOperator) -> None:
        self._outer, self._inner = outer, inner

    def _apply(self, x: Element) -> Any:
        return _settled(self._outer(self._inner(x)), x.space)

    def _apply_adjoint(self, y: Element) -> Any:
        return _settled(self._inner.adjoint(self._outer.adjoint(y)), y.space)

    def __repr__(self) -> str:
        return f"({self._outer} @ {self._inner})"


def _settled(image: Element | Function, space: Space) -> Element | Function:
    """A way from L² through ℝᵐ leads back to the mesh that it started on."""
    return space(image) if isinstance(image, Function) and isinstance(space, L2) else image


def check_linear(name: str, T: object) -> LinearOperator:
    """Refuse anything but a linear operator, and say how to make one."""
    if not isinstance(T, LinearOperator):
        raise TypeError(
            f"{name} must be a linear operator, not {T!r:.60}: wrap an array in fs.Matrix, or a "
            "function and its adjoint in fs.Linear"
        )
    return T
