"""A loaded membrane, held at both ends, comes to rest on a floor: −u″ + 8 ≥ 0 and u ≥ −½."""

from matplotlib import pyplot as plt

import funcspace as fs

u = fs.Unknown("u")
floor = fs.Box(lower=-0.5)(u)
result = fs.solve_adaptive(fs.Problem([-u.diff(2) + 8 + floor == 0, u(0) == 0, u(1) == 0]))
print(result, f"it rests between {result.switches(floor).round(6)}", sep="\n")

ax = result[u].plot(label="membrane")
ax.axhline(-0.5, color="gray", linestyle=":", label="floor")
ax.legend()
plt.savefig("membrane.png")
