"""Drive a cart, y″ = u with |u| ≤ 1, as far as possible by time 2 while nearly stopping it.

The cost is −y(2) + y′(2)², and the best control switches once from full thrust to full brake.
"""

from matplotlib import pyplot as plt

import funcspace as fs

lever = fs.Function(lambda t: 2 - t)  # y(2) = ⟨lever, u⟩ and y′(2) = ∫u
cost = fs.Smooth(
    value=lambda u: u.integral() ** 2 - u.inner(lever),
    gradient=lambda u: u.space(2 * u.integral()) - lever,
    quadratic=True,
)
problem = fs.Minimization(cost, fs.Box(-1, 1))

result = fs.solve_adaptive(problem, domain=(0, 2), tol=1e-6)  # rounding blurs a jump by √ε
switch, value = 1 + result.x.integral() / 2, problem.value(result.x)
print(result, f"switch at t = {switch:.9f}, cost {value:.9f}", sep="\n")

V = fs.Volterra()
ax = result.x.plot(label="thrust $u$")
V(result.x).plot(ax, label="speed $y'$")
V(V(result.x)).plot(ax, label="position $y$")
plt.savefig("bang_bang.png")
