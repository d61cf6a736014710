"""What counts as accurate enough, for a method that estimates its own error."""

import math
import warnings
from functools import cached_property

from discretizations.support.arguments import user_stack_level
from discretizations.support.arrays import NEAR_ROUNDING
from funcspace.newton import Progress
from funcspace.outcomes import Ending
from funcspace.problems import Inclusion
from funcspace.problems.structured import judged
from funcspace.resolvents import Zero
from funcspace.spaces import Element

_ACCURATE = 1e-3  # the relative error below which the size of x can be trusted
_VANISHING = 1e-4  # an iterate this much smaller than the start may be on its way to zero


class AccuracyWarning(UserWarning):
    """The residual is within the tolerance, but the error may not be."""


def with_warning(ending: Ending, estimate: float) -> Ending:
    """The ending of a run that counts as converged by its residual alone. It gives the warning."""
    size = f"about {estimate:.1e}" if estimate < math.inf else "unknown"
    before = f"the residual is within the tolerance, but the error is {size}: {ending.before}"
    ending = ending._replace(before=before, as_status="converged")
    warnings.warn(ending.message, AccuracyWarning, stacklevel=user_stack_level())
    return ending


class _Unset(float):
    """A tolerance that the caller left out."""


DEFAULT_TOL: float = _Unset(1e-8)
ADAPTIVE_TOL: float = _Unset(1e-10)


def is_left_out(tol: float) -> bool:
    return isinstance(tol, _Unset)


class Goal:
    """The tolerances on the residual and on the error. If `tol` is left out, both are relative."""

    def __init__(
        self, problem: Inclusion, x0: Element, tol: float, rtol: float, start: float
    ) -> None:
        self._problem, self._x0, self._tol, self._rtol = problem, x0, float(tol), rtol
        self.is_relative = is_left_out(tol)
        self._from_start = rtol * start if rtol and math.isfinite(start) else 0.0
        self._start = start if math.isfinite(start) else 0.0
        self._start_size, self._has_B = x0.norm(), type(problem.B) is not Zero

    @cached_property
    def _zero_solves(self) -> bool:
        try:
            return self._problem.residual(self._x0.space(0)) == 0
        except (ArithmeticError, ValueError):
            return False

    def _size(self, x: Element) -> float:
        """‖x‖; but a solution of zero has no size, so the start's stands in."""
        size = judged(self._problem, x).norm()
        is_vanishing = size < _VANISHING * self._start_size and self._zero_solves
        return self._start_size if is_vanishing else size

    def residual(self, progress: Progress | None = None) -> float:
        """`tol`, unless that is left out and is too loose for A's units, or below rounding.

        An x that is not known to be accurate may have run away, so its size excuses nothing.
        """
        tol = self._tol
        if self.is_relative and progress is not None:
            size = max(self._size(progress.x), progress.x.norm())
            terms = progress.gain * size + progress.force
            is_accurate = callable(progress.error) or progress.error <= _ACCURATE * size
            rounded = terms + size * self._has_B if is_accurate else min(terms, self._start)
            if terms < math.inf:
                tol = max(tol * min(1.0, terms), NEAR_ROUNDING * rounded)
        return max(tol, self._from_start)

    def error(self, progress: Progress) -> float:
        size, estimate = self._size(progress.x), progress.estimate()
        if size <= estimate < math.inf and progress.gain:  # x is zero, but for the rounding of A
            size = max(size, progress.force / progress.gain)
        absolute = self._tol * size if self.is_relative else self._tol
        return max(absolute, self._rtol and self._rtol * max(size, (progress.x - self._x0).norm()))
