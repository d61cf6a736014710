"""A new inertial method with a fixed-point condition: a LaTeX table, a figure and a verdict."""

from itertools import count

import numpy as np

import funcspace as fs
from discretizations import PiecewisePolynomial
from funcspace.methods import parts


def inertial_tseng_mann(problem, x_prev, x, step=1.0):
    for n in count(1):
        w = parts.bounded_inertia(x, x_prev, theta=0.3, epsilon=100 / (n + 1) ** 2)
        trial = parts.trial_step(problem, w, step)
        z = parts.tseng_correction(trial)
        x_prev, x = x, (z + problem.T(z)) / 2
        parts.report(step=step)
        step = parts.adaptive_step(trial, mu=0.5, ceiling=step + 1 / n**2)
        yield x


# Every x ≤ 0 in the ball solves the inequality, but only 0 is also a fixed point.
t = fs.Function(lambda t: t)
inequality = fs.VariationalInequality(lambda x: np.maximum(x, 0), fs.Ball(0, 1))
problem = inequality.with_fixed_point(lambda x: t * x.integral())

methods = {
    "ours": inertial_tseng_mann,
    "subgradient extragradient": fs.methods.SubgradientExtragradient(),
    "hybrid projection": fs.methods.HybridProjection(),
}
starts = {r"$(t, t^2)$": (t, t**2), r"$(e^t, \log t)$": (np.exp, np.log)}
mesh, error = PiecewisePolynomial(16), {"error": lambda x: x.norm()}
comparison = fs.compare(problem, mesh, methods, starts, tol=1e-6, max_iter=100, measure=error)
table = comparison.table(["iterations", "seconds", "error"], math=True)
table.save("new_algorithm.tex")
comparison.plot(math=True).figure.savefig("new_algorithm.png")

meshes = [PiecewisePolynomial(cells) for cells in (8, 32, 128, 512)]
study = fs.refine(problem, meshes, method=inertial_tseng_mann, x0=np.exp, x1=np.log, exact=0)
print(table, study.table(), sep="\n\n")
