"""The error of a solution x on a mesh, from solving again on a richer one.

    error ≈ max(‖x − finer‖, errors that both meshes may share) + finer's algebraic error + floor

The first term rests on the saturation assumption: the richer mesh sees most of what the first one
misses. The second bounds the known ways in which that fails, and the floor is what rounding and
quadrature add.

A kink is a switching point. Each round finds them three times: the mesh has those of the last round
as edges; the `raw` ones are x's, and are `placed` as edges of the richer mesh; the `kinks` of the
finer solution become the next mesh's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, cast

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.kernels import noting_errors
from discretizations.polynomials.breaks import breaks
from discretizations.polynomials.meshes import locate, nearest, with_points
from discretizations.polynomials.poles import doubt_in_masses
from discretizations.polynomials.series import Series
from discretizations.support.arrays import EPS, NEAR_ROUNDING, Array
from funcspace.adaptivity.contacts import brackets, penetration
from funcspace.adaptivity.grazing import short_arcs
from funcspace.adaptivity.jumps import (
    EdgeErrors,
    ahead_of_a_wave,
    are_lost,
    damped_waves,
    steepest_rise,
    steepness,
    thin_layers,
)
from funcspace.adaptivity.junctions import solve_with_jumps
from funcspace.adaptivity.kinks import Kinks, by_secants
from funcspace.adaptivity.mesh import NEARLY_TINIEST, SLIVER, Mesh, joined, without_slivers
from funcspace.adaptivity.solves import SOLVED, Solution
from funcspace.model import Continuous, InclusionModel, Model, SpaceMaker
from funcspace.model.model import SWITCH_ROUNDING
from funcspace.newton.run import MOST_STEPS
from funcspace.spaces import Element
from funcspace.spaces.access import interval_of, series_of, view
from funcspace.spaces.distances import distance
from funcspace.spaces.meshes import functions_in
from funcspace.spaces.survey import breakpoints_of

SOLVE_SHARE = 0.02  # of the error that is sought or measured, which a solve may leave
POLLUTED = 10  # an error over one of its parts, from which that part no longer explains it
CLEARLY = 100  # a ratio of two errors that no roughness of their estimates explains
_LOOKS = 4  # at one solution, each about 10 times closer
_CREEPING, _SLOWEST = 0.3, 1e-6  # the ratio of a kink's two moves, and its least distance from 1
_RICHER_GAIN = 30  # by which the richer mesh places a jump better


def _none() -> Array:
    return np.empty(0)


@dataclass(frozen=True)
class Estimate:
    """A solution `x`, carried to the `richer` mesh, and the `finer` solution of the `model` there.

    `distance` is that between the two. `bound` is the same, or a larger error that both may hide,
    on which `cuts` close in. `floor` is what rounding and quadrature add. The richer mesh has edges
    at the `placed` kinks, and the finer solution has the `kinks`. If it `has_feedback`, a switch in
    A holds both solutions in the wrong place.
    """

    model: Model
    richer: PiecewisePolynomial
    x: Element
    finer: Solution
    distance: float = math.inf
    bound: float = math.inf
    floor: float = 0.0
    placed: Array = field(default_factory=_none)
    kinks: Array = field(default_factory=_none)
    gaps: Sequence[Element] = ()
    cuts: Array = field(default_factory=_none)
    has_feedback: bool = False
    is_unresolved: bool = False  # whether a feature that may be magnified is not known to a digit
    may_resonate: bool = False

    @property
    def size(self) -> float:
        """That of x, in the norm of the error."""
        return self.model.size(self.x)

    def error(self, mesh: Mesh, earlier_bound: float) -> float:
        """The error of x. It is infinite if finer meshes may have no limit."""
        if self.finer.has_failed or self.is_unresolved or self.may_resonate:
            return math.inf
        if self._must_jump() or self._is_singular(mesh, earlier_bound):
            return math.inf
        return self.bound + self.finer.error + self.floor + EPS * self.size

    def _must_jump(self) -> bool:
        """Whether a bound makes x jump, though it is continuous.

        At a square root ∫ (x′)² only doubles, and the rise over the steepest cell fades.
        """
        if not self.model.has_contacts:
            return False
        own, finer = self.model.continuous(self.x), self.model.continuous(self.finer.x)
        before, after, square = steepness(own), steepness(finer), self.size**2
        is_steeper = after > 4 * before + square or NEAR_ROUNDING * after > square > 0
        return is_steeper and 4 * steepest_rise(finer) > steepest_rise(own)

    def _is_singular(self, mesh: Mesh, earlier_bound: float) -> bool:
        """Whether the error sits in slivers at a breakpoint, and has not been seen to fall."""
        if self.bound <= CLEARLY * self.finer.error + SOLVED * self.size:
            return False
        fine, change = np.array(self.richer.domain), self.model.judged(self.finer.x - self.x)
        widths = np.diff(fine)
        squares = sum(f.space.weights * (view(f) / self.bound) ** 2 for f in functions_in(change))
        shares = np.reshape(squares, (len(widths), -1)).sum(axis=1)
        if widths[shares.argmax()] < NEARLY_TINIEST:  # a function of L² has next to nothing there
            return True
        is_sliver = widths < math.sqrt(SLIVER) * np.diff(mesh.edges)[locate(mesh.edges, fine[:-1])]
        is_anchor = np.isin(fine, mesh.anchors)
        has_fallen = self.bound < earlier_bound / 2 < math.inf
        return not has_fallen and shares[is_sliver & (is_anchor[1:] | is_anchor[:-1])].sum() > 0.5

    def residual(self, error: float, *, is_needed: bool) -> float:
        """That of x on the richer mesh, given its error. Where that is dear, a bound stands in."""
        model, x, finer = self.model, self.x, self.finer
        if not isinstance(model, InclusionModel):  # whose rows have no common unit
            return error
        if model.has_contacts:  # the resolvent is nonexpansive
            force = 0.0 if finer.has_failed else (model.force(x) - model.force(finer.x)).norm()
            return error + force + min(error, force)
        if model.has_costly_resolvent and not (finer.ending or is_needed):
            return error
        return model.residual(model.with_multipliers(x, finer.x))


class Estimator:
    """The estimates of one solve.

    `named` are the breakpoints of the problem's functions, and those with the domain's are `given`.
    """

    def __init__(
        self, model: Model, space: SpaceMaker, domain: tuple[float, ...], max_iter: int
    ) -> None:
        self._space, self._max_iter = space, max(max_iter, MOST_STEPS)
        self._data = model.data(domain, space)
        named = breakpoints_of(self._data)
        hidden = breaks((f for f, _ in self._data), with_points(np.array(domain), named))
        named, self._unsure = np.union1d(named, hidden.points), hidden.unsure
        self.named = named[(domain[0] < named) & (named < domain[-1])]
        self.given = np.union1d(domain, self.named)
        self.model = model.on_supports(len(self.given) > 2)
        self._of_poles = sum(doubt_in_masses(f, self.given) for f, _ in self._data)
        self._secants, self._feedback = (_none(), _none()), 1.0

    def looks(
        self, mesh: Mesh, own: Solution, accuracy: float, follows_kinks: bool
    ) -> Iterator[Estimate]:
        """An estimate, and more on ever richer meshes while a switch may hide between two nodes."""
        # A switch in A may hold both solutions in the wrong place, which only its kinks show.
        follows_kinks |= self.model.may_switch
        kinks = None if own.has_failed else Kinks(self.model, own, self.given)
        raw, closer = kinks.points() if kinks and follows_kinks else _none(), _none()
        placed, self._secants = by_secants(mesh.kinks, raw, self._secants)

        def compare(placed: Array) -> tuple[Estimate, Kinks | None]:
            richer = self._richer(mesh, own.x, kinks, placed, closer)
            estimate = self._solve(richer, own, placed, accuracy)
            if estimate.finer.has_failed:
                return estimate, None
            found = Kinks(self.model, estimate.finer, self.given)
            moved = found.points() if follows_kinks else _none()
            if self.model.has_contacts and len(raw) == len(mesh.kinks):
                moved, _ = by_secants(placed, moved, (mesh.kinks, raw - mesh.kinks))
            estimate = replace(estimate, kinks=moved)
            estimate = self._with_hidden_errors(estimate, mesh, own.x, raw, found, accuracy)
            return _with_resonance(estimate, own), found

        for look in range(_LOOKS):
            estimate, found = compare(placed)
            if look and CLEARLY * estimate.finer.error > max(estimate.distance, accuracy):
                return  # too close for the solver, whose rounding is all that this look shows
            may_switch = self.model.may_switch
            yield self._with_feedback(estimate, lambda t: compare(t)[0]) if may_switch else estimate
            grazes = found.grazes(max(estimate.bound, estimate.finer.error)) if found else _none()
            if not len(grazes) and len(estimate.kinks) <= len(placed):
                return
            closer, placed = np.append(closer, grazes), estimate.kinks

    def _richer(
        self, mesh: Mesh, x: Element, kinks: Kinks | None, placed: Array, closer: Array
    ) -> PiecewisePolynomial:
        blocks = kinks.contact_blocks if kinks else []
        around = [brackets(gap, placed) for block in blocks for gap in block.resting_gaps()]
        points = np.concatenate([placed, *around, mesh.beside_kinks() if around else [], closer])
        may_jump = not (self.model.has_contacts or self.model.has_jumps)
        richer = mesh.richer(self._series(x), points, self._data, self.named, may_jump=may_jump)
        if may_jump:
            return richer
        # Under a derivative x is continuous, so a sliver would only spoil the solve.
        both = np.union1d(mesh.edges, placed)
        replaced = np.setdiff1d(both, without_slivers(both, placed, self.given, SLIVER))
        edges = joined(np.setdiff1d(richer.domain, replaced), placed)
        return PiecewisePolynomial(
            1, richer.degree, without_slivers(edges, placed, self.given, SLIVER)
        )

    def _solve(
        self, richer: PiecewisePolynomial, own: Solution, placed: Array, accuracy: float
    ) -> Estimate:
        """Newton's correction on the richer mesh, repeated until its own error hardly counts."""
        model = self.model
        x = model.carried(own.x, self._space(richer))

        def enough(y: Element) -> float:
            moved = model.judged(y - x).norm() if y.space is x.space else 0.0
            return SOLVE_SHARE * max(moved, accuracy)

        with (
            noting_errors() as of_kernels
        ):  # both meshes share them, so the bound does not show them
            finer = (
                own
                if own.has_failed
                else solve_with_jumps(enough, model, x, self._max_iter, own, self.given)
            )
        if finer.has_failed:
            return Estimate(model, richer, x, finer)
        if finer.x.space is not x.space:  # edges have moved to its jumps
            x, richer = (
                model.carried(own.x, finer.x.space),
                cast(Any, interval_of(finer.x[0].space)),
            )
        change = model.judged(finer.x - x).norm()
        floor = (max(of_kernels, default=0.0) + self._of_poles) * model.judged(x).norm()
        return Estimate(model, richer, x, finer, change, change, floor, placed)

    def _with_hidden_errors(
        self,
        estimate: Estimate,
        mesh: Mesh,
        own: Element,
        raw: Array,
        found: Kinks,
        accuracy: float,
    ) -> Estimate:
        """The estimate, with bounds on all the errors that both meshes may share."""
        blocks = estimate.model.continuous(estimate.finer.x)
        # Poles at which floats allow no finer cell, and jumps that may be slightly misplaced.
        factors = [f for f, _ in self._data] + [
            series_of(b.resistance) for b in blocks if b.resistance is not None
        ]
        rounded, blurred = self._misplaced_jumps(mesh, own, raw, estimate.kinks)
        estimate = replace(
            estimate,
            bound=max(estimate.distance * mesh.undercount(factors, self.given), blurred - rounded),
            floor=estimate.floor + rounded + sum(b.doubt * b.u.space(1).norm() for b in blocks),
            gaps=[gap.size for block in found.contact_blocks for gap in block.gaps],
        )
        dips = (penetration(block, self.given) for block in found.contact_blocks)
        estimate = replace(estimate, bound=max(estimate.bound, *dips, 0.0))
        estimate = _with_short_arcs(estimate, found.contact_switches, blocks)
        estimate = _with_layers(estimate, thin_layers(blocks), accuracy)
        return self._with_damped_features(estimate, own, blocks, accuracy)

    def _with_damped_features(
        self, estimate: Estimate, own: Element, blocks: list[Continuous], accuracy: float
    ) -> Estimate:
        """Count what both meshes damp away, and follow it from where it is lost.

        A dissipative problem magnifies nothing, and with one function it has no waves either. Any
        other may make much of a tiny seed, so that must be known to a digit or so, whatever tol is.
        """
        model, finer = self.model, estimate.finer
        is_dissipative = cache(lambda: model.is_dissipative(finer.x))
        is_blurred = estimate.distance > model.size(finer.x) / 4 + CLEARLY * finer.error
        estimate = replace(estimate, is_unresolved=is_blurred and not is_dissipative())
        coarser = model.continuous(own)
        if not blocks or len(coarser) != len(blocks) or (len(blocks) == 1 and is_dissipative()):
            return estimate
        waves, is_lost = (
            damped_waves(blocks),
            are_lost(blocks, coarser, finer.error),
        )
        is_lost &= bool(is_lost.any()) and not is_dissipative()
        counts = is_lost | (waves.errors > max(estimate.bound, waves.error / POLLUTED, accuracy))
        losses = waves.nodes[:, counts].ravel()
        ahead = ahead_of_a_wave(np.array(estimate.richer.domain), losses)
        return replace(
            estimate,
            bound=max(estimate.bound, waves.error),
            cuts=np.append(estimate.cuts, ahead if len(ahead) else losses),
            is_unresolved=estimate.is_unresolved or bool(is_lost.any()),
        )

    def _misplaced_jumps(self, mesh: Mesh, x: Element, raw: Array, kinks: Array) -> list[float]:
        """The error from where x jumps: by rounding alone, and with the doubt in its kinks."""
        doubts = np.abs(kinks - mesh.edges[nearest(mesh.edges, kinks)])
        if len(raw) == len(kinks):
            doubts = np.maximum(doubts, np.abs(raw - kinks) / _RICHER_GAIN)
        series = self._series(x)
        return [
            math.hypot(*(mesh.blur(f, self.named, self._unsure, kinks, own) for f in series))
            for own in (0 * doubts, doubts)
        ]

    def _series(self, x: Element) -> list[Series]:
        return [series_of(f) for f in functions_in(self.model.judged(x))]

    def _with_feedback(self, estimate: Estimate, again: Callable[[Array], Estimate]) -> Estimate:
        """A feedback that has shown itself once is assumed to act on every later error."""
        kinks, rest = _extrapolated(estimate, again)
        if has_feedback := rest > estimate.bound / _CREEPING > 0:
            self._feedback = max(self._feedback, min(rest / estimate.bound, 1 / _SLOWEST))
        bound = max(estimate.bound + rest, self._feedback * estimate.bound)
        return replace(estimate, kinks=kinks, bound=bound, has_feedback=has_feedback)


