"""Where the solution switches from one branch of A or B to another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discretizations.polynomials.meshes import locate
from discretizations.polynomials.roots import sign_changes
from discretizations.support.arrays import Array
from funcspace.methods.newton.lifting import factors
from funcspace.operators.derivative import differentiate
from funcspace.problems import Composite, Inclusion
from funcspace.problems.structured import judged
from funcspace.resolvents import Zero
from funcspace.resolvents.base import needs_newton, switches
from funcspace.solving.contacts import (
    Contactable,
    contactable_parts,
    contacts,
    has_beam,
)
from funcspace.solving.layers import grazes
from funcspace.solving.settling import Solved
from funcspace.solving.unseen import without_blind_mode
from funcspace.spaces import Element
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import nodes_of, series_of, view
from funcspace.spaces.meshes import functions_in
from funcspace.spaces.product import atoms, from_atoms
from funcspace.spaces.recording import switches_met

_NOISE = 1e-13  # of a switch, relative to what it is made from
_MOST_NOISE = 1e-6  # likewise, however inaccurate the solve is
_LONG_STEP = 1e6  # times the size of A′
_SAME_KINK, _SAME_JUMP = 1e-10, 1e-5  # relative to the interval


class _Switches(NamedTuple):
    """Functions on one mesh. Roots that are within a `share` of the interval are one kink."""

    functions: list[Element]
    noise: float
    share: float


class KinkFinder:
    """The roots of the switches of A and B, carried to the interval that the `breaks` span.

    Those of B are taken at x − step · A x. If A is m x plus smoother terms, x cancels from that for
    the step 1 / m, and the roots are more accurate than x is. If not, a long step lets A x decide,
    and kinks pair into jumps.
    """

    def __init__(self, problem: Inclusion, breaks: Array) -> None:
        self._problem, self._breaks, self._ends = problem, breaks, (breaks[0], breaks[-1])
        self._fixed_moduli: list[float] | None = None
        self.A_may_switch = True  # until it has been seen to be smooth

    def __call__(self, solved: Solved) -> Array:
        length, none = np.ptp(self._ends), np.empty(0)
        found = [self._roots(group) for group in self._switches(solved) if group.functions]
        found += map(self._contacts, contactable_parts(self._problem.B, solved.x, solved.error))
        if len(found) == 1:
            return found[0]
        return _merged(np.concatenate([none, *found]), _SAME_KINK * length, none)

    def grazes(self, solved: Solved, error: float) -> Array:
        """The nodes between which a pair of kinks may hide, and add to this error."""
        found = [
            self._carried(
                grazes(series_of(f), nodes_of(f.space), group.noise).ravel(), f.breakpoints
            )
            for group in self._switches(solved)
            for f in group.functions
        ]
        is_beam = has_beam(self._problem.B, solved.x)
        for f in contact_switches(self._problem, solved):
            series, level = without_blind_mode(f), error / f.space(1).norm()
            pairs = grazes(series, nodes_of(f.space), _NOISE * np.abs(view(f)).max() + level)
            # Where x rests, the switch is a force. So brief a one moves x little, and a beam less.
            forces = (
                -view(f).reshape(len(series.widths), -1).min(axis=1)[locate(series.edges, pairs[0])]
            )
            moves = forces * (np.ptp(pairs, axis=0) / np.ptp(series.edges)) ** 2
            counts = (forces < 0) | ((moves > level) & (not is_beam))
            found.append(self._carried(pairs[:, counts].ravel(), series.edges))
        return np.concatenate([[], *found])

    def _contacts(self, part: Contactable) -> Array:
        """Both sides of a crossing, or of a beam's touch, give one point within their error."""
        edges = part.space(0).breakpoints
        is_own = (edges[0], edges[-1]) == self._ends
        breaks = self._breaks if is_own else np.interp(self._breaks, self._ends, edges[[0, -1]])
        has_points = part.is_beam or any(gap.side == 0 for gap in part.gaps)
        share = _SAME_JUMP if has_points else _SAME_KINK
        points = _merged(contacts(part, breaks), share * np.ptp(edges), np.empty(0))
        return self._carried(points, edges)

    def _switches(self, solved: Solved) -> list[_Switches]:
        return [*self._of_A(solved.x, solved.error), *self._of_B(solved.x, solved.progress.gain)]

    def _of_A(self, x: Element, error: float) -> Iterator[_Switches]:
        met = switches_met(self._problem.A, x) if self.A_may_switch else []
        self.A_may_switch = bool(met)
        for switch in filter(_is_on_interval, met):
            noise = _NOISE + min(error / (x.norm() or 1.0), _MOST_NOISE)
            yield _Switches([switch], noise * np.abs(view(switch)).max(), _SAME_KINK)

    def _of_B(self, x: Element, gain: float) -> Iterator[_Switches]:
        problem, index = self._problem, 0
        if type(problem.B) is Zero or needs_newton(problem.B):
            return
        moduli, parts, forces = self._moduli(x, gain), atoms(x), atoms(problem.A(x))
        count = len(atoms(judged(problem, x)))  # a multiplier may be a measure, all noise
        for space, B in factors(problem.B, x.space):
            if has_series(parts[index].space) and type(B) is not Zero and index < count:
                modulus = moduli[index]
                step = 1 / modulus if modulus > 0 else _LONG_STEP / (gain or 1.0)
                pairs = zip(parts[index:], forces[index:], strict=True)
                argument = from_atoms(space, (u - step * f for u, f in pairs))
                yield _Switches(
                    [f for switch in switches(B, argument, step) for f in functions_in(switch)[:1]],
                    _NOISE * max(map(abs, argument.extremes())),
                    _SAME_KINK if modulus > 0 else _SAME_JUMP,
                )
            index += len(atoms(space(0)))

    def _moduli(self, x: Element, gain: float) -> list[float]:
        """The m of each part of x."""
        if self._fixed_moduli is not None:
            return self._fixed_moduli
        M, parts = differentiate(self._problem.A, x), range(len(atoms(x)))
        moduli = [M.network.modulus(index) if M.is_whole else gain for index in parts]
        self._fixed_moduli = moduli if M.is_affine else None
        return moduli

    def _roots(self, group: _Switches) -> Array:
        series = list(map(series_of, group.functions))
        found = np.concatenate([sign_changes(f, group.noise) for f in series])
        edges = series[0].edges
        return self._carried(_merged(found, group.share * np.ptp(edges), edges), edges)

    def _carried(self, points: Array, edges: Array) -> Array:
        own = edges[0], edges[-1]
        return points if own == self._ends else np.interp(points, own, self._ends)


