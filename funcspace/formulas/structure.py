"""What the equations of a problem make of its unknowns: their orders, and who determines what.

An unknown of order m is a `Chain` u, u′, …, u⁽ᵐ⁾. Each link but the `top` is the integral of the
next, plus a constant, so it is continuous, and the problem needs a condition for each constant.

The derivative of a formula such as c u′ does not exist where c jumps. So the formula, a flux, gets
a chain of its own, with the equation that defines it. That takes the place of one more order of u.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from funcspace.formulas.nodes import (
    Derivative,
    Formula,
    Image,
    Integral,
    Known,
    LeftEnd,
    Pointwise,
    Selection,
    Unknown,
    UnknownNumber,
    Value,
    nodes_of,
)
from funcspace.formulas.printing import primed
from funcspace.spaces import Function
from funcspace.spaces.function import key_of


@dataclass(eq=False)
class Chain:
    """An unknown or a flux, and its derivatives. A flux stands in for a derivative of `claimed`."""

    links: list[Formula]
    claimed: Formula | None = None

    @property
    def order(self) -> int:
        return len(self.links) - 1

    @property
    def top(self) -> Formula:
        return self.links[-1]


@dataclass(eq=False)
class Equation:
    """The `residual` is zero everywhere, or if it is a flux, equals that flux's first link.

    `variables` are the links and selections in it, and it is the one that determines `solved_for`.
    """

    residual: Formula
    is_flux: bool = False
    variables: list[Formula] = field(default_factory=list)
    solved_for: Formula | None = None


class Feedback(NamedTuple):
    """The `equations` in which a term B(f) stands, and its `relative_degree`: the least number of
    integrations by which it acts on f. That is 1 for friction, 2 for a membrane and 4 for a
    beam."""

    equations: list[Equation]
    relative_degree: int


class Structure:
    """A problem's conditions, in which formulas that were typed alike are one node.

    `conditions` are the residuals of those between numbers. `shared` maps the id of each node that
    was typed to the one that stands for it. `end` is that of the domain, if it is unknown. Of the
    conditions, so many are `implied` by equations; and `invariants` are numbers that should be
    zero.
    """

    implied = 0
    invariants: Sequence[Formula] = ()

    def __init__(
        self,
        conditions: list[Formula],
        end: UnknownNumber | None = None,
        objective: Formula | None = None,
    ) -> None:
        self.shared, self._by_key = dict[int, Formula](), dict[object, Formula]()
        self.typed: list[Formula] = []  # which keeps their ids in use
        sides = [condition.operands for condition in self.canonical(conditions)]
        self.residuals: list[Formula] = [Pointwise(np.subtract, pair) for pair in sides]
        self._objective = self.canonical([] if objective is None else [objective])
        self.nodes = nodes_of([*self.residuals, *self._objective])
        pairs = zip(self.residuals, conditions, strict=True)
        residuals = [f for f, own in pairs if getattr(own, "function", None) is np.equal]
        self.conditions = [f for f in residuals if f.is_number]
        self.equations = [Equation(f) for f in residuals if not f.is_number]
        self.unknowns = [f for f in self.nodes if isinstance(f, Unknown)]
        self.end = end
        self.numbers = [f for f in self.nodes if isinstance(f, UnknownNumber) and f is not end]
        self.numbers += [] if end is None else [end]
        self.selections = [f for f in self.nodes if isinstance(f, Selection)]
        points = (f.operands[1] for f in self.nodes if isinstance(f, Value))
        self.points = [point for point in points if not isinstance(point, LeftEnd)]
        self.chains: list[Chain] = []
        self.place: dict[int, tuple[Chain, int]] = {}  # of each link, by its id
        self._find_chains()
        self._match()

    def stand_for(self, other: Structure) -> None:
        """Take over the unknowns' order and the typed nodes of one from which this was derived."""
        self.unknowns = other.unknowns
        self.shared |= {key: self.shared.get(id(node), node) for key, node in other.shared.items()}
        self.typed = self.typed + other.typed

    def canonical(self, formulas: Sequence[Formula]) -> list[Formula]:
        """The same formulas, made of this structure's nodes."""
        for node in nodes_of(formulas):
            self.shared[id(node)] = self._share(node)
            self.typed.append(node)
        return [self.shared[id(formula)] for formula in formulas]

    def _share(self, node: Formula) -> Formula:
        if isinstance(node, Unknown | UnknownNumber):
            return node
        operands = tuple(self.shared[id(operand)] for operand in node.operands)
        key = type(node), _label(node), tuple(map(id, operands))
        if key not in self._by_key:
            self._by_key[key] = own = object.__new__(type(node))
            vars(own).update(vars(node), operands=operands)
        return self._by_key[key]

    def _find_chains(self) -> None:
        """Only the equations count, unless there is an objective. A value at a point may take a
        higher derivative, cell by cell."""
        roots = [equation.residual for equation in self.equations]
        roots += [f.operands[0] for f in self.selections if not f.is_number]
        in_equations = nodes_of(roots, lambda f: f.is_number)
        if self._objective:
            in_equations = nodes_of(
                [*self.residuals, *self._objective], lambda f: isinstance(f, Value)
            )
        next_link = {id(f.operands[0]): f for f in in_equations if isinstance(f, Derivative)}
        fluxes = [
            f
            for f in in_equations
            if id(f) in next_link and not isinstance(f, Unknown | Derivative)
        ]
        claimed = set[int]()
        for base in [*self.unknowns, *fluxes]:
            chain = Chain([base])
            while id(chain.top) in next_link:
                chain.links.append(next_link[id(chain.top)])
            if not isinstance(base, Unknown):
                if not (tops := [f for f in self._variables(base) if self.is_top(f)]):
                    continue  # it is as smooth as its data, so cells can be differentiated
                if not (free := [f for f in tops if id(f) not in claimed]):
                    raise ValueError(
                        f"{tops[0]} stands under more than one derivative of a formula, as in "
                        f"{chain.links[1]}: join them into one, or name that formula as an unknown"
                    )
                # A top that is the only variable of another flux is left to that one.
                others = (self._variables(f) for f in fluxes if f is not base)
                needed = {id(own[0]) for own in others if len(own) == 1}
                chain.claimed = max(free, key=lambda f: (id(f) not in needed, self.place[id(f)][1]))
                claimed.add(id(chain.claimed))
                self.equations.append(Equation(base, is_flux=True))
            self.chains.append(chain)
            self.place |= {id(link): (chain, k) for k, link in enumerate(chain.links)}

    @property
    def needed_conditions(self) -> int:
        return sum(chain.order for chain in self.chains) + len(self.numbers)

    @cached_property
    def names(self) -> dict[int, str]:
        """Those of the unknowns, their derivatives and the terms B(f), by their ids."""
        counts, names = Counter[str](), {id(f): f.name for f in self.numbers}
        for f in self.selections:
            counts[text := str(f)] += 1
            names[id(f)] = text if counts[text] == 1 else f"{text} ({counts[text]})"
        for unknown in self.unknowns:
            links = self.place[id(unknown)][0].links
            names |= {id(f): primed(unknown.name, k) for k, f in enumerate(links)}
        return names

    @cached_property
    def quotients(self) -> list[Formula]:
        """Those functions that have an unknown function in their denominators."""
        divisions = (f for f in self.nodes if getattr(f, "function", None) is np.divide)
        return [f for f in divisions if self._variables(f.operands[1])]

    def end_values(self, ends: tuple[float, float]) -> list[dict[int, float]]:
        """For each end, the values that conditions give there, by the id of the formula."""
        found: list[dict[int, float]] = [{}, {}]
        pairs = (pair for f in self.conditions for pair in (f.operands, f.operands[::-1]))
        for value, known in pairs:
            if (
                isinstance(value, Value)
                and isinstance(known, Known)
                and isinstance(known.value, float)
            ):
                function, point = value.operands
                place = point.value if isinstance(point, Known) else ends[point is self.end]
                if place in ends:
                    found[place == ends[1]][id(function)] = known.value
        return found

    def held_ends(self, formula: Formula, ends: tuple[float, float]) -> list[bool]:
        """For each end, whether conditions give the values of all the variables in the formula."""
        variables = self._variables(formula)
        return [
            bool(variables) and all(id(f) in own for f in variables)
            for own in self.end_values(ends)
        ]

    @cached_property
    def differentiated(self) -> list[Formula]:
        """The formulas that the equations differentiate cell by cell, and so assume continuous."""
        nodes = nodes_of((e.residual for e in self.equations), lambda f: f.is_number)
        return [
            f.operands[0] for f in nodes if isinstance(f, Derivative) and not self.is_variable(f)
        ]

    def is_variable(self, node: Formula) -> bool:
        return id(node) in self.place or isinstance(node, Selection | UnknownNumber)

    def is_top(self, node: Formula) -> bool:
        return id(node) in self.place and self.place[id(node)][0].top is node

    def _variables(self, formula: Formula, *, within: bool = False) -> list[Formula]:
        """The functions among the variables that it has outside any number.

        `within` looks into a formula that is itself a variable.
        """
        roots = formula.operands if within else [formula]
        nodes = nodes_of(roots, lambda f: f.is_number or self.is_variable(f))
        return [f for f in nodes if self.is_variable(f) and not f.is_number]

    def arguments_of(self, selection: Formula) -> list[Formula]:
        return self._variables(selection, within=True)

    def _match(self) -> None:
        """Give each equation a highest derivative of its own, as far as that can be done."""
        tops = {id(chain.top): index for index, chain in enumerate(self.chains)}
        holds = np.zeros((len(self.equations), len(tops)), bool)
        for row, equation in zip(holds, self.equations, strict=True):
            equation.variables = self._variables(equation.residual, within=equation.is_flux)
            selected = (
                self.arguments_of(f) for f in equation.variables if isinstance(f, Selection)
            )
            for variable in [*equation.variables, *(f for own in selected for f in own)]:
                if id(variable) in tops:
                    row[tops[id(variable)]] = True
        if holds.size:
            matrix = scipy.sparse.csr_array(holds)
            columns = scipy.sparse.csgraph.maximum_bipartite_matching(matrix, perm_type="column")
            for equation, column in zip(self.equations, columns, strict=True):
                equation.solved_for = self.chains[column].top if column >= 0 else None

    def feedback(self, selection: Selection) -> Feedback | None:
        """By a breadth-first search, from the highest derivatives that the term determines."""
        homes = [e for e in self.equations if any(f is selection for f in e.variables)]
        level = [home.solved_for for home in homes if home.solved_for is not None]
        if not homes or len(level) < len(homes):
            return None
        wanted, seen = set(map(id, self.arguments_of(selection))), set[int]()
        count = 0
        while level:
            for link in level:  # the list grows: an equation passes a change on at once
                seen.add(id(link))
                reached = (
                    e.solved_for for e in self.equations if any(f is link for f in e.variables)
                )
                chain, k = self.place[id(link)]
                for f in (*reached, chain.claimed if k == 0 else None):
                    if f is not None and id(f) not in seen and all(f is not g for g in level):
                        level.append(f)
            if wanted & seen:
                return Feedback(homes, count)
            places = (self.place[id(link)] for link in level)
            level = [
                chain.links[k - 1]
                for chain, k in places
                if k and id(chain.links[k - 1]) not in seen
            ]
            count += 1
        return None

    def enters_linearly(self, variable: Formula, homes: list[Equation]) -> bool:
        """Whether the variable stands in these equations alone, and there as a factor of a term."""
        others = [e.residual for e in self.equations if e not in homes] + self.conditions
        others += [f.operands[0] for f in self.selections]
        if any(f is variable for f in nodes_of(others, self.is_variable)):
            return False
        holding = {id(variable)}
        for node in nodes_of((home.residual for home in homes), self.is_variable):
            held = [id(f) in holding for f in node.operands]
            if any(held) and not self.is_variable(node):
                if not is_linear_in(node, held):
                    return False
                holding.add(id(node))
        return not any(home.is_flux for home in homes)

    @property
    def is_local(self) -> bool:
        """Whether the equations link no two points, and share no unknown number."""
        nodes = nodes_of(equation.residual for equation in self.equations)
        return not any(isinstance(f, Image | Integral | Value | UnknownNumber) for f in nodes)

    @property
    def has_integrals(self) -> bool:
        return any(isinstance(f, Integral | Image) for f in self.nodes)

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is, apart from its terms B(f)."""
        residuals = [*(equation.residual for equation in self.equations), *self.conditions]
        return self.end is None and not self._objective and all(map(self.is_affine, residuals))

    def is_affine(self, formula: Formula) -> bool:
        """If it is a flux, whether its definition is."""
        varying = set[int]()
        for node in nodes_of([formula], lambda f: f is not formula and self.is_variable(f)):
            held = [id(f) in varying for f in node.operands]
            is_opened = node is formula or not self.is_variable(node)
            if (
                is_opened
                and any(held)
                and isinstance(node, Pointwise)
                and not is_linear_in(node, held)
            ):
                return False
            if self.is_variable(node) or any(held):
                varying.add(id(node))
        return True


def _label(node: Any) -> object:
    """What tells a node from others of its kind on the same operands."""
    if isinstance(node, Known):
        return key_of(node.value) if isinstance(node.value, Function) else node.value
    if isinstance(node, Pointwise):
        return node.function
    if isinstance(node, Image):
        return id(node.T), node.entry
    return id(node) if isinstance(node, Selection) else None


def is_linear_in(node: Formula, varying: list[bool]) -> bool:
    """Whether it is affine in those of its operands that vary."""
    function = node.function if isinstance(node, Pointwise) else None
    is_scaling = function is np.multiply or (function is np.divide and not varying[1])
    return function in (np.add, np.subtract, np.negative) or (is_scaling and sum(varying) == 1)
