"""What a set-valued operator and a convex set supply."""

import math
from abc import ABC, abstractmethod
from typing import Any, NoReturn, TypeAlias

from discretizations.validation import SuggestsKeywords, positive
from funcspace.spaces import Datum, Element

# A number, or for an operator that acts pointwise a positive element: a diagonal metric.
Step: TypeAlias = float | Element


def _not_an_element(x: object) -> TypeError:
    return TypeError(f"expected an element, not {x!r:.60}: make one by calling a space, as in H(x)")


class SetValued(SuggestsKeywords, ABC):
    """A maximal monotone operator B. Any object with `resolvent(x, step)` may stand for one."""

    pointwise = False  # whether it acts on each value alone, so that `step` may be an element

    def resolvent(self, x: Element, step: Step) -> Element:
        """(I + step B)⁻¹ x."""
        if type(x) is not Element:
            raise _not_an_element(x)
        if not (type(step) is float and 0 < step < math.inf):
            if not isinstance(step, Element):
                step = positive("step", step)
            elif not self.pointwise:
                raise TypeError(
                    f"{self} has no closed-form resolvent in a metric: it is not pointwise"
                )
        return self._resolvent(x, step)

    @abstractmethod
    def _resolvent(self, x: Element, step: Step) -> Element: ...

    def switches(self, x: Element, step: float) -> list[Element]:
        """Functions that change sign where `resolvent(x, step)` has a kink, if that is known."""
        return []

    def value(self, x: Element) -> float:
        """The convex function whose subdifferential this is."""
        raise TypeError(f"{self} is given by its resolvent alone, and has no value")

    def __add__(self, other: object) -> NoReturn:
        raise TypeError(
            "add set-valued terms with fs.Sum(B1, B2), and scale one with fs.Scaled(B, c)"
        )

    __mul__ = __rmul__ = __add__

    def __repr__(self) -> str:
        shown = (Datum, float, SetValued, tuple)
        settings = (f"{k.lstrip('_')}={v}" for k, v in vars(self).items() if isinstance(v, shown))
        return f"{type(self).__name__}({', '.join(settings)})"


class ConvexSet(SetValued):
    """A closed convex set, which stands for its normal cone. `x in C` allows for rounding."""

    def project(self, x: Element) -> Element:
        """The nearest point of the set, in the norm of the space."""
        if type(x) is not Element:
            raise _not_an_element(x)
        return self._project(x)

    @abstractmethod
    def _project(self, x: Element) -> Element: ...

    def _resolvent(self, x: Element, step: Step) -> Element:
        return self._project(x)

    def __contains__(self, x: Element) -> bool:
        return (self.project(x) - x).norm() <= 1e-11 * max(1, x.norm())

    def value(self, x: Element) -> float:
        """The indicator function: 0 on the set, and infinite outside it."""
        return 0.0 if x in self else math.inf


class Zero(ConvexSet):
    """B = 0, the normal cone of the whole space."""

    pointwise = True

    def _project(self, x: Element) -> Element:
        return x


class _UserSet(ConvexSet):
    def __init__(self, original: Any) -> None:
        self._original = original

    def _project(self, x: Element) -> Element:
        return x.space(self._original.project(x))


def as_set(name: str, C: Any) -> ConvexSet:
    """A set from any object with `project(x)`."""
    if not hasattr(C, "project") or isinstance(C, type):
        raise TypeError(
            f"{name} must be a set with project(x), such as fs.Box(lower=0), not {C!r:.60}"
        )
    return C if isinstance(C, ConvexSet) else _UserSet(C)


def as_set_valued(name: str, B: Any) -> Any:
    """An object with `resolvent(x, step)`, from such an object, a set or None."""
    if B is None:
        return Zero()
    if hasattr(B, "resolvent") and not isinstance(B, type):
        return B
    if hasattr(B, "project"):
        return as_set(name, B)
    raise TypeError(
        f"{name} must be a set or have resolvent(x, step), such as fs.Box(lower=0) or fs.L1Norm(), "
        f"not {B!r:.60}. A single-valued operator belongs in A, or in fs.Pointwise"
    )


def switches(B: object, x: Element, step: float) -> list[Element]:
    """The operator's switches; a user's own need not have any."""
    return list(B.switches(x, step)) if hasattr(B, "switches") else []
