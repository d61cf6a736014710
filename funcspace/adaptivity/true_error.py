"""The distance from any element to the true solution."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.support.arrays import EPS
from funcspace.adaptivity.convergence import Round, Tolerance
from funcspace.adaptivity.loop import Adaptation
from funcspace.adaptivity.nearest import drawn, other_choice, towards
from funcspace.adaptivity.solves import solve_to
from funcspace.adaptivity.stated import adaptation_of, domain_of, guesses_from, model_on
from funcspace.formulas import Problem
from funcspace.formulas.problem import end_of
from funcspace.methods.fixed_points import conflict, merged
from funcspace.model import InclusionModel
from funcspace.newton import NewtonRun
from funcspace.outcomes import Outcome
from funcspace.problems import Inclusion
from funcspace.problems.counting import CountedOperator
from funcspace.problems.inclusion import check_problem, with_operator
from funcspace.problems.structured import judged
from funcspace.spaces import Element, distance
from funcspace.spaces.access import interval_of, sampled
from funcspace.spaces.memo import begin_solve
from funcspace.spaces.meshes import functions_in, is_planar, like, refined

_SHARE = 0.2  # of the distance, within which the solution is found
_FIRST_CELLS = 32
_PLANAR_UNKNOWNS, _PLANAR_SHARE = 2000, 0.01  # for the finest mesh, and for each solve's error
_CLEAR, _ROUNDING = 10, 1e-11  # a gap counts above these multiples of the solve's error and of x
_BEST_FALL, _NO_FALL = 0.25, 0.95  # the ratio of two gaps: at order 2, and without convergence
_MOST_UNKNOWNS, _MOST_ROUNDS = 100_000, 60


def estimate_error(problem: Inclusion | Problem, x: Any) -> float:
    """The distance from the element x to the nearest true solution, the mesh's error included.

    The problem is solved from x on finer meshes, until the solution is known well enough to measure
    from. On an interval they are picked as by `solve_adaptive`, and in the plane the triangles are
    halved. A `Composite`'s multiplier does not count.

    Parameters
    ----------
    problem : Inclusion or Problem
        The problem.
    x : Element
        Any approximation, from any method. For a `Problem`, it is a result, or has the form of its
        `x`.

    Returns
    -------
    float
        The estimate. It is infinite if no solution is found, or if the problem is ill-posed.

    Raises
    ------
    ValueError
        If the problem holds on one mesh only, as when its data are elements.

    Examples
    --------
    >>> import funcspace as fs
    >>> from discretizations import Chebyshev
    >>> problem = fs.Inclusion(lambda x: x - fs.Function(lambda t: t))
    >>> round(fs.estimate_error(problem, fs.L2(Chebyshev(4))(0)), 3)  # the norm of t
    0.577
    """
    if isinstance(problem, Problem):
        return _of_stated(problem, x)
    check_problem(problem)
    if not isinstance(x, Element):
        raise TypeError(f"estimate_error needs an element, such as result.x, not {x!r:.60}")
    if not x.is_finite():
        return math.inf
    begin_solve()
    problem = with_operator(problem, CountedOperator(problem.A))
    with np.errstate(all="ignore"):
        problem.residual(x)  # so that a fault of the problem is not blamed on another mesh
        if _has_many_solutions(problem, x):
            problem = drawn(problem, x, towards(x))
        if is_planar(x.space):
            return _by_halving(problem, x)
        functions = functions_in(x)
        if not functions:
            _, found = NewtonRun(InclusionModel(merged(problem, x)), x).to_the_end()
            if conflict(problem, found.x, found.estimate()):
                return math.inf
            return judged(problem, x - found.x).norm() + found.estimate()
        return _by_refinement(problem, x, functions[0])


def _has_many_solutions(problem: Inclusion, x: Element) -> bool:
    """Whether two anchors choose two solutions. A small mesh is enough to tell."""
    try:
        for function in functions_in(x)[: not is_planar(x.space)]:
            domain = interval_of(function.space).domain
            x = like(x.space, PiecewisePolynomial(_FIRST_CELLS, 1, (domain[0], domain[-1])))(x)
        away = x.space.random()
        anchor = x + (x.norm() or x.space(1).norm()) / away.norm() * away
        return other_choice(problem, x, towards(anchor)) is not None
    except ValueError:  # the problem holds on one mesh only
        return False


def _by_halving(problem: Inclusion, x: Element) -> float:
    """The distance to a solution on a finer mesh, plus what further halvings would change."""
    model, space, found, gaps = (
        InclusionModel(merged(problem, x)),
        x.space,
        list[Element](),
        list[float](),
    )
    while len(found) < 2 or len(space.weights) < _PLANAR_UNKNOWNS:
        space = refined(space) if found else space
        start = sampled(space, found[-1] if found else x)

        def accuracy(y: Element, start: Element = start) -> float:
            return _PLANAR_SHARE * judged(problem, y - start).norm() + 100 * EPS * y.norm()

        solved = solve_to(accuracy, model, start)
        if solved.has_failed or solved.error == math.inf:
            return math.inf
        gaps += [judged(problem, solved.x - start).norm()] * bool(found)
        found.append(solved.x)
    is_clear = len(gaps) > 1 and gaps[-1] > _CLEAR * solved.error + _ROUNDING * solved.x.norm()
    ratio = max(gaps[-1] / (gaps[-2] or math.inf), _BEST_FALL) if is_clear else _BEST_FALL
    rest = gaps[-1] * ratio / (1 - ratio) + solved.error if ratio < _NO_FALL else math.inf
    if conflict(problem, solved.x, rest):
        return math.inf
    return distance(judged(problem, x), judged(problem, solved.x)) + rest


def _by_refinement(problem: Inclusion, x: Element, function: Element) -> float:
    away = _remembered(lambda y: distance(judged(problem, x), judged(problem, y)))
    edges = function.breakpoints
    ends, cuts = (float(edges[0]), float(edges[-1])), edges[:: -(-len(edges) // _FIRST_CELLS)]
    model, space = InclusionModel(merged(problem, x)), partial(like, x.space)
    best = _best(Adaptation(model, space, ends, x, _enough(away), _MOST_UNKNOWNS, cuts=cuts))
    if best.estimate == math.inf or conflict(problem, best.better, best.estimate):
        return math.inf
    return _measured(away, best)


def _measured(away: Callable[[Element], float], best: Round) -> float:
    """The richer solution is the nearer of the two, so little of the estimate is left in it."""
    is_enough = best.estimate <= _enough(away).error(best)
    return away(best.better) if is_enough else math.hypot(away(best.better), best.estimate)


def _of_stated(problem: Problem, given: Any) -> float:
    x = getattr(given, "x", given)
    if not (isinstance(x, Element) and functions_in(x)):
        raise TypeError(f"estimate_error needs a result or its x, not {given!r:.60}")
    if not x.is_finite():
        return math.inf
    begin_solve()
    own = (
        None
        if end_of(problem) is not None
        else tuple(functions_in(x)[0].breakpoints[[0, -1]].tolist())
    )
    domain = domain_of(problem, own, given)
    model = model_on(problem, domain, relative=False)
    guesses = guesses_from(model.structure, given).values
    unknowns = [guesses[f.name] for f in model.unknowns]
    away = _remembered(lambda y: math.hypot(*map(distance, model.unknowns_in(y), unknowns)))
    with np.errstate(all="ignore"):
        best = _best(adaptation_of(model, given, domain, _enough(away), _MOST_UNKNOWNS))
        return _measured(away, best) if best.estimate < math.inf else math.inf


def _remembered(away: Callable[[Element], float]) -> Callable[[Element], float]:
    known: dict[int, tuple[Element, float]] = {}  # each keeps its element, and so its id

    def remembering(y: Element) -> float:
        if id(y) not in known:
            known[id(y)] = y, away(y)
        return known[id(y)][1]

    return remembering


def _enough(away: Callable[[Element], float]) -> Tolerance:
    """The solution need only be known to a share of its distance from x."""
    return Tolerance(lambda done: _SHARE * away(done.better) + 10 * EPS * done.x.norm())


def _best(adaptation: Adaptation) -> Round:
    try:
        _ = adaptation.estimator
    except ValueError as error:
        raise ValueError(
            "the true solution cannot be sought, since the problem holds on one mesh only: state "
            f"its data with fs.Function, not with elements or matrices ({error})"
        ) from None
    _, best, ending = adaptation.run(_MOST_ROUNDS)
    if ending.outcome is Outcome.INTERRUPTED and best.estimate == math.inf:
        raise KeyboardInterrupt
    return best
