"""The phases of Newton's method, and when each gives way to the next."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from discretizations import ResolutionError
from discretizations.support.arguments import unknown_name
from discretizations.support.arrays import EPS
from funcspace.methods.newton.balance import imbalance
from funcspace.methods.newton.correction import Correction, Rank
from funcspace.methods.newton.damping import damped_step, is_crawling, steady_rate
from funcspace.methods.newton.interior import STUCK_STEPS, InteriorPoint
from funcspace.methods.newton.points import Model, Point
from funcspace.methods.newton.proximal import proximal_steps
from funcspace.methods.newton.reasons import FAILED, ILL_POSED, NO_LIMIT, ROUNDING
from funcspace.methods.progress import Estimating, IsSmall, Progress, Steps, followed
from funcspace.operators import ConvergenceError
from funcspace.operators.solves import SOLVERS, Solver
from funcspace.problems import Inclusion
from funcspace.resolvents.base import needs_newton
from funcspace.resolvents.graphs import Graph
from funcspace.spaces import Element
from funcspace.spaces.abilities import has_series
from funcspace.spaces.meshes import coarser

# A phase returns why the error can be lowered no further, or "" if it has failed.
_Phase: TypeAlias = Generator[Progress, None, str]


_FLIGHT = 1e7  # how far steps with a singular derivative may carry x, relative to its start
_DRIFT = 3  # the same, for ill-posed steps between active sets
_NEAR = 1e-4  # a relative residual from which active-set steps are tried at once
_WARM = 0.03  # the same, for a start that has solved the problem on another mesh
_SMALL, _NEGLIGIBLE = 1e-3, 1e-11  # relative corrections: maybe mere rounding, and as good as that
_PATIENCE = 3  # full active-set steps that may fail to shrink the correction
_MOST_STEPS = 500
_IDLE_ROUNDS = 25  # proximal ones, which may pass without halving the residual
_RETRY = 3  # proximal rounds between two tries of Newton's steps, under a derivative
_SOLVED: float = EPS**0.75  # a residual, relative to its terms, that no further phase would lower
_UNDERFLOW = 1e-290
_INTERIOR_STEPS, _DOUBT = 100, 0.01
_LONGEST_PATH = 300  # steps, for a path whose gap goes on falling
_PROMISING = 0.005  # the shortest interior step for which a head start is kept
_TAIL = 3  # the sum of all later interior steps, over the longest of the last three
_DETERMINED = 1e-5  # the relative effect of rounding, beyond which only a shift may limit it


@dataclass(frozen=True, repr=False, kw_only=True)
class Newton(Estimating):
    """Interior-point or damped steps, then active-set steps until only rounding is left.

    A is differentiated as by `fs.linearize`, and need not be monotone. The result has an
    `error_estimate`.

    Parameters
    ----------
    solver : str or callable
        The linear solver: "automatic", "dense", "sparse" or "krylov". It may also be a function of
        a linear map and its space, which returns the map's inverse, or an approximation that GMRES
        then refines.

    References
    ----------
    S. Mehrotra, "On the implementation of a primal-dual interior point method", 1992.

    R. T. Rockafellar, "Monotone operators and the proximal point algorithm", 1976.

    Examples
    --------
    >>> import funcspace as fs
    >>> problem, method = fs.Inclusion(lambda x: x**3 - 8), fs.methods.Newton()
    >>> round(float(fs.solve(problem, fs.Euclidean(1), method=method, x0=1).x), 6)
    2.0
    """

    solver: Solver = "automatic"

    def __post_init__(self) -> None:
        if not callable(self.solver) and self.solver not in SOLVERS:
            raise ValueError(unknown_name("solver", self.solver, SOLVERS))

    def steps(self, problem: Inclusion, x: Element, is_small: IsSmall) -> Steps:
        return from_start(x, NewtonRun(problem, x, self.solver).steps())


def from_start(x: Element, steps: Steps) -> Steps:
    """The steps of a run, led by the x that it was given."""
    first = next(steps)
    gap = (x - first.x).norm()
    yield first._replace(x=x, error=gap + first.estimate())
    if gap:
        yield first
    return (yield from steps)


class NewtonRun:
    """One run from x. Its first item is the point of B's graph at which it starts.

    `earlier` is a solution on another mesh, whose multipliers may spare the interior steps.
    """

    def __init__(
        self,
        problem: Inclusion,
        x: Element,
        solver: Solver = "automatic",
        earlier: Progress | None = None,
    ) -> None:
        self._problem, self._x, self._solver, self._earlier = problem, x, solver, earlier
        self._model: Model | None = None
        self._best: tuple[float, Progress] = math.inf, Progress(x)
        self._rough = Progress(x)  # the best end of active-set steps that rounding has cut short

    def is_direct(self) -> bool:
        """Whether each step is one factorization."""
        try:
            return self.start().slope.system.plan.is_exact
        except (ConvergenceError, ResolutionError):
            return False

    def start(self) -> Point:
        self._model = self._model or Model(self._problem, self._x, self._solver)
        return self._model.start()

    def steps(self) -> Steps:
        try:
            if why := (yield from self._phases()):
                return why
        except (ConvergenceError, ResolutionError) as error:
            why = str(error)
        yield self._best[1]._replace(error=math.inf)
        return why or (ILL_POSED if self._is_solved() else FAILED)

    def _is_solved(self) -> bool:
        residual, best = self._best
        return residual <= _SOLVED * (best.gain * best.x.norm() + best.force)

    def outcome(self) -> tuple[str, Progress]:
        """The reason and the last iterate of the whole run."""
        steps = self.steps()
        last = next(steps)
        try:
            for _ in range(_MOST_STEPS):
                last = next(steps)
        except StopIteration as end:
            return end.value, last
        return FAILED, last

    def _phases(self) -> _Phase:
        start = self.start()
        if why := imbalance(self._problem, self._x):
            yield start.progress()
            return why
        terms = start.model.lifted.terms
        has_corners = all(isinstance(G, Graph) for G in terms) and any(G.has_corners for G in terms)
        warm = self._warm_start(start.model)
        if has_corners and warm:
            # Under a derivative, a wrong active set mends by only one node in each step.
            patience = 1 if needs_newton(self._problem.B) else _PATIENCE
            if why := (yield from self._active_sets(warm, patience)):
                return why
        elif not has_corners:
            if why := (yield from self._finish(start := warm or start, 0)):
                return why
        elif _relative_residual(start) <= _NEAR:
            if why := (yield from self._active_sets(start, _PATIENCE)):
                return why
        else:
            yield self._noted(start)
        ahead = self.head_start(start) if has_corners else None
        if ahead and (why := (yield from self._interior(ahead, start.step, _PROMISING))):
            return why
        if has_corners and (why := (yield from self._interior(InteriorPoint(start), start.step))):
            return why
        return "" if self._is_solved() else (yield from self._proximal(start))

    def _active_sets(self, point: Point, patience: int) -> _Phase:
        """Where x rests under a derivative with no force, interior steps leave less rounding."""
        why, last = yield from followed(self._finish(point, patience), Progress(self._x))
        is_rough = last.estimate() > _NEGLIGIBLE * last.x.norm()
        if why == ROUNDING and is_rough and needs_newton(self._problem.B):
            self._rough = min(self._rough, last, key=Progress.estimate)
            return ""
        return why

    def _warm_start(self, model: Model) -> Point | None:
        known = self._earlier.multipliers() if self._earlier else []
        if (z := model.lifted.embed_with(self._x, known)) is None:
            return None
        return warm if _relative_residual(warm := model.start(z)) <= _WARM else None

    def head_start(self, start: Point) -> InteriorPoint | None:
        """The central path hardly depends on the mesh, so a small problem can walk most of it."""
        lifted = start.model.lifted
        pairs = list(zip(lifted.terms, lifted.is_multiplier, lifted.spaces, strict=True))[1:]
        if any(is_dual and G.has_corners and has_series(H) for G, is_dual, H in pairs):
            return None  # a multiplier may be a measure, which does depend on the mesh
        try:
            if (x := coarser(self._x)) is None:
                return None
            run = NewtonRun(self._problem, x, self._solver)
            small = run.head_start(first := run.start()) or InteriorPoint(first)
            if not small.walk_while_resolved():
                return None
            (interior := InteriorPoint(start)).take_over(small)
        except Exception:  # the problem holds on its own mesh only, as when it has a matrix
            return None
        return interior

    def _noted(self, point: Point, error: float = math.inf, noise: float = 0.0) -> Progress:
        if error < math.inf and point.model.is_swamped(point.z):
            error = math.inf
        progress = point.progress(error, noise)
        if (residual := point.F.norm()) < self._best[0] and not _has_fled(point):
            self._best = residual, progress
        return progress

    def _finish(self, point: Point, patience: int) -> _Phase:
        """Newton steps on the natural map: damped, unless there is `patience` for full ones."""
        lengths: list[float] = []
        correction, reach = None, _FLIGHT * (point.w.norm() + point.F.norm() / point.gain)
        least = math.inf  # of the sizes of x that the points so far suggest
        while True:
            is_vanishing = point.w.norm() < EPS * reach / _FLIGHT
            if is_vanishing and (zero := point.moved(-point.w)).F.norm() == 0:
                point = zero  # no relative test would ever end the way there
            correction = Correction(point := point.rescaled(), correction)
            lengths.append(length := correction.length)
            is_unguarded = patience or correction.rank is Rank.ILL_POSED
            if is_unguarded and point.w.norm() + length * bool(patience) > reach:
                yield self._noted(point)
                return ""  # so far out, the rounding of x would pass for a solution
            if patience:
                size = point.model.lifted.length(point.z)
                least = min(least, size + point.F.norm() / point.gain)
                if correction.rank is Rank.ILL_POSED and size > _DRIFT * least:
                    return ""  # interior steps keep to the corners that limit x
            is_shrinking = len(lengths) == 1 or length < min(lengths[:-1]) / 2
            is_slight = length <= _SMALL * point.w.norm() or not is_shrinking
            rate = steady_rate(lengths)
            is_last = length <= _NEGLIGIBLE * point.w.norm() or not is_shrinking
            if (is_last and rate is None and correction.is_linear()) or (
                is_slight and math.isfinite(length) and correction.is_rounding
            ):
                yield self._noted(point, correction.error(), correction.noise.norm() / EPS)
                # Rounding may be far less where it matters, so a step that gains is still taken.
                if not (is_shrinking and correction.length > EPS * point.w.norm()):
                    return ILL_POSED if correction.rank is Rank.ILL_POSED else ROUNDING
                point = point.moved(correction.change)
                continue
            yield self._noted(point, math.inf if rate is None else correction.error(rate))
            if point.F.norm() < _UNDERFLOW and not is_shrinking:
                return NO_LIMIT
            if patience and (following := point.moved(correction.dw)).F.is_finite():
                if not is_shrinking and rate is None and not (patience := patience - 1):
                    return (yield from self._with_loose_multipliers(point, correction))
                point = following
            elif is_crawling(point, lengths) or (damped := damped_step(point, correction)) is None:
                return (yield from self._with_loose_multipliers(point, correction))
            else:
                point = damped

    def _with_loose_multipliers(self, point: Point, correction: Correction) -> _Phase:
        """Steps that lead nowhere have still found x, if only multipliers are left to drift."""
        has_multipliers = len(point.model.lifted.spaces) > 1
        is_loose = has_multipliers and correction.rank is Rank.DEFICIENT
        if not (is_loose and _relative_residual(point) <= _SOLVED) or _has_fled(point):
            return ""
        yield self._noted(point, correction.error() + point.F.norm() / point.gain)
        return ROUNDING

    def _interior(self, interior: InteriorPoint, step: float, shortest: float = EPS**0.5) -> _Phase:
        """Where a constraint is active with no force, its side is never decided. The steps then
        shrink steadily to the end, and the last ones measure the error."""
        lifted, doubt = interior.model.lifted, _DOUBT
        rest, moves, best = 0, list[float](), Progress(self._x)
        for n in range(_LONGEST_PATH):
            if (n >= _INTERIOR_STEPS and not interior.is_closing()) or not interior.predict():
                break
            if (rest := rest - 1) <= 0 and interior.is_decided(doubt):
                guess = interior.guess(step)
                if guess.F.is_finite() and (
                    why := (yield from self._active_sets(guess, _PATIENCE))
                ):
                    return why
                doubt, rest = doubt / 10, 3
            moves.append(lifted.length(interior.dz))
            if (is_spent := interior.is_spent()) or interior.is_stuck():
                error = _TAIL * max(moves[-3 if is_spent else -STUCK_STEPS :])
                misfit, size = interior.misfit(), interior.model.gain(interior.slope)
                if interior.model.has_fled(interior.z, misfit * size):
                    return ""
                error, floor = max(error, misfit), lifted.length(interior.rounding())
                is_determined = floor <= _DETERMINED * lifted.length(interior.z)
                is_determined = is_determined and not interior.model.is_swamped(interior.z)
                if is_determined and error + floor < best.estimate():
                    x, gain = lifted.primal(interior.z), interior.slope.gain
                    switches = partial(lifted.switches, interior.guess(step).w, step, size)
                    force, duals = interior.Az.norm(), partial(lifted.multipliers, interior.z)
                    yield (best := Progress(x, error + floor, gain, force, switches, duals))
                is_last = error <= floor + _NEGLIGIBLE * lifted.length(interior.z)
                if is_spent and (is_last or not is_determined):
                    break
            if interior.advance() < shortest:
                break
            if best.estimate() == math.inf:
                yield Progress(lifted.primal(interior.z), math.inf, interior.slope.gain)
        if (best := min(best, self._rough, key=Progress.estimate)).estimate() == math.inf:
            return ""
        yield best
        return ROUNDING

    def _proximal(self, start: Point) -> _Phase:
        tried, record, deadline = start.F.norm(), math.inf, _IDLE_ROUNDS
        for n, (point, is_calm) in enumerate(proximal_steps(start)):
            yield self._noted(point)
            if point.F.norm() < record / 2:
                record, deadline = point.F.norm(), n + _IDLE_ROUNDS
            elif n > deadline and not is_calm:
                break
            if _has_fled(point):
                continue
            # A high penalty settles the active sets, while its rounding keeps the residual up.
            is_due = needs_newton(self._problem.B) and n > 2 * _RETRY and (n + 1) % _RETRY == 0
            if is_due or (is_calm and point.F.norm() < tried / 10):
                tried = point.F.norm()
                if why := (yield from self._finish(point, 0)):
                    return why
        return ""


def _relative_residual(point: Point) -> float:
    residual = point.F.norm()
    return residual and residual / (point.gain * point.z.norm() + point.Az.norm() or residual)


def _has_fled(point: Point) -> bool:
    return point.model.has_fled(point.z, point.F.norm())
