"""The one driver, its result, and automatic refinement."""

from funcspace.resolvents import Sum
from funcspace.solving.accuracy import AccuracyWarning
from funcspace.solving.adaptive import solve_adaptive
from funcspace.solving.driver import solve
from funcspace.solving.estimate import estimate_error
from funcspace.solving.loop import State
from funcspace.solving.result import Result
from funcspace.solving.sums import resolvent_of_sum

__all__ = ["AccuracyWarning", "Result", "State", "estimate_error", "solve", "solve_adaptive"]

Sum.solver = resolvent_of_sum
