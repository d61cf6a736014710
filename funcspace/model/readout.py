"""What a solved `Problem` can be asked. It holds names and numbers only, so it can be stored."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from discretizations.protocol.interval import on_interval
from discretizations.support.arguments import unknown_name
from discretizations.support.arrays import EPS, Array
from funcspace.formulas.nodes import (
    Derivative,
    Formula,
    Image,
    Integral,
    Selection,
    Unknown,
    UnknownNumber,
    as_formula,
    nodes_of,
)
from funcspace.formulas.printing import primed
from funcspace.model.collocation import Collocation
from funcspace.model.evaluation import Evaluation
from funcspace.model.starts import Guesses
from funcspace.model.stated import ProblemModel
from funcspace.model.supports import Supports
from funcspace.spaces import L2, Element, Euclidean, Product, Space
from funcspace.spaces.access import adopt, interval_of, sampled, view


@dataclass(frozen=True, eq=False)
class Readout:
    """The `functions` and `numbers` by name: the `unknowns`, their derivatives, and the terms B(f).

    A term's name is its text. It has `switches`, and `masses` in two rows, the points and their
    masses. `terms` tells apart terms of one text, for as long as the result is in memory. If the
    library has picked the mesh, then the `degree`, the `cuts` and the switches are what it needed.
    """

    unknowns: list[str]
    functions: dict[str, Element]
    numbers: dict[str, float]
    switches: dict[str, Array]
    masses: dict[str, Array]
    cuts: Array = field(default_factory=lambda: np.empty(0))
    degree: int | None = None
    terms: list[tuple[Formula, str]] = field(default_factory=list)

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the `terms`, whose data may not pickle."""
        return Readout, tuple(getattr(self, own.name) for own in fields(self)[:-1])

    @property
    def x(self) -> Element:
        """The one unknown, or a product of all of them."""
        own = [
            self.functions[name] if name in self.functions else Euclidean(1)(self.numbers[name])
            for name in self.unknowns
        ]
        return own[0] if len(own) == 1 else Product(*(part.space for part in own))(own)

    @property
    def guesses(self) -> Guesses:
        return Guesses({**self.functions, **self.numbers}, self.masses)

    def value(self, formula: object) -> Any:
        stored = self.guesses.values
        if isinstance(formula, str):
            if formula not in stored:
                raise KeyError(unknown_name("unknown", formula, self.unknowns))
            return stored[formula]
        names, root = dict[int, str](), as_formula(formula)
        for node in nodes_of([root], lambda f: isinstance(f, Selection)):
            if isinstance(node, Unknown | UnknownNumber):
                if node.name not in (self.numbers if node.is_number else self.functions):
                    raise KeyError(unknown_name("unknown", node.name, self.unknowns))
                names[id(node)] = node.name
            elif isinstance(node, Selection):
                names[id(node)] = self.name_of(node)
        given = {key: stored[name] for key, name in names.items()}
        orders = {key: (name, 0) for key, name in names.items()}
        for node in nodes_of([root]):
            if isinstance(node, Derivative) and id(node.operands[0]) in orders:
                name, k = orders[id(node.operands[0])]
                if primed(name, k + 1) in stored:
                    orders[id(node)], given[id(node)] = (name, k + 1), stored[primed(name, k + 1)]
        self._refuse_point_masses(root, {key: primed(*own) for key, own in orders.items()})
        with np.errstate(all="ignore"):
            value = Evaluation(self.functions[self.unknowns[0]].space, given)(root)
        return float(value) if root.is_number else value

    def _refuse_point_masses(self, root: Formula, names: dict[int, str]) -> None:
        integrands = (f.operands[0] for f in nodes_of([root]) if isinstance(f, Integral | Image))
        for node in nodes_of(integrands, lambda f: id(f) in names):
            if (name := names.get(id(node))) in self.masses and self.masses[name].size:
                raise ValueError(
                    f"{name} has point masses, which an integral of it would not count: use "
                    "result[term] for a term's density, and result.point_masses(term)"
                )

    def name_of(self, term: object) -> str:
        """That of a term B(f), or of the one in a condition."""
        if isinstance(term, str) and term in self.switches:
            return term
        found = (
            [f for f in nodes_of([term]) if isinstance(f, Selection)]
            if isinstance(term, Formula)
            else []
        )
        if not isinstance(term, Selection) and len(found) != 1:
            raise TypeError(
                f"expected a term such as fs.Box(lower=0)(u) of the problem, not {term!r:.60}"
            )
        term = found[-1]
        for known, name in self.terms:
            if known is term:
                return name
        if f"{term} (2)" in self.switches:
            raise ValueError(
                f"several terms read {term}: pass the very object that the problem has, or one of "
                f"the names {list(self.switches)}"
            )
        if str(term) not in self.switches:
            raise KeyError(f"the problem has no term {term}")
        return str(term)


def noise_in_masses(error: float) -> float:
    """The share of a measure that an edge may get from this relative error of the solution.

    A contact point that is off by δ moves a mass of order δ to the edge, and u by about (10 δ)².
    """
    return math.sqrt(max(error, EPS)) / 10


def read_out(model: ProblemModel, x: Element, kinks: dict[int, Array], error: float) -> Readout:
    """The read-outs of a solution x with this error. `kinks` are by the id of their term."""
    layout, structure, names = model.layout, model.structure, model.structure.names
    own = Collocation(layout, x)
    space: Space = own.space
    stretch = 1.0 if own.stretch is None else float(own.stretch)
    if layout.end is not None and 0 < stretch < np.inf:
        space = L2(on_interval(interval_of(space), (own.start, own(layout.end))))

    def placed(t: Array) -> Array:
        return t if own.stretch is None else own.start + stretch * (t - own.start)

    values = {id(f): own(f) for f in (*layout.functions, *layout.numbers) if id(f) in names}
    masses = {names[id(f)]: np.empty((2, 0)) for f in structure.selections}
    relative = min(error / (model.judged(x).norm() or 1.0), 1.0)
    for reaction, measure in zip(layout.reactions, layout.parts(x)[-1], strict=True):
        supports, ratio = Supports(own.space), abs(own.ratio(reaction))
        series, at_edges = supports.split(measure.masses)
        density = sampled(own.space, series) / stretch
        values[id(reaction.selection)] = density / ratio
        for load in (load for load in reaction.loads if id(load.chain.top) in values):
            values[id(load.chain.top)] -= load.factor * density
        is_mass = np.abs(at_edges) > noise_in_masses(relative) * np.abs(measure.masses).sum()
        points = supports.edges[is_mass]
        masses[names[id(reaction.selection)]] = np.array(
            [placed(points), at_edges[is_mass] / ratio(points)]
        )
        for load in (load for load in reaction.loads if id(load.chain.top) in values):
            own_masses = [placed(points), -load.factor * at_edges[is_mass]]
            masses[names[id(load.chain.top)]] = np.array(own_masses)

    typed: list[tuple[Formula, str]] = [
        (f, names[id(structure.shared[id(f)])]) for f in structure.typed if isinstance(f, Selection)
    ]
    return Readout(
        [names[id(f)] for f in (*structure.unknowns, *structure.numbers)],
        {names[key]: adopt(space, view(v)) for key, v in values.items() if isinstance(v, Element)},
        {names[key]: float(v) for key, v in values.items() if not isinstance(v, Element)},
        {names[id(f)]: placed(kinks.get(id(f), np.empty(0))) for f in structure.selections},
        masses,
        terms=typed,
    )
