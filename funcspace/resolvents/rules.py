"""New set-valued operators from old ones."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from discretizations.support.arguments import positive
from discretizations.support.arrays import Array
from funcspace.operators import Affine, Identity, LinearOperator
from funcspace.operators.blocks import Factor
from funcspace.resolvents.base import (
    Bound,
    Continuous,
    SetValued,
    Step,
    as_set,
    as_set_valued,
    cone_of,
    continuous_parts,
    ends_of,
    has_projection,
    is_costly,
    is_pointwise,
    is_stiff,
    limits_of,
    share_of,
    switches,
    terms_of,
)
from funcspace.resolvents.graphs import Cone, Graph, Term
from funcspace.resolvents.sums import Sum
from funcspace.spaces import Datum, Element, Product, Space


class _MaybeSet(SetValued):
    """A rule that makes a set if it is given sets."""

    _is_set: bool

    @property
    def project(self) -> Callable[[Element], Element]:
        """The projection, if this is made of sets."""
        if not self._is_set:
            raise AttributeError(f"{self} is not a set, so it has a resolvent but no projection")
        return partial(self.resolvent, step=1.0)

    def __contains__(self, x: Element) -> bool:
        return x in as_set("the operand of `in`", self)


class _Derived(SetValued):
    def __init__(self, B: object) -> None:
        self.B = as_set_valued("B", B)
        self.pointwise = is_pointwise(self.B)
        self.is_stiff, self.is_costly = is_stiff(B), is_costly(B)


class Shifted(_Derived, _MaybeSet):
    """x ↦ B(x − shift). For a set, this is the set moved by `shift`.

    Parameters
    ----------
    B : set or set-valued operator
        What is moved.
    shift : number, callable, array or element
        By how much.
    """

    def __init__(self, B: object, shift: object) -> None:
        super().__init__(B)
        self.shift, self._is_set = Datum("shift", shift), has_projection(self.B)

    def _resolvent(self, x: Element, step: Step) -> Element:
        shift = self._moved(x.space)
        return shift + x.space(self.B.resolvent(x - shift, step))

    def ends_on(self, space: Space) -> Array | None:
        ends = ends_of(self.B, space)
        return None if ends is None else ends + np.mean(self.shift.at_ends(space), axis=0)

    def _limits(self) -> list[Bound]:
        return [Bound(sign, (*data, self.shift)) for sign, data in limits_of(self.B)]

    def _share(self, index: int, count: int) -> SetValued | None:
        B, shift = share_of(self.B, index, count), self.shift.share(index, count)
        # A function is sampled for a pointwise operator, and projected for any other.
        is_alike = is_pointwise(B) == self.pointwise or isinstance(shift, float | int)
        return Shifted(B, shift) if B and is_alike else None

    def _cone(self, space: Space) -> Cone | None:
        cone = cone_of(self.B, space)
        return cone and Cone(cone.weight, cone.center + self._moved(space))

    def _continuous(self, x: Element) -> list[Continuous]:
        return continuous_parts(self.B, x - self._moved(x.space))

    def _moved(self, space: Space) -> Element:
        """A pointwise operator's shift moves its bounds and kinks, so it is sampled as they are."""
        return space(self.shift.pointwise(space)) if self.pointwise else self.shift.on(space)

    def _terms(self, space: Space) -> list[Term]:
        def moved(G: object, shift: Element) -> object:
            if isinstance(G, Inverse) and is_piecewise_linear(G.B):
                return Inverse(Sum(G.B, Affine(0 * Identity(), shift)))
            return G.shifted(shift) if isinstance(G, Graph) else Shifted(G, shift)

        shift = self._moved(space)
        return [Term(T, moved(G, T(shift) if T else shift)) for T, G in terms_of(self.B, space)]

    def switches(self, x: Element, step: float) -> list[Element]:
        return switches(self.B, x - self._moved(x.space), step)

    def value(self, x: Element) -> float:
        return float(self.B.value(x - self._moved(x.space)))


def is_piecewise_linear(B: object) -> bool:
    """Whether B is made of affine operators and affine sets."""
    if type(B) is Sum:
        return all(map(is_piecewise_linear, B.terms))
    return isinstance(B, LinearOperator | Affine) or hasattr(B, "stretched")


def _scaled(G: Any, factor: float) -> object:
    """factor · G, in a form that Newton's method can still take apart."""
    if isinstance(G, Graph):
        return G.scaled(factor)
    if isinstance(G, LinearOperator):
        return factor * G
    if isinstance(G, Inverse) and is_piecewise_linear(G.B):
        return Inverse(_slowed(G.B, factor))
    return Scaled(G, factor)


def _slowed(B: Any, factor: float) -> Any:
    """w ↦ B(w / factor), for a piecewise linear B."""
    if isinstance(B, Sum):
        return Sum(*(_slowed(term, factor) for term in B.terms))
    if isinstance(B, Affine):
        return Affine(B.T / factor, B.offset)
    return B / factor if isinstance(B, LinearOperator) else B.stretched(factor)


