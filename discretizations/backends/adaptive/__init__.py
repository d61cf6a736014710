"""The backend with no mesh: each function has the pieces and the degrees that it needs."""

from discretizations.backends.adaptive.backend import AdaptiveChebyshev
from discretizations.backends.adaptive.resolution import ResolutionError

__all__ = ["AdaptiveChebyshev", "ResolutionError"]
