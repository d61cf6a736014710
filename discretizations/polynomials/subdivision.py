"""Bisecting intervals until a polynomial fits a function on each: all intervals at once."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.poles import Pole, growth_towards, poles_among
from discretizations.polynomials.rules import Rule
from discretizations.polynomials.series import Series
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized

# A kink between the last node and the end of an interval is seen only by points closer to the end.
_OFFSETS = np.array([1e-4, 1e-6, 1e-9])
_PROBES = np.concatenate([_OFFSETS, 1 - _OFFSETS])
_PROBE_REACH = np.tile([1e-3, 1e-4, 1e-6], 2)
_NARROWEST = 1e-280
_CLEAR = 2.0**17  # times such a width: far enough off that the point's place does not matter
_BORDERLINE = 0.007  # a growth this close to a divergent one counts as that


class Subdivision(NamedTuple):
    """Intervals in no particular order, with the function's values at a rule's nodes."""

    left: Array
    right: Array
    values: Array
    exhausted: bool  # the budget ran out before every interval was resolved
    singular_at: float | None  # no interval around this point is narrow enough
    poles: list[Pole]

    def series(self, rule: Rule) -> Series:
        """The polynomials through the values, which were taken at this rule's nodes."""
        order = np.argsort(self.left)
        edges = np.append(self.left[order], self.right.max())
        return Series(edges, rule.coefficients(self.values[order]))


def rounding_noise(left: Array, right: Array, variation: Array) -> Array:
    """The error in a function's values that comes from rounding its argument."""
    noise: Array = 4 * EPS * np.maximum(np.abs(left), np.abs(right)) / (right - left) * variation
    return noise


def weighted_norm(values: Array, weights: Array) -> float:
    """√Σ w v², scaled so that the squares neither overflow nor vanish."""
    largest = float(np.abs(values).max())
    if not 0 < largest < np.inf:
        return largest
    return largest * float(np.sqrt(np.sum(weights * (values / largest) ** 2)))


@cache
def _probe_basis(count: int) -> Array:
    return np.asarray(chebyshev.chebvander(2 * _PROBES - 1, count - 1).T)


def subdivide(
    function: Vectorized,
    edges: Array,
    rule: Rule,
    *,
    tol: float,
    budget: int,
    floor: float = 0.0,
    finest: float = 0.0,
    squared: bool = True,
    good_enough: Callable[[Array], bool] | None = None,
) -> Subdivision:
    """Bisect until each interval's error is `tol` times the function's size, plus `floor`.

    Errors are mean squares over the whole domain if `squared`; otherwise they are mean
    absolute values over the interval of `edges` that was bisected. `good_enough` may accept
    an interval by its Chebyshev coefficients. `budget` limits the intervals of one round, and one
    that is narrower than `finest` stays whole.
    """
    left, right = edges[:-1], edges[1:]
    length = edges[-1] - edges[0]
    reference = np.full(len(left), length) if squared else right - left
    power = 0.5 if squared else 1.0
    points = np.concatenate([rule.points, _PROBES])
    done: list[tuple[Array, Array, Array]] = []
    size, own_size, exhausted, singular_at = 0.0, np.zeros(len(left)), False, None
    while len(left):
        # Strictly inside, so that a jump or a singularity at an edge is never sampled.
        inside = np.nextafter(left, right)[:, None], np.nextafter(right, left)[:, None]
        sampled = function(np.clip(nodes_on(left, right, points), *inside))
        values, widths = sampled[:, : rule.size], right - left
        shares = np.outer(widths / length, rule.weights)
        size = max(
            size, weighted_norm(values, shares) if squared else np.vdot(shares, np.abs(values))
        )
        coefficients = rule.coefficients(values)
        at_probes = coefficients @ _probe_basis(rule.size)
        errors = np.maximum(
            np.abs(coefficients[:, -3:]).max(axis=1),
            (np.abs(at_probes - sampled[:, rule.size :]) * _PROBE_REACH**power).max(axis=1),
        )
        if not (done or squared):  # a tiny cell beside a pole goes by its own size
            own_size = np.abs(values) @ rule.weights
        allowed = (tol * np.maximum(size, own_size) + floor) * (reference / widths) ** power
        allowed += rounding_noise(left, right, np.ptp(sampled, axis=1))
        allowed += 16 * EPS * np.abs(values).max(axis=1)
        unresolved = (errors > allowed) & (widths >= finest)  # NaN is the caller's to report
        if good_enough is not None:
            for i in np.flatnonzero(unresolved & (errors < 1e3 * allowed)):
                unresolved[i] = not good_enough(coefficients[i])
        hopeless = unresolved & (widths < max(_NARROWEST * length, _NARROWEST))
        if hopeless.any():
            i = hopeless.argmax()
            if growth_towards(function, left[i], widths[i] * _CLEAR) > power - _BORDERLINE:
                singular_at = float(left[i])
            unresolved &= ~hopeless
        exhausted = 2 * int(unresolved.sum()) > budget
        split = unresolved & (not exhausted and singular_at is None)
        done.append((left[~split], right[~split], values[~split]))
        middle = left[split] + widths[split] / 2
        left, right = np.concatenate([left[split], middle]), np.concatenate([middle, right[split]])
        reference, own_size = np.tile(reference[split], 2), np.tile(own_size[split], 2)
    left, right, values = (np.concatenate(part) for part in zip(*done, strict=True))
    poles = poles_among(function, edges, left, right, values) if singular_at is None else []
    divergent = (pole.point for pole in poles if pole.growth > power - _BORDERLINE)
    return Subdivision(left, right, values, exhausted, next(divergent, singular_at), poles)
