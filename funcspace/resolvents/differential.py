"""Differential operators, each as the inverse relation of an integral operator.

The integral operator is monotone in every space, so its inverse is maximal monotone there too. It
may have a null vector, so it is never inverted: a resolvent is a solve of the second kind.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from discretizations.polynomials.energy import energy
from discretizations.support.arguments import integer, nonnegative, real
from discretizations.support.arrays import Array
from funcspace.operators import Affine, ConvergenceError, LinearOperator, Volterra
from funcspace.operators.algebra import Square
from funcspace.operators.green import Conduction, less_a_multiple
from funcspace.operators.upwind import UpwindVolterra
from funcspace.resolvents.base import Continuous, SetValued, Step
from funcspace.resolvents.constraints import AffineSet
from funcspace.resolvents.graphs import Graph, Term
from funcspace.resolvents.rules import Inverse
from funcspace.resolvents.sums import Sum
from funcspace.spaces import Datum, Element, Function, Space
from funcspace.spaces.access import cached_element, interval_of, region_of, series_of, view

Ends: TypeAlias = tuple[float | None, float | None]

_V, _UPWIND = Volterra(), UpwindVolterra()
_LONGEST_STEP = 1e8  # times ‖K‖, which leaves half the digits
_SHORT_STEPS, _SETTLED = 30, 1e-7


def _polynomials(space: Space, count: int) -> list[Element]:
    """None, 1, or 1 and a line that is orthogonal to it."""
    one = space(1)
    return [one, less_a_multiple(_V(one), one, one)][:count] if count > 1 else [one][:count]


def _without(polynomials: Sequence[Element], x: Element) -> Element:
    for polynomial in polynomials:
        x = less_a_multiple(x, polynomial, polynomial)
    return x


def _relaxed(K: LinearOperator, b: Element, step: float) -> Element:
    """(I + step K)⁻¹ b. If rounding along K's null vector swamps that, shorter steps lead to it."""
    try:
        return K.resolvent(b, step)
    except ConvergenceError:
        share = _LONGEST_STEP / step / K.norm(b.space) if b.space.size else 1.0
        y = b
        for _ in range(_SHORT_STEPS if share < 1 else 0):  # the resolvent identity
            before, y = y, K.resolvent(share * b + (1 - share) * y, share * step)
            if (y - before).norm() <= _SETTLED * b.norm():
                return y
        raise


class _Compressed(Square):
    """A symmetric operator, on the functions that are orthogonal to the first polynomials."""

    def __init__(self, K: LinearOperator, count: int) -> None:
        self._K, self._count = K, count

    def apply(self, x: Element) -> Element:
        polynomials = _polynomials(x.space, self._count)
        return _without(polynomials, self._K(_without(polynomials, x)))

    def apply_adjoint(self, y: Element) -> Element:
        return self.apply(y)


class _Differential(SetValued):
    """w ∈ B u if u = K w + rest + p and w ⟂ p, where p is any of the first `free` polynomials."""

    is_stiff = True

    def __init__(self, K: LinearOperator, ends: Ends, free: int) -> None:
        self.ends, self._free = ends, free
        self._compressed = _Compressed(K, free) if free else K

    def _rest(self, space: Space) -> Element:
        """The u with B u = 0 that has the boundary values."""
        return space(next((value for value in self.ends if value is not None), 0.0))

    def _check(self, space: Space) -> None:
        interval_of(space, type(self).__name__)

    def _resolvent(self, x: Element, step: Step) -> Element:
        self._check(x.space)
        away = _without(self.null_space(x.space), x - self._rest(x.space))
        return x - _relaxed(self._compressed, away, 1 / float(step))

    def _terms(self, space: Space) -> list[Term]:
        self._check(space)
        inverse: Any = Affine(self._compressed, self._rest(space))
        if self._free:
            inverse = Sum(inverse, AffineSet(self.null_space(space), np.zeros(self._free)))
        return [Term(None, Inverse(inverse))]

    def _continuous(self, x: Element) -> list[Continuous]:
        return [Continuous(x, self.ends)]

    def ends_on(self, space: Space) -> Array | None:
        self._check(space)
        if self.ends == (None, None):
            return None
        if region := region_of(space):
            return np.asarray(view(self._rest(space))[region.boundary_nodes])
        return np.array(self.ends, dtype=float)

    def null_space(self, space: Space) -> list[Element]:
        return _polynomials(space, self._free)


class Derivative(_Differential):
    """u ↦ u′, on the functions with u(a) = `initial`.

    So `Inclusion(lambda u: -f, Derivative() + B)` is the evolution u′ + B u ∋ f.
    """

    def __init__(self, initial: float = 0) -> None:
        super().__init__(_UPWIND, (real("initial", initial), None), 0)

    def value(self, x: Element) -> float:
        raise TypeError("Derivative is no subdifferential, so it has no value: use an Inclusion")

    def __repr__(self) -> str:
        return f"Derivative(initial={self.ends[0]:g})"


