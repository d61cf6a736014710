"""Linear solves that follow the structure of a recorded operator."""

from funcspace.operators.solves.system import SOLVERS, Factored, LinearSystem, Pencil, Solver

__all__ = ["SOLVERS", "Factored", "LinearSystem", "Pencil", "Solver"]
