"""Evaluations of A by the candidates for the default method."""

import funcspace as fs
from discretizations import PiecewisePolynomial
from funcspace.methods.parts import probed_step
from funcspace.operators.krylov import gmres_cycle
from funcspace.output.table import Table
from funcspace.papers.cases import CASES


def newton_krylov(problem, x_prev, x):
    """The candidate that lost: proximal steps, each by semismooth Newton–GMRES.

    A step is accepted by Solodov and Svaiter's relative error test, and then lengthened.
    """
    A, J = problem.A, problem.B.resolvent
    Ax = A(x)
    step = first = probed_step(problem, x, Ax)
    while True:
        z, Az = x, Ax
        for attempt in range(4):
            y = J(x - step * Az, step)

            def jacobian(d, x=x, z=z, y=y, step=step):
                h = 1e-7 * max(z.norm(), 1) / d.norm()
                return d - (J(x - step * A(z + h * d), step) - y) / h

            forcing = min(0.03, 0.1 * (first / step) ** 0.5)
            z = z - gmres_cycle(jacobian, z - y, forcing * (z - y).norm(), 40)
            Az = A(z)
            y = J(x - step * Az, step)
            error = step * (A(y) - Az)
            if error.norm() <= 0.9 * (y - x).norm():
                yield y
                x, step = y - error, step * (5 if attempt < 2 else 1.5)
                Ax = A(x)
                break
        else:
            step /= 4
            yield x


def default_method(output):
    control = CASES["bounded-control"].problem
    bare, cells = fs.Inclusion(control.A, control.B), (16, 64, 256, 1024)
    candidates = {
        "default, as a Minimization": (control, None),
        "default, as an Inclusion": (bare, None),
        "semismooth Newton–Krylov": (bare, newton_krylov),
        "FISTA(2.4, restart=True)": (bare, fs.methods.FISTA(2.4, restart=True)),
        "Tseng()": (bare, fs.methods.Tseng()),
    }
    rows = []
    for name, (problem, method) in candidates.items():
        results = [
            fs.solve(problem, PiecewisePolynomial(n), method=method, tol=1e-10, max_iter=10**6)
            for n in cells
        ]
        rows.append([name, *(r.evaluations if r.converged else r.status for r in results)])
    title = "Evaluations of A to a residual of 1e-10 on bounded control, by cubic cells"
    return Table(["method", *map(str, cells)], rows, title)
