"""The inclusion, and the residual by which every solver is judged."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, TypeVar

from discretizations.support.arguments import SuggestsKeywords, check_callable
from discretizations.support.arrays import EPS
from funcspace.operators.krylov import Map
from funcspace.resolvents import SetValued, Zero, as_set, as_set_valued
from funcspace.resolvents.base import has_projection, has_resolvent
from funcspace.spaces import Element, Function

LOST = 16 * EPS  # a residual, relative to x, that may be all that rounding has left of a force

Problem = TypeVar("Problem", bound="Inclusion")


class Inclusion(SuggestsKeywords):
    """The problem 0 ∈ A x + B x. No mesh appears in it.

    Parameters
    ----------
    A : callable
        The single-valued part: a function from an element to an element, a `Function` or a number.
        Convergence is guaranteed if it is monotone and Lipschitz.
    B : set or set-valued operator, optional
        The maximal monotone part. A set stands for its normal cone, and a penalty for its
        subdifferential. Without it, the problem is the equation A x = 0.

    Raises
    ------
    TypeError
        If A is not callable, or B has neither a resolvent nor a projection.

    Examples
    --------
    >>> import funcspace as fs
    >>> problem = fs.Inclusion(lambda x: x - 3, fs.L1Norm(1))
    >>> round(fs.solve_adaptive(problem).x(0.5), 9)
    2.0
    """

    A: Map

    def __init__(self, A: Callable[[Element], Any], B: object = None) -> None:
        is_set_valued = isinstance(A, SetValued) and type(A).__call__ is SetValued.__call__
        if is_set_valued or (not callable(A) and (has_resolvent(A) or has_projection(A))):
            raise TypeError(
                f"A must be single-valued, but {A!r:.60} is a set or has only a resolvent. Are A "
                "and B swapped? The order is Inclusion(A, B); with no A, pass lambda x: 0"
            )
        check_callable("A", A, "fs.Matrix(array) or lambda x: x + V(x) - f")
        if isinstance(A, Function):
            raise TypeError(
                "A must map elements to elements, but a Function takes t: use lambda x: f"
            )
        self.A, self.B = A, as_set_valued("B", B)

    def residual(self, x: Element) -> float:
        """‖x − J_B(x − A x)‖ with step 1, which is zero exactly at the solutions."""
        Ax = checked_image("A", self.A(x), x)
        if type(self.B) is Zero:
            return Ax.norm()
        residual = (x - checked_image("the resolvent", self.B.resolvent(x - Ax, 1.0), x)).norm()
        if residual <= LOST * (size := x.norm()) and 0 < (force := Ax.norm()) < size:
            # Rounding may have lost A x against a far larger x. The residual with a longer step,
            # divided by that step, is a lower bound that it cannot lose.
            step = min(size / force, 1e300)
            return max(residual, (x - self.B.resolvent(x - step * Ax, step)).norm() / step)
        return residual

    def with_fixed_point(self, T: object) -> Inclusion:
        """This problem, with the further condition x = T x.

        T is a map of elements, or a set, which stands for its projection. The new problem has `A`,
        `B` and `T`, and its residual covers both conditions. The default method needs T to be
        quasi-nonexpansive, or just demicontractive.
        """
        return WithFixedPoint(self, [as_map("T", T)])


class WithFixedPoint(Inclusion):
    """A solution of `base` that each of the `maps` leaves in place. `T` is their mean."""

    def __init__(self, base: Inclusion, maps: list[Map]) -> None:
        self.A, self.B = base.A, base.B
        self.base: Inclusion = base.base if isinstance(base, WithFixedPoint) else base
        self.maps: list[Map] = [*base.maps, *maps] if isinstance(base, WithFixedPoint) else maps
        self.T: Map = self.maps[0] if len(self.maps) == 1 else partial(_mean, self.maps)

    def gap(self, x: Element) -> float:
        """‖x − T x‖, for all the maps together."""
        return math.hypot(*((x - checked_image("T", T(x), x)).norm() for T in self.maps))

    def residual(self, x: Element) -> float:
        return math.hypot(super().residual(x), self.gap(x))

    def __getattr__(self, name: str) -> Any:
        if name not in ("C", "Q", "smooth", "value"):
            raise AttributeError(f"a problem with a fixed point has no attribute {name!r}")
        return getattr(self.base, name)


def _mean(maps: list[Map], x: Element) -> Element:
    return sum((checked_image("T", T(x), x) for T in maps), x.space(0)) / len(maps)


def as_map(name: str, T: Any) -> Map:
    """A map of elements as it is, or a set's projection."""
    if has_projection(T):
        return as_set(name, T).project
    check_callable(name, T, "lambda x: x / 2, or a set")
    if isinstance(T, Function):
        raise TypeError(f"{name} must map elements to elements, but a Function takes t")
    found: Map = T
    return found


def check_problem(problem: object) -> None:
    if not isinstance(problem, Inclusion):
        raise TypeError(
            f"the first argument must be a problem, such as fs.Inclusion(A, B), not {problem!r:.60}"
        )


def with_operator(problem: Problem, A: Map) -> Problem:
    """The same problem, with a stand-in for A."""
    problem = copy.copy(problem)
    problem.A = A
    return problem


def checked_image(name: str, image: object, x: Element) -> Element:
    """What a user's operator returned for x, as an element of the same space."""
    if isinstance(image, Element):
        if image.space is x.space:
            return image
        raise ValueError(
            f"{name} returned an element of {image.space} for one of {x.space}. Keep meshes out of "
            "a problem by using fs.Function for its data, or convert with x.space(y)"
        )
    if isinstance(image, Function | Real | tuple):
        return x.space(image)
    advice = (
        "is a `return` missing?"
        if image is None
        else ("compute with x itself, as in np.cos(x) or x.map(g); on ℝⁿ, return x.space(array)")
    )
    kind = "None" if image is None else f"an object of type {type(image).__name__}"
    raise TypeError(f"{name} must return an element, but it returned {kind}: {advice}")
