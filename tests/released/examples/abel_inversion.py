"""Find a flame's radial emission from its brightness along lines of sight.

With t = 1 − (distance of the line from the axis)² and s = 1 − radius², the brightness is
√π I^{1/2} x. Inverting that is ill-posed, so a small Tikhonov term is added.
"""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs
from discretizations import PiecewisePolynomial


def emission(s):
    return 6 * s**2 * (1 - s)


t = np.linspace(0, 1, 401)
noise = 0.002 * np.random.default_rng(0).standard_normal(t.size)
brightness = 32 / 5 * t**2.5 - 192 / 35 * t**3.5 + noise

camera = np.sqrt(np.pi) * fs.Abel(0.5)
fit = fs.LeastSquares(camera, fs.Function.from_samples(t, brightness)) + fs.SquaredNorm(1e-3)
result = fs.solve(fs.Minimization(fit, fs.Box(lower=0)), PiecewisePolynomial(32, degree=1))
error = fs.distance(result.x, emission)
print(result, f"L² error {error:.4f}", sep="\n")

radius = np.linspace(0, 1, 400)
plt.plot(radius, result.x(1 - radius**2), label="recovered")
plt.plot(radius, emission(1 - radius**2), "k:", label="true")
plt.gca().set(xlabel="radius", ylabel="emission")
plt.legend()
plt.savefig("abel_inversion.png")
