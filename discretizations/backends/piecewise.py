"""The discontinuous Galerkin backend."""

from collections.abc import Iterable

import numpy as np

from discretizations.backends.panels import PanelDiscretization
from discretizations.polynomials.quadrature import legendre_moments
from discretizations.polynomials.rules import gauss, weighted_basis
from discretizations.protocol import Data
from discretizations.support.arguments import integer
from discretizations.support.arrays import Array
from discretizations.support.limits import MAX_UNKNOWNS
from discretizations.support.sampling import Vectorized

MAX_DEGREE = 100


class PiecewisePolynomial(PanelDiscretization):
    """Discontinuous polynomials of `degree` on `cells` equal cells of each piece of `domain`.

    They are held at Gauss nodes, so the inner product is the exact one of L². Functions enter
    by L² projection, and the error on smooth ones has order `degree` + 1.

    Parameters
    ----------
    cells : int
        The number of cells on each piece.
    degree : int
        The degree, from 0 to 100.
    domain : sequence of float
        The ends of the interval, and between them the breakpoints at which a function may jump.

    Examples
    --------
    >>> from discretizations import PiecewisePolynomial
    >>> PiecewisePolynomial(10, degree=2, domain=(0, 0.3, 1)).size
    60
    """

    def __init__(self, cells: int, degree: int = 3, domain: Iterable[float] = (0, 1)) -> None:
        self.cells = integer("cells", cells, 1, MAX_UNKNOWNS)
        self.degree = integer("degree", degree, 0, MAX_DEGREE)
        rule = gauss(self.degree + 1)
        super().__init__(rule, self.cells, domain, cells=self.cells, degree=self.degree)

    def discretize(self, function: Vectorized, breakpoints: Array) -> Data:
        count = self.degree + 1
        moments = legendre_moments(function, self.panel_edges(), breakpoints, count)
        values = moments @ weighted_basis(count, count).T / self._rule.weights
        return self.vectors.from_array(values.ravel())

    def upwind_damping(self) -> Array:
        """What the upwind Galerkin method adds to V on a cell of width 1."""
        top = np.polynomial.Legendre.basis(self.degree, (0, 1))(self._rule.points)
        return np.asarray(np.outer(top, top * self._rule.weights) / 2)

    def _describe(self) -> str:
        return f"{self.cells}, degree={self.degree}"
