"""Hilbert spaces, their elements, and functions that have no mesh."""

from funcspace.spaces.core import Element, Space
from funcspace.spaces.datum import Datum
from funcspace.spaces.distances import distance
from funcspace.spaces.euclidean import Euclidean
from funcspace.spaces.function import Deferred, Function
from funcspace.spaces.l2 import L2, SpaceLike, as_space
from funcspace.spaces.product import Product

__all__ = [
    "L2",
    "Datum",
    "Deferred",
    "Element",
    "Euclidean",
    "Function",
    "Product",
    "Space",
    "SpaceLike",
    "as_space",
    "distance",
]
