"""Ways to hold the functions of L²(a, b) in arrays. This package knows nothing of funcspace."""

from discretizations.adaptive import AdaptiveChebyshev, ResolutionError
from discretizations.chebyshev import Chebyshev
from discretizations.grid import QuadratureGrid
from discretizations.meshes import graded
from discretizations.panels import PanelDiscretization
from discretizations.piecewise import PiecewisePolynomial
from discretizations.protocol import Discretization, Kernel, Vectors
from discretizations.rules import Rule
from discretizations.series import Series

__all__ = [
    "AdaptiveChebyshev",
    "Chebyshev",
    "Discretization",
    "Kernel",
    "PanelDiscretization",
    "PiecewisePolynomial",
    "QuadratureGrid",
    "ResolutionError",
    "Rule",
    "Series",
    "Vectors",
    "graded",
]
