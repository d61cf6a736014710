"""Newton's method, as a user chooses it."""

from dataclasses import dataclass

from discretizations.support.arguments import unknown_name
from funcspace.methods.estimating import Estimating, IsSmall, from_start
from funcspace.model import InclusionModel
from funcspace.newton import NewtonRun, Steps
from funcspace.operators.solves import SOLVERS, Solver
from funcspace.spaces import Element


@dataclass(frozen=True, repr=False, kw_only=True)
class Newton(Estimating):
    """Interior-point or damped steps, then active-set steps until only rounding is left.

    A is differentiated as by `fs.linearize`, and need not be monotone. The result has an
    `error_estimate`.

    Parameters
    ----------
    solver : str or callable
        The linear solver: "automatic", "dense", "sparse" or "krylov". It may also be a function of
        a linear map and its space, which returns the map's inverse, or an approximation that GMRES
        then refines.

    References
    ----------
    P. Deuflhard, "Newton Methods for Nonlinear Problems", 2004.

    S. Mehrotra, "On the implementation of a primal-dual interior point method", 1992.

    R. T. Rockafellar, "Monotone operators and the proximal point algorithm", 1976.

    Examples
    --------
    >>> import funcspace as fs
    >>> problem, method = fs.Inclusion(lambda x: x**3 - 8), fs.methods.Newton()
    >>> round(float(fs.solve(problem, fs.Euclidean(1), method=method, x0=1).x), 6)
    2.0
    """

    solver: Solver = "automatic"

    def __post_init__(self) -> None:
        if not callable(self.solver) and self.solver not in SOLVERS:
            raise ValueError(unknown_name("solver", self.solver, SOLVERS))

    def steps(self, model: InclusionModel, x: Element, is_small: IsSmall) -> Steps:
        return from_start(x, NewtonRun(model, x, self.solver).steps())
