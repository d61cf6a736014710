"""Ask for an accuracy: solve, estimate the error on a richer space, change the mesh, repeat."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from discretizations import QuadratureGrid
from discretizations.polynomials.meshes import check_domain, with_points
from discretizations.polynomials.roots import sign_changes
from discretizations.support.arguments import check_keywords, integer, positive
from discretizations.support.arrays import Array
from funcspace.methods import parts
from funcspace.methods.settings import AnyMethod
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import with_operator
from funcspace.resolvents.base import switches
from funcspace.solving.driver import CountedOperator, check_options, solve
from funcspace.solving.mesh import Mesh
from funcspace.solving.result import Result, Status
from funcspace.spaces import L2, Element
from funcspace.spaces.access import adopt, series_of
from funcspace.spaces.survey import declared_breakpoints

_PATIENCE = 8  # rounds that may pass without halving the estimate


def solve_adaptive(
    problem: Inclusion,
    *,
    tol: float = 1e-10,
    domain: Iterable[float] = (0, 1),
    method: AnyMethod | None = None,
    x0: object = 0,
    max_iter: int = 10_000,
    max_rounds: int = 80,
    max_unknowns: int = 20_000,
    **unknown: object,
) -> Result:
    """Solve on L²(domain) to the accuracy `tol`, on piecewise polynomials that the library picks.

    The result has converged if both its `residual`, measured on a richer space, and its
    `error_estimate` are at most `tol`. The estimate approximates the L² error if A is a positive
    multiple of x plus smoothing terms, and is only that residual otherwise. `max_iter` limits each
    round's solve. The history has one estimate for each round; the counts cover all rounds.
    """
    check_keywords("solve_adaptive", unknown, (solve_adaptive.__kwdefaults__ or {}).keys())
    check_options(problem, method=method, max_iter=max_iter)
    tol, domain = positive("tol", tol), check_domain(domain)
    integer("max_rounds", max_rounds)
    began, A = time.perf_counter(), CountedOperator(problem.A)
    problem = with_operator(problem, A)

    with np.errstate(all="ignore"):
        mesh = _first_mesh(problem, domain, x0)
        integer("max_unknowns", max_unknowns, mesh.size)
        rounds, status, message = _refine(
            problem, mesh, x0, tol, method, max_iter, max_rounds, max_unknowns
        )
    best = min(rounds, key=lambda done: done.shortfall)
    if converged := best.shortfall <= tol:
        status, message = (
            "converged",
            "the residual and the error estimate are within the tolerance",
        )
    return replace(
        best.result,
        status=status,
        message=message,
        converged=converged,
        residual=best.residual,
        error_estimate=best.estimate,
        tolerance=tol,
        iterations=sum(done.result.iterations for done in rounds),
        evaluations=A.calls,
        seconds=time.perf_counter() - began,
        history=np.array([done.estimate for done in rounds]),
        history_label="error estimate by round",
    )


@dataclass(frozen=True)
class _Round:
    result: Result
    residual: float
    estimate: float

    @property
    def shortfall(self) -> float:
        return (
            max(self.residual, self.estimate)
            if math.isfinite(self.residual + self.estimate)
            else math.inf
        )


def _refine(
    problem: Inclusion,
    mesh: Mesh,
    x: object,
    tol: float,
    method: AnyMethod | None,
    max_iter: int,
    max_rounds: int,
    max_unknowns: int,
) -> tuple[list[_Round], Status, str]:
    rounds: list[_Round] = []
    modulus, record, idle = 0.0, math.inf, 0
    while len(rounds) < max_rounds:
        # Early rounds only have to place the mesh, so they are not solved to the full accuracy.
        goal = max(0.05 * tol * min(1, modulus or 1), 1e-5 * rounds[-1].residual if rounds else 0)
        space = mesh.space()
        result = solve(
            problem,
            space,
            method=method,
            x0=x,
            tol=goal,
            rtol=0 if rounds else 1e-5,
            max_iter=max_iter,
        )
        x = result.x
        if result.status == "diverged":
            return [*rounds, _Round(result, result.residual, math.inf)], "diverged", result.message
        if not rounds:
            modulus = _pointwise_modulus(problem, x, space.domain)
        kinks = _kinks(problem, x, modulus)
        rich = mesh.richer_space(kinks)(x)
        error = rich - parts.forward_backward(problem, rich, 1 / modulus if modulus else 1.0)
        residual = problem.residual(rich)
        rounds.append(done := _Round(result, residual, error.norm() if modulus else residual))
        if done.shortfall <= tol / 2:
            return rounds, "converged", ""
        if not result.converged and result.residual > done.residual / 2:
            return rounds, result.status, f"the solve on {space} fell short: {result.message}"
        record, idle = (done.shortfall, 0) if done.shortfall < record / 2 else (record, idle + 1)
        if idle == _PATIENCE or done.shortfall == math.inf:
            return (
                rounds,
                "stalled",
                "refining no longer helps: the solution may not be in L², or tol is below rounding",
            )

        target = tol / 2 * done.estimate / done.shortfall
        # Kinks that fail to settle no longer excuse their cells from refinement.
        mesh = mesh.refined(x, error, kinks if idle < 3 else kinks[:0], target).with_kinks(kinks)
        if mesh.size > max_unknowns:
            return rounds, "max_iter", f"the next mesh would exceed max_unknowns={max_unknowns:,}"
    return rounds, "max_iter", f"the limit of max_rounds={max_rounds} was reached"


def _pointwise_modulus(problem: Inclusion, x: Element, domain: tuple[float, ...]) -> float:
    """⟨A′d, d⟩ / ‖d‖² for rapidly oscillating d, or 0 if it fades as they oscillate faster.

    Discretization errors oscillate, so this is the constant that turns a residual into an error.
    """
    quotients = []
    for panels in (16, 64):
        space = L2(QuadratureGrid(panels, "gauss-8", (domain[0], domain[-1])))
        base = space(x)
        ripple = adopt(space, np.resize([1.0, -1.0], 8 * panels))
        ripple = ripple * (1e-4 * (base.norm() / ripple.norm() or 1))
        quotients.append(
            (problem.A(base + ripple) - problem.A(base)).inner(ripple) / ripple.inner(ripple)
        )
    coarse, fine = quotients
    return fine if 1e-12 < fine < math.inf and abs(coarse - fine) < 0.3 * fine else 0.0


def _kinks(problem: Inclusion, x: Element, modulus: float) -> Array:
    """Where the resolvent's argument crosses a threshold.

    With the step 1 / modulus, x cancels from x − step · A x, which is then smoother than x.
    Without a modulus, a very long step leaves A x to decide, and kinks pair up into jumps.
    """
    Ax = problem.A(x)
    step = 1 / modulus if modulus else 1e6 * parts.probed_step(problem, x, Ax)
    argument = x - step * Ax
    noise = 1e-13 * max(map(abs, argument.extremes()))
    found = [
        sign_changes(series_of(switch), noise) for switch in switches(problem.B, argument, step)
    ]
    points = np.sort(np.concatenate([[], *found]))
    gap = (1e-10 if modulus else 1e-5) * np.ptp(x.breakpoints)
    clusters = np.cumsum(np.diff(points, prepend=points[:1]) > gap)
    return np.bincount(clusters, points) / np.bincount(clusters)


def _first_mesh(problem: Inclusion, domain: tuple[float, ...], x0: object) -> Mesh:
    """Edges at the domain's breakpoints, and at those of the `Function`s that the problem uses."""
    coarsest = Mesh(np.array(domain)).space().interval
    declared = declared_breakpoints(coarsest, lambda space: problem.residual(space(x0)))
    return Mesh(with_points(np.array(domain), declared))
