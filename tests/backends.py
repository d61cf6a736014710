"""The backends under test. A new one joins the conformance suite by an entry here."""

from types import SimpleNamespace

import numpy as np
import quadpy
import skfem

from discretizations import (
    AdaptiveChebyshev,
    Chebyshev,
    PiecewisePolynomial,
    QuadratureGrid,
    Triangles,
)

UNEVEN = (0, 0.1, 0.4, 1)
# A closed rule whose ends have different weights, so a shared node takes unequal shares.
SKEWED = SimpleNamespace(points=np.array([-1, 0.2, 1]), weights=np.array([8, 25, 3]) / 18)


def grid(n, rule):
    return lambda domain=(0, 1): QuadratureGrid(n, rule, domain)


FIXED = {
    "chebyshev": lambda domain=(0, 1): Chebyshev(32, domain),
    "chebyshev-dct": lambda domain=(0, 1): Chebyshev(257, domain),
    "piecewise": lambda domain=(0, 1): PiecewisePolynomial(16, 3, domain),
    "midpoint": grid(256, "midpoint"),
    "trapezoid": grid(256, "trapezoid"),
    "simpson": grid(32, "simpson"),
    "skewed": grid(128, SKEWED),
    "gauss-3": grid(24, "gauss-3"),
    "lobatto-5": grid(8, "lobatto-5"),
    "quadpy-patterson": grid(4, quadpy.c1.gauss_patterson(3)),
    "quadpy-clenshaw-curtis": grid(8, quadpy.c1.clenshaw_curtis(9)),
    "quadpy-lobatto": grid(16, quadpy.c1.gauss_lobatto(4)),
    "quadpy-radau": grid(16, quadpy.c1.gauss_radau(4)),
}
ALL = FIXED | {"adaptive": lambda domain=(0, 1): AdaptiveChebyshev(domain=domain)}
THREE = ("chebyshev", "piecewise", "midpoint")


def l_shape(halvings):
    """Graded towards its inner corner."""
    mesh = skfem.MeshTri.init_lshaped().refined(halvings)
    return Triangles(skfem.MeshTri(mesh.p * np.abs(mesh.p).max(axis=0) ** 0.5, mesh.t))


def with_a_hole():
    mesh = skfem.MeshTri().refined(4)
    return Triangles(mesh.restrict(lambda p: np.abs(p - 0.5).max(axis=0) > 0.25))


PLANAR = {
    "square": lambda: Triangles(skfem.MeshTri().refined(3)),
    "graded": lambda: l_shape(3),
    "with a hole": with_a_hole,
}


def accuracy(space):
    """What the space should reach on a gentle analytic function."""
    backend = getattr(space, "discretization", space)
    if isinstance(backend, Chebyshev | AdaptiveChebyshev):
        return 2e-12
    return 2e-6 if isinstance(backend, PiecewisePolynomial) else 1e-4
