"""The rows or columns of a Galerkin matrix, and the tools that all its parts share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.rules import Rule, gauss, legendre_basis, weighted_basis
from discretizations.support.arrays import Array

DEGREE = 16  # a kernel is resolved if its coefficients from this degree on are negligible
ORDER = DEGREE + 2
_CHUNK = 2**17  # numbers at a time, so that they stay in the processor's cache


def slices(total: int, cost: int) -> list[slice]:
    """Split `total` items, each of which needs `cost` numbers, into chunks."""
    step = max(1, _CHUNK // cost)
    return [slice(start, start + step) for start in range(0, total, step)]


@lru_cache(maxsize=64)
def analysis(rule: Rule) -> Array:
    """The matrix from values at the rule's points to Legendre coefficients."""
    return np.linalg.inv(legendre_basis(rule.points, rule.size))


def distinct(*keys: Array) -> tuple[Array, Array]:
    """The first item of each kind, and each item's kind."""
    order = np.lexsort(keys)
    is_new = np.ones(len(order), bool)
    is_new[1:] = (np.diff(np.array(keys)[:, order]) != 0).any(axis=0)
    kinds = np.empty(len(order), int)
    kinds[order] = np.cumsum(is_new) - 1
    return order[is_new], kinds


@dataclass(frozen=True, eq=False)
class Cells:
    """Intervals in increasing order, each with `modes` orthonormal polynomials; or else points.

    `masses` are the widths of intervals, and the counts of points.
    """

    left: Array
    right: Array
    masses: Array
    modes: int

    @classmethod
    def between(cls, edges: Array, modes: int) -> Cells:
        return cls(edges[:-1], edges[1:], np.diff(edges), modes)

    @classmethod
    def at(cls, points: Array) -> Cells:
        return cls(points, points, np.ones(len(points)), 1)

    def __len__(self) -> int:
        return len(self.left)

    @property
    def size(self) -> int:
        return len(self) * self.modes

    @property
    def span(self) -> tuple[float, float]:
        return float(self.left[0]), float(self.right[-1])

    @cached_property
    def widths(self) -> Array:
        return np.asarray(self.right - self.left)

    def take(self, index: Array | slice) -> Cells:
        return Cells(self.left[index], self.right[index], self.masses[index], self.modes)

    def clusters(self, level: int) -> Cells:
        """Runs of 2^level cells, each with the polynomials on which a kernel is expanded."""
        firsts = np.arange(0, len(self), 2**level)
        lasts = np.minimum(firsts + 2**level, len(self)) - 1
        masses = np.add.reduceat(self.masses, firsts)
        return Cells(self.left[firsts], self.right[lasts], masses, ORDER)

    def moments(self, level: int) -> Array:
        """For each cluster, its polynomials in terms of those of its cells."""
        parents = self.clusters(level)
        own = parents.take(np.arange(len(self)) >> level)
        span = np.where(own.widths > 0, own.widths, 1)
        start, share = (self.left - own.left) / span, self.widths / span
        count = (ORDER + self.modes + 1) // 2
        chosen, kinds = distinct(start, share)
        start, share = start[chosen], share[chosen]
        blocks = np.empty((len(chosen), ORDER, self.modes))
        for part in slices(len(chosen), count * ORDER):
            nodes = nodes_on(start[part], start[part] + share[part], gauss(count).points)
            blocks[part] = legendre_basis(nodes, ORDER).mT @ weighted_basis(count, self.modes)
        moments = np.zeros((len(parents) << level, ORDER, self.modes))
        moments[: len(self)] = blocks[kinds] * np.sqrt(self.masses / own.masses)[:, None, None]
        grouped = moments.reshape(len(parents), -1, ORDER, self.modes).transpose(0, 2, 1, 3)
        return np.reshape(grouped, (len(parents), ORDER, -1))
