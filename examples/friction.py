"""A block that is shaken sticks and slips: its speed has u′ + ∂|u| ∋ 1.3 sin t, from u = 2."""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs

u, force = fs.Unknown("speed"), fs.Function(lambda t: 1.3 * np.sin(t))
friction = fs.L1Norm()(u)
result = fs.solve_adaptive(fs.Problem([u.diff() + friction == force, u(0) == 2], domain=(0, 12)))
print(result, f"it sticks or slips at {result.switches(friction).round(4)}", sep="\n")

ax = result.plot()
result[force].plot(ax, label="force", linestyle=":")
plt.savefig("friction.png")
