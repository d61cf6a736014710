"""Meshes that are fitted to the solution. `loop.py` is the place to start reading."""

from funcspace.adaptivity.convergence import Round, Tolerance
from funcspace.adaptivity.loop import Adaptation
from funcspace.adaptivity.sums import resolvent_of_sum
from funcspace.adaptivity.true_error import estimate_error
from funcspace.resolvents import Sum

__all__ = ["Adaptation", "Round", "Tolerance", "estimate_error"]

Sum.solver = resolvent_of_sum
