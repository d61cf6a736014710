"""The properties that the convergence theorems assume."""

from collections.abc import Callable
from typing import Any

from discretizations.support.arguments import check_callable, nonnegative, positive
from discretizations.support.arrays import EPS
from funcspace.checks.search import Search
from funcspace.checks.verdict import Pair, Verdict, judge
from funcspace.operators import Linear, LinearOperator
from funcspace.operators.ranges import ends
from funcspace.resolvents import as_set_valued
from funcspace.resolvents.base import has_resolvent
from funcspace.spaces import Element, SpaceLike

Operator = Callable[[Element], Any]
_SHORT, _TINY = 1e-2, 1e-6  # shares of a chord
_TURNS = 6  # points at which A is examined closely, where it need not be linear


def _into_space(name: str, F: Operator) -> Operator:
    check_callable(name, F, "lambda x: x + V(x)")
    return lambda x: x.space(F(x))


def _all_pairs(search: Search) -> list[Pair]:
    return search.pairs() + search.short_pairs(_SHORT) + search.short_pairs(_TINY)


def _itself(x: Element) -> Element:
    return x


def _monotone(name: str, F: Operator, v: Operator, search: Search, tol: float) -> Verdict:
    def sides(x: Element, y: Element) -> tuple[float, float]:
        (Fx, Fy), (vx, vy) = map(F, (x, y)), map(v, (x, y))
        dF, dv = Fx - Fy, vx - vy
        size = (Fx.norm() + Fy.norm()) * dv.norm() + (vx.norm() + vy.norm()) * dF.norm()
        return -dF.inner(dv), size

    weakest = [(near.x, near.along(near.least(F, v))) for near in search.neighbourhoods()]
    return judge(name, _all_pairs(search) + weakest, sides, tol)


def check_monotone(
    A: Operator,
    space: SpaceLike,
    *,
    within: object = None,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-10,
) -> Verdict:
    """Whether ⟨Ax − Ay, x − y⟩ ≥ 0.

    Parameters
    ----------
    A : callable
        A function from an element to an element of the same space.
    space : Space or discretization
        Where the elements live.
    within : set, optional
        A convex set from which all the points are drawn.
    trials : int
        The number of random pairs of points. Some directions are also searched for.
    seed : int
        The seed of the random points.
    tol : float
        The largest violation, relative to the terms, that counts as rounding.

    Returns
    -------
    Verdict
        It is true if no counterexample was found, which is evidence and no proof.

    Examples
    --------
    >>> import funcspace as fs
    >>> from discretizations import Chebyshev
    >>> V = fs.Volterra()
    >>> bool(fs.check_monotone(V, Chebyshev(8))), bool(fs.check_monotone(V @ V, Chebyshev(8)))
    (True, False)
    """
    search = Search(space, within, trials, seed)
    return _monotone("monotone", _into_space("A", A), _itself, search, tol)


def check_monotone_pair(
    F: Operator,
    v: Operator,
    space: SpaceLike,
    *,
    within: object = None,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-10,
) -> Verdict:
    """Whether ⟨Fx − Fy, vx − vy⟩ ≥ 0, as the warped resolvent's theory needs.

    Parameters
    ----------
    F, v : callable
        The operator and the kernel.
    space : Space or discretization
        Where the elements live.
    within : set, optional
        A convex set from which all the points are drawn.
    trials : int
        The number of random pairs of points. Some directions are also searched for.
    seed : int
        The seed of the random points.
    tol : float
        The largest violation, relative to the terms, that counts as rounding.
    """
    search = Search(space, within, trials, seed)
    return _monotone("a monotone pair", _into_space("F", F), _into_space("v", v), search, tol)


def check_pseudomonotone(
    A: Operator,
    space: SpaceLike,
    *,
    within: object = None,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-10,
) -> Verdict:
    """Whether ⟨Ax, y − x⟩ ≥ 0 implies ⟨Ay, y − x⟩ ≥ 0.

    Parameters
    ----------
    A : callable
        A function from an element to an element of the same space.
    space : Space or discretization
        Where the elements live.
    within : set, optional
        A convex set from which all the points are drawn.
    trials : int
        The number of random pairs of points. Some directions are also searched for.
    seed : int
        The seed of the random points.
    tol : float
        The largest violation, relative to the terms, that counts as rounding.
    """
    F, search = _into_space("A", A), Search(space, within, trials, seed)

    def sides(x: Element, y: Element) -> tuple[float, float]:
        Ax, Ay, d = F(x), F(y), y - x
        size = (Ax.norm() + Ay.norm()) * (d.norm() + x.norm())
        return min(Ax.inner(d), -Ay.inner(d)), size

    pairs = _all_pairs(search)
    for near in search.neighbourhoods(_TURNS):  # across A x, it must be monotone
        d = near.least(F, _itself, normal=F(near.x))
        pairs.append((near.along(-d), near.along(d)))
    return judge("pseudomonotone", pairs, sides, tol)


