"""Linear solves that follow the structure of a recorded operator."""

from funcspace.operators.solves.plan import SOLVERS, Solver
from funcspace.operators.solves.system import ROUGH, Factored, LinearSystem, Pencil

__all__ = ["ROUGH", "SOLVERS", "Factored", "LinearSystem", "Pencil", "Solver"]
