"""Quadrature rules on the reference panel [0, 1], each with its Volterra matrix."""

import re
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
import scipy
from numpy.polynomial import chebyshev, legendre

from discretizations.support.arguments import integer, unknown_name
from discretizations.support.arrays import Array, finite_array

MAX_RULE_POINTS = 256
_TYPED_DIGITS = 1e-6  # the error allowed in the sum of weights that were copied from a table


class Scheme(Protocol):
    """A quadrature rule on [-1, 1], such as a quadpy line scheme."""

    @property
    def points(self) -> object: ...
    @property
    def weights(self) -> object: ...


def legendre_basis(points: Array, count: int) -> Array:
    """The first `count` orthonormal polynomials of L²[0, 1], along a new last axis."""
    basis: Array = legendre.legvander(2 * points - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)
    return basis


class Rule:
    """Increasing points of [0, 1], and positive weights that sum to 1.

    Methods that take `values` act on the last axis, so on all panels at once.

    Parameters
    ----------
    points, weights : array_like
        Equally many of each.
    """

    def __init__(self, points: Array, weights: Array) -> None:
        points = finite_array("the rule's points", points)
        weights = finite_array("the rule's weights", weights)
        _check_rule(points, weights, 0, _TYPED_DIGITS)
        self.points, self.weights, self.size = points, weights, len(points)
        self.closed = bool(points[0] == 0 and points[-1] == 1)

    @cached_property
    def exactness(self) -> int:
        """The highest degree that the rule integrates exactly, measured rather than trusted."""
        errors = self.weights @ legendre_basis(self.points, 2 * self.size + 1)[:, 1:]
        return int(np.argmax(np.abs(errors) > 1e-11))

    @cached_property
    def _fit(self) -> Array:
        """The matrix from values to Chebyshev coefficients, up to the highest stable degree."""
        root = np.sqrt(self.weights)
        basis = root[:, None] * chebyshev.chebvander(2 * self.points - 1, self.size - 1)
        while np.linalg.cond(basis) > 1e4:
            basis = basis[:, :-1]
        q, r = np.linalg.qr(basis)
        fit: Array = np.linalg.solve(r, q.T * root)
        return fit

    def coefficients(self, values: Array) -> Array:
        """Chebyshev coefficients of the polynomial through the values."""
        coefficients: Array = values @ self._fit.T
        return coefficients

    @cached_property
    def volterra_matrix(self) -> Array:
        """The matrix V of x ↦ ∫₀ᵗ x, with V + V† = J exactly, where Jx = ∫₀¹ x.

        Integrating the interpolant gives a matrix P whose adjoint is inaccurate, and which is
        not monotone. With the defect D = P + P† − J, and F the truncation to the degrees on
        which ⟨Dp, q⟩ = 0, V = P − ½(D + F†D − DF) mends both and equals P on those degrees.
        The manual's page of derivations has the proof.
        """
        w, x = self.weights, 2 * self.points - 1
        plain = chebyshev.chebval(x, chebyshev.chebint(self._fit, lbnd=-1, scl=0.5)).T
        kept = min((self.exactness + 1) // 2, len(self._fit))
        low = chebyshev.chebvander(x, self.size)[:, :kept] @ self._fit[:kept]
        # Multiplied through by the weights, so that an adjoint is a transpose.
        total, plain = np.outer(w, w), w[:, None] * plain
        defect = plain + plain.T - total
        mended = plain - (defect + low.T @ defect - defect @ low) / 2
        matrix: Array = (total + mended - mended.T) / (2 * w[:, None])
        return matrix

    def volterra(self, values: Array) -> Array:
        """∫₀ᵗ x at the points."""
        integrals: Array = values @ self.volterra_matrix.T
        return integrals

    @cached_property
    def modal_matrix(self) -> Array:
        """The matrix from values to Legendre coefficients, on which kernels act.

        It and its adjoint must both be accurate. Moments by quadrature are, if the rule is
        nearly Gaussian. For the others it is the isometry that fixes the low degrees.
        """
        root = np.sqrt(self.weights)
        basis = root[:, None] * legendre_basis(self.points, self.size)
        if self.exactness < 2 * self.size - 3:
            q, r = np.linalg.qr(basis)
            basis = q * np.sign(np.diag(r))
        matrix: Array = basis.T * root
        return matrix


@lru_cache(maxsize=128)
def gauss(count: int) -> Rule:
    """The Gauss–Legendre rule."""
    points, weights = legendre.leggauss(count)
    return Rule((points + 1) / 2, weights / 2)


@lru_cache(maxsize=32)
def weighted_basis(points: int, modes: int) -> Array:
    """The matrix from values at Gauss points to Legendre coefficients."""
    rule = gauss(points)
    basis: Array = rule.weights[:, None] * legendre_basis(rule.points, modes)
    return basis


@lru_cache(maxsize=32)
def lobatto(count: int) -> Rule:
    """The Gauss–Lobatto rule, which has a point at each end."""
    inner = scipy.special.roots_jacobi(count - 2, 1, 1)[0] if count > 2 else np.empty(0)
    points = np.concatenate([[-1.0], inner, [1.0]])
    weights = 1 / scipy.special.eval_legendre(count - 1, points) ** 2
    return Rule((points + 1) / 2, weights / weights.sum())


_ALIASES = {"midpoint": "gauss-1", "trapezoid": "lobatto-2", "simpson": "lobatto-3"}


def named_rule(name: str) -> Rule:
    """The rule called "midpoint", "trapezoid", "simpson", "gauss-k" or "lobatto-k"."""
    match = re.fullmatch(r"(gauss|lobatto)-(\d+)", _ALIASES.get(name, name))
    if match is None:
        choices = unknown_name("rule", name, [*_ALIASES, "gauss-k", "lobatto-k"])
        raise ValueError(f"{choices} (k is the number of points, as in 'gauss-4')")
    family, fewest = (gauss, 1) if match[1] == "gauss" else (lobatto, 2)
    return family(integer(f"k in rule '{match[1]}-k'", int(match[2]), fewest, MAX_RULE_POINTS))


def read_scheme(scheme: Scheme) -> tuple[Array, Array]:
    """The checked points and weights of a user's scheme on [-1, 1], in increasing order."""
    if not (hasattr(scheme, "points") and hasattr(scheme, "weights")):
        raise TypeError(
            "rule must be a name, such as 'midpoint' or 'gauss-4', or an object with .points and "
            f".weights on [-1, 1], not {scheme!r:.60}"
        )
    points = finite_array("the rule's points", scheme.points).ravel()
    weights = finite_array("the rule's weights", scheme.weights).ravel()
    integer("the number of points in a rule", points.size, 1, MAX_RULE_POINTS)
    if points.size == weights.size:
        order = np.argsort(points)
        points, weights = points[order], weights[order]
    points = np.where(np.abs(np.abs(points) - 1) < 1e-14, np.sign(points), points)
    _check_rule(points, weights, -1, 1e-10)
    return points, weights


def _check_rule(points: Array, weights: Array, start: int, slack: float) -> None:
    """Refuse what is not a rule on [start, 1] with an inner product."""
    if not (points.ndim == 1 and points.size and points.shape == weights.shape):
        raise ValueError(f"the rule has {points.size} points but {weights.size} weights")
    if points.min() < start or points.max() > 1 or not (np.diff(points) > 0).all():
        raise ValueError(f"the rule's points must be distinct and lie in [{start}, 1], in order")
    if weights.min() <= 0:
        raise ValueError(
            f"the rule has the weight {weights.min():.3g}, but every weight must be positive to "
            "give an inner product: use a Gauss, Lobatto or Clenshaw–Curtis rule"
        )
    if abs(weights.sum() - (1 - start)) > slack:
        raise ValueError(
            f"the weights of a rule on [{start}, 1] must sum to {1 - start}, not "
            f"{weights.sum():.12g}"
        )
