"""Bounded Poisson control on triangles, beside CVXPY with Clarabel on the same matrices."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import skfem
from skfem.models import laplace, unit_load

import funcspace as fs
from discretizations import Triangles
from funcspace.output.table import Table

ALPHA = 1e-6


def wave(x, y):
    return np.sin(2 * np.pi * x) * np.sin(np.pi * y)


def manufactured():
    """min ½‖G(u + f) − g‖² + (α/2)‖u‖² with |u| ≤ 1, whose solution is clip(2 wave)."""
    eigenvalue = 5 * np.pi**2

    def exact(x, y):
        return np.clip(2 * wave(x, y), -1, 1)

    def source(x, y):
        return eigenvalue * wave(x, y) / 50 - exact(x, y)

    def goal(x, y):
        return (1 / 50 + 2 * ALPHA * eigenvalue) * wave(x, y)

    return exact, source, goal


def by_funcspace(mesh):
    G, (_, source, goal) = fs.Green(), map(fs.Function, manufactured())
    cost = fs.LeastSquares(G, goal - G(source)) + fs.SquaredNorm(ALPHA)
    return fs.solve(fs.Minimization(cost, fs.Box(-1, 1)), Triangles(mesh)).x.values


def by_clarabel(mesh):
    """The state is an unknown, so all is sparse. The cost is scaled to the size of the control."""
    import cvxpy

    basis, inner = skfem.Basis(mesh, skfem.ElementTriP1()), mesh.interior_nodes()
    K, w = laplace.assemble(basis)[inner][:, inner], unit_load.assemble(basis)[inner]
    _, source, goal = (f(*mesh.p[:, inner]) for f in manufactured())
    u, state = cvxpy.Variable(len(w), bounds=[-1, 1]), cvxpy.Variable(len(w))
    squares = [cvxpy.sum_squares(cvxpy.multiply(np.sqrt(w), z)) for z in (state - goal, u)]
    cost = cvxpy.Minimize(squares[0] / ALPHA + squares[1])
    cvxpy.Problem(cost, [K @ state == cvxpy.multiply(w, u + source)]).solve(cvxpy.CLARABEL)
    values = np.zeros(mesh.nvertices)
    values[inner] = u.value
    return values


def measured(solver, halvings):
    """Seconds, the peak memory of the process in GB, and the solution."""
    solver(skfem.MeshTri().refined(7 if solver is by_funcspace else 2))  # imports and compiles
    mesh, began = skfem.MeshTri().refined(halvings), time.perf_counter()
    values = solver(mesh)
    seconds = time.perf_counter() - began
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, values


def poisson_control(output):
    rows = []
    for halvings in (6, 7, 8):
        H, cells = fs.L2(Triangles(skfem.MeshTri().refined(halvings))), []
        for solver in (by_funcspace, by_clarabel):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                seconds, peak, values = fresh.submit(measured, solver, halvings).result()
            cells += [seconds, f"{fs.distance(H.from_values(values), manufactured()[0]):.1e}", peak]
        rows.append([H.size, *cells, cells[3] / cells[0]])
    columns = ["seconds", "error", "GB"]
    columns = ["unknowns", *columns, *(f"Clarabel's {name}" for name in columns), "ratio"]
    return Table(columns, rows, "Poisson control with α = 1e-6")


def l_shape(halvings):
    """Graded towards its inner corner."""
    mesh = skfem.MeshTri.init_lshaped().refined(halvings)
    return skfem.MeshTri(mesh.p * np.abs(mesh.p).max(axis=0) ** 0.5, mesh.t)


def mesh_independence(output):
    G, alpha, w = fs.Green(), 1e-3, fs.Function(wave)
    exact = np.minimum(np.maximum(2 * w, -1), 1)
    cost = fs.LeastSquares(G, G(exact) + 10 * np.pi**2 * alpha * w) + fs.SquaredNorm(alpha)
    sides = [np.linspace(0, 1, n) for n in (10, 32, 100, 317)]
    regions = {
        "square": [skfem.MeshTri.init_tensor(side, side) for side in sides],
        "graded L": [l_shape(k) for k in (2, 4, 6, 8)],
    }
    rows = []
    for name, meshes in regions.items():
        for method in (fs.methods.ProximalContraction(step=50), fs.methods.Newton()):
            problem, levels = fs.Minimization(cost, fs.Box(-1, 1)), map(Triangles, meshes)
            study = fs.refine(problem, levels, method=method, exact=exact, tol=1e-7)
            sizes = ", ".join(f"{H.size:,}" for H in study.spaces)
            counts = ", ".join(map(str, study.iterations))
            rows.append([name, sizes, str(method), counts, str(study.mesh_independent)])
    columns = ["region", "unknowns", "method", "iterations", "mesh independent"]
    return Table(columns, rows, "Poisson control with α = 1e-3")