def _with_resonance(estimate: Estimate, own: Solution) -> Estimate:
    """x may be one of a family along a mode that it does not hold, and that no mesh has resolved.

    The response to a load then grows from mesh to mesh, until the Jacobian is singular. If x is
    zero, it has led the mesh nowhere, so the response must have settled.
    """
    before, after = own.progress.compliance, estimate.finer.progress.compliance
    allowed = POLLUTED if estimate.size else 1 / CLEARLY**2
    if not (before and after and abs(after - before) > allowed * before):
        return estimate
    return replace(estimate, may_resonate=True, cuts=np.array(estimate.richer.domain))


def _with_short_arcs(
    estimate: Estimate, switches: list[Element], blocks: list[Continuous]
) -> Estimate:
    """Count the contacts and slips that lie between two nodes."""
    if not switches:
        return estimate
    least, size = max(estimate.bound, estimate.finer.error) / POLLUTED, estimate.size
    order = max((1 if b.resistance is None else 2 * b.order for b in blocks), default=2)
    missed, hidden = short_arcs(switches, least, order)
    hidden = min(hidden, size) if size > SOLVED * hidden else hidden  # x may be 0 but for rounding
    kinks = np.union1d(estimate.kinks, missed)
    return replace(estimate, kinks=kinks, bound=max(estimate.bound, hidden))


