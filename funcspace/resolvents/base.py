"""What a set-valued operator and a convex set supply."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

from discretizations.support.arguments import SuggestsKeywords, positive
from discretizations.support.arrays import Array
from funcspace.operators import FiniteRank
from funcspace.resolvents.graphs import Cone, Graph, Term, merged
from funcspace.spaces import Datum, Element, Function, Space
from funcspace.spaces.abilities import Symbolic
from funcspace.spaces.recording import is_recorded, plain, with_derivative

# A number, or for an operator that acts pointwise a positive element: a diagonal metric.
Step: TypeAlias = float | Element


class Bound(NamedTuple):
    """sign · x ≥ sign · Σ data, at every point."""

    sign: int
    data: tuple[Datum, ...] = ()


class Continuous(NamedTuple):
    """A function u that a derivative forbids to jump, with its values at the `ends` that are held.

    Its energy has the derivative of this `order`, so no lower one may jump. If there is a
    `resistance`, that derivative over it is a flux or a moment. `doubt` is that in the height of a
    point on which u rests.
    """

    u: Element
    ends: tuple[float | None, float | None]
    resistance: Element | None = None
    order: int = 1
    doubt: float = 0.0
    derivative: int = 0  # which derivative of an unknown u is
    is_damped: bool = True  # whether the scheme lets an error at an edge fade


_KNOWLEDGE = ("_terms", "_derivative", "_continuous", "_limits", "_share", "_cone")


def _not_an_element(x: object) -> TypeError:
    return TypeError(f"expected an element, not {x!r:.60}: make one by calling a space, as in H(x)")


class SetValued(SuggestsKeywords):
    """A maximal monotone operator B. A subclass defines `resolvent(x, step)`.

    Any other object with that method may stand for one too. `B1 + B2` is a `Sum`, and `c * B` is
    `Scaled`.
    """

    pointwise = False  # whether it acts on each value alone, so that `step` may be an element
    is_stiff = False  # whether it has derivatives in it, so that sweeps would crawl in a sum
    is_costly = False  # whether its resolvent is a whole solve, by sweeps or by Newton's method

    _hooks: tuple[str, ...] = ("resolvent", "_resolvent")

    def __init_subclass__(cls) -> None:
        # What a base class knows of its own resolvent does not hold for another one.
        if any(hook in vars(cls) for hook in ("resolvent", "_resolvent", "project", "_project")):
            for known in _KNOWLEDGE:
                if known not in vars(cls):
                    setattr(cls, known, vars(SetValued)[known])

    def __new__(cls, *arguments: object, **keywords: object) -> Self:
        if not _overrides(cls, cls._hooks):
            raise TypeError(f"{cls.__name__} is abstract: a subclass must define {cls._hooks[0]}")
        return super().__new__(cls, *arguments, **keywords)

    def __call__(self, formula: Any) -> Any:
        """Some element of B at a formula, as a term of an equation in a `Problem`."""
        if not isinstance(formula, Symbolic):
            raise TypeError(
                f"{self} is set-valued, so it can be called only on a formula in an fs.Unknown. "
                "For an element, use resolvent(x, step), or project(x) if it is a set"
            )
        return formula.under_graph(self)

    def resolvent(self, x: Element, step: Step) -> Element:
        """(I + step B)⁻¹ x.

        Parameters
        ----------
        x : Element
            The argument.
        step : float or Element
            A positive number; for an operator that acts pointwise, also a positive element.
        """
        if not isinstance(x, Element):
            raise _not_an_element(x)
        if not (type(step) is float and 0 < step < math.inf):
            if not isinstance(step, Element):
                step = positive("step", step)
            elif not self.pointwise:
                raise TypeError(
                    f"{self} has no closed-form resolvent in a metric: it is not pointwise"
                )
        if self._derivative is not None and is_recorded(x):
            return self._recorded(x, step)
        return self._resolvent(x, step)

    # (x, y, step, d) ↦ the derivative along d of the resolvent, which maps x to y. It is needed
    # only where running the resolvent on a recorded element would not do.
    _derivative: Any = None

    def _recorded(self, x: Element, step: Step) -> Element:
        y = self._resolvent(point := plain(x), step)
        return with_derivative(y, self._derivative(point, y, step, x))

    def _terms(self, space: Space) -> list[Term]:
        """The operator as a sum of simpler ones, on a space with fixed nodes."""
        return [Term(None, self)]

    def _continuous(self, x: Element) -> list[Continuous]:
        """What must be continuous if x is to lie in the operator's domain."""
        return []

    def _limits(self) -> list[Bound]:
        """Those that hold throughout the operator's domain."""
        return []

    def _share(self, index: int, count: int) -> SetValued | None:
        """Its action on one of the factors of a product, unless it couples them."""
        return None

    def _cone(self, space: Space) -> Cone | None:
        """The cone whose subdifferential this is, if it is one."""
        return None

    def _resolvent(self, x: Element, step: Step) -> Element:
        """The resolvent, once its arguments are checked."""
        raise NotImplementedError

    def switches(self, x: Element, step: float) -> list[Element]:
        """Functions that change sign where `resolvent(x, step)` has a kink, if that is known."""
        return []

    def value(self, x: Element) -> float:
        """The convex function whose subdifferential this is."""
        raise TypeError(f"{self} is given by its resolvent alone, and has no value")

    def ends_on(self, space: Space) -> Array | None:
        """The values that it demands, or NaN, at the two ends or at a region's boundary nodes."""
        return None

    def null_space(self, space: Space) -> list[Element]:
        """Orthogonal directions along which B does not change, if any are known."""
        return []

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to __rmul__

    # The results of + and * are subclasses, so the modules that define them supply these.
    _sum: ClassVar[Callable[[SetValued, object], SetValued]]
    _multiple: ClassVar[Callable[[SetValued, float], SetValued]]

    def __add__(self, other: object) -> SetValued:
        return SetValued._sum(self, other)

    def __radd__(self, other: object) -> SetValued:
        return self if type(other) is int and other == 0 else self + other  # so that `sum` works

    def __mul__(self, factor: float) -> SetValued:
        return SetValued._multiple(self, factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> SetValued:
        return self * (1 / positive("the divisor", divisor))

    def __repr__(self) -> str:
        shown = (Datum, float, SetValued, tuple)
        settings = (f"{k.lstrip('_')}={v}" for k, v in vars(self).items() if isinstance(v, shown))
        return f"{type(self).__name__}({', '.join(settings)})"


class ConvexSet(SetValued):
    """A closed convex set, which stands for its normal cone. A subclass defines `project(x)`.

    `x in C` allows for rounding. `C1 + C2` is their `Intersection`, since normal cones add so.
    """

    _hooks = ("project", "_project")

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "project" in vars(cls):  # the built-in sets skip its check, which `resolvent` has made
            cls._resolvent = lambda self, x, step: _projection(self, x)  # type: ignore[method-assign]

    def project(self, x: Element) -> Element:
        """The nearest point of the set, in the norm of the space."""
        if not isinstance(x, Element):
            raise _not_an_element(x)
        is_followed = self._derivative is not None and is_recorded(x)
        return self._recorded(x, 1.0) if is_followed else self._project(x)

    def _project(self, x: Element) -> Element:
        """The projection, once its argument is checked."""
        raise NotImplementedError

    def _resolvent(self, x: Element, step: Step) -> Element:
        return self._project(x)

    def __contains__(self, x: Element) -> bool:
        return (self.resolvent(x, 1.0) - x).norm() <= 1e-11 * max(1, x.norm())

    def value(self, x: Element) -> float:
        """The indicator function: 0 on the set, and infinite outside it."""
        return 0.0 if x in self else math.inf


def _projection(C: Any, x: Element) -> Element:
    """What a user's set returns, as an element."""
    nearest = C.project(x)
    if nearest is None:
        raise TypeError(f"{type(C).__name__}.project returned None: is a `return` missing?")
    return x.space(nearest)


def _overrides(kind: type, hooks: tuple[str, ...]) -> bool:
    own = (base for base in kind.__mro__ if base not in (SetValued, ConvexSet))
    return any(hook in vars(base) for base in own for hook in hooks)


class Zero(ConvexSet):
    """B = 0, the normal cone of the whole space."""

    pointwise = True

    def _project(self, x: Element) -> Element:
        return x

    def _terms(self, space: Space) -> list[Term]:
        return [Term(None, Graph())]

    def _share(self, index: int, count: int) -> SetValued:
        return self


class _UserSet(ConvexSet):
    def __init__(self, original: Any) -> None:
        self._original = original

    def _project(self, x: Element) -> Element:
        return _projection(self._original, x)


def ends_of(B: object, space: Space) -> Array | None:
    return B.ends_on(space) if isinstance(B, SetValued) else None


def limits_of(B: object) -> list[Bound]:
    return B._limits() if isinstance(B, SetValued) else []


def share_of(B: object, index: int, count: int) -> SetValued | None:
    return B._share(index, count) if isinstance(B, SetValued) else None


def cone_of(B: object, space: Space) -> Cone | None:
    return B._cone(space) if isinstance(B, SetValued) else None


def continuous_parts(B: object, x: Element) -> list[Continuous]:
    return B._continuous(x) if isinstance(B, SetValued) and B.is_stiff else []


def needs_newton(B: object) -> bool:
    """Whether it has a sum with derivatives in it."""
    return is_costly(B) and is_stiff(B)


def is_stiff(B: object) -> bool:
    return isinstance(B, SetValued) and B.is_stiff


def is_pointwise(B: object) -> bool:
    return bool(getattr(B, "pointwise", False))


def is_costly(B: object) -> bool:
    return isinstance(B, SetValued) and B.is_costly


def has_projection(C: object) -> bool:
    """Whether this is a set. A user's own needs no base class, so the method alone decides."""
    return hasattr(C, "project") and not isinstance(C, type)


def has_resolvent(B: object) -> bool:
    """Whether this is a set-valued operator; as with sets, the method alone decides."""
    return hasattr(B, "resolvent") and not isinstance(B, type)


def as_set(name: str, C: Any) -> ConvexSet:
    """A set from any object with `project(x)`."""
    if not has_projection(C):
        raise TypeError(
            f"{name} must be a set with project(x), such as fs.Box(lower=0), not {C!r:.60}"
        )
    return C if isinstance(C, ConvexSet) else _UserSet(C)


def as_set_valued(name: str, B: Any) -> Any:
    """An object with `resolvent(x, step)`, from such an object, a set or None."""
    if B is None:
        return Zero()
    if has_resolvent(B):
        return B
    if hasattr(B, "project"):
        return as_set(name, B)
    raise TypeError(
        f"{name} must be a set or have resolvent(x, step), such as fs.Box(lower=0) or fs.L1Norm(), "
        f"not {B!r:.60}. A single-valued operator belongs in A, or in fs.Pointwise"
    )


def switches(B: object, x: Element, step: float) -> list[Element]:
    """The operator's switches; a user's own need not have any."""
    found = B.switches(x, step) if hasattr(B, "switches") else []
    if isinstance(found, Element | Function) or not isinstance(found, Iterable):
        raise TypeError(f"switches must return a list of elements, not {found!r:.60}")
    return list(map(x.space, found))


def terms_of(B: object, space: Space) -> list[Term]:
    """B as a sum, in which as much as possible is a `Graph`."""
    if not isinstance(B, SetValued) or (space.size is None and type(B) is not Zero):
        return [Term(None, B)]
    return merged(B._terms(space))


def along(g: Element, d: Element) -> Element:
    """The part of d in the direction of g, or 0 if g is."""
    unit = g / (g.norm() or 1.0)
    return FiniteRank([unit], [unit])(d)
