"""Implicit steps: the warped resolvent, and the inner solves behind it."""

import inspect
from itertools import islice
from typing import Any

from discretizations.support.arguments import check_callable, positive
from funcspace.methods.automatic import Automatic
from funcspace.model import InclusionModel
from funcspace.operators import Affine, ConvergenceError, Identity, LinearOperator
from funcspace.operators.krylov import Map
from funcspace.operators.solves import Pencil
from funcspace.problems import Inclusion
from funcspace.resolvents import Scaled, Zero
from funcspace.spaces import Element
from funcspace.spaces.access import cached

_INNER_STEPS = 5000
_TOL = 1e-13
_LOOSEST = 1e-10  # an inner solve that rounding stops short of _TOL must still reach this


def find_zero(problem: Inclusion, z: Element, scale: float) -> Element:
    """The solution by the default method, once the residual is at the rounding level of `scale`."""
    residual = problem.residual(z)
    scale = max(scale, residual)
    steps = Automatic().steps(
        InclusionModel(problem), z, lambda p: problem.residual(p.x) <= _LOOSEST * scale
    )
    for progress in islice(steps, _INNER_STEPS if residual > _TOL * scale else 0):
        z, residual = progress.x, problem.residual(progress.x)
        if residual <= _TOL * scale:
            break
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

    Parameters
    ----------
    problem : Inclusion
        The problem.
    kernel : callable, optional
        The kernel v. By default it is the identity.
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

        return find_zero(
            Inclusion(equation, B if type(B) is Zero else Scaled(B, step)), y, vy.norm()
        )
