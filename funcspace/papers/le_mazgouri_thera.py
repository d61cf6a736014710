"""Section 5 of Le, Mazgouri and Théra, "Monotonicity of pairs of operators and generalized
inertial proximal method". It has figures but no tables.
"""

from collections.abc import Callable

import numpy as np

from funcspace import methods
from funcspace.checks import check_monotone_pair
from funcspace.methods.settings import Indexed
from funcspace.operators import Affine, Matrix
from funcspace.output.table import Cell, Table
from funcspace.papers.report import Options, Report, Runs, history_figure, outside_the_theory
from funcspace.problems import Inclusion
from funcspace.solving import Result, solve
from funcspace.spaces import Element, Euclidean

R3 = Euclidean(3)
_INERTIAS = 0, 0.1, 0.2, 0.3, 0.5
_STEPS = 0.1, 0.5, 1, 2

LINEAR = Inclusion(Affine(Matrix([[1, 2, 3], [4, 5, 6], [7, 8, 9]]), [-14, -32, -50]))
V1, V2 = Matrix([[2, 2, 3], [4, 5, 6], [7, 8, 9]]), Matrix(np.diag([1, 0, 0]))
DIAGONAL = Matrix(np.diag([-1, 5, 9]))


def _nonlinear(x: Element) -> Element:
    a, b, c = x
    return DIAGONAL(x) + np.array(
        [2 * np.sin(abs(c) + b), np.cos(abs(a) - b), 2 * np.cos(b) - 3 * np.sin(abs(c))]
    )


NONLINEAR = Inclusion(_nonlinear)


def _gippa(kernel: Matrix, step: Indexed, inertia: Indexed) -> methods.GIPPA:
    with outside_the_theory():
        return methods.GIPPA(kernel=kernel, step=step, inertia=inertia)


def _sweeps(
    run: Callable[[Indexed, Indexed], Result], step: Indexed, step_label: str
) -> dict[str, Runs]:
    """The paper's two kinds of panel: the inertia varies, and then the step."""
    return {
        f"γ = {step_label}": {f"α = {alpha}": run(step, alpha) for alpha in _INERTIAS},
        "α = min(0.3, n/(n + 10))": {
            f"γ = {gamma}": run(gamma, lambda n: min(0.3, n / (n + 10))) for gamma in _STEPS
        },
    }


def _report(cases: dict[str, Runs], title: str, error: str, notes: list[str]) -> Report:
    rows: list[list[Cell]] = [
        [
            case,
            label,
            r.iterations,
            r.status,
            float(r.history[-1]),
            "({:.6g}, {:.6g}, {:.6g})".format(*r.x),
        ]
        for case, runs in cases.items()
        for label, r in runs.items()
    ]
    table = Table(["case", "setting", "steps", "status", error, "x"], rows, title, notes)
    return Report(table, {"errors": history_figure(cases, error)})


def distance_to_solutions(x: Element) -> float:
    """Example 5.1's solutions are the line through (1, 2, 3) along (1, −2, 1)."""
    offset, direction = x - [1, 2, 3], R3([1, -2, 1])
    return (offset - offset.inner(direction) / 6 * direction).norm()


def _falling_step(n: int) -> float:
    return 0.1 + 0.3 / (n + 10)


def solve_linear(kernel: Matrix, step: Indexed, inertia: Indexed) -> Result:
    """Example 5.1 from the paper's starts, until ‖Ax − b‖ ≤ 1e-6."""
    method = _gippa(kernel, step, inertia)
    return solve(
        LINEAR, R3, method=method, x0=-0.5, x1=0.7, tol=1e-6, measure=distance_to_solutions
    )


def example_5_1(options: Options) -> Report:
    """Le, Mazgouri and Théra, Example 5.1: a singular linear system."""
    cases = _sweeps(
        lambda step, inertia: solve_linear(V1, step, inertia), _falling_step, "0.1 + 0.3/(n + 10)"
    )
    cases = {f"v1, {name}": runs for name, runs in cases.items()}
    cases["v2"] = {f"α = {alpha}": solve_linear(V2, _falling_step, alpha) for alpha in (0, 0.3)}
    notes = [
        "The solutions form a line; the limit depends on α. The paper calls both pairs monotone:"
    ]
    notes += [
        f"(F, {name}) is {check_monotone_pair(LINEAR.A, v, R3)}".partition(":")[0] + "."
        for name, v in (("v1", V1), ("v2", V2))
    ]
    return _report(
        cases,
        "Le, Mazgouri and Théra, Example 5.1: steps until ‖Ax − b‖ ≤ 1e-6",
        "distance to the line",
        notes,
    )


def example_5_2(options: Options) -> Report:
    """Le, Mazgouri and Théra, Example 5.2: a nonlinear system that is not monotone."""
    zero = solve(NONLINEAR, R3, method=methods.GPPA(kernel=DIAGONAL, step=10), tol=1e-12).x

    def error(x: Element) -> float:
        return (x - zero).norm()

    def run(step: Indexed, inertia: Indexed) -> Result:
        method, starts = _gippa(DIAGONAL, step, inertia), ([2, -2, 1], [1.5, -1.5, 0.5])
        return solve(
            NONLINEAR,
            R3,
            method=method,
            x0=starts[0],
            x1=starts[1],
            stop=lambda s: error(s.x) < 1e-6,
            measure=error,
        )

    notes = [
        "The zero is ({:.8f}, {:.8f}, {:.8f}); published: (-0.06, -0.195, -0.164).".format(*zero)
    ]
    return _report(
        _sweeps(run, 0.5, "0.5"),
        "Le, Mazgouri and Théra, Example 5.2: steps until the error is below 1e-6",
        "error",
        notes,
    )
