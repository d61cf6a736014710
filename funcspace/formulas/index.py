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
    Known,
    LeftEnd,
    Pointwise,
    Selection,
    UnknownNumber,
    Value,
    nodes_of,
)
from funcspace.formulas.structure import Equation, Structure
from funcspace.spaces.slopes import tabulated


def reduce_index(conditions: list[Formula], end: UnknownNumber | None) -> Structure:
    """The structure in which each equation has a highest derivative of its own, if there is one.

    Each equation that is differentiated leaves a hidden constraint on the initial values. If the
    user has given them all, then the constraints from the algebraic equations are only checked.
    """
    structure = first = Structure(conditions, end)
    equations = [e.residual for e in first.equations if not e.is_flux]
    algebraic, imposed, checked = set[int](), list[Formula](), list[Formula]()

    def rebuilt() -> Structure:
        return Structure([f == 0 for f in (*equations, *first.conditions, *imposed)], end)

    for _ in range(sum(chain.order for chain in first.chains)):  # each round takes one order away
        singular = _singular_subset(structure)
        if not singular or not all(map(_is_differentiable, singular)):
            break
        for index in map(structure.equations.index, singular):
            if not any(map(structure.is_top, structure.equations[index].variables)):
                algebraic.add(index)
            (checked if index in algebraic else imposed).append(Value(equations[index], LeftEnd()))
            equations[index] = total_derivative(equations[index])
        structure = rebuilt()
    if structure is first or _singular_subset(structure):
        return first
    if len(structure.conditions) != structure.needed_conditions:  # only the free ones were given
        imposed, checked = imposed + checked, []
        structure = rebuilt()
    structure.implied, structure.invariants = len(imposed), structure.canonical(checked)
    structure.stand_for(first)
    return structure


def _singular_subset(structure: Structure) -> list[Equation]:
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
        varying = [(place, f) for place, f in enumerate(node.operands) if not f.is_number]
        slopes[id(node)] = reduce(add, (_term(node, place, slopes[id(f)]) for place, f in varying))
    return slopes[id(formula)]


def _term(node: Pointwise, place: int, slope: Formula) -> Any:
    """The partial derivative by one operand, times that operand's slope."""
    if node.function is np.power and place == 0:  # the table's guard for 0⁻¹ would be a switch
        base, power = node.operands
        n: Any = power.value if isinstance(power, Known) and power.is_number else power
        return n * (base if isinstance(n, float) and n == 2 else base ** (n - 1)) * slope
    rule: Any = tabulated(node.function, place)
    factor = rule.formula(*node.operands)
    is_sign = isinstance(factor, float) and abs(factor) == 1
    return (slope if factor > 0 else -slope) if is_sign else factor * slope
