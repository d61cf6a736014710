"""Where the solution switches from one branch of A or B to another."""

import numpy as np

from discretizations.polynomials.meshes import locate, nearest
from discretizations.polynomials.roots import sign_changes
from discretizations.support.arrays import Array
from funcspace.adaptivity.contacts import contacts
from funcspace.adaptivity.crossings import crossings
from funcspace.adaptivity.grazing import grazes, without_blind_mode
from funcspace.adaptivity.junctions import Junction, junctions
from funcspace.adaptivity.mesh import SLIVER
from funcspace.adaptivity.solves import Solution
from funcspace.model import Model
from funcspace.model.gaps import ContactBlock
from funcspace.model.graphs import NO_BOUND
from funcspace.model.model import SWITCH_ROUNDING, Switches
from funcspace.model.optimality import OptimalityModel
from funcspace.spaces import Element
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import adopt, nodes_of, series_of, view

# Roots this close, relative to the interval, are one kink; or the two sides of one jump.
_SAME_KINK, _SAME_JUMP = 1e-10, 1e-5


class Kinks:
    """Those of one solution, all at once, carried to the interval that the data's `breaks` span."""

    def __init__(self, model: Model, solution: Solution, breaks: Array) -> None:
        self._breaks, self._ends = breaks, (breaks[0], breaks[-1])
        self._solution = solution
        self._junctions, self._watched = list[Junction](), set[object]()
        if isinstance(model, OptimalityModel):
            self._junctions, self._watched = (
                junctions(model.arcs(solution.x)),
                {*model.watched_constraints},
            )
        self._switches = model.switches(solution.x, solution.error, solution.progress.gain)
        self.contact_blocks = model.contact_blocks(
            solution.x, solution.error, solution.progress.multipliers()
        )
        # The solver's own switches, for those bounds whose switching points have no formula.
        own = model.contact_switches(solution.x, solution.progress.switches())
        self.contact_switches: list[Element] = [f for f in own if has_series(f.space)]
        self.contact_switches += [
            -gap.side * gap.size * adopt(block.space, 1.0 - gap.contact.rests)
            for block in self.contact_blocks
            for gap in block.gaps
            if gap.contact and np.abs(view(gap.size)).max() < NO_BOUND
        ]

    def points(self) -> Array:
        found = [self._roots(group) for group in self._switches if group.functions]
        found += map(self._contacts, self.contact_blocks)
        if len(found) != 1:
            found = [
                _merged(np.concatenate([[], *found]), _SAME_KINK * np.ptp(self._ends), np.empty(0))
            ]
        if not len(jumps := np.unique([own.point for own in self._junctions])):
            return found[0]
        # A state meets its bound where the control jumps, and the jump is placed far better.
        is_apart = np.abs(jumps[nearest(jumps, found[0])] - found[0]) > SLIVER * np.ptp(self._ends)
        watched = [own.point for own in self._junctions if self._watched & (own.before ^ own.after)]
        return np.union1d(watched, np.where(is_apart, found[0], jumps[nearest(jumps, found[0])]))

    def grazes(self, error: float) -> Array:
        """The nodes between which a pair of kinks may hide, and add to this error."""
        found = [
            self._carried(
                grazes(series_of(f), nodes_of(f.space), group.noise).ravel(), f.breakpoints
            )
            for group in self._switches
            for f in group.functions
        ]
        is_beam = any(block.is_beam for block in self.contact_blocks)
        for f in self.contact_switches:
            series, level = without_blind_mode(f), error / f.space(1).norm()
            noise = SWITCH_ROUNDING * np.abs(view(f)).max() + level
            pairs = grazes(series, nodes_of(f.space), noise)
            # Where x rests, the switch is a force. So brief a one moves x little, and a beam less.
            by_cell = view(f).reshape(len(series.widths), -1)
            forces = -by_cell.min(axis=1)[locate(series.edges, pairs[0])]
            moves = forces * (np.ptp(pairs, axis=0) / np.ptp(series.edges)) ** 2
            counts = (forces < 0) | ((moves > level) & (not is_beam))
            found.append(self._carried(pairs[:, counts].ravel(), series.edges))
        return np.concatenate([[], *found])

    def _contacts(self, block: ContactBlock) -> Array:
        """Both sides of a crossing, or of a beam's touch, give one point within their error."""
        edges = block.space(0).breakpoints
        is_own = (edges[0], edges[-1]) == self._ends
        breaks = self._breaks if is_own else np.interp(self._breaks, self._ends, edges[[0, -1]])
        has_points = block.is_beam or any(gap.side == 0 for gap in block.gaps)
        share = _SAME_JUMP if has_points else _SAME_KINK
        points = np.append(contacts(block, breaks), crossings(block, self._solution))
        points = _merged(points, share * np.ptp(edges), np.empty(0))
        return self._carried(points, edges)

    def _roots(self, group: Switches) -> Array:
        series = list(map(series_of, group.functions))
        found = np.concatenate([sign_changes(f, group.noise) for f in series])
        edges, share = series[0].edges, _SAME_JUMP if group.mark_jumps else _SAME_KINK
        return self._carried(_merged(found, share * np.ptp(edges), edges), edges)

    def _carried(self, points: Array, edges: Array) -> Array:
        own = edges[0], edges[-1]
        return points if own == self._ends else np.interp(points, own, self._ends)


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
        # The slope is −1 for a kink that is found where it is, so only a steeper one counts.
        slopes = (moves - before[1]) / (placed - before[0])
        found = np.sort(placed + moves / np.where((slopes < -1.5) & (slopes > -np.inf), -slopes, 1))
    return found, (placed, moves)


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
