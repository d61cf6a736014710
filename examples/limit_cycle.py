"""The period of Van der Pol's oscillator, u″ − 10(1 − u²)u′ + u = 0, as the unknown end of the
domain."""

from matplotlib import pyplot as plt

import funcspace as fs

u, T = fs.Unknown("u"), fs.UnknownNumber("T", start=19)
equation = u.diff(2) - 10 * (1 - u**2) * u.diff() + u == 0
run = fs.solve_adaptive(fs.Problem([equation, u(0) == 2, u.diff()(0) == 0], domain=(0, 19)))

closed = [u(0) == u(T), u.diff()(0) == 0, u.diff()(T) == 0]
cycle = fs.solve_adaptive(fs.Problem([equation, *closed], domain=(0, T)), x0=run)
period = cycle[T]
print(cycle, f"period {period:.10f}", sep="\n")

cycle.plot()
plt.savefig("limit_cycle.png")
