"""The meshes on which a fit is made, if the user names none."""

import numpy as np

from discretizations import Discretization, PiecewisePolynomial, QuadratureGrid
from discretizations.polynomials.meshes import locate, with_points
from discretizations.support.arrays import Array
from funcspace.adaptivity.mesh import joined

_FEWEST_CELLS = 32
_CELLS = 100  # for a kernel
_KNOTS, _MODEL_KNOTS = 3000, 300  # for V and the identity, whose fits are splines
_FEWEST_PANELS, _MOST_PANELS = 400, 512


class Meshes:
    """`model` serves to choose α, `fine` holds the result, and `coarse` shows its error.

    Where x has bounds or corners it is a broken line, so that a bound holds between the nodes.
    """

    def __init__(
        self, t: Array, domain: tuple[float, ...], is_spline: bool, is_smooth: bool
    ) -> None:
        self.model = PiecewisePolynomial(
            1, 2, _edges(t, domain, _MODEL_KNOTS if is_spline else _CELLS)
        )
        self.coarse: Discretization
        self.fine: Discretization
        if is_smooth:
            edges = _edges(t, domain, _KNOTS if is_spline else _CELLS)
            self.coarse, self.fine = (PiecewisePolynomial(1, degree, edges) for degree in (2, 4))
        else:
            half = int(np.clip(len(t), _FEWEST_PANELS, _MOST_PANELS)) // (len(domain) - 1) // 2 + 1
            self.coarse, self.fine = (
                QuadratureGrid(n, "trapezoid", domain) for n in (half, 2 * half)
            )


def _edges(t: Array, domain: tuple[float, ...], most: int) -> Array:
    """The samples, or as many as are allowed, and enough other points to leave no wide cell."""
    inside = np.unique(t[(domain[0] < t) & (t < domain[-1])])
    edges = joined(np.array(domain), inside[:: len(inside) // most + 1])
    even = np.linspace(domain[0], domain[-1], (_FEWEST_CELLS if len(inside) else most) + 1)[1:-1]
    cells, gap = locate(edges, even), even[1] - even[0]
    is_lonely = np.minimum(even - edges[cells], edges[cells + 1] - even) > gap / 2
    return with_points(edges, even[is_lonely])
