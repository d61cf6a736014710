"""The equations shift · x + scale · Mx = r, for one M and changing pointwise factors."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import TypeAlias, TypeVar

import numpy as np
import scipy

from discretizations.support.arrays import Array
from funcspace.operators.derivative import differentiate
from funcspace.operators.krylov import ConvergenceError, Map
from funcspace.operators.network import Network
from funcspace.operators.solves.dense import Dense
from funcspace.operators.solves.forms import Solve
from funcspace.operators.solves.gmres import LOOSE, gmres
from funcspace.operators.solves.plan import Plan, Solver
from funcspace.operators.solves.sparse import Sparse
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, view

# An element, or for a space with fixed nodes the array of its nodal values.
Vector = TypeVar("Vector", Element, Array)
Factor: TypeAlias = float | Element | Array

_ACCURACY = 1e-13  # of a residual, relative to the right side
ROUGH, _USABLE = 1e-9, 1e-6
_FEW_STEPS, _MANY_STEPS = 4, 400  # of refinement or GMRES, after a factorization and without one
_TRIAL_STEPS = 120  # before kernels join the preconditioner
_MESH_FREE_STEPS = 60  # where each one lengthens the series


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
        if not isinstance(x, np.ndarray):
            return self.M(x)
        if self.plan.is_exact and isinstance(self.plan.structure, Dense | Sparse):
            return self.plan.structure.times(x)
        return view(self.M(adopt(self.space, x)))

    @cached_property
    def _probe(self) -> tuple[Array, Array, Array]:
        """A rough x of size 1 with a mean; M x; and for each row, the size of M x in its part."""
        network = self.recorded[1]
        sizes = np.array([len(space.weights) for space in network.spaces[: network.circuit.inputs]])
        x = np.random.default_rng(0).random(sizes.sum()) + 0.5
        image = self.times(x)
        return x, image, np.maximum.reduceat(np.abs(image), sizes.cumsum() - sizes).repeat(sizes)

    def is_solved_stably(self, solve: Solve, shift: Array, scale: Array) -> bool:
        """Whether the backward error is small, with each row in its own units.

        The right side has a solution of size 1, since a large one would hide the growth of an
        elimination. If the factors are not finite, no other solver would do better.
        """
        known, image, row_sizes = self._probe
        r = shift * known + scale * image
        if not np.isfinite(r).all():
            return True
        x = solve(r)
        if not np.isfinite(x).all():
            return False
        bounds = (np.abs(shift) + np.abs(scale) * row_sizes) * np.abs(x).max()
        return bool((np.abs(r - shift * x - scale * self.times(x)) <= ROUGH * bounds).all())

    @classmethod
    def of(cls, M: Map, space: Space, solver: Solver = "automatic") -> LinearSystem:
        """The system for any linear function of elements."""
        derivative = differentiate(M, space(0), is_linear=True)
        return cls(derivative.F, derivative.network, derivative.is_whole, solver)


class Factored:
    """The solver for shift · x + scale · Mx = r. If that is singular, x may be NaN, or wrong."""

    def __init__(self, system: LinearSystem, shift: Factor = 0.0, scale: Factor = 1.0) -> None:
        self._system, self._factors = system, (shift, scale)
        self._factorize()

    def _factorize(self) -> None:
        system, space = self._system, self._system.space
        self.on_arrays: Solve | None = None
        self._guess: Map = lambda r: r
        if callable(system.solver):
            self._guess = system.solver(self._operator(), space)
        elif system.plan.structure is not None:
            self.on_arrays = self._stable_solve()
            if system.plan.is_exact or _preconditions(self.on_arrays, space):
                self._guess = partial(_on_elements, self.on_arrays)
        self._structure, self._is_exact = system.plan.structure, system.plan.is_exact

    def _stable_solve(self) -> Solve:
        """The plan's factorization. If that is an elimination and unstable, the plan turns."""
        system, plan = self._system, self._system.plan
        assert plan.structure is not None
        shift, scale = (_nodal(factor, system.space) for factor in self._factors)
        with np.errstate(all="ignore"):
            solve = plan.structure.factor(shift, scale)
            is_checked = plan.is_exact and not plan.is_pivoted
            is_unstable = is_checked and not system.is_solved_stably(solve, shift, scale)
            return self._stable_solve() if is_unstable and plan.pivot(*system.recorded) else solve

    def _operator(self) -> Map:
        space = self._system.space
        shift, scale = (adopt(space, f) if isinstance(f, np.ndarray) else f for f in self._factors)
        return partial(_applied, self._system.M, shift, scale)

    def _follow_plan(self) -> None:
        """Factorize anew if the plan has turned, unless this factorization is exact already."""
        if not self._is_exact and self._structure is not self._system.plan.structure:
            self._factorize()

    def roughly(self, r: Vector, accuracy: float = LOOSE) -> Vector:
        """The solution, unrefined if the factorization is exact."""
        self._follow_plan()
        if not (self._is_exact and self.on_arrays):
            return self(r, accuracy)
        with np.errstate(all="ignore"):
            return self.on_arrays(r) if isinstance(r, np.ndarray) else self._guess(r)

    def _refined_on_arrays(self, solve: Solve, r: Array, accuracy: float) -> Array:
        """Iterative refinement, for as long as each step halves the residual."""
        system, roots = self._system, np.sqrt(self._system.space.weights)
        shift, scale = (view(f) if isinstance(f, Element) else f for f in self._factors)

        def residual_of(x: Array) -> tuple[Array, float]:
            residual = r - shift * x - scale * system.times(x)
            return residual, _norm(roots * residual)

        x, target = solve(r), accuracy * _norm(roots * r)
        residual, remaining = residual_of(x)
        for _ in range(_FEW_STEPS):
            if not target < remaining < math.inf:
                break
            candidate, before = x + solve(residual), remaining
            residual, remaining = residual_of(candidate)
            x = candidate if remaining < before else x
            if not remaining < before / 2:
                break
        return x

    def __call__(self, r: Vector, accuracy: float = _ACCURACY) -> Vector:
        self._follow_plan()
        if isinstance(r, np.ndarray):
            if not (self._is_exact and self.on_arrays):
                return view(self(adopt(self._system.space, r), accuracy))
            with np.errstate(all="ignore"):
                return self._refined_on_arrays(self.on_arrays, r, accuracy)
        plan, apply = self._system.plan, self._operator()
        x, misfit = _refined(apply, self._guess, r, accuracy, plan.is_exact, plan.may_take_kernels)
        usable = max(ROUGH if plan.may_take_kernels else _USABLE, 10 * accuracy)
        if not misfit <= usable and plan.fall_back(*self._system.recorded):
            return self(r, accuracy)
        return x


def _applied(M: Map, shift: float | Element, scale: float | Element, x: Element) -> Element:
    return shift * x + scale * M(x)


def _norm(values: Array) -> float:
    """BLAS's, which neither overflows nor underflows."""
    return float(scipy.linalg.blas.dnrm2(values))


def _nodal(factor: Factor, space: Space) -> Array:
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
