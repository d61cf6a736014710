"""The model on one mesh."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from discretizations.support.arrays import HALF_PRECISION, Array
from funcspace.model.blocks import Blocks
from funcspace.model.coordinates import Coordinates, NodalCoordinates, Vector
from funcspace.model.graphs import NodalGraph
from funcspace.model.jacobian import Jacobian, OpaqueSlope, ResolventSlope
from funcspace.model.units import force_by_size
from funcspace.operators.derivative import Derivative, differentiate
from funcspace.operators.krylov import Map
from funcspace.operators.solves import Solver
from funcspace.resolvents import Inverse
from funcspace.resolvents.base import cone_of
from funcspace.resolvents.graphs import Graph
from funcspace.spaces import Element
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import sampled
from funcspace.spaces.product import atoms


class DiscreteModel:
    """0 ∈ F(z) + G(z), for a vector z in balanced units.

    `start` is the z of the x that it was made for, and `start_image` is F there. `graph` is G if
    that is pointwise and piecewise linear, and None if only its resolvent is known. `judged` maps
    x to that part of it whose error counts.
    """

    def __init__(self, blocks: Blocks, x: Element, judged: Map, solver: Solver) -> None:
        space = blocks.space
        self._blocks, self._judged, self._solver = blocks, judged, solver
        self.coordinates = coordinates = (NodalCoordinates if space.size else Coordinates)(space)
        self.norm, self.inner = coordinates.norm, coordinates.inner
        self.is_monotone, self.is_gradient = blocks.is_monotone, blocks.is_gradient
        self.has_parts = len(blocks.spaces) > 1
        self.is_equation = all(isinstance(G, Graph) and G.is_zero for G in blocks.terms)
        # Rough, so that nothing is orthogonal to it, and with a mean, which integrals respond to.
        probe = space.random() + 1
        self.probe = coordinates.pack(probe)

        first = differentiate(blocks.F, blocks.extended(x))
        columns, rows, self.is_multiplier = blocks.units(first, probe)
        self._block_counts = [len(atoms(part)) for part in blocks.split(probe)]
        self._part_units, self._units = columns.tolist(), self.by_part(columns)
        self._part_rows, self._row_units = rows.tolist(), self.by_part(rows)
        self._terms = [
            G.scaled(row, 1 / unit) if isinstance(G, Graph) and not G.is_zero else G
            for G, unit, row in zip(blocks.terms, self._part_units, self._part_rows, strict=True)
        ]

        self.start = coordinates.pack(first.x) / self._units
        self.start_image = coordinates.pack(first.value) * self._row_units
        self._assumed_gain = force_by_size(*map(coordinates.unpack, (self.start_image, self.start)))
        self._rows: Array | None = None
        self._latest = self.start, self._jacobian_from(first)
        self.graph: NodalGraph | None = None
        if space.size and not self.is_equation and all(isinstance(G, Graph) for G in self._terms):
            self.graph = NodalGraph.stacked(self._terms, blocks.spaces)
            if not self.is_gradient:
                self._lift_weak_rows(self.graph)
        self._stepped: tuple[object, NodalGraph] | None = None

    def _lift_weak_rows(self, graph: NodalGraph) -> None:
        """Scale up the rows that are so weak that their forces would be lost beside z.

        G is pointwise, so it scales with them, and the solution stays as it is.
        """
        z, M = self._latest
        sizes = np.abs(M(self.probe)) + np.abs(self.start_image) / (np.abs(z).max() or 1.0)
        least = HALF_PRECISION * M.gain
        if (is_weak := (sizes > 0) & (sizes < least)).any():
            self._rows = M.rows = np.where(is_weak, least / sizes, 1.0)
            self.graph, self.start_image = graph.times(M.rows), M.rows * self.start_image

    def by_part(self, numbers: Sequence[float] | Array) -> Vector:
        """The vector that has one of these numbers throughout each part."""
        if not self.has_parts:
            return float(numbers[0])
        return self.coordinates.spread(np.repeat(numbers, self._block_counts))

    def block_norms(self, z: Vector) -> Array:
        """The sizes against which each block's changes count. Where the units are the blocks'
        own sizes, a block may be zero, so all have that of the whole."""
        if self.is_monotone:
            return self.coordinates.block_norms(z)
        return np.full(len(self.coordinates.blocks), self.norm(z))

    @cached_property
    def forward(self) -> Vector:
        """1 where a step against F makes sense, which is where a row belongs to its block."""
        is_own = [self.is_monotone or not (isinstance(G, Graph) and G.is_zero) for G in self._terms]
        return self.by_part(np.array(is_own, float))

    @cached_property
    def probe_force(self) -> Vector | None:
        """A force that is the same function on every mesh."""
        load = self._blocks.probe_force()
        return None if load is None else self._row_units * self.coordinates.pack(load)

    @cached_property
    def is_primal(self) -> Vector:
        """1 in the parts that are no multipliers, and 0 in the others."""
        return self.by_part(1.0 * (np.arange(len(self._terms)) < self._blocks.stated_parts))

    @cached_property
    def has_corners(self) -> bool:
        return self.graph is not None and bool(self.graph.corners.any())

    # F and its derivative

    def _element(self, z: Vector) -> Element:
        return self.coordinates.unpack(self._units * z)

    def F(self, z: Vector) -> Vector:
        """It is NaN where A refuses z, as math.exp and math.log may. A has taken the start."""
        try:
            image = self.coordinates.pack(self._blocks.F(self._element(z)))
        except (ArithmeticError, ValueError):
            if not self.coordinates.space.size:
                raise
            return math.nan * z
        image = self._row_units * image
        return image if self._rows is None else self._rows * image

    def jacobian(self, z: Vector) -> Jacobian:
        """F′(z), from one evaluation of F. That of an affine F is found once."""
        place, M = self._latest
        if not (M.is_affine or place is z):
            M = self._jacobian_from(differentiate(self._blocks.F, self._element(z)))
            self._latest = z, M
        return M

    def linearized(self, z: Vector) -> tuple[Jacobian, Vector]:
        """F′(z) and F(z), from one evaluation."""
        if self._latest[1].is_affine:
            return self._latest[1], self.F(z)
        derivative = differentiate(self._blocks.F, self._element(z))
        self._latest = z, self._jacobian_from(derivative)
        return self._latest[1], self._row_units * self.coordinates.pack(derivative.value)

    def _jacobian_from(self, derivative: Derivative) -> Jacobian:
        columns, rows = (
            np.repeat(own, self._block_counts).tolist()
            for own in (self._part_units, self._part_rows)
        )
        M = Jacobian(derivative, (columns, rows), self.coordinates, self.probe, self._solver)
        M.rows = self._rows
        return M

    def gain(self, M: Jacobian) -> float:
        """The positive size that relates forces to moves: ‖M‖, unless M is zero."""
        return M.gain or self._assumed_gain

    # G's resolvent and its derivative. `step` is one number, or a tuple with one for each part.

    def resolvent(self, w: Vector, step: float | tuple[float, ...]) -> Vector:
        if self.is_equation:
            return w
        if self.graph is not None:
            return self._times_step(self.graph, step).resolvent(w)
        return self.coordinates.pack(self._resolvent_by_parts(step, self.coordinates.unpack(w)))

    def resolvent_slope(self, w: Vector, step: float | tuple[float, ...]) -> ResolventSlope:
        if self.is_equation:
            return ResolventSlope(1.0)
        if self.graph is not None:
            return ResolventSlope(self._times_step(self.graph, step).resolvent_slope(w))
        resolvent = partial(self._resolvent_by_parts, step)
        return OpaqueSlope(resolvent, self.coordinates.unpack(w), self.coordinates, self.probe)

    def _times_step(self, graph: NodalGraph, step: float | tuple[float, ...]) -> NodalGraph:
        if self._stepped is None or self._stepped[0] != step:
            self._stepped = (
                step,
                graph.times(self.by_part(step) if isinstance(step, tuple) else step),
            )
        return self._stepped[1]

    def _resolvent_by_parts(self, step: float | tuple[float, ...], w: Element) -> Element:
        steps, parts = step if isinstance(step, tuple) else [step] * len(self._terms), []
        for G, part, unit, row, own in zip(
            self._terms,
            self._blocks.split(w),
            self._part_units,
            self._part_rows,
            steps,
            strict=True,
        ):
            if isinstance(G, Graph) or unit == row == 1:
                parts.append(G.resolvent(part, own))
            else:
                parts.append(part.space(G.resolvent(unit * part, unit * row * own)) / unit)
        return self._blocks.join(parts)

    def without_weak_forces(self, w: Vector) -> Vector:
        """A guess for the resolvent's argument, from which active-set steps do best."""
        return w

    # Between z and the user's x

    def x_of(self, z: Vector) -> Element:
        return self._blocks.x_of(self._element(z))

    def force_on_x(self, v: Vector) -> Element:
        """A value of G, in the units of A."""
        v = v / self._row_units if self._rows is None else v / self._row_units / self._rows
        return self._blocks.x_of(self.coordinates.unpack(v))

    def error_norm(self, dz: Vector) -> float:
        """The size of a change, as it counts towards the error."""
        return self._judged(self.x_of(dz)).norm()

    def multipliers(self, z: Vector) -> list[Element]:
        count = len(self._blocks.zeros)
        return atoms(self._element(z))[-count:] if count else []

    def start_with(self, multipliers: list[Element]) -> Vector | None:
        """The start, with these multipliers from another mesh, if they can be carried over."""
        zeros = self._blocks.zeros
        if not multipliers or len(multipliers) != len(zeros):
            return None
        pairs = [(zero.space, y) for zero, y in zip(zeros, multipliers, strict=True)]
        if not all(H is y.space or (has_series(H) and has_series(y.space)) for H, y in pairs):
            return None
        z = self._blocks.extended(self.x_of(self.start), [sampled(H, y) for H, y in pairs])
        return self.coordinates.pack(z) / self._units

    def carried(self, other: DiscreteModel, values: Array) -> tuple[Array, Array]:
        """Values at another mesh's nodes on this one, and the ratio of the two meshes' units."""
        element = sampled(self.coordinates.space, other.coordinates.unpack(values))
        ratio = self.by_part(np.divide(other._part_units, self._part_units))
        return self.coordinates.pack(element), ratio

    @property
    def has_measures(self) -> bool:
        """Whether a multiplier for a bound is a function, which may then have point masses."""
        parts = list(zip(self._terms, self.is_multiplier, self._blocks.spaces, strict=True))
        duals = (G for G, is_dual, H in parts[1:] if is_dual and has_series(H))
        return any(isinstance(G, Graph) and G.has_corners for G in duals)

    def switches(self, z: Vector, v: Vector, step: float, gain: float) -> list[Element]:
        """For v ∈ G z, functions in the units of x that are negative where a corner holds z."""
        w, found = z + step * (v if self._rows is None else v / self._rows), list[Element]()
        parts = self._blocks.split(self.coordinates.unpack(w))
        for G, part, unit in zip(self._terms, parts, self._part_units, strict=True):
            if isinstance(G, Graph) and not G.is_inverted:
                found += [unit * switch for switch in G.switches(part, step)]
            elif isinstance(G, Graph):  # they are on T x, which is a force on this multiplier
                found += [switch / gain for switch in G.inverse().switches(part / step, 1 / step)]
            elif isinstance(G, Inverse) and cone_of(G.B, part.space):  # likewise
                found += [unit / gain * f[0] for f in G.switches(unit * part, unit * unit * step)]
        return found
