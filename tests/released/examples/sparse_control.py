"""Heat a room, y′ = u − y, towards a schedule. An L¹ cost of fuel makes the heater rest."""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs

room = fs.Convolution(lambda lag: np.exp(-lag))
schedule = fs.Function(lambda t: np.sin(np.pi * t / 3) ** 2)
discomfort = fs.LeastSquares(room, schedule) + fs.SquaredNorm(0.02)
problem = fs.Minimization(discomfort, fs.L1Norm(0.1))

result = fs.solve_adaptive(problem, tol=1e-8, domain=(0, 6))
idle = np.mean(np.abs(result.x(np.linspace(0, 6, 6001))) < 1e-9)
print(result, f"the heater is off {idle:.0%} of the time", sep="\n")

ax = result.x.plot(label="heating $u$")
room(result.x).plot(ax, label="temperature $y$")
result.x.space(schedule).plot(ax, label="schedule", color="k", linestyle=":")
plt.savefig("sparse_control.png")
