"""Results that the papers state but do not run. The problems, in L²[0, 1], are ours."""

from functools import partial

import numpy as np

from discretizations import PiecewisePolynomial
from funcspace import methods
from funcspace.methods.settings import AnyMethod
from funcspace.operators import Identity, Volterra
from funcspace.output.table import Cell, Table
from funcspace.papers.cases import Case
from funcspace.papers.in_l2 import REFLECTION, indefinite_equation, sparse_deconvolution
from funcspace.papers.report import OUR_SECONDS, Options, Report, history_figure
from funcspace.problems import Inclusion, LeastSquares, Minimization
from funcspace.resolvents import Box
from funcspace.solving import solve
from funcspace.spaces import Function, distance

_V, _t = Volterra(), Function(lambda t: t)


def _report(runs: dict[str, tuple[Case, AnyMethod]], updates: int, title: str) -> Report:
    results = {}
    for name, (case, method) in runs.items():
        assert case.exact is not None
        space = PiecewisePolynomial(2, 9, (0, *case.exact.breakpoints, 1))
        error = partial(distance, y=case.exact)
        results[name] = solve(case.problem, space, method=method, measure=error, max_iter=updates)
    rows: list[list[Cell]] = [
        [name, r.iterations, r.status, r.residual, float(r.history[-1]), r.seconds]
        for name, r in results.items()
    ]
    table = Table(["run", "updates", "status", "residual", "error", OUR_SECONDS], rows, title)
    return Report(table, {"errors": history_figure({"": results}, "$L^2$ error")})


def tan_cho(options: Options) -> Report:
    """Ours, in L²: Tan and Cho's Corollaries 4.1 (minimization) and 4.4 (an L¹ penalty)."""
    exact = Function(lambda t: np.maximum(2 * t - 1, 0), [0.5])
    # The gradient at the solution is (1 − 2t)₊, which the bound balances.
    cost = LeastSquares(_V, exact**2 / 4) + LeastSquares(Identity(), 2 * _t - 1)
    runs: dict[str, tuple[Case, AnyMethod]] = {
        "Corollary 4.1": (
            Case(Minimization(cost, Box(lower=0)), exact),
            methods.ViscosityContraction(),
        ),
        "Corollary 4.4": (sparse_deconvolution(), methods.ViscosityTseng(initial_step=2)),
    }
    return _report(runs, 500, "Tan and Cho's corollaries: the anchor leaves an error like 1/n")


def le(options: Options) -> Report:
    """Ours, in L²: Le, Mazgouri and Théra's forward scheme (2) and quasi-Newton scheme (6)."""
    cubic = Case(Inclusion(lambda x: x + x**3 + _V(x) - (_t + _t**3 + _t**2 / 2)), _t)
    runs: dict[str, tuple[Case, AnyMethod]] = {
        "(2), on x − 6Kx = f": (
            indefinite_equation(),
            methods.KernelForward(kernel=REFLECTION, step=0.8),
        ),
        "(6), on x + x³ + Vx = f": (cubic, methods.QuasiNewton(reference=_t)),
    }
    return _report(runs, 500, "Le, Mazgouri and Théra's explicit schemes, which converge linearly")
