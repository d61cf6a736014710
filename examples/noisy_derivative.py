"""Recover a flow rate, which cannot be negative, from noisy readings of the total."""

import numpy as np
from matplotlib import pyplot as plt
from scipy.special import erf

import funcspace as fs


def rate(t):
    return np.exp(-(((t - 0.4) / 0.1) ** 2)) / (0.1 * np.sqrt(np.pi))


times = np.linspace(0, 1, 201)
noise = 0.01 * np.random.default_rng(0).standard_normal(times.size)
readings = (1 + erf((times - 0.4) / 0.1)) / 2 + noise

signed = fs.fit(fs.Volterra(), times, readings, constraint=fs.Box(lower=0)).x
free = fs.fit(fs.Volterra(), times, readings).x
errors = fs.distance(signed, rate), fs.distance(free, rate)
print("L² error with the sign constraint {:.3f}, without it {:.3f}".format(*errors))

ax = free.plot(label="unconstrained", color="0.7")
signed.plot(ax, label=r"with $x \geq 0$")
free.space(rate).plot(ax, label="true rate", color="k", linestyle=":")
plt.savefig("noisy_derivative.png")
