"""Operators between products of spaces."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, TypeAlias

from funcspace.operators.algebra import LinearOperator, check_linear
from funcspace.operators.circuit import RangeOf
from funcspace.operators.ranges import changes_interval, known_range, sure_range
from funcspace.spaces import L2, Deferred, Element, Euclidean, Product, Space

_Rows: TypeAlias = list[list[LinearOperator | None]]


class Block(LinearOperator):
    """A matrix of operators, with None for a zero block: `Block([[I, V], [-V.adjoint, None]])`.

    A single column acts on a plain element, and a single row returns one.
    """

    def __init__(self, rows: Sequence[Sequence[LinearOperator | None]]) -> None:
        if not (
            rows and all(isinstance(row, Sequence) and len(row) == len(rows[0]) for row in rows)
        ):
            raise ValueError(
                "Block takes a list of rows of equal length, such as [[S, T], [None, S]]"
            )
        self._rows: _Rows = [[T and check_linear("each block", T) for T in row] for row in rows]
        self._columns: _Rows = [
            [T and T.adjoint for T in column] for column in zip(*self._rows, strict=True)
        ]
        self._changes_interval = any(T and changes_interval(T) for row in self._rows for T in row)
        if not all(any(line) for line in (*self._rows, *self._columns)):
            raise ValueError(
                "each row and column of a Block needs an operator: use 0 * fs.Identity()"
            )

    def apply(self, x: Element) -> Any:
        return self._multiply(x, None, adjoint=False)

    def apply_adjoint(self, y: Element) -> Any:
        return self._multiply(y, None, adjoint=True)

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        return space(self._multiply(x, space, adjoint))

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        spaces = self._row_spaces(space, adjoint)
        if len(self._rows) == len(self._columns) > 1:  # a row that could go anywhere stays put
            sure, own = self._row_spaces(space, adjoint, sure_range), _factors(space, len(spaces))
            spaces = [a or _fitting(b, c) for a, b, c in zip(sure, spaces, own, strict=True)]
        if not all(spaces):
            return None
        return spaces[0] if len(spaces) == 1 else Product(*filter(None, spaces))

    def _is_sure(self, space: Space, adjoint: bool) -> bool:
        return all(self._row_spaces(space, adjoint, sure_range))

    def _row_spaces(
        self, space: Space, adjoint: bool, range_of: RangeOf | None = None
    ) -> list[Space | None]:
        rows = self._columns if adjoint else self._rows
        sources = _factors(space, len(rows[0]))
        finders = [range_of] if range_of else [sure_range, known_range]
        candidates = (
            (find(T, H) for find in finders for T, H in zip(row, sources, strict=True) if T)
            for row in rows
        )
        return [next(filter(None, found), None) for found in candidates]

    def _multiply(self, x: Element, target: Space | None, adjoint: bool) -> Any:
        rows = self._columns if adjoint else self._rows
        target = target or self._range(x.space, adjoint)
        spaces = _factors(target, len(rows)) if target else self._row_spaces(x.space, adjoint)
        parts = tuple(x) if len(_factors(x.space, len(rows[0]))) > 1 else (x,)
        images = [
            reduce(add, (T(part, space) for T, part in zip(row, parts, strict=True) if T))
            for row, space in zip(rows, spaces, strict=True)
        ]
        if len(images) == 1:
            return images[0]
        if all(isinstance(image, Element) for image in images):
            return Product(*(image.space for image in images))(images)
        return Deferred(lambda space: self._into(x, space, adjoint))


class Factor(LinearOperator):
    """The part of x in one factor of a product."""

    def __init__(self, product: Product, index: int) -> None:
        self._product, self._index = product, index

    def apply(self, x: Element) -> Element:
        part: Element = x[self._index]
        return part

    def apply_adjoint(self, y: Element) -> Element:
        count = len(self._product.spaces)
        return self._product([y if i == self._index else 0 for i in range(count)])


def _fitting(guess: Space | None, own: Space) -> Space | None:
    """The row's own space, unless the row's image cannot lie in that."""
    if guess is None:
        return own if isinstance(own, L2) else None
    return own if guess.size == own.size and isinstance(guess, Euclidean) else guess


def _factors(space: Space, count: int) -> Sequence[Space]:
    factors = space.spaces if isinstance(space, Product) and count > 1 else (space,)
    if len(factors) != count:
        raise ValueError(
            f"a Block of {count} columns acts on a Product of {count} spaces, not on {space}"
        )
    return factors
