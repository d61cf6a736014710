"""The one test for iterates that run away."""

from typing import NamedTuple

from discretizations.support.arrays import EPS
from funcspace.model import DiscreteModel, Vector
from funcspace.outcomes import Outcome

# A growth that is no longer put down to the problem's condition, unless something vouches for it.
# It leaves ten digits of the forces at the start.
_GROWTH = 1e6


class Scale(NamedTuple):
    """The size of an iterate and of its residual, and the `gain` ‖F′‖ that relates the two."""

    size: float
    residual: float
    gain: float

    def has_diverged(self, size: float, residual: float) -> bool:
        """Whether an iterate or its residual has grown far, with no like fall of the residual.

        With no solution to find, z slides along a null space until its rounding hides the force
        that is left over. So a residual counts as no smaller than that rounding. The test is not
        for a step with a regular Jacobian, whose error estimate has the rounding in it.
        """
        reach = _GROWTH * (self.size + self.residual / self.gain)
        is_near = size <= reach and residual <= self.gain * reach
        return not (is_near or _GROWTH * (residual + EPS * self.gain * size) <= self.residual)

    def runaway(self, model: DiscreteModel, z: Vector, residual: float) -> Outcome | None:
        """If z has diverged, whether x or only a multiplier has."""
        if not self.has_diverged(model.norm(z), residual):
            return None
        has_x = self.has_diverged(model.error_norm(z), residual)
        return Outcome.RUNAWAY if has_x else Outcome.NO_MULTIPLIER
