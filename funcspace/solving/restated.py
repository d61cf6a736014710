"""A `Minimization` of least squares within bounds, as a `Problem`.

Without a cost on x itself, the gradient alone does not fix x where it is free: that is a singular
arc. A `Problem` knows the integrations under the square, and so can find it.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from funcspace.formulas import Formula, Problem, Unknown
from funcspace.problems import Inclusion, Minimization
from funcspace.problems.smooth import LeastSquares
from funcspace.resolvents.sets import Box
from funcspace.spaces import Function


def as_control_problem(problem: Inclusion) -> Problem | None:
    """min ½‖T x − data‖² for x between two bounds, if that is what the problem is."""
    smooth, B = getattr(problem, "smooth", None), problem.B
    if not (type(problem) is Minimization and type(smooth) is LeastSquares and type(B) is Box):
        return None
    T, data, (lower, upper) = smooth.T, smooth.data, B.limits
    if not all(map(_fits_in_a_formula, (data, lower, upper))):
        return None
    x: Any = Unknown("x")
    image: Any = T(x)
    if not isinstance(image, Formula):  # it lies in ℝⁿ
        return None
    return Problem([x >= lower, x <= upper], minimize=((image - data) ** 2).integral() / 2)


def _fits_in_a_formula(datum: object) -> bool:
    return isinstance(datum, Function) or (isinstance(datum, Real) and math.isfinite(datum))
