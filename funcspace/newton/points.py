"""Robinson's normal map, whose zeros are the solutions of 0 ∈ F(z) + G(z).

S. M. Robinson, "Normal maps induced by linear transformations", 1992.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from funcspace.model import DiscreteModel, Jacobian, Vector
from funcspace.model.jacobian import OpaqueSlope
from funcspace.newton.progress import Progress
from funcspace.operators.krylov import Map
from funcspace.operators.solves import ROUGH
from funcspace.spaces import Element

# The resolvent's step, times the gain. With a long one, w − z keeps the digits of G's values.
_STEP = 100


class Point:
    """Any w gives a point of G's graph: z = J(w), and v = (w − z) / step, which lies in G(z).

    `step` is the resolvent's parameter, and no step of the method. The `residual` there is F(z) +
    v.
    """

    def __init__(
        self, model: DiscreteModel, w: Vector, step: float, image: Vector | None = None
    ) -> None:
        self.model, self.w, self.step, self._image = model, w, step, image
        self.z = model.resolvent(w, step)
        self.v = (w - self.z) / step

    @classmethod
    def near(cls, model: DiscreteModel, z: Vector, image: Vector) -> Point:
        """One forward–backward step from z, where F is `image`. A solution stays where it is."""
        gain = model.gain(model.jacobian(model.start))
        if model.is_equation:
            return cls(model, z, _STEP / gain, image)
        point = cls(model, z - model.forward * image / gain, 1 / gain).with_step(_STEP / gain)
        # The step may end on a bound at which F has a pole.
        return point if math.isfinite(point.residual_norm) else cls(model, z, _STEP / gain)

    @cached_property
    def image(self) -> Vector:
        return self.model.F(self.z) if self._image is None else self._image

    @cached_property
    def residual(self) -> Vector:
        return self.image if self.model.is_equation else self.image + self.v

    @cached_property
    def residual_norm(self) -> float:
        return self.model.norm(self.residual)

    @property
    def relative_residual(self) -> float:
        terms = self.gain * self.model.norm(self.z) + self.model.norm(self.image)
        return self.residual_norm and self.residual_norm / (terms or self.residual_norm)

    @cached_property
    def jacobian(self) -> Jacobian:
        return self.model.jacobian(self.z)

    @cached_property
    def gain(self) -> float:
        return self.model.gain(self.jacobian)

    def moved(self, dw: Vector) -> Point:
        return Point(self.model, self.w + dw, self.step)

    def as_a_guess(self) -> Point:
        w = self.model.without_weak_forces(self.w)
        return self if w is self.w else Point(self.model, w, self.step)

    def with_step(self, step: float) -> Point:
        if self.model.is_equation:
            return Point(self.model, self.w, step, self.image)
        return Point(self.model, self.z + step * self.v, step)

    def rescaled(self) -> Point:
        """The same point, with a new step if the gain has changed by an order of magnitude."""
        is_suitable = 0.1 < self.step * self.gain / _STEP < 10
        return self if is_suitable else self.with_step(_STEP / self.gain)

    def switches(self, gain: float) -> Callable[[], list[Element]]:
        return partial(self.model.switches, self.z, self.v, self.step, gain)

    def progress(self, error: float = math.inf, hidden_force: float = 0.0) -> Progress:
        """`hidden_force` is the size of terms that cancel within F, as its rounding shows them."""
        model = self.model
        return Progress(
            model.x_of(self.z),
            error,
            self.jacobian.gain,
            model.norm(self.image) + hidden_force,
            self.switches(self.gain) if model.has_parts else list,
            partial(model.multipliers, self.z),
            self.residual_norm,
            point=self,
        )


class Linearization:
    """K = (M + shift) P + (I − P) / step: the derivative of the residual with respect to w.

    M is F's Jacobian, and P the resolvent's, which for bounds is 0 on the active set and 1 off it.
    K dw = r is solved for dz = P dw, in the form (I − P) dz / step + P (M + shift) dz = P r.
    """

    def __init__(self, point: Point, shift: Vector = 0.0) -> None:
        self.point, self.shift = point, shift
        self.roughness = ROUGH  # the accuracy of a rough solve, if that is iterative
        self.P = P = point.model.resolvent_slope(point.w, point.step)
        if (p := P.diagonal) is not None:
            self._factors = point.jacobian.factorized((1 - p) / point.step + shift * p, p)
        elif isinstance(P, OpaqueSlope):
            if isinstance(shift, np.ndarray):
                shift = point.model.coordinates.unpack(shift)

            def rows(M: Map, dz: Element) -> Element:
                return dz / point.step + P.on_elements(M(dz) + (shift - 1 / point.step) * dz)

            self._factors = point.jacobian.composed(rows)

    def holds_at(self, point: Point) -> bool:
        """Whether it is the derivative there too, as for an affine F with the same active set."""
        own, model = self.P.diagonal, point.model
        if point.jacobian is not self.point.jacobian or point.step != self.point.step:
            return False
        if model.is_equation or own is None:
            return model.is_equation
        other = model.resolvent_slope(point.w, point.step).diagonal
        return other is not None and model.norm(own - other) == 0

    def __call__(self, dw: Vector) -> Vector:
        """K dw, without the shift."""
        point = self.point
        if point.model.is_equation:
            return point.jacobian(dw)
        dz = self.P(dw)
        return point.jacobian(dz) + (dw - dz) / point.step

    def solve(self, r: Vector, *, roughly: bool = False) -> Vector:
        """K⁻¹ r. A rough solve is not refined."""
        point, free = self.point, self.P(r)
        dz = self._factors.roughly(free, self.roughness) if roughly else self._factors(free)
        if point.model.is_equation:
            return dz
        dw = dz + point.step * (r - point.jacobian(dz) - self.shift * dz)
        return dz + (dw - self.P(dw))  # off the active set, this drops the rounding of dw
