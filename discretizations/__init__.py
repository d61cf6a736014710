"""Ways to hold the functions of L² in arrays. This package knows nothing of funcspace."""

from discretizations.backends.adaptive import AdaptiveChebyshev, ResolutionError
from discretizations.backends.chebyshev import Chebyshev
from discretizations.backends.grid import QuadratureGrid
from discretizations.backends.panels import PanelDiscretization
from discretizations.backends.piecewise import PiecewisePolynomial
from discretizations.backends.triangles import Triangles
from discretizations.polynomials.meshes import graded
from discretizations.polynomials.rules import Rule
from discretizations.polynomials.series import Series
from discretizations.protocol import Backend, Discretization, Kernel, Vectors

__all__ = [
    "AdaptiveChebyshev",
    "Backend",
    "Chebyshev",
    "Discretization",
    "Kernel",
    "PanelDiscretization",
    "PiecewisePolynomial",
    "QuadratureGrid",
    "ResolutionError",
    "Rule",
    "Series",
    "Triangles",
    "Vectors",
    "graded",
]
