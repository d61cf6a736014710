"""The derivative within each cell, for a function that is known to be continuous."""

from typing import Any

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from discretizations.protocol.interval import HasRunningSum
from funcspace.operators.algebra import Square
from funcspace.operators.solves.forms import Leaf
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, cached, interval_of, view


class CellDerivative(Square, Leaf):
    """It differentiates each cell's polynomial, and so misses what a jump would add."""

    def form(self, source: Space) -> Any:
        return cached(source, self, "form", self._matrix)

    def _matrix(self, space: Space) -> Any:
        interval = interval_of(space)
        layout = interval.running_sum() if isinstance(interval, HasRunningSum) else None
        if layout is None or layout.rule.size < 2:
            raise ValueError(
                f"this derivative of a formula needs at least two nodes in a cell, which {space} "
                "lacks: expand it by the product rule, or choose a higher degree"
            )
        rule, rows = layout.rule, layout.rule.coefficients(np.eye(layout.rule.size))
        block = 2 * chebyshev.chebval(2 * rule.points - 1, chebyshev.chebder(rows.T)).T
        matrix = scipy.sparse.kron(scipy.sparse.diags_array(1 / layout.widths), block, "csr")
        if layout.nodes is None:
            return matrix
        count = layout.nodes.size  # a shared node takes the mean of its two cells
        copy = scipy.sparse.csr_array((np.ones(count), (np.arange(count), layout.nodes.ravel())))
        return scipy.sparse.csr_array(copy.T @ matrix @ copy / copy.sum(axis=0)[:, None])

    def apply(self, x: Element) -> Element:
        return adopt(x.space, self.form(x.space) @ view(x))

    def apply_adjoint(self, y: Element) -> Element:
        weights = y.space.weights
        return adopt(y.space, self.form(y.space).T @ (weights * view(y)) / weights)
