"""The force with which a bound holds up a membrane or a beam, which may have point masses.

Such a force is a measure. It is held as masses at the Lobatto points of the cells, which include
the edges, and the bound holds at those same points. The function that the force breaks gets the
projection of the masses' steps, which is the adjoint of integrating up to those points. So the
discrete problem is as symmetric as the true one, and point forces need no further code.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from discretizations import PiecewisePolynomial
from discretizations.polynomials.meshes import nearest, nodes_on
from discretizations.polynomials.rules import lobatto
from discretizations.polynomials.series import Series
from discretizations.support.arrays import Array
from funcspace.formulas.nodes import Selection
from funcspace.formulas.structure import Chain, Equation, Structure
from funcspace.resolvents import SetValued
from funcspace.resolvents.base import Step, limits_of, terms_of
from funcspace.resolvents.graphs import FAR, Graph, Term, is_number
from funcspace.spaces import Element, Euclidean, Space
from funcspace.spaces.access import adopt, interval_of


@dataclass(eq=False)
class Reaction:
    """A `selection` that stands in an `equation` a w + b λ + … = 0, where w is the `chain`'s top.

    A bound's normal cone does not change with its scale. So the variable is the measure |b / a| λ,
    and the top is w + (b / a) λ, which is a function. `sign` is that of b / a.
    """

    selection: Selection
    equation: Equation
    chain: Chain
    order: int
    sign: float = 1.0


def reaction_of(selection: Selection, structure: Structure, space: Space) -> Reaction | None:
    """The selection as a measure, if it is a bound's force that acts by 2 or 4 integrations."""
    found = None if selection.is_number else structure.integrations(selection)
    if found is None or found[1] == 0 or found[1] % 2 or (top := found[0].solved_for) is None:
        return None
    graph = graph_of(selection, space)
    is_bound = (
        graph and not graph.slope and is_number(graph.weight, 0) and is_number(graph.offset, 0)
    )
    is_linear = all(structure.enters_linearly(f, found[0]) for f in (selection, top))
    chain, k = structure.place[id(top)]
    return Reaction(selection, found[0], chain, found[1]) if is_bound and is_linear and k else None


def graph_of(selection: Selection, space: Space) -> Graph | None:
    """Its operator, if that is one pointwise graph with corners."""
    (T, G), *others = terms_of(selection.B, space)
    is_plain = T is None and not others and isinstance(G, Graph)
    return G if is_plain and G.has_corners and not G.is_inverted else None


class Supports:
    """The Lobatto `points` of a mesh, with their `weights`. An edge is one point."""

    def __init__(self, space: Space) -> None:
        mesh = interval_of(space)
        assert isinstance(mesh, PiecewisePolynomial)
        self.edges, self._rule = mesh.panel_edges(), lobatto(mesh.degree + 2)
        rows = nodes_on(self.edges[:-1], self.edges[1:], self._rule.points)
        self.points = np.append(rows[:, :-1], self.edges[-1])
        self._stride = mesh.degree + 1
        self._cell_weights = np.outer(np.diff(self.edges), self._rule.weights)
        self.space = Euclidean(len(self.points))

    def by_cell(self, values: Array) -> Array:
        """A row for each cell, in which an inner edge appears twice."""
        return np.column_stack(
            [values[:-1].reshape(-1, self._stride), values[self._stride :: self._stride]]
        )

    def bounds(self, B: object, space: Space) -> tuple[Array, Array]:
        """The lower and the upper one. At an edge it is the tightest nearby, since u is
        continuous."""
        beside = np.nextafter(self.edges, [[-np.inf], [np.inf]]).clip(*self.edges[[0, -1]])
        points = np.concatenate([self.points, *beside])
        floors = np.full((2, len(points)), -FAR)
        for sign, data in limits_of(B):
            row = floors[int(sign < 0)]
            np.fmax(row, sign * sum(datum.at(space, points) for datum in data), out=row)
        own, sides = floors[:, : len(self.points)], floors[:, len(self.points) :].reshape(2, 2, -1)
        own[:, :: self._stride] = np.maximum(own[:, :: self._stride], sides.max(axis=1))
        return own[0], -own[1]

    def split(self, masses: Array) -> tuple[Series, Array]:
        """The density that the inner points show, and the point masses that are left at the
        edges."""
        inner = (self.by_cell(masses) / self._cell_weights)[:, 1:-1]
        density = Series(self.edges, inner @ _fit(self._stride).T)
        starts, stops = density.end_values() * self._cell_weights[:, 0]
        return density, masses[:: self._stride] - np.append(starts, 0) - np.append(0, stops)

    def joined(self, density: Series, places: Array, point_masses: Array) -> Array:
        """The inverse of `split`, for the measure of another mesh."""
        cells = nodes_on(self.edges[:-1], self.edges[1:], self._rule.points.clip(1e-9, 1 - 1e-9))
        rows = density(cells.ravel()).reshape(cells.shape) * self._cell_weights
        masses = np.append(rows[:, :-1], 0)
        masses[self._stride :: self._stride] += rows[:, -1]
        np.add.at(masses, self._stride * nearest(self.edges, places), point_masses)
        return masses


@cache
def _fit(stride: int) -> Array:
    """The matrix from the values at a cell's inner points to Chebyshev coefficients."""
    inner = 2 * lobatto(stride + 1).points[1:-1] - 1
    return (
        np.linalg.inv(chebyshev.chebvander(inner, stride - 2)) if stride > 1 else np.zeros((1, 0))
    )


class Holding(SetValued):
    """Masses ↦ the values at which bounds exert them: the inverse of their normal cone."""

    def __init__(self, space: Space, lower: Array, upper: Array) -> None:
        if (lower > upper).any():
            raise ValueError(
                "no continuous function meets both bounds: they cross, or jump past each other"
            )
        self._graph = Graph(adopt(space, lower), adopt(space, upper), is_inverted=True)

    def _resolvent(self, x: Element, step: Step) -> Element:
        return self._graph.resolvent(x, float(step))

    def _terms(self, space: Space) -> list[Term]:
        return [Term(None, self._graph)]
