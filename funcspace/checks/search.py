"""Where a check looks for its counterexample."""

from collections.abc import Iterator

import numpy as np
import scipy

from discretizations.support.arguments import integer
from discretizations.support.arrays import Array
from funcspace.checks.verdict import Pair
from funcspace.operators import Green, Volterra
from funcspace.operators.derivative import differentiate
from funcspace.operators.krylov import Map
from funcspace.resolvents import Zero, as_set
from funcspace.spaces import Element, Product, Space, SpaceLike, as_space
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import region_of

_SUBSPACE, _POWER_STEPS = 40, 40
_FAR, _RIM = 100.0, 16  # a constant whose projection lies far out, and how many points are tried
_NEIGHBOUR = 0.01  # its distance, relative to the point or to the set


def _smoothed(x: Element) -> Element:
    if isinstance(x.space, Product):
        return x.space([_smoothed(part) for part in x])
    if region_of(x.space):
        return (Green()(x) + x.integral() / 10) / x.space(1).integral()
    return Volterra()(x) + x.integral() if has_series(x.space) else x


class Search:
    """Seeded points of a space, or of a set in it."""

    def __init__(self, space: SpaceLike, within: object, trials: int, seed: int) -> None:
        self.space: Space = as_space(space)
        self._is_free, self._trials, self._seed = within is None, integer("trials", trials), seed
        self._project = (Zero() if within is None else as_set("within", within)).project

    def _free_points(self, count: int, stream: int) -> Iterator[Element]:
        """Rough and smooth ones of many sizes: an integral operator hardly sees the rough ones."""
        generator, decades = np.random.default_rng(self._seed + stream), 1 if self._is_free else 2
        for i in range(count):
            x = self.space.random(generator)
            x = _smoothed(x) if i % 2 else x
            yield x * (10 ** generator.uniform(-decades, decades) * self.space(1).norm() / x.norm())

    def points(self, stream: int, count: int = 0) -> Iterator[Element]:
        """A projection lies on the set's boundary, so some points are mixed with the one before."""
        points = self._free_points(count or self._trials, stream)
        if self._is_free:
            yield from points
            return
        centre = before = self._project(self.space(0))
        for i, x in enumerate(points):
            x = self._project(centre + (1 + centre.norm() / self.space(1).norm()) * x)
            yield (x + before) / 2 if i % 4 > 1 else x
            before = x

    def pairs(self) -> list[Pair]:
        return list(zip(self.points(0), self.points(1), strict=True))

    def short_pairs(self, share: float) -> list[Pair]:
        """Within a set, this share of some chords: from its boundary, and along the constants."""
        if self._is_free:
            return []
        low, high = (self._project(self.space(sign * _FAR)) for sign in (-1, 1))
        rim = [low, high, self._project(self.space(0)), *self.points(4, _RIM)]
        middle = sum(rim[1:], rim[0]) / len(rim)
        chords = [(x, middle) for x in rim] + [(high, low)]
        chords += [(low + float(s) * (high - low), high) for s in np.arange(_RIM) / _RIM]
        return [(x, x + share * (y - x)) for x, y in chords if (y - x).norm() > share * x.norm()]

    def neighbourhoods(self, count: int = 2) -> Iterator["Neighbourhood"]:
        """Random pairs would miss one bad direction among many good ones."""
        others = list(self.points(3, _SUBSPACE))
        middle = sum(others, self.space(0)) / len(others)
        for x in self.points(2, count):
            if self._is_free:
                yield Neighbourhood(x, others, _NEIGHBOUR * x.norm(), self._project)
            else:
                x = x + (middle - x) / 4
                chords = [other - x for other in others]
                reach = _NEIGHBOUR * float(np.median([chord.norm() for chord in chords]))
                yield Neighbourhood(x, chords, reach, self._project)


class Neighbourhood:
    """A point, and an orthonormal basis of some directions in which it may move."""

    def __init__(self, x: Element, directions: list[Element], reach: float, project: Map) -> None:
        self.x, self._reach, self._project, self.basis = x, reach, project, list[Element]()
        for d in directions:
            length = d.norm()
            for e in 2 * self.basis:
                d = d - d.inner(e) * e
            if d.norm() > 1e-6 * length:
                self.basis.append(d / d.norm())

    def along(self, d: Element) -> Element:
        return self._project(self.x + self._reach * d)

    def least(self, F: Map, v: Map, sign: int = 1, normal: Element | None = None) -> Element:
        """The unit d that makes sign · ⟨F′d, v′d⟩ least, among those orthogonal to the normal."""
        slopes = [[G(self.along(e)) - y for e in self.basis] for G, y in self._values(F, v)]
        form = sign * np.nan_to_num([[a.inner(b) for b in slopes[1]] for a in slopes[0]])
        allowed: Array = np.eye(len(self.basis))
        if normal is not None and self.basis:
            allowed = scipy.linalg.null_space(
                [np.nan_to_num([normal.inner(e) for e in self.basis])]
            )
        if not allowed.size:
            return self.x.space(0)
        weights = allowed @ np.linalg.eigh(allowed.T @ (form / 2 + form.T / 2) @ allowed)[1][:, 0]
        return sum((float(c) * e for c, e in zip(weights, self.basis, strict=True)), 0 * self.x)

    def _values(self, *maps: Map) -> list[tuple[Map, Element]]:
        return [(G, G(self.x)) for G in maps]

    def steepest(self, F: Map) -> Iterator[Element]:
        """Directions in which F changes most: in the subspace, and then by the power method."""
        yield (d := self.least(F, F, -1))
        if self.x.space.size and (M := differentiate(F, self.x)).is_whole:
            for _ in range(_POWER_STEPS):
                d = M.network.transposed(M.network(d))
                d = d / (d.norm() or 1.0)
            yield d
