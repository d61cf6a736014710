"""Seeded problems whose solutions are known by construction, and errors measured with NumPy."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import optimize, special

import funcspace as fs

V, t = fs.Volterra(), fs.Function(lambda t: t)
FAMILIES = {}


@dataclass
class Case:
    """`exact` is a function, a tuple of them, or None. It is smooth between the `points`."""

    problem: fs.Inclusion
    exact: object
    points: tuple = ()
    options: dict = field(default_factory=dict)
    unit: float = 1.0  # the solution's size, by which a tolerance is multiplied

    def error(self, x):
        if isinstance(self.exact, tuple):
            pairs = zip(x, self.exact, strict=False)
            return float(np.hypot.reduce([l2_error(*pair, self.points) for pair in pairs]))
        return l2_error(x, self.exact, self.points)


def l2_error(x, exact, points):
    """Gauss's rule on x's cells, cut further and graded towards the ends and the given points."""
    if not callable(exact):
        return float(np.linalg.norm(x.values - exact))
    own = x.breakpoints
    start, end = own[0], own[-1]
    offsets = (end - start) * 0.5 ** np.arange(1, 400)
    graded = [p + side * offsets for p in (start, end, *points[:20]) for side in (-1, 1)]
    edges = np.unique(np.concatenate([own, points, np.linspace(start, end, 4001), *graded]))
    edges = edges[(start <= edges) & (edges <= end)]
    nodes, weights = special.roots_legendre(16)
    widths = np.diff(edges)[:, None]
    inside = np.nextafter(edges[:-1, None], np.inf), np.nextafter(edges[1:, None], -np.inf)
    at = np.clip(edges[:-1, None] + widths * (nodes + 1) / 2, *inside)
    widths = widths * (inside[0] <= inside[1])
    with np.errstate(all="ignore"):
        squares = (x(at) - exact(at)) ** 2
    return float(np.sqrt(np.sum(np.where(np.isfinite(squares), squares, 0) * widths * weights / 2)))


def family(*variants):
    """Register one problem for each variant. A builder takes a generator and the variant."""

    def register(build):
        for variant in variants:
            FAMILIES[f"{build.__name__} {variant}"] = partial(build, variant=variant)
        return build

    return register


def cases(seed):
    for index, (name, build) in enumerate(FAMILIES.items()):
        yield name, build(np.random.default_rng([seed, index]))


def wave(random, frequency=None):
    """a sin(kt + p), and its integral from 0."""
    a, k, p = random.uniform([0.8, 3, 0], [1.5, 9, 6])
    k = frequency or k
    return lambda t: a * np.sin(k * t + p), lambda t: a * (np.cos(p) - np.cos(k * t + p)) / k


def second_kind(x, X, points=(), named=(), m=1.0, k=1.0):
    """m x + k Vx = f, for the solution x with the integral X."""
    f = fs.Function(lambda t: m * x(t) + k * X(t), named)
    return Case(fs.Inclusion(lambda u: m * u + k * V(u) - f), x, points)


def crossings(g, levels):
    grid = np.linspace(0, 1, 200_001)
    found = []
    for level in levels:
        for i in np.flatnonzero(np.diff(g(grid) > level)):
            found.append(optimize.brentq(lambda t, c=level: g(t) - c, *grid[i : i + 2], xtol=1e-16))
    return tuple(sorted(found))


def resolved(g, G, J, levels):
    """J(g) for a J that is linear between the levels: it, its integral, and its kinks."""
    kinks = crossings(g, levels)
    edges = np.array([0, *kinks, 1])
    middle = g(edges[:-1] + 0.499 * np.diff(edges))
    h = 0.5 * np.abs(middle[:, None] - np.array(levels)).min(axis=1)
    slopes = np.round((J(middle + h) - J(middle)) / h, 6)
    offsets = J(middle) - slopes * middle
    totals = np.append(0, np.cumsum(slopes * np.diff(G(edges)) + offsets * np.diff(edges)))

    def X(t):
        i = np.searchsorted(edges[1:-1], t)
        return totals[i] + slopes[i] * (G(t) - G(edges[i])) + offsets[i] * (t - edges[i])

    return lambda t: J(g(t)), X, kinks


def inclusion(g, G, B, J, levels, m=1.0):
    """0 ∈ m x + Vx − f + Bx, whose solution is J(g) if J is the resolvent for the step 1 / m."""
    x, X, kinks = resolved(g, G, J, levels)
    f = fs.Function(lambda t: m * g(t) + X(t))
    return Case(fs.Inclusion(lambda u: m * u + V(u) - f, B), x, kinks)


def shrink(u, c):
    return u - np.clip(u, -c, c)


@family("wave", "exponential", "Runge", "polynomial", "sampled")
def smooth(random, variant):
    c, k = random.uniform([0.2, 3], [0.8, 30])
    if variant == "sampled":  # a broken line through 10⁴ points of a smooth curve, and a weak V
        times = np.linspace(0, 1, 10_000)
        values = np.sin(3 * c * times)
        f = fs.Function.from_samples(times, values)
        line = partial(np.interp, xp=times, fp=values)
        return Case(fs.Inclusion(lambda u: u + V(u) - V(f) - f), line, tuple(times))
    return second_kind(
        *{
            "wave": wave(random),
            "exponential": (lambda t: np.exp(-k * t), lambda t: -np.expm1(-k * t) / k),
            "Runge": (
                lambda t: 1 / (1 + (k * (t - c)) ** 2),
                lambda t: (np.arctan(k * (t - c)) + np.arctan(k * c)) / k,
            ),
            "polynomial": (lambda t: (t - c) ** 9, lambda t: ((t - c) ** 10 - c**10) / 10),
        }[variant]
    )


class _Positive:
    def resolvent(self, x, step):
        return np.maximum(x, 0)


@family("obstacle", "box", "threshold", "sum", "user's", "many", "weak", "Huber")
def kinks(random, variant):
    g, G = wave(random, random.uniform(80, 120) if variant == "many" else random.uniform(7, 12))
    c = round(random.uniform(0.2, 0.4), 2)
    m = 1e-3 if variant == "weak" else 1.0
    B, J, levels = {
        "box": (fs.Box(-c, c), lambda u: np.clip(u, -c, c), [-c, c]),
        "threshold": (fs.L1Norm(c), partial(shrink, c=c), [-c, c]),
        "sum": (
            fs.Sum(fs.L1Norm(c), fs.Box(-0.3, 0.3)),
            lambda u: np.clip(shrink(u, c), -0.3, 0.3),
            [-c - 0.3, -c, c, c + 0.3],
        ),
        "user's": (_Positive(), lambda u: np.maximum(u, 0), [0]),
        "Huber": (fs.Huber(c), lambda u: u - np.clip(u / 2, -c, c), [-2 * c, 2 * c]),
    }.get(variant, (fs.Box(lower=0), lambda u: np.maximum(u, 0), [0]))
    return inclusion(g, G, B, J, levels, m)


@family("touching", "cubic", "in the data", "in A")
def tangency(random, variant):
    c = random.uniform(0.2, 0.8)
    if variant == "in the data":
        return second_kind(lambda t: abs(t - c), lambda t: ((t - c) * abs(t - c) + c * c) / 2, (c,))
    if variant == "in A":  # x + |x| / 2 = t − c
        x = lambda t: (t - c) / (1 + np.sign(t - c) / 2)  # noqa: E731
        return Case(fs.Inclusion(lambda u: u + abs(u) / 2 - (t - c)), x, (c,))
    n = 2 if variant == "touching" else 3
    low = 0 if n == 2 else c
    X = lambda t: ((np.maximum(t, low) - c) ** (n + 1) - (low - c) ** (n + 1)) / (n + 1)  # noqa: E731
    f = fs.Function(lambda t: (t - c) ** n + X(t))
    problem = fs.Inclusion(lambda u: u + V(u) - f, fs.Box(lower=0))
    return Case(problem, lambda t: np.maximum((t - c) ** n, 0), (c,))


@family("named", "two named", "unnamed", "in a bound", "in a factor", "bang-bang")
def jump(random, variant):
    c, d = random.uniform([0.2, 0.6], [0.5, 0.9])
    step = lambda t: 1.0 * (t > c)  # noqa: E731
    if variant == "in a bound":
        bound = fs.Function(lambda t: 2 * step(t), [c])
        return Case(fs.Inclusion(lambda u: u - 1, fs.Box(lower=bound)), lambda t: 1 + step(t), (c,))
    if variant == "in a factor":
        m = fs.Function(lambda t: 0.01 + step(t), [c])
        return Case(fs.Inclusion(lambda u: m * u - 1), lambda t: 1 / (0.01 + step(t)), (c,))
    if variant == "bang-bang":
        problem = fs.Inclusion(lambda u: u.integral() - (1 - 2 * c) + (c - t), fs.Box(-1, 1))
        return Case(problem, lambda t: np.sign(t - c), (c,))
    more = variant == "two named"
    return second_kind(
        lambda t: step(t) - more * 3.0 * (t > d),
        lambda t: np.maximum(t - c, 0) - more * 3 * np.maximum(t - d, 0),
        (c, d),
        () if variant == "unnamed" else (c, d),
    )


@family("root", "weak root", "log", "pole", "right root", "both ends", "named cusp")
def singular(random, variant):
    p = {"weak root": random.uniform(0.05, 0.2), "pole": -random.uniform(0.1, 0.3)}.get(
        variant, random.uniform(0.4, 0.9)
    )
    c = random.uniform(0.3, 0.7)
    if variant == "log":
        return second_kind(np.log, lambda t: t * np.log(t) - t)
    if variant == "named cusp":
        X = lambda t: (np.sign(t - c) * abs(t - c) ** (p + 1) + c ** (p + 1)) / (p + 1)  # noqa: E731
        return second_kind(lambda t: abs(t - c) ** p, X, (c,), (c,))
    left, right = variant != "right root", variant in ("right root", "both ends")
    return second_kind(
        lambda t: left * t**p + right * (1 - t) ** abs(p),
        lambda t: (left * t ** (p + 1) + right * (1 - (1 - t) ** (abs(p) + 1))) / (p + 1),
    )


@family(1e-2, 1e-4, 1e-6)
def layer(random, variant):
    c, w = random.uniform(0.2, 0.8), variant
    X = lambda t: w * (np.logaddexp(-(t - c) / w, (t - c) / w) - np.logaddexp(c / w, -c / w))  # noqa: E731
    return second_kind(lambda t: np.tanh((t - c) / w), X, (c,), (c,))


@family(1e-3, 1e-5, "in a bound")
def spike(random, variant):
    c, w = random.uniform(0.2, 0.8), 1e-5 if variant == "in a bound" else variant
    bump = lambda t: 2 * np.exp(-(((t - c) / w) ** 2))  # noqa: E731
    if variant == "in a bound":
        problem, reach = fs.Inclusion(lambda u: u - 1, fs.Box(fs.Function(bump, [c]))), np.log(2)
        points = (c, c - w * reach**0.5, c + w * reach**0.5)
        return Case(problem, lambda t: np.maximum(bump(t), 1), points)
    X = lambda t: t + w * np.sqrt(np.pi) * (special.erf((t - c) / w) + 1)  # noqa: E731
    return second_kind(lambda t: 1 + bump(t), X, (c,), (c,))


def _narrow(random, width, sign):
    c, k = random.uniform(0.2, 0.8), sign * 100
    g = lambda t: k * ((width / 2) ** 2 - (t - c) ** 2)  # noqa: E731
    G = lambda t: k * ((width / 2) ** 2 * t - (t - c) ** 3 / 3)  # noqa: E731
    return inclusion(g, G, fs.Box(lower=0), lambda u: np.maximum(u, 0), [0])


@family(1e-2, 1e-3, 1e-4)
def narrow_free(random, variant):
    return _narrow(random, variant, 1)


@family(1e-2, 1e-3, 1e-4)
def narrow_active(random, variant):
    return _narrow(random, variant, -1)


@family(20, 200, 2000)
def oscillations(random, variant):
    return second_kind(*wave(random, 2 * np.pi * variant * random.uniform(0.9, 1)))


@family("A 1e13", "A 1e-13", "x 1e13", "x 1e-13", "t 1e13", "t 1e-13", "far 1e3", "far 1e5")
def units(random, variant):
    """An obstacle problem, in other units or on a far-off interval."""
    which, size = variant.split()
    a, b, c = (float(size) if which == name else 1.0 for name in "Axt")
    start = float(size) if which == "far" else 0.0
    g, G = wave(random, random.uniform(7, 12))
    x, X, kinks = resolved(g, G, lambda u: np.maximum(u, 0), [0])
    f = fs.Function(lambda t: b * (g((t - start) / c) + X((t - start) / c)))
    problem = fs.Inclusion(lambda u: a * (u + V(u) / c - f), fs.Box(lower=0))
    points, options = tuple(start + c * k for k in kinks), {"domain": (start, start + c)}
    return Case(problem, lambda t: b * x((t - start) / c), points, options, b * c**0.5)


@family(1e-2, 1e-5, 1e-8, 1e-10)
def tikhonov(random, variant):
    w = np.pi * (random.integers(1, 5) + 0.5)
    f = (variant + w**-2) * np.cos(w * t)
    problem = fs.Inclusion(lambda u: variant * u + V.adjoint(V(u)) - f)
    return Case(problem, lambda t: np.cos(w * t))


@family(1e-2, 1e-4, 1e-6)
def control(random, variant):
    """min ½‖Vx − d‖² + (α/2)‖x‖² within bounds, with the costate −α g."""
    w, c = np.pi * (random.integers(2, 4) + 0.5), round(random.uniform(0.3, 0.7), 2)
    g, G = lambda t: np.cos(w * t), lambda t: np.sin(w * t) / w
    x, X, kinks = resolved(g, G, lambda u: np.clip(u, -c, c), [-c, c])
    data = fs.Function(lambda t: X(t) + variant * w * np.sin(w * t))
    smooth = fs.LeastSquares(V, data) + fs.SquaredNorm(variant)
    return Case(fs.Minimization(smooth, fs.Box(-c, c)), x, kinks)


@family(1e-2, 1e-4, "weak factor")
def resonance(random, variant):
    if variant == "weak factor":
        m = 1e-4 + t ** random.integers(3, 6)
        return Case(fs.Inclusion(lambda u: m * (u - np.sqrt(t))), np.sqrt)
    e, k = variant, random.integers(2, 5)
    G = fs.Fredholm(lambda t, s: np.minimum(t, s) * (1 - np.maximum(t, s)))
    f = e * np.sin(np.pi * t) + (1 - (1 - e) / k**2) * np.sin(k * np.pi * t)
    problem = fs.Inclusion(lambda u: u - (1 - e) * np.pi**2 * G(u) - f)
    return Case(problem, lambda t: np.sin(np.pi * t) + np.sin(k * np.pi * t))


@family(1e2, 1e4, 1e6, "oscillator")
def stiff(random, variant):
    k = random.uniform(0.5, 1) * (1e3 if variant == "oscillator" else variant)
    if variant == "oscillator":
        return Case(fs.Inclusion(lambda u: u + k * k * V(V(u)) - 1), lambda t: np.cos(k * t))
    return Case(fs.Inclusion(lambda u: u + k * V(u) - 1), lambda t: np.exp(-k * t))


@family("cubic", "logistic", "tangent", "reduction", "sinh", "entropy")
def nonlinear(random, variant):
    k, (x, X) = random.uniform(0.8, 1.4), wave(random)
    f, F = fs.Function(x), fs.Function(X)
    if variant == "logistic":
        problem = fs.Inclusion(lambda u: u - 0.01 - 10 * k * V(u * (1 - u)))
        return Case(problem, lambda t: 1 / (1 + 99 * np.exp(-10 * k * t)))
    if variant == "tangent":
        return Case(fs.Inclusion(lambda u: u - k * V(1 + u**2)), lambda t: np.tan(k * t))
    if variant == "entropy":
        g, G = np.exp(k * t), np.expm1(k * t) / k
        problem = fs.Inclusion(lambda u: u + V(u) - (g + G + 1 + k * t), fs.Entropy())
        return Case(problem, lambda t: np.exp(k * t))
    problem = {
        "cubic": fs.Inclusion(lambda u: u + u**3 + V(u) - (f + f**3 + F)),
        "reduction": fs.Inclusion(lambda u: u - f + np.exp(u.integral()) - np.exp(X(1.0))),
        "sinh": fs.Inclusion(lambda u: V(u) - F - np.sinh(f), fs.Pointwise(np.sinh)),
    }[variant]
    return Case(problem, x)


@family("Gaussian", "Lorentzian", "kinked", "window", "memory", "Abel")
def kernel(random, variant):
    """x + Kx = f with the solution 1 + t, from the first two moments of the kernel."""
    w = random.uniform(0.005, 0.02)
    if variant == "Abel":
        K, Kx = fs.Abel(0.5), (2 * t**0.5 + 4 * t**1.5 / 3) / np.sqrt(np.pi)
    elif variant == "memory":
        K, Kx = fs.Convolution(lambda u: np.exp(-u / w) / w), t - (1 - w) * np.expm1(-t / w)
    else:
        k, zeroth, first = {
            "Gaussian": (
                lambda r: np.exp(-(r**2)),
                lambda r: np.sqrt(np.pi) / 2 * special.erf(r),
                lambda r: -np.exp(-(r**2)) / 2,
            ),
            "Lorentzian": (lambda r: 1 / (1 + r**2), np.arctan, lambda r: np.log1p(r**2) / 2),
            "kinked": (
                lambda r: np.exp(-abs(r)),
                lambda r: -np.sign(r) * np.expm1(-abs(r)),
                lambda r: -(1 + abs(r)) * np.exp(-abs(r)),
            ),
            "window": (
                lambda r: np.maximum(1 - abs(r) / 10, 0) / 10,
                lambda r: (c := np.clip(r / 10, -1, 1)) - c * abs(c) / 2,
                lambda r: 10 * ((c := np.minimum(abs(r) / 10, 1)) ** 2 / 2 - c**3 / 3),
            ),
        }[variant]
        K = fs.Fredholm(lambda t, s: k((s - t) / w) / w)
        Kx = fs.Function(
            lambda t: (
                (1 + t) * (zeroth((1 - t) / w) - zeroth(-t / w))
                + w * (first((1 - t) / w) - first(-t / w))
            )
        )
    return Case(fs.Inclusion(lambda u: u + K(u) - (1 + t + Kx)), lambda t: 1 + t)


@family("ball", "half-space", "L¹ ball", "simplex", "box and ball", "polyhedron")
def sets(random, variant):
    g, G = wave(random, random.uniform(7, 12))
    c = round(random.uniform(0.2, 0.4), 2)
    J, levels = {
        "L¹ ball": (partial(shrink, c=c), [-c, c]),
        "simplex": (lambda u: np.maximum(u - c, 0), [c]),
        "box and ball": (lambda u: np.clip(u, -c, c), [-c, c]),
    }.get(variant, (lambda u: u, [9]))
    x, X, kinks = resolved(g, G, J, levels)
    nodes, weights = special.roots_legendre(60)
    edges = np.array([0, *kinks, 1])
    at = edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2
    mean = lambda h: float(np.sum(h * np.outer(np.diff(edges), weights) / 2))  # noqa: E731
    ball = fs.Ball(0, mean(x(at) ** 2) ** 0.5)
    C, normal = {
        "ball": (ball, x),
        "half-space": (fs.HalfSpace(t, mean(at * x(at))), lambda t: t),
        "L¹ ball": (fs.L1Ball(mean(abs(x(at)))), np.zeros_like),
        "simplex": (fs.Simplex(abs(X(1.0))), np.zeros_like),
        "box and ball": (fs.Intersection(fs.Box(-c, c), ball), x),
        "polyhedron": (fs.Polyhedron([1, t], [X(1.0), 9]), np.ones_like),
    }[variant]
    f = fs.Function(lambda t: g(t) + X(t) + normal(t) / 2)
    return Case(fs.VariationalInequality(lambda u: u + V(u) - f, C), x, kinks)


@family("rotation", "with a number", "with a bound", "state constraint")
def system(random, variant):
    k = random.uniform(5, 20)
    if variant == "rotation":
        problem = fs.Inclusion(lambda z: (z[0] + k * V(z[1]) - 1, z[1] - k * V(z[0])))
        return Case(problem, (lambda t: np.cos(k * t), lambda t: np.sin(k * t)), (), {"x0": (0, 0)})
    if variant == "with a number":  # the initial value for which ∫x = 1
        problem = fs.Inclusion(lambda z: (z[0] + k * V(z[0]) - z[1][0], z[0].integral() - 1))
        first, options = k / -np.expm1(-k), {"space": lambda d: fs.Product(d, fs.Euclidean(1))}
        return Case(problem, (lambda t: first * np.exp(-k * t), [first]), (), options)
    if variant == "with a bound":
        g, G = wave(random, k)
        x, X, kinks = resolved(g, G, lambda u: np.maximum(u, 0), [0])
        f = fs.Function(lambda t: g(t) + X(t))
        B = fs.SeparableSum(fs.Box(lower=0), None)
        problem = fs.Inclusion(lambda z: (z[0] + z[1] - f, z[1] - V(z[0])), B)
        return Case(problem, (x, X), kinks, {"x0": (0, 0)})
    c = random.uniform(0.08, 0.15)  # Bryson and Denham's problem, for the bound c
    base = fs.Inclusion(lambda u: u, fs.AffineSet([1, 1 - t], [-2, -1]))
    x = lambda t: -2 / (3 * c) * np.maximum(1 - np.minimum(t, 1 - t) / (3 * c), 0)  # noqa: E731
    return Case(fs.Composite(base, V @ V, fs.Box(upper=c - t)), (x,), (3 * c, 1 - 3 * c))


@family("exponential", "square", "not in L²", "a step's slope", "blow-up", "unbounded")
def unsolvable(random, variant):
    c = random.uniform(0.3, 0.7)
    step = fs.Function(lambda t: 1.0 * (t > c), [c])
    A, B = {
        "exponential": (np.exp, None),
        "square": (lambda u: u**2 + c, None),
        "not in L²": (lambda u: t * u - c, None),
        "a step's slope": (lambda u: V(u) - step, None),
        "blow-up": (lambda u: u - (2 + c) * V(1 + u**2), None),
        "unbounded": (lambda u: t - c, fs.Box(lower=0)),
    }[variant]
    return Case(fs.Inclusion(A, B), None)
