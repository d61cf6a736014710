"""Kernels v that make (A, v) a monotone pair for a singular matrix A (Le, Mazgouri and Théra)."""

import numpy as np

from discretizations.support.arrays import EPS, Array, finite_array
from funcspace.operators import Matrix


def _square(name: str, values: object, size: int | None = None) -> Array:
    matrix = finite_array(name, values)
    if matrix.ndim != 2 or matrix.shape != (size or len(matrix),) * 2:
        wanted = f" of size {size}" if size else ""
        raise ValueError(f"{name} must be a square matrix{wanted}, not of shape {matrix.shape}")
    return matrix


def _ones_for_zeros(diagonal: Array) -> Array:
    return np.where(
        np.abs(diagonal) <= 4 * len(diagonal) * EPS * np.abs(diagonal).max(), 1, diagonal
    )


def perturbed_kernel(A: object, perturbation: object) -> Matrix:
    """A + perturbation (Theorem 3.1), after checking that perturbationᵀ A is monotone.

    Parameters
    ----------
    A, perturbation : array_like
        Square matrices of one size.
    """
    matrix = _square("A", A)
    change = _square("perturbation", perturbation, len(matrix))
    least = np.linalg.eigvalsh(change.T @ matrix + matrix.T @ change)[0] / 2
    if least < -1e-13 * np.linalg.norm(change) * np.linalg.norm(matrix):
        raise ValueError(
            "perturbation.T @ A must be monotone, but its symmetric part has the eigenvalue "
            f"{least:.3g}"
        )
    return Matrix(matrix + change)


def symmetric_kernel(A: object) -> Matrix:
    """The symmetric matrix A with its zero eigenvalues replaced by 1 (Proposition 3.3)."""
    matrix = _square("A", A)
    if np.abs(matrix - matrix.T).max() > 1e-13 * np.abs(matrix).max():
        raise ValueError("A must be symmetric: otherwise use factored_kernel(*np.linalg.svd(A))")
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return Matrix(vectors * _ones_for_zeros(eigenvalues) @ vectors.T)


def factored_kernel(C: object, D: object, E: object) -> Matrix:
    """C⁻ᵀ D′ E for A = C D E, where D′ has 1 for each zero of the diagonal D (Theorem 3.5).

    `factored_kernel(*np.linalg.svd(A))` serves any square A.

    Parameters
    ----------
    C, E : array_like
        Invertible matrices.
    D : array_like
        A diagonal matrix, or its diagonal.
    """
    left = _square("C", C)
    right, entries = _square("E", E, len(left)), finite_array("D", D)
    middle = _square("D", np.diag(entries) if entries.ndim == 1 else entries, len(left))
    if np.count_nonzero(middle - np.diag(np.diag(middle))):
        raise ValueError("D must be diagonal")
    if min(np.linalg.matrix_rank(left), np.linalg.matrix_rank(right)) < len(left):
        raise ValueError("C and E must be invertible")
    return Matrix(np.linalg.solve(left.T, _ones_for_zeros(np.diag(middle))[:, None] * right))
