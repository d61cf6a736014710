"""The problems of textbook.py in CVXPY, CasADi and SciPy, as an expert in each would state them.

Each takes a level, which sets its mesh or its tolerance, and returns a function and its mesh. No
mesh has a node at a kink of the solution, since that would take knowing the answer.
"""

from functools import partial
from typing import Any, NamedTuple

import casadi
import cvxpy
import numpy as np
import scipy
import textbook
from scipy.sparse import block_array, block_diag, diags_array, eye_array
from textbook import ALPHA, PRICE, RATE, wave

TIGHT = 1e-13


def cells(level):
    """8, 11, 16, 22, 32, …"""
    return (8, 11)[level % 2] * 2 ** (level // 2)


def tolerance(level):
    return 10 ** (-level / 2)


def joined(t, values):
    return partial(np.interp, xp=t, fp=values), t


class Program(NamedTuple):
    """min ½ zᵀ P z + qᵀ z with E z = b and lower ≤ z ≤ upper. `read` gives the function."""

    P: Any
    q: np.ndarray
    E: Any
    b: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    read: Any


def clarabel(program, level):
    P, q, E, b, lower, upper, read = program(cells(level))
    z = cvxpy.Variable(len(q), bounds=[lower, upper])
    cost = cvxpy.Minimize(cvxpy.quad_form(z, P, assume_PSD=True) / 2 + q @ z)
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), TIGHT)
    cvxpy.Problem(cost, [E @ z == b]).solve(cvxpy.CLARABEL, **tolerances)
    return read(z.value)


def ipopt(program, level):
    P, q, E, b, lower, upper, read = program(cells(level))
    P, E = (casadi.DM(scipy.sparse.csc_matrix(M).sorted_indices()) for M in (P, E))
    z, factor, y = casadi.MX.sym("z", len(q)), casadi.MX.sym("f"), casadi.MX.sym("y", len(b))
    hessian = casadi.Function("H", [z, casadi.MX(0, 1), factor, y], [factor * casadi.triu(P)])
    constant = dict.fromkeys(("hessian_constant", "jac_c_constant"), "yes")
    settings = {"print_level": 0, "sb": "yes", "tol": TIGHT, "bound_relax_factor": 0, **constant}
    options = {"print_time": False, "hess_lag": hessian}
    options["ipopt"] = settings | {"mu_strategy": "adaptive", "max_iter": 100}
    statement = {"x": z, "f": casadi.dot(z, P @ z) / 2 + casadi.dot(q, z), "g": E @ z}
    found = casadi.nlpsol("qp", "ipopt", statement, options)(lbx=lower, ubx=upper, lbg=b, ubg=b)
    return read(found["x"].full().ravel())


def _trapezoids(n):
    """The nodes, weights that are about 1, and the differences and means over the cells."""
    first, second = (eye_array(n, n + 1, k=k, format="csr") for k in (0, 1))
    weights = np.pad(np.ones(n - 1), 1, constant_values=0.5)
    return np.linspace(0, 1, n + 1), weights, n * (second - first), (first + second) / 2


def _motion(n):
    """y″ = u for a piecewise linear u, exactly, on the unknowns (u, y′, y)."""
    _, _, slope, mean = _trapezoids(n)
    return block_array([[-mean, slope, None], [slope / (12 * n * n), -mean, slope]], format="csr")


def _pinned(E, values):
    rows = eye_array(E.shape[1], format="csr")[list(values)]
    return scipy.sparse.vstack([E, rows]), np.append(np.zeros(E.shape[0]), list(values.values()))


def _bounds(n, *pairs):
    return np.repeat(np.transpose(pairs), n, axis=1).astype(float)


FREE = (-np.inf, np.inf)


def _control(t, adjoint, law):
    """The control from the interpolated adjoint state, which places its kinks between the nodes."""
    return lambda s: law(np.interp(s, t, adjoint)), t


def _saturated(p):
    return np.clip(-p / ALPHA, -1, 1)


def _sparse(p):
    return np.clip(-(p - np.clip(p, -PRICE, PRICE)) / ALPHA, -20, 20)


def double_integrator(n):
    t, w, _, _ = _trapezoids(n)
    back = partial(scipy.integrate.cumulative_trapezoid, dx=1 / n, initial=0)

    def read(z):
        return _control(t, back(back((z[-n - 1 :] - wave(t) / 30)[::-1]))[::-1], _saturated)

    P, q = diags_array(np.r_[w, 0 * w, w / ALPHA]), np.r_[0 * w, 0 * w, -w * wave(t) / 30 / ALPHA]
    E, b = _pinned(_motion(n), {n + 1: 0, 2 * n + 2: 0})
    return Program(P, q, E, b, *_bounds(n + 1, (-1, 1), FREE, FREE), read)


def bryson_denham(n):
    t, w, slope, mean = _trapezoids(n)
    mass = mean.T @ mean + slope.T @ slope / (12 * n * n)
    P = block_diag([mass, diags_array(np.r_[0 * w, 0 * w])])
    E, b = _pinned(_motion(n), {n + 1: 1, 2 * n + 1: -1, 2 * n + 2: 0, 3 * n + 2: 0})
    bounds = _bounds(n + 1, FREE, FREE, (-np.inf, 1 / 9))
    return Program(P.tocsc(), np.zeros(3 * n + 3), E, b, *bounds, lambda z: joined(t, z[: n + 1]))


