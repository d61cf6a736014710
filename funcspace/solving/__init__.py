"""The one driver, its result, and automatic refinement."""

from funcspace.solving.adaptive import solve_adaptive
from funcspace.solving.driver import State, solve
from funcspace.solving.result import Result

__all__ = ["Result", "State", "solve", "solve_adaptive"]
