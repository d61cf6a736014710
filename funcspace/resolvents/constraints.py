"""Sets given by finitely many linear constraints.

The projection is x − T*c for some c in ℝᵐ. So the normals are written in an orthonormal basis of
their span, and what is left is a problem in m unknowns.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from discretizations.support.arrays import EPS, Array, finite_array, real_array
from discretizations.support.limits import check_dense
from funcspace.operators import (
    ConvergenceError,
    Functionals,
    LinearOperator,
    Matrix,
    Multiplication,
)
from funcspace.resolvents.base import ConvexSet, Step
from funcspace.resolvents.graphs import FAR, Graph, Term
from funcspace.spaces import Element, Euclidean, Space
from funcspace.spaces.access import cached

_SHORT = 1e-3  # a squared length, in a Gram matrix of unit normals, that has lost digits
_DEPENDENT = 1e-11  # a combination of unit normals that is shorter than this counts as zero
_MOVES, _LONG_MOVE = 4, 100  # the moves of a projection, and a length that needs another, over ‖x‖
_SLACKS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9)  # relative to the terms of a constraint, tried in turn


class _Constraints(ConvexSet):
    _is_equality = False

    def __init__(self, normals: LinearOperator | Sequence[object], offsets: Array) -> None:
        if getattr(normals, "ndim", 0) == 2:  # the rows of a table, which would give its labels
            normals = list(np.asarray(normals))
        self._T = normals if isinstance(normals, LinearOperator) else Functionals(*normals)
        self._offsets = np.atleast_1d(offsets)
        check_dense(len(self._offsets), len(self._offsets))
        self._target = Euclidean(len(self._offsets))

    def _factor(self, space: Space) -> tuple[Array, Array]:
        """The lengths of the normals, and a matrix whose rows are like the unit normals."""
        if (image := self._T.range(space)) is not self._target:
            raise ValueError(
                f"there are {self._target.size} offsets, but the normals map into {image}"
            )

        def gram_times(columns: Array) -> Array:
            normals = (self._T.adjoint(self._target(c), space) for c in columns.T)
            return np.reshape([self._T(normal).values for normal in normals], columns.T.shape).T

        gram = gram_times(np.eye(self._target.size))
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        squares, directions = np.linalg.eigh(gram / np.outer(lengths, lengths))
        # The Gram matrix squares small angles away, so the short combinations are measured again.
        short = squares < _SHORT
        weights = directions[:, short] / lengths[:, None]
        squares[short], turn = np.linalg.eigh(weights.T @ gram_times(weights))
        directions[:, short] = directions[:, short] @ turn
        noise = 8 * len(gram) * EPS * squares[short].max(initial=0)
        kept = squares > max(_DEPENDENT**2, noise)
        return lengths, directions[:, kept] * np.sqrt(squares[kept])

    def _project(self, x: Element) -> Element:
        y = x
        # A long move ends with the rounding of its start, and a short one from there mends that.
        for _ in range(_MOVES):
            lengths, _, multipliers = self._solved(y)
            if not np.isfinite(multipliers).all():
                return x * np.nan
            if not multipliers.any():
                break
            y = y - self._T.adjoint(self._target(multipliers / lengths), x.space)
            if np.abs(multipliers).max() <= _LONG_MOVE * y.norm():
                break
        return y

    def _solved(self, x: Element) -> tuple[Array, Array, Array]:
        lengths, rows = cached(x.space, self, "factor", self._factor)
        heights, offsets = self._T(x).values / lengths, self._offsets / lengths
        if not np.isfinite(heights).all():
            return lengths, rows, heights
        return lengths, rows, self._multipliers(rows, heights - offsets, x.norm() + np.abs(offsets))

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        lengths, rows, multipliers = self._solved(x)
        active = np.full(len(rows), self._is_equality) | (multipliers > 0)
        inverse = np.linalg.pinv(rows * active[:, None], _DEPENDENT) / lengths
        return d - self._T.adjoint(Matrix(inverse.T @ inverse)(self._T(d)), x.space)

    def _terms(self, space: Space) -> list[Term]:
        lengths, _ = cached(space, self, "factor", self._factor)
        offsets = self._target(np.minimum(self._offsets / lengths, FAR))
        graph = Graph.point(offsets) if self._is_equality else Graph(upper=offsets)
        return [Term(Multiplication(1 / lengths) @ self._T, graph)]

    def _multipliers(self, rows: Array, excess: Array, sizes: Array) -> Array:
        """The c for unit normals. `sizes` has the scale of each constraint's own rounding."""
        raise NotImplementedError


