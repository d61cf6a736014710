"""The equations of a `Problem` on one mesh.

x has a block for each derivative of each unknown. Nothing is differentiated, and so nothing is
divided by a cell's width: a row ties each link to the next by u⁽ᵏ⁾ = c + V u⁽ᵏ⁺¹⁾, where the
constant c is an unknown too. The equations hold at the nodes. At Gauss nodes, this is Gauss
collocation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from discretizations import Discretization
from discretizations.support.arrays import EPS, HALF_PRECISION
from funcspace.formulas.nodes import Formula, Known, Selection, nodes_of
from funcspace.formulas.structure import Equation, Structure
from funcspace.model.evaluation import Evaluation, Points
from funcspace.model.reactions import Holding, Reaction, reaction_of
from funcspace.model.supports import INTEGRALS, Contact, Measure, Supports
from funcspace.operators import Volterra
from funcspace.operators.upwind import UpwindVolterra
from funcspace.resolvents import Inverse, SeparableSum
from funcspace.spaces import L2, Element, Euclidean, Product, Space
from funcspace.spaces.access import view
from funcspace.spaces.product import atoms

_V, _UPWIND = Volterra(), UpwindVolterra()
_LARGE = 2.0**100  # a step that outweighs the rest of a linear equation: its quotient is exact


class Layout:
    """The blocks of x, in the order functions, numbers, constants, reactions.

    `constants` has the links that are integrals. An odd number of integrations between a force and
    its argument makes a nonsmooth evolution. That would rebound from its corners for ever, so the
    first integration is `damped`, as in Radau's method.
    """

    def __init__(
        self, structure: Structure, mesh: Discretization, *, has_measures: bool = True
    ) -> None:
        self.structure, self.end = structure, structure.end
        has_supports = has_measures and Supports.exist_on(L2(mesh))
        reactions = (
            reaction_of(f, structure, L2(mesh)) for f in structure.selections if has_supports
        )
        self.reactions: list[Reaction] = list(filter(None, reactions))
        held = {id(reaction.selection) for reaction in self.reactions}
        selections = [f for f in structure.selections if id(f) not in held]
        self.functions = [link for chain in structure.chains for link in chain.links]
        self.functions += [f for f in selections if not f.is_number]
        self.numbers: list[Formula] = [*structure.numbers, *(f for f in selections if f.is_number)]
        self.unknown_numbers = len(structure.numbers)
        self.constants = [link for chain in structure.chains for link in chain.links[:-1]]
        found = {id(f): structure.feedback(f) for f in selections if not f.is_number}
        self.feedback = {key: feedback for key, feedback in found.items() if feedback}
        evolutions = (own for own in self.feedback.values() if own.relative_degree % 2)
        self.damped = {id(equation.solved_for) for own in evolutions for equation in own.equations}
        self.index = {id(f): index for index, f in enumerate([*self.functions, *self.numbers])}

    @cached_property
    def equations(self) -> dict[int, Equation]:
        """By the id of the highest derivative whose row each is."""
        structure = self.structure
        spare = (e for e in structure.equations if e.solved_for is None)
        solved = {id(e.solved_for): e for e in structure.equations}
        return {id(c.top): solved.get(id(c.top)) or next(spare) for c in structure.chains}

    def is_initial_value_problem(self, start: float) -> bool:
        """Whether it can be solved on one stretch of the domain after another."""
        structure = self.structure
        points = {point.value if isinstance(point, Known) else None for point in structure.points}
        is_plain = not (self.numbers or self.reactions or structure.has_integrals)
        return is_plain and structure.is_local and points <= {start}

    def size_at_rest(self, x: Element, size: float) -> float | None:
        """If terms B(f) hold the unknowns at zero, so that their `size` is only rounding, the size
        that the terms' forces would give them."""
        length, forces = atoms(x)[0].space(1).integral(), [0.0]
        for key, feedback in self.feedback.items():
            forces.append(x[self.index[key]].norm() * length**feedback.relative_degree)
        for reaction, measure in zip(
            self.reactions, self.parts(x)[-1] if self.reactions else (), strict=True
        ):
            forces.append(np.abs(measure.masses).sum() * length ** (reaction.order - 0.5))
        return float(max(forces)) if size < 100 * EPS * max(forces) else None

    def space(self, mesh: Discretization) -> Space:
        H, count = L2(mesh), len(self.numbers) + len(self.constants)
        masses = [own for _ in self.reactions for own in (Euclidean(1), Supports(H))]
        return Product(*[H] * len(self.functions), *[Euclidean(1)] * count, *masses)

    def parts(
        self, x: Element
    ) -> tuple[list[Element], list[Element], list[Element], list[Measure]]:
        """The four kinds of block."""
        blocks = list(x)
        ends = np.cumsum([len(self.functions), len(self.numbers), len(self.constants)])
        functions, numbers, constants, masses = (
            blocks[a:b] for a, b in zip([0, *ends], [*ends, None], strict=True)
        )
        return functions, numbers, constants, list(map(Measure, masses[::2], masses[1::2]))

    def graphs(self, space: Space) -> SeparableSum:
        """G. The row of a selection λ ∈ B(f) is 0 ∈ −f + B⁻¹(λ)."""
        H = space.spaces[0]  # type: ignore[attr-defined]
        own = [
            Inverse(f.B) if isinstance(f, Selection) else None
            for f in (*self.functions, *self.numbers)
        ]
        bounds = (Supports(H).bounds(r.selection.B).opened(r.held_ends) for r in self.reactions)
        holding = (Holding(cone) for pair in bounds for cone in Supports(H).graphs(*pair))
        return SeparableSum(*own, *[None] * len(self.constants), *holding)


