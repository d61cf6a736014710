"""Steer y′ = u along a sine wave that is too steep for the bound |u| ≤ 1."""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs

V = fs.Volterra()
target = fs.Function(lambda t: np.sin(2 * np.pi * t) / 4)
problem = fs.Minimization(fs.LeastSquares(V, target) + fs.SquaredNorm(1e-4), fs.Box(-1, 1))

result = fs.solve_adaptive(problem, tol=1e-9)
cost = problem.value(result.x)
print(result, f"cost {cost:.6e}", sep="\n")

ax = result.x.plot(label="control $u$")
V(result.x).plot(ax, label="state $y$")
result.x.space(target).plot(ax, label="target", color="k", linestyle=":")
plt.savefig("bounded_control.png")
