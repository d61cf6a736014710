"""The model of an `Inclusion`."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from discretizations import Discretization
from discretizations.support.arrays import NEAR_ROUNDING
from funcspace.model.blocks import Blocks, factors
from funcspace.model.discrete import DiscreteModel
from funcspace.model.elastic import on_supports
from funcspace.model.gaps import ContactBlock, contact_blocks
from funcspace.model.model import SWITCH_ROUNDING, Model, SpaceMaker, Switches
from funcspace.operators import Abel, Convolution, Volterra
from funcspace.operators.derivative import Derivative, differentiate
from funcspace.operators.solves import Solver
from funcspace.outcomes import Ending, Outcome
from funcspace.problems import Composite, Inclusion, Minimization
from funcspace.problems.inclusion import WithFixedPoint, checked_image, with_operator
from funcspace.problems.structured import judged
from funcspace.resolvents import SetValued, Zero
from funcspace.resolvents.base import (
    Continuous,
    continuous_parts,
    is_costly,
    is_pointwise,
    is_stiff,
    needs_newton,
    switches,
)
from funcspace.resolvents.graphs import Graph
from funcspace.spaces import Element, Function, Space
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import view
from funcspace.spaces.meshes import functions_in
from funcspace.spaces.product import atoms, from_atoms
from funcspace.spaces.survey import Sighting, functions_used
from funcspace.spaces.tape import Times

_LONG_STEP = 1e6  # times 1 / ‖A′‖: A x then outweighs x, and leaves it ten digits


class InclusionModel(Model):
    """0 ∈ A x + B x. Its `problem` is there for first-order methods."""

    def __init__(self, problem: Inclusion) -> None:
        self.problem, B = problem, problem.B
        self.has_derivatives, self.has_contacts = is_stiff(B), needs_newton(B)
        self.has_costly_resolvent = is_costly(B)
        self.has_multiplier = isinstance(problem, Composite)
        self.seeks_minimum = isinstance(problem, Minimization) and not problem.smooth.is_convex
        self._derivative: Derivative | None = None

    def on_mesh_of(self, x: Element, solver: Solver = "automatic") -> DiscreteModel:
        return DiscreteModel(self._blocks(x.space), x, self.judged, solver)

    def _blocks(self, space: Space) -> Blocks:
        return Blocks(self.problem.A, self.problem.B, space)

    def on_supports(self, has_breakpoints: bool) -> Model:
        problem = copy.copy(self.problem)
        problem.B = on_supports(problem.B, has_breakpoints)
        return InclusionModel(problem) if self.has_contacts else self

    def with_springs(self, index: int, stiffness: Element, rest: Element) -> Model:
        """The model on one mesh, with the further force stiffness · (u − rest) on one block u."""

        def A(x: Element) -> Element:
            forces = atoms(self.force(x))
            forces[index] += stiffness * (atoms(x)[index] - rest)
            return from_atoms(x.space, forces)

        return InclusionModel(with_operator(self.problem, A))

    # Values

    def force(self, x: Element) -> Element:
        """A x."""
        return checked_image("A", self.problem.A(x), x)

    def residual(self, x: Element) -> float:
        return self.problem.residual(x)

    def judged(self, x: Element) -> Element:
        return judged(self.problem, x)

    def judged_force(self, x: Element) -> Element:
        """The force on that part, without those of the multipliers."""
        base, x = self.problem, self.judged(x)
        while isinstance(base, Composite | WithFixedPoint):
            base = base.base
        return x.space(base.A(x))

    def with_multipliers(self, x: Element, other: Element) -> Element:
        """x with the other's multipliers, since a point mass means nothing off its own nodes."""
        count, blocks = len(atoms(self.judged(x))), atoms(x)
        pairs = zip(blocks[count:], atoms(other)[count:], strict=True)
        return from_atoms(x.space, blocks[:count] + [own.space(y) for own, y in pairs])

    def admissible(self, x: Element) -> Element:
        """x, or if A is not finite there, a start inside the bounds at which it is."""
        if type(self.problem.B) is Zero or self._is_defined_at(x):
            return x
        discrete = InclusionModel(Inclusion(lambda x: x, self.problem.B)).on_mesh_of(x)
        z = discrete.resolvent(discrete.start, 1.0)
        if discrete.graph is not None:  # A may have a pole on the bound itself
            z = discrete.graph.inside(z, np.abs(z).max() or 1.0)
        return inside if self._is_defined_at(inside := discrete.x_of(z)) else x

    def _is_defined_at(self, x: Element) -> bool:
        try:
            return self.force(x).is_finite()
        except (ArithmeticError, ValueError):  # as from math.log
            return False

    # Structure

    def data(self, domain: tuple[float, ...], space: SpaceMaker) -> list[Sighting]:
        def take_in(mesh: Discretization) -> None:
            x = self.admissible(space(mesh)(0))
            if not self.has_costly_resolvent:
                self.residual(x)
                return
            blocks = self._blocks(x.space)  # a residual is a solve, which one cell could fail
            for G, part in zip(
                blocks.terms, blocks.split(blocks.F(blocks.extended(x))), strict=True
            ):
                G.resolvent(part, 1.0)

        return functions_used(domain, take_in)

    def continuous(self, x: Element) -> list[Continuous]:
        return continuous_parts(self.problem.B, x)

    def contact_blocks(
        self, x: Element, error: float, multipliers: list[Element]
    ) -> list[ContactBlock]:
        return list(contact_blocks(self.problem.B, x, error, multipliers))

    def _linearized(self, x: Element) -> Derivative:
        """A′ at x. An affine A has the same form on every mesh, which is all that is asked."""
        known = self._derivative
        if known is None or not (known.is_affine or known.x is x):
            known = self._derivative = differentiate(self.problem.A, x)
        return known

    def is_dissipative(self, x: Element) -> bool:
        """Whether A acts at each point alone and is monotone near x, so that no error grows."""
        M, blocks = self._linearized(x), atoms(x)
        is_local = M.is_whole and all(isinstance(link, Times) for link, _ in M.network.links())
        if not (is_local and len({block.space for block in atoms(M.x)}) == 1):
            return False
        one = atoms(M.x)[0].space(1)
        units = ([one if i == j else None for i in range(len(blocks))] for j in range(len(blocks)))
        slopes = np.array([list(map(view, M.network.run(unit))) for unit in units]).T
        if not np.isfinite(slopes).all():
            return False
        least = np.linalg.eigvalsh(slopes + slopes.mT).min()
        return bool(least >= -NEAR_ROUNDING * np.abs(slopes).max())

    def is_causal(self, x: Element) -> bool:
        """Whether x is a nonlinear evolution: it has only functions, and F looks only to the
        left."""
        blocks = self._blocks(x.space)
        if self.has_multiplier or len(functions_in(x)) < len(atoms(x)):
            return False
        M = differentiate(blocks.F, blocks.extended(x))
        links = [link for link, _ in M.network.links() if not isinstance(link, Times)]
        is_local = all(isinstance(G, Graph) or is_pointwise(G) for G in blocks.terms)
        has_memory = bool(links) and all(
            isinstance(link, Volterra | Convolution | Abel) for link in links
        )
        return M.is_whole and is_local and has_memory and not M.is_affine

    def until(self, end: float, x: Element) -> Model:
        """An evolution that stops at the end. Beyond it, a function with a derivative is left to
        B, and any other is zero."""
        is_before = Function(lambda t: 1.0 * (t < end), [end])
        has_derivative = [
            is_stiff(B) for space, B in factors(self.problem.B, x.space) for _ in atoms(space(0))
        ]

        def A(x: Element) -> Element:
            forces = (
                force * is_before + (0 if is_free else u * (1 - is_before))
                for u, force, is_free in zip(
                    atoms(x), atoms(self.force(x)), has_derivative, strict=True
                )
            )
            return from_atoms(x.space, forces)

        return InclusionModel(Inclusion(A, self.problem.B))

    def imbalance(self, x: Element) -> Ending | None:
        """B's values are orthogonal to its null space, so it cannot balance a fixed force there."""
        B = self.problem.B
        if not isinstance(B, SetValued) or not (free := B.null_space(x.space)):
            return None
        M = differentiate(self.problem.A, x)
        for p in free if M.is_affine else ():
            share = abs(M.value.inner(p)) / p.norm()
            if M.network.transposed(p).norm() == 0 and share > NEAR_ROUNDING * M.value.norm():
                return Ending(Outcome.UNBALANCED, (B, share))
        return None

    # Switching functions

    def switches(self, x: Element, error: float, gain: float) -> list[Switches]:
        """Those of A and B at a solution x with this error, where `gain` is about ‖A′‖."""
        return [*self._switches_of(self.problem.A, x, error), *self._switches_of_B(x, gain)]

    def contact_switches(self, x: Element, own: list[Element]) -> list[Element]:
        return own if self.has_contacts or self.has_multiplier else []

    def sources(self, x: Element, finer: Element) -> list[Element]:
        """The force and the coefficients. Under a derivative, the force has the finer multipliers,
        which show each point force."""
        loaded = self.with_multipliers(x, finer) if self.has_derivatives else x
        resistances = (block.resistance for block in self.continuous(x))
        return [self.force(loaded), *(f for f in resistances if f is not None)]

    def _switches_of_B(self, x: Element, gain: float) -> Iterator[Switches]:
        """They are taken at x − step · A x. If A is m x plus smoother terms, x cancels from that
        for the step 1 / m, and the roots are more accurate than x is. If not, x jumps, and a long
        step lets A x decide where."""
        if type(self.problem.B) is Zero or self.has_contacts:
            return
        blocks, forces, index = atoms(x), atoms(self.force(x)), 0
        count = len(atoms(self.judged(x)))  # a multiplier may be a measure, which is all noise
        for space, B in factors(self.problem.B, x.space):
            own = slice(index, index + len(atoms(space(0))))
            is_smooth = getattr(type(B), "switches", None) is SetValued.switches
            if has_series(blocks[index].space) and not is_smooth and index < count:
                M = self._linearized(x)
                m = M.network.modulus(index) if M.is_whole else gain
                step = 1 / m if m > 0 else _LONG_STEP / (gain or 1.0)
                pairs = zip(blocks[own], forces[own], strict=True)
                argument = from_atoms(space, (u - step * force for u, force in pairs))
                found = [f for s in switches(B, argument, step) for f in functions_in(s)[:1]]
                yield Switches(found, SWITCH_ROUNDING * max(map(abs, argument.extremes())), m <= 0)
            index = own.stop
