"""Methods that take the problem apart further than into A and B."""

from dataclasses import KW_ONLY, dataclass

from funcspace.methods.implicit import WarpedResolvent
from funcspace.methods.settings import (
    POSITIVE,
    REQUIRED,
    Indexed,
    Iterates,
    Method,
    indexed,
    number,
)
from funcspace.problems import Composite, Inclusion
from funcspace.problems.inclusion import checked_image
from funcspace.resolvents import Sum
from funcspace.spaces import Element


@dataclass(frozen=True, repr=False)
class DouglasRachford(Method):
    """The resolvents of A and of B in turn; any step will do for a monotone A.

    That of A is a linear solve for a linear or `Affine` operator, and otherwise Newton's method.

    Parameters
    ----------
    step : float
        The step of both resolvents.
    relaxation : float or callable
        The share of each update that is taken, in (0, 2).

    References
    ----------
    P.-L. Lions and B. Mercier, "Splitting algorithms for the sum of two nonlinear operators", 1979.
    """

    step: float = number(1.0, POSITIVE)
    _: KW_ONLY
    relaxation: Indexed = indexed(1.0, "(0, 2)")

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        resolvent_of_A = WarpedResolvent(Inclusion(problem.A))
        z = x + self.step * problem.A(x)
        for relaxation in self._values("relaxation"):
            y = resolvent_of_A(z, self.step)
            x = problem.B.resolvent(2 * y - z, self.step)
            z = z + relaxation * (x - y)
            yield x


@dataclass(frozen=True, repr=False)
class DavisYin(Method):
    """Three-operator splitting, for a cocoercive A, step < 2/L, and B = `Sum` or `Intersection`.

    It uses the resolvent of each of B's two terms once in a step.

    Parameters
    ----------
    step : float
        The step.
    relaxation : float or callable
        The share of each update that is taken, in (0, 2).

    References
    ----------
    D. Davis and W. Yin, "A three-operator splitting scheme and its optimization applications",
    2017.
    """

    step: float = number(REQUIRED, POSITIVE)
    _: KW_ONLY
    relaxation: Indexed = indexed(1.0, "(0, 2)")

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        if not isinstance(problem.B, Sum) or len(problem.B.terms) != 2:
            raise ValueError(
                "DavisYin needs B = fs.Sum(B1, B2) or fs.Intersection(C1, C2), of two terms"
            )
        (first, second), step, z = problem.B.terms, self.step, x
        x = first.resolvent(z, step)
        for relaxation in self._values("relaxation"):
            y = second.resolvent(2 * x - z - step * problem.A(x), step)
            z = z + relaxation * (y - x)
            x = first.resolvent(z, step)
            yield x


@dataclass(frozen=True, repr=False, kw_only=True)
class PrimalDual(Method):
    """The method of Condat and Vũ for a `Composite` problem; that of Chambolle and Pock if A = 0.

    It needs a cocoercive A and 1/step − dual_step ‖T‖² > L/2. By default `dual_step` takes half
    of that room, so that any step below 1/L will do.

    Parameters
    ----------
    step : float
        The step for x.
    dual_step : float, optional
        The step for the multiplier.

    References
    ----------
    L. Condat, "A primal–dual splitting method for convex optimization involving Lipschitzian,
    proximable and linear composite terms", 2013.
    """

    step: float = number(REQUIRED, POSITIVE)
    dual_step: float | None = number(None, POSITIVE)

    def __call__(self, problem: Inclusion, x_prev: Element, x: Element) -> Iterates:
        if not isinstance(problem, Composite):
            raise ValueError("PrimalDual needs a problem of the form fs.Composite(base, T, G)")
        pair_space, (u, y) = x.space, x
        T, tau = problem.T, self.step
        sigma = self.dual_step or 1 / (2 * tau * (T.norm(u.space, y.space) or 1) ** 2)
        while True:
            force = checked_image("A", problem.A(x), x)[0]  # A u + T*y
            u_prev, u = u, problem.base.B.resolvent(u - tau * force, tau)
            y = problem.dual.resolvent(y + sigma * T(2 * u - u_prev, y.space), sigma)
            x = pair_space((u, y))
            yield x
