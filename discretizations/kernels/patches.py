"""The blocks of pairs of cells on which the kernel is no polynomial, by checked quadrature."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from discretizations.kernels.cells import DEGREE, ORDER, Cells, analysis, distinct, slices
from discretizations.kernels.doubts import Doubt, report
from discretizations.kernels.integrand import CLEARANCE, Integrand
from discretizations.kernels.lines import break_lines
from discretizations.kernels.products import product_sums
from discretizations.kernels.trapezoids import AREA, LAG, SLACK, S, T, X, Y, trapezoids
from discretizations.polynomials.rules import Rule, gauss, lobatto
from discretizations.support.arrays import Array

_DEEPEST = 400
_TRIAL, _BUDGET = 100, 30_000  # patches of one round, beyond a few for each trapezoid
_FEW_PAIRS = 200  # which are tried before lines are looked for
_SHARP, _CRAMPED = 1e-6, 0.05  # blurred shares of a patch: harmless, and beyond splitting
_POINT_TOLERANCE = 1e-14
_NO_LINES = np.empty((0, 3))
_ONE_POINT = Rule(np.array([0.5]), np.ones(1))


class _Means(NamedTuple):
    """The mean of pᵢ k pⱼ over each pair, and what is unresolved."""

    blocks: Array
    doubt: Doubt


def pair_blocks(integrand: Integrand, t: Cells, s: Cells) -> Array:
    """The Galerkin block of each pair."""
    scale = (np.sqrt(t.masses) * np.sqrt(s.masses))[:, None, None]
    if integrand.stationary:
        chosen, kinds = distinct(t.left - s.left, t.widths, s.widths)
        return np.asarray(_checked(integrand, t.take(chosen), s.take(chosen))[kinds] * scale)
    return np.asarray(_checked(integrand, t, s) * scale)


def _checked(integrand: Integrand, t: Cells, s: Cells) -> Array:
    """Bisection follows a line only if that runs along the sweep, so others are looked for."""
    means, is_plane = None, not integrand.stationary and bool(t.widths.any())
    if is_plane and len(t) <= _FEW_PAIRS:
        means = _integrated(integrand, t, s, _NO_LINES, _TRIAL, may_give_up=True)
    if means is None:
        lines = break_lines(integrand) if is_plane else _NO_LINES
        means = _integrated(integrand, t, s, lines, _BUDGET, may_give_up=False)
    assert means is not None
    report(means.doubt)
    return means.blocks


def _integrated(
    integrand: Integrand, t: Cells, s: Cells, lines: Array, budget: int, *, may_give_up: bool
) -> _Means | None:
    """Split each patch across its rougher direction until it is resolved."""
    owners, corners = trapezoids(integrand, t, s, lines)
    budget = budget // (1 + t.modes * s.modes // 32) + 12 * len(owners)
    tolerance = integrand.tolerance
    if not (t.widths.any() or integrand.has_undeclared_pole):  # a series may be made of the values
        tolerance, budget = _POINT_TOLERANCE, budget + 20 * len(owners)
    blocks, sizes = np.zeros((len(t), t.modes, s.modes)), np.zeros(len(t))
    areas, at_poles, elsewhere, worst, place = t.masses * s.masses, 0.0, 0.0, 0.0, (0.0, 0.0)
    for depth in range(_DEEPEST + 1):
        if len(owners) > budget and may_give_up:
            return None
        is_last, unfinished = len(owners) > budget or depth == _DEEPEST, []
        at_pole = integrand.is_singular & (corners[:, LAG, 0] == 0).all(axis=1)
        for is_at_pole in np.unique(at_pole):
            chosen = np.flatnonzero(at_pole == is_at_pole)
            rules = _rules(integrand, t, s, is_at_pole)
            for part in slices(len(chosen), rules[0].size * rules[1].size * (1 + s.modes // 8)):
                own, patch = owners[chosen[part]], corners[chosen[part]]
                sample = _Sample(integrand, patch, rules, is_at_pole)
                mass = sizes[own] + np.bincount(own - own.min(), sample.sizes)[own - own.min()]
                error = sample.tails.max(axis=0)
                is_good = error <= tolerance * np.maximum(mass, integrand.floor) + 1e-300
                rougher = sample.tails.argmax(axis=0)
                blur = np.choose(rougher, sample.blurs)
                is_noise = error <= sample.noise
                is_done = is_good | is_noise | (blur > _CRAMPED) | is_last
                _add_to(blocks, own[is_done], sample.blocks(is_done, t.modes, s.modes))
                np.add.at(sizes, own[is_done], sample.sizes[is_done])
                is_doubtful = ~is_good & ~(is_noise & (blur < _SHARP))
                if is_at_pole and integrand.has_undeclared_pole:  # its power is only fitted
                    is_doubtful, error = is_done, integrand.pole_gain * error
                doubts = np.where(is_done & is_doubtful, error, 0.0) * areas[own]
                is_pole = (blur > _SHARP) | integrand.has_undeclared_pole
                at_poles += doubts[is_pole].sum()
                elsewhere += doubts[~is_pole].sum()
                if not doubts[i := doubts.argmax()] <= worst:
                    worst, place = doubts[i], (patch[i, T].mean(), patch[i, S].mean())
                unfinished.append((own[~is_done], patch[~is_done], rougher[~is_done]))
        if not unfinished:
            break
        owners, corners, rougher = map(np.concatenate, zip(*unfinished, strict=True))
        owners, corners = np.repeat(owners, 2), _split(corners, rougher)
    whole = areas @ sizes + integrand.floor * t.masses.sum() * np.ptp(integrand.columns) or 1.0
    return _Means(blocks, Doubt(at_poles / whole, elsewhere / whole, place))


def _add_to(totals: Array, owners: Array, terms: Array) -> None:
    """As `np.add.at`, but quick where the terms of one owner lie together."""
    if len(firsts := np.flatnonzero(np.diff(owners, prepend=-1))):
        np.add.at(totals, owners[firsts], np.add.reduceat(terms, firsts))


def _rules(integrand: Integrand, t: Cells, s: Cells, is_at_pole: bool) -> tuple[Rule, Rule]:
    """The rules along and across the sweep, which integrate the kernel times two polynomials."""
    count = max(ORDER, (t.modes + s.modes + ORDER) // 2)
    across = lobatto(count) if t.widths.any() else _ONE_POINT
    if not is_at_pole:
        return lobatto(count), across
    # Weights for a pole are exact to half the degree. A typed pole is noisy right beside u = 0.
    return (gauss if integrand.has_undeclared_pole else lobatto)(t.modes + s.modes + DEGREE), across


def _split(corners: Array, direction: Array) -> Array:
    """Two patches for each. One that reaches nearly to u = 0 is cut nearer to there."""
    across = direction.astype(bool)[:, None, None, None]
    turned = np.where(across, corners.swapaxes(2, 3), corners)
    near, far = np.abs(turned[:, LAG, :, 0]).T
    share = np.where(near < far / 20, 0.25, 0.5)[:, None, None]
    middle = turned[:, :, 0] * (1 - share) + turned[:, :, 1] * share
    halves = np.stack([turned, turned], axis=1)
    halves[:, 0, :, 1], halves[:, 1, :, 0] = middle, middle
    halves[:, 0, AREA] *= share
    halves[:, 1, AREA] *= 1 - share
    return np.where(across[:, None], halves.swapaxes(3, 4), halves).reshape(-1, *corners.shape[1:])


def _between(ends: Array, share: Array) -> Array:
    if share.ndim == 1:
        return np.reshape(ends.reshape(-1, 2) @ [1 - share, share], (*ends.shape[:-1], len(share)))
    return np.asarray(ends[..., :1] * (1 - share) + ends[..., 1:] * share)


class _Sample:
    """The kernel on a grid in each patch, with what that shows in each of the two directions.

    `tails` bound the errors, and `blurs` are the shares of a patch that rounding makes uncertain.
    """

    def __init__(
        self, integrand: Integrand, corners: Array, rules: tuple[Rule, Rule], is_at_pole: bool
    ) -> None:
        along, across = rules
        # The two ends of each row of the grid.
        self._ends = _between(corners.swapaxes(2, 3), along.points).swapaxes(2, 3)
        self._across = across.points
        smooth = self._smooth(integrand, corners, along, across)
        plain, areas, weights = smooth, self._ends[:, AREA, :, :1], along.weights[None]
        if is_at_pole:
            weights = _pole_weights(integrand, along, corners[:, LAG, 1, 0])
        elif integrand.is_singular:
            factor = integrand.singular(self._on_grid(LAG))
            plain, areas = smooth * factor, areas * factor
        values = smooth * areas
        self._weighted = values * weights[:, :, None] * across.weights
        is_triangle = (corners[:, AREA, :, 0] == 0).any(axis=1) & (corners[:, SLACK, 0, 0] == 0)
        if is_triangle.any():  # a ridge or a layer may meet it at its tip, which has no area
            mean_area = corners[is_triangle, AREA].mean(axis=(1, 2))[:, None, None]
            values[is_triangle] = plain[is_triangle] * mean_area
        # A pole on an edge must not count towards the size, by which errors are judged.
        inner = slice(1, -1) if across.size > 1 else slice(None)
        self.sizes = np.abs(self._weighted[:, 1:-1, inner]).sum(axis=(1, 2))
        reach = np.abs(weights).sum(axis=1)
        tails = analysis(along)[DEGREE:] @ values, values @ analysis(across)[DEGREE:].T
        self.tails = reach * np.array([np.abs(c).max(axis=(1, 2), initial=0) for c in tails])
        middle = smooth[:, 1:-1, across.size // 2], smooth[:, along.size // 2, inner]
        change = sum(
            blur * np.ptp(line, axis=1) for blur, line in zip(self.blurs, middle, strict=True)
        )
        self.noise = 4 * reach * change * np.abs(areas[:, along.size // 2]).mean(axis=1)

    def _on_grid(self, field: int, chosen: Array | slice = slice(None)) -> Array:
        return _between(self._ends[chosen, field], self._across)

    def _smooth(self, integrand: Integrand, corners: Array, along: Rule, across: Rule) -> Array:
        """Edges are sampled from just inside, since they may hold a jump or a pole."""
        places = corners[:, LAG : LAG + 1] if integrand.stationary else corners[:, T : S + 1]
        sizes = CLEARANCE * np.abs(places).max(axis=(2, 3))[..., None] + 1e-300
        sizes += corners[:, SLACK, :1, :1]
        blur_along = (sizes / np.abs(np.diff(places, axis=2)).max(axis=3)).min(axis=1)
        margin = np.minimum(blur_along, 0.125)
        shares = np.clip(along.points, margin, 1 - margin)[:, None, None]
        ends = _between(places.swapaxes(2, 3), shares).swapaxes(2, 3)
        blur_across = (sizes / np.abs(np.diff(ends)[..., 0])).min(axis=1)
        is_flat = np.isinf(blur_across.min(axis=1))
        self.blurs = np.array([blur_along[:, 0], np.where(is_flat, 0, blur_across.min(axis=1))])
        if integrand.stationary:  # the sweep is by the lag, so each row has one value
            lags = ends[:, 0, :, :1]
            return np.broadcast_to(
                integrand.smooth(lags, lags, lags), (*lags.shape[:2], across.size)
            )
        margin = np.minimum(blur_across, 0.125)[..., None]
        shares = np.clip(across.points, margin, 1 - margin)
        t, s = _between(ends[:, 0], shares), _between(ends[:, 1], shares)
        # Rounding must not carry a point across the diagonal, where the kernel may jump.
        side = np.sign(corners[:, LAG].sum(axis=(1, 2)))[:, None, None]
        if (wrong := side * (t - s) <= 0).any():
            s = np.where(wrong, t - side * (CLEARANCE * np.abs(t) + 1e-150), s)
        return integrand.smooth(t, s, t)

    def blocks(self, chosen: Array, rows: int, columns: int) -> Array:
        x, y = self._on_grid(X, chosen), self._on_grid(Y, chosen)
        return product_sums(x, y, self._weighted[chosen], rows, columns)


def _pole_weights(integrand: Integrand, rule: Rule, reach: Array) -> Array:
    """Weights for the mean of the singular factor times a polynomial, from u = 0 to each reach."""
    if integrand.log:
        return np.asarray(np.outer(np.log(np.abs(reach)), rule.weights) + _weights(rule, None))
    by_side = np.array([_weights(rule, float(power)) for power in integrand.powers])
    return np.asarray(integrand.singular(reach)[:, None] * by_side[(reach > 0).astype(int)])


@lru_cache(maxsize=64)
def _weights(rule: Rule, power: float | None) -> Array:
    """For ∫₀¹ u^power f, or ∫₀¹ f log u, from the known moments of Legendre's polynomials."""
    k = np.arange(1, rule.size)
    if power is None:
        moments = np.append(-1, -((-1.0) ** k) / (k * (k + 1)))
    else:
        moments = np.cumprod(np.append(1 / (power + 1), (power - k + 1) / (power + k + 1)))
    return np.asarray(moments * np.sqrt(2 * np.arange(rule.size) + 1) @ analysis(rule))