@dataclass(frozen=True)
class Homotopy:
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

    def _breaking(self, link: Formula) -> list[tuple[float, Measure]]:
        """The factors and the masses of the reactions that make this link jump."""
        loads = ((load, masses) for own, masses in self._masses for load in own.loads)
        return [(load.factor, masses) for load, masses in loads if load.chain.links[-2] is link]

    def _leaf_at(self, node: Formula, points: Points) -> Any:
        if id(node) not in self._constants:
            return super()._leaf_at(node, points)
        constant, slope = self._constants[id(node)], self.weighted(self(self._next(node)))
        if points == self.start:
            return constant
        if points == self.end:
            jumps = (c * (first[0] + rest.integral()) for c, (first, rest) in self._breaking(node))
            return constant + self.stretched(slope.integral()) - sum(jumps)
        if self._breaking(node):
            return super()._leaf_at(node, points)
        return self.stretched(self.image_at(_V, slope, points)) + constant

    def _integration_row(self, link: Formula) -> Element:
        following = self._next(link)
        V = _UPWIND if id(following) in self._layout.damped else _V
        row: Element = (
            self(link)
            - self.stretched(V(self.weighted(self(following))))
            - self._constants[id(link)]
        )
        for factor, (first, rest) in self._breaking(link):  # all the mass, less that beyond t
            row = row + factor * (first[0] + rest.integral() - INTEGRALS.adjoint(rest))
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

    def rows(self, homotopy: Homotopy) -> Element:
        """F(x), with a row for each block."""
        layout, rows = self._layout, list[Any]()
        chains = layout.structure.chains if homotopy.inertia != 1 else []
        heavier = {id(c.top): homotopy.inertia * self(c.top) for c in chains if c.order}
        for f in layout.functions:
            if isinstance(f, Selection):
                rows.append(-self(f.operands[0]))
            elif id(f) in self._constants:
                rows.append(self._integration_row(f))
            else:
                equation = layout.equations[id(f)]
                rows.append(self.equation_row(equation, None if equation.is_flux else heavier))
        if homotopy.initial:
            conditions = [
                c - value
                for c, value in zip(self._constants.values(), homotopy.initial, strict=True)
            ]
        else:
            conditions = list(map(self, layout.structure.conditions))
        count = layout.unknown_numbers  # the row of a selection must be that of its own block
        selected = [-self(f.operands[0]) for f in layout.numbers[count:]]
        rows += [*conditions[:count], *selected, *conditions[count:]]
        for reaction in layout.reactions:
            rows += [-values for values in self._on_supports(reaction)]
        return self._x.space(rows)

    def ratio(self, reaction: Reaction, index: int = 0) -> Element:
        """b / a, for one of the reaction's equations a w + b λ + … = 0."""
        load = reaction.loads[index]
        top, force = id(load.chain.top), id(reaction.selection)
        rest, with_top, with_force = (
            self.equation_row(load.equation, {top: self.space(w), force: own})
            for w, own in ((0, 0.0), (_LARGE, 0.0), (0, _LARGE))
        )
        return (with_force - rest) / (with_top - rest)

    def find_factors(self) -> None:
        """Those of the reactions' loads, which must be numbers."""
        for reaction in self._layout.reactions:
            unit = abs(self.ratio(reaction))
            for index, load in enumerate(reaction.loads):
                least, most = (self.ratio(reaction, index) / unit).extremes()
                if most - least > HALF_PRECISION * abs(most):
                    raise ValueError(
                        f"the factor of {reaction.selection}, over that of {load.chain.top}, must "
                        "keep one sign, and one proportion to that in any other equation"
                    )
                load.factor = most if math.isfinite(most) else 1.0

    def contact(self, reaction: Reaction, side: int, level: float) -> Contact:
        masses = next(measure.masses for own, measure in self._masses if own is reaction)
        first, rest = self._on_supports(reaction)
        values = np.append(first, view(rest))
        return Supports(self.space).contact(reaction.selection.B, side, values, masses, level)

    def _on_supports(self, reaction: Reaction) -> tuple[Any, Element]:
        """Its argument, at the left end and at the other supports."""
        argument, supports = reaction.selection.operands[0], Supports(self.space)
        return self.at(argument, self.start), supports(self.at(argument, supports))