class Scaled(_Derived):
    """factor · B, for a positive factor.

    Parameters
    ----------
    B : set-valued operator
        The operator.
    factor : float
        The factor.
    """

    def __init__(self, B: object, factor: float) -> None:
        super().__init__(B)
        self.factor = positive("factor", factor)

    def ends_on(self, space: Space) -> Array | None:
        return ends_of(self.B, space)

    def _limits(self) -> list[Bound]:
        return limits_of(self.B)

    def _share(self, index: int, count: int) -> SetValued | None:
        return (B := share_of(self.B, index, count)) and Scaled(B, self.factor)

    def _cone(self, space: Space) -> Cone | None:
        cone = cone_of(self.B, space)
        return cone and Cone(self.factor * cone.weight, cone.center)

    def _continuous(self, x: Element) -> list[Continuous]:
        return continuous_parts(self.B, x)

    def null_space(self, space: Space) -> list[Element]:
        return self.B.null_space(space) if isinstance(self.B, SetValued) else []

    def _resolvent(self, x: Element, step: Step) -> Element:
        return x.space(self.B.resolvent(x, self.factor * step))

    def _terms(self, space: Space) -> list[Term]:
        return [Term(T, _scaled(G, self.factor)) for T, G in terms_of(self.B, space)]

    def switches(self, x: Element, step: float) -> list[Element]:
        return switches(self.B, x, self.factor * step)

    def value(self, x: Element) -> float:
        return self.factor * float(self.B.value(x))


SetValued._multiple = Scaled


class Inverse(_Derived):
    """B⁻¹, by Moreau's identity. For a convex function, this is its conjugate."""

    def _resolvent(self, x: Element, step: Step) -> Element:
        return x - x.space(self.B.resolvent(x / step, 1 / step)) * step

    def _terms(self, space: Space) -> list[Term]:
        (T, G), *others = terms_of(self.B, space)
        is_graph = isinstance(G, Graph) and T is None and not others
        return [Term(None, G.inverse() if is_graph else self)]

    def switches(self, x: Element, step: float) -> list[Element]:
        return switches(self.B, x / step, 1 / step)


class SeparableSum(_MaybeSet):
    """One operator or set for each factor of a `Product`; None leaves a factor free.

    Parameters
    ----------
    *parts : set, set-valued operator or None
        In the order of the factors.
    """

    def __init__(self, *parts: object) -> None:
        self.parts = tuple(as_set_valued("each part", B) for B in parts)
        self._is_set = all(has_projection(B) for B in self.parts)
        self.pointwise = all(map(is_pointwise, self.parts))
        self.is_costly = any(map(is_costly, self.parts))
        self.is_stiff = any(map(is_stiff, self.parts))

    def _resolvent(self, x: Element, step: Step) -> Element:
        self._fitting(x.space)
        steps = step if isinstance(step, Element) else [step] * len(self.parts)
        return x.space([B.resolvent(*pair) for B, *pair in zip(self.parts, x, steps, strict=True)])

    def _fitting(self, space: Space) -> Product:
        if not isinstance(space, Product) or len(space.spaces) != len(self.parts):
            raise ValueError(
                f"this SeparableSum acts on a Product of {len(self.parts)} spaces, not on {space}"
            )
        return space

    def _share(self, index: int, count: int) -> Any:
        return self.parts[index] if len(self.parts) == count else None

    def _terms(self, space: Space) -> list[Term]:
        if not self.is_stiff:
            return [Term(None, self)]
        product, found = self._fitting(space), []
        for index, (B, factor) in enumerate(zip(self.parts, product.spaces, strict=True)):
            pick = Factor(product, index)
            terms = (Term(T @ pick if T else pick, G) for T, G in terms_of(B, factor))
            found += [term for term in terms if not (isinstance(term.G, Graph) and term.G.is_zero)]
        return found

    def _continuous(self, x: Element) -> list[Continuous]:
        pairs = zip(self.parts, x, strict=True)
        return [found for B, part in pairs for found in continuous_parts(B, part)]

    def value(self, x: Element) -> float:
        return float(sum(B.value(part) for B, part in zip(self.parts, x, strict=True)))


def separated(B: Any) -> Any:
    """B with all that it does to single factors in one `SeparableSum`, if it has such a part."""
    if type(B) is SeparableSum or not (count := _factor_count(B)):
        return B
    terms = list(summands(B))
    coupled = [G for G in terms if any(share_of(G, i, count) is None for i in range(count))]
    if len(coupled) == len(terms):
        return B
    rest = Sum(*(G for G in terms if G not in coupled))
    apart = SeparableSum(*(share_of(rest, index, count) for index in range(count)))
    return Sum(apart, *coupled) if coupled else apart


def summands(B: Any) -> Iterator[Any]:
    """The terms of a sum, and of the sums in it."""
    if type(B) is Scaled and type(B.B) is Sum:
        B = Sum(*(Scaled(term, B.factor) for term in B.B.terms))
    if type(B) is not Sum:
        yield B
        return
    for term in B.terms:
        yield from summands(term)


def _factor_count(B: Any) -> int:
    """That of a `SeparableSum` in B, or else 0."""
    if isinstance(B, Sum):
        return max(map(_factor_count, B.terms))
    if isinstance(B, _Derived):
        return _factor_count(B.B)
    return len(B.parts) if type(B) is SeparableSum else 0
