"""Implicit steps: the warped resolvent, and the inner solves behind it."""

import inspect
from itertools import islice
from typing import Any

from discretizations.support.arguments import check_callable, positive
from discretizations.support.arrays import EPS
from funcspace.methods.anderson import Anderson
from funcspace.operators import Affine, ConvergenceError, Identity, LinearOperator
from funcspace.operators.krylov import Map, gmres_cycle
from funcspace.operators.pencil import Pencil
from funcspace.problems import Inclusion
from funcspace.resolvents import Scaled, Zero
from funcspace.spaces import Element
from funcspace.spaces.access import cached

_TOL = 1e-13
_LOOSEST = 1e-10  # an inner solve that rounding stops short of _TOL must still reach this


def derivative(F: Map, x: Element, Fx: Element) -> Map:
    """d ↦ F′(x) d, by a forward difference."""
    reach = EPS**0.5 * max(x.norm(), x.space(1).norm())

    def apply(d: Element) -> Element:
        length = d.norm()
        return (F(x + (reach / length) * d) - Fx) * (length / reach) if length else d

    return apply


def find_zero(G: Map, z: Element, scale: float) -> Element:
    """Newton–GMRES with backtracking, until ‖G z‖ is at the rounding level of `scale`."""
    Gz = G(z)
    size = Gz.norm()
    scale = max(scale, size)
    for _ in range(200):
        if size <= _TOL * scale:
            return z
        direction = gmres_cycle(derivative(G, z, Gz), Gz, 1e-4 * size, 60)
        for length in (0.5**k for k in range(30)):
            candidate = z - length * direction
            if (value := G(candidate)).norm() < (1 - 1e-4 * length) * size:
                break
        else:
            break
        z, Gz, size = candidate, value, value.norm()
    return _accepted(z, size, scale)


def _accepted(z: Element, residual: float, scale: float) -> Element:
    if residual <= _LOOSEST * scale:
        return z
    raise ConvergenceError(
        f"the inner solve of an implicit step stopped at a residual of {residual:.1e}: the step's "
        "equation may have no solution, so try a smaller step or another kernel"
    )


class WarpedResolvent:
    """(step · F + v)⁻¹ ∘ v for F = A + B and the kernel v, which may be singular.

    Call it with a point and a step. If B is absent and A is a linear operator or an `Affine`
    one, it is a linear solve. Otherwise an inner iteration runs, and raises `ConvergenceError`
    if it fails. With no kernel, this is the plain resolvent of A + B.
    """

    def __init__(self, problem: Inclusion, kernel: Map | None = None) -> None:
        self._problem = problem
        self._kernel: Any = Identity() if kernel is None else kernel
        check_callable("kernel", self._kernel, "fs.Matrix(array)")
        declared: Any = inspect.unwrap(problem.A)  # beneath the driver's counter
        affine = Affine(declared) if isinstance(declared, LinearOperator) else declared
        is_linear = isinstance(affine, Affine) and isinstance(self._kernel, LinearOperator)
        self._affine: Affine | None = affine if is_linear else None

    def __call__(self, y: Element, step: float) -> Element:
        A, B, v, step = self._problem.A, self._problem.B, self._kernel, positive("step", step)
        if type(B) is Zero and self._affine is not None:
            # Solving for the correction keeps the rounding small near a solution.
            pencil = cached(y.space, self, "pencil", lambda _: Pencil())
            return y - pencil.solve(v, self._affine.T, step, step * A(y))
        vy = v(y)

        def equation(z: Element) -> Element:
            return y.space(step * A(z) + (v(z) - vy))

        if type(B) is Zero:
            return find_zero(equation, y, vy.norm())
        inner = Inclusion(equation, Scaled(B, step))
        z, residual = y, inner.residual(y)
        scale = max(vy.norm(), residual)
        iterates = islice(Anderson()(inner, y, y), 5000)
        while residual > _TOL * scale and (following := next(iterates, None)) is not None:
            z, residual = following, inner.residual(following)
        return _accepted(z, residual, scale)
