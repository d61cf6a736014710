"""What a solved `Problem` can be asked. It holds names and numbers only, so it can be stored."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from discretizations.protocol.interval import on_interval
from discretizations.support.arguments import unknown_name
from discretizations.support.arrays import EPS, HALF_PRECISION, Array
from funcspace.formulas.nodes import (
    Derivative,
    Formula,
    Image,
    Integral,
    Pointwise,
    Selection,
    Unknown,
    UnknownNumber,
    as_formula,
    nodes_of,
)
from funcspace.formulas.printing import primed
from funcspace.formulas.program import Kind
from funcspace.model.evaluation import Evaluation
from funcspace.model.optimality import OptimalityModel
from funcspace.model.starts import Guesses
from funcspace.model.stated import ProblemModel
from funcspace.model.supports import Measure, Supports
from funcspace.spaces import L2, Element, Euclidean, Product, Space
from funcspace.spaces.access import adopt, interval_of, sampled, view


@dataclass(frozen=True, eq=False)
class Readout:
    """The `functions` and `numbers` by name: the `unknowns`, their derivatives, and the terms B(f).

    A term's name is its text. It has `switches`, and `masses` in two rows, the points and their
    masses. `terms` tells apart terms of one text, for as long as the result is in memory. If the
    library has picked the mesh, then the `degree`, the `cuts` and the switches are what it needed.
    With an `objective`, each condition has its multiplier under its text, and `multipliers` are the
    solver's own, for a later start.
    """

    unknowns: list[str]
    functions: dict[str, Element]
    numbers: dict[str, float]
    switches: dict[str, Array]
    masses: dict[str, Array]
    cuts: Array = field(default_factory=lambda: np.empty(0))
    degree: int | None = None
    objective: float | None = None
    multipliers: list[Element] = field(default_factory=list)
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
        return Guesses(
            {**self.functions, **self.numbers}, self.masses, multipliers=self.multipliers
        )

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
        if isinstance(term, Pointwise) and self.objective is not None:
            return self._known(term)
        found = (
            [f for f in nodes_of([term]) if isinstance(f, Selection)]
            if isinstance(term, Formula)
            else []
        )
        if not isinstance(term, Selection) and len(found) != 1:
            raise TypeError(
                f"expected a term such as fs.Box(lower=0)(u) of the problem, not {term!r:.60}"
            )
        return self._known(found[-1])

    def _known(self, term: Formula) -> str:
        for known, name in self.terms:
            if known is term:
                return name
        if f"{term} (2)" in self.switches:
            raise ValueError(
                f"several terms read {term}: pass the very object that the problem has, or one of "
                f"the names {list(self.switches)}"
            )
        if str(term) not in self.switches:
            raise KeyError(f"the problem has no term or condition {term}")
        return str(term)


def noise_in_masses(error: float) -> float:
    """The share of a measure that an edge may get from this relative error of the solution.

    A contact point that is off by δ moves a mass of order δ to the edge, and u by about (10 δ)².
    """
    return math.sqrt(max(error, EPS)) / 10


def read_out(model: ProblemModel, x: Element, kinks: dict[int, Array], error: float) -> Readout:
    """The read-outs of a solution x with this error. `kinks` are by the id of their term."""
    layout, structure, names = model.layout, model.structure, model.structure.names
    own: Any = model.evaluated(x)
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
        density, points, weights = _split(measure, own.space, relative)
        density, ratio = density / stretch, abs(own.ratio(reaction))
        acts = ratio(points) > HALF_PRECISION * ratio.extremes()[1]  # not so at an axis of symmetry
        acts &= ~np.isin(points, np.array([own.start, own.end])[reaction.held_ends])
        points, weights = points[acts], weights[acts]
        values[id(reaction.selection)] = density / ratio
        for load in (load for load in reaction.loads if id(load.chain.top) in values):
            values[id(load.chain.top)] -= load.factor * density
        masses[names[id(reaction.selection)]] = np.array([placed(points), weights / ratio(points)])
        for load in (load for load in reaction.loads if id(load.chain.top) in values):
            own_masses = [placed(points), -load.factor * weights]
            masses[names[id(load.chain.top)]] = np.array(own_masses)

    typed: list[tuple[Formula, str]] = [
        (f, names[id(structure.shared[id(f)])]) for f in structure.typed if isinstance(f, Selection)
    ]
    readout = Readout(
        [f.name for f in model.unknowns],
        {names[key]: adopt(space, view(v)) for key, v in values.items() if isinstance(v, Element)},
        {names[key]: float(v) for key, v in values.items() if not isinstance(v, Element)},
        {names[id(f)]: placed(kinks.get(id(f), np.empty(0))) for f in structure.selections},
        masses,
        terms=typed,
    )
    if not isinstance(model, OptimalityModel):
        return readout
    force, counts = model.force(x), Counter[str]()
    for source, condition in enumerate(model.conditions):
        counts[text := str(condition)] += 1
        name = text if counts[text] == 1 else f"{text} ({counts[text]})"
        total, points, weights = 0.0, np.empty(0), np.empty(0)
        for constraint in (c for c in model.program.constraints if c.source == source):
            multiplier = model.multiplier(constraint, x, force)
            if isinstance(multiplier, Measure):
                density, *at_edges = _split(multiplier, own.space, relative)
                points, weights = np.append(points, at_edges[0]), np.append(weights, at_edges[1])
                multiplier = density / stretch
            total = total + (multiplier.clip(0) if constraint.kind is Kind.BOUND else multiplier)
        if condition.is_number:
            readout.numbers[name] = float(total)
        else:
            readout.functions[name] = adopt(space, view(own.space(total)))
        readout.switches[name] = placed(kinks.get(id(condition), np.empty(0)))
        readout.masses[name] = np.array([placed(points), weights])[:, points.argsort()]
        typed.append((condition, name))
    return replace(
        readout,
        objective=model.sign * float(own(model.program.objective)),
        multipliers=[_on(space, y) for y in list(x)[model.layout.stated :]],
    )


def _split(measure: Measure, space: Space, error: float) -> tuple[Element, Array, Array]:
    """Its density, and the points that have masses, with those."""
    supports = Supports(space)
    series, at_edges = supports.split(measure.masses)
    is_mass = np.abs(at_edges) > noise_in_masses(error) * np.abs(measure.masses).sum()
    return sampled(space, series), supports.edges[is_mass], at_edges[is_mass]


def _on(space: Space, y: Element) -> Element:
    """A multiplier's values in this space, in which it can be stored."""
    return adopt(space, view(y)) if isinstance(y.space, L2) else y
