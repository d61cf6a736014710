"""Problems with no mesh in them. Each is an inclusion 0 ∈ A x + B x."""

from funcspace.problems.inclusion import Inclusion
from funcspace.problems.smooth import LeastSquares, Smooth, SquaredNorm
from funcspace.problems.structured import (
    Composite,
    Minimization,
    SplitFeasibility,
    VariationalInequality,
)

__all__ = [
    "Composite",
    "Inclusion",
    "LeastSquares",
    "Minimization",
    "Smooth",
    "SplitFeasibility",
    "SquaredNorm",
    "VariationalInequality",
]
