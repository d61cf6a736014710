"""A distribution x of relaxation times eˢ, from −Im Z(ω) = ∫ x(s) ωeˢ / (1 + ω²e²ˢ) ds."""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs


def debye(w, s):
    return 1 / (2 * np.cosh(np.log(w) + s))


def two_processes(s):
    return np.exp(-((s + 5) ** 2)) + np.exp(-((s - 1) ** 2) / 2) / 2


w, s = np.logspace(-3, 5, 81), np.linspace(-11, 7, 2001)
reactance = np.trapezoid(debye(w[:, None], s) * two_processes(s), s)
reactance += 0.002 * np.random.default_rng(0).standard_normal(w.size)

result = fs.fit(
    fs.Fredholm(debye),
    w,
    reactance,
    penalty=fs.SquaredNorm(),
    constraint=fs.Box(0),
    domain=(-11, 7),
)
print(result, f"total resistance {result.x.integral():.3f}", sep="\n")

for ax in result.plot()[:, 0]:
    ax.set_xscale("log")
plt.savefig("relaxation_times.png")
