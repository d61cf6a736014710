"""Index reduction, for algebraic equations that do not hold the unknowns which they determine.

An equation that has none of the highest derivatives is replaced by its derivative, and becomes a
condition at the left end.

C. C. Pantelides, "The consistent initialization of differential-algebraic systems", 1988.
"""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from funcspace.formulas.nodes import (
    Derivative,
    Formula,
    Image,
    LeftEnd,
    Pointwise,
    Selection,
    UnknownNumber,
    Value,
    nodes_of,
)
from funcspace.formulas.structure import Equation, Structure
from funcspace.spaces.slopes import tabulated


def with_lowest_index(conditions: list[Formula], end: UnknownNumber | None) -> Structure:
    """The structure in which each equation has a highest derivative of its own, if there is one.

    A user who gives all the initial values has no need of the conditions that the algebraic
    equations become. They are then the structure's `invariants`.
    """
    structure = first = Structure(conditions, end)
    equations = [e.residual for e in first.equations if not e.is_flux]
    algebraic, hidden, invariants = set[int](), list[Formula](), list[Formula]()
    for _ in range(sum(chain.order for chain in first.chains)):  # each round takes one order away
        lacking = _overdetermined(structure)
        if not lacking or not all(map(_is_differentiable, lacking)):
            break
        for index in map(structure.equations.index, lacking):
            if not any(map(structure.is_top, structure.equations[index].variables)):
                algebraic.add(index)
            (invariants if index in algebraic else hidden).append(
                Value(equations[index], LeftEnd())
            )
            equations[index] = total_derivative(equations[index])
        structure = Structure([f == 0 for f in (*equations, *first.conditions, *hidden)], end)
    if structure is first or _overdetermined(structure):
        return first
    if len(structure.conditions) != structure.needed_conditions:
        hidden, invariants = hidden + invariants, []
        structure = Structure([f == 0 for f in (*equations, *first.conditions, *hidden)], end)
    structure.implied, structure.invariants = len(hidden), invariants
    structure.stand_for(first)
    return structure


def _overdetermined(structure: Structure) -> list[Equation]:
    """The equations with no highest derivative of their own, and those with which they compete."""
    owners = {id(equation.solved_for): equation for equation in structure.equations}
    found = [equation for equation in structure.equations if equation.solved_for is None]
    for equation in found:  # the list grows
        rivals = (owners.get(id(variable)) for variable in equation.variables)
        found += [rival for rival in dict.fromkeys(rivals) if rival and rival not in found]
    return found


def _is_differentiable(equation: Equation) -> bool:
    nodes = nodes_of([equation.residual], lambda f: f.is_number)
    return not equation.is_flux and all(
        f.is_number
        or (
            not isinstance(f, Image | Selection)
            and (not isinstance(f, Pointwise) or tabulated(f.function, 0) is not None)
        )
        for f in nodes
    )


def total_derivative(formula: Formula) -> Formula:
    """d/dt, by the chain rule, down to the unknowns and the data."""
    slopes: dict[int, Formula] = {}
    for node in nodes_of([formula], lambda f: f.is_number or not isinstance(f, Pointwise)):
        if node.is_number:
            continue
        if not isinstance(node, Pointwise):
            slopes[id(node)] = Derivative(node)
            continue
        terms: list[Any] = [
            _partial(node, place) * slopes[id(operand)]
            for place, operand in enumerate(node.operands)
            if not operand.is_number
        ]
        slopes[id(node)] = reduce(add, terms)
    return slopes[id(formula)]


def _partial(node: Pointwise, place: int) -> Any:
    rule: Any = tabulated(node.function, place)
    if node.function is np.power and place == 0:  # the table's guard for 0⁻¹ would be a switch
        base, power = node.operands
        return power * base ** (power - 1)
    return rule.formula(*node.operands)
