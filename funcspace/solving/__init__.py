"""The one driver, its result, and automatic refinement."""

from funcspace.solving.accuracy import AccuracyWarning
from funcspace.solving.adaptive import solve_adaptive
from funcspace.solving.driver import State, solve
from funcspace.solving.estimate import estimate_error
from funcspace.solving.result import Result

__all__ = ["AccuracyWarning", "Result", "State", "estimate_error", "solve", "solve_adaptive"]
