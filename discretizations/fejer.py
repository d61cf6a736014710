"""Fejér's first rule: Chebyshev points of the first kind, where every step is a DCT."""

from functools import lru_cache

import numpy as np
import scipy

from discretizations.rules import MAX_RULE_POINTS, Rule
from discretizations.validation import Array


def chebyshev_points(count: int) -> Array:
    """Increasing Chebyshev points of the first kind on [0, 1]."""
    return np.sin((np.arange(count) + 0.5) * np.pi / (2 * count)) ** 2


def chebyshev_integrals(count: int) -> Array:
    """The integrals over [0, 1] of the first `count` shifted Chebyshev polynomials."""
    integrals = np.zeros(count)
    integrals[::2] = 1 / (1 - np.arange(0.0, count, 2) ** 2)
    return integrals


def to_coefficients(values: Array) -> Array:
    """Chebyshev coefficients from values at `chebyshev_points`, along the last axis."""
    coefficients: Array = _analyse(values) / values.shape[-1]
    coefficients[..., 0] /= 2
    return coefficients


def to_values(coefficients: Array, count: int) -> Array:
    """Values at `count` Chebyshev points, which must be no fewer than the coefficients."""
    halved = coefficients / 2
    halved[..., 0] *= 2
    return _synthesize(halved, count)


def _analyse(values: Array) -> Array:
    return np.asarray(scipy.fft.dct(values[..., ::-1], type=2))


def _synthesize(coefficients: Array, count: int) -> Array:
    return np.asarray(scipy.fft.dct(coefficients, type=3, n=count))[..., ::-1]


class _TransformRule(Rule):
    """The rule for many points: `Rule.volterra_matrix`, applied in O(n log n) with no matrix."""

    def coefficients(self, values: Array) -> Array:
        return to_coefficients(values)

    def volterra(self, values: Array) -> Array:
        w, kept = self.weights, (self.size + 1) // 2
        coefficients = to_coefficients(values)
        plain = self._integrate(coefficients)
        # F†DF = 0, so the defect D acts on the high degrees alone.
        coefficients[..., :kept] = 0
        high = to_values(coefficients, self.size)
        defect = self._integrate(coefficients) + self._integrate_transposed(w * high) / w
        defect -= (high @ w)[..., None]
        low_defect = to_values(to_coefficients(w * defect)[..., :kept], self.size) / w
        integrals: Array = plain - (defect + low_defect) / 2
        return integrals

    def _integrate(self, coefficients: Array) -> Array:
        n = self.size
        integral = antiderivative(coefficients)
        return to_values(integral[..., :n], n)  # the last term, T_n, is zero at the points

    def _integrate_transposed(self, values: Array) -> Array:
        n, degrees = self.size, np.arange(1, self.size + 1)
        moments = np.zeros((*values.shape[:-1], n + 1))
        moments[..., :n] = _analyse(values) / 2
        scaled = (moments[..., 1:] - moments[..., :1] * (-1.0) ** degrees) / (4 * degrees)
        pulled = scaled.copy()
        pulled[..., 0] *= 2
        pulled[..., 2:] -= scaled[..., :-2]
        return _synthesize(pulled, n) / n


def antiderivative(coefficients: Array) -> Array:
    """Coefficients of ∫₀ᵗ of a shifted Chebyshev series; NumPy's own loops over the degree."""
    degrees = np.arange(1, coefficients.shape[-1] + 1)
    terms = coefficients.copy()
    terms[..., 0] *= 2
    terms[..., :-2] -= coefficients[..., 2:]
    terms /= 4 * degrees
    constant = terms[..., ::2].sum(axis=-1) - terms[..., 1::2].sum(axis=-1)
    return np.concatenate([constant[..., None], terms], axis=-1)


def fejer(count: int) -> Rule:
    """Fejér's first rule; small ones are shared, with their matrices."""
    return _small_rule(count) if count <= MAX_RULE_POINTS else _build(_TransformRule, count)


@lru_cache(maxsize=64)
def _small_rule(count: int) -> Rule:
    return _build(Rule, count)


def _build(kind: type[Rule], count: int) -> Rule:
    rule = kind(chebyshev_points(count), _synthesize(chebyshev_integrals(count), count) / count)
    rule.exactness = count - 1 + count % 2  # too small an error to measure for many points
    return rule
