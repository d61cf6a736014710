"""A body cools by radiation: x′ = −x⁴ with x(0) = 1, or x = 1 − ∫₀ᵗ x⁴."""

from matplotlib import pyplot as plt

import funcspace as fs

V, x = fs.Volterra(), fs.Unknown("x")
problem = fs.Problem([x == 1 - V(x**4)], domain=(0, 5))
exact = fs.Function(lambda t: (1 + 3 * t) ** (-1 / 3))

result = fs.solve_adaptive(problem, tol=1e-11)
error = fs.distance(result.x, exact)
print(result, f"true error {error:.1e}", sep="\n")

ax = result.x.plot(label="computed temperature")
result.x.space(exact).plot(ax, label="$(1 + 3t)^{-1/3}$", color="k", linestyle=":")
plt.savefig("nonlinear_volterra.png")
