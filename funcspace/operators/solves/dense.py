"""Dense LU."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from discretizations.support.arrays import Array
from funcspace.operators.network import Network
from funcspace.operators.solves.forms import Solve, matrix_of, singular
from funcspace.spaces.access import view
from funcspace.spaces.tape import Times


class Dense:
    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    def times(self, x: Array) -> Array:
        return self._matrix @ x

    def factor(self, shift: Array, scale: Array) -> Solve:
        matrix = scale[:, None] * self._matrix
        matrix.flat[:: len(matrix) + 1] += shift
        largest = np.abs(matrix).max(axis=1)  # so that no row's units decide the pivots
        if not ((largest > 0) & (largest < np.inf)).all():
            return singular
        matrix /= largest[:, None]
        lu, pivots, _ = scipy.linalg.lapack.dgetrf(np.asfortranarray(matrix), overwrite_a=True)
        return lambda r: scipy.linalg.lapack.dgetrs(lu, pivots, r / largest)[0]


class _Blocks:
    """A slot's dependence on each input: a matrix, or a vector for a diagonal one."""

    def __init__(self, blocks: dict[int, Array]) -> None:
        self.blocks = blocks

    def __rmul__(self, factor: float) -> _Blocks:
        return _Blocks({i: factor * block for i, block in self.blocks.items()})

    def __add__(self, other: _Blocks) -> _Blocks:
        blocks = self.blocks | other.blocks
        for i in self.blocks.keys() & other.blocks.keys():
            a, b = self.blocks[i], other.blocks[i]
            blocks[i] = a + b if a.ndim == b.ndim else _full(a) + _full(b)
        return _Blocks(blocks)


def _full(block: Array) -> Array:
    return np.diag(block) if block.ndim == 1 else block


def dense_matrix(network: Network) -> Array:
    """The matrix of a network, on nodal values."""

    def apply(link: Any, value: _Blocks, slot: int) -> _Blocks:
        blocks = value.blocks.items()
        if isinstance(link, Times):
            return _Blocks({i: (block.T * view(link.factor)).T for i, block in blocks})
        matrix = matrix_of(link, network.source_of(slot), network.spaces[slot])
        return _Blocks({i: matrix * b if b.ndim == 1 else matrix @ b for i, b in blocks})

    circuit, sizes = network.circuit, [len(space.weights) for space in network.spaces]
    columns, rows = sizes[: circuit.inputs], sizes[-circuit.outputs :]
    images = circuit.fold([_Blocks({i: np.ones(n)}) for i, n in enumerate(columns)], apply)
    found: list[dict[int, Array]] = [image.blocks if image else {} for image in images]
    return np.block(
        [
            [_full(blocks[i]) if i in blocks else np.zeros((m, n)) for i, n in enumerate(columns)]
            for m, blocks in zip(rows, found, strict=True)
        ]
    )
