"""Matrices as operators."""

from typing import Any

import numpy as np
import scipy

from discretizations.validation import check_dense, finite_array
from funcspace.operators.algebra import LinearOperator
from funcspace.spaces import Element, Euclidean


class Matrix(LinearOperator):
    """A dense array, a SciPy sparse matrix or a SciPy `LinearOperator`, from ℝⁿ to ℝᵐ.

    A square one also acts on the nodal values of a fixed discretization of its size, and its
    adjoint is then W⁻¹MᵀW.
    """

    _matrix: Any

    def __init__(self, array: Any) -> None:
        if hasattr(array, "tocsr"):
            finite_array("the entries of a matrix", array.tocsr().data)
            self._matrix = scipy.sparse.csr_array(array, dtype=float, copy=True)
        elif hasattr(array, "rmatvec"):
            if np.issubdtype(array.dtype, np.complexfloating):
                raise TypeError("the entries of a matrix must be real numbers, not complex ones")
            self._matrix = array
        else:
            if len(getattr(array, "shape", ())) == 2:
                check_dense(*array.shape)
            self._matrix = finite_array("the entries of a matrix", array)
        self.shape: tuple[int, ...] = self._matrix.shape
        if len(self.shape) != 2:
            raise ValueError(f"a matrix must have two dimensions, not the shape {self.shape}")
        self._spaces = Euclidean(self.shape[0]), Euclidean(self.shape[1])

    def _apply(self, x: Element) -> Element:
        return self._multiply(x, adjoint=False)

    def _apply_adjoint(self, y: Element) -> Element:
        return self._multiply(y, adjoint=True)

    def _multiply(self, x: Element, *, adjoint: bool) -> Element:
        matrix, space = self._matrix.T if adjoint else self._matrix, x.space
        target, source = self._spaces[adjoint], self._spaces[not adjoint]
        if space is source:
            return target._from_values(np.array(matrix @ source._vector(x), dtype=float))
        if target is not source or space.size != source.size:
            raise ValueError(
                f"a {target.size} × {source.size} matrix acts on {source}, not on {space}"
            )
        weights = space.weights if adjoint else 1.0
        return space._from_values(matrix @ (weights * x.values) / weights)

    def __repr__(self) -> str:
        return f"Matrix(<{self.shape[0]} × {self.shape[1]}>)"
