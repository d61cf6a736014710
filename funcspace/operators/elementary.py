"""Multiplication, operators of finite rank, and a user's own."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from numbers import Real
from operator import add
from typing import Any

import numpy as np

from discretizations import Backend
from discretizations.polynomials.meshes import check_domain
from discretizations.protocol.interval import on_interval
from discretizations.support.arguments import check_callable, positive
from discretizations.support.arrays import Array
from funcspace.operators.algebra import Identity, LinearOperator, Square
from funcspace.operators.krylov import Map
from funcspace.operators.ranges import IntoVectors
from funcspace.operators.solves.forms import Leaf
from funcspace.spaces import L2, Datum, Deferred, Element, Euclidean, Function, Space, as_space
from funcspace.spaces.access import adopt, cached, view
from funcspace.spaces.product import atoms, from_atoms
from funcspace.spaces.recording import is_recorded, leave_gap, plain


class Multiplication(Square):
    """x ↦ f x, pointwise."""

    def __init__(self, f: object) -> None:
        self._factor = Datum("f", f)

    def apply(self, x: Element) -> Element:
        return x * self._factor.pointwise(x.space)

    def apply_adjoint(self, y: Element) -> Element:
        return self.apply(y)

    def _factors_at(self, points: Array) -> Array | None:
        return self._factor.own_values(points)

    def _at(self, points: Array, adjoint: bool) -> LinearOperator:
        if (values := self._factors_at(points)) is None:
            return super()._at(points, adjoint)
        scaled: LinearOperator = Multiplication(values) @ Identity().at(points)
        return scaled

    def _norm(self, source: Space, target: Space) -> float:
        if source is not target:
            return super()._norm(source, target)
        return max(map(abs, source(self._factor.pointwise(source)).extremes()))

    def resolvent(self, x: Element, step: float) -> Element:
        return x / (1 + positive("step", step) * self._factor.pointwise(x.space))


class Functionals(IntoVectors, LinearOperator, Leaf):
    """x ↦ (⟨f₁, x⟩, …, ⟨fₘ, x⟩), into ℝᵐ. Its adjoint is c ↦ Σ cᵢ fᵢ.

    Parameters
    ----------
    *functions : number, callable or element
        The functions fᵢ.
    """

    def __init__(self, *functions: object) -> None:
        if not functions:
            raise ValueError("Functionals needs at least one function")
        self._functions = [Datum("each function", function) for function in functions]
        self._target = Euclidean(len(functions))

    def apply(self, x: Element) -> Element:
        if is_recorded(x):  # a product, whose parts are recorded one by one
            parts = zip(*(atoms(f.on(x.space)) for f in self._functions), strict=True)
            return reduce(add, (Functionals(*f)(u) for f, u in zip(parts, atoms(x), strict=True)))
        return adopt(self._target, np.array([x.inner(f.on(x.space)) for f in self._functions]))

    def apply_adjoint(self, y: Element) -> Deferred:
        y = self._target(y)
        values = Function(partial(_combination, y.values, [f.value for f in self._functions]))
        return Deferred(partial(self._into, y, adjoint=True), values=values)

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        if not adjoint:
            return space(self.apply(x))
        if is_recorded(x):  # into a product, likewise
            parts = zip(*(atoms(f.on(space)) for f in self._functions), strict=True)
            return from_atoms(space, (Functionals(*f).adjoint(x, f[0].space) for f in parts))
        pairs = zip(self._target(x).values.tolist(), self._functions, strict=True)
        return sum((c * f.on(space) for c, f in pairs), space(0))

    def matrix(self, source: Space) -> Array:
        return np.array([source.weights * view(f.on(source)) for f in self._functions])

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        if not adjoint:
            return self._target
        for f in self._functions:
            if isinstance(f.value, Element):
                return f.value.space
            if isinstance(f.value, np.ndarray):
                return Euclidean(f.value.size)
        return None


def _combination(factors: Array, functions: list[Any], *points: Array) -> Any:
    values = (f if isinstance(f, Real) else f(*points) for f in functions)
    return sum((c * f for c, f in zip(factors, values, strict=True)), np.zeros_like(points[0]))


class FiniteRank(Square):
    """x ↦ Σ ⟨inputs[i], x⟩ outputs[i].

    Parameters
    ----------
    outputs, inputs : sequence
        Equally many numbers, callables or elements.
    """

    def __init__(self, outputs: Sequence[object], inputs: Sequence[object]) -> None:
        if len(outputs) != len(inputs):
            raise ValueError(f"there are {len(outputs)} outputs but {len(inputs)} inputs")
        self._outputs, self._inputs = Functionals(*outputs), Functionals(*inputs)

    def apply(self, x: Element) -> Element:
        return self._outputs.adjoint(self._inputs(x), x.space)

    def apply_adjoint(self, y: Element) -> Element:
        return self._inputs.adjoint(self._outputs(y), y.space)


class Onto:
    """Where an operator's images live: a space, or an interval that gets the source's mesh."""

    def __init__(self, onto: Any) -> None:
        self._onto = as_space(onto) if isinstance(onto, Space | Backend) else check_domain(onto)

    def target(self, source: Space) -> Space:
        if isinstance(onto := self._onto, Space):
            return onto
        if not isinstance(source, L2):
            raise TypeError(f"{source} has no mesh to carry to {onto}: pass a space as onto")
        if onto == (source.domain[0], source.domain[-1]):
            return source
        return cached(source, self, "target", lambda H: L2(on_interval(H.interval, onto)))


class Linear(LinearOperator):
    """A linear operator from two functions of elements. `fs.check_adjoint` tests the pair.

    Parameters
    ----------
    apply, adjoint : callable
        The operator, and its adjoint in the inner products of the two spaces.
    onto : Space, discretization or pair of float, optional
        If `apply` returns a `Function`, where that lives: in a space, or on an interval (c, d) that
        is discretized in the same manner as the operator's argument.
    """

    def __init__(
        self,
        apply: Callable[[Element], Any],
        adjoint: Callable[[Element], Any],
        *,
        onto: Any = None,
    ) -> None:
        check_callable("apply", apply, "lambda x: 2 * x")
        check_callable("adjoint", adjoint, "lambda y: 2 * y")
        self._forward, self._backward = apply, adjoint
        self._onto = None if onto is None else Onto(onto)
        self._changes_interval = onto is not None

    def apply(self, x: Element) -> Any:
        image = self._forward(x)
        return image if self._onto is None else self._onto.target(x.space)(image)

    def apply_adjoint(self, y: Element) -> Any:
        return self._backward(y)


class Opaque(Square, Leaf):
    """A linear map of a space into itself, whose workings are not worth recording."""

    def __init__(self, apply: Map, adjoint: Map) -> None:
        self._forward, self._backward = apply, adjoint

    def apply(self, x: Element) -> Element:
        if is_recorded(x):  # a product, which is no single link
            leave_gap(x)
        return self._forward(plain(x))

    def apply_adjoint(self, y: Element) -> Element:
        return Opaque(self._backward, self._forward).apply(y)