def sparse_heating(n):
    """The unknowns are the positive and the negative part of u, and the temperature."""
    t, _, slope, _ = _trapezoids(n)
    K, same, goal = (slope.T @ slope)[1:-1, 1:-1].tocsc(), eye_array(n - 1), wave(t[1:-1])

    def read(z):
        return _control(t, np.pad(scipy.sparse.linalg.spsolve(K, z[1 - n :] - goal), 1), _sparse)

    P = diags_array(np.repeat([1, 1, 1 / ALPHA], n - 1))
    q, E = np.r_[np.full(2 * n - 2, PRICE), -goal] / ALPHA, block_array([[-same, same, K]]) / n
    return Program(P, q, E, 0 * goal, *_bounds(n - 1, (0, 20), (0, 20), FREE), read)


def membrane(n):
    t, w, slope, _ = _trapezoids(n)
    E, b = _pinned(slope[:0], {0: 0, n: 0})
    bounds = _bounds(n + 1, (-0.5, np.inf))
    return Program((slope.T @ slope).tocsc() / n, 8 * w / n, E, b, *bounds, partial(joined, t))


def hertz(n):
    """Galerkin's method on constants, with the cells' means joined by straight lines."""
    h, t = 2 / n, np.linspace(-1, 1, 2 * n + 1)[1::2]
    r = h * np.arange(-1, n + 1)
    P = scipy.linalg.toeplitz(-np.diff(scipy.special.xlogy(r * r, abs(r)) / 2 - 0.75 * r * r, 2))
    q, bounds = (t**2 + h**2 / 12) / 2, _bounds(n, (0, np.inf))
    return Program(P / h, q, np.full((1, n), h), np.array([0.18]), *bounds, partial(joined, t))


def least_squares(program, level):
    """A dense program with lower bounds, by SciPy's active sets. Equations get a heavy weight."""
    P, q, E, b, lower, _, read = program(cells(level))
    P, E = (M.toarray() if scipy.sparse.issparse(M) else M for M in (P, E))
    root = scipy.linalg.cholesky(P + E.T @ E)
    stacked = np.vstack([1e7 * E, root])
    goal = np.append(1e7 * b, scipy.linalg.solve_triangular(root, E.T @ b - q, trans="T"))
    return read(lower + scipy.optimize.nnls(stacked, goal - stacked @ lower)[0])


def _optimality_system(sign, target, law, ends, level):
    def rates(t, z):
        return np.array([z[1], sign * law(z[2]), z[3], sign * (z[0] - target(t))])

    mesh, options = np.linspace(0, 1, 23), {"tol": tolerance(level), "max_nodes": 10**5}
    found = scipy.integrate.solve_bvp(rates, ends, mesh, np.zeros((4, len(mesh))), **options)
    return lambda t: law(found.sol(t)[2]), found.x


def double_integrator_bvp(level):
    def ends(a, b):
        return np.append(a[:2], b[2:])

    return _optimality_system(1, lambda t: wave(t) / 30, _saturated, ends, level)


def sparse_heating_bvp(level):
    return _optimality_system(-1, wave, _sparse, lambda a, b: np.append(a[::2], b[::2]), level)


def love_nystrom(level):
    """Gauss panels of 16 points, a dense LU, and Nyström's interpolation."""
    edges = np.linspace(-1, 1, cells(level) + 1)
    points, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    s, w = (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()
    matrix = np.eye(len(s)) - textbook.love_kernel(s[:, None], s) * w
    u = scipy.linalg.lu_solve(scipy.linalg.lu_factor(matrix, overwrite_a=True), np.ones(len(s)))
    return lambda t: 1 + textbook.love_kernel(t[:, None], s) @ (w * u), edges


def lighthill_marching(level):
    """The product trapezoid rule on a graded mesh, with Newton's method for each new value."""
    t = np.linspace(0, 1, cells(level) + 1) ** 3
    y, f, widths, root = np.ones(len(t)), np.zeros(len(t)), np.diff(t), np.cbrt(t)
    for i in range(1, len(t)):
        a = np.cbrt(t[i] - t[: i + 1])
        a, b = a[:-1], a[1:]
        # The moments, in a form that does not cancel on the narrow cells.
        whole = 3 * widths[:i] / (squares := a * a + a * b + b * b)
        right = whole * (3 * a * a + 2 * a * b + b * b) / (4 * squares)
        known = 1 - 3**0.5 / np.pi * ((whole - right) @ f[:i] + right @ f[1 : i + 1])
        own, value = 3**0.5 / np.pi * right[-1] * root[i], y[i - 1]
        for _ in range(4):
            value -= (value + own * value**4 - known) / (1 + 4 * own * value**3)
        y[i], f[i] = value, root[i] * value**4
    return joined(t, y)


def stiff_decay_ivp(level):
    options = {"rtol": tolerance(level), "atol": tolerance(level), "dense_output": True}
    found = scipy.integrate.solve_ivp(lambda t, x: -RATE * x, (0, 1), [1.0], "LSODA", **options)
    return lambda t: found.sol(t)[0], found.t


def _programs(program):
    return {"Clarabel": partial(clarabel, program), "IPOPT": partial(ipopt, program)}


RIVALS = {
    textbook.double_integrator: _programs(double_integrator) | {"SciPy": double_integrator_bvp},
    textbook.bryson_denham: _programs(bryson_denham),
    textbook.sparse_heating: _programs(sparse_heating) | {"SciPy": sparse_heating_bvp},
    textbook.membrane: _programs(membrane) | {"SciPy": partial(least_squares, membrane)},
    textbook.hertz: _programs(hertz) | {"SciPy": partial(least_squares, hertz)},
    textbook.love: {"SciPy": love_nystrom},
    textbook.lighthill: {"SciPy": lighthill_marching},
    textbook.stiff_decay: {"SciPy": stiff_decay_ivp},
}
