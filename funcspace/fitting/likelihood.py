"""What the data say about the function's smoothness, and so about α, for a quadratic penalty.

With x = (an integral of z) + (a polynomial), the penalty is ½‖z‖². One singular value
decomposition then gives the fit for every α. Each component of the data is taken to be normal,
with the variance σ² (1 + (s² / β)^γ), and β, γ and σ follow from their likelihood. With γ = 1 this
is Wahba's model, whose α = β is far too small for a function that is smoother than it expects.
"""

from typing import Any, NamedTuple

import numpy as np

from discretizations.support.arrays import EPS, Array
from funcspace.operators import Identity, LinearOperator, Volterra
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, view

_POWERS_OF_ALPHA = np.arange(-200, 31) / 10  # of ten, from the largest s²
_DECAYS = np.geomspace(0.5, 4, 19)  # the values of γ
_BEYOND = 30  # by which s² may fall below that of the last significant component
_SIGNIFICANT = 4  # standard deviations
_CLEAR = 1e-13  # a relative square below it is rounding
_LARGEST_MATRIX = 3_000_000  # entries; beyond it, only the normal equations are formed
_V = Volterra()


class Belief(NamedTuple):
    """The share of each component of the data that is signal, and the level of the noise."""

    shares: Array
    noise: float


class Likelihood:
    """For the misfit ‖Sx − data‖, and the penalty ½‖x‖², ½‖x′‖² or ½‖x″‖² by `order`.

    `spent` counts the degrees of freedom that the offset and copied rows take from the noise.
    """

    def __init__(self, S: LinearOperator, data: Array, H: Space, order: int, spent: int) -> None:
        self._H, root = H, np.sqrt(H.weights)
        integrals: LinearOperator = [Identity(), _V, _V @ _V][order]
        polynomials = [p / p.norm() for p in (H(1), _V(H(1)))[:order]]
        images = np.reshape([view(S(p)) for p in polynomials], (order, len(data))).T
        vectors, values, right = np.linalg.svd(images, full_matrices=False)
        # A polynomial that the offset absorbs leaves only rounding.
        kept = values > 1e-10 * S(H.random()).norm() / H.random().norm()
        self._free, self._count = vectors[:, kept], len(data) - spent - int(kept.sum())
        T, data = (S @ integrals).to_scipy(H), self._penalized(data)
        self._T, self._data = T, data
        self._squares, self._components, self._directions = self._decomposed(T, data)
        self._unreachable = max(data @ data - self._components @ self._components, 0.0)
        self._unreachable += (EPS * np.linalg.norm(data)) ** 2 + 1e-300
        self.alphas = (self._squares.max(initial=0) or 1.0) * 10.0**_POWERS_OF_ALPHA

        # Each direction of z as a function, with the polynomial that keeps the fit at its best.
        functions = [root * view(integrals(adopt(H, z / root))) for z in self._directions.T]
        self._functions = np.reshape(functions, (-1, len(root))).T
        if kept.any():
            amounts = right[kept].T / values[kept] @ (T.T @ self._free).T @ self._directions
            self._functions -= np.transpose([root * view(p) for p in polynomials]) @ amounts

    def _penalized(self, values: Array) -> Array:
        """What the free polynomials cannot explain."""
        return np.asarray(values - self._free @ (self._free.T @ values))

    def _decomposed(self, T: Any, data: Array) -> tuple[Array, Array, Array]:
        """The squared singular values, the data's components, and the right singular vectors."""
        count, size = T.shape
        if count * size <= _LARGEST_MATRIX:
            matrix = (T.T @ np.eye(count)).T if count < size else T @ np.eye(size)
            left, values, right = np.linalg.svd(self._penalized(matrix), full_matrices=False)
            kept = values > 1e-12 * values[0]
            return values[kept] ** 2, (data @ left)[kept], right[kept].T
        gram = np.array([T.T @ self._penalized(T @ unit) for unit in np.eye(size)])
        squares, right = np.linalg.eigh(gram)
        kept = squares > 100 * EPS * squares[-1]
        return squares[kept], (T.T @ data) @ right[:, kept] / np.sqrt(squares[kept]), right[:, kept]

    def belief(self, noise: float | None) -> Belief:
        """The mean over all β and γ, each as much as it is likely."""
        logs = np.log(self._squares / self.alphas[:, None])
        shares, variances, scores = [], [], []
        for decay in _DECAYS:
            spreads = np.logaddexp(0, decay * logs)
            variance = (np.exp(-spreads) @ self._components**2 + self._unreachable) / self._count
            misfit = np.log(variance) if noise is None else variance / noise**2
            scores.append(self._count * misfit + spreads.sum(axis=1))
            shares.append(-np.expm1(-spreads))
            variances.append(variance)
        odds = np.exp((np.min(scores) - np.ravel(scores)) / 2)
        odds /= odds.sum()
        # The mean of the logarithm, or an unlikely β could bring in a component that is all noise.
        mean = np.exp(odds @ np.log(np.concatenate(shares) + 1e-300))
        found = float(np.sqrt(odds @ np.ravel(variances)))
        # Later components are magnified ever more, so none far beyond the last clear one counts.
        is_clear = (mean > 0.5) & (np.abs(self._components) > _SIGNIFICANT * (noise or found))
        return Belief(
            mean * (self._squares >= self._squares[is_clear].min(initial=np.inf) / _BEYOND), found
        )

    def evidence_for(self, column: Array) -> float:
        """Twice the rise of the log-likelihood, if any multiple of the column may join the fit."""
        column = self._penalized(column)
        own = (self._T.T @ column) @ self._directions / np.sqrt(self._squares)
        known = self._squares > _CLEAR * self._squares.max(initial=0)
        pair, parts = np.array([self._data, column]), np.array([self._components, own])[:, known]
        logs = np.log(self._squares[known] / self.alphas[:, None])
        spreads = np.logaddexp(0, np.multiply.outer(_DECAYS, logs)).reshape(-1, known.sum())
        whole = pair @ pair.T
        (a, b), (_, c) = whole[..., None] + (parts[:, None] * parts) @ np.expm1(-spreads).T
        floor = _CLEAR * whole.diagonal() + 1e-300
        without, with_it = (
            (self._count * np.log(np.maximum(rest, floor[0])) + spreads.sum(axis=1)).min()
            for rest in (a, a - b * b / np.maximum(c, floor[1]))
        )
        return float(without - with_it)

    def _sizes(self, shares: Array) -> Array:
        return np.asarray(shares * self._components / np.sqrt(self._squares))

    def distances(self, belief: Belief) -> Array:
        """For each of the `alphas`, the distance from its fit to the function that is believed."""
        kept = self._squares / (self._squares + self.alphas[:, None])
        differences = self._sizes(kept - belief.shares) @ self._functions.T
        return np.asarray(np.linalg.norm(differences, axis=1))

    def varying_part(self, alpha: float) -> tuple[Element, float]:
        """The fit but for a polynomial, and twice its penalty."""
        sizes = self._sizes(self._squares / (self._squares + alpha))
        values = self._functions @ sizes / np.sqrt(self._H.weights)
        return adopt(self._H, values), float(sizes @ sizes)
