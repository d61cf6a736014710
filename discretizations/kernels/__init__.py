"""Integral operators on panels, as Galerkin matrices in the orthonormal Legendre basis.

The transpose of a Galerkin matrix is the Galerkin matrix of the adjoint. So the discrete
adjoint is both exact and accurate, and a monotone operator stays monotone.
"""

from discretizations.kernels.assembly import galerkin_operator

__all__ = ["galerkin_operator"]
