"""The papers' methods beside Newton's, in true error against time, where A is ill-conditioned."""

import numpy as np

import funcspace as fs
from discretizations import PiecewisePolynomial

# αx + V*Vx = f with x ≤ 1, where f makes the solution min(2 cos(πt/2), 1).
V, alpha, mesh = fs.Volterra(), 1e-4, PiecewisePolynomial(8, 7, (0, 2 / 3, 1))
H, smooth = fs.L2(mesh), fs.Function(lambda t: 2 * np.cos(np.pi * t / 2))
exact = np.minimum(smooth, 1)
f = alpha * smooth + V.adjoint(V(exact))
problem = fs.VariationalInequality(lambda x: alpha * x + V.adjoint(V(x)) - f, fs.Box(upper=1))

methods = {
    "Tan and Cho, 3.4": fs.methods.ViscosityTseng(),
    "Zhang, Dong and Chen": fs.methods.MultiStepContraction(step=2),
    "Mokaba et al.": fs.methods.DoubleInertialTseng(initial_step=1),
    "Le, Mazgouri and Théra": fs.methods.GIPPA(kernel=fs.Identity(), step=1e4),
    "Newton": fs.methods.Newton(),
}
solution = H(exact)
error = {"L² error": lambda x: (x - solution).norm()}
runs = fs.compare(problem, H, methods, tol=1e-12, max_iter=5000, measure=error)
print(runs.table(["iterations", "seconds", "L² error"]))
runs.plot(against="time").figure.savefig("papers_beside_newton.png")
