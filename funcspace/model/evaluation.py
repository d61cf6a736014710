"""The values of formulas on one mesh, given those of their variables."""

from __future__ import annotations

import operator
from typing import Any, TypeAlias

import numpy as np

from funcspace.formulas.nodes import (
    Derivative,
    Formula,
    Image,
    Integral,
    Known,
    LeftEnd,
    Pointwise,
    Value,
    nodes_of,
)
from funcspace.model.supports import INTEGRALS, VALUES, Supports
from funcspace.operators import Identity, LinearOperator, Volterra
from funcspace.operators.slopes import CellDerivative
from funcspace.spaces import Element, Function, Space
from funcspace.spaces.access import adopt, cached, interval_of, mapped, sampled
from funcspace.spaces.function import needs_mesh

Points: TypeAlias = float | Supports

_IDENTITY, _CELL_DERIVATIVE = Identity(), CellDerivative()
# Python's own operators keep a recorded sum linear, and are quicker.
_OPERATORS: dict[Any, Any] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.negative: operator.neg,
}


class Evaluation:
    """A function is an element of the `space`, and a number is a float. Both may be recorded.

    `given` has the values of the variables, by their ids. If the domain's end is unknown, the mesh
    is on a fixed interval, and the domain is longer than that by the factor `stretch`.
    """

    def __init__(self, space: Space, given: dict[int, Any], stretch: Any = None) -> None:
        self.space, self.stretch = space, stretch
        self._given, self._values = given, dict(given)
        self.start, *_, self.end = interval_of(space).domain

    def __call__(self, formula: Formula) -> Any:
        if id(formula) not in self._values:
            for node in nodes_of([formula], self._needs_no_operands):
                if id(node) not in self._values:
                    self._values[id(node)] = self.definition(node)
        return self._values[id(formula)]

    def _needs_no_operands(self, node: Formula) -> bool:
        return id(node) in self._values or isinstance(node, Value)

    def function(self, formula: Formula) -> Element:
        """Its value as an element, also if it is a number."""
        return self.space(self(formula))

    def definition(self, node: Formula) -> Any:
        """Its value from those of its operands, even if it is a variable itself."""
        if isinstance(node, Known):
            return self._sampled(node.value) if isinstance(node.value, Function) else node.value
        if isinstance(node, Pointwise):
            return _pointwise(node.function, list(map(self, node.operands)))
        if isinstance(node, Value):
            return self.at(node.operands[0], self._place(node.operands[1]))
        if isinstance(node, Integral):
            return self.stretched(self._integrand(node).integral())
        if isinstance(node, Image) and node.entry is not None:
            return self._operator(node)(self.function(node.operands[0]))[node.entry]
        if isinstance(node, Image):
            return self.stretched(self._operator(node)(self._integrand(node), self.space))
        if isinstance(node, Derivative):
            slope = _CELL_DERIVATIVE(self.function(node.operands[0]))
            return slope if self.stretch is None else slope * np.divide(1.0, self.stretch)
        raise KeyError(f"{node} is not among the unknowns of this problem")

    def weighted(self, f: Element) -> Element:
        """An integrand, times the factor by which each cell is longer than on the mesh."""
        return f

    def _integrand(self, node: Formula) -> Element:
        return self.weighted(self.function(node.operands[0]))

    def stretched(self, integral: Any) -> Any:
        """An integral over the mesh, as one over the domain."""
        return integral if self.stretch is None else self.stretch * integral

    def _place(self, point: Formula) -> float:
        if isinstance(point, LeftEnd):
            return self.start
        return self(point) if self.stretch is None or isinstance(point, Known) else self.end

    def _operator(self, node: Image) -> LinearOperator:
        T: LinearOperator = node.T
        if self.stretch is not None and not (isinstance(T, Volterra) and T.is_integration):
            raise ValueError(
                f"with an unknown end, the only operator that a formula can take is Volterra(), "
                f"not {T}"
            )
        return T

    def _sampled(self, f: Function) -> Element:
        if self.stretch is None:
            return sampled(self.space, f)
        offsets = sampled(self.space, lambda t: t - self.start)
        t: Element = self.stretch * offsets + self.start
        return t.map(f)

    def at(self, formula: Formula, points: Points) -> Any:
        """A number for one point, and a vector for the supports."""
        values: dict[int, Any] = {}

        def is_leaf(f: Formula) -> bool:
            return f.is_number or id(f) in self._given or not isinstance(f, Pointwise)

        for node in nodes_of([formula], is_leaf):
            if node.is_number:
                values[id(node)] = self(node)
            elif isinstance(node, Pointwise) and not is_leaf(node):
                values[id(node)] = _pointwise(node.function, [values[id(f)] for f in node.operands])
            else:
                values[id(node)] = self._leaf_at(node, points)
        return values[id(formula)]

    def _leaf_at(self, node: Formula, points: Points) -> Any:
        if isinstance(node, Known) and isinstance(f := node.value, Function) and not needs_mesh(f):
            if self.stretch is None or points == self.start:
                return (
                    adopt(points, f(points.points[1:]))
                    if isinstance(points, Supports)
                    else f(points)
                )
        elif isinstance(node, Image) and id(node) not in self._given:
            argument = self._integrand(node)
            return self.stretched(self.image_at(self._operator(node), argument, points))
        return self.image_at(_IDENTITY, self(node), points)

    def image_at(self, T: LinearOperator, x: Element, points: Points) -> Any:
        if isinstance(points, Supports):
            is_integral = isinstance(T, Volterra) and T.is_integration
            return INTEGRALS(x) if is_integral else VALUES(T(x, self.space))
        return operator_at(T, self.space, points)(x)[0]


def operator_at(T: LinearOperator, space: Space, point: float) -> LinearOperator:
    """T.at(point). It is kept, so that the space keeps its matrix."""
    known = cached(space, T, "at points", lambda _: dict[float, LinearOperator]())
    if point not in known:
        known[point] = T.at(point)
    return known[point]


def _pointwise(function: Any, operands: list[Any]) -> Any:
    if function in _OPERATORS:
        return _OPERATORS[function](*operands)
    element = next((x for x in operands if isinstance(x, Element)), None)
    if element is not None and function is np.where:
        return mapped(np.where, *map(element.space, operands))
    if function is np.where:
        return operands[1] if operands[0] else operands[2]
    if function is np.divide and isinstance(operands[1], Element):
        return operands[0] / operands[1]
    if function is np.divide:  # NumPy's quotient does not raise at 0
        return operands[0] * np.divide(1.0, operands[1])
    value = function(*operands)
    return float(value) if isinstance(value, np.bool_ | bool) else value