def contact_switches(problem: Inclusion, solved: Solved) -> list[Element]:
    """The solver's own switches, for those bounds whose switching points have no formula."""
    has_contacts = needs_newton(problem.B) or isinstance(problem, Composite)
    return list(filter(_is_on_interval, solved.progress.switches())) if has_contacts else []


def by_secants(
    placed: Array, found: Array, before: tuple[Array, Array]
) -> tuple[Array, tuple[Array, Array]]:
    """Where the kinks belong, and the `before` for the next call.

    A jump is found far beyond its true place, in proportion to how wrongly it was placed. Two
    rounds show that proportion.
    """
    if len(placed) != len(found):
        return found, (placed[:0], found[:0])
    moves = found - placed
    if len(before[0]) == len(placed):
        slopes = (moves - before[1]) / (placed - before[0])
        found = np.sort(placed + moves / np.where((slopes < -1.5) & (slopes > -np.inf), -slopes, 1))
    return found, (placed, moves)


def _is_on_interval(switch: Element) -> bool:
    return has_series(switch.space)


def _merged(points: Array, gap: float, edges: Array) -> Array:
    """The mean of each run of points that are closer than the gap.

    One that is only the jump of x at an edge says nothing new, so it gives way to the others.
    """
    points = np.sort(points)
    runs = np.cumsum(np.diff(points, prepend=points[:1]) > gap)
    if not len(runs) or runs[-1] == len(runs) - 1:
        return points
    weights = np.where(np.isin(points, edges), 2.0**-100, 1.0)
    return np.bincount(runs, weights * points) / np.bincount(runs, weights)
