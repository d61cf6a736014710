"""Le, Mazgouri and Théra, "Monotonicity of pairs of operators and generalized inertial proximal
method". Their F is A + B, and their v is `kernel`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from funcspace.methods import parts
from funcspace.methods.implicit import WarpedResolvent
from funcspace.methods.settings import (
    POSITIVE,
    REQUIRED,
    Indexed,
    Iterates,
    Method,
    datum,
    function,
    given_or,
    indexed,
    is_nondecreasing,
)
from funcspace.operators import LinearOperator, linearize
from funcspace.operators.algebra import check_linear
from funcspace.operators.krylov import Map
from funcspace.operators.solves import Pencil
from funcspace.problems import Inclusion
from funcspace.resolvents import Zero
from funcspace.spaces import Element


@dataclass(frozen=True, repr=False, kw_only=True)
class ProximalPoint(Method):
    """x ← (I + step (A + B))⁻¹ y, where y has the `inertia` of Alvarez and Attouch.

    Parameters
    ----------
    step : float or callable
        The step λₙ.
    inertia : float or callable
        The weight θₙ of the last move.

    References
    ----------
    F. Alvarez and H. Attouch, "An inertial proximal method for maximal monotone operators via
    discretization of a nonlinear oscillator with damping", 2001.
    """

    step: Indexed = indexed(1.0, POSITIVE)
    inertia: Indexed = indexed(0.0, "[0, 1]")

    def _broken_conditions(self) -> Iterator[str]:
        alphas = self._first_terms("inertia")
        if not (is_nondecreasing(alphas) and alphas[-1] < 1 / 3):
            yield "inertia is nondecreasing and below 1/3"

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        resolvent = WarpedResolvent(problem, getattr(self, "kernel", None))
        for alpha, step in self._terms("inertia", "step"):
            x_prev, x = x, resolvent(parts.inertia(x, x_prev, alpha), step)
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class GPPA(ProximalPoint):
    """The proximal point method with the warped resolvent of `kernel`, which may be singular.

    F need not be monotone if the pair (F, kernel) is: see `fs.check_monotone_pair`.

    Parameters
    ----------
    step : float or callable
        The step λₙ.
    inertia : float or callable
        The weight θₙ of the last move.
    kernel : callable
        The kernel v, such as a linear operator.

    References
    ----------
    B. K. Le, Z. Mazgouri and M. Théra, "Monotonicity of pairs of operators and generalized inertial
    proximal method".
    """

    kernel: Map = function(REQUIRED)

    def _broken_conditions(self) -> Iterator[str]:
        yield from super()._broken_conditions()
        if self.inertia and not isinstance(self.kernel, LinearOperator):
            yield "the kernel is a linear operator (Assumption 1)"


@dataclass(frozen=True, repr=False, kw_only=True)
class GIPPA(GPPA):
    """`GPPA` with inertia, which Theorem 4.3 needs to be nondecreasing and below 1/3.

    Parameters
    ----------
    step : float or callable
        The step λₙ.
    inertia : float or callable
        The weight θₙ of the last move.
    kernel : callable
        The kernel v, such as a linear operator.

    References
    ----------
    B. K. Le, Z. Mazgouri and M. Théra, "Monotonicity of pairs of operators and generalized inertial
    proximal method".
    """

    inertia: Indexed = indexed(0.3, "[0, 1]")


def _check_equation(method: Method, problem: Inclusion) -> None:
    if type(problem.B) is not Zero:
        raise ValueError(
            f"{type(method).__name__} solves A x = 0, with no B: use GPPA for an inclusion"
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class KernelForward(Method):
    """Their forward scheme (2), x ← x − step · v⁻¹ A x, for an invertible linear kernel v.

    Parameters
    ----------
    kernel : LinearOperator
        The kernel v.
    step : float or callable
        The step λₙ.

    References
    ----------
    B. K. Le, Z. Mazgouri and M. Théra, "Monotonicity of pairs of operators and generalized inertial
    proximal method".
    """

    kernel: LinearOperator = function(REQUIRED)
    step: Indexed = indexed(1.0, POSITIVE)

    def __post_init__(self) -> None:
        check_linear("kernel", self.kernel)
        super().__post_init__()

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        _check_equation(self, problem)
        pencil = Pencil()
        for step in self._values("step"):
            x = x - step * pencil.solve(self.kernel, self.kernel, 0.0, problem.A(x))
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class QuasiNewton(Method):
    """Their iteration (6): the scheme (2) with v = A′(reference). It is local.

    Parameters
    ----------
    reference : number, callable or element, optional
        The point at which A is differentiated. By default it is the start.
    step : float or callable
        The step λₙ.

    References
    ----------
    B. K. Le, Z. Mazgouri and M. Théra, "Monotonicity of pairs of operators and generalized inertial
    proximal method".
    """

    reference: Any = datum()
    step: Indexed = indexed(1.0, POSITIVE)

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        _check_equation(self, problem)
        point = given_or(self.reference, x, x.space)
        v, pencil = linearize(problem.A, point), Pencil()
        for step in self._values("step"):
            x = x - step * pencil.solve(v, v, 0.0, problem.A(x))
            yield x
