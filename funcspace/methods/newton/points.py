"""Points on the graph of B, and the linear model of the problem at one of them."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from funcspace.methods.newton.lifting import Lifted
from funcspace.methods.progress import Progress
from funcspace.operators.derivative import Derivative, differentiate
from funcspace.operators.solves import ROUGH, Factored, LinearSystem, Solver
from funcspace.problems import Inclusion
from funcspace.resolvents.base import is_stiff
from funcspace.spaces import Element
from funcspace.spaces.access import mapped
from funcspace.spaces.recording import is_recorded

_STEP = 100  # the resolvent's step, times the size of A′: long, so that rounding spares B's values
_FAR = 1e6  # the growth of x, without a like fall of the residual, that is a flight
_SWAMPING = 1e10  # times the size of x and of the start, in balanced units
_SHORT = 1e-7  # the relative step of a difference, which also bounds its error


class Slope:
    """The derivative M of the lifted A at one point."""

    def __init__(self, derivative: Derivative, probe: Element, solver: Solver) -> None:
        self.M, self._probe, self._solver = derivative, probe, solver

    @cached_property
    def system(self) -> LinearSystem:
        return LinearSystem(self.M, self.M.network, self.M.is_whole, self._solver)

    @cached_property
    def gain(self) -> float:
        """About ‖M‖."""
        image = self.M(self._probe / self._probe.norm())
        first = image.norm()
        return max(first, self.M(image / first).norm()) if 0 < first < math.inf else 0.0


class Model:
    """The lifted problem, and what one run knows about it."""

    def __init__(self, problem: Inclusion, x: Element, solver: Solver) -> None:
        self.lifted = lifted = Lifted(problem, x.space)
        self.solver, self._is_stiff = solver, is_stiff(problem.B)
        # Rough, so that nothing is orthogonal to it, and with a mean, which integrals respond to.
        self.probe = lifted.space.random() + 1
        self._slope: Slope | None = None
        if len(lifted.spaces) > 1:
            M = differentiate(lifted.A, lifted.embed(x))
            lifted.balance(M, self.probe, _force_by_size(M.value, M.x))
        z = lifted.embed(x)
        slope = self.slope_at(z)
        self._assumed_gain = _force_by_size(slope.M.value, z)
        self._first = slope

    def slope_at(self, z: Element) -> Slope:
        slope = self._slope
        if slope is None or not (slope.M.is_affine or slope.M.x is z):
            slope = self._slope = Slope(differentiate(self.lifted.A, z), self.probe, self.solver)
        return slope

    def gain(self, slope: Slope) -> float:
        return slope.gain or self._assumed_gain

    @cached_property
    def _origin(self) -> tuple[float, float]:
        """The size of x and of the residual, as the first point suggests them."""
        first = self.start()
        return self.lifted.length(first.z) + first.F.norm() / first.gain, first.F.norm()

    def has_fled(self, z: Element, residual: float) -> bool:
        """Whether x has slid along a derivative's null space, until a force passes for rounding."""
        if not self._is_stiff:
            return False
        return self.lifted.length(z) > _FAR * self._origin[0] and _FAR * residual > self._origin[1]

    def is_swamped(self, z: Element) -> bool:
        """Whether a multiplier has grown until a broken constraint would pass for its rounding."""
        if len(self.lifted.spaces) == 1 or self._is_stiff:
            return False
        start = self._origin[0] + self._first.M.x.norm()
        return z.norm() > _SWAMPING * (self.lifted.length(z) + start)

    def start(self, z: Element | None = None) -> Point:
        """A point of B's graph that is close to x, or to z, and is that if it is a solution."""
        z, Az = (self._first.M.x, self._first.M.value) if z is None else (z, self.lifted.A(z))
        gain = self.gain(self._first)
        if self.lifted.is_equation:
            return Point(self, z, _STEP / gain, Az)
        return Point(self, z - Az / gain, 1 / gain).with_step(_STEP / gain)


def _force_by_size(Az: Element, z: Element) -> float:
    """A stand-in for the size of a derivative that is zero."""
    return Az.norm() / (z.norm() or z.space(1).norm()) or 1.0


