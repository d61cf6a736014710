"""The model of a `Problem` with an objective."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from discretizations import Discretization
from discretizations.support.arrays import NEAR_ROUNDING, QUARTER_PRECISION, Array
from funcspace.formulas.nodes import Formula, Image
from funcspace.formulas.program import Constraint, Kind, Program
from funcspace.model.blocks import Units
from funcspace.model.collocation import Layout
from funcspace.model.discrete import DiscreteModel
from funcspace.model.gaps import ContactBlock, Gap
from funcspace.model.model import SWITCH_ROUNDING, SpaceMaker, Switches
from funcspace.model.scaling import ScaledBlocks
from funcspace.model.starts import Guesses, first_x
from funcspace.model.stated import ProblemModel
from funcspace.model.supports import Measure, Supports
from funcspace.model.transcription import Moves, ProgramLayout, Transcription, optimality_system
from funcspace.model.units import block_gains
from funcspace.operators import Volterra
from funcspace.operators.derivative import Derivative
from funcspace.operators.solves import Solver
from funcspace.resolvents import Box
from funcspace.resolvents.base import Continuous
from funcspace.spaces import L2, Element, Space
from funcspace.spaces.access import adopt, interval_of, sampled, view
from funcspace.spaces.survey import Sighting, functions_used

_NONPOSITIVE = Box(upper=0)
_FLAT = 1e-6  # a gradient, relative to the Hessian, that says nothing of the objective's size
_WEAK = 1e-3  # of a measure: a mass that may be only the trace of an interior-point step
_VIOLATED = 0.05  # of the largest violation, from which a condition is named as violated too


class Arcs(NamedTuple):
    """Constraints on a `control` that jumps. `active` has a row for each, and a column for each
    node."""

    control: Element
    active: Array
    constraints: list[Constraint]
    multipliers: Callable[[], list[Element]]
    is_on_a_boundary: Array  # for each cell, whether a state constraint is active in most of it


class OptimalityModel(ProblemModel):
    """`conditions` are the user's. `sign` is −1 if the objective was to be greatest."""

    layout: ProgramLayout
    seeks_minimum = True

    def __init__(
        self,
        program: Program,
        conditions: Sequence[Formula],
        sign: int,
        mesh: Discretization,
        *,
        relative: bool,
    ) -> None:
        super().__init__(program.structure, mesh, relative=relative)
        self.program, self.conditions, self.sign = program, conditions, sign
        self.layout, self.watched_constraints = ProgramLayout(program, mesh), program.constraints
        self.count_as_errors(program.stated_unknowns)
        self.has_contacts = self.has_measures = bool(self.layout.measures)
        images = (f.T for f in self.structure.nodes if isinstance(f, Image))
        may_move = Supports.exist_on(L2(mesh)) and all(
            isinstance(T, Volterra) and T.is_integration for T in images
        )
        self.jumping = list(filter(program.has_jumps, program.constraints)) if may_move else []
        self.has_jumps = bool(self.jumping)

    def with_moves(self, moves: Moves) -> OptimalityModel:
        model = copy.copy(self)
        model.layout, model.is_local = self.layout.with_moves(moves), True
        return model

    def with_only_source(self, source: int) -> OptimalityModel:
        """The same model, which tells the switching points of this one condition."""
        model = copy.copy(self)
        model.watched_constraints = [c for c in self.program.constraints if c.source == source]
        model.may_switch = False
        return model

    def evaluated(self, x: Element) -> Transcription:
        return Transcription(self.layout, x)

    def force(self, x: Element) -> Element:
        self.evaluations[0] += 1
        return optimality_system(self.layout, x)

    def on_mesh_of(self, x: Element, solver: Solver = "automatic") -> DiscreteProgram:
        self._weigh(x)
        return DiscreteProgram(self, x, solver)

    def flaw(self, x: Element) -> None:
        """A minimum may lie at an empty domain, and its derivatives may jump."""

    def is_dissipative(self, x: Element) -> bool:
        """A minimum is stable, and the costates carry back whatever would be magnified."""
        return True

    # Starts

    def start(self, x0: Any, space: Space) -> Element:
        if isinstance(x0, Element):
            return self.carried(x0, space)
        x = self._first_x(x0, space, 0.0)
        # 1 lies in the domains of logarithms, roots and quotients, where 0 does not.
        return x if self.is_defined_at(x) else self._first_x(x0, space, 1.0)

    def is_defined_at(self, x: Element) -> bool:
        try:
            values = self.evaluated(x).objective_and_rows()
        except ValueError:  # a number is NaN
            return False
        return all(f.is_finite() if isinstance(f, Element) else math.isfinite(f) for f in values)

    def _first_x(self, guesses: Guesses, space: Any, level: float) -> Element:
        layout, mesh = self.layout, interval_of(space.spaces[0])
        plain = Layout(self.structure, mesh)
        blocks: list[Any] = list(first_x(plain, guesses, plain.space(mesh), level))
        blocks += [0.0] * (len(space.spaces) - len(blocks))
        if len(earlier := guesses.multipliers) == len(space.spaces) - layout.primal:
            for index, multiplier in enumerate(earlier, start=layout.primal):
                own = space.spaces[index]
                if isinstance(own, Supports) and Supports.exist_on(multiplier.space):
                    multiplier = adopt(Supports(multiplier.space), view(multiplier))
                if type(own) is type(multiplier.space):
                    blocks[index] = sampled(own, multiplier)
        x: Element = space(blocks)
        return x

    def data(self, domain: tuple[float, ...], space: SpaceMaker) -> list[Sighting]:
        def take_in(mesh: Discretization) -> None:
            own = Transcription(self.layout, space(mesh)(1))
            for formula in (
                self.program.objective,
                *(c.residual for c in self.program.constraints),
            ):
                own.definition(formula) if formula.operands else own(formula)

        return functions_used(domain, take_in)

    # Multipliers and switching points

    def multiplier(self, constraint: Constraint, x: Element, force: Element) -> Any:
        """An element, or a `Measure`. `force` is F(x), which a bound's multiplier balances.

        That is negative where the other bound acts.
        """
        if constraint.kind is Kind.BOUND:
            pushed = -constraint.side * force[self.layout.index[id(constraint.variable)]]
            stretch = None if constraint.residual.is_number else self.evaluated(x).stretch
            return pushed if stretch is None else pushed / stretch
        index = self.layout.place_of(constraint)
        return Measure(x[index], x[index + 1]) if constraint in self.layout.measures else x[index]

    def sources(self, x: Element, finer: Element) -> list[Element]:
        equations = (c for c in self.layout.rows if c.kind is Kind.EQUALITY)
        costates = (finer[self.layout.place_of(c)] for c in equations if not c.residual.is_number)
        return [*super().sources(x, finer), *costates]

    def _nodal(self) -> Iterator[Constraint]:
        """The watched inequalities that hold at the nodes."""
        for c in self.watched_constraints:
            is_inequality = c.kind not in (Kind.EQUALITY, Kind.FLUX)
            if is_inequality and not (c.residual.is_number or c in self.layout.measures):
                yield c

    def switches(self, x: Element, error: float, gain: float) -> list[Switches]:
        """g + step · multiplier, which is positive where g ≤ 0 is active, and negative
        elsewhere."""
        own = self.evaluated(x)
        found = list(self._switches_of(self._values, x, error))
        constraints = [c for c in self._nodal() if c not in self.jumping]
        force = self.force(x) if constraints else x
        size = self.judged(x).norm() or 1.0
        noise = SWITCH_ROUNDING + min(error / size, QUARTER_PRECISION**1.5)
        for constraint in constraints:
            gap, multiplier = (
                own.function(constraint.residual),
                self.multiplier(constraint, x, force),
            )
            gap = gap / own.largest_term(constraint.residual)
            multiplier = multiplier.clip(0) * (
                gap >= -QUARTER_PRECISION
            )  # where it is more than rounding
            switch = size * (gap + multiplier / (np.abs(view(multiplier)).max() or 1.0))
            found.append(Switches([switch], noise * size))
        return found

    def _values(self, x: Element) -> Element:
        self.evaluated(x).objective_and_rows()
        return x

    def contact_switches(self, x: Element, own: list[Element]) -> list[Element]:
        return []

    def contact_blocks(
        self, x: Element, error: float, multipliers: list[Element]
    ) -> list[ContactBlock]:
        """One for each state constraint, in the units of x."""
        own, size, found = self.evaluated(x), self.judged(x).norm(), []
        for constraint in (c for c in self.layout.measures if c in self.watched_constraints):
            gap = own.function(constraint.residual)
            largest = own.largest_term(constraint.residual)
            scale = size / own.space(largest).norm()
            level = (error if error < math.inf else 0.0) / own.space(1).norm()
            level += SWITCH_ROUNDING * scale * largest
            first, rest = own.residuals(constraint)
            masses = self.multiplier(constraint, x, x).masses
            values = np.append(first, view(rest))
            contact = Supports(own.space).contact(_NONPOSITIVE, 1, values, masses, level / scale)
            order = Continuous(gap, (None, None), order=self.program.order_of(constraint))
            gaps = [Gap(1, scale * gap, gap, contact=contact)]
            found.append(ContactBlock(scale * gap, [order], gaps, level))
        return found

    def arcs(self, x: Element) -> list[Arcs]:
        """Those of each control that jumps."""
        own, found, stated = self.evaluated(x), [], self.program.stated_unknowns
        for chain in self.structure.chains if self.jumping else ():
            is_stated = any(chain.links[0] is f for f in stated)
            tops = ((c, self.program.tops_in(c.residual)) for c in self.jumping)
            if is_stated and (on_it := [c for c, own in tops if any(f is chain.top for f in own)]):
                gaps = np.array([view(own.function(c.residual)) for c in on_it])
                size = np.array([[own.largest_term(c.residual)] for c in on_it])
                multipliers = cache(partial(self._multipliers, on_it, x))
                active = gaps >= -QUARTER_PRECISION * size
                found.append(
                    Arcs(own(chain.top), active, on_it, multipliers, self._on_a_boundary(own))
                )
        return found

    def _multipliers(self, constraints: list[Constraint], x: Element) -> list[Element]:
        force = self.force(x)
        return [self.multiplier(constraint, x, force) for constraint in constraints]

    def _on_a_boundary(self, own: Transcription) -> Array:
        cells = len(own.space(0).breakpoints) - 1
        found = np.zeros(cells, bool)
        for residual in (constraint.residual for constraint in self.layout.measures):
            is_active = view(own.function(residual)) >= -QUARTER_PRECISION * own.largest_term(
                residual
            )
            found |= is_active.reshape(cells, -1).mean(axis=1) > 0.5
        return found


