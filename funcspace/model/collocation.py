"""The equations of a `Problem` on one mesh.

x has a block for each derivative of each unknown. Nothing is differentiated, and so nothing is
divided by a cell's width: a row ties each link to the next by u⁽ᵏ⁾ = c + V u⁽ᵏ⁺¹⁾, where the
constant c is an unknown too. The equations hold at the nodes. At Gauss nodes, this is Gauss
collocation.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from discretizations import Discretization, PiecewisePolynomial
from discretizations.support.arrays import Array
from funcspace.formulas.nodes import Formula, Known, Selection, nodes_of
from funcspace.formulas.structure import Equation, Structure
from funcspace.model.evaluation import Evaluation, operator_at
from funcspace.model.reactions import Holding, Reaction, Supports, reaction_of
from funcspace.operators import Volterra
from funcspace.operators.upwind import UpwindVolterra
from funcspace.resolvents import Inverse, SeparableSum
from funcspace.spaces import L2, Element, Euclidean, Product, Space
from funcspace.spaces.access import cached

_V, _UPWIND = Volterra(), UpwindVolterra()
_LARGE = 2.0**100  # a value of a term that outweighs the rest of its equation


class Layout:
    """The blocks of x, in the order functions, numbers, constants, reactions.

    `constants` has the links that are integrals. An odd number of integrations between a force and
    its argument makes a nonsmooth evolution. That would rebound from its corners for ever, so the
    first integration is `damped`, as in Radau's method.
    """

    def __init__(self, structure: Structure, mesh: Discretization) -> None:
        self.structure, self.end = structure, structure.end
        has_supports = isinstance(mesh, PiecewisePolynomial)
        found = (reaction_of(f, structure, L2(mesh)) for f in structure.selections if has_supports)
        self.reactions: list[Reaction] = list(filter(None, found))
        held = {id(reaction.selection) for reaction in self.reactions}
        selections = [f for f in structure.selections if id(f) not in held]
        self.functions = [link for chain in structure.chains for link in chain.links]
        self.functions += [f for f in selections if not f.is_number]
        self.numbers: list[Formula] = [*structure.numbers, *(f for f in selections if f.is_number)]
        self.unknown_numbers = len(structure.numbers)
        self.constants = [link for chain in structure.chains for link in chain.links[:-1]]
        self.orders = {id(f): structure.integrations(f) for f in selections if not f.is_number}
        self.damped = {id(own[0].solved_for) for own in self.orders.values() if own and own[1] % 2}
        spare = (e for e in structure.equations if e.solved_for is None)
        solved = {id(e.solved_for): e for e in structure.equations}
        self.equations = {id(c.top): solved.get(id(c.top)) or next(spare) for c in structure.chains}

    def is_initial_value_problem(self, start: float) -> bool:
        """Whether it can be solved on one stretch of the domain after another."""
        structure = self.structure
        points = {point.value if isinstance(point, Known) else None for point in structure.points}
        is_plain = not (self.numbers or self.reactions or structure.has_integrals)
        return is_plain and structure.is_local and points <= {start}

    def space(self, mesh: Discretization) -> Space:
        H, count = L2(mesh), len(self.numbers) + len(self.constants)
        masses = [self.supports(H).space for _ in self.reactions]
        return Product(*[H] * len(self.functions), *[Euclidean(1)] * count, *masses)

    def supports(self, space: Space) -> Supports:
        return cached(space, self, "supports", Supports)

    def parts(self, x: Element) -> tuple[list[Element], ...]:
        """The four kinds of block."""
        blocks = list(x)
        ends = np.cumsum([len(self.functions), len(self.numbers), len(self.constants)])
        return tuple(blocks[a:b] for a, b in zip([0, *ends], [*ends, None], strict=True))

    def graphs(self, space: Space) -> SeparableSum:
        """G. The row of a selection λ ∈ B(f) is 0 ∈ −f + B⁻¹(λ)."""
        H = space.spaces[0]  # type: ignore[attr-defined]
        own = [
            Inverse(f.B) if isinstance(f, Selection) else None
            for f in (*self.functions, *self.numbers)
        ]
        supports = [self.supports(H)] * len(self.reactions) if self.reactions else []
        holding = (
            Holding(s.space, *s.bounds(r.selection.B, H))
            for s, r in zip(supports, self.reactions, strict=True)
        )
        return SeparableSum(*own, *[None] * len(self.constants), *holding)


@dataclass(frozen=True)
class Variation:
    """A problem on the way to the user's.

    Each highest derivative has the factor `inertia`, which widens layers and slows an evolution.
    If there are `initial` values of the constants, they replace the conditions.
    """

    inertia: float = 1.0
    initial: list[float] = field(default_factory=list)


class Collocation(Evaluation):
    """The formulas at one x. A continuous link has its values at points from its integral."""

    def __init__(self, layout: Layout, x: Element) -> None:
        functions, numbers, constants, masses = layout.parts(x)
        given: dict[int, Any] = dict(zip(map(id, layout.functions), functions, strict=True))
        given |= {id(f): number[0] for f, number in zip(layout.numbers, numbers, strict=True)}
        given |= {id(reaction.selection): 0.0 for reaction in layout.reactions}
        super().__init__(functions[0].space, given)
        if layout.end is not None:
            self.stretch = (given[id(layout.end)] - self.start) / (self.end - self.start)
        self._layout, self._x = layout, x
        self._constants = {id(f): c[0] for f, c in zip(layout.constants, constants, strict=True)}
        self._masses = list(zip(layout.reactions, masses, strict=True))

    def _next(self, link: Formula) -> Formula:
        chain, k = self._layout.structure.place[id(link)]
        return chain.links[k + 1]

    def _breaking(self, link: Formula) -> list[tuple[float, Element]]:
        """The signs and the masses of the reactions that make this link jump."""
        return [(own.sign, masses) for own, masses in self._masses if own.chain.links[-2] is link]

    def _leaf_at(self, node: Formula, points: float | Array) -> Any:
        if id(node) not in self._constants:
            return super()._leaf_at(node, points)
        constant, slope = self._constants[id(node)], self(self._next(node))
        if np.array_equal(points, self.start):
            return constant
        if np.array_equal(points, self.end):
            jumps = (sign * masses.integral() for sign, masses in self._breaking(node))
            return constant + self.stretched(slope.integral()) - sum(jumps)
        if self._breaking(node):
            return super()._leaf_at(node, points)
        return self.stretched(self.image_at(_V, slope, points)) + constant

    def _integration_row(self, link: Formula) -> Element:
        following = self._next(link)
        V = _UPWIND if id(following) in self._layout.damped else _V
        row: Element = self(link) - self.stretched(V(self(following))) - self._constants[id(link)]
        for sign, masses in self._breaking(link):
            before = operator_at(_V, self.space, self._layout.supports(self.space).points).adjoint
            row = row - sign * (before(masses, self.space) - masses.integral())
        return row

    def equation_row(self, equation: Equation, changed: dict[int, Any] | None = None) -> Element:
        """Its residual, if some of the variables had these other values."""
        residual = equation.residual
        own: Evaluation = self
        if changed:  # numbers are no part of the change
            nodes = nodes_of([residual], lambda f: f.is_number)
            numbers = {id(f): self(f) for f in nodes if f.is_number}
            own = Evaluation(self.space, self._given | numbers | changed, self.stretch)
        return self.space(
            own.definition(residual) - own(residual) if equation.is_flux else own(residual)
        )

    def rows(self, variation: Variation) -> Element:
        """F(x), with a row for each block."""
        layout, rows = self._layout, list[Any]()
        chains = layout.structure.chains if variation.inertia != 1 else []
        heavier = {id(c.top): variation.inertia * self(c.top) for c in chains if c.order}
        for f in layout.functions:
            if isinstance(f, Selection):
                rows.append(-self(f.operands[0]))
            elif id(f) in self._constants:
                rows.append(self._integration_row(f))
            else:
                equation = layout.equations[id(f)]
                rows.append(self.equation_row(equation, None if equation.is_flux else heavier))
        if variation.initial:
            conditions = [
                c - value
                for c, value in zip(self._constants.values(), variation.initial, strict=True)
            ]
        else:
            conditions = list(map(self, layout.structure.conditions))
        count = layout.unknown_numbers
        selected = [-self(f.operands[0]) for f in layout.numbers[count:]]
        rows += [*conditions[:count], *selected, *conditions[count:]]
        for reaction in layout.reactions:
            rows.append(
                -self.at(reaction.selection.operands[0], layout.supports(self.space).points)
            )
        return self._x.space(rows)

    def ratio(self, reaction: Reaction) -> Element:
        """b / a, for the reaction's equation a w + b λ + … = 0."""
        top, force = id(reaction.chain.top), id(reaction.selection)
        rest, with_top, with_force = (
            self.equation_row(reaction.equation, {top: self.space(w), force: own})
            for w, own in ((0, 0.0), (_LARGE, 0.0), (0, _LARGE))
        )
        return (with_force - rest) / (with_top - rest)
