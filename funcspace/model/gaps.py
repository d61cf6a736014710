"""The distance from x to each corner of B, where B is a sum with derivatives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discretizations.support.arrays import Array
from funcspace.model.blocks import factors
from funcspace.model.elastic import Elastic
from funcspace.model.supports import Contact, Supports
from funcspace.operators.blocks import Factor
from funcspace.resolvents.base import (
    Continuous,
    cone_of,
    continuous_parts,
    limits_of,
    needs_newton,
    terms_of,
)
from funcspace.resolvents.graphs import Graph, is_number
from funcspace.spaces import L2, Element, Space
from funcspace.spaces.access import adopt, view
from funcspace.spaces.product import atoms, from_atoms


class Gap(NamedTuple):
    """A `function` in x, less a corner.

    `side` is −1 for a lower bound, 1 for an upper one, and 0 for a centre. The force on a scalar
    function jumps there by twice the `threshold`.
    """

    side: int
    size: Element
    function: Element
    threshold: Element | None = None
    contact: Contact | None = None  # if the corner holds at the supports, and not at the nodes


class ContactBlock(NamedTuple):
    """A part u of x that has both derivatives and corners. A gap below `level` is zero."""

    u: Element
    continuous: list[Continuous]
    gaps: list[Gap]
    level: float

    @property
    def space(self) -> Space:
        """That of the gaps: u may have several functions."""
        return atoms(self.u)[0].space

    @property
    def is_beam(self) -> bool:
        return any(block.order > 1 for block in self.continuous)

    def rests(self, gap: Gap) -> Array:
        """Whether each node is on the gap's corner."""
        return np.abs(view(gap.size)) <= self.level if gap.contact is None else gap.contact.rests

    def resting_gaps(self) -> list[Element]:
        """The gaps to those corners on which u rests, with exact zeros there."""
        rounded = (adopt(self.space, view(gap.size) * ~self.rests(gap)) for gap in self.gaps)
        return [gap for gap in rounded if not view(gap).all()]


def contact_blocks(
    B: object, x: Element, error: float, multipliers: list[Element]
) -> Iterator[ContactBlock]:
    """Those of a solution x that is known to within the error, with the solver's multipliers."""
    remaining = iter(atoms(x))
    measures = (i for i, y in enumerate(multipliers) if isinstance(y.space, Supports))
    for space, own in factors(B, x.space) if needs_newton(B) else ():
        u = from_atoms(space, remaining)
        mesh, *others = {function.space for function in atoms(u)}
        if needs_newton(own) and isinstance(mesh, L2) and not others:
            level = error / mesh(1).norm() if error < np.inf else 0
            gaps = list(_gaps(own.plain if isinstance(own, Elastic) else own, u))
            if isinstance(own, Elastic) and limits_of(own.plain) and (index := next(measures, 0)):
                contacts = own.contacts(multipliers[: index + 1], level)
                gaps = [
                    gap._replace(contact=contacts[gap.side > 0]) if gap.side else gap
                    for gap in gaps
                ]
            yield ContactBlock(u, continuous_parts(own, u), gaps, level)


def _gaps(B: object, u: Element) -> Iterator[Gap]:
    for T, G in terms_of(B, u.space):
        if T is None and (cone := cone_of(G, u.space)):
            yield Gap(0, _signed_length(u - cone.center), u)
        elif isinstance(T, Factor | None) and isinstance(G, Graph) and not G.is_inverted:
            own = T(u) if T else u
            corners = [(-1, G.lower), (1, G.upper)] + [(0, G.center)] * (not is_number(G.weight, 0))
            for side, corner in corners:
                if isinstance(corner, Element) or np.isfinite(corner):
                    blocks = map(atoms, (own - corner, own, own.space(G.weight)))
                    for size, function, weight in zip(*blocks, strict=True):
                        yield Gap(side, size, function, None if side else weight)


def _signed_length(u: Element) -> Element:
    """Its sign changes wherever u turns about between two nodes, which keeps it smooth."""
    parts = np.array([view(part) for part in u])
    turns = np.append(0, np.cumsum((parts[:, 1:] * parts[:, :-1]).sum(axis=0) < 0))
    return adopt(u[0].space, (-1.0) ** turns * np.hypot.reduce(np.abs(parts)))
