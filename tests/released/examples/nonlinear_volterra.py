"""A body cools by radiation: x′ = −x⁴ with x(0) = 1, or x + V(x⁴) = 1.

A is not monotone on all of L², so no theorem applies. The residual still tells the truth.
"""

from matplotlib import pyplot as plt

import funcspace as fs

V = fs.Volterra()
problem = fs.Inclusion(lambda x: x + V(x**4) - 1, fs.Box(0, 1))
exact = fs.Function(lambda t: (1 + 3 * t) ** (-1 / 3))

result = fs.solve_adaptive(problem, tol=1e-11, domain=(0, 5))
error = fs.distance(result.x, exact)
print(result, f"true error {error:.1e}", sep="\n")

ax = result.x.plot(label="computed temperature")
result.x.space(exact).plot(ax, label="$(1 + 3t)^{-1/3}$", color="k", linestyle=":")
plt.savefig("nonlinear_volterra.png")
