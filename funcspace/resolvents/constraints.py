"""Sets given by finitely many linear constraints.

The projection is x − T*c for some c in ℝᵐ, so only the m × m Gram matrix TT* is needed.
"""

from collections.abc import Sequence

import numpy as np

from discretizations.validation import EPS, Array, check_dense, finite_array
from funcspace.operators import ConvergenceError, Functionals, LinearOperator
from funcspace.resolvents.base import ConvexSet
from funcspace.spaces import Element, Euclidean, Space

_OPTIMAL, _INFEASIBLE = 1, -1  # DAQP's exit flags


class _Constraints(ConvexSet):
    def __init__(self, normals: LinearOperator | Sequence[object], offsets: object) -> None:
        self._T = normals if isinstance(normals, LinearOperator) else Functionals(*normals)
        self._offsets = np.atleast_1d(finite_array("offsets", offsets))
        check_dense(len(self._offsets), len(self._offsets))
        self._target = Euclidean(len(self._offsets))

    def _factor(self, space: Space) -> tuple[Array, Array]:
        """The lengths of the normals, and a matrix whose rows are like the unit normals."""
        if (image := self._T(space(0)).space) is not self._target:
            raise ValueError(
                f"there are {self._target.size} offsets, but the normals map into {image}"
            )
        units = np.eye(self._target.size)
        gram = np.array([self._T(space(self._T.adjoint(self._target(e)))).values for e in units])
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        eigenvalues, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
        kept = eigenvalues > 8 * len(gram) * EPS * eigenvalues[-1]
        return lengths, np.ascontiguousarray(vectors[:, kept] * np.sqrt(eigenvalues[kept]))

    def _project(self, x: Element) -> Element:
        lengths, rows = x.space._cached(self, "factor", self._factor)
        excess = (self._T(x).values - self._offsets) / lengths
        if not np.isfinite(excess).all():
            return x * np.nan
        noise = 1e-9 * (x.norm() + np.abs(self._offsets / lengths).max())
        multipliers = self._multipliers(rows, excess, noise) / lengths
        return x - self._T.adjoint(self._target(multipliers)) if multipliers.any() else x

    def _multipliers(self, rows: Array, excess: Array, noise: float) -> Array:
        raise NotImplementedError


class AffineSet(_Constraints):
    """⟨normals[i], x⟩ = offsets[i] for all i. `normals` may also be an operator into ℝᵐ."""

    def _multipliers(self, rows: Array, excess: Array, noise: float) -> Array:
        squares = (rows**2).sum(axis=0)  # the columns are orthogonal
        move = excess @ rows / squares
        if np.abs(rows @ move - excess).max() > noise:
            raise ValueError("the affine set is empty: its equations contradict each other")
        multipliers: Array = rows @ (move / squares)
        return multipliers


class Polyhedron(_Constraints):
    """⟨normals[i], x⟩ ≤ offsets[i] for all i. `normals` may also be an operator into ℝᵐ."""

    def _multipliers(self, rows: Array, excess: Array, noise: float) -> Array:
        import daqp

        scale, rank = excess.max(), rows.shape[1]
        if scale <= 1e-6 * noise:
            return np.zeros(len(excess))
        flag = _INFEASIBLE
        if rank and not (excess[np.abs(rows).max(axis=1) < 1e-8] > 0).any():
            # DAQP's tolerances are absolute, so the worst violation is scaled to 1. Rounding can
            # make a polyhedron with no interior look empty, so that verdict is tried again.
            problem = np.eye(rank), np.zeros(rank), rows, -excess / scale, np.full(len(rows), -1e30)
            for slack in np.array([1e-6, 1e-4, 1e-2, 1]) * noise / scale:
                *_, flag, info = daqp.solve(*problem, primal_tol=slack, iter_limit=100_000)
                if flag == _OPTIMAL:
                    break
        if flag == _INFEASIBLE:
            raise ValueError("the polyhedron is empty: its inequalities contradict each other")
        if flag != _OPTIMAL:
            raise ConvergenceError(
                f"the projection on a polyhedron failed, with DAQP's exit flag {flag}"
            )
        return np.asarray(scale * info["lam"])
