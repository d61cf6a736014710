"""Our own examples in L²[0, 1], for the three papers that prove theorems there but test in ℝⁿ."""

import numpy as np

from discretizations import Chebyshev, Discretization, PiecewisePolynomial, QuadratureGrid
from discretizations.support.arrays import Array
from funcspace import methods
from funcspace.methods.settings import AnyMethod
from funcspace.operators import Affine, Convolution, FiniteRank, Fredholm, Identity
from funcspace.output.figures import panels
from funcspace.output.table import Table
from funcspace.papers.cases import Case
from funcspace.papers.report import Options, Report
from funcspace.problems import (
    Inclusion,
    LeastSquares,
    Minimization,
    SquaredNorm,
    VariationalInequality,
)
from funcspace.resolvents import Box, L1Norm
from funcspace.spaces import Function
from funcspace.studies import Study, refine
from funcspace.studies.runs import Outcome

_GREEN = Fredholm(np.minimum)  # u = Kx solves −u″ = x with u(0) = u′(1) = 0


def string_on_an_obstacle() -> Case:
    """x/5 + Kx − f on x ≥ 0, with f chosen so that x = max(2t − 1, 0)."""
    f = Function(lambda t: (2 * t - 1) / 5 + t / 4 - np.maximum(2 * t - 1, 0) ** 3 / 24, [0.5])
    problem = VariationalInequality(lambda x: 0.2 * x + _GREEN(x) - f, Box(lower=0))
    return Case(problem, Function(lambda t: np.maximum(2 * t - 1, 0), [0.5]))


def sparse_deconvolution() -> Case:
    """min ½‖Kx − d‖² + (α/2)‖x‖² + λ‖x‖₁, where K convolves with exp(−t).

    The optimality condition is αx = shrink(p, λ) for p = K*(d − Kx). We choose p = sin 2πt, and
    then d = Kx + p − p′.
    """
    alpha, weight, omega = 0.05, np.sqrt(3) / 2, 2 * np.pi
    bumps = (1 / 6, 1 / 3, 1), (2 / 3, 5 / 6, -1)

    def data(t: Array) -> Array:
        def primitive(s: Array | float, sign: int) -> Array:
            wave = (np.sin(omega * s) - omega * np.cos(omega * s)) / (1 + omega**2)
            return np.asarray(np.exp(s - t) * (wave - sign * weight) / alpha)

        Kx = sum(primitive(np.clip(t, a, b), sign) - primitive(a, sign) for a, b, sign in bumps)
        return np.asarray(Kx + np.sin(omega * t) - omega * np.cos(omega * t))

    kinks = [end for bump in bumps for end in bump[:2]]
    fit = LeastSquares(Convolution(lambda u: np.exp(-u)), Function(data, kinks))
    exact = Function(
        lambda t: (np.sin(omega * t) - np.clip(np.sin(omega * t), -weight, weight)) / alpha, kinks
    )
    return Case(Minimization(fit + SquaredNorm(alpha), L1Norm(weight)), exact)


def indefinite_equation() -> Case:
    """x − 6Kx = f with x = cos πt. One eigenvalue of I − 6K is negative: 1 − 24/π²."""
    f = Function(lambda t: np.cos(np.pi * t) - 6 * (np.cos(np.pi * t) - 1) / np.pi**2)
    return Case(
        Inclusion(Affine(Identity() - 6 * _GREEN, -f)), Function(lambda t: np.cos(np.pi * t))
    )


_LOWEST_MODE = Function(lambda t: np.sqrt(2) * np.sin(np.pi * t / 2))
# Reflecting that one eigenfunction makes the pair (I − 6K, REFLECTION) strongly monotone.
REFLECTION = Identity() - 2 * FiniteRank([_LOWEST_MODE], [_LOWEST_MODE])


def _report(case: Case, method: AnyMethod, title: str, options: Options) -> Report:
    scales = (1, 2, 4, 8, 16) if options.full else (1, 2, 4, 8)
    families: list[list[Discretization]] = [
        [Chebyshev(16 * k) for k in scales],
        [PiecewisePolynomial(6 * k + 1) for k in scales],  # so that no kink falls on an edge
        [QuadratureGrid(48 * k + 1) for k in scales],
    ]
    studies = [refine(case.problem, spaces, method=method, exact=case.exact) for spaces in families]
    tables = [study.table() for study in studies]
    notes = [
        f"{type(spaces[0]).__name__}: mesh_independent is {study.mesh_independent}, "
        f"converging is {study.converging}."
        for spaces, study in zip(families, studies, strict=True)
    ]
    figure, grid = panels(4)
    every_level = Study(
        [H for s in studies for H in s.spaces],
        [Outcome(*run) for s in studies for run in zip(s.results, s.failures, strict=True)],
        [e for s in studies for e in s.errors],
        False,
    )
    every_level.plot("iterations", grid[0])
    every_level.plot("errors", grid[1])
    studies[1].plot("history", grid[2])
    studies[1].plot("solution", grid[3])
    rows = [row for table in tables for row in table.rows]
    return Report(
        Table(tables[0].columns, rows, f"Our example, not the paper's: {title}", notes),
        {"study": figure},
    )


def zhang(options: Options) -> Report:
    """Ours, in L²: multi-step inertia on a variational inequality with an integral operator."""
    method = methods.MultiStepContraction(inertia=(0.2, 0.1), cap=1)
    return _report(string_on_an_obstacle(), method, "MiPCA on x/5 + Kx − f with x ≥ 0", options)


def mokaba(options: Options) -> Report:
    """Ours, in L²: the double-inertial method on sparse Volterra deconvolution."""
    method = methods.DoubleInertialTseng(initial_step=2)
    return _report(
        sparse_deconvolution(),
        method,
        "the double-inertial method on sparse deconvolution",
        options,
    )


def le(options: Options) -> Report:
    """Ours, in L²: GIPPA on a non-monotone integral equation whose pair is monotone."""
    return _report(
        indefinite_equation(), methods.GIPPA(kernel=REFLECTION), "GIPPA on x − 6Kx = f", options
    )
