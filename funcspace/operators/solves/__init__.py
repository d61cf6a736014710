"""Linear solves that follow the structure of a recorded operator."""

from funcspace.operators.solves.system import ROUGH, SOLVERS, Factored, LinearSystem, Pencil, Solver

__all__ = ["ROUGH", "SOLVERS", "Factored", "LinearSystem", "Pencil", "Solver"]
