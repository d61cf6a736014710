"""A new algorithm, from paper to a comparison table, a figure and a verdict."""

import numpy as np

import funcspace as fs
from discretizations import Chebyshev, PiecewisePolynomial


def relaxed_inertial_tseng(problem, x_prev, x, step=0.5, inertia=0.2, relaxation=0.9):
    A, J = problem.A, problem.B.resolvent
    while True:
        w = x + inertia * (x - x_prev)
        Aw = A(w)
        y = J(w - step * Aw, step)
        z = y - step * (A(y) - Aw)
        x_prev, x = x, (1 - relaxation) * w + relaxation * z
        yield x


V, f = fs.Volterra(), fs.Function(lambda t: 1 - 2 * t)
problem = fs.Inclusion(lambda x: x + V(x) - f, fs.Box(lower=0))

methods = [relaxed_inertial_tseng, fs.methods.Tseng(), fs.methods.GoldenRatio()]
comparison = fs.compare(problem, Chebyshev(64), methods, starts={"0": 0, "exp t": np.exp})
print(comparison.table("evaluations"))
comparison.plot().figure.savefig("new_algorithm.png")

meshes = [PiecewisePolynomial(cells) for cells in (8, 32, 128, 512)]
study = fs.refine(problem, meshes, method=relaxed_inertial_tseng)
print(study.table())
