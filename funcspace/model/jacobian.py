"""The derivatives of F and of G's resolvent, as a Newton step needs them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from discretizations.support.arrays import HALF_PRECISION
from funcspace.model.coordinates import Coordinates, Vector
from funcspace.operators.circuit import Circuit, Step
from funcspace.operators.derivative import Derivative, differentiate
from funcspace.operators.krylov import Map
from funcspace.operators.network import Network
from funcspace.operators.solves import Factored, LinearSystem, Solver
from funcspace.spaces import Element
from funcspace.spaces.access import mapped
from funcspace.spaces.product import atoms, from_atoms
from funcspace.spaces.recording import is_recorded

# The relative step of a difference of a resolvent. It has kinks, so the step is as short as leaves
# half the digits, and bounds the error of the difference too.
_SHORT = 8 * HALF_PRECISION

_Units: TypeAlias = tuple[Sequence[float], Sequence[float]]  # of the blocks, and of the rows


class Jacobian:
    """M = F′(z). `rows` scales its rows, and `gain` is about ‖M‖."""

    def __init__(
        self,
        derivative: Derivative,
        units: _Units,
        coordinates: Coordinates,
        probe: Vector,
        solver: Solver,
    ) -> None:
        self.is_affine, self._is_whole = derivative.is_affine, derivative.is_whole
        self._network = _network_in_units(derivative.network, units)
        self._M: Map = self._network if self._is_whole else partial(_in_units, derivative, units)
        self._coordinates, self._probe, self._solver = coordinates, probe, solver
        self.rows: Vector | None = None

    @cached_property
    def _system(self) -> LinearSystem:
        return LinearSystem(self._M, self._network, self._is_whole, self._solver)

    @property
    def is_direct(self) -> bool:
        """Whether a linear solve is one factorization, and needs no Krylov method."""
        return self._system.plan.is_exact

    def __call__(self, dz: Vector) -> Vector:
        if self._is_whole:
            image = self._system.times(dz)
        else:
            image = self._coordinates.pack(self._M(self._coordinates.unpack(dz)))
        return image if self.rows is None else self.rows * image

    @cached_property
    def gain(self) -> float:
        """From two steps of the power method; 0 if M is zero or not finite."""
        norm = self._coordinates.norm
        image = self(self._probe / norm(self._probe))
        first = norm(image)
        return max(first, norm(self(image / first))) if 0 < first < math.inf else 0.0

    def factorized(self, shift: Vector, scale: Vector = 1.0) -> Factored:
        """The solver of shift · dz + scale · M dz = r."""
        return Factored(self._system, shift, scale if self.rows is None else scale * self.rows)

    def composed(self, operator: Callable[[Map, Element], Element]) -> Factored:
        """The solver of operator(M, dz) = r, for any linear operator on elements."""
        space = self._coordinates.space
        return Factored(LinearSystem.of(partial(operator, self._M), space, self._solver))


def _scaled(units: Sequence[float], z: Element) -> Element:
    pairs = zip(units, atoms(z), strict=True)
    return from_atoms(z.space, (block if unit == 1 else unit * block for unit, block in pairs))


def _in_units(M: Map, units: _Units, dz: Element) -> Element:
    return _scaled(units[1], M(_scaled(units[0], dz)))


def _network_in_units(network: Network, units: _Units) -> Network:
    """R M U, for the diagonal matrices U and R of the blocks' and the rows' units."""
    (columns, rows), circuit = units, network.circuit
    if all(unit == 1 for unit in (*columns, *rows)):
        return network
    count = len(columns)
    of_steps = [1.0] * (len(circuit.steps) - count) + list(rows)  # the last steps are the outputs
    steps = [
        Step(link, tuple((c * own * (columns[i] if i < count else 1.0), i) for c, i in terms))
        for (link, terms), own in zip(circuit.steps, of_steps, strict=True)
    ]
    return replace(network, circuit=Circuit(steps, count, count))


class ResolventSlope:
    """The derivative P of a resolvent that multiplies each value by its entry of `diagonal`."""

    def __init__(self, diagonal: Vector) -> None:
        self.diagonal: Vector | None = diagonal

    def __call__(self, dw: Vector) -> Vector:
        return self.diagonal * dw


class OpaqueSlope(ResolventSlope):
    """That of any resolvent, from its record or from differences. `diagonal` may be None."""

    def __init__(self, resolvent: Map, w: Element, coordinates: Coordinates, probe: Vector) -> None:
        self._P, self._coordinates = differentiate(resolvent, w), coordinates
        if self._P.is_whole:
            diagonal = self._P.network.diagonal()
        else:
            diagonal = self._measured_diagonal(coordinates.unpack(probe)) if w.space.size else None
        self.diagonal = None if diagonal is None else coordinates.pack(diagonal)

    def _difference(self, dw: Element) -> Element:
        """A resolvent is nonexpansive, so one short step will do, even across a kink."""
        J, w = self._P.F, self._P.x
        h = _SHORT * (w.norm() or 1.0) / (dw.norm() or 1.0)
        return (J(w + h * dw) - J(w - h * dw)) / (2 * h)

    def _measured_diagonal(self, probe: Element) -> Element | None:
        """The image of 1, if it also predicts that of random signs."""
        signs, p = 2 * (probe > 1) - 1, self._difference(probe.space(1))
        if not (self._difference(signs) - signs * p).norm() <= _SHORT * signs.norm():
            return None
        return mapped(lambda a: np.where(abs(a - a.round()) < _SHORT, a.round(), a), p)

    def on_elements(self, dw: Element) -> Element:
        return self._P(dw) if self._P.is_whole or is_recorded(dw) else self._difference(dw)

    def __call__(self, dw: Vector) -> Vector:
        if self.diagonal is not None:
            return self.diagonal * dw
        return self._coordinates.pack(self.on_elements(self._coordinates.unpack(dw)))
