"""The one driver, its result, and automatic refinement."""

from funcspace.solving.driver import State, solve
from funcspace.solving.result import Result

__all__ = ["Result", "State", "solve"]
