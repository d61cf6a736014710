"""Chains of V, V* and pointwise factors on panels, in linear time."""

from typing import Any

import numpy as np

from discretizations.polynomials.layout import RunningSum
from discretizations.support.arrays import Array
from funcspace.operators.network import Network
from funcspace.operators.solves.forms import Solve
from funcspace.spaces.access import view
from funcspace.spaces.tape import Times

_UNROLLED = 16  # up to so many unknowns in a cell, the loops are compiled for its sizes


class Cells:
    """Each cell's matrix G, as `discretizations.vectors.elimination` takes it.

    `parts` are the inputs and outputs that count, and `sums` has each running sum by its slot,
    with whether it is an adjoint. Any other link counts as zero.
    """

    def __init__(
        self, network: Network, parts: list[int], sums: dict[int, tuple[RunningSum, bool]]
    ) -> None:
        nodes = next((layout.rule.size for layout, _ in sums.values()), 1)
        self._parts, self._nodes = len(parts), nodes
        n, order = len(parts) * nodes, sorted(sums, key=lambda slot: sums[slot][1])
        backward = sum(adjoint for _, adjoint in sums.values())
        self._sizes = n, len(sums) - backward, backward
        unit = np.eye(n + len(sums))[None]
        passed = dict.fromkeys(order, 0 * unit[:, :1])

        # A value has a matrix for each cell, or one for all of them while they are alike.
        def apply(link: Any, value: Array, slot: int) -> Array | None:
            if isinstance(link, Times):
                return np.asarray(_compact(view(link.factor).reshape(-1, nodes, 1)) * value)
            if slot not in sums:
                return None
            (layout, adjoint), own = sums[slot], unit[:, [n + order.index(slot)]]
            widths = _compact(layout.widths[:, None, None])
            passed[slot] = own + widths * (layout.rule.weights[None] @ value)
            return np.asarray(own + widths * (layout.block(adjoint) @ value))

        inputs = {part: unit[:, i * nodes : (i + 1) * nodes] for i, part in enumerate(parts)}
        images = network.circuit.fold(list(map(inputs.get, range(network.circuit.inputs))), apply)
        rows = [0 * unit[:, :nodes] if images[i] is None else images[i] for i in parts]
        rows += passed.values()
        cells = max(map(len, rows))
        self._G = np.concatenate([np.broadcast_to(r, (cells, *r.shape[1:])) for r in rows], axis=1)

    def _by_cell(self, values: Array) -> Array:
        parts = values.reshape(self._parts, -1, self._nodes)
        return np.require(parts.transpose(1, 0, 2).reshape(parts.shape[1], -1), float, ["C", "W"])

    def factor(self, shift: Array, scale: Array) -> Solve:
        (n, forward, backward), G = self._sizes, self._G
        if G.shape[1] == 1:  # a multiplication
            diagonal = shift + scale * G.ravel()
            return lambda r: r / diagonal
        from discretizations.vectors import elimination

        lengths = (n, forward + 1, backward + 1)
        sizes = tuple((0,) * k if n <= _UNROLLED else np.empty(k) for k in lengths)
        shift, scale = self._by_cell(shift), self._by_cell(scale)
        cells, m = len(shift), n + backward
        work, pivots = np.empty((cells, m, m + backward)), np.empty((cells, m), np.int16)
        R = np.empty((cells + 1, forward, backward))
        elimination.factor(sizes, G, shift, scale, work, pivots, R)

        def solve(r: Array) -> Array:
            x = elimination.solve(sizes, G, scale, work, pivots, R, self._by_cell(r))
            return x.reshape(cells, self._parts, -1).transpose(1, 0, 2).ravel()

        return solve


def _compact(by_cell: Array) -> Array:
    return by_cell[:1] if (by_cell == by_cell[0]).all() else by_cell
