"""Solving (shift + step · T) x = b again and again."""

import numpy as np
import scipy

from discretizations.support.arrays import EPS, Array
from funcspace.operators.krylov import ConvergenceError, Map, gmres
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt

DENSE_SIZE = 600  # up to here, a factorization soon repays its cost


def dense_matrix(apply: Map, space: Space) -> Array:
    """The matrix of an operator on the space, in coordinates that are orthonormal."""
    root = np.sqrt(space.weights)
    columns = [space(apply(adopt(space, unit))).values for unit in np.diag(1 / root)]
    matrix: Array = root[:, None] * np.column_stack(columns)
    return matrix


class Pencil:
    """The equations (shift + step · T) x = b on one space.

    A small space gets an LU factorization, which is kept until the step changes. Any other
    gets GMRES. The operators are passed each time, so that a cache does not keep them alive.
    """

    def __init__(self) -> None:
        self._matrices: tuple[Array, Array] | None = None
        self._factors: tuple[float, Array, Array] | None = None

    def solve(self, shift: Map, T: Map, step: float, b: Element) -> Element:
        space = b.space
        if not b.is_finite():
            return b
        if space.size is None or space.size > DENSE_SIZE:
            return gmres(lambda x: space(shift(x)) + step * space(T(x)), b)
        if self._matrices is None:
            self._matrices = dense_matrix(shift, space), dense_matrix(T, space)
        factors = self._factors
        if factors is None or factors[0] != step:
            factors = self._factors = (
                step,
                *_factorize(self._matrices[0] + step * self._matrices[1]),
            )
        root = np.sqrt(space.weights)
        return adopt(space, scipy.linalg.lu_solve(factors[1:], root * b.values) / root)


def _factorize(matrix: Array) -> tuple[Array, Array]:
    lu, pivots, _ = scipy.linalg.lapack.dgetrf(matrix)
    inverse_condition, _ = scipy.linalg.lapack.dgecon(lu, np.linalg.norm(matrix, 1))
    if not inverse_condition > EPS:
        raise ConvergenceError(
            "the linear system of a resolvent is singular: the operator is not monotone, or the "
            "kernel does not suit it"
        )
    return lu, pivots
