"""The terms B(f) of a `Problem` that are the forces of bounds, and may have point masses.

Such a force is a measure on the `Supports`. The function that it breaks gets the projection of the
masses' steps, which is the adjoint of integrating up to those points. So the discrete problem is as
symmetric as the true one. For u⁗ + 2000 + λ = 0 with λ ∈ N(u), the rows are

    w + 2000 = 0,    u‴ = c + V w − μ[0, t],    u(s) ∈ N⁻¹(μ{s}) at each support s.

So the block of the highest derivative holds w = u⁗ + λ, and λ counts as 0 in its equation.
"""

from __future__ import annotations

from dataclasses import dataclass

from funcspace.formulas.nodes import Selection
from funcspace.formulas.structure import Chain, Equation, Structure
from funcspace.resolvents import SetValued
from funcspace.resolvents.base import Step, limits_of, terms_of
from funcspace.resolvents.graphs import Graph, Term, is_number
from funcspace.spaces import Element, Space
from funcspace.spaces.access import interval_of


@dataclass(eq=False)
class Load:
    """An `equation` a w + b λ + … = 0 on which a force λ acts, where w is the `chain`'s top.

    Each solve finds the `factor` at its start, with `Collocation.find_factors`.
    """

    equation: Equation
    chain: Chain
    factor: float = 1.0


@dataclass(eq=False)
class Reaction:
    """A `selection` λ, which acts on its own argument by `order` integrations.

    A bound's normal cone does not change with its scale. So the variable is the measure |b / a| λ,
    for the first of the `loads`, and each load's `factor` is its own b / a in those units. Its top
    is w + (b / a) λ, which is a function.
    """

    selection: Selection
    loads: list[Load]
    order: int
    held_ends: list[bool]  # a condition fixes f there, so the bound has no force of its own


def reaction_of(selection: Selection, structure: Structure, space: Space) -> Reaction | None:
    """The selection as a measure, if it is a bound's force that acts by 2 or 4 integrations."""
    found = None if selection.is_number else structure.feedback(selection)
    if found is None or found.relative_degree == 0 or found.relative_degree % 2:
        return None
    (homes, order), graph = found, graph_of(selection, space)
    if not graph or graph.slope or not (is_number(graph.weight, 0) and is_number(graph.offset, 0)):
        return None
    chains = [structure.place[id(home.solved_for)][0] for home in homes]
    is_linear = structure.enters_linearly(selection, homes) and all(
        chain.order and structure.enters_linearly(chain.top, [home])
        for home, chain in zip(homes, chains, strict=True)
    )
    is_bound = is_linear and limits_of(selection.B)
    start, *_, end = interval_of(space).domain
    held_ends = structure.held_ends(selection.operands[0], (start, end))
    return (
        Reaction(selection, list(map(Load, homes, chains)), order, held_ends) if is_bound else None
    )


def graph_of(selection: Selection, space: Space) -> Graph | None:
    """Its operator, if that is one pointwise graph with corners."""
    (T, G), *others = terms_of(selection.B, space)
    is_plain = T is None and not others and isinstance(G, Graph)
    return G if is_plain and G.has_corners and not G.is_inverted else None


class Holding(SetValued):
    """Masses ↦ the values at which bounds exert them: the inverse of their normal `cone`."""

    def __init__(self, cone: Graph) -> None:
        self._graph = cone.inverse()

    def _resolvent(self, x: Element, step: Step) -> Element:
        return self._graph.resolvent(x, float(step))

    def _terms(self, space: Space) -> list[Term]:
        return [Term(None, self._graph)]
