"""The resolvent of a user's nondecreasing scalar function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from discretizations.support.arguments import check_callable
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import call
from funcspace.resolvents.base import SetValued, Step
from funcspace.spaces import Element
from funcspace.spaces.access import mapped

_LARGEST = 1e300
_SIGNLESS = np.int64(2**63 - 1)


class Pointwise(SetValued):
    """(Bx)(t) = phi(x(t)), for a nondecreasing `phi` on the real line.

    A jump counts as filled in, so `Pointwise(np.sign)` is `L1Norm()`. Infinite values bound the
    domain: `lambda u: np.log(np.maximum(u, 0))` keeps x ≥ 0.
    """

    pointwise = True

    def __init__(self, phi: Callable[..., Any]) -> None:
        check_callable("phi", phi, "np.sinh")
        self._phi = phi

    def _resolvent(self, x: Element, step: Step) -> Element:
        return mapped(self._solve, x, step)

    def _share(self, index: int, count: int) -> SetValued:
        return self

    def _solve(self, x: Array, step: Array | float) -> Array:
        """The u with u + step phi(u) = x: secant steps inside a bracket, or else bisection."""
        result = x.astype(float).ravel()
        steps = np.broadcast_to(step, x.shape).ravel()
        active = np.flatnonzero(np.isfinite(result))
        target = result.copy()

        def excess(u: Array) -> Array:
            values = call(self._phi, u)
            if np.isnan(values).any():
                raise ValueError(
                    f"phi is NaN at {u[np.isnan(values)][0]:.6g}, but must be defined on the whole "
                    "line: let it be -inf or inf outside its domain"
                )
            return np.asarray(u - target[active] + steps[active] * values)

        with np.errstate(all="ignore"):
            # The excess has slope at least 1, so the root is within |excess| of any point.
            a = target[active]
            fa = excess(a)
            b = np.clip(a - fa, -_LARGEST, _LARGEST)
            fb = excess(b)
            if (fb * np.sign(fa) > 1e-9 * (np.abs(a) + np.abs(fa))).any():
                raise ValueError("phi must be nondecreasing, but it falls between two values of x")
            for attempt in range(200):
                done = np.abs(fb) <= EPS * np.abs(b)
                done |= np.abs(_rank(a) // 2 - _rank(b) // 2) <= 1
                done |= np.sign(fa) * np.sign(fb) >= 0
                result[active[done]] = b[done]
                active, a, b, fa, fb = (array[~done] for array in (active, a, b, fa, fb))
                if not len(active):
                    break
                # Halving the count of floats in the bracket ends within 64 steps at any scale.
                middle = _rank(_rank(a) // 2 + _rank(b) // 2).view(float)
                secant = b - fb * (b - a) / (fb - fa)
                inside = (np.minimum(a, b) < secant) & (secant < np.maximum(a, b))
                c = np.where(inside & (attempt < 8 or attempt % 2 == 0), secant, middle)
                fc = excess(c)
                crossed = np.sign(fc) != np.sign(fb)
                a, fa, b, fb = np.where(crossed, b, a), np.where(crossed, fb, fa / 2), c, fc
        return np.where(np.abs(result) < 1e-320, 0.0, result).reshape(x.shape)


def _rank(values: Array) -> Array:
    """The place of each float among all floats, as an integer; also its own inverse."""
    bits = values.view(np.int64)
    return np.asarray(bits ^ ((bits >> 63) & _SIGNLESS))
