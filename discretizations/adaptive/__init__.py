"""The backend with no mesh: each function has the pieces and the degrees that it needs."""

from discretizations.adaptive.backend import AdaptiveChebyshev
from discretizations.adaptive.resolution import ResolutionError

__all__ = ["AdaptiveChebyshev", "ResolutionError"]
