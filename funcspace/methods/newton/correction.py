"""The Newton correction at a point, and how far it can be trusted as the error."""

from __future__ import annotations

import math
from enum import Enum, auto
from functools import cached_property

from discretizations.support.arrays import EPS
from funcspace.methods.newton.points import Point, ResolventSlope, Tangent
from funcspace.spaces import Element
from funcspace.spaces.product import atoms, from_atoms

_WELL_SOLVED, _SOLVED = 1e-4, 0.1  # the relative error with which a solve returns a known answer
# Shifts, relative to the size of A′: one for finding a null space, and one for ill-posed steps.
_NULL_SHIFT, _ILL_POSED_SHIFT = 1e-8, 1e-12
_SHARP = 1e-6  # an error which shows a system so well conditioned that later solves may do less
_NULL = 4e-15  # a singular value below this, relative to the largest, counts as zero
_NUDGES = tuple(1e-13 * 1e3**k for k in range(8))  # relative to the point, for measuring rounding
_NOISE_MARGIN = 8  # by which rounding may exceed one sample of it
_TINY = 1e-8  # a relative step whose square is rounding
_SAME_SLOPE = 1e-6  # one node among 10¹⁰ that changes sides moves the probe's image by more


class Rank(Enum):
    REGULAR = auto()
    DEFICIENT = auto()  # a null space, well apart from the rest: the solutions form a set
    ILL_POSED = auto()  # singular values fall gradually to rounding