class _SaddleBlocks(ScaledBlocks):
    """The rows have the units of their blocks, over the objective's, so that F stays a gradient."""

    is_gradient = True
    _layout: ProgramLayout

    def probe_force(self) -> None:
        return None

    def units(self, first: Derivative, probe: Element) -> Units:
        """An unknown's unit is its size, and each constraint and the objective have the size 1."""
        gains = np.nan_to_num(block_gains(first, self.split(probe)), posinf=0)
        sizes, values = (
            np.array([f.norm() for f in self.split(z)]) for z in (first.x, first.value)
        )
        layout, count = self._layout, self._layout.primal
        units = self._sizes_of_unknowns(sizes, first.x)[:count]
        units[layout.stated :] = [min(-lower, upper) for lower, upper in layout.moves.limits]
        is_unsized = np.zeros(count, bool)
        for chain in layout.structure.chains:
            places = [layout.index[id(link)] for link in chain.links]
            is_unsized[places] = sizes[places].max() <= NEAR_ROUNDING * sizes[:count].max()
        for number in layout.numbers:
            is_unsized[layout.index[id(number)]] = not sizes[layout.index[id(number)]]
        jacobian, misses = gains[count:, :count], np.nan_to_num(values[count:], posinf=0)
        for index in np.flatnonzero(
            is_unsized
        ).tolist():  # the size at which it would matter in some row
            terms = np.maximum((jacobian * units * ~is_unsized).max(axis=1, initial=0), misses)
            if (acts := (jacobian[:, index] > 0) & (terms > 0)).any():
                units[index] = (terms[acts] / jacobian[acts, index]).max()
                is_unsized[index] = False
        units[is_unsized] = [self.spaces[index](1).norm() for index in np.flatnonzero(is_unsized)]
        for index, link in enumerate(layout.constants, start=len(layout.index)):
            units[index] = units[layout.index[id(link)]] / self.spaces[0](1).norm()

        terms = np.maximum((jacobian * units).max(axis=1, initial=0), misses)
        # At an unconstrained minimum the gradient vanishes, and the Hessian must tell.
        blocks = self.split(first.x)
        slopes = self.split(self.F(self.join([*blocks[:count], *[0] * (len(blocks) - count)])))
        slopes_by_units = np.nan_to_num([f.norm() for f in slopes[:count]], posinf=0) * units
        curvature = (units * gains[:count, :count] * units[:, None]).max()
        size = slopes_by_units.max() if slopes_by_units.max() > _FLAT * curvature else curvature
        self.objective_unit = 2.0 ** np.round(np.log2(size or 1.0))
        units = np.append(units, self.objective_unit / np.where(terms > 0, terms, 1.0))
        units = 2.0 ** np.round(np.log2(units))
        return Units(units, units / self.objective_unit, np.arange(len(units)) >= count)


