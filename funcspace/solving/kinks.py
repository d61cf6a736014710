"""Where the solution switches from one of B's branches to another."""

import numpy as np

from discretizations.polynomials.roots import sign_changes
from discretizations.support.arrays import Array
from funcspace.methods.newton.lifting import factors
from funcspace.operators.derivative import differentiate
from funcspace.problems import Inclusion
from funcspace.problems.structured import judged
from funcspace.resolvents import Zero
from funcspace.resolvents.base import needs_newton, switches
from funcspace.solving.contacts import contacts, crossings, gaps
from funcspace.spaces import Element
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import series_of
from funcspace.spaces.meshes import functions_in
from funcspace.spaces.product import atoms, from_atoms

_NOISE = 1e-13  # relative to the resolvent's argument
_LONG_STEP = 1e6  # times the size of A′
_SAME_KINK, _SAME_JUMP = 1e-10, 1e-5  # relative to the interval


class KinkFinder:
    """The roots of B's switches at x − step · A x, carried to the interval with these ends.

    If A is m x plus smoother terms, x cancels from that argument for the step 1 / m, and the roots
    are more accurate than x is. If not, a long step lets A x decide, and kinks pair into jumps.
    """

    def __init__(self, problem: Inclusion, ends: tuple[float, float]) -> None:
        self._problem, self._ends = problem, ends
        self._fixed_moduli: list[float] | None = None

    def _moduli(self, x: Element, gain: float) -> list[float]:
        """The m of each part of x."""
        if self._fixed_moduli is not None:
            return self._fixed_moduli
        M, parts = differentiate(self._problem.A, x), range(len(atoms(x)))
        moduli = [M.network.modulus(index) if M.is_whole else gain for index in parts]
        self._fixed_moduli = moduli if M.is_affine else None
        return moduli

    def __call__(self, x: Element, gain: float, error: float) -> Array:
        problem, ends, found, index = self._problem, self._ends, [np.empty(0)], 0
        if type(problem.B) is Zero:
            return found[0]
        if needs_newton(problem.B):
            points = np.concatenate(
                [crossings(problem.B, x, error), *map(contacts, gaps(problem.B, x, error))]
            )
            return _merged(points, _SAME_JUMP * (ends[1] - ends[0]), found[0])
        moduli, parts, forces = self._moduli(x, gain), atoms(x), atoms(problem.A(x))
        count = len(atoms(judged(problem, x)))  # a multiplier may be a measure, all noise
        for space, B in factors(problem.B, x.space):
            if has_series(own := parts[index].space) and type(B) is not Zero and index < count:
                modulus, edges = moduli[index], np.array(own.interval.domain)
                step = 1 / modulus if modulus > 0 else _LONG_STEP / (gain or 1.0)
                pairs = zip(parts[index:], forces[index:], strict=True)
                roots = _roots(B, from_atoms(space, (u - step * f for u, f in pairs)), step)
                start, end = edges[[0, -1]]
                gap = (_SAME_KINK if modulus > 0 else _SAME_JUMP) * (end - start)
                roots = _merged(roots, gap, edges)
                found.append(
                    roots if (start, end) == ends else np.interp(roots, (start, end), ends)
                )
            index += len(atoms(space(0)))
        if len(found) == 2:
            return found[1]
        return _merged(np.concatenate(found), _SAME_KINK * (ends[1] - ends[0]), found[0])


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


def _roots(B: object, argument: Element, step: float) -> Array:
    noise = _NOISE * max(map(abs, argument.extremes()))
    functions = (f for switch in switches(B, argument, step) for f in functions_in(switch)[:1])
    return np.concatenate([[], *(sign_changes(series_of(f), noise) for f in functions)])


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
