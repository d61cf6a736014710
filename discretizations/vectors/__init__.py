"""Arithmetic on values at nodes: plain arrays, or fused loops for large spaces."""

from discretizations.support.arrays import Array
from discretizations.vectors.fused.vectors import FusedVectors
from discretizations.vectors.nodal import NodalVectors

__all__ = ["FusedVectors", "NodalVectors", "vectors_for"]

FUSED_SIZE = 2**14  # below this, the passes saved do not repay the import of Numba


def vectors_for(size: int, weights: Array | float) -> NodalVectors:
    """The quickest arithmetic for this many nodes."""
    return (FusedVectors if size >= FUSED_SIZE else NodalVectors)(size, weights)
