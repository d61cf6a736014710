"""Heat an L-shaped plate, −Δy = u with 0 ≤ u ≤ 25, so that its temperature is close to 1."""

import skfem
from matplotlib import pyplot as plt

import funcspace as fs
from discretizations import Triangles

G, plate = fs.Green(), Triangles(skfem.MeshTri.init_lshaped().refined(5))
problem = fs.Minimization(fs.LeastSquares(G, 1) + fs.SquaredNorm(1e-4), fs.Box(0, 25))
result = fs.solve(problem, plate)
print(result)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
result.x.plot(left, label="heating", cmap="inferno")
G(result.x).plot(right, label="temperature")
figure.savefig("poisson_control.png")
