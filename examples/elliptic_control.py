"""Heat a rod, −y″ = u with |u| ≤ 20, towards the profile sin 2πt, and pay for the fuel."""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs

G, profile = fs.Green(), fs.Function(lambda t: np.sin(2 * np.pi * t))
tracking = fs.LeastSquares(G, profile) + fs.SquaredNorm(1e-4)
problem = fs.Minimization(tracking, fs.L1Norm(5e-3) + fs.Box(-20, 20))
result = fs.solve_adaptive(problem, tol=1e-8)
cost = problem.value(result.x)
print(result, f"cost {cost:.12f}", sep="\n")

ax = (result.x / 20).plot(label="heating / 20")
G(result.x).plot(ax, label="temperature")
result.x.space(profile).plot(ax, label="profile", linestyle=":")
plt.savefig("elliptic_control.png")
