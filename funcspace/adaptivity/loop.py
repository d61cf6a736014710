"""The adaptive loop: solve, estimate, mark, refine."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import with_points
from discretizations.support.arrays import Array
from funcspace.adaptivity.convergence import History, Round, Tolerance, conclude, has_converged
from funcspace.adaptivity.estimator import SOLVE_SHARE, Estimate, Estimator
from funcspace.adaptivity.homotopy import better_start
from funcspace.adaptivity.junctions import solve_with_jumps
from funcspace.adaptivity.marking import mark
from funcspace.adaptivity.mesh import FIRST_DEGREE, Mesh
from funcspace.adaptivity.refinement import refine
from funcspace.adaptivity.solves import Solution
from funcspace.model import Model, SpaceMaker
from funcspace.newton.run import MOST_STEPS
from funcspace.operators import ConvergenceError
from funcspace.outcomes import Ending, Outcome
from funcspace.output.progress import status_line
from funcspace.spaces import Element
from funcspace.spaces.access import interval_of
from funcspace.spaces.meshes import functions_in

# (model, start, accuracy) ↦ the solution on the start's mesh
Solver: TypeAlias = Callable[[Model, Element, float], Solution]

_logger = logging.getLogger(__name__)

_UNKNOWNS_PER_BREAKPOINT = 8  # by which a limit may grow: cubics on each piece, twice over
# Of the last round's error, or at first of x: accurate enough for a solve that places the next
# mesh.
EARLY = 1e-5
STAGE_STEPS = 25  # and rounds, of a stage of continuation: a shorter stage is cheaper than more
_WINDOW_UNKNOWNS = 1000  # beyond which a stage on a shorter domain is cheaper
_RETRIES = 2  # on finer meshes, since a problem may have no solution on a coarse one alone


class Growing(int):
    """A limit on unknowns that the caller left out, and that may grow."""


@dataclass
class Adaptation:
    """An adaptive solve on an interval. `space` makes the space of x from a mesh.

    `max_unknowns` is for each function, and if it is `Growing`, is raised for the breakpoints of
    the data. `cuts`, `kinks` and `degree` are for the first mesh. A `solver` replaces the default
    method, except on the richer meshes.
    """

    model: Model
    space: SpaceMaker
    domain: tuple[float, ...]
    x0: object
    tolerance: Tolerance
    max_unknowns: int
    max_iter: int = 4 * MOST_STEPS
    cuts: Array = field(default_factory=lambda: np.empty(0))
    kinks: Array = field(default_factory=lambda: np.empty(0))
    solver: Solver | None = None
    degree: int = FIRST_DEGREE
    retries: int = _RETRIES

    @cached_property
    def estimator(self) -> Estimator:
        """Making it surveys the problem's data, which fails if they belong to one mesh."""
        return Estimator(self.model, self.space, self.domain, self.max_iter)

    def rounds(self) -> Generator[Round, None, Ending]:
        """The rounds, until one has converged or no more can be done."""
        estimator = self.estimator
        limit = int(self.max_unknowns)
        if isinstance(self.max_unknowns, Growing):
            limit += _UNKNOWNS_PER_BREAKPOINT * len(estimator.named)
        mesh = Mesh.first(self.domain, self.degree, self.cuts, estimator.named, limit)
        mesh = replace(mesh, kinks=self.kinks)
        history, accuracy, failures = History(), 0.0, 0
        start: object = self.x0
        while True:
            solution = self._solve(mesh, start, accuracy)
            if self.model.has_jumps:
                mesh = mesh.with_edges(solution.x[0].breakpoints)
            estimate, done = self._estimate(mesh, solution, accuracy, history)
            history.add(done, estimate)
            _log(len(history.rounds), mesh, done)
            yield done
            if has_converged(done, self.tolerance):
                return Ending(Outcome.CONVERGED)

            if estimate.finer.has_failed and (ending := estimate.finer.ending):
                failures += 1
                if ending.outcome.is_hopeless:
                    return ending
                if self.solver or failures > self.retries or 4 * mesh.size > limit:
                    return ending._replace(before=f"the solve on {mesh.size:,} nodes failed: ")
                mesh, start = self._after_failure(mesh, failures)
                if isinstance(start, Ending):
                    return start
                continue
            if outcome := history.dead_end(estimate):
                return Ending(outcome)
            history.note_progress(estimate.bound, mesh.size)

            target = min(self.tolerance.aim(done), estimate.bound) / 2
            marks = mark(self.model, mesh, estimate, target, history)
            mesh = refine(marks, estimator.given, limit)
            if ending := history.stagnation(estimate, mesh.size, limit):
                return ending
            start = self.x0 if estimate.has_feedback else estimate.finer
            accuracy = max(SOLVE_SHARE * target, EARLY * estimate.bound)

    def _solve(self, mesh: Mesh, start: object, accuracy: float) -> Solution:
        """`start` is an earlier solution, or anything that a space can take."""
        space = self.space(mesh.discretization())
        earlier = start if isinstance(start, Solution) else None
        x = (
            self.model.start(start, space)
            if earlier is None
            else self.model.carried(earlier.x, space)
        )
        model = self.estimator.model
        if self.solver is not None:
            return self.solver(model, x, accuracy)

        def allowed(y: Element) -> float:
            return accuracy or EARLY * model.judged(y).norm()

        return solve_with_jumps(allowed, model, x, self.max_iter, earlier, self.estimator.given)

    def _estimate(
        self,
        mesh: Mesh,
        solution: Solution,
        accuracy: float,
        history: History,
    ) -> tuple[Estimate, Round]:
        """The first of the ever closer looks that x fails, or else the last."""
        steps = solution.iterations
        for estimate in self.estimator.looks(mesh, solution, accuracy, history.follows_kinks):
            finer, error = estimate.finer, estimate.error(mesh, history.least)
            steps += 0 if finer is solution else finer.iterations
            done = Round(solution.x, finer.x, error, error, finer.progress.gain, steps, finer.error)
            is_too_large = math.inf > error > self.tolerance.error(done)
            residual = estimate.residual(error, is_needed=not is_too_large)
            done = replace(done, residual=residual, mesh=mesh)
            if not error <= self.tolerance.aim(done):
                break
        return estimate, done

    def _after_failure(self, mesh: Mesh, failures: int) -> tuple[Mesh, object]:
        """The mesh and the start with which to try again: first a finer mesh, then continuation.

        If that shows the problem to have no solution, its ending takes the start's place.
        """
        x = self.model.start(self.x0, self.space(mesh.discretization()))
        found = (
            better_start(self.model, self.x0, x, self._stage) if failures == self.retries else None
        )
        if not isinstance(found, Element):
            return mesh.quartered(), found or self.x0
        own: Any = interval_of(functions_in(found)[0].space)
        return Mesh(mesh.anchors, own.degree, own.panel_edges()), found

    def _stage(
        self, model: Model, x0: object, accuracy: float, cuts: Array, ends: Any = None
    ) -> Element | None:
        """A rough solve of another model, which gives up soon."""
        tolerance = Tolerance(lambda done: accuracy * model.judged(done.x).norm())
        domain = tuple(with_points(np.array(ends or self.domain), self.domain).tolist())
        cuts = cuts if len(cuts) else self.cuts
        limit = self.max_unknowns if ends is None else Growing(_WINDOW_UNKNOWNS)
        stage = Adaptation(model, self.space, domain, x0, tolerance, limit, cuts=cuts)
        stage.max_iter, stage.retries = STAGE_STEPS, 0
        *_, last = islice(stage.rounds(), STAGE_STEPS)
        return last.x if has_converged(last, tolerance, is_last=True) else None

    def run(self, max_rounds: int) -> tuple[list[Round], Round, Ending]:
        """All the rounds, the best, and the ending. Once one is done, nothing loses it."""
        rounds, done = self.rounds(), list[Round]()
        ending = Ending(Outcome.LIMIT, ("max_rounds", max_rounds))
        with status_line() as show:
            try:
                while len(done) < max_rounds:
                    done.append(last := next(rounds))
                    size, error = last.x.space.size, last.estimate
                    show(f"round {len(done)}: {size:,} unknowns, error {error:.1e}")
            except StopIteration as end:
                ending = end.value
            except KeyboardInterrupt:
                ending = Ending(Outcome.INTERRUPTED)
            except (ValueError, ArithmeticError, MemoryError, ConvergenceError) as error:
                if not done:
                    raise
                ending = Ending(Outcome.UNUSABLE_MESH, (str(error) or "no memory",))
        if not done:
            x = self.model.start(
                self.x0, self.space(PiecewisePolynomial(1, FIRST_DEGREE, self.domain))
            )
            done.append(Round(x, x))
        return done, *conclude(self.model, done, ending, self.tolerance)


def _log(number: int, mesh: Mesh, done: Round) -> None:
    _logger.info(
        "round %d: %d cells of degree %d with %d switching points, %d steps, error %.1e",
        *(number, len(mesh.edges) - 1, mesh.degree, len(mesh.kinks)),
        *(done.iterations, done.estimate),
    )
