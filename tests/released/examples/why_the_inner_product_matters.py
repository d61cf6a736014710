"""Gradient descent on x + V*Vx = 1, on graded meshes, in two inner products.

The gradient with respect to the nodal values is the L² gradient times the weights. Those vary
more as the mesh is refined, so descent on the coefficients slows down.
"""

import numpy as np
from matplotlib import pyplot as plt

import funcspace as fs
from discretizations import PiecewisePolynomial

V = fs.Volterra()
problem = fs.Inclusion(lambda x: x + V.adjoint(V(x)) - 1)
step = 1 / (1 + 4 / np.pi**2)
meshes = [PiecewisePolynomial(1, 2, np.linspace(0, 1, n + 1) ** 2) for n in (4, 8, 16, 32, 64)]


def on_coefficients(problem, x_prev, x):
    weights = fs.Matrix(np.diag(x.space.weights / x.space.weights.max()))
    while True:
        x = x - step * weights(problem.A(x))
        yield x


studies = {
    "$L^2$ gradient": fs.refine(problem, meshes, method=fs.methods.ForwardBackward(step)),
    "coefficient gradient": fs.refine(problem, meshes, method=on_coefficients),
}
for label, study in studies.items():
    print(label, study.iterations, study.reasons["mesh_independent"])
    plt.loglog([mesh.size for mesh in meshes], study.iterations, "o-", label=label)
plt.xscale("log", base=2)
plt.gca().set(xlabel="unknowns", ylabel="iterations")
plt.legend()
plt.savefig("why_the_inner_product_matters.png")
