"""What a backend supplies, on two levels. Nothing above this package needs more."""

from discretizations.protocol.backend import Backend
from discretizations.protocol.interval import Discretization, Kernel
from discretizations.protocol.region import Region
from discretizations.protocol.vectors import Data, LinearMap, Vectors

__all__ = ["Backend", "Data", "Discretization", "Kernel", "LinearMap", "Region", "Vectors"]
