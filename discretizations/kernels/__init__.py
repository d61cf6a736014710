"""Integral operators on panels, as Galerkin matrices in the orthonormal Legendre basis.

The transpose of a Galerkin matrix is the Galerkin matrix of the adjoint. So the discrete
adjoint is both exact and accurate, and a monotone operator stays monotone.
"""

from discretizations.kernels.assembly import Galerkin, galerkin_operator, images_at
from discretizations.kernels.cells import Cells
from discretizations.kernels.doubts import noting_errors
from discretizations.kernels.integrand import Integrand

__all__ = ["Cells", "Galerkin", "Integrand", "galerkin_operator", "images_at", "noting_errors"]
