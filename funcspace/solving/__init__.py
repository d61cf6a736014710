"""The driver, its result, and the file format."""

from funcspace.solving.accuracy import AccuracyWarning
from funcspace.solving.adaptive import solve_adaptive
from funcspace.solving.driver import solve
from funcspace.solving.loop import State
from funcspace.solving.result import Result

__all__ = ["AccuracyWarning", "Result", "State", "solve", "solve_adaptive"]
