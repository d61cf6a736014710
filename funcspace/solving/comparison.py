"""The error of a solution on a mesh, from solving again on a richer one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from discretizations import Discretization, PiecewisePolynomial
from discretizations.kernels import noting_errors
from discretizations.polynomials.breaks import breaks
from discretizations.polynomials.meshes import nearest, with_points
from discretizations.polynomials.poles import doubt_in_masses
from discretizations.polynomials.series import Series
from discretizations.support.arrays import Array
from funcspace.methods.newton.lifting import Lifted
from funcspace.problems import Inclusion
from funcspace.problems.structured import judged
from funcspace.resolvents.base import continuous_parts, is_costly, needs_newton
from funcspace.solving.contacts import brackets, contactable_parts
from funcspace.solving.kinks import KinkFinder, by_secants, contact_switches
from funcspace.solving.layers import hidden_layers, resistances_in
from funcspace.solving.mesh import Mesh, joined, without_slivers
from funcspace.solving.propping import with_supports
from funcspace.solving.settling import SOLVED, Solved, settle
from funcspace.solving.unseen import differential_order, unseen
from funcspace.spaces import Element, Space
from funcspace.spaces.access import sampled, series_of
from funcspace.spaces.distances import distance
from funcspace.spaces.meshes import functions_in
from funcspace.spaces.survey import breakpoints_of, functions_used

SpaceMaker: TypeAlias = Callable[[Discretization], Space]

SOLVE_SHARE = 0.02  # of the error that is sought or measured, which a solve may leave
POLLUTED = 10  # an error over one of its parts, from which that part no longer explains it
_LOOKS = 4  # at one solution, each about 10 times closer
_AT_REST = 1e-13  # a move of a kink that is only rounding, relative to the interval
_CREEPING, _SLOWEST = 0.3, 1e-6  # the ratio of two moves, and its least distance from 1
_STRONG = 3  # the factor by which a feedback that matters magnifies the gap
NEGLIGIBLE = 1e-3  # the width of a cell beside its neighbour's
_RICHER_GAIN = 30  # by which the richer mesh places a jump better
_RICHER_STEPS = 500  # that the richer solve may take, whatever the user's limit
_NONE = np.empty(0)


@dataclass(frozen=True)
class Comparison:
    """A solution `x`, carried to the richer mesh, and the `best` one there for the `problem`.

    `found` and `moved` are their kinks, and `change` is their distance. `gap` is that, or a larger
    error that both may hide, on which `cuts` close in. `floor` is what rounding and quadrature add.
    If it `creeps`, a switch in A holds both solutions in the wrong place.
    """

    problem: Inclusion
    richer: PiecewisePolynomial
    x: Element
    best: Solved
    found: Array
    moved: Array
    change: float
    gap: float
    floor: float
    cuts: Array
    creeps: bool = False


class _Kinks(NamedTuple):
    """Those of a solution, and where they belong. Both are empty unless they are `followed`."""

    raw: Array
    found: Array
    followed: bool


class Comparer:
    """The comparisons of one problem.

    `named` are the breakpoints of its functions, and those with the domain's are `given`.
    """

    def __init__(
        self, problem: Inclusion, space: SpaceMaker, domain: tuple[float, ...], max_iter: int
    ) -> None:
        self._problem, self._space, self._max_iter = problem, space, max(max_iter, _RICHER_STEPS)
        self._data = functions_used(domain, lambda survey: _touch(problem, space(survey)(0)))
        named = breakpoints_of(self._data)
        hidden = breaks((f for f, _ in self._data), with_points(np.array(domain), named))
        named, self._unsure = np.union1d(named, hidden.points), hidden.unsure
        self.named = named[(domain[0] < named) & (named < domain[-1])]
        self.given = np.union1d(domain, self.named)
        self._of_poles = sum(doubt_in_masses(f, self.given) for f, _ in self._data)
        self._finder = KinkFinder(problem, self.given)
        self._kink_history, self._feedback = (_NONE, _NONE), 1.0

    def ever_closer(
        self, mesh: Mesh, own: Solved, accuracy: float, follows_kinks: bool
    ) -> Iterator[Comparison]:
        """A comparison, and more while a switch may have crossed zero between two nodes."""
        follows_kinks |= self._finder.A_may_switch
        raw = self._finder(own) if follows_kinks and not own.has_failed else _NONE
        found, self._kink_history = by_secants(mesh.kinks, raw, self._kink_history)
        closer = _NONE

        def compare(found: Array) -> Comparison:
            richer = self._richer(mesh, own, found, closer)
            return self._compare(mesh, richer, own, _Kinks(raw, found, follows_kinks), accuracy)

        for look in range(_LOOKS):
            seen = compare(found)
            if look and seen.best.error == math.inf:  # too close for the solver
                return
            yield self._with_feedback(seen, compare) if self._finder.A_may_switch else seen
            grazes = self._finder.grazes(seen.best, max(seen.gap, seen.best.error))
            if not len(grazes) and len(seen.moved) <= len(found):
                return
            closer, found = np.append(closer, grazes), seen.moved

    def _with_feedback(self, seen: Comparison, again: Callable[[Array], Comparison]) -> Comparison:
        """A feedback that has shown itself once is assumed to act on every later error."""
        ends, rest = _creep(self._problem, seen, again)
        if creeps := rest > _STRONG * seen.gap > 0:
            self._feedback = max(self._feedback, min(rest / seen.gap, 1 / _SLOWEST))
        gap = max(seen.gap + rest, self._feedback * seen.gap)
        return replace(seen, moved=ends, gap=gap, creeps=creeps)

    def _richer(self, mesh: Mesh, own: Solved, found: Array, closer: Array) -> PiecewisePolynomial:
        problem = self._problem
        parts = () if own.has_failed else contactable_parts(problem.B, own.x, own.error)
        around = [brackets(gap, found) for part in parts for gap in part.resting_gaps()]
        points = np.concatenate([found, *around, mesh.beside_kinks() if around else _NONE, closer])
        series = self._series(own.x)
        if not needs_newton(problem.B):
            return mesh.richer(series, points, self._data, self.named, may_jump=True)
        # Under a derivative x is continuous, so a sliver would only spoil the solve.
        richer = mesh.richer(series, points, self._data, self.named, may_jump=False)
        both = np.union1d(mesh.edges, found)
        replaced = np.setdiff1d(both, without_slivers(both, found, self.given, NEGLIGIBLE))
        edges = joined(np.setdiff1d(richer.domain, replaced), found)
        edges = without_slivers(edges, found, self.given, NEGLIGIBLE)
        return PiecewisePolynomial(1, richer.degree, edges)

    def _compare(
        self, mesh: Mesh, richer: PiecewisePolynomial, own: Solved, kinks: _Kinks, accuracy: float
    ) -> Comparison:
        """Newton's correction on the richer mesh, repeated until its own error hardly counts."""
        problem = with_supports(
            self._problem, np.intersect1d(richer.domain, np.append(mesh.kinks, kinks.found)), own.x
        )
        x = sampled(self._space(richer), own.x)  # which is exact, and quicker than projecting

        def enough(y: Element) -> float:
            return SOLVE_SHARE * max(judged(problem, y - x).norm(), accuracy)

        with noting_errors() as of_kernels:  # both meshes share them, so the gap does not show them
            best = own if own.has_failed else settle(problem, x, enough, self._max_iter, own)
        if best.has_failed:
            return Comparison(
                problem, richer, x, best, _NONE, _NONE, math.inf, math.inf, 0.0, _NONE
            )
        moved = self._finder(best) if kinks.followed else _NONE
        floor, blur = self._blurs(mesh, own.x, kinks.raw, moved)
        change = judged(problem, best.x - x).norm()
        factors = [f for f, _ in self._data] + [series_of(r) for r in resistances_in(problem.B, x)]
        gap = max(change * mesh.undercount(factors, self.given), blur - floor)
        if switches := contact_switches(problem, best):
            order = differential_order(problem.B, x)
            missed, hidden = unseen(switches, max(gap, best.error) / POLLUTED, order)
            size = x.norm() if x.norm() > SOLVED * hidden else hidden  # x may be 0 but for rounding
            moved, gap = np.union1d(moved, missed), max(gap, min(hidden, size))
        floor += (max(of_kernels, default=0.0) + self._of_poles) * judged(problem, x).norm()
        floor += sum(p.doubt * p.u.space(1).norm() for p in continuous_parts(problem.B, best.x))
        layers = hidden_layers(problem.B, best.x, best.error)
        gap = max(gap, layers.error)
        cuts = layers.beyond(max(gap / POLLUTED, best.error, accuracy))
        return Comparison(problem, richer, x, best, kinks.found, moved, change, gap, floor, cuts)

    def _blurs(self, mesh: Mesh, x: Element, raw: Array, moved: Array) -> list[float]:
        """The error from where x jumps: by rounding alone, and with the doubt in its kinks."""
        doubts = np.abs(moved - mesh.edges[nearest(mesh.edges, moved)])
        if len(raw) == len(moved):
            doubts = np.maximum(doubts, np.abs(raw - moved) / _RICHER_GAIN)
        series = self._series(x)
        return [
            math.hypot(
                *(mesh.blur(f, self.named, self._unsure, moved, share * doubts) for f in series)
            )
            for share in (0, 1)
        ]

    def _series(self, x: Element) -> list[Series]:
        return [series_of(f) for f in functions_in(judged(self._problem, x))]


