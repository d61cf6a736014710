"""A block that is shaken sticks and slips: its speed has u′ + ∂|u| ∋ 1.3 sin t, from u = 2."""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs
from discretizations import PiecewisePolynomial

force = fs.Function(lambda t: 1.3 * np.sin(t))
problem = fs.Inclusion(lambda u: -force, fs.Derivative(initial=2) + fs.L1Norm())
result = fs.solve(problem, PiecewisePolynomial(300, domain=(0, 12)))
print(result, f"u(1) = {result.x(1):.4f}", sep="\n")

ax = result.x.plot(label="speed")
result.x.space(force).plot(ax, label="force", linestyle=":")
plt.savefig("friction.png")
