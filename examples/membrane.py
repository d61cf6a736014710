"""A loaded membrane, held at both ends, comes to rest on a floor: −u″ + 8 ≥ 0 and u ≥ −½."""

from matplotlib import pyplot as plt

import funcspace as fs

problem = fs.Inclusion(lambda u: 8, fs.Diffusion() + fs.Box(lower=-0.5))
result = fs.solve_adaptive(problem, tol=1e-6)
print(result, f"u(¼) = {result.x(0.25):.6f}", sep="\n")

ax = result.x.plot(label="membrane")
ax.axhline(-0.5, color="gray", linestyle=":", label="floor")
ax.legend()
plt.savefig("membrane.png")
