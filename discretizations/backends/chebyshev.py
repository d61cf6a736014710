"""The spectral backend."""

from collections.abc import Iterable

from discretizations.backends.panels import PanelDiscretization
from discretizations.polynomials.fejer import fejer
from discretizations.polynomials.meshes import check_domain
from discretizations.support.arguments import integer
from discretizations.support.limits import check_unknowns

MAX_POINTS = 2**24  # beyond this, the points next to an end coincide in floating point


class Chebyshev(PanelDiscretization):
    """Values at `n` Chebyshev points of the first kind on each piece of `domain`.

    The error falls geometrically in `n` for a function that is analytic on each piece. No node
    lies at an end, so log t can be sampled. The Volterra operator costs O(n log n).

    Parameters
    ----------
    n : int
        The number of points on each piece.
    domain : sequence of float
        The ends of the interval, and between them the breakpoints at which a function may jump.
    """

    def __init__(self, n: int, domain: Iterable[float] = (0, 1)) -> None:
        self.n = integer("n", n, 1, MAX_POINTS)
        domain = check_domain(domain)
        check_unknowns(self.n * (len(domain) - 1))  # before the rule, which is as large as a piece
        super().__init__(fejer(self.n), 1, domain, n=self.n)

    def _describe(self) -> str:
        return str(self.n)
