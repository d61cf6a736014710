"""Inclusions that come from other kinds of problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from funcspace.operators import LinearOperator
from funcspace.operators.algebra import check_linear
from funcspace.operators.krylov import Map
from funcspace.operators.ranges import sure_range, with_a_mesh
from funcspace.problems.inclusion import LOST, Inclusion, WithFixedPoint, as_map, checked_image
from funcspace.problems.smooth import Smooth
from funcspace.resolvents import ConvexSet, Inverse, SeparableSum, as_set
from funcspace.spaces import Element, Product


class VariationalInequality(Inclusion):
    """Find x in C with ⟨A x, y − x⟩ ≥ 0 for all y in C.

    Parameters
    ----------
    A : callable
        A function from an element to an element of the same space.
    C : set
        A closed convex set, such as `Box(lower=0)`.

    Examples
    --------
    >>> import funcspace as fs
    >>> problem = fs.VariationalInequality(lambda x: x + 1, fs.Simplex(2))
    >>> round(fs.solve_adaptive(problem).x(0.5), 9)
    2.0
    """

    def __init__(self, A: Callable[[Element], Any], C: object) -> None:
        super().__init__(A, C)
        self.C = as_set("C", C)


class SplitFeasibility(Inclusion):
    """Find x in C with Tx in Q. A is T*(I − P_Q)T, the gradient of half the squared distance.

    If there is no such x, the solutions are the points of C whose image is nearest to Q.

    Parameters
    ----------
    T : LinearOperator
        The map between the two sets.
    C, Q : set
        Closed convex sets, in the space of x and in the range of T.
    """

    def __init__(self, T: LinearOperator, C: object, Q: object) -> None:
        self.T, self.C, self.Q = check_linear("T", T), as_set("C", C), as_set("Q", Q)
        super().__init__(partial(_distance_gradient, T, T.adjoint, self.Q), self.C)


def _distance_gradient(
    T: LinearOperator, adjoint: LinearOperator, Q: ConvexSet, x: Element
) -> Element:
    image = with_a_mesh(T(x), "let it return an element")
    nearest = Q.project(image)
    return x.space(0.0) if nearest is image else adjoint(image - nearest, x.space)


class Minimization(Inclusion):
    """Minimize smooth(x) + nonsmooth(x). As an inclusion, A is the gradient of the first term.

    Parameters
    ----------
    smooth : Smooth
        A sum of terms such as `LeastSquares` and `SquaredNorm`.
    nonsmooth : penalty or set, optional
        A convex term that has a resolvent, or a set in which x must lie.

    Examples
    --------
    >>> import funcspace as fs
    >>> problem = fs.Minimization(fs.LeastSquares(fs.Identity(), 3), fs.Box(upper=1))
    >>> round(problem.value(fs.solve_adaptive(problem).x), 9)
    2.0
    """

    def __init__(self, smooth: Smooth, nonsmooth: object = None) -> None:
        if not isinstance(smooth, Smooth):
            raise TypeError(
                "the first term must be smooth, such as fs.LeastSquares(T, data) or "
                f"fs.Smooth(value, gradient), not {smooth!r:.60}. Are the two terms swapped?"
            )
        super().__init__(smooth.gradient, nonsmooth)
        self.smooth = smooth

    def value(self, x: Element) -> float:
        """The objective at x."""
        return self.smooth.value(x) + float(self.B.value(x))


class Composite(Inclusion):
    """0 ∈ A x + B x + T* G(T x) for a base problem (A, B): a term g(Tx), or a constraint on Tx.

    It is posed for the pair (x, y), with the multiplier y ∈ G(Tx). So solve it on
    `Product(H, T.range(H))`, with the default method, `PrimalDual` or any other for monotone A.
    An error estimate is that of x alone.

    Parameters
    ----------
    base : Inclusion
        The problem without the further term.
    T : LinearOperator
        The map under that term.
    G : set or set-valued operator
        The set in which T x must lie, or the penalty on T x.

    Examples
    --------
    >>> import funcspace as fs
    >>> mean = fs.Functionals(1)
    >>> problem = fs.Composite(fs.Minimization(fs.SquaredNorm()), mean, fs.Box(lower=2))
    >>> x, multiplier = fs.solve_adaptive(problem).x
    >>> round(x(0.5), 9), round(float(multiplier), 9)
    (2.0, -2.0)
    """

    def __init__(self, base: Inclusion, T: LinearOperator, G: object) -> None:
        if not isinstance(base, Inclusion):
            raise TypeError(f"base must be a problem, such as fs.Inclusion(A, B), not {base!r:.60}")
        if isinstance(base, WithFixedPoint):
            raise TypeError("add the fixed point last: Composite(base, T, G).with_fixed_point(S)")
        self.base, self.T, self.dual = base, check_linear("T", T), Inverse(G)
        super().__init__(partial(_coupled, base, T, T.adjoint), SeparableSum(base.B, self.dual))

    def residual(self, x: Element) -> float:
        """As for any inclusion, but T x is not lost in the rounding of a huge multiplier."""
        residual, y = super().residual(x), x[1]
        if residual > LOST * y.norm():
            return residual
        image = self.T(x[0], y.space)  # Moreau's identity takes y out of the difference
        return max(residual, (image - self.dual.B.resolvent(y + image, 1.0)).norm())

    def with_fixed_point(self, T: object) -> Inclusion:
        """The further condition x = T x, which leaves the multiplier free."""
        return WithFixedPoint(self, [partial(_on_first, as_map("T", T))])


def _on_first(T: Map, pair: Element) -> Element:
    return pair.space((T(pair[0]), pair[1]))


def judged(problem: Inclusion, x: Element) -> Element:
    """The part of x whose error counts: a multiplier may be a measure, or one of many."""
    problem = problem.base if isinstance(problem, WithFixedPoint) else problem
    return judged(problem.base, x[0]) if isinstance(problem, Composite) else x


def _coupled(base: Inclusion, T: LinearOperator, adjoint: LinearOperator, pair: Element) -> Element:
    if not isinstance(pair.space, Product) or len(pair.space.spaces) != 2:
        raise ValueError(f"solve a Composite problem on fs.Product(H, K), not on {pair.space}")
    x, y = pair
    if (target := sure_range(T, x.space) or y.space) is not y.space:
        raise ValueError(
            f"T maps {x.space} into {target}, not into {y.space}: solve a Composite problem on "
            "fs.Product(H, T.range(H))"
        )
    return pair.space((checked_image("A", base.A(x), x) + adjoint(y, x.space), -T(x, y.space)))
