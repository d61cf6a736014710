"""The derivative of a map, as a linear operator."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from discretizations.support.arguments import check_callable
from discretizations.support.arrays import Array
from discretizations.support.limits import check_dense
from funcspace.operators.algebra import LinearOperator
from funcspace.operators.derivative import Derivative, differentiate
from funcspace.operators.solves.forms import by_columns
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, view


def linearize(A: Callable[[Element], Any], x: Element) -> LinearOperator:
    """The derivative of A at the element x, as a linear operator with its adjoint.

    A is run on an element that records what is done to it, and the record is checked against a
    difference. Numbers such as `x.integral()` and `x(0.5)` are followed through arithmetic and
    NumPy's ufuncs, so the result is exact to rounding. If one passes through other code, such as
    `math.exp`, A is run again with that number nudged. If A reads values in a way that cannot be
    followed, such as `x.values`, differences are used throughout. They give about ten digits, and
    their adjoint needs the whole matrix. At a kink, the result is one of the generalized
    derivatives. A may itself call `linearize`.

    Parameters
    ----------
    A : callable
        A function of elements.
    x : Element
        The point.

    Returns
    -------
    LinearOperator
        The derivative.

    Examples
    --------
    >>> import funcspace as fs
    >>> x = fs.Euclidean(2)([1, 2])
    >>> fs.linearize(lambda x: x**3, x)(x.space(1)).values.tolist()
    [3.0, 12.0]
    """
    check_callable("A", A, "lambda x: x + V(x**3)")
    if not isinstance(x, Element):
        raise TypeError(f"linearize needs an element, not {x!r:.60}: make one, as in H(x)")
    with np.errstate(all="ignore"):
        derivative = differentiate(A, x, check=True)
    if not derivative.value.is_finite():
        raise ValueError("A has no derivative at x: it gives NaN or infinity there")
    if derivative.is_whole and not derivative.network.has_finite_slopes():
        raise ValueError("A has no derivative at x: a pointwise map in it has an infinite slope")
    return _Linearized(derivative)


class _Linearized(LinearOperator):
    def __init__(self, derivative: Derivative) -> None:
        self._derivative = derivative
        self._ends = derivative.value.space, derivative.x.space

    def _range(self, space: Space, adjoint: bool) -> Space:
        if space is not self._ends[not adjoint]:
            raise ValueError(f"this derivative acts on {self._ends[not adjoint]}, not on {space}")
        return self._ends[adjoint]

    def apply(self, x: Element) -> Element:
        self._range(x.space, False)
        with np.errstate(all="ignore"):
            return self._derivative(x)

    def apply_adjoint(self, y: Element) -> Element:
        source = self._range(y.space, True)
        if self._derivative.is_whole:
            return self._derivative.network.transposed(y)
        return adopt(source, (y.space.weights * view(y)) @ self._matrix / source.weights)

    @cached_property
    def _matrix(self) -> Array:
        target, source = self._ends
        check_dense(len(target.weights), len(source.weights))
        return by_columns(self.apply, source)

    def __repr__(self) -> str:
        return f"<derivative on {self._ends[1]}>"
