"""Sets whose projections have closed forms. Their data may be numbers, functions or arrays."""

import math

from discretizations.support.arguments import nonnegative, real
from funcspace.operators import Functionals
from funcspace.resolvents.base import Bound, ConvexSet, SetValued, Step, along
from funcspace.resolvents.graphs import FAR, Graph, Term
from funcspace.spaces import Datum, Element, Space
from funcspace.spaces.access import cached, cached_element
from funcspace.spaces.datum import is_partly_negative


def check_radius(radius: float) -> float:
    """A radius, which is infinite for the whole space."""
    is_infinite = isinstance(radius, float) and radius == math.inf
    return math.inf if is_infinite else nonnegative("radius", radius)


class Slab(ConvexSet):
    """lower ≤ ⟨normal, x⟩ ≤ upper.

    Parameters
    ----------
    normal : number, callable or element
        The function that x is multiplied with.
    lower, upper : float
        The bounds on the inner product. Either may be infinite.
    """

    def __init__(self, normal: object, lower: float, upper: float) -> None:
        self._normal = Datum("normal", normal)
        self._lower, self._upper = real("lower", lower, ends="[)"), real("upper", upper, ends="(]")
        if self._lower > self._upper:
            raise ValueError(f"the slab is empty: lower = {lower} exceeds upper = {upper}")
        if self._normal.number == 0:
            self._check_zero_normal()

    def _check_zero_normal(self) -> None:
        if not self._lower <= 0 <= self._upper:
            raise ValueError(f"{self} is empty: its normal is zero, and 0 breaks the bound")

    def _length(self, space: Space) -> float:
        if (length := self._normal.on(space).norm()) == 0:
            self._check_zero_normal()
        return length or 1.0

    def _heights(self, space: Space) -> tuple[float, float]:
        return self._lower / self._length(space), self._upper / self._length(space)

    def _unit_normal(self, space: Space) -> Element:
        return self._normal.on(space) / self._length(space)

    def _project(self, x: Element) -> Element:
        space = x.space
        unit = cached_element(space, self, "unit normal", self._unit_normal)
        lower, upper = cached(space, self, "heights", self._heights)
        height = x.inner(unit)
        excess = height - min(max(height, lower), upper)
        return x if excess == 0 else x - excess * unit

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        is_inside = y is x and self._lower < self._upper
        return d if is_inside else d - along(self._normal.on(x.space), d)

    def _terms(self, space: Space) -> list[Term]:
        heights = Graph.between(*self._heights(space))
        return [Term(Functionals(self._unit_normal(space)), heights)]


class HalfSpace(Slab):
    """⟨normal, x⟩ ≤ offset.

    Parameters
    ----------
    normal : number, callable or element
        The function that x is multiplied with.
    offset : float
        The greatest value of the inner product.
    """

    def __init__(self, normal: object, offset: float) -> None:
        super().__init__(normal, -math.inf, real("offset", offset, ends="(]"))


class Hyperplane(Slab):
    """⟨normal, x⟩ = offset.

    Parameters
    ----------
    normal : number, callable or element
        The function that x is multiplied with.
    offset : float
        The value of the inner product.
    """

    def __init__(self, normal: object, offset: float) -> None:
        super().__init__(normal, real("offset", offset), offset)


class Ball(ConvexSet):
    """‖x − center‖ ≤ radius.

    Parameters
    ----------
    center : number, callable, array or element
        The centre.
    radius : float
        The radius, in the norm of the space. It may be infinite.
    """

    def __init__(self, center: object = 0, radius: float = 1) -> None:
        self._center = Datum("center", center)
        self._radius = check_radius(radius)

    def _project(self, x: Element) -> Element:
        center = self._center.on(x.space)
        offset = x - center
        length = offset.norm()
        return x if length <= self._radius else center + (self._radius / length) * offset

    def _derivative(self, x: Element, y: Element, step: Step, d: Element) -> Element:
        offset = x - self._center.on(x.space)
        return d if y is x else (self._radius / offset.norm()) * (d - along(offset, d))

    def __contains__(self, x: Element) -> bool:
        center = self._center.on(x.space)
        return (x - center).norm() <= self._radius + 1e-12 * (self._radius + center.norm())


class Point(ConvexSet):
    """The set of one point."""

    pointwise = True

    def __init__(self, point: object) -> None:
        self._point = Datum("point", point)

    def _project(self, x: Element) -> Element:
        return self._point.on(x.space)

    def _terms(self, space: Space) -> list[Term]:
        return [Term(None, Graph.point(self._point.on(space)))]


class Box(ConvexSet):
    """lower ≤ x ≤ upper at every point; on a mesh, at every node.

    Parameters
    ----------
    lower, upper : number, callable, array or element, optional
        The bounds. None leaves a side open, and a function may be infinite in places. On a
        `Product`, a tuple gives one for each factor.

    Raises
    ------
    ValueError
        If the box is empty.

    Examples
    --------
    >>> import funcspace as fs
    >>> fs.Box(0, 1).project(fs.Euclidean(3)([-1, 0.5, 2])).values.tolist()
    [0.0, 0.5, 1.0]
    """

    pointwise = True

    def __init__(self, lower: object = None, upper: object = None) -> None:
        for name, bound, beyond in (("lower", lower, math.inf), ("upper", upper, -math.inf)):
            if isinstance(bound, float) and bound == beyond:
                raise ValueError(f"the box is empty: {name} = {bound}")
        self._lower = Datum("lower", -math.inf if lower is None else lower, unbounded=-math.inf)
        self._upper = Datum("upper", math.inf if upper is None else upper, unbounded=math.inf)
        low, high = self._lower.number, self._upper.number
        if low is not None and high is not None and low > high:
            raise ValueError(f"the box is empty: lower = {low:g} exceeds upper = {high:g}")

    @property
    def limits(self) -> tuple[object, object]:
        """The lower and the upper bound."""
        return self._lower.value, self._upper.value

    def _bounds(self, x: Element) -> tuple[Element | float, Element | float]:
        low, high = self._lower.number, self._upper.number
        if low is not None and high is not None:
            return low, high
        cached(x.space, self, "checked", self._check_not_empty)
        return self._lower.bound_on(x), self._upper.bound_on(x)

    def _check_not_empty(self, space: Space) -> bool:
        if self._lower.number == -math.inf or self._upper.number == math.inf:
            return True
        # Where one side is open, it lies beyond the other.
        low, high = (space(bound.bound_on(space(0))) for bound in (self._lower, self._upper))
        lower, upper = self._lower.bound_on(high), self._upper.bound_on(low)
        least, greatest = (width := space(upper / 2 - lower / 2)).extremes()
        if least < -1e-12 * min(1, abs(greatest)) and is_partly_negative(width):
            raise ValueError(f"the box is empty: lower exceeds upper, by up to {-2 * least:.3g}")
        return True

    def _project(self, x: Element) -> Element:
        return x.clip(*self._bounds(x))

    def _terms(self, space: Space) -> list[Term]:
        bounds = self._bounds(space(FAR))
        lower, upper = (b.clip(-FAR, FAR) if isinstance(b, Element) else b for b in bounds)
        return [Term(None, Graph.between(lower, upper))]

    def _limits(self) -> list[Bound]:
        return [Bound(1, (self._lower,)), Bound(-1, (self._upper,))]

    def _share(self, index: int, count: int) -> SetValued:
        return Box(self._lower.share(index, count), self._upper.share(index, count))

    def switches(self, x: Element, step: float) -> list[Element]:
        return [x - b for b in self._bounds(x) if isinstance(b, Element) or math.isfinite(b)]