def _creep(
    problem: Inclusion, seen: Comparison, again: Callable[[Array], Comparison]
) -> tuple[Array, float]:
    """Where the kinks are heading, and how much more that will change x.

    A switch in A may hold itself in the wrong place, and move only a little on each mesh. Two such
    moves show the ratio of a geometric series.
    """
    if len(seen.moved) != len(seen.found):
        return seen.moved, 0.0
    moves = seen.moved - seen.found
    is_moving = np.abs(moves) > _AT_REST * np.ptp(seen.richer.domain)
    if not is_moving.any() or len((then := again(seen.moved)).moved) != len(moves):
        return seen.moved, 0.0
    ratios = np.where(is_moving, (then.moved - seen.moved) / moves, 0)
    if ratios.max() < _CREEPING:
        return seen.moved, 0.0
    step = distance(judged(problem, seen.best.x), judged(problem, then.best.x))
    step = max(step - seen.best.error - then.best.error, 0.0)
    is_creeping = (ratios > _CREEPING) & (ratios < 1 - _SLOWEST)
    ends = np.sort(seen.found + moves / np.where(is_creeping, 1 - ratios, 1))
    return ends, step / max(np.abs(1 - ratios).min(), _SLOWEST)


def _touch(problem: Inclusion, x: Element) -> None:
    """Have the problem take in all its functions, without a solve that one cell could fail."""
    if is_costly(problem.B):
        lifted = Lifted(problem, x.space)
        lifted.resolvent(lifted.A(lifted.embed(x)), 1.0)
    else:
        problem.residual(x)
