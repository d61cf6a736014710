"""The default method on the double integrator, beside SciPy's BVLS and CVXPY with Clarabel."""

import tracemalloc
from functools import partial

import cvxpy
import numpy as np
import scipy
from timing import race, timed

import funcspace as fs
from discretizations import PiecewisePolynomial, QuadratureGrid
from funcspace.output.table import Table

ALPHA = 1e-8
V = fs.Volterra()


def target(t):
    return np.sin(2 * np.pi * t) / 30


def double_integrator(alpha=ALPHA):
    return fs.Minimization(fs.LeastSquares(V @ V, target) + fs.SquaredNorm(alpha), fs.Box(-1, 1))


def running_sum(mesh):
    """Sparse L, E and S, and the difference D, for which V = L + E D⁻¹ S."""
    local, spread, integrals = mesh.running_sum().sparse(adjoint=False)
    same, previous = (scipy.sparse.eye_array(spread.shape[1], k=k) for k in (0, -1))
    return local, spread, previous @ integrals, same - previous


def by_funcspace(mesh):
    return fs.solve(double_integrator(), mesh).x.values


def by_bvls(mesh):
    once, root = mesh.running_sum().dense(), np.sqrt(mesh.weights)
    stacked = np.vstack([root[:, None] * (once @ once), np.diag(ALPHA**0.5 * root)])
    goal = np.append(root * fs.L2(mesh)(target).values, 0 * root)
    return scipy.optimize.lsq_linear(stacked, goal, (-1, 1), "bvls", tol=1e-14).x


def by_clarabel(mesh):
    """The running sums are unknowns, so all is sparse. A sum, not a mean, scales it best."""
    L, E, S, D = running_sum(mesh)
    x, speed = cvxpy.Variable(mesh.size, bounds=[-1, 1]), cvxpy.Variable(mesh.size)
    first, second = cvxpy.Variable(D.shape[0]), cvxpy.Variable(D.shape[0])
    misfit, root = L @ speed + E @ second - fs.L2(mesh)(target).values, np.sqrt(mesh.weights)
    squares = [cvxpy.sum_squares(cvxpy.multiply(root * mesh.size**0.5, u)) for u in (misfit, x)]
    motion = [speed == L @ x + E @ first, D @ first == S @ x, D @ second == S @ speed]
    cvxpy.Problem(cvxpy.Minimize(squares[0] + ALPHA * squares[1]), motion).solve(cvxpy.CLARABEL)
    return x.value


def exact_on_the_mesh(mesh, guess):
    """SuperLU on the optimality system with the guess's active set, which it checks."""
    L, E, S, D = running_sum(mesh)
    same, weights = scipy.sparse.eye_array(mesh.size), scipy.sparse.diags_array(mesh.weights)
    # The unknowns are x, the speed, the place, and the two running sums.
    motion = scipy.sparse.block_array(
        [
            [-L, same, None, -E, None],
            [None, -L, same, None, -E],
            [-S, None, None, D, None],
            [None, -S, None, None, D],
        ]
    )
    hessian = scipy.sparse.block_diag([ALPHA * weights, 0 * same, weights, 0 * D, 0 * D])
    whole = scipy.sparse.block_array([[hessian, motion.T], [motion, None]], format="csr")
    right, fixed = np.zeros(whole.shape[0]), np.zeros(whole.shape[0])
    right[2 * mesh.size : 3 * mesh.size] = mesh.weights * fs.L2(mesh)(target).values
    fixed[: mesh.size] = guess * (np.abs(guess) == 1)
    free, solution = fixed == 0, fixed.copy()
    lu = scipy.sparse.linalg.splu(whole[free][:, free].tocsc())
    for _ in range(3):
        solution[free] += lu.solve((right - whole @ solution)[free])
    x, force = solution[: mesh.size], (whole @ solution - right)[: mesh.size] / mesh.weights
    if np.abs(np.clip(x - force / ALPHA, -1, 1) - x).max() > 1e-6:
        raise AssertionError("the active set is not the solution's")
    return x


def default_method(output):
    rows, peers = [], {"BVLS": by_bvls, "Clarabel": by_clarabel}
    for n, name in ((1024, "BVLS"), (4096, "Clarabel"), (65_536, "Clarabel")):
        for kind, mesh in (("cubic", PiecewisePolynomial(n // 4)), ("midpoint", QuadratureGrid(n))):
            contestants = {"ours": partial(by_funcspace, mesh), name: partial(peers[name], mesh)}
            answers = [run() for run in contestants.values()]
            exact = exact_on_the_mesh(mesh, answers[0])
            ours, theirs = (f"{np.sqrt(mesh.weights @ (x - exact) ** 2):.0e}" for x in answers)
            here, there = race(contestants).values()
            rows.append(
                [n, kind, f"{here:.3f}", ours, name, f"{there:.2f}", theirs, f"{there / here:.0f}"]
            )
    columns = ["unknowns", "cells", "seconds", "error", "peer", "its seconds", "its error", "ratio"]
    return Table(columns, rows, "The double integrator with α = 1e-8")


def newton_scaling(output):
    rows, alphas = [], (1e-4, 1e-6, 1e-8, 1e-10)
    for n in (256, 10**4, 10**5, 10**6):
        mesh = PiecewisePolynomial(n // 4)
        solves = [
            partial(fs.solve, double_integrator(a), mesh, method=fs.methods.Newton())
            for a in alphas
        ]
        counts = [solve().iterations for solve in solves]
        cost = timed(solves[2]) / counts[2] / n
        tracemalloc.start()
        solves[2]()
        peak = tracemalloc.get_traced_memory()[1] / n
        tracemalloc.stop()
        rows.append([n, *counts, f"{1e9 * cost:.0f}", f"{peak:.0f}"])
    columns = ["unknowns", *(f"α = {a:g}" for a in alphas), "ns per unknown and step", "bytes each"]
    return Table(columns, rows, "Newton's steps on cubic cells")