def check_lipschitz(
    A: Operator,
    space: SpaceLike,
    constant: float,
    *,
    within: object = None,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-10,
) -> Verdict:
    """Whether ‖Ax − Ay‖ ≤ constant · ‖x − y‖.

    Parameters
    ----------
    A : callable
        A function from an element to an element of the same space.
    space : Space or discretization
        Where the elements live.
    constant : float
        The Lipschitz constant that is claimed.
    within : set, optional
        A convex set from which all the points are drawn.
    trials : int
        The number of random pairs of points. Some directions are also searched for.
    seed : int
        The seed of the random points.
    tol : float
        The largest violation, relative to the terms, that counts as rounding.
    """
    F, search = _into_space("A", A), Search(space, within, trials, seed)
    L = nonnegative("constant", constant)

    def sides(x: Element, y: Element) -> tuple[float, float]:
        Ax, Ay, allowed = F(x), F(y), L * (x - y).norm()
        rounding = 100 * EPS * (Ax.norm() + L * x.norm())
        return (Ax - Ay).norm() - allowed - rounding, allowed

    steepest = [(n.x, n.along(d)) for n in search.neighbourhoods(_TURNS) for d in n.steepest(F)]
    return judge(f"{L:g}-Lipschitz", _all_pairs(search) + steepest, sides, tol)


def check_adjoint(
    T: Any,
    space: SpaceLike,
    *,
    onto: SpaceLike | None = None,
    within: object = None,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-10,
) -> Verdict:
    """Whether ⟨Tx, y⟩ = ⟨x, T.adjoint(y)⟩, for x in the space, and y in T's range or in `onto`.

    Parameters
    ----------
    T : LinearOperator
        The operator, or any callable that has an `adjoint`.
    space : Space or discretization
        Where the elements live.
    onto : Space or discretization, optional
        The space of the images, if the operator cannot know it.
    within : set, optional
        A convex set from which all the points are drawn.
    trials : int
        The number of random pairs of points. Some directions are also searched for.
    seed : int
        The seed of the random points.
    tol : float
        The largest violation, relative to the terms, that counts as rounding.
    """
    if not isinstance(T, LinearOperator):
        T = Linear(T, T.adjoint)
    # The identity must hold on any mesh, so one may stand in for a range that has none.
    source, target = ends(T, space, onto, quiet=True)

    def sides(x: Element, y: Element) -> tuple[float, float]:
        Tx, back = T(x, target), T.adjoint(y, source)
        return abs(Tx.inner(y) - x.inner(back)), Tx.norm() * y.norm() + x.norm() * back.norm()

    xs, ys = Search(source, within, trials, seed), Search(target, None, trials, seed)
    return judge("adjoint", zip(xs.points(0), ys.points(1), strict=True), sides, tol)


def check_firmly_nonexpansive(
    B: Any,
    space: SpaceLike,
    *,
    step: float = 1.0,
    within: object = None,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-10,
) -> Verdict:
    """Whether ‖Jx − Jy‖² ≤ ⟨Jx − Jy, x − y⟩, for a map J or for the resolvent J of B.

    Parameters
    ----------
    B : set, set-valued operator or callable
        What is checked.
    space : Space or discretization
        Where the elements live.
    step : float
        The step of the resolvent.
    within : set, optional
        A convex set from which all the points are drawn.
    trials : int
        The number of random pairs of points. Some directions are also searched for.
    seed : int
        The seed of the random points.
    tol : float
        The largest violation, relative to the terms, that counts as rounding.
    """
    step, is_map = positive("step", step), callable(B) and not has_resolvent(B)

    def J(x: Element) -> Element:
        return x.space(B(x) if is_map else as_set_valued("B", B).resolvent(x, step))

    def sides(x: Element, y: Element) -> tuple[float, float]:
        change = J(x) - J(y)
        return change.inner(change - (x - y)), (x - y).inner(x - y)

    search = Search(space, within, trials, seed)
    return judge("firmly nonexpansive", search.pairs() + search.short_pairs(_SHORT), sides, tol)


def check_gradient(
    smooth: Any,
    space: SpaceLike,
    *,
    within: object = None,
    trials: int = 20,
    seed: int = 0,
    tol: float = 1e-6,
) -> Verdict:
    """Whether `smooth.gradient` is the gradient of `smooth.value` in the space's inner product.

    Parameters
    ----------
    smooth : Smooth
        The function, with its gradient.
    space : Space or discretization
        Where the elements live.
    within : set, optional
        A convex set from which all the points are drawn.
    trials : int
        The number of random pairs of points. Some directions are also searched for.
    seed : int
        The seed of the random points.
    tol : float
        The largest violation, relative to the terms, that counts as rounding.
    """

    def sides(x: Element, d: Element) -> tuple[float, float]:
        gradient, errors = x.space(smooth.gradient(x)), []
        for h in (1e-3, 1e-5, 1e-7):  # the best step depends on the function's scale
            slope = (smooth.value(x + h * d) - smooth.value(x - h * d)) / (2 * h)
            errors.append(abs(slope - gradient.inner(d)))
        return min(errors), gradient.norm() * d.norm() + abs(slope)

    pairs = Search(space, within, trials, seed).pairs()
    if within is not None:  # the differences stay on a chord
        pairs = [((x + y) / 2, (y - x) / 2) for x, y in pairs]
    return judge("a gradient", pairs, sides, tol)
