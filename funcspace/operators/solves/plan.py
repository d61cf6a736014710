"""How a system is factorized, and what is tried next if that fails."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from discretizations.support.limits import check_dense
from funcspace.operators.krylov import Map
from funcspace.operators.network import Network
from funcspace.operators.solves.choice import has_kernels, structured
from funcspace.operators.solves.dense import Dense, dense_matrix
from funcspace.operators.solves.forms import Structure, by_columns
from funcspace.spaces import Space

# A name, or a function of (operator, space) that returns the function from r to x.
Solver: TypeAlias = str | Callable[[Any, Space], Map]

SOLVERS = ("automatic", "dense", "sparse", "krylov")
_ALWAYS_DENSE = 160  # up to here, LAPACK is as quick as any structure
_RATHER_DENSE = 1200  # up to here, it is quicker than an iteration that may be long
_DENSE_FIRST = 2400  # up to here, it is quicker than a sparse factorization with kernels
_DENSE_AT_NEED = 6000  # up to here, it is worth its time when the iteration fails


class Plan:
    """How M is factorized, or preconditioned unless `is_exact`. It holds no space.

    It starts with the cheapest way that may do. It turns to dearer ones if GMRES is slow, or if a
    factorization that is not `is_pivoted` proves unstable.
    """

    def __init__(self, M: Map, network: Network, is_whole: bool, solver: Solver) -> None:
        self.structure: Structure | None = None
        self.is_exact = self.is_pivoted = self.may_take_kernels = False
        self._may_be_whole = self._with_kernels = False
        sizes = [space.size or math.inf for space in (network.source, *network.spaces)]
        self._may_be_dense = solver == "automatic" and max(sizes) * sizes[0] <= _DENSE_AT_NEED**2
        if solver == "krylov" or callable(solver) or (solver == "automatic" and math.inf in sizes):
            return
        if solver != "dense" and not (self._may_be_dense and sizes[0] <= _ALWAYS_DENSE):
            self._with_kernels = solver == "sparse"
            self._make_structured(network, is_whole)
            if self.is_exact or not (self._may_be_dense and is_whole and sizes[0] <= _RATHER_DENSE):
                self.may_take_kernels = (
                    solver == "automatic" and not self.is_exact and has_kernels(network)
                )
                return
        self._make_dense(M, network, is_whole)

    def _make_structured(self, network: Network, is_whole: bool, whole: bool = False) -> None:
        choice = structured(network, with_kernels=self._with_kernels, whole=whole)
        self.structure, is_exact, self.is_pivoted, self._may_be_whole = choice
        self.is_exact, self.may_take_kernels = is_exact and is_whole, False

    def _make_dense(self, M: Map, network: Network, is_whole: bool) -> None:
        check_dense(*[len(network.source.weights)] * 2)
        self.structure = Dense(dense_matrix(network) if is_whole else by_columns(M, network.source))
        self.is_exact = self.is_pivoted = True
        self._may_be_dense = self._may_be_whole = self.may_take_kernels = False

    def fall_back(self, M: Map, network: Network, is_whole: bool) -> bool:
        """Turn from a preconditioner to the next way, if there is one that is affordable."""
        if self.is_exact:
            return False
        is_small = self._may_be_dense and len(network.source.weights) <= _DENSE_FIRST
        if self.may_take_kernels and not (is_small and is_whole):
            self._with_kernels = True
            self._make_structured(network, is_whole)
        elif self._may_be_dense:
            self._make_dense(M, network, is_whole)
        else:
            return self.pivot(M, network, is_whole)
        return True

    def pivot(self, M: Map, network: Network, is_whole: bool) -> bool:
        """Turn from an elimination to the whole system, if that is affordable."""
        if self._may_be_whole:
            self._make_structured(network, is_whole, whole=True)
        elif self._may_be_dense:
            self._make_dense(M, network, is_whole)
        else:
            return False
        return True
