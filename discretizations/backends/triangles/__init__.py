"""The backend on scikit-fem's triangles."""

from discretizations.backends.triangles.backend import Triangles

__all__ = ["Triangles"]
