"""Operators between products of spaces."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, TypeAlias

from funcspace.operators.algebra import LinearOperator, check_linear
from funcspace.spaces import Deferred, Element, Product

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
        if not all(any(line) for line in (*self._rows, *self._columns)):
            raise ValueError(
                "each row and column of a Block needs an operator: use 0 * fs.Identity()"
            )

    def _apply(self, x: Element) -> Any:
        return _multiply(self._rows, x)

    def _apply_adjoint(self, y: Element) -> Any:
        return _multiply(self._columns, y)


def _multiply(rows: _Rows, x: Element) -> Any:
    width = len(rows[0])
    parts = tuple(x) if isinstance(x.space, Product) and width > 1 else (x,)
    if len(parts) != width:
        raise ValueError(
            f"a Block of {width} columns acts on a Product of {width} spaces, not on {x.space}"
        )
    images = [
        reduce(add, (T(part) for T, part in zip(row, parts, strict=True) if T)) for row in rows
    ]
    if len(images) == 1:
        return images[0]
    if all(isinstance(image, Element) for image in images):
        return Product(*(image.space for image in images))(images)
    return Deferred(lambda space: space(images))
