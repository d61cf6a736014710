"""Problems as they are printed: unknowns, formulas in them, and conditions."""

from funcspace.formulas.nodes import Formula, Unknown, UnknownNumber
from funcspace.formulas.problem import Problem

__all__ = ["Formula", "Problem", "Unknown", "UnknownNumber"]
