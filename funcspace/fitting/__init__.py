"""From measurements to a function."""

from funcspace.fitting.call import fit
from funcspace.fitting.result import Fit

__all__ = ["Fit", "fit"]
