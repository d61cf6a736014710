"""The backend of composite quadrature rules."""

from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy

from discretizations.backends.panels import PanelDiscretization
from discretizations.polynomials.meshes import locate
from discretizations.polynomials.rules import Rule, Scheme, named_rule, read_scheme
from discretizations.polynomials.series import Series
from discretizations.protocol import Data
from discretizations.support.arguments import integer
from discretizations.support.arrays import Array
from discretizations.support.limits import MAX_UNKNOWNS


class QuadratureGrid(PanelDiscretization):
    """Samples at the nodes of a composite rule, on `n` equal panels of each piece of `domain`.

    The L² error has order 2 for midpoints and trapezoids, 3 for Simpson's rule, and k for k Gauss
    or Lobatto points.

    Parameters
    ----------
    n : int
        The number of panels on each piece.
    rule : str or scheme
        "midpoint", "trapezoid", "simpson", "gauss-k" or "lobatto-k", or any object with `.points`
        and positive `.weights` on [-1, 1], such as a quadpy line scheme.
    domain : sequence of float
        The ends of the interval, and between them the breakpoints at which a function may jump.
    """

    def __init__(
        self, n: int, rule: str | Scheme = "midpoint", domain: Iterable[float] = (0, 1)
    ) -> None:
        self.n = integer("n", n, 1, MAX_UNKNOWNS)
        if isinstance(rule, str):
            super().__init__(named_rule(rule), self.n, domain, n=self.n, rule=rule)
            return
        points, weights = read_scheme(
            SimpleNamespace(**rule) if isinstance(rule, Mapping) else rule
        )
        stored = {"points": points.tolist(), "weights": weights.tolist()}
        reference = Rule((points + 1) / 2, weights / weights.sum())
        super().__init__(reference, self.n, domain, n=self.n, rule=stored)

    def series(self, a: Data) -> Series:
        if self._rule.size > 1 or self.n == 1:
            return super().series(a)
        # Midpoint samples are right to second order, which steps would waste: join them by
        # straight lines, continued to the ends of each piece.
        values = self.vectors.array(a).reshape(self._pieces, -1).copy()
        knots = self.nodes.reshape(self._pieces, -1)
        before = self._rule.points[0]
        first_rise, last_rise = np.diff(values)[:, [0, -1]].T
        values[:, 0] -= before * first_rise
        values[:, -1] += (1 - before) * last_rise
        knots[:, 0] = self.domain[:-1]
        lines = np.stack([values[:, 1:] + values[:, :-1], np.diff(values)], axis=-1) / 2
        return Series(np.append(knots[:, :-1], self.domain[-1]), lines.reshape(-1, 2))

    def evaluation(self, points: Array) -> Any:
        if self._rule.size > 1 or self.n == 1:
            return super().evaluation(points)
        nodes, first = self.nodes, locate(np.array(self.domain), points) * self.n
        left = (np.searchsorted(nodes, points) - 1).clip(first, first + self.n - 2)
        share = (points - nodes[left]) / (nodes[left + 1] - nodes[left])
        places = np.tile(np.arange(len(points)), 2), np.append(left, left + 1)
        return scipy.sparse.csr_array(
            (np.append(1 - share, share), places), (len(points), self.size)
        )

    def _describe(self) -> str:
        rule = self.settings["rule"]
        name = repr(rule) if isinstance(rule, str) else f"<{self._rule.size} points>"
        return str(self.n) if rule == "midpoint" else f"{self.n}, rule={name}"
