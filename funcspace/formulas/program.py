"""A problem with an objective, as a smooth program: min J subject to c = 0 and g ≤ 0."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from funcspace.formulas.epigraphs import Epigraph, EpigraphNumber, Epigraphs
from funcspace.formulas.nodes import (
    Formula,
    Image,
    Known,
    Pointwise,
    Unknown,
    UnknownNumber,
    nodes_of,
)
from funcspace.formulas.structure import Chain, Structure, is_linear_in


class Kind(Enum):
    EQUALITY = auto()
    FLUX = auto()  # the equation that defines one
    BOUND = auto()  # on one unknown, which the solver keeps to at every step
    INEQUALITY = auto()  # between numbers, or with a control in it
    STATE = auto()  # between continuous functions, so that its multiplier is a measure


@dataclass(eq=False)
class Constraint:
    """`residual` = 0 or ≤ 0. `source` is the index of the user's condition, if it comes from one.

    A bound is side · (variable − limit) ≤ 0.
    """

    residual: Formula
    kind: Kind
    source: int | None
    variable: Any = None
    side: int = 0
    limit: Any = None


class Program:
    """The `objective` is to be least. The `structure` has the unknowns of the epigraphs too."""

    def __init__(
        self,
        conditions: Sequence[Formula],
        objective: Formula,
        end: UnknownNumber | None,
        domain: tuple[float, ...],
    ) -> None:
        epigraphs, found = Epigraphs(domain), list[tuple[Any, Formula, int | None]]()
        for index, condition in enumerate(conditions):
            relation, sides = getattr(condition, "function", None), condition.operands
            if relation is np.equal:
                found.append((np.equal, Pointwise(np.subtract, sides), index))
            else:
                is_below = relation in (np.less_equal, np.less)
                difference = Pointwise(np.subtract, sides if is_below else sides[::-1])
                found += [(np.less_equal, f, index) for f in epigraphs.branches(difference)]
        objective = epigraphs.objective(objective)
        found += [(np.less_equal, f, None) for f in epigraphs.inequalities]

        stated: list[Formula] = [Pointwise(relation, f.operands) for relation, f, _ in found]
        self.structure = structure = Structure(stated, end, objective)
        (self.objective,) = structure.canonical([objective])
        self.constraints: list[Constraint] = []
        for (relation, _, source), residual in zip(found, structure.residuals, strict=True):
            if relation is np.equal:
                self.constraints.append(Constraint(residual, Kind.EQUALITY, source))
            else:
                self.constraints.append(self._inequality(residual, source))
        fluxes = (equation.residual for equation in structure.equations if equation.is_flux)
        self.constraints += [Constraint(flux, Kind.FLUX, None) for flux in fluxes]

    def _inequality(self, residual: Formula, source: int | None) -> Constraint:
        if (bound := self._bound(residual, source)) is not None:
            return bound
        is_state = not residual.is_number and not self.tops_in(residual)
        return Constraint(residual, Kind.STATE if is_state else Kind.INEQUALITY, source)

    def _bound(self, residual: Formula, source: int | None) -> Constraint | None:
        """The inequality as a bound, if it is one that leaves room beside those found so far."""
        left, right = residual.operands
        side, variable, known = (-1, right, left) if isinstance(left, Known) else (1, left, right)
        if not isinstance(known, Known):
            return None
        limit: Any = known.value
        if getattr(variable, "function", None) is np.negative:
            side, (variable,), limit = -side, variable.operands, -limit
        is_free = self.structure.is_top(variable) or isinstance(variable, UnknownNumber)
        is_number = isinstance(limit, float)
        if not is_free or not (
            is_number or (self.structure.end is None and not variable.is_number)
        ):
            return None
        for other in (c for c in self.constraints if c.variable is variable):
            is_comparable = is_number and isinstance(other.limit, float)
            if not (other.side == -side and is_comparable and side * (limit - other.limit) > 0):
                return None
        return Constraint(residual, Kind.BOUND, source, variable, side, limit)

    def _variables_in(self, formula: Formula) -> list[Formula]:
        """The links that it takes at each point, and not under an integral."""
        nodes = nodes_of([formula], self._is_leaf)
        return [f for f in nodes if id(f) in self.structure.place]

    def _is_leaf(self, node: Formula) -> bool:
        return node.is_number or isinstance(node, Image) or self.structure.is_variable(node)

    def tops_in(self, formula: Formula) -> list[Formula]:
        return list(filter(self.structure.is_top, self._variables_in(formula)))

    def order_of(self, constraint: Constraint) -> int:
        """That of a state constraint: how often it must be differentiated until a control
        appears."""
        links, seen, order = self._variables_in(constraint.residual), set[int](), 0
        while links:
            order, following = order + 1, []
            for link in links:
                chain, k = self.structure.place[id(link)]
                following += self._driving(chain) if k + 1 == chain.order else [chain.links[k + 1]]
            if any(map(self.structure.is_top, following)):
                break
            links = [f for f in following if id(f) not in seen]
            seen |= set(map(id, links))
        return max(order, 1)

    def _driving(self, chain: Chain) -> list[Formula]:
        """The other variables in the equations for its highest derivative, or else that itself."""
        equations = (e.variables for e in self.structure.equations)
        found = [f for own in equations if any(g is chain.top for g in own) for f in own]
        return [f for f in found if f is not chain.top] or [chain.top]

    def has_jumps(self, constraint: Constraint) -> bool:
        """Whether a control jumps where this becomes active, since it enters only linearly."""
        if constraint.kind not in (Kind.BOUND, Kind.INEQUALITY) or constraint.residual.is_number:
            return False
        tops = [f for f in self.tops_in(constraint.residual) if not isinstance(f, Epigraph)]
        return bool(tops) and all(self._is_linear(f) for top in tops for f in self._tied_to(top))

    def _tied_to(self, top: Formula) -> list[Formula]:
        """It, and the highest derivatives that an equation makes it determine."""
        found = [top]
        for equation in self.structure.equations:
            tops = self.tops_in(equation.residual)
            if any(f is top for f in tops):
                derivatives = [f for f in tops if not isinstance(f, Unknown)]
                found += derivatives if derivatives and isinstance(top, Unknown) else tops
        return found

    def _is_linear(self, top: Formula) -> bool:
        """Whether each function in the program is affine in it, at each point."""
        holding = {id(top)}
        for node in nodes_of([self.objective, *(c.residual for c in self.constraints)]):
            held = [id(f) in holding for f in node.operands]
            if any(held) and isinstance(node, Pointwise):
                if not is_linear_in(node, held):
                    return False
                holding.add(id(node))
        return True

    @property
    def stated_unknowns(self) -> list[Any]:
        every = (*self.structure.unknowns, *self.structure.numbers)
        return [f for f in every if not isinstance(f, Epigraph | EpigraphNumber)]
