"""The path for large spaces: sums are deferred, then evaluated in one compiled pass."""

from discretizations.fused.vectors import FusedVectors
from discretizations.nodal import NodalVectors
from discretizations.validation import Array

__all__ = ["FusedVectors", "vectors_for"]

FUSED_SIZE = 2**14  # below this, the passes saved do not repay the import of Numba


def vectors_for(size: int, weights: Array | float) -> NodalVectors:
    """The quickest arithmetic for this many nodes."""
    return (FusedVectors if size >= FUSED_SIZE else NodalVectors)(size, weights)
