"""Projections onto the half-spaces that a method builds as it goes."""

import numpy as np

from discretizations.support.arrays import EPS
from funcspace.methods.parts import component
from funcspace.operators import ConvergenceError
from funcspace.resolvents.constraints import shortest_move
from funcspace.spaces import Element

_DEPENDENT = 1e-12  # what is left of a unit normal that lies in the span of the others
_SLACK = 100 * EPS
_EMPTY = (
    "the half-spaces have no common point: there may be no solution, the step may be too long, or "
    "the tolerance below rounding"
)


def onto_both(anchor: Element, x: Element, y: Element) -> Element:
    """The anchor's projection onto {u: ⟨u − x, anchor − x⟩ ≤ 0 and ⟨u − y, x − y⟩ ≤ 0}.

    This is Haugazeau's formula, with the part of x − y that is orthogonal to anchor − x.
    """
    back, cut = anchor - x, x - y
    along = component(cut, back)
    across = cut - along * back
    if across.norm() <= _DEPENDENT * cut.norm():
        if along < 0:
            raise ConvergenceError(_EMPTY)
        return y
    onto_second = anchor - (1 + component(back, cut)) * cut
    if (onto_second - x).inner(back) <= 0:
        return onto_second
    return x - (cut.norm() / across.norm()) ** 2 * across


class ShrinkingSet:
    """An intersection of ever more half-spaces, in an orthonormal basis of their normals."""

    def __init__(self, anchor: Element) -> None:
        self._anchor, self._basis = anchor, list[Element]()
        self._rows, self._excess = np.empty((0, 0)), np.empty(0)
        self._active = np.empty(0, dtype=int)

    def cut(self, normal: Element, point: Element) -> None:
        """Keep the u with ⟨u − point, normal⟩ ≤ 0."""
        if not (length := normal.norm()):
            return
        rest, row = normal / length, np.zeros(len(self._basis) + 1)
        self._excess = np.append(self._excess, rest.inner(self._anchor - point))
        for _ in range(2):  # once more, for what rounding leaves
            shares = [rest.inner(e) for e in self._basis]
            rest, row[:-1] = self._less(rest, shares), row[:-1] + shares
        row[-1] = rest.norm()
        if row[-1] > _DEPENDENT:
            self._basis.append(rest / row[-1])
            self._rows = np.pad(self._rows, ((0, 0), (0, 1)))
        self._rows = np.vstack([self._rows, row[: len(self._basis)]])

    def nearest(self) -> Element:
        """The anchor's projection. Half-spaces join those that were active until all hold."""
        rows, excess = self._rows, self._excess
        chosen = np.union1d(self._active, np.arange(len(excess))[-1:])
        while True:
            if (multipliers := shortest_move(rows[chosen], excess[chosen])) is None:
                raise ConvergenceError(_EMPTY)
            move = multipliers @ rows[chosen]
            broken = np.flatnonzero(excess - rows @ move > _SLACK * np.linalg.norm(move))
            if not len(broken := np.setdiff1d(broken, chosen)):
                self._active = chosen[multipliers > 0]
                return self._less(self._anchor, move.tolist())
            chosen = np.append(chosen, broken)

    def _less(self, x: Element, shares: list[float]) -> Element:
        for share, e in zip(shares, self._basis, strict=True):
            x = x - share * e
        return x
