"""Eight problems as a user of funcspace types them, and their true solutions."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

import funcspace as fs
from discretizations import PiecewisePolynomial

ALPHA, PRICE, WIDTH, RATE = 1e-4, 5e-3, 0.01, 1e6
CONTACT = 8**-0.5


def wave(t):
    return np.sin(2 * np.pi * t)


def love_kernel(t, s):
    return WIDTH / np.pi / (WIDTH**2 + (t - s) ** 2)


def double_integrator(tol):
    V = fs.Volterra()
    cost = fs.LeastSquares(V @ V, lambda t: wave(t) / 30) + fs.SquaredNorm(ALPHA)
    return fs.solve_adaptive(fs.Minimization(cost, fs.Box(-1, 1)), tol=tol).x


def bryson_denham(tol):
    V, t = fs.Volterra(), fs.Function(lambda t: t)
    ends = fs.AffineSet([1 - t, 1], [-1, -2])
    problem = fs.Composite(fs.Minimization(fs.SquaredNorm(), ends), V @ V, fs.Box(upper=1 / 9 - t))
    return fs.solve_adaptive(problem, tol=tol).x[0]


def sparse_heating(tol):
    cost = fs.LeastSquares(fs.Green(), wave) + fs.SquaredNorm(ALPHA)
    return fs.solve_adaptive(fs.Minimization(cost, fs.L1Norm(PRICE) + fs.Box(-20, 20)), tol=tol).x


def membrane(tol):
    problem = fs.Inclusion(lambda u: 8, fs.Diffusion() + fs.Box(lower=-0.5))
    return fs.solve_adaptive(problem, tol=tol).x


def hertz(tol):
    L, t = fs.Fredholm(lambda t, s: -1, log=True), fs.Function(lambda t: t)
    problem = fs.VariationalInequality(lambda p: L(p) + t**2 / 2, fs.Simplex(0.18))
    return fs.solve_adaptive(problem, domain=(-1, 1), tol=tol).x


def love(tol):
    K = fs.Fredholm(love_kernel)
    return fs.solve_adaptive(fs.Inclusion(lambda u: u - K(u) - 1), domain=(-1, 1), tol=tol).x


def lighthill(tol):
    K, root = fs.Volterra(lambda t, s: 3**0.5 / np.pi, power=-2 / 3), fs.Function(np.cbrt)
    return fs.solve_adaptive(fs.Inclusion(lambda y: y - 1 + K(root * y**4)), tol=tol).x


def stiff_decay(tol):
    V = fs.Volterra()
    return fs.solve_adaptive(fs.Inclusion(lambda x: x + RATE * V(x) - 1), tol=tol).x


class Truth(NamedTuple):
    """`points` are the ends, and the places where the function is not smooth."""

    function: Callable
    points: tuple


def _computed(solver, figure, known):
    """Where there is no closed form: a far more accurate solve, checked by a known figure."""
    x = solver(1e-10)
    if not abs(figure(x) / known - 1) < 1e-9:
        raise AssertionError(f"{solver.__name__} gives {figure(x)}, not {known}")
    return Truth(x, tuple(x.breakpoints))


def _cost(T, target, price):
    def cost(x):
        x = fs.L2(PiecewisePolynomial(4, 30, x.breakpoints))(x)
        misfit = (T(x) - x.space(target)).norm()
        return misfit**2 / 2 + ALPHA / 2 * x.norm() ** 2 + price * abs(x).integral()

    return cost


@cache
def truth(solver):
    V = fs.Volterra()
    return {
        double_integrator: lambda: _computed(
            solver, _cost(V @ V, lambda t: wave(t) / 30, 0), 6.4077874445e-5
        ),
        bryson_denham: lambda: Truth(
            lambda t: -6 * np.maximum(1 - 3 * np.minimum(t, 1 - t), 0), (0, 1 / 3, 2 / 3, 1)
        ),
        sparse_heating: lambda: _computed(solver, _cost(fs.Green(), wave, PRICE), 0.128417412197),
        membrane: lambda: Truth(
            lambda t: 4 * np.maximum(CONTACT - np.minimum(t, 1 - t), 0) ** 2 - 0.5,
            (0, CONTACT, 1 - CONTACT, 1),
        ),
        hertz: lambda: Truth(
            lambda t: np.sqrt(np.maximum(0.36 - t**2, 0)) / np.pi, (-1, -0.6, 0.6, 1)
        ),
        love: lambda: _computed(solver, fs.Element.integral, 160.869025398),
        lighthill: lambda: _computed(solver, lambda y: y(1), 0.664857150889),
        stiff_decay: lambda: Truth(lambda t: np.exp(-RATE * t), (0, 1)),
    }[solver]()


def error(solver, function, mesh):
    """The L² distance to the truth, by Gauss rules that close in on each of its rough points."""
    exact, points = truth(solver)
    steps = np.append(0, np.outer([-1, 1], 2.0 ** -np.arange(50)))
    edges = np.unique(np.clip([*np.add.outer(points, steps).ravel(), *mesh], points[0], points[-1]))
    nodes, weights = np.polynomial.legendre.leggauss(6 if len(mesh) > 500 else 24)
    half = np.diff(edges)[:, None] / 2
    t = (edges[:-1, None] + half * (1 + nodes)).ravel()
    return float(np.sqrt((half * weights).ravel() @ (function(t) - exact(t)) ** 2))