def _with_layers(estimate: Estimate, layers: EdgeErrors, accuracy: float) -> Estimate:
    """Count the layers between an edge and its nearest node, and close in on them."""
    bound = max(estimate.bound, layers.error)
    cuts = layers.beyond(max(bound / POLLUTED, estimate.finer.error, accuracy))
    return replace(estimate, bound=bound, cuts=cuts)


def _extrapolated(first: Estimate, again: Callable[[Array], Estimate]) -> tuple[Array, float]:
    """Where the kinks are heading, and how much more that will change x.

    A switch in A may hold itself in the wrong place, and move only a little on each mesh. Two such
    moves show the ratio of a geometric series.
    """
    if len(first.kinks) != len(first.placed):
        return first.kinks, 0.0
    moves = first.kinks - first.placed
    is_moving = np.abs(moves) > SWITCH_ROUNDING * np.ptp(first.richer.domain)
    if not is_moving.any() or len((second := again(first.kinks)).kinks) != len(moves):
        return first.kinks, 0.0
    ratios = np.where(is_moving, (second.kinks - first.kinks) / moves, 0)
    if ratios.max() < _CREEPING:
        return first.kinks, 0.0
    step = distance(first.model.judged(first.finer.x), first.model.judged(second.finer.x))
    step = max(step - first.finer.error - second.finer.error, 0.0)
    is_creeping = (ratios > _CREEPING) & (ratios < 1 - _SLOWEST)
    ends = np.sort(first.placed + moves / np.where(is_creeping, 1 - ratios, 1))
    return ends, step / max(np.abs(1 - ratios).min(), _SLOWEST)
