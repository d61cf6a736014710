"""Between the nodal values of panels and the Legendre coefficients on which kernels act."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import chebyshev, legendre

from discretizations.kernels import Cells, Galerkin, galerkin_operator
from discretizations.polynomials.layout import Staged
from discretizations.polynomials.meshes import locate
from discretizations.polynomials.rules import Rule, gauss, weighted_basis
from discretizations.polynomials.series import clenshaw
from discretizations.protocol import Data, Kernel, LinearMap
from discretizations.protocol.interval import WithMatrix
from discretizations.support.arrays import Array


def interpolating(rule: Rule) -> Array:
    """The matrix from values to the Legendre coefficients of the polynomial through them."""
    index, nodes = np.arange(rule.size)[:, None], gauss(rule.size).points[None]
    values = clenshaw(rule.coefficients(np.eye(rule.size)), index, nodes)
    return np.asarray((values @ weighted_basis(rule.size, rule.size)).T)


class Modal:
    """The coefficients that `matrix` makes of each panel's values, in the orthonormal basis."""

    def __init__(self, panels: Any, matrix: Array) -> None:
        self._panels, self._matrix, self._layout = panels, matrix, panels.running_sum()
        self._edges, self._root = panels.panel_edges(), np.sqrt(self._layout.widths)[:, None]
        self.cells = Cells(self._edges[:-1], self._edges[1:], self._layout.widths, len(matrix))

    def of(self, a: Data) -> Array:
        values, nodes = self._panels.vectors.array(a), self._layout.nodes
        rows = values.reshape(len(self._root), -1) if nodes is None else values[nodes]
        return np.asarray(self._root * (rows @ self._matrix.T))

    def adjoint(self, modes: Array) -> Data:
        values = (self._root * (modes @ self._matrix)).ravel()
        if self._layout.nodes is not None:
            values = np.bincount(self._layout.nodes.ravel(), values)
        return self._panels.vectors.from_array(values / self._panels.weights)

    @cached_property
    def sparse(self) -> Any:
        """The matrix of `of`."""
        matrix = scipy.sparse.kron(scipy.sparse.diags_array(self._root[:, 0]), self._matrix, "csr")
        return self._unshared(matrix)

    def _unshared(self, matrix: Any) -> Any:
        """A matrix on the nodes, from one in which each panel has nodes of its own."""
        if (nodes := self._layout.nodes) is None:
            return matrix
        return matrix @ scipy.sparse.eye_array(self._panels.size, format="csr")[nodes.ravel()]

    def after(self, matrix: Array) -> Array:
        """matrix @ sparse, for panels of any length."""
        rows = (matrix.reshape(len(matrix), len(self._root), -1) * self._root).reshape(
            -1, len(self._matrix)
        )
        full = (rows @ self._matrix).reshape(len(matrix), -1)
        if (nodes := self._layout.nodes) is None:
            return np.asarray(full)
        return np.add.reduceat(full, np.unique(nodes, return_index=True)[1], axis=1)

    @property
    def weights(self) -> Array:
        return np.asarray(self._panels.weights)

    def _rows(self, cells: Array, entries: Array) -> Any:
        """The sparse matrix on coefficients that has each row's entries in one cell."""
        columns = cells[:, None] * self.cells.modes + np.arange(self.cells.modes)
        starts = np.arange(len(cells) + 1) * self.cells.modes
        shape = len(cells), self.cells.size
        return scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=shape)

    def _located(self, points: Array) -> tuple[Array, Array]:
        cells = locate(self._edges, points)
        return cells, ((points - self._edges[cells]) / self.cells.widths[cells]).clip(0, 1)

    def evaluation(self, points: Array) -> Any:
        """The sparse matrix from nodal values to those of the interpolant at the points."""
        (cells, local), rule = self._located(points), self._layout.rule
        fit = rule.coefficients(np.eye(rule.size)).T
        return self._unshared(
            self._rows(cells, chebyshev.chebvander(2 * local - 1, len(fit) - 1) @ fit)
        )

    def at(self, kernel: Kernel | None, points: Array) -> tuple[LinearMap, LinearMap]:
        if kernel is None:
            return self._running(self._integrals(points))
        ordered, places = np.unique(points, return_inverse=True)
        galerkin = galerkin_operator(kernel, Cells.at(ordered), self.cells)
        spread = scipy.sparse.eye_array(len(ordered), format="csr")[places]
        forward = WithMatrix(
            lambda a: galerkin.apply(self.of(a))[places, 0],
            lambda: self.after(galerkin.dense())[places],
            cache(lambda: (found := galerkin.staged()) and found.between(self.sparse, spread)),
        )
        return forward, lambda c: self.adjoint(galerkin.apply_transposed(spread.T @ c))

    def _integrals(self, points: Array) -> Staged:
        """∫ₐᵗ on coefficients, whose further unknowns are the integrals up to each panel."""
        (cells, local), count, modes = self._located(points), len(self.cells), self.cells.modes
        norms = np.diag(np.sqrt(2 * np.arange(modes) + 1))
        partial = legendre.legval(2 * local - 1, legendre.legint(norms, lbnd=-1, scl=0.5)).T
        previous = scipy.sparse.eye_array(count, k=-1, format="csr")
        totals = self._rows(np.arange(count), self._root * np.eye(1, modes))
        own = scipy.sparse.eye_array(count, format="csr")[cells]
        return Staged(
            self._rows(cells, partial * self._root[cells]), previous @ totals, previous, own
        )

    def _running(self, staged: Staged) -> tuple[LinearMap, LinearMap]:
        def apply(modes: Array) -> Array:
            return np.asarray(
                staged.direct @ modes + staged.out @ np.cumsum(staged.into @ modes, 0)
            )

        def adjoint(c: Array) -> Data:
            modes = staged.direct.T @ c + staged.into.T @ np.cumsum((staged.out.T @ c)[::-1])[::-1]
            return self.adjoint(modes.reshape(len(self.cells), -1))

        forward = WithMatrix(
            lambda a: apply(self.of(a).ravel()),
            lambda: apply(self.sparse.toarray()),
            cache(lambda: staged.between(self.sparse, scipy.sparse.eye_array(staged.out.shape[0]))),
        )
        return forward, adjoint


def nodal_maps(galerkin: Galerkin, rows: Modal, columns: Modal) -> tuple[LinearMap, LinearMap]:
    """The operator on nodal values, and its adjoint."""

    def staged() -> Staged | None:
        found = galerkin.staged()
        return found and found.between(columns.sparse, rows.sparse.T / rows.weights[:, None])

    forward = WithMatrix(
        lambda a: rows.adjoint(galerkin.apply(columns.of(a))),
        lambda: rows.after(columns.after(galerkin.dense()).T).T / rows.weights[:, None],
        cache(staged),
    )
    return forward, lambda a: columns.adjoint(galerkin.apply_transposed(rows.of(a)))
