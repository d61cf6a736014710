"""Drive a cart, y″ = u with |u| ≤ 1, as far as possible by time 2 while nearly stopping it.

The cost is −y(2) + y′(2)², and the best control switches once from full thrust to full brake.
"""

from matplotlib import pyplot as plt

import funcspace as fs

y, u = fs.Unknown("y"), fs.Unknown("u")
speed, limit = y.diff(), abs(u) <= 1
cart = [y.diff(2) == u, y(0) == 0, speed(0) == 0, limit]
result = fs.solve_adaptive(fs.Problem(cart, minimize=speed(2) ** 2 - y(2), domain=(0, 2)))
(switch,), value = result.switches(limit), result.objective
print(result, f"switch at t = {switch:.9f}, cost {value:.9f}", sep="\n")

ax = result[u].plot(label="thrust $u$")
result[speed].plot(ax, label="speed $y'$")
result[y].plot(ax, label="position $y$")
plt.savefig("bang_bang.png")
