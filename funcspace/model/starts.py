"""The first x of a `Problem`, from guesses or from its conditions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from discretizations.polynomials.energy import slope
from discretizations.support.arrays import Array
from funcspace.formulas.nodes import Formula, Unknown, UnknownNumber, nodes_of
from funcspace.formulas.printing import primed
from funcspace.formulas.structure import Chain
from funcspace.model.collocation import Collocation, Layout
from funcspace.model.supports import Supports
from funcspace.spaces import Element, Function, Space
from funcspace.spaces.access import adopt, interval_of, sampled, series_of, view

_TIME = Function(np.positive)


class Guesses(NamedTuple):
    """`values` by the name of an unknown, of its derivative or of a term, and the terms'
    `masses`.

    An unknown of which nothing is known starts as a constant, plus this `shape` on (0, 1). The
    domain up to an unknown end is longer than its guess by the `stretch`.
    """

    values: Mapping[str, Any]
    masses: Mapping[str, Array] = {}
    shape: Callable[[Array], Array] | None = None
    stretch: float = 1.0
    multipliers: Sequence[Element] = ()  # those of an earlier program, block by block


def first_x(layout: Layout, guesses: Guesses, space: Any, level: float = 0.0) -> Element:
    """The start. `level` is the value of an unknown of which nothing is known."""
    x = _without_reactions(layout, guesses, space, level)
    functions, numbers, constants, measures = layout.parts(x)
    for index, reaction in enumerate(layout.reactions):
        if (name := layout.structure.names[id(reaction.selection)]) in guesses.masses:
            own, (points, masses) = Collocation(layout, x), guesses.masses[name]
            own.find_factors()
            ratio = abs(own.ratio(reaction))
            density = ratio * sampled(own.space, guesses.values[name])
            series = series_of(own.stretched(density))
            measures[index] = Supports(own.space).joined(series, points, masses * ratio(points))
            for load in reaction.loads:
                top = next(i for i, f in enumerate(layout.functions) if f is load.chain.top)
                functions[top] += load.factor * density
    return x.space([*functions, *numbers, *constants, *(part for own in measures for part in own)])


def _without_reactions(layout: Layout, given_guesses: Guesses, space: Any, level: float) -> Element:
    """An unknown with no guess is the polynomial nearest to the level that meets the linear
    conditions."""
    structure, H = layout.structure, space.spaces[0]
    guesses, shape = given_guesses.values, given_guesses.shape
    start, *_, end = interval_of(H).domain
    given: dict[int, Any] = {id(f): 0.0 for f in (*layout.functions, *layout.numbers)}
    given |= {id(f): guesses.get(structure.names[id(f)], 0.0) for f in structure.selections}
    for number in layout.numbers:
        if isinstance(number, UnknownNumber):
            guess = guesses.get(number.name, number.start)
            given[id(number)] = level if guess is None else guess
    free, blank = [], H(level)
    if shape is not None:
        blank += sampled(H, lambda t: shape((t - start) / (end - start)))
    if layout.end is not None:
        given[id(layout.end)] = start + given_guesses.stretch * (end - start)
    for chain in structure.chains:
        if isinstance(base := chain.links[0], Unknown):
            if (guess := guesses.get(base.name, base.start)) is None:
                free.append(chain)
            given |= _links(chain, blank if guess is None else sampled(H, guess), guesses)

    def packed(values: dict[int, Any]) -> Any:
        blocks = [values[id(f)] for f in (*layout.functions, *layout.numbers)]
        constants = [H(values[id(link)])(start) for link in layout.constants]
        return space([*blocks, *constants, *[0, 0] * len(layout.reactions)])

    def assembled(values: dict[int, Any]) -> Element:
        for chain in structure.chains[len(structure.unknowns) :]:  # fluxes, from what is inside
            flux = H(Collocation(layout, packed(values)).definition(chain.links[0]))
            values = values | _links(chain, flux if flux.is_finite() else H(0), {})
        x: Element = packed(values)
        return x

    conditions = list(filter(structure.is_affine, structure.conditions))
    involved = [set(map(id, nodes_of([condition]))) for condition in conditions]
    counts = (sum(id(chain.links[0]) in own for own in involved) for chain in free)
    degrees = zip(free, counts, strict=True)
    powers = [(chain, k) for chain, count in degrees for k in range(count * bool(chain.order))]
    if structure.is_linear or not (conditions and powers):
        return assembled(given)

    nodes = view(sampled(H, _TIME))

    def polynomials(coefficients: Any) -> Element:
        values = dict(given)
        for (chain, k), c in zip(powers, coefficients, strict=True):
            power = c * Polynomial.basis(k, (start, end), (0, 1))
            for order, link in enumerate(chain.links[: k + 1]) if c else ():
                values[id(link)] = adopt(H, power.deriv(order)(nodes)) + values[id(link)]
        return assembled(values)

    def misses(coefficients: Any) -> Any:
        return np.array(list(map(Collocation(layout, polynomials(coefficients)), conditions)))

    at_level = misses(np.zeros(len(powers)))
    matrix = np.array([misses(unit) - at_level for unit in np.eye(len(powers))]).T
    if not np.isfinite(matrix).all():
        return assembled(given)
    return polynomials(np.linalg.lstsq(matrix, -at_level, rcond=1e-10)[0])


def _links(chain: Chain, first: Element, guesses: Mapping[str, Any]) -> dict[int, Element]:
    """The derivatives are guessed too, or else taken within each cell."""
    base: Formula = chain.links[0]
    space: Space = first.space
    links = [first]
    for k in range(1, len(chain.links)):
        guess = guesses.get(primed(base.name, k)) if isinstance(base, Unknown) else None
        links.append(sampled(space, slope(series_of(links[-1])) if guess is None else guess))
    return dict(zip(map(id, chain.links), links, strict=True))
