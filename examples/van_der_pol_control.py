"""Bring a Van der Pol oscillator to rest with a bounded force, at the least quadratic cost."""

from matplotlib import pyplot as plt

import funcspace as fs

x, y, u = fs.Unknown("x"), fs.Unknown("y"), fs.Unknown("u")
dynamics = {"x": x.diff() == (1 - y**2) * x - y + u, "y": y.diff() == x}
limit = abs(u) <= 0.75
problem = fs.Problem(
    [*dynamics.values(), x(0) == 0, y(0) == 1, limit],
    minimize=(x**2 + y**2 + u**2).integral(),
    domain=(0, 10),
)

result = fs.solve_adaptive(problem)
print(result, f"cost {result.objective:.9f}, switches at {result.switches(limit)}", sep="\n")

_, (states, control, costates) = plt.subplots(1, 3, figsize=(10, 2.9), layout="constrained")
for name, equation in dynamics.items():
    result[name].plot(states, label=f"${name}$").set_title("states")
    result.multiplier(equation).plot(costates, label=rf"$\lambda_{name}$").set_title("costates")
result[u].plot(control).set_title("control")
plt.savefig("van_der_pol_control.png")