class Point:
    """z = J(w), and v = (w − z) / step, which lies in B z. The residual is F = A z + v."""

    def __init__(self, model: Model, w: Element, step: float, Az: Element | None = None) -> None:
        self.model, self.w, self.step, self._Az = model, w, step, Az
        self.z = model.lifted.resolvent(w, step)
        self.v = (w - self.z) / step

    @cached_property
    def Az(self) -> Element:
        return self.model.lifted.A(self.z) if self._Az is None else self._Az

    @cached_property
    def F(self) -> Element:
        return self.Az if self.z is self.w else self.Az + self.v

    @cached_property
    def slope(self) -> Slope:
        return self.model.slope_at(self.z)

    @cached_property
    def gain(self) -> float:
        return self.model.gain(self.slope)

    def moved(self, dw: Element) -> Point:
        return Point(self.model, self.w + dw, self.step)

    def with_step(self, step: float) -> Point:
        if self.model.lifted.is_equation:
            return Point(self.model, self.w, step, self.Az)
        return Point(self.model, self.z + step * self.v, step)

    def rescaled(self) -> Point:
        """The same point, with a step that suits the size that A′ has here."""
        is_suitable = 0.1 < self.step * self.gain / _STEP < 10
        return self if is_suitable else self.with_step(_STEP / self.gain)

    def progress(self, error: float = math.inf, noise: float = 0.0) -> Progress:
        lifted = self.model.lifted
        x, force = lifted.primal(self.z), self.Az.norm() + noise
        own = partial(lifted.switches, self.w, self.step, self.gain)
        switches = own if len(lifted.spaces) > 1 else list
        multipliers = partial(lifted.multipliers, self.z)
        return Progress(x, error, self.slope.gain, force, switches, multipliers)


class ResolventSlope:
    """The derivative P of the resolvent at a point. `diagonal` is None unless it is pointwise."""

    def __init__(self, model: Model, w: Element, step: float | list[float]) -> None:
        lifted, self._w = model.lifted, w
        self.diagonal: float | Element | None = 1.0
        if lifted.is_equation:
            return
        self._P = differentiate(partial(lifted.resolvent, steps=step), w)
        if self._P.is_whole:
            self.diagonal = self._P.network.diagonal()
        else:
            self.diagonal = self._measured_diagonal(model.probe) if w.space.size else None

    def _difference(self, dw: Element) -> Element:
        """A resolvent is nonexpansive, so one short step will do, even across a kink."""
        h = _SHORT * (self._w.norm() or 1.0) / (dw.norm() or 1.0)
        return (self._P.F(self._w + h * dw) - self._P.F(self._w - h * dw)) / (2 * h)

    def _measured_diagonal(self, probe: Element) -> Element | None:
        signs = 2 * (probe > 1) - 1
        p = self._difference(probe.space(1))
        if not (self._difference(signs) - signs * p).norm() <= _SHORT * signs.norm():
            return None
        return mapped(lambda a: np.where(abs(a - a.round()) < _SHORT, a.round(), a), p)

    def __call__(self, dw: Element) -> Element:
        if isinstance(self.diagonal, float):
            return dw
        if self.diagonal is not None:
            return self.diagonal * dw
        return self._P(dw) if self._P.is_whole or is_recorded(dw) else self._difference(dw)


class Tangent:
    """K = (M + shift) P + (I − P) / step, the derivative of F at a point; P is the resolvent's.

    It is solved for dz = P dw, in the form (I − P) dz / step + P (M + shift) dz = P r.
    """

    def __init__(self, point: Point, shift: float = 0.0) -> None:
        self.point, self.shift, self.roughness = point, shift, ROUGH
        self.P = ResolventSlope(point.model, point.w, point.step)
        self._is_equation = point.model.lifted.is_equation
        P, step, M = self.P, point.step, point.slope.M

        def rows(d: Element) -> Element:
            return d / step + P(M(d) + (shift - 1 / step) * d)

        if (p := P.diagonal) is not None:
            self._factored = Factored(point.slope.system, (1 - p) / step + shift * p, p)
        else:
            self._factored = Factored(LinearSystem.of(rows, point.w.space, point.model.solver))

    def holds_at(self, point: Point) -> bool:
        """Whether it is the derivative there too, as for an affine A with the same branches."""
        if point.slope is not self.point.slope or point.step != self.point.step:
            return False
        if self._is_equation or not isinstance(own := self.P.diagonal, Element):
            return self._is_equation
        other = ResolventSlope(point.model, point.w, point.step).diagonal
        return other is not None and (own - other).norm() == 0

    def __call__(self, dw: Element) -> Element:
        """K dw, without the shift."""
        image = self.point.slope.M(dz := self.P(dw))
        return image if self._is_equation else image + (dw - dz) / self.point.step

    def solve(self, r: Element, *, roughly: bool = False) -> Element:
        """K⁻¹ r."""
        r_free = self.P(r)
        dz = self._factored.roughly(r_free, self.roughness) if roughly else self._factored(r_free)
        if self._is_equation:
            return dz
        dw = dz + self.point.step * (r - self.point.slope.M(dz) - self.shift * dz)
        return dz + (dw - self.P(dw))  # where B is flat, this drops the rounding of the line above
