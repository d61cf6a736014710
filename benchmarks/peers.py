"""The same problems and iterations in each peer, as a careful user of it would write them.

Each class offers `functions` (arrays, ODL elements or ChebPy functions) and the few operations
that the loops need. Setting up is not part of an iteration's time.
"""

import math

import chebpy
import numpy as np
import odl
import pylops
import pyproximal


class NumPy:
    def __init__(self, n):
        self.h = 1 / n
        self.t = (np.arange(n) + 0.5) / n

    def element(self, f):
        return f(self.t)

    def values(self, x):
        return x

    def norm(self, x):
        return math.sqrt(self.h * np.dot(x, x))

    def integral(self, x):
        return self.h * x.sum()

    def volterra(self, x):
        out = x.cumsum()
        out -= 0.5 * x
        out *= self.h
        return out

    def adjoint(self, x):
        return self.volterra(x[::-1])[::-1]

    def shrink(self, x, threshold):
        return x - x.clip(-threshold, threshold)


class ODL:
    """ODL's spaces and arithmetic. It has no Volterra operator, so that one is NumPy's.

    NumPy's soft threshold on the raw data is also quicker than ODL's own.
    """

    def __init__(self, n):
        self.space, self.arrays = odl.uniform_discr(0, 1, n), NumPy(n)
        self.one = self.space.one()

    def element(self, f):
        return self.space.element(self.arrays.element(f))

    def values(self, x):
        return x.data

    def norm(self, x):
        return x.norm()

    def integral(self, x):
        return x.inner(self.one)

    def volterra(self, x):
        return self.space.element(self.arrays.volterra(x.data))

    def adjoint(self, x):
        return self.space.element(self.arrays.adjoint(x.data))

    def shrink(self, x, threshold):
        return self.space.element(self.arrays.shrink(x.data, threshold))


class ChebPy:
    def __init__(self, n=None):
        pass

    def element(self, f):
        return chebpy.chebfun(f, [0, 1])

    def values(self, x):
        return x

    def norm(self, x):
        return math.sqrt(abs((x * x).sum()))

    def integral(self, x):
        return x.sum()

    def volterra(self, x):
        return x.cumsum()

    def adjoint(self, x):
        integral = x.cumsum()
        return integral(1.0) - integral

    def shrink(self, x, threshold):
        return (x - threshold).maximum(0) + (x + threshold).minimum(0)


def split_feasibility(peer):
    """A and the resolvent of Tan and Cho's Example 5.2."""
    center, zero = peer.element(np.sin), peer.element(np.zeros_like)

    def A(x):
        offset = peer.volterra(x) - center
        length = peer.norm(offset)
        return peer.adjoint((1 - 4 / length) * offset) if length > 4 else zero

    def resolvent(x, step):
        excess = peer.integral(x) - 1
        return x - excess if excess > 0 else x

    return A, resolvent


def soft_threshold(peer):
    f = peer.element(lambda t: 2 - 4 * t)
    return lambda x: x + peer.volterra(x) - f, lambda x, step: peer.shrink(x, 0.5 * step)


def viscosity_tseng(peer, A, resolvent, x, iterations):
    x_prev, step = x, 1.0
    for n in range(1, iterations + 1):
        move = x - x_prev
        length = peer.norm(move)
        w = x + (min(0.5, 100 / (n + 1) ** 2 / length) if length else 0.5) * move
        Aw = A(w)
        y = resolvent(w - step * Aw, step)
        change = Aw - A(y)
        alpha = 1 / (n + 1)
        x_prev, x = x, (0.5 * alpha) * x + (1 - alpha) * (y + step * change)
        if size := peer.norm(change):
            step = min(step, 0.5 * peer.norm(w - y) / size)
    return x


class _Smooth(pyproximal.ProxOperator):
    """A smooth term by its gradient. It is quicker than L2, which builds an adjoint every call."""

    def __init__(self, gradient):
        super().__init__(None, True)
        self.grad = gradient

    def __call__(self, x):
        return 0.0


def _proximal_gradient(gradient, prox, n, step, iterations, acceleration=None):
    return pyproximal.optimization.primal.ProximalGradient(
        _Smooth(gradient), prox, np.zeros(n), tau=step, niter=iterations, acceleration=acceleration
    )


def pyproximal_control(n, step, iterations):
    V = pylops.CausalIntegration(n, sampling=1 / n, kind="half")
    data, box = np.sin(2 * np.pi * NumPy(n).t) / 4, pyproximal.Box(-1, 1)

    def gradient(x):
        return V.rmatvec(V.matvec(x) - data) + 1e-4 * x

    return lambda: _proximal_gradient(gradient, box, n, step, iterations, "fista")
