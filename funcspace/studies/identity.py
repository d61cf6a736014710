"""Telling one study from another by what its problem and its method do."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from discretizations import PiecewisePolynomial
from funcspace.adaptivity.stated import guesses_from, model_on
from funcspace.formulas import Problem
from funcspace.problems import Inclusion
from funcspace.problems.counting import CountedOperator
from funcspace.problems.inclusion import WithFixedPoint, checked_image, with_operator
from funcspace.solving.stated import mesh_for
from funcspace.spaces import L2, Element, Space
from funcspace.spaces.abilities import has_series
from funcspace.spaces.access import adopt, interval_of

_SCALES = (1e-6, 1e-3, 1.0, 1e3, 1e6, 1e12)


def behaviour(
    problem: Inclusion | Problem, space: Space, options: dict[str, Any]
) -> dict[str, list[float]]:
    """What A, B, the starts and the method give on a few fixed elements.

    Checkpoints hold these numbers, so a new probe needs a new key.
    """
    if isinstance(problem, Problem):
        return _of_stated(problem, space, options["x0"])
    if is_interval := bool(has_series(space)):
        space = L2(PiecewisePolynomial(3, 5, interval_of(space).domain))  # small, for any study
    weight = space(np.cos) if is_interval else space.random(1)
    noise = adopt(space, np.sin(np.arange(space.size) ** 2.0)) if space.size else weight
    points = [scale * noise for scale in (0.01, 1.0, 100.0)]
    # An operator may need a sign, and a bound may be far away.
    signed = [sign * scale * (noise + 2) for scale in _SCALES for sign in (1, -1)]
    counted, method = with_operator(problem, CountedOperator(problem.A)), options["method"]

    def summary(images: Callable[[], list[Element]]) -> list[float]:
        try:
            with np.errstate(all="ignore"):
                return [n for x in images() for n in (x.norm(), x.inner(weight) / weight.norm())]
        except Exception:  # the levels will report it, if it is more than a dislike of noise
            return []

    def each(F: Callable[[Element], Any]) -> list[float]:
        return [n for x in signed for n in summary(partial(_images, [F], [x]))]

    def J(x: Element) -> Any:
        return problem.B.resolvent(x, 1.0)

    maps = problem.maps if isinstance(problem, WithFixedPoint) else []
    return {
        "A": summary(lambda: _images([problem.A], points)),
        "B": summary(lambda: _images([J], points)),
        "A, far out": each(problem.A),
        "B, far out": each(J),
        "T": summary(lambda: _images(maps, points)),
        "starts": summary(
            lambda: [space(options[k]) for k in ("x0", "x1") if options[k] is not None]
        ),
        "method": summary(lambda: list(islice(method(counted, noise, noise), 3)) if method else []),
    }


def _of_stated(problem: Problem, space: Space, x0: object) -> dict[str, list[float]]:
    """Each row of its model at a few fixed values of x, and its start."""
    mesh = PiecewisePolynomial(3, 5, mesh_for(problem, space, x0).domain)
    model = model_on(problem, mesh, relative=False)
    whole = model.layout.space(mesh)
    noise = adopt(whole, np.sin(np.arange(len(whole.weights)) ** 2.0))
    points = [sign * scale * (noise + 2) for scale in _SCALES for sign in (1, -1)]
    G = model.layout.graphs(whole)

    def summary(images: list[Element]) -> list[float]:
        pairs = (pair for x in images for pair in zip(x, noise, strict=True))
        return [n for row, weight in pairs for n in (row.norm(), row.inner(weight))]

    with np.errstate(all="ignore"):
        return {
            "equations": summary([model.force(x) for x in points]),
            "set-valued terms": summary([G.resolvent(x, 1.0) for x in points]),
            "starts": summary([model.start(guesses_from(model.structure, x0), whole)]),
        }


def _images(maps: list[Any], points: list[Element]) -> list[Element]:
    return [checked_image("the operator", F(x), x) for F in maps for x in points]


def agree(a: list[float], b: list[float], tol: float) -> bool:
    """Whether two entries of `behaviour` are the same."""
    if len(a) != len(b):
        return False
    sizes = np.repeat(np.abs(a[::2]), 2)  # each norm gives the scale of the moment after it
    allowed = np.nan_to_num(tol * sizes, posinf=0)
    return bool(np.isclose(a, b, rtol=0, atol=allowed, equal_nan=True).all())
