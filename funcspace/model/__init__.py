"""A problem, lowered to 0 ∈ F(z) + G(z). The solver knows no more of it than this package tells.

`Model` has no mesh, and is made once for each solve. `DiscreteModel` is its form on one mesh.
"""

from funcspace.model.coordinates import Vector
from funcspace.model.discrete import DiscreteModel
from funcspace.model.inclusion import InclusionModel
from funcspace.model.jacobian import Jacobian
from funcspace.model.model import Model, SpaceMaker
from funcspace.model.stated import ProblemModel
from funcspace.resolvents.base import Continuous

__all__ = [
    "Continuous",
    "DiscreteModel",
    "InclusionModel",
    "Jacobian",
    "Model",
    "ProblemModel",
    "SpaceMaker",
    "Vector",
]