class Correction:
    """`dw` is the Newton step for F = 0; a slight shift stands in for a singular derivative."""

    tangent: Tangent
    rank: Rank

    def __init__(self, point: Point, last: Correction | None = None) -> None:
        self.point = point
        if last is not None and last.tangent.holds_at(point):
            self.tangent, self.rank = last.tangent, last.rank
            self.dw = -self.tangent.solve(point.F, roughly=True)
        else:
            self._factorize()
            self.dw = -self.tangent.solve(point.F)
        self.length = self.dw.norm()

    def _factorize(self) -> None:
        point, self.rank = self.point, Rank.REGULAR
        self.tangent = plain = Tangent(point)
        if not (error := self._test_error(plain)) <= _WELL_SOLVED:
            self.tangent = Tangent(point, _NULL_SHIFT * point.gain)
            if (rank := self._rank_by_shift()) is not None:
                self.rank = rank
            elif error <= _SOLVED:
                self.tangent = plain
            else:
                self.tangent = Tangent(point, _ILL_POSED_SHIFT * point.gain)
                self.rank = Rank.DEFICIENT if self._determines_x() else Rank.ILL_POSED

    def _test_error(self, tangent: Tangent) -> float:
        """How well the solver finds a known answer, in the part where it does worst."""
        probe, error = self.point.model.probe, math.inf
        image = tangent(probe)
        for roughly in (True, False):
            found = tangent.solve(image, roughly=roughly)
            pairs = zip(atoms(found - probe), atoms(probe), strict=True)
            error = max(miss.norm() / part.norm() for miss, part in pairs)
            if roughly and 0 < error < _SHARP:
                tangent.roughness = min(tangent.roughness * _WELL_SOLVED / error, _WELL_SOLVED)
            if not error > _WELL_SOLVED or not found.is_finite():
                return error if found.is_finite() else math.inf
        return error

    def _determines_x(self) -> bool:
        """Whether all that the shift hides lies in the multipliers, which need not be unique."""
        probe, lifted = self.point.model.probe, self.point.model.lifted
        if len(lifted.spaces) == 1:
            return False
        miss = self.tangent.solve(self.tangent(probe)) - probe
        return lifted.length(self.tangent.P(miss)) <= _WELL_SOLVED * lifted.length(probe)

    def _null_part(self, d: Element) -> Element:
        """What is left of d when all singular values above the shift are filtered out."""
        return self.tangent.solve(self.tangent.shift * self.tangent.P(d))

    def _rank_by_shift(self) -> Rank | None:
        """The rank, if the shift lies in a clear gap below the singular values that count."""
        d = probe = self.point.model.probe
        if not self._solves_the_rest(probe):
            return None
        for _ in range(4):
            d = self._null_part(d)
        if d.norm() <= _NULL_SHIFT * probe.norm():  # only a block of the factorization was singular
            return Rank.REGULAR
        is_null = self.tangent(d).norm() <= _NULL * self.point.gain * probe.norm()
        return Rank.DEFICIENT if is_null and d.norm() > _WELL_SOLVED * probe.norm() else None

    def _solves_the_rest(self, probe: Element) -> bool:
        found = self.tangent.solve(self.tangent(probe)) + self._null_part(probe)
        return (found - probe).norm() <= _WELL_SOLVED * probe.norm()

    def _range_part(self, d: Element) -> Element:
        for _ in range(2 * (self.rank is Rank.DEFICIENT)):
            d = d - self._null_part(d)
        return d

    @cached_property
    def noise(self) -> Element:
        """A sample of the rounding in F: what a tiny move changes beyond the linear model.

        The move grows until it shows at all, since F may have terms far larger than z.
        """
        point, probe = self.point, self.point.model.probe
        first, parts = None, list(zip(atoms(point.w), atoms(probe), strict=True))
        for nudge in _NUDGES:
            dw = from_atoms(probe.space, (nudge * w.norm() / p.norm() * p for w, p in parts))
            predicted = self.tangent(dw)
            change = point.moved(dw).F - point.F
            if (change - predicted).norm() <= _SOLVED * predicted.norm():
                return change - predicted
            if first is None and change.norm() > 0 and change.is_finite():
                first = change - predicted
        return 0 * point.F if first is None else first

    @cached_property
    def floor(self) -> Element:
        """The change of w that such rounding causes, whether its signs vary or not."""
        noise = self.noise + abs(self.noise) if self.noise.space.size else self.noise
        return self._range_part(self.tangent.solve(noise, roughly=True))

    @cached_property
    def change(self) -> Element:
        """The step, without any drift along the set of solutions."""
        return self._range_part(self.dw)

    def is_linear(self) -> bool:
        """Whether the step is so short that F is linear along it, and has no kink."""
        point, probe = self.point, self.point.model.probe
        pairs = list(zip(atoms(self.dw), atoms(point.w), strict=True))
        pairs = [(self.dw, point.w)] if point.slope.M.is_affine else pairs
        if self.rank is Rank.ILL_POSED or not all(dw.norm() <= _TINY * w.norm() for dw, w in pairs):
            return False
        beyond = ResolventSlope(point.model, point.w + self.dw, point.step)
        return (beyond(probe) - self.tangent.P(probe)).norm() <= _SAME_SLOPE * probe.norm()

    @cached_property
    def is_rounding(self) -> bool:
        """Whether the residual, or else the step, is no more than rounding in every part."""
        point, is_regular = self.point, self.rank is Rank.REGULAR
        if point.F.norm() == 0:
            return True
        for F, noise, dw, floor, w, Az in zip(
            *map(atoms, (point.F, self.noise, self.dw, self.floor, point.w, point.Az)), strict=True
        ):
            held = EPS * w.norm()  # w itself is rounded
            is_quiet = F.norm() <= _NOISE_MARGIN * (noise.norm() + EPS * Az.norm())
            is_held = dw.norm() <= _NOISE_MARGIN * (is_regular * floor.norm() + held)
            if not (is_quiet or (is_held and self.rank is not Rank.ILL_POSED)):
                return False
        return True

    def error(self, rate: float = 0.0) -> float:
        """The distance to the solution, if later steps shrink at this rate."""
        if self.rank is Rank.ILL_POSED:
            return math.inf
        lifted, P = self.point.model.lifted, self.tangent.P
        step, floor = (lifted.length(P(d)) for d in (self.change, self.floor))
        error = step / (1 - rate) + floor + EPS * lifted.length(self.point.z)
        return error if error >= 0 else math.inf
