"""Newton's method for a model on one mesh. `run.py` is the place to start reading."""

from funcspace.newton.progress import Progress, Steps
from funcspace.newton.run import NewtonRun

__all__ = ["NewtonRun", "Progress", "Steps"]
