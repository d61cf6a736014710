"""Catch the most fish from a logistic stock x, with an effort u between 0 and 1.

The best plan lets the stock grow, holds it where it grows fastest, and takes all it can at the end.
"""

from matplotlib import pyplot as plt

import funcspace as fs

x, u = fs.Unknown("x"), fs.Unknown("u")
growth, idle, full = x.diff() == x * (1 - x) - u * x, u >= 0, u <= 1
problem = fs.Problem([growth, x(0) == 0.25, idle, full], maximize=(u * x).integral(), domain=(0, 6))

result = fs.solve_adaptive(problem)
(begin,), (end,) = result.switches(idle), result.switches(full)
print(result, f"catch {result.objective:.9f}, steady from {begin:.9f} to {end:.9f}", sep="\n")

_, axes = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
curves = {"stock": result[x], "effort": result[u], "costate": result.multiplier(growth)}
for ax, (title, f) in zip(axes, curves.items(), strict=True):
    f.plot(ax).set_title(title)
plt.savefig("fishing.png")
