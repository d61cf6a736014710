"""The lowering of 0 ∈ A x + B x on one space, so that G acts on each part of z alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from discretizations.support.arrays import Array
from funcspace.model.units import balanced_units, block_gains, force_by_size
from funcspace.operators import Affine, LinearOperator, Multiplication
from funcspace.operators.derivative import Derivative
from funcspace.operators.krylov import Map
from funcspace.problems.inclusion import checked_image
from funcspace.resolvents import Inverse, SeparableSum, Zero
from funcspace.resolvents.base import cone_of, is_stiff, terms_of
from funcspace.resolvents.graphs import Cone, Graph
from funcspace.resolvents.rules import is_piecewise_linear, separated
from funcspace.spaces import Element, Product, Space
from funcspace.spaces.product import atoms, from_atoms

_FREE = Graph()


class Units(NamedTuple):
    """For each part: its unit, the factor of its row, and whether it does not act on itself."""

    columns: Array
    rows: Array
    is_multiplier: Array


class Blocks:
    """z = (x, multipliers), in parts. Part i lies in `spaces[i]`, and G is `terms[i]` on it.

    A part can bear one term. Any further term T* G(T x) of B becomes T* y in F, for a new part y
    with the inclusion 0 ∈ −T x + G⁻¹ y. The two couplings are skew, so F is monotone if A is.
    `discs` are the pairs of parts that `_attach_cone` has made.
    """

    is_monotone = True  # whether each row belongs to its part, so that F can be monotone
    is_gradient = (
        False  # whether F is that of a Lagrangian, with the signs of its rows for λ turned
    )

    def __init__(self, A: Map, B: object, space: Space) -> None:
        self._A, self._home, self._has_derivatives = A, space, is_stiff(B)
        self.spaces: list[Space] = []
        self.terms: list[Any] = []
        self.discs: list[tuple[int, int]] = []
        self._couplings: list[tuple[int, int, LinearOperator | None, LinearOperator | None]] = []
        self._single_valued: list[tuple[int, Callable[[Element], Any]]] = []
        given = list(factors(B, space))
        self.stated_parts = len(given)  # those that are no multipliers
        for factor, _ in given:
            self._add_part(factor)
        for index, (_, own) in enumerate(given):
            self._attach(index, own)
        self.space = self.spaces[0] if len(self.spaces) == 1 else Product(*self.spaces)
        self.zeros = [zero for part in self.spaces[len(given) :] for zero in atoms(part(0))]

    def _add_part(self, space: Space) -> int:
        self.spaces.append(space)
        self.terms.append(_FREE)
        return len(self.spaces) - 1

    def _attach(self, index: int, B: object) -> None:
        space = self.spaces[index]
        for T, G in terms_of(B, space):
            if T is None and isinstance(G, LinearOperator | Affine):
                self._single_valued.append((index, G))
            elif T is None and (cone := self._cone(G, space)):
                self._attach_cone(index, cone)
            elif T is None and self.terms[index] is _FREE and not self._comes_apart(G, space):
                self.terms[index] = G
            else:
                dual = self._add_part(T.range(space) if T else space)
                self._couplings.append((index, dual, T, T and T.adjoint))
                if isinstance(G, Inverse):
                    self._attach(dual, G.B)
                else:
                    self.terms[dual] = G.inverse() if isinstance(G, Graph) else Inverse(G)

    def _cone(self, G: object, space: Space) -> Cone | None:
        """Beside a derivative only interior-point steps are quick, and they need plain bounds."""
        return cone_of(G, space) if self._has_derivatives else None

    def _attach_cone(self, index: int, cone: Cone) -> None:
        """weight · |x| has the force weight · p, where λ p = weight · x and 0 ≤ λ ⟂ |p| ≤ 1."""
        space: Any = self.spaces[index]
        direction, length = self._add_part(space), self._add_part(space.spaces[0])
        T = Multiplication(weight := space([cone.weight] * len(space.spaces)))
        self._couplings.append((index, direction, T, T))
        self.terms[direction] = Graph(offset=weight * cone.center)
        self.terms[length] = Graph(lower=0.0)
        self.discs.append((direction, length))

    def _comes_apart(self, G: object, space: Space) -> bool:
        """Whether G is the inverse of something that can be taken apart."""
        if not isinstance(G, Inverse):
            return False
        if is_piecewise_linear(G.B) or self._cone(G.B, space):
            return True
        return [term.G for term in terms_of(G.B, space)] != [G.B]

    def units(self, first: Derivative, probe: Element) -> Units:
        """Those that suit the Jacobian at the start."""
        if len(self.spaces) == 1:
            return Units(np.ones(1), np.ones(1), np.zeros(1, bool))
        gains = block_gains(first, self.split(probe))
        units, is_multiplier = balanced_units(
            gains, self.discs, force_by_size(first.value, first.x)
        )
        return Units(units, units, is_multiplier)

    def probe_force(self) -> Element | None:
        """A smooth force whose response shows a resonance, if F may have one."""
        return None

    def split(self, z: Element) -> Sequence[Element]:
        return tuple(z) if len(self.spaces) > 1 else (z,)

    def join(self, parts: Sequence[Any]) -> Element:
        return self.space(list(parts) if len(parts) > 1 else parts[0])

    def extended(self, x: Element, multipliers: Sequence[Element] = ()) -> Element:
        """z, from x. The multipliers are zero unless they are given."""
        if self.space is self._home:
            return x
        return from_atoms(self.space, [*atoms(x), *(multipliers or self.zeros)])

    def x_of(self, z: Element) -> Element:
        return z if self.space is self._home else from_atoms(self._home, atoms(z))

    def F(self, z: Element) -> Element:
        x = self.x_of(z)
        image = self.extended(checked_image("A", self._A(x), x))
        if not (self._couplings or self._single_valued):
            return image
        parts, images = self.split(z), list(self.split(image))
        for i, G in self._single_valued:
            images[i] += G(parts[i])
        for i, dual, T, adjoint in self._couplings:
            images[i] += adjoint(parts[dual], self.spaces[i]) if adjoint else parts[dual]
            images[dual] -= T(parts[i], self.spaces[dual]) if T else parts[i]
        for direction, length in self.discs:
            p = parts[direction]
            images[direction] += p.space([parts[length] * entry for entry in p])
            images[length] += (1 - sum(entry * entry for entry in p)) / 2
        return self.join(images)


def factors(B: object, space: Space) -> Iterator[tuple[Space, object]]:
    """The factors of the space on which B acts separately, each with its share of B."""
    B = separated(B)
    if isinstance(space, Product) and type(B) in (Zero, SeparableSum):
        parts = B.parts if isinstance(B, SeparableSum) else [B] * len(space.spaces)
        for part, factor in zip(parts, space.spaces, strict=True):
            yield from factors(part, factor)
    else:
        yield space, B
