"""Affine operators, whose resolvents are linear solves."""

from typing import Any

from funcspace.operators.algebra import LinearOperator, check_linear
from funcspace.spaces import Datum, Element
from funcspace.spaces.abilities import Symbolic


class Affine:
    """x ↦ Tx + offset. As an A, it lets implicit methods reuse one factorization.

    Parameters
    ----------
    T : LinearOperator
        The linear part.
    offset : number, callable, array or element
        The constant part.
    """

    def __init__(self, T: LinearOperator, offset: object = 0) -> None:
        self.T, self._offset = check_linear("T", T), Datum("offset", offset)

    @property
    def offset(self) -> object:
        return self._offset.value

    def __call__(self, x: Any) -> Any:
        image: Any = self.T(x)
        if isinstance(x, Symbolic):
            return image + self.offset
        if not isinstance(image, Element):  # the offset says where, or else x does
            offset = self._offset.value
            image = self.T(x, offset.space if isinstance(offset, Element) else x.space)
        return image + self._offset.on(image.space)

    def resolvent(self, x: Element, step: float) -> Element:
        """The z with z + step (Tz + offset) = x."""
        return self.T.resolvent(x - step * self._offset.on(x.space), step)
