"""Fejér's first rule: Chebyshev points of the first kind, where every step is a DCT."""

from functools import lru_cache

import numpy as np
import scipy

from discretizations.polynomials.rules import MAX_RULE_POINTS, Rule
from discretizations.support.arrays import Array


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
    coefficients: Array = scipy.fft.dct(values[..., ::-1], type=2)
    coefficients /= values.shape[-1]
    coefficients[..., 0] /= 2
    return coefficients


def to_values(coefficients: Array, count: int) -> Array:
    """Values at `count` Chebyshev points, which must be no fewer than the coefficients."""
    return _to_values_in_place(coefficients.astype(float), count)


def _to_values_in_place(coefficients: Array, count: int) -> Array:
    coefficients[..., 1:] /= 2
    return _synthesize(coefficients, count)


def _synthesize(coefficients: Array, count: int) -> Array:
    """The transpose of the DCT in `to_coefficients`, but for its first term; it may overwrite."""
    return np.asarray(scipy.fft.dct(coefficients, type=3, n=count, overwrite_x=True))[..., ::-1]


def antiderivative(coefficients: Array) -> Array:
    """Coefficients of ∫₀ᵗ of a shifted Chebyshev series; NumPy's own loops over the degree."""
    count = coefficients.shape[-1]
    integral = np.empty((*coefficients.shape[:-1], count + 1))
    terms = integral[..., 1:]
    terms[...] = coefficients
    terms[..., 0] *= 2
    terms[..., :-2] -= coefficients[..., 2:]
    terms /= np.arange(4.0, 4 * count + 1, 4)
    integral[..., 0] = terms[..., ::2].sum(axis=-1) - terms[..., 1::2].sum(axis=-1)
    return integral


class _TransformRule(Rule):
    """The rule for many points: `Rule.volterra_matrix`, applied in O(n log n) with no matrix.

    Its arrays are as long as the space's vectors, so it works in place and stores no points.
    """

    def __init__(self, weights: Array) -> None:
        self.weights, self.size, self.closed = weights, len(weights), False

    @property
    def points(self) -> Array:  # type: ignore[override]
        return chebyshev_points(self.size)

    def coefficients(self, values: Array) -> Array:
        return to_coefficients(values)

    def volterra(self, values: Array) -> Array:
        """P x − ½ (I + F†) D x, where D acts on the high degrees alone because F†DF = 0."""
        kept = (self.size + 1) // 2
        defect = self._defect(to_coefficients(values), kept)
        low = to_coefficients(self.weights * defect)
        low[..., kept:] = 0
        low = _to_values_in_place(low, self.size)
        low /= self.weights
        defect += low
        del low
        defect *= -0.5
        defect += self._integrate(to_coefficients(values))
        return defect

    def _defect(self, coefficients: Array, kept: int) -> Array:
        """P + P† − J, applied to the degrees from `kept` on."""
        coefficients[..., :kept] = 0
        defect = self._integrate(coefficients)
        weighted = _to_values_in_place(coefficients, self.size)
        weighted *= self.weights
        defect -= weighted.sum(axis=-1, keepdims=True)
        adjoint = self._integrate_transposed(weighted)
        adjoint /= self.weights
        defect += adjoint
        return defect

    def _integrate(self, coefficients: Array) -> Array:
        # The last term, T_n, is zero at the points.
        return _to_values_in_place(antiderivative(coefficients)[..., :-1], self.size)

    def _integrate_transposed(self, values: Array) -> Array:
        """The steps of `to_coefficients` and `_integrate`, each transposed, in reverse order."""
        n = self.size
        terms = scipy.fft.dct(values[..., ::-1], type=2, overwrite_x=True)
        constant = terms[..., :1].copy()
        terms[..., :-1] = terms[..., 1:]
        terms[..., -1] = 0
        terms[..., ::2] += constant
        terms[..., 1::2] -= constant
        terms /= np.arange(8.0, 8 * n + 1, 8)
        terms[..., 2:] -= terms[..., :-2]
        terms[..., 0] *= 2
        terms /= n
        return _synthesize(terms, n)


def fejer(count: int) -> Rule:
    """Fejér's first rule; small ones are shared, with their matrices."""
    return _small_rule(count) if count <= MAX_RULE_POINTS else _build(count)


def _build(count: int) -> Rule:
    weights = _synthesize(chebyshev_integrals(count), count) / count
    is_small = count <= MAX_RULE_POINTS
    rule = Rule(chebyshev_points(count), weights) if is_small else _TransformRule(weights)
    rule.exactness = count - 1 + count % 2  # too small an error to measure for many points
    return rule


_small_rule = lru_cache(maxsize=64)(_build)
