"""The stand-in for A during a solve."""

from typing import Any

from funcspace.operators.krylov import Map
from funcspace.problems.inclusion import checked_image
from funcspace.spaces import Element


class CountedOperator:
    """A, counted and checked. It keeps its last value, which the residual and the method share."""

    __slots__ = ("__wrapped__", "_last", "calls")

    def __init__(self, A: Map) -> None:
        self.__wrapped__, self.calls = A, 0
        self._last: tuple[Element, Element] | None = None

    def __call__(self, x: Element) -> Element:
        if self._last is None or self._last[0] is not x:
            self._last = None  # frees its memory before more is needed
            self.calls += 1
            image = self.__wrapped__(x)
            is_right = type(image) is Element and image.space is x.space
            self._last = x, image if is_right else checked_image("A", image, x)
        return self._last[1]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)
