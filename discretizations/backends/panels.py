"""The common ground of the fixed backends: one rule, repeated on panels."""

import weakref
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from discretizations.backends.modal import Modal, interpolating, nodal_maps
from discretizations.kernels import galerkin_operator
from discretizations.kernels.assembly import check_modes
from discretizations.polynomials.layout import RunningSum
from discretizations.polynomials.meshes import nodes_on
from discretizations.polynomials.rules import Rule
from discretizations.polynomials.series import Series
from discretizations.protocol import Data, Discretization, Kernel, LinearMap
from discretizations.protocol.interval import AssemblesAnyKernel, HasRunningSum
from discretizations.support.arguments import integer
from discretizations.support.arrays import Array
from discretizations.support.limits import check_unknowns
from discretizations.support.sampling import Vectorized
from discretizations.vectors import FusedVectors, vectors_for
from discretizations.vectors.nodal import NodalVectors

_DENSE_VOLTERRA_SIZE = 192  # up to here, one matrix product is quicker than the running sum
_FUSED_RULE_SIZE = 16  # beyond this, BLAS or the DCT is quicker than the compiled loop


class PanelDiscretization(Discretization, HasRunningSum, AssemblesAnyKernel):
    """Values at the nodes of a rule, on `panels` equal panels of each piece of the domain.

    If the rule has a node at each end, neighbouring panels share it. Pieces never do, so a
    function may jump at a breakpoint.

    Parameters
    ----------
    rule : Rule
        The points and weights on one panel.
    panels : int
        The number of panels on each piece.
    domain : sequence of float
        The ends of the interval, and between them the breakpoints at which a function may jump.
    **settings
        The subclass's other constructor arguments, as numbers, strings, lists or dicts.
    """

    def __init__(
        self, rule: Rule, panels: int, domain: Iterable[float], /, **settings: Any
    ) -> None:
        if not isinstance(rule, Rule):
            raise TypeError(f"rule must be a Rule(points, weights) on [0, 1], not {rule!r:.60}")
        panels = integer("the number of panels", panels)
        super().__init__(domain, **settings)
        self._rule, self._panels = rule, panels
        self._pieces = len(self.domain) - 1
        self._stride = rule.size - rule.closed
        self._size = check_unknowns(self._pieces * (panels * self._stride + rule.closed))
        self._piece_widths = np.diff(self.domain) / panels
        self._check_resolution()

    def _check_resolution(self) -> None:
        ends = np.abs(self.domain)
        gaps = np.diff(np.union1d([0, 1], self._rule.points)).min() * self._piece_widths
        crowded = gaps < np.maximum(np.spacing(np.maximum(ends[:-1], ends[1:])), 1e-300)
        if crowded.any():
            i = int(np.argmax(crowded))
            raise ValueError(
                f"the piece {self.domain[i : i + 2]} of the domain is too narrow for floating "
                "point to tell its nodes apart: use fewer nodes, or move the domain closer to 0"
            )

    @property
    def size(self) -> int:
        return self._size

    def panel_edges(self) -> Array:
        ends = np.array(self.domain)
        starts = nodes_on(ends[:-1], ends[1:], np.arange(self._panels) / self._panels)
        return np.append(starts, ends[-1])

    def _by_panel(self, values: Array) -> Array:
        """Nodal values as one row per panel; a shared node appears twice."""
        if not self._rule.closed:
            return values.reshape(-1, self._rule.size)
        windows = np.lib.stride_tricks.sliding_window_view(
            values.reshape(self._pieces, -1), self._rule.size, axis=1
        )
        return windows[:, :: self._stride].reshape(-1, self._rule.size)

    def _from_panels(self, rows: Array, shares: tuple[float, float] | None = None) -> Array:
        """Nodal values from rows; a shared node takes these shares from its left and right.

        By default they follow the weights, which makes this the adjoint of `_by_panel`.
        """
        if not self._rule.closed:
            return rows.ravel()
        from_left, from_right = shares or self._shares
        rows = rows.reshape(self._pieces, self._panels, -1)
        body = rows[:, :, :-1].copy()
        body[:, 1:, 0] = from_left * rows[:, :-1, -1] + from_right * rows[:, 1:, 0]
        return np.concatenate([body.reshape(self._pieces, -1), rows[:, -1, -1:]], axis=1).ravel()

    @property
    def _shares(self) -> tuple[float, float]:
        first, last = self._rule.weights[[0, -1]]
        return float(last / (first + last)), float(first / (first + last))

    def _widths(self) -> Array:
        return np.repeat(self._piece_widths, self._panels)

    @property
    def nodes(self) -> Array:
        """The points at which values are held, in increasing order."""
        edges = self.panel_edges()
        rows = nodes_on(edges[:-1], edges[1:], self._rule.points)
        # A node on a breakpoint moves one float inwards, to see its own side of a jump.
        ends, pieces = np.array(self.domain), rows.reshape(self._pieces, -1)
        if self._rule.points[0] == 0:
            pieces[1:, 0] = np.nextafter(ends[1:-1], np.inf)
        if self._rule.points[-1] == 1:
            pieces[:, -1] = np.append(np.nextafter(ends[1:-1], -np.inf), ends[-1])
        return self._from_panels(rows, (0, 1))

    @property
    def weights(self) -> Array:
        """The weights of the inner product at the nodes (read-only)."""
        return self.vectors.weights

    @property
    def vectors(self) -> NodalVectors:
        # Held weakly, so that weights and buffers go with the space, whoever keeps this object.
        if (vectors := self._living_vectors()) is None:
            vectors = self._new_vectors()
            vars(self)["_living_vectors"] = weakref.ref(vectors)
        return vectors

    def _living_vectors(self) -> NodalVectors | None:
        return None

    def _new_vectors(self) -> NodalVectors:
        w = self._rule.weights
        if not self._rule.closed and np.ptp(w) == 0 and np.ptp(self._piece_widths) == 0:
            return vectors_for(self.size, float(w[0] * self._piece_widths[0]))
        return vectors_for(self.size, self._from_panels(np.outer(self._widths(), w), (1, 1)))

    def sample(self, function: Vectorized, breakpoints: Array) -> Data:
        return self.vectors.from_array(function(self.nodes))

    def series(self, a: Data) -> Series:
        rows = self._by_panel(self.vectors.array(a))
        return Series(self.panel_edges(), self._rule.coefficients(rows)).trimmed()

    def volterra(self, a: Data) -> Data:
        if self._size <= _DENSE_VOLTERRA_SIZE:
            return self._volterra_matrices[0].dot(a)
        return self._volterra_and_integral(a)[0]

    def volterra_adjoint(self, a: Data) -> Data:
        if self._size <= _DENSE_VOLTERRA_SIZE:
            return self._volterra_matrices[1].dot(a)
        forward, integral = self._volterra_and_integral(a)
        return integral - forward

    def running_sum(self) -> RunningSum:
        nodes = self._by_panel(np.arange(self.size)) if self._rule.closed else None
        return RunningSum(self._rule, self._widths(), nodes)

    @cached_property
    def _volterra_matrices(self) -> tuple[Array, Array]:
        matrix = self.running_sum().dense()
        return matrix, self.weights - matrix

    def _volterra_and_integral(self, a: Data) -> tuple[Data, float]:
        vectors = self.vectors
        if isinstance(vectors, FusedVectors) and self._rule.size <= _FUSED_RULE_SIZE:
            return vectors.volterra(
                a, self._rule, self._piece_widths, self._panels, self._shares[0]
            )
        values, integral = self._running_sum(vectors.array(a))
        return vectors.from_array(values), integral

    def _running_sum(self, values: Array) -> tuple[Array, float]:
        """The integral within each panel, plus the integrals of all the panels before it."""
        if self._rule.size == 1:
            parts = values * (self.vectors.common_weight or self.weights)
            totals = np.add.accumulate(parts)
            parts *= -0.5
            parts += totals
            return parts, float(totals[-1])
        rows, widths = self._by_panel(values), self._widths()
        totals = (rows @ self._rule.weights * widths).cumsum()
        rows = self._rule.volterra(rows)
        rows *= widths[:, None]
        rows[1:] += totals[:-1, None]
        return self._from_panels(rows), float(totals[-1])

    def integral_operator(self, kernel: Kernel) -> tuple[LinearMap, LinearMap]:
        return self.kernel_into(kernel, self)

    def kernel_into(self, kernel: Kernel, target: Any) -> tuple[LinearMap, LinearMap]:
        check_modes(self._rule.size)
        columns = Modal(self, self._rule.modal_matrix)
        rows = columns if target == self else Modal(target, target.running_sum().rule.modal_matrix)
        return nodal_maps(galerkin_operator(kernel, rows.cells, columns.cells), rows, columns)

    def kernel_at(self, kernel: Kernel | None, points: Array) -> tuple[LinearMap, LinearMap]:
        check_modes(self._rule.size)
        return Modal(self, interpolating(self._rule)).at(kernel, points)

    def evaluation(self, points: Array) -> Any:
        """The sparse matrix from nodal values to the values at the points."""
        check_modes(self._rule.size)
        return Modal(self, np.eye(self._rule.size)).evaluation(points)
