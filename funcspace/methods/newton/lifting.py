"""The problem with a multiplier for each further term of B, and in balanced units."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import starmap
from typing import Any

import numpy as np

from funcspace.operators import Affine, Identity, LinearOperator, Multiplication
from funcspace.operators.krylov import Map
from funcspace.problems import Inclusion
from funcspace.problems.inclusion import checked_image
from funcspace.problems.structured import judged
from funcspace.resolvents import Inverse, SeparableSum, Zero
from funcspace.resolvents.base import cone_of, is_stiff, terms_of
from funcspace.resolvents.graphs import Cone, Graph
from funcspace.resolvents.rules import is_piecewise_linear, separated
from funcspace.spaces import Element, Product, Space
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import sampled
from funcspace.spaces.product import atoms, from_atoms


class Lifted:
    """0 ∈ A z + B z for z = (x, multipliers), where B acts on each part of z alone.

    A term T* G(T x) becomes T* y, with the further inclusion 0 ∈ −T x + G⁻¹ y. Each part is then
    divided by its `unit`, and its inclusion multiplied by that, which keeps the whole monotone.
    """

    def __init__(self, problem: Inclusion, space: Space) -> None:
        self._problem, self._home = problem, space
        self.spaces: list[Space] = []
        self.terms: list[Any] = []
        self._couplings: list[tuple[int, int, LinearOperator, LinearOperator]] = []
        self._single_valued: list[tuple[int, Callable[[Element], Any]]] = []
        self._discs: list[tuple[int, int]] = []
        given = list(factors(problem.B, space))
        for factor, _ in given:
            self._add_part(factor)
        for index, (_, B) in enumerate(given):
            self._attach(index, B)
        self.space = self.spaces[0] if len(self.spaces) == 1 else Product(*self.spaces)
        self.units = [1.0] * len(self.spaces)
        self.is_multiplier = [False] * len(self.spaces)
        self._zeros = [zero for part in self.spaces[len(given) :] for zero in atoms(part(0))]

    def _add_part(self, space: Space) -> int:
        self.spaces.append(space)
        self.terms.append(_FREE)
        return len(self.spaces) - 1

    def _attach(self, index: int, B: object) -> None:
        space = self.spaces[index]
        for T, G in terms_of(B, space):
            if T is None and isinstance(G, LinearOperator | Affine):
                self._single_valued.append((index, G))
            elif T is None and is_stiff(self._problem.B) and (cone := cone_of(G, space)):
                self._attach_cone(index, cone)
            elif T is None and self.terms[index] is _FREE and not self._comes_apart(G, space):
                self.terms[index] = G
            else:
                T = T or Identity()
                dual = self._add_part(T.range(space))
                self._couplings.append((index, dual, T, T.adjoint))
                if isinstance(G, Inverse):
                    self._attach(dual, G.B)
                else:
                    self.terms[dual] = G.inverse() if isinstance(G, Graph) else Inverse(G)

    def _attach_cone(self, index: int, cone: Cone) -> None:
        """Its force is weight · p, where |p| ≤ 1 has the multiplier λ, and λ p = weight · x.

        That has only a bound's corner, so interior steps can take it.
        """
        space: Any = self.spaces[index]
        direction, length = self._add_part(space), self._add_part(space.spaces[0])
        T = Multiplication(weight := space([cone.weight] * len(space.spaces)))
        self._couplings.append((index, direction, T, T))
        self.terms[direction] = Graph(offset=weight * cone.center)
        self.terms[length] = Graph(lower=0.0)
        self._discs.append((direction, length))

    def _comes_apart(self, G: object, space: Space) -> bool:
        """Whether G is the inverse of something that can be taken apart."""
        if not isinstance(G, Inverse):
            return False
        if is_piecewise_linear(G.B) or (is_stiff(self._problem.B) and cone_of(G.B, space)):
            return True
        return [term.G for term in terms_of(G.B, space)] != [G.B]

    def split(self, z: Element) -> Sequence[Element]:
        return tuple(z) if len(self.spaces) > 1 else (z,)

    def join(self, parts: Sequence[Any]) -> Element:
        return self.space(list(parts) if len(parts) > 1 else parts[0])

    def _in_units(self, z: Element, power: int) -> Element:
        if len(self.spaces) == 1:
            return z
        return self.join(
            [p if c == 1 else p * c**power for p, c in zip(z, self.units, strict=True)]
        )

    def _padded(self, x: Element) -> Element:
        return x if self.space is self._home else from_atoms(self.space, atoms(x) + self._zeros)

    def embed(self, x: Element) -> Element:
        return self._in_units(self._padded(x), -1)

    def multipliers(self, z: Element) -> list[Element]:
        return atoms(self._in_units(z, 1))[-len(self._zeros) :] if self._zeros else []

    def embed_with(self, x: Element, multipliers: list[Element]) -> Element | None:
        """x, with these multipliers from another mesh, if they can be carried to this one."""
        if not multipliers or len(multipliers) != len(self._zeros):
            return None
        pairs = [(zero.space, y) for zero, y in zip(self._zeros, multipliers, strict=True)]
        if not all(H is y.space or (has_series(H) and has_series(y.space)) for H, y in pairs):
            return None
        return self._in_units(from_atoms(self.space, [*atoms(x), *starmap(sampled, pairs)]), -1)

    def primal(self, z: Element) -> Element:
        return self._stripped(self._in_units(z, 1))

    def length(self, dz: Element) -> float:
        """The size of a change, as it counts towards the error."""
        return judged(self._problem, self.primal(dz)).norm()

    def _stripped(self, z: Element) -> Element:
        return z if self.space is self._home else from_atoms(self._home, atoms(z))

    def A(self, z: Element) -> Element:
        x = self._stripped(z := self._in_units(z, 1))
        image = self._padded(checked_image("A", self._problem.A(x), x))
        if self._couplings or self._single_valued:
            given, images = self.split(z), list(self.split(image))
            for i, G in self._single_valued:
                images[i] += G(given[i])
            for i, dual, T, adjoint in self._couplings:
                images[i] += adjoint(given[dual], self.spaces[i])
                images[dual] -= T(given[i], self.spaces[dual])
            for direction, length in self._discs:
                p = given[direction]
                images[direction] += p.space([given[length] * part for part in p])
                images[length] += (1 - sum(part * part for part in p)) / 2
            image = self.join(images)
        return self._in_units(image, 1)

    def resolvent(self, w: Element, steps: float | list[float]) -> Element:
        """With one step for all parts, or one for each."""
        parts, steps = [], steps if isinstance(steps, list) else [steps] * len(self.terms)
        for G, part, unit, step in zip(self.terms, self.split(w), self.units, steps, strict=True):
            if isinstance(G, Graph) or unit == 1:
                parts.append(G.resolvent(part, step))
            else:
                parts.append(part.space(G.resolvent(unit * part, unit * unit * step)) / unit)
        return self.join(parts)

    def switches(self, w: Element, step: float, gain: float) -> list[Element]:
        """Those of the bounds and thresholds, in the units of x. `gain` is the size of A′."""
        found = []
        for G, part, unit in zip(self.terms, self.split(w), self.units, strict=True):
            if isinstance(G, Graph) and not G.is_inverted:
                found += [unit * switch for switch in G.switches(part, step)]
            elif isinstance(G, Graph):  # they are on T x, which is a force on this multiplier
                found += [switch / gain for switch in G.inverse().switches(part / step, 1 / step)]
            elif isinstance(G, Inverse) and cone_of(G.B, part.space):  # likewise
                found += [unit / gain * f[0] for f in G.switches(unit * part, unit * unit * step)]
        return found

    @property
    def is_equation(self) -> bool:
        return all(isinstance(G, Graph) and G.is_zero for G in self.terms)

    def balance(self, M: Map, probe: Element, fallback: float) -> None:
        """Choose the units so that the derivative M has about the same size on each part.

        A part on which it is zero, as a multiplier's, goes by the parts that it is coupled to.
        `fallback` is the size to assume for the first part, if none has one.
        """
        count, probes = len(self.spaces), self.split(probe)
        gains = np.zeros((count, count))
        for j, part in enumerate(probes):
            image = M(self.join([part if i == j else 0 for i in range(count)]))
            gains[:, j] = [found.norm() / part.norm() for found in self.split(image)]
        for pair in self._discs:  # as they are where |p| = 1
            gains[pair] = gains[pair[::-1]] = 1
        steps = np.divide(1, gains.diagonal(), out=np.zeros(count), where=gains.diagonal() > 0)
        steps[0] = steps[0] if steps.any() else 1 / fallback
        self.is_multiplier = (steps == 0).tolist()
        for _ in range(count):
            coupled = (gains * gains.T) @ steps
            np.divide(1, coupled, out=steps, where=(steps == 0) & (coupled > 0))
        steps[~((steps > 0) & (steps < np.inf))] = steps[np.isfinite(steps)].max(initial=0) or 1.0
        # Powers of two, so that changing units rounds nothing.
        self.units = [2.0 ** round((math.log2(step) - math.log2(steps[0])) / 2) for step in steps]
        self.terms = [
            G.scaled(unit, 1 / unit) if isinstance(G, Graph) else G
            for G, unit in zip(self.terms, self.units, strict=True)
        ]


_FREE = Graph()


def factors(B: object, space: Space) -> Iterator[tuple[Space, object]]:
    """The factors of the space on which B acts separately."""
    B = separated(B)
    if isinstance(space, Product) and type(B) in (Zero, SeparableSum):
        parts = B.parts if isinstance(B, SeparableSum) else [B] * len(space.spaces)
        for part, factor in zip(parts, space.spaces, strict=True):
            yield from factors(part, factor)
    else:
        yield space, B
