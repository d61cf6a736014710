"""Tests that a user can run on their own operators.

Each searches for a counterexample. Finding one is proof; finding none is only evidence.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from discretizations.support.arguments import integer, positive
from funcspace.operators import Linear, LinearOperator, Volterra
from funcspace.operators.algebra import ends
from funcspace.operators.krylov import Map
from funcspace.resolvents import as_set_valued
from funcspace.resolvents.base import has_resolvent
from funcspace.spaces import Element, Product, Space, SpaceLike, as_space
from funcspace.spaces.abilities import has_series

_Pair = tuple[Element, Element]
_SUBSPACE = 40


@dataclass(frozen=True)
class Verdict:
    """True if the property held in every trial.

    `violation` is the worst one, relative to the size of the terms. `counterexample` is the pair
    of elements that gave it, or None if the property held.
    """

    name: str
    holds: bool
    violation: float
    counterexample: _Pair | None

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        if self.holds:
            return f"{self.name}: no counterexample found"
        return f"not {self.name}: relative violation {self.violation:.3g} at .counterexample"


def _judge(
    name: str, pairs: Iterable[_Pair], sides: Callable[..., tuple[float, float]], tol: float
) -> Verdict:
    """`sides` gives the amount by which a pair breaks the property, and the size to compare."""
    worst, culprit = 0.0, None
    for pair in pairs:
        excess, size = sides(*pair)
        violation = excess / (size or 1.0) if math.isfinite(excess + size) else math.inf
        if violation > worst:
            worst, culprit = violation, pair
    return Verdict(name, worst <= tol, worst, None if worst <= tol else culprit)


def _smoothed(x: Element) -> Element:
    if isinstance(x.space, Product):
        return x.space([_smoothed(part) for part in x])
    return Volterra()(x) + x.integral() if has_series(x.space) else x


def _points(space: Space, count: int, seed: int) -> Iterator[Element]:
    """Rough and smooth points of many sizes: an integral operator hardly sees the rough ones."""
    generator = np.random.default_rng(seed)
    for i in range(integer("trials", count)):
        x = _smoothed(space.random(generator)) if i % 2 else space.random(generator)
        yield x * (10 ** generator.uniform(-1, 1) * space(1).norm() / x.norm())


def _pairs(space: Space, trials: int, seed: int) -> Iterator[_Pair]:
    return zip(_points(space, trials, seed), _points(space, trials, seed + 1), strict=True)


def _weakest_direction(F: Map, v: Map, x: Element, seed: int) -> _Pair:
    """x and a neighbour along which ⟨F′d, v′d⟩ is least, within a subspace.

    Random pairs would miss one small negative eigenvalue among large positive ones.
    """
    basis: list[Element] = []
    for d in _points(x.space, _SUBSPACE, seed):
        length = d.norm()
        for e in 2 * basis:
            d = d - d.inner(e) * e
        if d.norm() > 1e-6 * length:
            basis.append(d / d.norm())
    h = 0.01 * x.norm()
    slopes = [[G(x + h * e) - at_x for e in basis] for G, at_x in ((F, F(x)), (v, v(x)))]
    form = np.nan_to_num([[a.inner(b) for b in slopes[1]] for a in slopes[0]])
    weights = np.linalg.eigh(form / 2 + form.T / 2)[1][:, 0]
    return x, sum((h * float(c) * e for c, e in zip(weights, basis, strict=True)), x)


def _monotone(
    name: str, F: Map, v: Map, space: Space, trials: int, seed: int, tol: float
) -> Verdict:
    def first(x: Element) -> Element:
        return space(F(x))

    def second(x: Element) -> Element:
        return space(v(x))

    def sides(x: Element, y: Element) -> tuple[float, float]:
        (Fx, Fy), (vx, vy) = map(first, (x, y)), map(second, (x, y))
        size = (Fx.norm() + Fy.norm()) * (vx - vy).norm() + (vx.norm() + vy.norm()) * (
            Fx - Fy
        ).norm()
        return -(Fx - Fy).inner(vx - vy), size

    searched = (_weakest_direction(first, second, x, seed + 3) for x in _points(space, 2, seed + 2))
    return _judge(name, [*_pairs(space, trials, seed), *searched], sides, tol)


def check_monotone(
    A: Map, space: SpaceLike, *, trials: int = 20, seed: int = 0, tol: float = 1e-10
) -> Verdict:
    """Whether ⟨Ax − Ay, x − y⟩ ≥ 0."""
    return _monotone("monotone", A, lambda x: x, as_space(space), trials, seed, tol)


def check_monotone_pair(
    F: Map, v: Map, space: SpaceLike, *, trials: int = 20, seed: int = 0, tol: float = 1e-10
) -> Verdict:
    """Whether ⟨Fx − Fy, vx − vy⟩ ≥ 0, as the warped resolvent's theory needs."""
    return _monotone("a monotone pair", F, v, as_space(space), trials, seed, tol)


def check_adjoint(
    T: Any,
    space: SpaceLike,
    *,
    onto: SpaceLike | None = None,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-10,
) -> Verdict:
    """Whether ⟨Tx, y⟩ = ⟨x, T.adjoint(y)⟩, for x in the space, and y in T's range or in `onto`."""
    if not isinstance(T, LinearOperator):
        T = Linear(T, T.adjoint)
    # The identity must hold on any mesh, so one may stand in for a range that has none.
    source, target = ends(T, space, onto, quiet=True)

    def sides(x: Element, y: Element) -> tuple[float, float]:
        Tx, back = T(x, target), T.adjoint(y, source)
        return abs(Tx.inner(y) - x.inner(back)), Tx.norm() * y.norm() + x.norm() * back.norm()

    targets = _points(target, trials, seed + 1)
    return _judge("adjoint", zip(_points(source, trials, seed), targets, strict=True), sides, tol)


def check_firmly_nonexpansive(
    B: Any,
    space: SpaceLike,
    *,
    step: float = 1.0,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-10,
) -> Verdict:
    """Whether ‖Jx − Jy‖² ≤ ⟨Jx − Jy, x − y⟩, for a map J or for the resolvent J of B."""
    step, is_map = positive("step", step), callable(B) and not has_resolvent(B)

    def J(x: Element) -> Element:
        return x.space(B(x) if is_map else as_set_valued("B", B).resolvent(x, step))

    def sides(x: Element, y: Element) -> tuple[float, float]:
        change = J(x) - J(y)
        return change.inner(change - (x - y)), (x - y).inner(x - y)

    return _judge("firmly nonexpansive", _pairs(as_space(space), trials, seed), sides, tol)


def check_gradient(
    smooth: Any, space: SpaceLike, *, trials: int = 20, seed: int = 0, tol: float = 1e-6
) -> Verdict:
    """Whether `smooth.gradient` is the gradient of `smooth.value` in the space's inner product."""

    def sides(x: Element, d: Element) -> tuple[float, float]:
        gradient, errors = x.space(smooth.gradient(x)), []
        for h in (1e-3, 1e-5, 1e-7):  # the best step depends on the function's scale
            slope = (smooth.value(x + h * d) - smooth.value(x - h * d)) / (2 * h)
            errors.append(abs(slope - gradient.inner(d)))
        return min(errors), gradient.norm() * d.norm() + abs(slope)

    return _judge("a gradient", _pairs(as_space(space), trials, seed), sides, tol)
