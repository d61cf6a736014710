"""The inverses of differential operators, which are integral ones."""

import numpy as np

from discretizations.support.arguments import positive
from funcspace.operators.algebra import LinearOperator, Square
from funcspace.operators.integral import Volterra
from funcspace.operators.poisson import Poisson
from funcspace.spaces import Datum, Element, Euclidean, Function, Space
from funcspace.spaces.access import cached_element, interval_of, region_of
from funcspace.spaces.function import needs_mesh
from funcspace.spaces.tape import Inner, Outer

_CHECKED_POINTS = 2001
_V = Volterra()
_V_ADJOINT = _V.adjoint


def less_a_multiple(x: Element, of: Element, measured_by: Element) -> Element:
    """x − c · of, for the c that makes it orthogonal to `measured_by`."""
    size = Inner(measured_by)(x, Euclidean(1)) / of.inner(measured_by)
    return x - Outer(of)(size, x.space)


class Conduction(Square):
    """The u with −(c u′)′ = x. At each end, u is 0 if that is `held`, and c u′ is 0 if not."""

    def __init__(self, coefficient: object, held: tuple[bool, bool]) -> None:
        self.coefficient, self._held = Datum("coefficient", coefficient), held
        # The slope is gathered from the end that is held, and the flux from the one that has none.
        self.integral: LinearOperator = _V_ADJOINT if held == (False, True) else _V
        self._gathering: LinearOperator = _V if held == (False, True) else _V_ADJOINT
        self.in_the_plane = Poisson(self.coefficient, any(held))
        if self.coefficient.number is not None:
            positive("coefficient", self.coefficient.number)

    def resistance(self, space: Space) -> Element:
        """1 / c."""
        return cached_element(space, self, "resistance", self._resistance)

    def _resistance(self, space: Space) -> Element:
        c = space(self.coefficient.pointwise(space))
        least, given = c.extremes()[0], self.coefficient.value
        if isinstance(given, Function) and not needs_mesh(given):  # it may dip between the nodes
            start, *_, end = interval_of(space).domain
            between = given(np.linspace(start, end, _CHECKED_POINTS)[1:-1])
            least = min(least, between[between < 0].min(initial=least))
        if not least > 0:
            raise ValueError(f"the coefficient must be positive, but falls to {least:.3g}")
        return 1 / c

    def apply(self, x: Element) -> Element:
        if region_of(x.space):
            return self.in_the_plane(x)
        return self.integral(self.slope(self._gathering(x)))

    def slope(self, flux: Element) -> Element:
        """u′. Between two held ends, the flux is known but for a constant."""
        resistance = self.resistance(flux.space)
        slope = flux * resistance
        return less_a_multiple(slope, resistance, flux.space(1)) if all(self._held) else slope

    def apply_adjoint(self, y: Element) -> Element:
        return self.apply(y)


class Green(Conduction):
    """The inverse of `Diffusion` with zero boundary values: x ↦ the u with −(c u′)′ = x.

    In the plane, that is −div(c ∇u) = x. It is symmetric and monotone, and costs as much as two
    Volterra operators, or in the plane one sparse solve.

    Parameters
    ----------
    coefficient : number, callable or element
        The positive function c.

    Examples
    --------
    >>> import funcspace as fs
    >>> from discretizations import Chebyshev
    >>> round(fs.Green()(fs.L2(Chebyshev(8))(1))(0.5), 9)
    0.125
    """

    def __init__(self, coefficient: object = 1) -> None:
        super().__init__(coefficient, (True, True))
        self.in_the_plane.has_dear_form = True  # it smooths, so a coarse mesh will do for most