class Diffusion(_Differential):
    """u ↦ −(c u′)′, the subdifferential of ½ ∫ c u′², for a positive `coefficient` c.

    In the plane, it is u ↦ −div(c ∇u). It is maximal monotone on L², so it belongs in B.

    Parameters
    ----------
    coefficient : number, callable or element
        The function c.
    boundary : pair, number, callable or None
        On an interval, a pair with the value of u at each end, or None for no flux there; one alone
        serves both. In the plane, one number, function or None for the whole boundary.

    Examples
    --------
    >>> import funcspace as fs
    >>> rod = fs.Inclusion(lambda u: -2, fs.Diffusion(boundary=(0, None)))  # −u″ = 2
    >>> round(fs.solve_adaptive(rod).x(1), 9)
    1.0
    """

    def __init__(self, coefficient: object = 1, boundary: Any = (0, 0)) -> None:
        self._boundary = Datum("boundary", boundary) if callable(boundary) else None
        boundary = 0 if callable(boundary) else boundary
        given = (boundary, boundary) if boundary is None or isinstance(boundary, Real) else boundary
        if not isinstance(given, Sequence | np.ndarray) or len(given) != 2:
            raise TypeError(
                f"boundary must be a pair, such as (0, 1) or (0, None), not {boundary!r:.60}"
            )
        left, right = (None if end is None else real("each boundary value", end) for end in given)
        self._conduction = Conduction(coefficient, (left is not None, right is not None))
        super().__init__(self._conduction, (left, right), int(left is None and right is None))

    def _check(self, space: Space) -> None:
        if region_of(space) is None:
            interval_of(space)
            if self._boundary is not None:
                raise TypeError("on an interval, boundary must be a pair, such as (0, 1)")
        elif self.ends[0] != self.ends[1]:
            raise TypeError("in the plane, boundary must be one number, a function or None")

    def _rest(self, space: Space) -> Element:
        if self._boundary is not None:
            harmonic = partial(self._conduction.in_the_plane.harmonic, boundary=self._boundary)
            return cached_element(space, self, "rest", harmonic)
        left, right = self.ends
        if left is None or right is None or left == right:
            return super()._rest(space)

        def ramp(space: Space) -> Element:
            resistance = self._conduction.resistance(space)
            return left + (right - left) / resistance.integral() * _V(resistance)

        return cached_element(space, self, "rest", ramp)

    def stiffness(self, space: Space) -> Element:
        """The factor of the squared derivative in the energy."""
        return 1 / self._conduction.resistance(space)

    def _continuous(self, x: Element) -> list[Continuous]:
        return [Continuous(x, self.ends, self._conduction.resistance(x.space))]

    def value(self, x: Element) -> float:
        self._check(x.space)
        if region_of(x.space):
            stiffness, u = self._conduction.in_the_plane.stiffness(x.space), view(x)
            missed = (u - view(self._rest(x.space)))[stiffness.held] * (self.ends[0] is not None)
            ramps = stiffness.matrix.diagonal()[stiffness.held] @ missed**2
            return float(u @ (stiffness.matrix @ u) + ramps) / 2
        self._conduction.resistance(x.space)
        c = self._conduction.coefficient
        weight = c.value if isinstance(c.value, Function) else x.space(c.pointwise(x.space))
        return energy(series_of(x), 1, weight, self.ends) / 2

    def __repr__(self) -> str:
        return f"Diffusion({self._conduction.coefficient}, boundary={self._boundary or self.ends})"


class Roughness(_Differential):
    """The penalty (weight / 2) ∫ (u′)², or ∫ (u″)² for `order=2`. The ends are free.

    Parameters
    ----------
    weight : float
        A factor, which is at least 0.
    order : {1, 2}
        Which derivative is penalized.
    """

    def __init__(self, weight: float = 1, order: int = 1) -> None:
        self.weight, self.order = nonnegative("weight", weight), integer("order", order, 1, 2)
        integrals = _V if order == 1 else _V @ _V
        super().__init__(integrals @ integrals.adjoint, (None, None), self.order)

    def _resolvent(self, x: Element, step: Step) -> Element:
        return super()._resolvent(x, self.weight * step) if self.weight else x

    def _terms(self, space: Space) -> list[Term]:
        if not self.weight:
            return [Term(None, Graph())]
        self._check(space)
        constraints = AffineSet(self.null_space(space), np.zeros(self.order))
        return [Term(None, Inverse(Sum(self._compressed / self.weight, constraints)))]

    def stiffness(self, space: Space) -> Element:
        """The factor of the squared derivative in the energy."""
        return space(self.weight)

    def _continuous(self, x: Element) -> list[Continuous]:
        return [Continuous(x, self.ends, x.space(1), self.order)] if self.weight else []

    def value(self, x: Element) -> float:
        return self.weight / 2 * energy(series_of(x), self.order, np.ones_like, self.ends)

    def __repr__(self) -> str:
        return f"Roughness({self.weight:g}, order={self.order})"
