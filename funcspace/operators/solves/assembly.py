"""A network as one sparse matrix, in which whatever would fill it in is a further unknown."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from discretizations.polynomials.layout import RunningSum, Staged
from discretizations.support.arrays import Array
from funcspace.operators.network import Network
from funcspace.operators.solves.rows import Entries, Rows, Strips
from funcspace.spaces import Euclidean, Space
from funcspace.spaces.access import view
from funcspace.spaces.tape import Times

_LONG_ROW = 64  # a value with longer rows becomes an unknown, or products would fill in
_LONG_KERNEL_ROW = 16  # the same before a kernel's approximation, whose own rows are long


class Assembly:
    """The `entries` of [[A, B], [C, D]], such that Mx = Ax + Bz if Cx + Dz = 0.

    x has the `size` values of the inputs in `parts`. z has running sums, the inner unknowns of
    staged forms, and the values in `small` spaces. A link with no form counts as zero.

    There are `count` unknowns, in so many `groups`. For each, `places` says how far along its mesh
    it lies, from 0 to 1; `is_number`, whether it has no mesh; `is_border`, whether it is `small`.
    """

    def __init__(
        self, network: Network, parts: list[int], forms: dict[int, Any], small: set[Space]
    ) -> None:
        self._network, self._forms, self._small = network, forms, small
        self._heights = {
            network.spaces[slot]: form[0].rule.size
            for slot, form in forms.items()
            if isinstance(form, tuple) and form[0].nodes is None
        }
        self.count = 0
        self._pieces: list[Entries] = []
        self._groups: list[tuple[Array, Space | None]] = []

        inputs, firsts = {}, {}
        for part in parts:
            firsts[part], space = self.count, network.spaces[part]
            inputs[part] = self._unknowns(np.ones(len(space.weights)), space)
        self.size = self.count
        circuit = network.circuit
        images = circuit.fold(list(map(inputs.get, range(circuit.inputs))), self._apply)
        for part in parts:
            self._pieces += (images[part] or 0.0 * inputs[part]).entries(firsts[part])

        self.entries = Entries.joined(self._pieces)
        places, spaces = zip(*self._groups, strict=True)
        self.groups = len(spaces)
        self.places, sizes = np.concatenate(places), list(map(len, places))
        self.is_number = np.repeat([isinstance(space, Euclidean) for space in spaces], sizes)
        self.is_border = np.repeat([space in small for space in spaces], sizes)

    def _apply(self, link: Any, value: Rows, slot: int) -> Rows | None:
        if isinstance(link, Times):
            return value.scaled(view(link.factor))
        if (form := self._forms.get(slot)) is None:
            return None
        source, target = self._network.source_of(slot), self._network.spaces[slot]
        if isinstance(form, tuple):
            layout, adjoint = form
            if layout.nodes is None:
                return self._running_sum(layout, adjoint, value, source)
            form = layout.staged(adjoint)
        if not isinstance(form, np.ndarray):
            return self._sparse_product(form, value, source, target)
        if target in self._small:
            return self._narrowed(form, value, target)
        return self._widened(form, value, slot)

    def _unknowns(self, units: Array, space: Space | None, places: Array | None = None) -> Rows:
        """Further unknowns, each times its unit."""
        own, first = np.arange(len(units)), self.count
        self._groups.append(((own + 0.5) / len(own) if places is None else places, space))
        self.count += len(own)
        return Rows.of([(first, Strips(own, first + own, units[:, None]))])

    def _defined(self, entries: Entries, space: Space) -> Rows:
        """Further unknowns that equal these rows.

        Their units are the rows' 1-norms. So they are no larger than the unknowns that they depend
        on, and the pivots do not depend on how factors are shared among the links.
        """
        rows, columns, values = entries
        norms = np.bincount(rows, np.abs(values), len(space.weights))
        units, own = np.where(norms > 0, norms, 1.0), self.count + np.arange(len(norms))
        self._pieces += [Entries(self.count + rows, columns, values), Entries(own, own, -units)]
        return self._unknowns(units, space)

    def _running_sum(self, layout: RunningSum, adjoint: bool, value: Rows, space: Space) -> Rows:
        """V or V*, with an unknown for the sum at each edge: s(next) = s + ∫ over the cell."""
        nodes, cells = layout.rule.size, np.arange(len(layout.widths))
        if sum(len(s.cells) for s in value.terms.values()) > (nodes + _LONG_ROW) * len(cells):
            value = self._defined(Entries.joined(value.entries()), space)
        block = np.column_stack([layout.block(adjoint).T, layout.rule.weights])
        first, received, passed = self.count, int(adjoint), int(not adjoint)
        image: list[tuple[Hashable, Strips]] = []
        unit = 0.0
        for (origin, height), strips in value.terms.items():
            if height == nodes:
                cell, local = strips.cells, strips.values @ block
            else:
                cell, node = np.divmod(strips.cells, nodes)
                local = strips.values * block[node]
            local *= layout.widths[cell, None]
            image.append((origin, Strips(cell, strips.columns, local[:, :-1])))
            self._pieces.append(Entries(first + passed + cell, strips.columns, local[:, -1]))
            unit += np.abs(local[:, -1]).sum()
        edges = np.arange(len(cells) + 1)
        units, reads = np.full(len(edges), unit or 1.0), first + received + cells
        self._unknowns(units, None, edges / len(cells))
        self._pieces.append(Entries(first + edges, first + edges, -units))
        self._pieces.append(Entries(first + passed + cells, reads, units[1:]))
        image.append((first, Strips(cells, reads, np.full((len(cells), nodes), units[0]))))
        return Rows.of(image)

    def _narrowed(self, matrix: Array, value: Rows, target: Space) -> Rows:
        """A dense matrix of few rows. Its results are unknowns, or they would fill other rows."""
        pieces = []
        for strips in value.terms.values():
            by_cell = matrix.reshape(len(matrix), -1, strips.height)[:, strips.cells]
            products = np.einsum("isn,sn->is", by_cell, strips.values)
            rows, strip = products.nonzero()
            pieces.append(Entries(rows, strips.columns[strip], products[rows, strip]))
        return self._defined(Entries.joined(pieces), target)

    def _widened(self, matrix: Array, value: Rows, slot: int) -> Rows:
        """A dense matrix of few columns. The strips of a small space have the height 1."""
        rows, columns, values = Entries.joined(value.entries())
        height = self._heights.get(self._network.spaces[slot], 1)
        by_cell = matrix.T.reshape(matrix.shape[1], -1, height)[rows] * values[:, None, None]
        entry, cells = by_cell.any(axis=2).nonzero()
        return Rows.of([(object(), Strips(cells, columns[entry], by_cell[entry, cells]))])

    def _sparse_product(self, form: Any, value: Rows, source: Space, target: Space) -> Rows:
        """A `Staged` form, or a sparse matrix."""
        size, is_staged = len(source.weights), isinstance(form, Staged)
        added = form.inner.shape[0] if is_staged else 0
        matrix = value.csr((size, self.count + added))
        longest = _LONG_KERNEL_ROW if is_staged and not form.is_exact else _LONG_ROW
        if np.diff(matrix.indptr).max() > longest:
            matrix = self._defined(_entries(matrix), source).csr((size, self.count + added))
        if is_staged:
            first, own = self.count, self.count + np.arange(added)
            inner = self._unknowns(np.ones(added), None).csr((added, self.count))
            self._pieces.append(_entries(form.into @ matrix, first))
            self._pieces += [_entries(form.inner, first, first), Entries(own, own, -np.ones(added))]
            image = form.direct @ matrix + form.out @ inner
        else:
            image = form @ matrix
        return Rows.of([(object(), Strips.of_sparse(image, self._heights.get(target, 1)))])


def _entries(matrix: Any, first_row: int = 0, first_column: int = 0) -> Entries:
    coo = matrix.tocoo()
    return Entries(first_row + coo.row.astype(int), first_column + coo.col.astype(int), coo.data)
