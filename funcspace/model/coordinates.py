"""How the blocks of z are held: in one array, so that a step costs the same for any number."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, starmap
from typing import Any, TypeAlias

import numpy as np
import scipy

from discretizations.support.arrays import Array
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, view
from funcspace.spaces.product import atoms, from_atoms

# An array of nodal values, or on a space with no fixed nodes an element. Both add and multiply.
Vector: TypeAlias = Any


class Coordinates:
    """Elements stand for themselves. `blocks` are the factors of the space."""

    def __init__(self, space: Space) -> None:
        self.space, self.blocks = space, [block.space for block in atoms(space(0))]

    def pack(self, z: Element) -> Vector:
        return z

    def unpack(self, z: Vector) -> Element:
        element: Element = z
        return element

    def spread(self, numbers: Sequence[float] | Array) -> Vector:
        """The vector that has one of these numbers throughout each block."""
        pairs = zip(self.blocks, numbers, strict=True)
        return from_atoms(self.space, (block(float(number)) for block, number in pairs))

    def inner(self, a: Vector, b: Vector) -> float:
        return float(a.inner(b))

    def norm(self, z: Vector) -> float:
        return float(z.norm())

    def block_norms(self, z: Vector) -> Array:
        return np.array([block.norm() for block in atoms(z)])


class NodalCoordinates(Coordinates):
    """The values at the nodes of all blocks, in one array."""

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self.sizes = [len(block.weights) for block in self.blocks]
        self.slices = list(starmap(slice, pairwise(accumulate(self.sizes, initial=0))))
        self.weights = np.concatenate([block.weights for block in self.blocks])
        self._roots, self._length = np.sqrt(self.weights), scipy.linalg.blas.dnrm2

    def pack(self, z: Element) -> Vector:
        return view(z)

    def unpack(self, z: Vector) -> Element:
        return adopt(self.space, z)

    def spread(self, numbers: Sequence[float] | Array) -> Vector:
        return np.repeat(numbers, self.sizes)

    def inner(self, a: Vector, b: Vector) -> float:
        return float((self.weights * a) @ b)

    def norm(self, z: Vector) -> float:
        return float(self._length(self._roots * z))  # which neither overflows nor underflows

    def block_norms(self, z: Vector) -> Array:
        weighted = self._roots * z
        return np.array([self._length(weighted[block]) for block in self.slices])
