"""Newton's method for inclusions. docs/how-it-works.md explains its phases and its estimate."""

from funcspace.methods.newton.method import Newton, NewtonRun

__all__ = ["Newton", "NewtonRun"]
