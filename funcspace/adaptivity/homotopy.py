"""A start for a problem on which Newton's method has failed, by continuation from an easy one.

An evolution is followed from its left end. Any other stated problem gets more inertia, which widens
its layers, and that is then taken away. Each stage is a rough adaptive solve.
"""

import logging
import math
from collections.abc import Callable
from itertools import product
from typing import Any, Protocol

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.support.arrays import Array
from funcspace.model import InclusionModel, Model, ProblemModel
from funcspace.model.collocation import Homotopy
from funcspace.model.starts import Guesses
from funcspace.outcomes import Ending, Outcome
from funcspace.spaces import L2, Element, Function
from funcspace.spaces.access import adopt, interval_of, sampled, view
from funcspace.spaces.meshes import functions_in
from funcspace.spaces.product import atoms, from_atoms

_logger = logging.getLogger(__name__)

_ROUGH = 1e-3  # the relative error of a stage; its square if the errors of the stages add up
_SHORTEST = 1e-9  # of the way so far: a window whose nodes still have six digits of their distance
_STRETCHES = (1.0, 3.0, 10.0, 100.0)  # of the guess for an unknown end
_SHAPES = (
    lambda s: np.sin(2 * s),
    lambda s: s,
)  # like a lowest mode, but not symmetric; and rising
_INERTIAS = (1e1, 1e2, 1e4, 1e6, 1e9)  # which are tried in turn, for an easy problem to start from


class Stage(Protocol):
    def __call__(
        self, model: Model, x0: object, accuracy: float, cuts: Array, ends: Any = None
    ) -> Element | None:
        """The solution to this relative accuracy, or None. `ends` are those of a shorter domain."""


def better_start(model: Model, x0: object, x: Element, stage: Stage) -> Element | Ending | None:
    """A rough solution on a mesh that holds it, or the ending if there is surely none. x is the
    start x0 on some mesh."""
    if isinstance(model, InclusionModel):
        return _on_longer_intervals(model, x, stage) if model.is_causal(x) else None
    if not isinstance(model, ProblemModel) or model.structure.is_linear:
        return None
    may_march = not model.seeks_minimum and model.layout.is_initial_value_problem(_edges(x)[0])
    found = _window_by_window(model, x0, x, stage) if may_march else None
    return found if found is not None else from_an_easier_problem(model, x0, stage)


def _edges(x: Element) -> Array:
    return functions_in(x)[0].breakpoints


def _advance(
    attempt: Callable[[float, float], bool], start: float, end: float, least: float
) -> float:
    """Go from start to end by `attempt(reached, front)`, and return the point that was reached.

    A step is doubled after a success, and else quartered, down to the `least` share of the way so
    far. One that would leave less than half a step takes that too.
    """
    reached, step = start, (end - start) / 4
    while reached < end and step >= least * max(reached - start, least * (end - start)):
        front = reached + step if reached + 1.5 * step < end else end
        is_solved = attempt(reached, front)
        _logger.info("continuation to %.6g: %s", front, "solved" if is_solved else "failed")
        reached, step = (front, 2 * step) if is_solved else (reached, (front - reached) / 4)
    return reached


def from_an_easier_problem(model: ProblemModel, x0: object, stage: Stage) -> Element | None:
    """A constant start makes many a Jacobian singular, and a short domain may shrink to nothing."""
    found = None if model.seeks_minimum else _with_fading_inertia(model, x0, stage)
    if found is not None or not isinstance(x0, Guesses):
        return found
    variants = product((None, *_SHAPES), _STRETCHES[: 1 if model.layout.end is None else None])
    others = [x0._replace(shape=shape, stretch=factor) for shape, factor in variants][1:]
    tries = (stage(model.varied(Homotopy()), other, _ROUGH, np.empty(0)) for other in others)
    return next((x for x in tries if x is not None), None)


def _with_fading_inertia(model: ProblemModel, x0: object, stage: Stage) -> Element | None:
    """The parameter is minus the logarithm of the inertia."""
    found: list[Element] = []

    def attempt(_: float, parameter: float) -> bool:
        heavier = model.varied(Homotopy(inertia=math.exp(-parameter)))
        cuts = _edges(found[-1]) if found else np.empty(0)
        x = stage(heavier, found[-1] if found else x0, _ROUGH, cuts)
        found.extend([] if x is None else [x])
        return x is not None

    first = next((-math.log(c) for c in _INERTIAS if attempt(0.0, -math.log(c))), None)
    return found[-1] if first is not None and _advance(attempt, first, 0.0, _ROUGH) == 0 else None


def _window_by_window(
    model: ProblemModel, x0: object, x: Element, stage: Stage
) -> Element | Ending | None:
    """Each window starts from the final values of the one before."""
    pieces: list[Element] = []

    def attempt(reached: float, front: float) -> bool:
        values = model.final_values(pieces[-1]) if pieces else []
        guesses = _level_from(model, pieces[-1], reached) if pieces else x0
        window = model.varied(Homotopy(initial=values))
        piece = stage(window, guesses, _ROUGH**2, np.empty(0), (reached, front))
        pieces.extend([] if piece is None else [piece])
        return piece is not None

    start, *_, end = _edges(x)
    if (reached := _advance(attempt, start, end, _SHORTEST)) < end:
        return Ending(Outcome.BREAKDOWN, (reached,)) if pieces else None
    degree = max(interval_of(piece[0].space).degree for piece in pieces)  # type: ignore[attr-defined]
    own = [L2(PiecewisePolynomial(1, degree, _edges(piece))) for piece in pieces]
    edges = np.unique(np.concatenate(list(map(_edges, pieces))))
    whole, count = PiecewisePolynomial(1, degree, edges), len(model.layout.functions)
    values = (
        np.concatenate([view(sampled(H, piece[i])) for H, piece in zip(own, pieces, strict=True)])
        for i in range(count)
    )
    functions = (adopt(L2(whole), each) for each in values)
    return model.layout.space(whole)([*functions, *tuple(pieces[0])[count:]])


def _level_from(model: ProblemModel, piece: Element, end: float) -> Guesses:
    """Guesses that keep each unknown and its derivatives at their values at the end."""
    values = dict(zip(map(id, model.layout.functions), piece, strict=False))
    links = (link for chain in model.structure.chains for link in chain.links)
    names = model.structure.names
    return Guesses({names[id(f)]: values[id(f)](end) for f in links if id(f) in names})


def _on_longer_intervals(model: InclusionModel, x: Element, stage: Stage) -> Element | None:
    """An inclusion may have a memory, so each stage solves from the left end."""
    found = [x]

    def attempt(reached: float, front: float) -> bool:
        cuts = _edges(found[-1])
        cuts = np.append(cuts[cuts <= reached], reached)
        solved = stage(model.until(front, found[-1]), found[-1], _ROUGH, cuts)
        found.extend([] if solved is None else [_held_beyond(front, solved)])
        return solved is not None

    start, *_, end = _edges(x)
    return found[-1] if _advance(attempt, start, end, _ROUGH) == end else None


def _held_beyond(front: float, x: Element) -> Element:
    """x up to the front, and its value there from then on."""
    last = np.nextafter(front, -np.inf)

    def held(f: Element) -> Element:
        return sampled(f.space, Function(lambda t: f(np.minimum(t, last))))

    return from_atoms(x.space, map(held, atoms(x)))
