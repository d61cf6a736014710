"""Solve on a mesh, compare with a richer one, and let the difference change the mesh."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from discretizations import graded
from discretizations.polynomials.meshes import locate, nearest
from discretizations.support.arrays import EPS, Array
from funcspace.methods.newton.reasons import ILL_POSED, ROUNDING, Hopeless
from funcspace.problems import Composite, Inclusion
from funcspace.problems.structured import judged
from funcspace.resolvents.base import is_costly, is_stiff, needs_newton
from funcspace.solving.comparison import (
    NEGLIGIBLE,
    POLLUTED,
    SOLVE_SHARE,
    Comparer,
    Comparison,
    SpaceMaker,
)
from funcspace.solving.layers import resistances_in, steepest_rise, steepness
from funcspace.solving.mesh import Mesh, joined, without_slivers
from funcspace.solving.propping import with_supports
from funcspace.solving.refinement import Approximation, refined
from funcspace.solving.settling import SOLVED, Ending, Solved, settle
from funcspace.spaces import Element
from funcspace.spaces.access import sampled, view
from funcspace.spaces.meshes import functions_in

Solver: TypeAlias = Callable[[Element, float, Array], Solved]  # (x, accuracy, contacts)

NO_HELP = (
    "refining no longer helps: the solution may not be in L² or in the domain of B, tol may be"
    " below rounding, or the data may have a rough point that needs naming in `domain`"
)
FEEDBACK = (
    "a switch in A drives itself so hard that each mesh has false solutions, on which it acts too"
    " early or too late: start from an x0 that is nearer to the solution"
)

_FIRST_DEGREE = 7
_FEW_POINTS = 16  # named breakpoints that join the first mesh without being tried
_EARLY = 1e-5  # of the last round's error: accurate enough to place the next mesh
# Rounds that may pass without halving the error or growing the mesh by half: before kinks stop
# moving, before a mesh that no longer changes is given up, and before any is.
_KINK_PATIENCE, _PATIENCE, _LONGEST_WAIT = 3, 5, 45
_MOST_CREEPS = 8  # rounds that may end at a false solution
_RETRIES = 2  # a problem may have no solution on a coarse mesh alone
_RESIDUAL_ROUNDING, _LAST_DIGITS = 1000 * EPS, 200 * EPS
_NOISY, _CLEAR = 3, 100  # the error over the solves' own, at which it is or is not rounding
_STEEPER = 4  # the growth of ∫ (x′)² that shows a jump; at a square root it only doubles
_SHEER = 1e12  # times ‖x‖², at which ∫ (x′)² is that of a jump across the narrowest cell
_FADING = 4  # the fall of the steepest rise that shows a power of t, and no jump
_SLIVER = 0.03  # the width of a cell at a kink, beside its neighbour's
_BOTTOMLESS = 1e-190  # a cell so narrow that a function of L² has next to nothing in it
_NONE = np.empty(0)


@dataclass(frozen=True)
class Round:
    """x on one mesh. `estimate` is its distance to `better`, the solution on a richer mesh."""

    x: Element
    better: Element
    estimate: float
    residual: float
    gain: float
    iterations: int


class Rounds:
    """The rounds of an adaptive solve. `tolerance(round)` is the error at which the mesh aims."""

    def __init__(
        self,
        problem: Inclusion,
        space: SpaceMaker,
        domain: tuple[float, ...],
        x0: object,
        tolerance: Callable[[Round], float],
        max_iter: int,
        solver: Solver | None = None,
    ) -> None:
        self._problem, self._space, self._x0, self._tolerance = problem, space, x0, tolerance
        self._max_iter, self._solver, self._domain = max_iter, solver, domain
        self._comparer = Comparer(problem, space, domain, max_iter)
        self.named = self._comparer.named
        self._accuracy, self._record, self._idle = 0.0, math.inf, 0

    def run(self, limit: int, cuts: Array) -> Generator[Round, None, Ending]:
        """Rounds with at most `limit` unknowns in each function, and why no more can be done."""
        if len(self.named) <= min(_FEW_POINTS, limit // (_FIRST_DEGREE + 1) - len(self._domain)):
            cuts = np.append(cuts, self.named)
        mesh = Mesh(np.array(self._domain), _FIRST_DEGREE, cuts)
        mesh = replace(mesh, degree=min(_FIRST_DEGREE, limit // (len(mesh.edges) - 1) - 1))
        start, size, failures, creeps = None, 0, 0, 0
        while True:
            own = self._solve(mesh, start)
            seen, done = self._examine(mesh, own)
            yield done
            if seen.best.has_failed and (ending := seen.best.ending):
                failures += 1
                if isinstance(ending[1], Hopeless):
                    return ending
                if self._solver or failures > _RETRIES or 4 * mesh.size > limit:
                    return ending[0], f"the solve on {seen.best.x.space} failed: {ending[1]}"
                mesh, start = replace(mesh, cuts=_finer(mesh.edges)), None
                continue
            if (creeps := creeps + seen.creeps) > _MOST_CREEPS:
                return "stalled", FEEDBACK
            if reason := self._dead_end(done, seen):
                return "stalled", reason
            if seen.gap < self._record / 2:
                self._record, self._idle = seen.gap, 0
            else:
                self._idle += mesh.size < 1.5 * size
            target = min(self._tolerance(done), seen.gap) / 2
            following, size = self._next_mesh(mesh, seen, target, limit), mesh.size
            if following.size <= size and 2 * size > limit and self._idle:
                return "max_iter", f"a better mesh would exceed max_unknowns={limit:,}"
            if self._idle >= (_PATIENCE if following.size <= size else _LONGEST_WAIT):
                return "stalled", ILL_POSED if seen.best.error == math.inf else NO_HELP
            mesh, start = following, None if seen.creeps else seen.best
            self._accuracy = max(SOLVE_SHARE * target, _EARLY * seen.gap)

    def _solve(self, mesh: Mesh, earlier: Solved | None) -> Solved:
        space = self._space(mesh.discretization())
        x = space(self._x0) if earlier is None else sampled(space, earlier.x)
        contacts = np.intersect1d(mesh.kinks, mesh.edges)
        if self._solver is not None:
            return self._solver(x, self._accuracy, contacts)

        def enough(y: Element) -> float:
            return self._accuracy or _EARLY * y.norm()

        return settle(with_supports(self._problem, contacts, x), x, enough, self._max_iter, earlier)

    def _examine(self, mesh: Mesh, own: Solved) -> tuple[Comparison, Round]:
        """The first comparison that x fails, or else the last."""
        follows_kinks = self._idle < _KINK_PATIENCE
        for seen in self._comparer.ever_closer(mesh, own, self._accuracy, follows_kinks):
            if not (done := self._round(mesh, own, seen)).estimate <= self._tolerance(done):
                break
        return seen, done

    def _round(self, mesh: Mesh, own: Solved, seen: Comparison) -> Round:
        problem, best = seen.problem, seen.best
        estimate = seen.gap + best.error + seen.floor + EPS * judged(problem, seen.x).norm()
        if best.has_failed or self._may_diverge(mesh, seen):
            estimate = math.inf
        iterations = own.iterations + (best is not own) * best.iterations
        done = Round(own.x, best.x, estimate, estimate, best.progress.gain, iterations)
        if needs_newton(problem.B):  # the residual would be a third solve, but it has this bound
            force = 0.0 if best is own else (problem.A(seen.x) - problem.A(best.x)).norm()
            return replace(done, residual=estimate + force + min(estimate, force))
        if is_costly(problem.B) and not best.ending and math.inf > estimate > self._tolerance(done):
            return done  # the estimate stands in for it
        return replace(done, residual=problem.residual(_with_multipliers(problem, seen.x, best.x)))

    def _may_diverge(self, mesh: Mesh, seen: Comparison) -> bool:
        """Whether the error sits in a sliver of the richer mesh, and has not been seen to fall."""
        if needs_newton(B := self._problem.B):  # x may have to jump, and cannot
            before, after = steepness(B, seen.x), steepness(B, seen.best.x)
            square = seen.x.norm() ** 2
            is_steeper = after > _STEEPER * before + square or after > _SHEER * square > 0
            if is_steeper and _FADING * steepest_rise(B, seen.best.x) > steepest_rise(B, seen.x):
                return True
        if seen.gap <= _CLEAR * seen.best.error + SOLVED * seen.x.norm():
            return False
        fine = np.array(seen.richer.domain)
        widths, change = np.diff(fine), functions_in(judged(self._problem, seen.best.x - seen.x))
        squares = sum(f.space.weights * (view(f) / seen.gap) ** 2 for f in change)
        shares = np.reshape(squares, (len(widths), -1)).sum(axis=1)
        if widths[shares.argmax()] < _BOTTOMLESS:
            return True
        is_sliver = 32 * widths < np.diff(mesh.edges)[locate(mesh.edges, fine[:-1])]
        is_anchor = np.isin(fine, mesh.anchors)
        has_fallen = seen.gap < self._record / 2 < math.inf
        return not has_fallen and shares[is_sliver & (is_anchor[1:] | is_anchor[:-1])].sum() > 0.5

    def _dead_end(self, done: Round, seen: Comparison) -> str:
        best, gap, terms = seen.best, seen.gap, done.gain * seen.x.norm()
        if best.error == math.inf and done.residual <= SOLVED * terms:
            return ILL_POSED
        noisy = _CLEAR if gap > self._record and self._idle else _NOISY
        # Noisy multipliers feign hidden contacts, so once the gap has ceased to fall, x decides.
        doubt = seen.change if self._idle else gap
        is_noise = gap <= seen.floor or (best.ending and doubt <= noisy * best.error < math.inf)
        is_last_digits = self._record / 2 < gap <= _LAST_DIGITS * seen.x.norm()
        is_solved = done.residual <= _RESIDUAL_ROUNDING * terms and gap <= _CLEAR * seen.change
        if is_noise or is_last_digits or (gap > self._record and is_solved):
            has_run_away = gap > _CLEAR * self._record and done.estimate > done.x.norm() / _CLEAR
            return NO_HELP if has_run_away else ROUNDING
        return ""

    def _next_mesh(self, mesh: Mesh, seen: Comparison, target: float, limit: int) -> Mesh:
        richer, best, moved, gap = seen.richer, seen.best, seen.moved, seen.gap
        fine = np.array(richer.domain)
        if self._idle < _KINK_PATIENCE:
            mesh = replace(mesh, kinks=np.unique(fine[nearest(fine, seen.found)]))
        else:
            mesh, moved = replace(mesh, cuts=mesh.edges, kinks=_NONE), _NONE
        values = [view(part) for part in functions_in(judged(self._problem, best.x))]
        approximation = Approximation(richer, values)
        if len(moved) and not self._idle:  # the kinks move first: the solve's error is not chased
            target = max(target, best.error if best.error < math.inf else 0.0)
        elif POLLUTED * (miss := approximation.error(mesh)) < gap:
            for cause in _causes(self._problem, seen):
                parts = [view(part) for part in functions_in(cause)]
                scale = gap / (Approximation(richer, parts).error(mesh) or math.inf)
                if scale * _LAST_DIGITS * cause.norm() < gap:
                    values += [scale * part for part in parts]
            approximation = Approximation(richer, values)
            if needs_newton(self._problem.B):  # whose derivatives magnify the misses
                target /= POLLUTED ** (1 + self._idle)
        elif gap:
            target *= min(1.0, miss / gap)
        # A kink beyond the outermost node of its cell makes the richer solution rough there.
        cells = locate(fine, moved)
        room = np.minimum(moved - fine[cells], fine[cells + 1] - moved) / np.diff(fine)[cells]
        spared = moved[room > 0.2 / (richer.degree + 1) ** 2]
        mesh = refined(mesh, approximation, target, self.named, spared, limit)
        cuts = np.append(mesh.cuts, seen.cuts)
        if needs_newton(self._problem.B):  # a kink replaces the cuts that have closed in on it
            old, new = (
                self._clear_of(moved, mesh.cuts, _SLIVER),
                self._clear_of(moved, cuts, NEGLIGIBLE),
            )
            cuts = np.append(old, np.intersect1d(new, seen.cuts))
        following = replace(mesh, kinks=moved, cuts=cuts)
        return following if following.size <= limit else mesh

    def _clear_of(self, kinks: Array, cuts: Array, share: float) -> Array:
        edges = joined(joined(np.array(self._domain), kinks), cuts)
        return np.intersect1d(cuts, without_slivers(edges, kinks, self._comparer.given, share))


def _causes(problem: Inclusion, seen: Comparison) -> list[Element]:
    """What a mesh may fail to hold, if it holds the solution: A's image, or a coefficient.

    Under a derivative, that image has the richer multipliers, which show each point force.
    """
    x = _with_multipliers(problem, seen.x, seen.best.x) if is_stiff(problem.B) else seen.x
    return [problem.A(x), *resistances_in(problem.B, seen.x)]


def _with_multipliers(problem: Inclusion, x: Element, other: Element) -> Element:
    """x with the other's multipliers, since a point mass means nothing off its own nodes."""
    if not isinstance(problem, Composite):
        return x
    return x.space((_with_multipliers(problem.base, x[0], other[0]), other[1]))


def _finer(edges: Array) -> Array:
    """With nothing to go by, each cell is quartered, and the ends are graded."""
    ends = graded(3, domain=(*edges[:2], *edges[2:][-2:]), toward="both")
    return joined(joined(edges, np.linspace(edges[:-1], edges[1:], 5).ravel()), np.array(ends))
