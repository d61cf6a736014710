"""The second level of the protocol in the plane: what a backend on a region adds."""

from abc import abstractmethod
from typing import Any

from discretizations.protocol.backend import Backend
from discretizations.protocol.vectors import Data
from discretizations.support.arrays import Array
from discretizations.support.sampling import Vectorized


class Region(Backend):
    """Continuous functions on a region of the plane, held by their values at nodes."""

    @property
    @abstractmethod
    def nodes(self) -> Array:
        """The x of each node, and in a second row the y."""

    @property
    @abstractmethod
    def boundary_nodes(self) -> Array:
        """The indices of the nodes on the boundary, that of any hole included."""

    @property
    @abstractmethod
    def triangles(self) -> Array:
        """Three rows of indices of nodes, which tile the region."""

    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Points and weights that are far more accurate than the nodes and theirs."""

    @abstractmethod
    def stiffness(self, coefficient: Vectorized) -> Any:
        """The sparse matrix of ∫ c ∇u · ∇v on nodal values."""

    @abstractmethod
    def extended(self, a: Data) -> Vectorized:
        """The function, also a little beyond the boundary, where another mesh may have nodes."""

    @abstractmethod
    def stricter(self) -> "Region":
        """The same region with half the spacing, on which this one's error shows."""
