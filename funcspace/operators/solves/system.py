"""The equations shift · x + scale · Mx = r, for one M and changing pointwise factors."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from discretizations.support.arrays import Array
from discretizations.support.limits import check_dense
from funcspace.operators.derivative import differentiate
from funcspace.operators.krylov import ConvergenceError, Map
from funcspace.operators.network import Network
from funcspace.operators.solves.choice import has_kernels, structured
from funcspace.operators.solves.dense import Dense, dense_matrix
from funcspace.operators.solves.forms import Solve, Structure, by_columns
from funcspace.operators.solves.gmres import LOOSE, gmres
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, view

# A name, or a function of (operator, space) that returns the function from r to x.
Solver: TypeAlias = str | Callable[[Any, Space], Map]
# An element, or for a space with fixed nodes the array of its nodal values.
Vector: TypeAlias = Any

SOLVERS = ("automatic", "dense", "sparse", "krylov")
_ALWAYS_DENSE = 160  # up to here, LAPACK is as quick as any structure, and needs no compiling
_RATHER_DENSE = 1200  # up to here, it is quicker than an iteration that may be long
_DENSE_FIRST = 2400  # up to here, it is quicker than a sparse factorization with kernels
_DENSE_AT_NEED = 6000  # up to here, it is worth its time when the iteration fails
_ACCURACY = 1e-13  # of a residual, relative to the right side
ROUGH, _USABLE = 1e-9, 1e-6
_FEW_STEPS, _MANY_STEPS = 4, 400  # of GMRES, after a factorization and without one
_TRIAL_STEPS = 120  # before kernels join the preconditioner
_MESH_FREE_STEPS = 60  # where each one lengthens the series


class Plan:
    """How M is factorized, or preconditioned unless `is_exact`. It holds no space.

    It starts with the cheapest way that may do, and turns to dearer ones if GMRES is slow.
    """

    def __init__(self, M: Map, network: Network, is_whole: bool, solver: Solver) -> None:
        self.structure: Structure | None = None
        self.is_exact = self.may_take_kernels = False
        sizes = [space.size or math.inf for space in (network.source, *network.spaces)]
        self._may_be_dense = solver == "automatic" and max(sizes) * sizes[0] <= _DENSE_AT_NEED**2
        if solver == "krylov" or callable(solver) or (solver == "automatic" and math.inf in sizes):
            return
        if solver != "dense" and not (self._may_be_dense and sizes[0] <= _ALWAYS_DENSE):
            self._make_structured(network, is_whole, solver == "sparse")
            if self.is_exact or not (self._may_be_dense and is_whole and sizes[0] <= _RATHER_DENSE):
                self.may_take_kernels = (
                    solver == "automatic" and not self.is_exact and has_kernels(network)
                )
                return
        self._make_dense(M, network, is_whole)

    def _make_structured(self, network: Network, is_whole: bool, with_kernels: bool) -> None:
        self.structure, is_exact = structured(network, with_kernels=with_kernels)
        self.is_exact, self.may_take_kernels = is_exact and is_whole, False

    def _make_dense(self, M: Map, network: Network, is_whole: bool) -> None:
        check_dense(*[len(network.source.weights)] * 2)
        self.structure = Dense(dense_matrix(network) if is_whole else by_columns(M, network.source))
        self.is_exact, self._may_be_dense, self.may_take_kernels = True, False, False

    def fall_back(self, M: Map, network: Network, is_whole: bool) -> bool:
        """Turn to the next way, if there is one that is affordable."""
        is_small = self._may_be_dense and len(network.source.weights) <= _DENSE_FIRST
        if self.may_take_kernels and not (is_small and is_whole):
            self._make_structured(network, is_whole, True)
        elif self._may_be_dense and not self.is_exact:
            self._make_dense(M, network, is_whole)
        else:
            return False
        return True


class LinearSystem:
    """M, with its record. Unless `is_whole`, the record is only good for a preconditioner."""

    def __init__(
        self, M: Map, network: Network, is_whole: bool, solver: Solver = "automatic"
    ) -> None:
        self.M, self.space, self.solver = M, network.source, solver
        self.recorded = M, network, is_whole
        self.plan = Plan(*self.recorded, solver)

    def times(self, x: Vector) -> Vector:
        """M x."""
        return view(self.M(adopt(self.space, x))) if isinstance(x, np.ndarray) else self.M(x)

    @classmethod
    def of(cls, M: Map, space: Space, solver: Solver = "automatic") -> LinearSystem:
        """The system for any linear function of elements."""
        derivative = differentiate(M, space(0), is_linear=True)
        return cls(derivative.F, derivative.network, derivative.is_whole, solver)


class Factored:
    """The solver for shift · x + scale · Mx = r. If that is singular, x may be NaN, or wrong."""

    def __init__(
        self, system: LinearSystem, shift: float | Vector = 0.0, scale: float | Vector = 1.0
    ) -> None:
        self._system, self._factors = system, (shift, scale)
        self._factorize()

    def _factorize(self) -> None:
        system, space = self._system, self._system.space
        self.on_arrays: Solve | None = None
        self._guess: Map = lambda r: r
        if callable(system.solver):
            self._guess = system.solver(self._operator(), space)
        elif system.plan.structure is not None:
            factors = (_nodal(factor, space) for factor in self._factors)
            self.on_arrays = system.plan.structure.factor(*factors)
            if system.plan.is_exact or _preconditions(self.on_arrays, space):
                self._guess = partial(_on_elements, self.on_arrays)
        self._structure = system.plan.structure

    def _operator(self) -> Map:
        space = self._system.space
        factors = (adopt(space, f) if isinstance(f, np.ndarray) else f for f in self._factors)
        return partial(_applied, self._system.M, *factors)

    def roughly(self, r: Vector, accuracy: float = LOOSE) -> Vector:
        """The solution, unchecked if the factorization is exact."""
        is_exact = self._system.plan.is_exact and self._structure is self._system.plan.structure
        if is_exact and self.on_arrays and isinstance(r, np.ndarray):
            return self.on_arrays(r)
        return self._guess(r) if is_exact else self(r, accuracy)

    def __call__(self, r: Vector, accuracy: float = _ACCURACY) -> Vector:
        if isinstance(r, np.ndarray):
            return view(self(adopt(self._system.space, r), accuracy))
        plan, apply = self._system.plan, self._operator()
        if self._structure is not plan.structure:
            self._factorize()
        x, misfit = _refined(apply, self._guess, r, accuracy, plan.is_exact, plan.may_take_kernels)
        usable = max(ROUGH if plan.may_take_kernels else _USABLE, 10 * accuracy)
        if not misfit <= usable and plan.fall_back(*self._system.recorded):
            return self(r, accuracy)
        return x


def _applied(M: Map, shift: float | Vector, scale: float | Vector, x: Element) -> Element:
    return shift * x + scale * M(x)


def _nodal(factor: float | Vector, space: Space) -> Array:
    if isinstance(factor, np.ndarray):
        return factor
    return view(factor) if isinstance(factor, Element) else np.full(space.size or 0, factor)


def _on_elements(solve: Solve, r: Element) -> Element:
    with np.errstate(all="ignore"):
        return adopt(r.space, solve(view(r)))


def _preconditions(solve: Solve, space: Space) -> bool:
    """The recorded part of an operator may be singular where the whole is not."""
    return _on_elements(solve, space(1)).is_finite()


def _refined(
    apply: Map, guess: Map, r: Element, accuracy: float, is_direct: bool, is_trial: bool
) -> tuple[Element, float]:
    most = _TRIAL_STEPS if is_trial else _MANY_STEPS if r.space.size else _MESH_FREE_STEPS
    return gmres(apply, guess, r, accuracy, _FEW_STEPS if is_direct else most, is_direct=is_direct)


class Pencil:
    """(shift + step · T) x = b on one space, again and again. A space may keep it.

    The operators are passed each time, so that a cache does not keep them alive.
    """

    def __init__(self) -> None:
        self._step, self._is_direct = math.nan, False
        self._solve: Solve | None = None

    def solve(self, shift: Map | None, T: Map, step: float, b: Element) -> Element:
        """`shift` is a linear map, or None for the identity."""
        space = b.space
        if not b.is_finite():
            return b

        def apply(x: Element) -> Element:
            return (x if shift is None else space(shift(x))) + (step * space(T(x)) if step else 0.0)

        with np.errstate(all="ignore"):
            if step != self._step:
                self._prepare(LinearSystem.of(apply, space), step)
            x, misfit = self._attempt(apply, b)
            if not misfit <= ROUGH and not self._is_direct:
                system = LinearSystem.of(apply, space)
                while not misfit <= ROUGH and system.plan.fall_back(*system.recorded):
                    self._prepare(system, step)
                    x, misfit = self._attempt(apply, b)
        if not misfit <= _USABLE:
            raise ConvergenceError(
                f"a linear solve stopped at a relative residual of {misfit:.1e}: the system is "
                "singular, as when the operator is not monotone or the kernel does not suit it"
            )
        return x

    def _prepare(self, system: LinearSystem, step: float) -> None:
        solve, is_exact = Factored(system).on_arrays, system.plan.is_exact
        is_useful = solve is not None and (is_exact or _preconditions(solve, system.space))
        self._solve, self._is_direct, self._step = solve if is_useful else None, is_exact, step

    def _attempt(self, apply: Map, b: Element) -> tuple[Element, float]:
        guess = partial(_on_elements, self._solve) if self._solve else lambda r: r
        return _refined(apply, guess, b, _ACCURACY, self._is_direct, False)
