"""Matrices as operators."""

from typing import Any

import numpy as np
import scipy

from discretizations.support.arrays import Array, finite_array
from discretizations.support.limits import check_dense
from funcspace.operators.algebra import LinearOperator
from funcspace.operators.solves.forms import Leaf
from funcspace.spaces import Element, Euclidean, Space
from funcspace.spaces.access import adopt, view


class Matrix(LinearOperator, Leaf):
    """A dense array, a SciPy sparse matrix or a SciPy `LinearOperator`, from ℝⁿ to ℝᵐ.

    It also acts on the nodal values of a fixed discretization with n unknowns: a square one into
    that space, and any other into ℝᵐ. The adjoint then allows for the weights; if the matrix is not
    square, tell it the space, as in `M.adjoint(y, H)`.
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

    def apply(self, x: Element) -> Element:
        return self._into(x, self._range(x.space, False), False)

    def apply_adjoint(self, y: Element) -> Element:
        return self._into(y, self._range(y.space, True), True)

    def _range(self, space: Space, adjoint: bool) -> Space:
        target, source = self._spaces[adjoint], self._spaces[not adjoint]
        if space is not source and len(space.weights) != source.size:
            raise ValueError(
                f"a {target.size} × {source.size} matrix acts on {source}, not on {space}"
            )
        return space if target is source else target

    def _is_sure(self, space: Space, adjoint: bool) -> bool:
        return not adjoint or self.shape[0] == self.shape[1]

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        source, natural = x.space, self._range(x.space, adjoint)
        if space is not natural and space.size != natural.size:
            return space(self._into(x, natural, adjoint))
        if not adjoint:
            return adopt(space, np.array(self._matrix @ _read_only(view(x)), dtype=float))
        weighted = _read_only(view(x)) if source in self._spaces else source.weights * view(x)
        image = np.array(self._matrix.T @ weighted, dtype=float)
        return adopt(space, image if space in self._spaces else image / space.weights)

    def form(self, source: Space) -> Any:
        return self._matrix if scipy.sparse.issparse(self._matrix) else None

    def matrix(self, source: Space) -> Array | None:
        if scipy.sparse.issparse(self._matrix):
            return np.asarray(self._matrix.toarray())
        return self._matrix if isinstance(self._matrix, np.ndarray) else None

    def __repr__(self) -> str:
        return f"Matrix(<{self.shape[0]} × {self.shape[1]}>)"


def _read_only(array: Array) -> Array:
    guarded = array.view()
    guarded.flags.writeable = False
    return guarded