class DiscreteProgram(DiscreteModel):
    """The optimality system on one mesh, with the objective and the constraints that it comes
    from."""

    def __init__(self, model: OptimalityModel, x: Element, solver: Solver) -> None:
        self._model, blocks = model, _SaddleBlocks(model.layout, model.force, x.space)
        super().__init__(blocks, x, model.judged, solver)
        self._objective_unit, layout = float(blocks.objective_unit), model.layout
        places = np.arange(len(blocks.spaces))
        self.is_primal = self.coordinates.spread(1.0 * (places < layout.primal))
        # Where a state rests on its bound with no force, rounding alone must not activate that.
        coordinates: Any = self.coordinates
        self._measures: list[slice] = []
        for constraint in layout.measures:
            place = layout.place_of(constraint)
            own = slice(coordinates.slices[place].start, coordinates.slices[place + 1].stop)
            size = model.evaluated(x).largest_term(constraint.residual)
            cast(Any, self.graph).offset[own] += SWITCH_ROUNDING / 2 * size * self._row_units[own]
            self._measures.append(own)
        self.is_end = self.coordinates.spread(places == layout.index.get(id(layout.end), -1))

    def objective_and_constraints(self, z: Array) -> tuple[float, Array]:
        """J, and the multipliers' rows of F, with zeros in the others. It needs no derivative."""
        x = self.x_of(z)
        objective, *rows = self._model.evaluated(x).objective_and_rows()
        values = (view(row) if isinstance(row, Element) else [row] for row in rows)
        image = np.concatenate([np.zeros(int(self.is_primal.sum())), *values])
        return objective / self._objective_unit, -self._row_units * image

    def without_weak_forces(self, w: Array) -> Array:
        """If a measure is nearly all point masses, the state may rest on its bound with no force.

        The active set is then ambiguous, and Newton's steps settle only from the smaller one.
        """
        coordinates: Any = self.coordinates
        w = w.copy() if self._measures else w
        for own in self._measures:
            masses = (coordinates.weights * self._units * w)[own].clip(0)
            is_weak = (masses > 0) & (masses < _WEAK * masses.sum())
            if masses @ is_weak < 10 * _WEAK * masses.sum():
                w[own][is_weak] = -NEAR_ROUNDING
        return w

    def violated(self, violation: Array) -> str:
        """The user's conditions that have a good share of this violation."""
        layout, norms = self._model.layout, self.coordinates.block_norms(violation)
        sizes = dict.fromkeys(range(len(self._model.conditions)), 0.0)
        for c in layout.rows:
            if c.source is not None:
                place = layout.place_of(c)
                sizes[c.source] += norms[place : place + 1 + (c in layout.measures)].sum()
        least = _VIOLATED * max(sizes.values(), default=0)
        return "; ".join(
            str(self._model.conditions[i]) for i, size in sizes.items() if size > least
        )
