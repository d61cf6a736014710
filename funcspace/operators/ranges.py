"""The spaces between which operators map."""

from __future__ import annotations

from typing import Protocol

from discretizations import PiecewisePolynomial
from funcspace.operators.circuit import Circuit
from funcspace.operators.expressions import AdjointOf
from funcspace.spaces import L2, Element, Euclidean, Product, Space, SpaceLike, as_space


class Ranged(Protocol):
    """What a `LinearOperator` says of its spaces."""

    _says_range: bool

    @property
    def _changes_interval(self) -> bool: ...

    @property
    def adjoint(self) -> Ranged: ...

    def __call__(self, x: Element, space: Space) -> Element: ...

    def range(self, space: SpaceLike) -> Space: ...

    def _range(self, space: Space, adjoint: bool) -> Space | None: ...

    def _is_sure(self, space: Space, adjoint: bool) -> bool: ...

    def _only_source(self, adjoint: bool) -> Space | None: ...


class IntoVectors:
    """The ranges of an operator into ℝᵐ from any of many spaces. Its adjoint must be told which."""

    _target: Euclidean

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        return None if adjoint else self._target

    def _is_sure(self, space: Space, adjoint: bool) -> bool:
        return not adjoint

    def _only_source(self, adjoint: bool) -> Space | None:
        return self._target if adjoint else None


def without_adjoint(T: Ranged) -> Ranged:
    return T.adjoint if isinstance(T, AdjointOf) else T


def slot_spaces(circuit: Circuit, source: Space, target: Space | None) -> list[Space | None]:
    """The space of each slot. If nothing else settles it, T* leads back to where T started."""
    origins: dict[tuple[int, bool], Space] = {}

    def strict(T: Ranged, space: Space) -> Space | None:
        origins[id(without_adjoint(T)), T is without_adjoint(T)] = space
        return sure_range(T, space)

    def guessed(T: Ranged, space: Space) -> Space | None:
        origin = origins.get((id(without_adjoint(T)), T is not without_adjoint(T)))
        return strict(T, space) or origin or known_range(T, space)

    spaces = circuit.spaces([source, *[None] * (len(circuit.steps) - 1), target], strict)
    return circuit.spaces(spaces, guessed)


def known_range(T: Ranged, space: Space) -> Space | None:
    """The space into which T maps, or None if it gives functions that have no mesh."""
    if T._says_range:
        return as_space(T.range(space))
    return T._range(space, False)


def sure_range(T: Ranged, space: Space) -> Space | None:
    """As `known_range`, but None too if T could as well be asked for another space."""
    return known_range(T, space) if T._is_sure(space, False) else None


def changes_interval(T: Ranged) -> bool:
    return T._changes_interval


def stand_in_range(source: Space) -> Space:
    """A space for images that have no mesh: the source's own, or else one on (0, 1)."""
    meshes = [
        H for H in (source.spaces if isinstance(source, Product) else [source]) if isinstance(H, L2)
    ]
    return meshes[0] if meshes else L2(PiecewisePolynomial(32, 7))


def ends(
    T: Ranged, space: SpaceLike, onto: SpaceLike | None, *, quiet: bool = False
) -> tuple[Space, Space]:
    """The spaces between which T maps. An operator from ℝᵐ may be given its range alone."""
    given = as_space(space)
    if onto is not None:
        return given, as_space(onto)
    if (source := T._only_source(False)) is not None and isinstance(given, L2):
        return source, given
    return given, (known_range(T, given) or stand_in_range(given)) if quiet else T.range(given)


def within(T: Ranged, x: Element) -> Element:
    """T x, for an operator that has to map the space of x into itself."""
    if (target := sure_range(T, x.space) or x.space) is not x.space:
        raise ValueError(f"{T} must map {x.space} into itself, but maps it into {target}")
    return T(x, x.space)


def with_a_mesh(image: object, remedy: str) -> Element:
    """Refuse an operator's image that does not know its space."""
    if not isinstance(image, Element):
        raise TypeError(
            "T gives a function that has no mesh, and nothing says on which interval it lives: "
            f"{remedy}, give Linear its onto=, or give Functionals elements in place of functions"
        )
    return image
