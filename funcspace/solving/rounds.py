"""Solve on a mesh, solve again on a richer one, and let the difference change the mesh."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from discretizations import Discretization, PiecewisePolynomial
from discretizations.polynomials.meshes import locate
from discretizations.support.arrays import EPS, Array
from funcspace.methods import Automatic
from funcspace.methods.newton.method import FAILED, ILL_POSED, NO_LIMIT, ROUNDING
from funcspace.methods.progress import Progress
from funcspace.problems import Composite, Inclusion
from funcspace.problems.structured import judged
from funcspace.solving.kinks import by_secants, kinks
from funcspace.solving.mesh import Mesh, joined
from funcspace.solving.refinement import Approximation, refined
from funcspace.solving.result import Status
from funcspace.spaces import Element, Space
from funcspace.spaces.access import series_of, view
from funcspace.spaces.meshes import functions_in
from funcspace.spaces.survey import breakpoints_of, functions_used

SpaceMaker: TypeAlias = Callable[[Discretization], Space]
Ending: TypeAlias = tuple[Status, str]

_FIRST_DEGREE = 7
_FEW_POINTS = 16  # named breakpoints that join the first mesh without being tried
_SOLVE_SHARE = 0.02  # of the error that is sought or measured, which a solve may leave
_EARLY = 1e-5  # of the last round's error: accurate enough to place the next mesh
_SOLVED = 1e-10  # a relative residual from which first-order steps are of no more use
_PATIENCE = 8  # rounds that may pass without halving the error or growing the mesh by half
_KINK_PATIENCE = 3  # such rounds after which kinks stop moving
_WATCH = 250  # steps in which a solve must lower its residual
_RETRIES = 2  # a problem may have no solution on a coarse mesh alone
_POLLUTED = 10  # the error, over that of the best approximation, from which A x is resolved too
_RESIDUAL_ROUNDING = 1000 * EPS
_NOISY = 3  # the error, over the solves' own, below which it is rounding


class Solved(NamedTuple):
    """The end of one solve. `ending` is None if it reached the accuracy that it was asked for."""

    progress: Progress
    error: float
    iterations: int
    ending: Ending | None

    @property
    def x(self) -> Element:
        return self.progress.x

    @property
    def has_failed(self) -> bool:
        return self.ending is not None and self.ending[1] not in (ROUNDING, ILL_POSED)


@dataclass(frozen=True)
class Round:
    """x on one mesh. `estimate` is its distance to `better`, the solution on a richer mesh."""

    x: Element
    better: Element
    estimate: float
    residual: float
    gain: float
    iterations: int


Solver: TypeAlias = Callable[[Element, float], Solved]


def settle(
    problem: Inclusion, x: Element, accuracy: Callable[[Element], float], max_iter: int
) -> Solved:
    """The default method, until its estimate is within `accuracy(x)`, whatever the residual."""

    def is_small(p: Progress) -> bool:
        return problem.residual(p.x) <= _SOLVED * (p.gain * p.x.norm() + p.force)

    steps = Automatic().steps(problem, x, is_small)
    latest, n, record = next(steps), 0, math.inf
    try:
        for n in range(1, max_iter + 1):
            before, latest = latest, next(steps)
            if not latest.x.is_finite():
                return Solved(before, math.inf, n, ("diverged", "the iterates grew without bound"))
            if n % _WATCH == 0:
                if not (residual := problem.residual(latest.x)) < 0.9 * record:
                    return Solved(latest, math.inf, n, ("stalled", FAILED))
                record = residual
            allowed = accuracy(latest.x)
            is_worth_asking = not callable(latest.error) or (latest.x - before.x).norm() <= allowed
            if is_worth_asking and (error := latest.estimate()) <= allowed:
                return Solved(latest, error, n, None)
    except StopIteration as end:
        return Solved(latest, latest.estimate(), n, ("stalled", end.value))
    return Solved(latest, math.inf, n, ("max_iter", f"the limit of max_iter={n:,} was reached"))


class Rounds:
    """The rounds of an adaptive solve. `tolerance(x)` is the error at which the mesh aims."""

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
        self._data = functions_used(domain, lambda survey: problem.residual(space(survey)(0)))
        named = breakpoints_of(self._data)
        self.named = named[(domain[0] < named) & (named < domain[-1])]

    def run(self, limit: int, cuts: Array) -> Generator[Round, None, Ending]:
        """Rounds with at most `limit` unknowns in each function, and why no more can be done."""
        if len(self.named) <= min(_FEW_POINTS, limit // (_FIRST_DEGREE + 1) - len(self._domain)):
            cuts = np.append(cuts, self.named)
        mesh = Mesh(np.array(self._domain), _FIRST_DEGREE, cuts)
        mesh = replace(mesh, degree=min(_FIRST_DEGREE, limit // (len(mesh.edges) - 1) - 1))
        start, accuracy, history = self._x0, 0.0, (_NONE, _NONE)
        record, size, idle, failures = math.inf, 0, 0, 0
        while True:
            own = self._solve(self._space(mesh.discretization())(start), accuracy)
            found = self._kinks(own) if not own.has_failed and idle < _KINK_PATIENCE else _NONE
            found, history = by_secants(mesh.kinks, found, history)
            richer = mesh.richer(
                [series_of(f) for f in functions_in(judged(self._problem, own.x))],
                found,
                self._data,
                self.named,
            )
            x = self._space(richer)(own.x)
            judged_parts = functions_in(judged(self._problem, own.x))
            best = own if own.has_failed else self._improve(x, accuracy)
            blur = math.hypot(*(mesh.blur(series_of(f), self.named) for f in judged_parts))
            done = self._round(own, x, best, blur)
            yield done
            if best.has_failed:
                assert best.ending is not None
                failures += 1
                if self._solver or failures > _RETRIES or 4 * mesh.size > limit:
                    return best.ending[0], f"the solve on {best.x.space} failed: {best.ending[1]}"
                if best.ending[1] == NO_LIMIT:
                    return best.ending
                mesh, start = replace(mesh, cuts=_quartered(mesh.edges)), self._x0
                continue

            gap, target = judged(self._problem, best.x - x).norm(), self._tolerance(done) / 2
            if gap <= blur or (best.ending and gap <= _NOISY * best.error < math.inf):
                return "stalled", ROUNDING
            if best.error == math.inf and done.residual <= _SOLVED * done.gain * x.norm():
                return "stalled", ILL_POSED
            if gap > record and done.residual <= _RESIDUAL_ROUNDING * done.gain * x.norm():
                return "stalled", ROUNDING
            idle = 0 if gap < record / 2 else idle + (mesh.size < 1.5 * size)
            record, size = gap if idle == 0 and gap < record / 2 else record, mesh.size
            if idle == _PATIENCE:
                return "stalled", ILL_POSED if best.error == math.inf else NO_HELP
            following = self._next_mesh(mesh, richer, x, best, found, gap, target, idle, limit)
            if following.size <= mesh.size and 2 * mesh.size > limit and idle:
                return "max_iter", f"a better mesh would exceed max_unknowns={limit:,}"
            mesh, start = following, best.x
            accuracy = max(_SOLVE_SHARE * target, _EARLY * gap)

    def _solve(self, x: Element, accuracy: float) -> Solved:
        if self._solver is not None:
            return self._solver(x, accuracy)
        return settle(self._problem, x, lambda x: accuracy or _EARLY * x.norm(), self._max_iter)

    def _improve(self, x: Element, accuracy: float) -> Solved:
        """Newton's correction on the richer mesh, repeated until its own error hardly counts."""

        def enough(y: Element) -> float:
            return _SOLVE_SHARE * max(judged(self._problem, y - x).norm(), accuracy)

        return settle(self._problem, x, enough, max(self._max_iter, 500))

    def _round(self, own: Solved, x: Element, best: Solved, blur: float) -> Round:
        estimate = math.inf
        if not best.has_failed:
            estimate = judged(self._problem, best.x - x).norm() + best.error + blur
            estimate += EPS * judged(self._problem, x).norm()
        iterations = own.iterations + (best is not own) * best.iterations
        residual = self._problem.residual(_with_multipliers(self._problem, x, best.x))
        return Round(own.x, best.x, estimate, residual, best.progress.gain, iterations)

    def _kinks(self, solved: Solved) -> Array:
        ends = self._domain[0], self._domain[-1]
        return kinks(self._problem, solved.x, solved.progress.gain, ends)

    def _next_mesh(
        self,
        mesh: Mesh,
        richer: PiecewisePolynomial,
        x: Element,
        best: Solved,
        found: Array,
        gap: float,
        target: float,
        idle: int,
        limit: int,
    ) -> Mesh:
        fine = np.array(richer.domain)
        if idle < _KINK_PATIENCE:
            mesh = replace(mesh, kinks=np.intersect1d(found, fine))
            if len(mesh.kinks) < len(found):  # some were too close to an edge that is there
                mesh = replace(mesh, kinks=np.unique(_nearest(fine, found)))
            moved = self._kinks(best)
        else:
            mesh, moved = replace(mesh, cuts=mesh.edges, kinks=_NONE), _NONE
        values = [view(part) for part in functions_in(judged(self._problem, best.x))]
        approximation = Approximation(richer, values)
        miss = float(np.hypot.reduce(approximation.misses(mesh.edges, mesh.degree)))
        if _POLLUTED * miss < gap and (not len(moved) or idle):
            # The solution fits the mesh, so the error comes from what A makes of it.
            forces = [view(part) for part in functions_in(self._problem.A(x))]
            beyond = np.hypot.reduce(Approximation(richer, forces).misses(mesh.edges, mesh.degree))
            scale = gap / beyond if beyond > 0 else 0.0
            approximation = Approximation(richer, [*values, *(scale * force for force in forces)])
        elif not len(moved) or idle:
            target *= min(1.0, miss / gap) if gap else 1.0
        else:  # the kinks move first, so what the solve left over is not worth chasing
            target = max(target, best.error if best.error < math.inf else 0.0)
        cells = locate(fine, moved)
        room = np.minimum(moved - fine[cells], fine[cells + 1] - moved) / np.diff(fine)[cells]
        inside = np.abs(moved - _nearest(mesh.edges, moved)) > 0
        spared = moved[inside & (room > 0.2 / (richer.degree + 1) ** 2)]
        mesh = refined(mesh, approximation, target, self.named, spared, limit)
        following = replace(mesh, kinks=moved)
        return following if following.size <= limit else mesh


NO_HELP = "refining no longer helps: the solution may not be in L², or tol is below rounding"
_NONE = np.empty(0)


def _with_multipliers(problem: Inclusion, x: Element, other: Element) -> Element:
    """x with the other's multipliers, since a point mass means nothing off its own nodes."""
    if not isinstance(problem, Composite):
        return x
    return x.space((_with_multipliers(problem.base, x[0], other[0]), other[1]))


def _quartered(edges: Array) -> Array:
    return joined(edges, np.linspace(edges[:-1], edges[1:], 5).ravel())


def _nearest(edges: Array, points: Array) -> Array:
    cells = locate(edges, points)
    return np.asarray(edges[cells + (edges[cells + 1] - points < points - edges[cells])])
