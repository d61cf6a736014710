"""Sparse matrices that are quick to build, for the rows that a slot of a network stands for."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy

from discretizations.support.arrays import Array


class Entries(NamedTuple):
    """A matrix in coordinate form. Entries at the same place add up."""

    rows: Any
    columns: Any
    values: Array

    @classmethod
    def joined(cls, pieces: Iterable[Entries]) -> Entries:
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def where(self, is_kept: Any) -> Entries:
        return Entries(*(array[is_kept] for array in self))

    def coo(self, shape: tuple[int, int]) -> Any:
        return scipy.sparse.coo_array((self.values, (self.rows, self.columns)), shape)


class Strips(NamedTuple):
    """Pieces of columns, of one height h. Strip s has `values[s]` from row h · `cells[s]` on."""

    cells: Any
    columns: Any
    values: Array

    @property
    def height(self) -> int:
        return int(self.values.shape[1])

    @classmethod
    def of_sparse(cls, matrix: Any, height: int) -> Strips:
        by_columns = matrix.tocsc()
        by_columns.sum_duplicates()
        columns = np.repeat(np.arange(matrix.shape[1]), np.diff(by_columns.indptr))
        cells, nodes = np.divmod(by_columns.indices.astype(np.intp), height)
        is_first = np.diff(columns * matrix.shape[0] + cells, prepend=-1) != 0
        values = np.zeros((np.count_nonzero(is_first), height))
        values[is_first.cumsum() - 1, nodes] = by_columns.data
        return cls(cells[is_first], columns[is_first], values)

    def with_values(self, values: Array) -> Strips:
        return Strips(self.cells, self.columns, values)

    def entries(self, first_row: int) -> Entries:
        if (height := self.height) == 1:
            return Entries(first_row + self.cells, self.columns, self.values.ravel())
        rows = height * self.cells[:, None] + np.arange(first_row, first_row + height)
        return Entries(rows.ravel(), self.columns.repeat(height), self.values.ravel())


class Rows:
    """A sum of `Strips`, each under its origin and its height.

    Strips with equal keys have equal cells and columns, so a sum needs no search and no sort.
    """

    def __init__(self, terms: dict[tuple[Hashable, int], Strips]) -> None:
        self.terms = terms

    @classmethod
    def of(cls, pairs: Iterable[tuple[Hashable, Strips]]) -> Rows:
        """The sum of strips, each of which comes after its origin."""
        terms: dict[tuple[Hashable, int], Strips] = {}
        for origin, strips in pairs:
            known = terms.get(key := (origin, strips.height))
            terms[key] = known.with_values(known.values + strips.values) if known else strips
        return cls(terms)

    def __add__(self, other: Rows) -> Rows:
        terms = self.terms | other.terms
        for key in other.terms.keys() & self.terms.keys():
            terms[key] = terms[key].with_values(terms[key].values + self.terms[key].values)
        return Rows(terms)

    def __rmul__(self, factor: float) -> Rows:
        return Rows({key: s.with_values(factor * s.values) for key, s in self.terms.items()})

    def scaled(self, factors: Array) -> Rows:
        """Each row times its factor."""
        return Rows(
            {
                key: s.with_values(factors.reshape(-1, s.height)[s.cells] * s.values)
                for key, s in self.terms.items()
            }
        )

    def entries(self, first_row: int = 0) -> list[Entries]:
        return [strips.entries(first_row) for strips in self.terms.values()]

    def csr(self, shape: tuple[int, int]) -> Any:
        return Entries.joined(self.entries()).coo(shape).tocsr()
