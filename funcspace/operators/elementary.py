"""Multiplication, operators of finite rank, and a user's own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from discretizations.validation import Array, check_callable, positive
from funcspace.operators.algebra import LinearOperator
from funcspace.spaces import Datum, Deferred, Element, Euclidean, Space


class Multiplication(LinearOperator):
    """x ↦ f x, pointwise."""

    def __init__(self, f: object) -> None:
        self._factor = Datum("f", f)

    def _apply(self, x: Element) -> Element:
        return x * self._factor.pointwise(x.space)

    def _apply_adjoint(self, y: Element) -> Element:
        return self._apply(y)

    def _norm(self, space: Space) -> float:
        return max(map(abs, space(self._factor.pointwise(space)).extremes()))

    def resolvent(self, x: Element, step: float) -> Element:
        return x / (1 + positive("step", step) * self._factor.pointwise(x.space))


class Functionals(LinearOperator):
    """x ↦ (⟨f₁, x⟩, …, ⟨fₘ, x⟩), into ℝᵐ. Its adjoint is c ↦ Σ cᵢ fᵢ."""

    def __init__(self, *functions: object) -> None:
        if not functions:
            raise ValueError("Functionals needs at least one function")
        self._functions = [Datum("each function", function) for function in functions]
        self._target = Euclidean(len(functions))

    def _apply(self, x: Element) -> Element:
        return self._target._from_values(
            np.array([x.inner(f.on(x.space)) for f in self._functions])
        )

    def _apply_adjoint(self, y: Element) -> Deferred:
        pairs = list(zip(self._target(y).values.tolist(), self._functions, strict=True))

        def values(t: Array) -> Any:
            return sum(c * f(t) for c, f in pairs)

        return Deferred(lambda space: sum((c * f.on(space) for c, f in pairs), space(0)), values)


class FiniteRank(LinearOperator):
    """x ↦ Σ ⟨inputs[i], x⟩ outputs[i]."""

    def __init__(self, outputs: Sequence[object], inputs: Sequence[object]) -> None:
        if len(outputs) != len(inputs):
            raise ValueError(f"there are {len(outputs)} outputs but {len(inputs)} inputs")
        self._outputs, self._inputs = Functionals(*outputs), Functionals(*inputs)

    def _apply(self, x: Element) -> Element:
        return x.space(self._outputs.adjoint(self._inputs(x)))

    def _apply_adjoint(self, y: Element) -> Element:
        return y.space(self._inputs.adjoint(self._outputs(y)))


class Linear(LinearOperator):
    """A linear operator from two functions of elements. `fs.check_adjoint` tests the pair."""

    def __init__(self, apply: Callable[[Element], Any], adjoint: Callable[[Element], Any]) -> None:
        check_callable("apply", apply, "lambda x: 2 * x")
        check_callable("adjoint", adjoint, "lambda y: 2 * y")
        self._forward, self._backward = apply, adjoint

    def _apply(self, x: Element) -> Any:
        return self._forward(x)

    def _apply_adjoint(self, y: Element) -> Any:
        return self._backward(y)
