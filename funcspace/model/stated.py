"""The model of a `Problem`."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from discretizations import Discretization, PiecewisePolynomial
from discretizations.support.arrays import EPS, HALF_PRECISION, NEAR_ROUNDING, QUARTER_PRECISION
from funcspace.formulas.nodes import Formula, Selection, nodes_of
from funcspace.formulas.structure import Structure
from funcspace.model.collocation import Collocation, Homotopy, Layout
from funcspace.model.discrete import DiscreteModel
from funcspace.model.evaluation import Evaluation
from funcspace.model.gaps import ContactBlock, Gap
from funcspace.model.model import SWITCH_ROUNDING, Model, SpaceMaker, Switches
from funcspace.model.reactions import Reaction, graph_of
from funcspace.model.scaling import ScaledBlocks
from funcspace.model.spurious import flaw
from funcspace.model.starts import Guesses, first_x
from funcspace.model.supports import Supports
from funcspace.operators.solves import Solver
from funcspace.outcomes import Ending, Outcome
from funcspace.resolvents.base import Continuous, limits_of, switches
from funcspace.resolvents.ends import check_ends
from funcspace.resolvents.graphs import is_number
from funcspace.spaces import L2, Element, Product, Space
from funcspace.spaces.access import view
from funcspace.spaces.product import atoms
from funcspace.spaces.survey import Sighting, functions_used

_CLEARLY = 100  # a ratio to the error estimate that the estimate's roughness cannot explain


def _degenerates(layout: Layout, domain: tuple[float, ...]) -> bool:
    """Whether the factor of a loaded derivative vanishes at an end, so that the measure has a
    pole."""
    start, end = domain[0], domain[-1]
    shares = np.array([0, HALF_PRECISION, 1 - HALF_PRECISION, 1])
    mesh = PiecewisePolynomial(1, 1, start + (end - start) * shares)
    with np.errstate(all="ignore"):
        own = Collocation(layout, layout.space(mesh)(1))
        ratios = [np.abs(view(own.ratio(reaction))) for reaction in layout.reactions]
    return any(QUARTER_PRECISION * ratio.max() > ratio[2:4].max() for ratio in ratios)


class ProblemModel(Model):
    """x has the blocks of the `layout`, on meshes of the same kind as the given one.

    If errors are `relative`, each unknown counts as if it had the size of the largest.
    """

    has_derivatives = has_costly_resolvent = True

    def __init__(self, structure: Structure, mesh: Discretization, *, relative: bool) -> None:
        self.structure = structure
        self.layout = layout = Layout(structure, mesh)
        if layout.reactions and _degenerates(layout, mesh.domain):
            self.layout = layout = Layout(structure, mesh, has_measures=False)
        self.homotopy, self.evaluations = Homotopy(), [0]  # a list, which copies share
        self.has_measures = bool(layout.reactions)
        self.has_contacts = bool(layout.reactions) or any(
            own.relative_degree for own in layout.feedback.values()
        )
        self.is_relative, self.watched = relative, structure.selections
        self._check_ends(mesh)
        self.count_as_errors([*structure.unknowns, *structure.numbers])

    def count_as_errors(self, unknowns: list[Any]) -> None:
        self.unknowns, self._weights = unknowns, [1.0] * len(unknowns)

    def varied(self, homotopy: Homotopy) -> ProblemModel:
        model = copy.copy(self)
        model.homotopy, model.is_relative = homotopy, True
        return model

    def with_only(self, selection: Selection) -> ProblemModel:
        """The same model, which tells the switching points of this one term."""
        model = copy.copy(self)
        model.watched, model.may_switch = [selection], False
        return model

    def evaluated(self, x: Element) -> Evaluation:
        return Collocation(self.layout, x)

    def force(self, x: Element) -> Element:
        self.evaluations[0] += 1
        return Collocation(self.layout, x).rows(self.homotopy)

    def on_mesh_of(self, x: Element, solver: Solver = "automatic") -> DiscreteModel:
        Collocation(self.layout, x).find_factors()
        self._weigh(x)
        return DiscreteModel(ScaledBlocks(self.layout, self.force, x.space), x, self.judged, solver)

    def residual(self, x: Element) -> float:
        """It is in the units of the rows, which are those of their largest terms."""
        model = self.on_mesh_of(x)
        return model.norm(model.start - model.resolvent(model.start - model.start_image, 1.0))

    def _weigh(self, x: Element) -> None:
        stretch = Collocation(self.layout, x).stretch
        root = math.sqrt(abs(stretch or 1.0))
        weights = np.array([1.0 if f.is_number else root for f in self.unknowns])
        if self.is_relative:
            sizes = weights * [u.norm() for u in self.unknowns_in(x)]
            is_sized = sizes > SWITCH_ROUNDING * sizes.max()  # the others may be zero
            weights[is_sized] *= sizes.max() / sizes[is_sized]
        self._weights = weights.tolist()

    def unknowns_in(self, x: Element) -> list[Element]:
        return [x[self.layout.index[id(f)]] for f in self.unknowns]

    def judged(self, x: Element) -> Element:
        blocks = [w * u for w, u in zip(self._weights, self.unknowns_in(x), strict=True)]
        return blocks[0] if len(blocks) == 1 else Product(*(b.space for b in blocks))(blocks)

    def size(self, x: Element) -> float:
        """What a relative tolerance refers to: the largest unknown, if all count as that large."""
        norms = [part.norm() for part in atoms(self.judged(x))]
        size = max(norms) if self.is_relative else math.hypot(*norms)
        return self.layout.size_at_rest(x, size) or size

    # Starts

    def start(self, x0: Any, space: Space) -> Element:
        """x0 has `Guesses`, or is an x on another mesh."""
        if isinstance(x0, Element):
            return self.carried(x0, space)
        x = first_x(self.layout, x0, space)
        # 1 lies in the domains of logarithms, roots and quotients, where 0 does not.
        return x if self.force(x).is_finite() else first_x(self.layout, x0, space, level=1.0)

    def admissible(self, x: Element) -> Element:
        return x

    def flaw(self, x: Element) -> Ending | None:
        return flaw(self.structure, Collocation(self.layout, x))

    def contradiction(self, x: Element, error: float) -> Ending | None:
        """The ending, if the initial values break an algebraic equation."""
        own = self.evaluated(x)
        for invariant in self.structure.invariants:
            formula = invariant.operands[0]
            terms = (own.function(f).norm() for f in nodes_of([formula]))
            relative = HALF_PRECISION + _CLEARLY * error / (self.judged(x).norm() or 1.0)
            if abs(miss := own(invariant)) * own.space(1).norm() > relative * max(terms):
                return Ending(Outcome.INCONSISTENT, (formula, miss))
        return None

    def _check_ends(self, mesh: Discretization) -> None:
        """Refuse a value at an end that a bound forbids."""
        for term in (f for f in self.structure.selections if not f.is_number and limits_of(f.B)):
            argument, ends = term.operands[0], (mesh.domain[0], mesh.domain[-1])
            values = [own.get(id(argument), math.nan) for own in self.structure.end_values(ends)]
            if not np.isnan(values).all():
                check_ends(L2(mesh), np.array(values), limits_of(term.B))

    def final_values(self, x: Element) -> list[float]:
        """Those of the continuous links at the right end."""
        own = Collocation(self.layout, x)
        return [own.at(link, own.end) for link in self.layout.constants]

    # Structure

    def data(self, domain: tuple[float, ...], space: SpaceMaker) -> list[Sighting]:
        def take_in(mesh: Discretization) -> None:
            ones = Guesses({f.name: 1.0 for f in self.structure.unknowns})
            x = first_x(self.layout, ones, space(mesh))
            self.force(x)
            take_in_terms(mesh)

        def take_in_terms(mesh: Discretization) -> None:
            for selection in self.structure.selections:
                if not selection.is_number:
                    selection.B.resolvent(L2(mesh)(1), 1.0)

        if self.structure.end is not None and functions_used(domain, take_in_terms):
            raise ValueError(
                "with an unknown end, the data of a term B(f) must be numbers: move a function "
                "into the argument, as in fs.Box(lower=0)(u - g)"
            )
        return functions_used(domain, take_in)

    def continuous(self, x: Element) -> list[Continuous]:
        """Each link that is an integral, in the units in which its unknown's error counts."""
        own, found = Collocation(self.layout, x), list[Continuous]()
        if self.layout.size_at_rest(x, self.judged(x).norm()):
            return found
        weights = dict(zip(map(id, self.unknowns), self._weights, strict=True))
        broken = {id(load.chain.links[-2]) for r in self.layout.reactions for load in r.loads}
        orders = dict.fromkeys(weights, 0)
        for chain in self.structure.chains:
            base = id(chain.links[0])
            if chain.claimed is not None:  # a flux stands for the derivative that it has claimed
                inner, k = self.structure.place[id(chain.claimed)]
                ratio = own(chain.claimed).norm() / (own(chain.links[0]).norm() or math.inf)
                weights[base] = ratio * weights[id(inner.links[0])]
                orders[base] = k + orders[id(inner.links[0])]
            for k, link in enumerate(chain.links[:-1]):
                if id(link) not in broken:
                    left, right = (weights[base] * own.at(link, t) for t in (own.start, own.end))
                    u = weights[base] * own(link)
                    found.append(
                        Continuous(u, (left, right), derivative=orders[base] + k, is_damped=False)
                    )
        for reaction in self.layout.reactions:  # a cusp's tip may lie between two floats
            f = own.function(reaction.selection.operands[0])
            doubt = Supports(own.space).doubt(reaction.selection.B, f)
            found[0] = found[0]._replace(doubt=max(found[0].doubt, doubt))
        for formula in self.structure.differentiated:
            f = own.function(formula)
            f = self.judged(x).norm() / (f.norm() or 1.0) * f
            found.append(Continuous(f, (None, None), is_damped=False))
        return found

    def sources(self, x: Element, finer: Element) -> list[Element]:
        return self.layout.parts(finer)[0]

    def switches(self, x: Element, error: float, gain: float) -> list[Switches]:
        found = list(self._switches_of(self.force, x, error))
        for selection, order in self._collocated():
            if not order:
                functions = self._switches_at(selection, x)
                size = max((np.abs(view(f)).max() for f in functions), default=0.0)
                found.append(Switches(functions, SWITCH_ROUNDING * size))
        return found

    def contact_switches(self, x: Element, own: list[Element]) -> list[Element]:
        return [f for s, order in self._collocated() if order for f in self._switches_at(s, x)]

    def _is_watched(self, selection: Selection) -> bool:
        return any(f is selection for f in self.watched)

    def _collocated(self) -> Iterator[tuple[Selection, int]]:
        """The selections that are functions, with the integrations by which each acts."""
        for f in self.layout.functions:
            if isinstance(f, Selection) and self._is_watched(f):
                feedback = self.layout.feedback.get(id(f))
                yield f, feedback.relative_degree if feedback else 0

    def _switches_at(self, selection: Selection, x: Element) -> list[Element]:
        """Those of B's resolvent at f + step · λ, which gives f. They are in the units of x."""
        own = Collocation(self.layout, x)
        argument, force = own.function(selection.operands[0]), own(selection)
        size = self.size(x)
        reach = argument.norm() if argument.norm() > NEAR_ROUNDING * size else size or 1.0
        step = reach / (force.norm() or reach)
        return [
            (size or reach) / reach * f
            for f in switches(selection.B, argument + step * force, step)
        ]

    def contact_blocks(
        self, x: Element, error: float, multipliers: list[Element]
    ) -> list[ContactBlock]:
        selections = [
            (r.selection, r.order, r)
            for r in self.layout.reactions
            if self._is_watched(r.selection)
        ]
        found = (
            self.contact_block(selection, order, reaction, x, error)
            for selection, order, reaction in [
                *selections,
                *((s, k, None) for s, k in self._collocated() if k),
            ]
        )
        return list(filter(None, found))

    def contact_block(
        self, selection: Selection, order: int, reaction: Reaction | None, x: Element, error: float
    ) -> ContactBlock | None:
        """The gaps of one selection, in the units of x."""
        own = Collocation(self.layout, x)
        if (graph := graph_of(selection, own.space)) is None:
            return None
        argument: Formula = selection.operands[0]
        f, size = own.function(argument), self.size(x)
        scale = size / f.norm() if f.norm() > NEAR_ROUNDING * size else 1.0
        level = (error if error < math.inf else 0.0) / own.space(1).norm()
        level += 100 * EPS * max(scale * np.abs(view(f)).max(), size / own.space(1).norm())
        corners = [(-1, graph.lower), (1, graph.upper)] + [(0, graph.center)] * (
            not is_number(graph.weight, 0)
        )
        gaps = []
        for side, corner in corners:
            if isinstance(corner, Element) or math.isfinite(corner):
                contact = own.contact(reaction, side, level / scale) if reaction else None
                gaps.append(Gap(side, scale * (f - corner), f, contact=contact))
        return ContactBlock(scale * f, [Continuous(f, (None, None), order=order // 2)], gaps, level)
