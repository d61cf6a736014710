"""Find a flame's radial emission from its brightness along lines of sight."""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs


def emission(r):
    return 6 * r**2 * (1 - r**2) ** 2


distances = np.linspace(0, 1, 401)
chord = np.sqrt(1 - distances**2)
noise = 0.002 * np.random.default_rng(0).standard_normal(distances.size)
brightness = 32 / 5 * chord**5 - 192 / 35 * chord**7 + noise

result = fs.fit(fs.RadialAbel(), distances, brightness, constraint=fs.Box(lower=0))
error = fs.distance(result.x, emission)
print(result, f"L² error {error:.4f}", sep="\n")

result.plot()
plt.savefig("abel_inversion.png")
