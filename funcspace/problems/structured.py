"""Inclusions that come from other kinds of problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from funcspace.operators import LinearOperator
from funcspace.operators.algebra import check_linear, sure_range, with_a_mesh
from funcspace.operators.krylov import Map
from funcspace.problems.inclusion import Inclusion, WithFixedPoint, as_map, checked_image
from funcspace.problems.smooth import Smooth
from funcspace.resolvents import ConvexSet, Inverse, SeparableSum, as_set
from funcspace.spaces import Element, Product


class VariationalInequality(Inclusion):
    """Find x in C with ⟨A x, y − x⟩ ≥ 0 for all y in C."""

    def __init__(self, A: Callable[[Element], Any], C: object) -> None:
        super().__init__(A, C)
        self.C = as_set("C", C)


class SplitFeasibility(Inclusion):
    """Find x in C with Tx in Q. A is T*(I − P_Q)T, the gradient of half the squared distance.

    If there is no such x, the solutions are the points of C whose image is nearest to Q.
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
    """Minimize smooth(x) + nonsmooth(x), where the second term may be a set or None."""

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
    """

    def __init__(self, base: Inclusion, T: LinearOperator, G: object) -> None:
        if not isinstance(base, Inclusion):
            raise TypeError(f"base must be a problem, such as fs.Inclusion(A, B), not {base!r:.60}")
        if isinstance(base, WithFixedPoint):
            raise TypeError("add the fixed point last: Composite(base, T, G).with_fixed_point(S)")
        self.base, self.T, self.dual = base, check_linear("T", T), Inverse(G)
        super().__init__(partial(_coupled, base, T, T.adjoint), SeparableSum(base.B, self.dual))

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
