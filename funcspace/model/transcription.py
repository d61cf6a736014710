"""A program on one mesh, and its optimality system.

The unknowns y are those of the collocation equations, and each row c(y) of these has a multiplier
λ. F is the gradient of the discrete Lagrangian J + ⟨λ, c⟩, from a reverse sweep over its record,
and −c. So the system is symmetric, and natural boundary conditions and costates need no derivation.

Gauss collocation chatters on a singular arc, so the integrals are damped as in Radau's method.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from discretizations import Discretization
from discretizations.support.arrays import Array
from funcspace.formulas.nodes import Formula
from funcspace.formulas.nodes import nodes_of as formula_nodes
from funcspace.formulas.program import Constraint, Kind, Program
from funcspace.model.collocation import Collocation, Layout
from funcspace.model.evaluation import Points
from funcspace.model.supports import VALUES, Measure, Supports
from funcspace.operators.derivative import differentiate
from funcspace.operators.slopes import CellDerivative
from funcspace.resolvents import Box, SeparableSum
from funcspace.resolvents.graphs import FAR
from funcspace.spaces import L2, Element, Euclidean, Function, Product, Space
from funcspace.spaces.access import adopt, nodes_of, sampled, view

_LINE, _SLOPE = Euclidean(1), CellDerivative()
_REACH = 0.45  # of a cell, by which each of its edges may move: so it keeps a tenth of its width


class Moves(NamedTuple):
    """The `edges` of a mesh, of which those at the `indices` are unknowns too.

    `pinned` has, for some inequalities, whether they hold as equations at each node.
    """

    edges: Array
    indices: Array
    pinned: Mapping[Constraint, Array] = {}

    @property
    def limits(self) -> list[tuple[float, float]]:
        widths = np.diff(self.edges)
        return [(-_REACH * widths[i - 1], _REACH * widths[i]) for i in self.indices]

    def hats(self, space: Space) -> list[tuple[Element, Element]]:
        """For a move of each edge by 1: how far each node moves, and the slope of that."""
        nodes, widths = nodes_of(space), np.diff(self.edges)
        count, found = len(nodes) // len(widths), []
        for index in self.indices:
            heights = np.eye(1, len(self.edges), index)[0]
            hat, slope = np.interp(nodes, self.edges, heights), np.diff(heights) / widths
            found.append((adopt(space, hat), adopt(space, slope.repeat(count))))
        return found


class ProgramLayout(Layout):
    """The blocks of x: those of a `Layout`, the `moves` of edges, and a multiplier for each row.

    The rows are the integrations, and then the constraints other than bounds. A state constraint
    holds at the supports, if the mesh has them, and so has two blocks.
    """

    def __init__(self, program: Program, mesh: Discretization) -> None:
        super().__init__(program.structure, mesh)
        self.program, self.moves = program, Moves(np.empty(0), np.empty(0, int))
        self.damped = {id(chain.top) for chain in program.structure.chains}
        self.rows = [c for c in program.constraints if c.kind is not Kind.BOUND]
        has_supports = Supports.exist_on(L2(mesh))
        self.measures = [c for c in self.rows if c.kind is Kind.STATE and has_supports]
        self.stated = len(self.functions) + len(self.numbers) + len(self.constants)

    def with_moves(self, moves: Moves) -> ProgramLayout:
        layout = copy.copy(self)
        layout.moves = moves
        return layout

    @property
    def primal(self) -> int:
        """The number of blocks that are no multipliers."""
        return self.stated + len(self.moves.indices)

    def _spaces_of(self, constraint: Constraint, H: Space) -> list[Space]:
        if constraint in self.measures:
            return [_LINE, Supports(H)]
        return [_LINE if constraint.residual.is_number else H]

    def place_of(self, constraint: Constraint) -> int:
        """The index of its multiplier's first block."""
        before = self.rows[: self.rows.index(constraint)]
        return self.primal + len(self.constants) + sum(1 + (c in self.measures) for c in before)

    def space(self, mesh: Discretization) -> Space:
        H, numbers = L2(mesh), [_LINE] * (self.primal - len(self.functions))
        multipliers = (space for c in self.rows for space in self._spaces_of(c, H))
        return Product(
            *[H] * len(self.functions), *numbers, *[H] * len(self.constants), *multipliers
        )

    def parts(
        self, x: Element
    ) -> tuple[list[Element], list[Element], list[Element], list[Measure]]:
        blocks, first = list(x), len(self.functions)
        second = first + len(self.numbers)
        return blocks[:first], blocks[first:second], blocks[second : self.stated], []

    def graphs(self, space: Space) -> SeparableSum:
        """G: the bounds, and the signs of the inequalities' multipliers."""
        limits: list[dict[str, Any]] = [{} for _ in range(self.stated)]
        for c in (c for c in self.program.constraints if c.kind is Kind.BOUND):
            limits[self.index[id(c.variable)]]["upper" if c.side > 0 else "lower"] = c.limit
        H: Any = cast(Product, space).spaces[0]
        if self.end is not None:
            own = limits[self.index[id(self.end)]]
            own["lower"] = max(own.get("lower", -math.inf), H.domain[0])
        limits += [{"lower": lower, "upper": upper} for lower, upper in self.moves.limits]
        limits += [{}] * len(self.constants)
        for c in self.rows:
            sign = {} if c.kind in (Kind.EQUALITY, Kind.FLUX) else {"lower": 0}
            limits += [sign] * (1 + (c in self.measures))
        for c, is_pinned in self.moves.pinned.items():
            if c.kind is Kind.BOUND:
                rivals = (
                    own
                    for d, own in self.moves.pinned.items()
                    if d is not c and d.variable is c.variable
                )
                is_pinned = is_pinned & ~next(rivals, np.zeros_like(is_pinned))
                own, other = limits[self.index[id(c.variable)]], "lower" if c.side > 0 else "upper"
                values = view(sampled(H, c.limit)), view(H(own.get(other, -c.side * FAR)))
                own[other] = adopt(H, np.where(is_pinned, *values))
            else:
                limits[self.place_of(c)] = {"lower": adopt(H, -FAR * is_pinned)}
        return SeparableSum(*(Box(**own) if own else None for own in limits))