class AffineSet(_Constraints):
    """⟨normals[i], x⟩ = offsets[i] for all i.

    Parameters
    ----------
    normals : sequence or LinearOperator
        Functions or vectors, or an operator into ℝᵐ.
    offsets : array_like
        One number for each normal.
    """

    _is_equality = True

    def __init__(self, normals: LinearOperator | Sequence[object], offsets: object) -> None:
        super().__init__(normals, finite_array("offsets", offsets))

    def stretched(self, factor: float) -> "AffineSet":
        """The set of the points factor · x."""
        return AffineSet(self._T, factor * self._offsets)

    def _multipliers(self, rows: Array, excess: Array, sizes: Array) -> Array:
        squares = (rows**2).sum(axis=0)  # the columns are orthogonal
        move = excess @ rows / squares
        allowed = _SLACKS[-1] * sizes + 8 * len(rows) * EPS * np.abs(move).max(initial=0)
        if (np.abs(rows @ move - excess) > allowed).any():
            raise ValueError("the affine set is empty: its equations contradict each other")
        multipliers: Array = rows @ (move / squares)
        return multipliers


class Polyhedron(_Constraints):
    """⟨normals[i], x⟩ ≤ offsets[i] for all i.

    Parameters
    ----------
    normals : sequence or LinearOperator
        Functions or vectors, or an operator into ℝᵐ.
    offsets : array_like
        One number for each normal. An infinite one is no constraint.
    """

    def __init__(self, normals: LinearOperator | Sequence[object], offsets: object) -> None:
        bounds = real_array("offsets", offsets)
        finite_array("offsets", bounds[bounds != np.inf])
        super().__init__(normals, bounds)

    def _multipliers(self, rows: Array, excess: Array, sizes: Array) -> Array:
        multipliers, bounded = np.zeros(len(excess)), np.isfinite(excess)
        # Rounding can make a polyhedron with no interior look empty, so that is tried again.
        for slack in _SLACKS:
            found = shortest_move(rows[bounded], excess[bounded] - slack * sizes[bounded])
            if found is not None:
                multipliers[bounded] = found
                return multipliers
        raise ValueError("the polyhedron is empty: its inequalities contradict each other")


def shortest_move(rows: Array, excess: Array) -> Array | None:
    """The c ≥ 0 for which z = rowsᵀc is the shortest with rows z ≥ excess, if there is one.

    This is Lawson and Hanson's reduction to nonnegative least squares. It is accurate if z has a
    length of about 1, so it is repeated in the unit of length that it finds.
    """
    if not (unit := excess.max(initial=0)) > 0:
        return np.zeros(len(excess))
    goal = np.append(np.zeros(rows.shape[1]), 1.0)
    for _ in range(4):
        system = np.vstack([rows.T, np.maximum(excess, -FAR * min(unit, 1e150)) / unit])
        scales = np.abs(system).max(axis=0) + 1e-300
        try:
            c = scipy.optimize.nnls(system / scales, goal, maxiter=100 * len(excess))[0] / scales
        except RuntimeError as error:
            raise ConvergenceError(f"the projection on a polyhedron failed: {error}") from None
        direction, height = np.linalg.norm(rows.T @ c), c @ excess
        if not direction > _DEPENDENT * c.sum():  # the normals cancel, but their excesses do not
            return None
        length = height / direction
        if length < 4 * unit:
            return np.asarray(c * height / direction**2)
        unit = length
    return None
