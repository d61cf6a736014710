"""Differentiate noisy samples of |t − ½|. Total variation keeps the jump of the slope sharp."""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs
from discretizations import QuadratureGrid

times = np.linspace(0, 1, 201)
samples = abs(times - 0.5) - 0.5 + 0.005 * np.random.default_rng(0).standard_normal(201)

misfit = fs.LeastSquares(fs.Volterra().at(times), samples)
result = fs.solve(fs.Minimization(misfit, fs.TotalVariation(0.02)), QuadratureGrid(200))
slope = fs.Function(lambda t: np.sign(t - 0.5), [0.5])
error = fs.distance(result.x, slope)
print(result, f"error {error:.3f}", sep="\n")

plt.plot(times[1:], np.diff(samples) / np.diff(times), ".", color="lightgray", label="differences")
result.x.plot(plt.gca(), label="total variation")
plt.savefig("total_variation.png")