class Transcription(Collocation):
    """The formulas at one y. If edges move, the cells beside them are stretched by `_local`."""

    _layout: ProgramLayout

    def __init__(self, layout: ProgramLayout, y: Element) -> None:
        super().__init__(layout, y)
        self._local: Any = None
        if moves := [block[0] for block in list(y)[layout.stated : layout.primal]]:
            pairs = list(zip(moves, layout.moves.hats(self.space), strict=True))
            self._shift: Any = sum(hat * move for move, (hat, _) in pairs)
            self._local = sum(slope * move for move, (_, slope) in pairs) + 1

    def weighted(self, f: Element) -> Element:
        return f if self._local is None else self._local * f

    def _sampled(self, f: Function) -> Element:
        """At nodes that have moved, by Taylor's formula. The solve is repeated until they rest."""
        value = super()._sampled(f)
        if self._local is None:
            return value
        slope: Any = _SLOPE(value)
        moved: Element = value + self._shift * (slope + self._shift * _SLOPE(slope) / 2)
        return moved

    def _leaf_at(self, node: Formula, points: Points) -> Any:
        is_moved = self._local is not None and isinstance(points, Supports) and not node.operands
        is_data = is_moved and id(node) not in self._given
        return VALUES(self(node)) if is_data else super()._leaf_at(node, points)

    def largest_term(self, residual: Formula) -> float:
        """The size beside which a residual is small: that of the largest function in it."""
        nodes = formula_nodes([residual], lambda f: f.is_number or id(f) in self._given)
        return max(float(np.abs(view(self.function(f))).max()) for f in nodes) or 1.0

    def residuals(self, constraint: Constraint) -> list[Any]:
        """Its row. A function is weighted so that its multiplier is one on the true domain."""
        residual = constraint.residual
        if constraint in self._layout.measures:
            supports = Supports(self.space)
            return [self.at(residual, self.start), supports(self.at(residual, supports))]
        if residual.is_number:
            return [self(residual)]
        is_flux = constraint.kind is Kind.FLUX
        value = self.definition(residual) - self(residual) if is_flux else self(residual)
        return [self.stretched(self.weighted(self.space(value)))]

    def objective_and_rows(self) -> list[Any]:
        layout = self._layout
        rows = [row for constraint in layout.rows for row in self.residuals(constraint)]
        return [
            self(layout.program.objective),
            *map(self._integration_row, layout.constants),
            *rows,
        ]


def optimality_system(layout: ProgramLayout, x: Element) -> Element:
    """F(x) = (∇J + c′* λ, −c)."""
    blocks, count = list(x), layout.primal
    primal = Product(*(block.space for block in blocks[:count]))
    dual = Product(_LINE, *(block.space for block in blocks[count:]))

    def image(y: Element) -> Element:
        rows = Transcription(layout, y).objective_and_rows()
        return dual(
            [adopt(_LINE, np.array([f])) if type(f) in (float, np.float64) else f for f in rows]
        )

    record = differentiate(image, primal(blocks[:count]))
    if not record.is_whole:
        raise ValueError(
            "the problem's derivatives could not be recorded: is an operator nonlinear?"
        )
    gradient = record.network.transposed(dual([1.0, *blocks[count:]]))
    return x.space([*gradient, *(-row for row in list(record.value)[1:])])
