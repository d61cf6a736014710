"""Integral operators in the sparse forms that a linear solve can use."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from discretizations.polynomials.rules import Rule
from discretizations.support.arrays import Array


@dataclass(frozen=True, eq=False)
class RunningSum:
    """On each panel, `rule.volterra_matrix` times its width, plus the integrals of those before it.

    `nodes` has the indices of each panel's nodes if neighbours share one, and is None if not.
    """

    rule: Rule
    widths: Array
    nodes: Array | None = None
    damping: Array | float = 0.0  # a self-adjoint block, which is added to that of each panel
    local: Array | None = None  # in place of the rule's matrix, to integrate up to other points

    def block(self, adjoint: bool) -> Array:
        """The part of V, or of V† = J − V, within a panel of width 1."""
        if self.local is not None:
            weights = self.rule.weights
            return np.asarray(self.local.T * weights / weights[:, None]) if adjoint else self.local
        local = self.rule.volterra(np.eye(self.rule.size)).T
        return np.asarray((self.rule.weights - local if adjoint else local) + self.damping)

    def by_nodes(self) -> RunningSum:
        """The midpoint rule on the same weights: a cheap approximation for long panels."""
        weights = np.outer(self.widths, self.rule.weights).ravel()
        if self.nodes is not None:
            weights = np.bincount(self.nodes.ravel(), weights)
        return RunningSum(Rule(np.array([0.5]), np.ones(1)), weights)

    def staged(self, adjoint: bool) -> Staged:
        """V or V†, with a further unknown for each panel: the sum that it receives."""
        widths, ones = (
            scipy.sparse.diags_array(self.widths),
            scipy.sparse.eye_array(len(self.widths)),
        )
        local = scipy.sparse.kron(widths, self.block(adjoint), "csr")
        spread = scipy.sparse.kron(ones, np.ones((self.rule.size, 1)), "csr")
        integrals = scipy.sparse.kron(widths, self.rule.weights[None], "csr")
        neighbour = scipy.sparse.eye_array(len(self.widths), k=1 if adjoint else -1, format="csr")
        by_panels = Staged(local, neighbour @ integrals, neighbour, spread)
        if self.nodes is None:
            return by_panels
        count, weights = self.nodes.size, np.outer(self.widths, self.rule.weights).ravel()
        copy = scipy.sparse.csr_array((np.ones(count), (np.arange(count), self.nodes.ravel())))
        mean = (copy.T * weights / (copy.T @ weights)[:, None]).tocsr()
        return by_panels.between(copy, mean)

    def dense(self) -> Array:
        """The matrix of V."""
        size, weights = self.rule.size, np.outer(self.widths, self.rule.weights).ravel()
        panel = np.repeat(np.arange(len(self.widths)), size)
        matrix: Array = (panel[:, None] > panel) * weights
        own, blocks = np.arange(len(self.widths)), self.widths[:, None, None] * self.block(False)
        matrix.reshape(len(own), size, len(own), size)[own, :, own, :] = blocks
        return self.merged(matrix)

    def merged(self, matrix: Array) -> Array:
        """A matrix for the nodes, from one in which a shared node appears twice."""
        if self.nodes is None:
            return matrix
        weights = np.outer(self.widths, self.rule.weights).ravel()
        firsts = np.unique(self.nodes, return_index=True)[1]
        merged = np.add.reduceat(np.add.reduceat(weights[:, None] * matrix, firsts), firsts, axis=1)
        return np.asarray(merged / np.add.reduceat(weights, firsts)[:, None])


@dataclass(frozen=True, eq=False)
class Staged:
    """x ↦ direct · x + out · z, where z = into · x + inner · z. All four are sparse matrices."""

    direct: Any
    into: Any
    inner: Any
    out: Any
    is_exact: bool = True

    def between(self, before: Any, after: Any) -> Staged:
        return replace(
            self, direct=after @ self.direct @ before, into=self.into @ before, out=after @ self.out
        )

    def transposed(self) -> Staged:
        return Staged(self.direct.T, self.out.T, self.inner.T, self.into.T, self.is_exact)
