"""Units for the blocks and the rows of a `Problem`, from the sizes that they have at the start."""

from __future__ import annotations

import numpy as np

from discretizations.support.arrays import Array
from funcspace.formulas.nodes import Selection
from funcspace.model.blocks import Blocks, Units
from funcspace.model.collocation import Layout
from funcspace.model.units import block_gains
from funcspace.operators.derivative import Derivative
from funcspace.operators.krylov import Map
from funcspace.spaces import Element, Space
from funcspace.spaces.access import interval_of, sampled

_SMALLEST = 1e-5  # an unknown's unit beside the largest: one that is smaller may be only rounding


class ScaledBlocks(Blocks):
    """Any row may stand beside any block, so rows and blocks have units of their own."""

    is_monotone = False

    def __init__(self, layout: Layout, F: Map, space: Space) -> None:
        super().__init__(F, layout.graphs(space), space)
        self._layout = layout

    def units(self, first: Derivative, probe: Element) -> Units:
        """A block's unit is its size, and a row's is that of its largest term.

        A force has no size until it acts, so it takes that at which it would matter in some row.
        """
        gains = np.nan_to_num(block_gains(first, self.split(probe)), posinf=0)
        sizes = np.array([part.norm() for part in self.split(first.x)])
        columns = self._sizes_of_unknowns(sizes, first.x)
        for force in np.flatnonzero(columns == 0):
            largest = (gains * columns).max(axis=1)
            acts = (gains[:, force] > 0) & (largest > 0)
            balancing = (largest[acts] / gains[acts, force]).min() if acts.any() else 1.0
            columns[force] = max(sizes[force], balancing)
        terms = (gains * columns).max(axis=1)
        rows = 1 / np.where(terms > 0, terms, 1.0)
        columns, rows = 2.0 ** np.round(np.log2([columns, rows]))
        return Units(columns, rows, np.zeros(len(rows), bool))

    def probe_force(self) -> Element | None:
        """eˢ in each equation, for s from 0 to 1: no mode is orthogonal to that by symmetry."""
        layout, H = self._layout, self.spaces[0]
        start, *_, end = interval_of(H).domain
        if layout.structure.selections or layout.is_initial_value_problem(start):
            return None
        force = sampled(H, lambda t: np.exp((t - start) / (end - start)))
        rows = [force * (id(f) in layout.equations) for f in layout.functions]
        return self.join([*rows, *[0] * (len(self.spaces) - len(rows))])

    def _sizes_of_unknowns(self, sizes: Array, x: Element) -> Array:
        """They are 0 for forces. A derivative is at least the link before it over the length."""
        layout = self._layout
        start, *_, end = interval_of(self.spaces[0]).domain
        length, columns = end - start, np.zeros(len(sizes))
        place = layout.index
        bases = [place[id(chain.links[0])] for chain in layout.structure.chains]
        least = layout.size_at_rest(x, sizes[bases].max()) or _SMALLEST * sizes[bases].max()
        least = least or length**0.5
        for chain in layout.structure.chains:
            before = least * length
            for link in chain.links:
                columns[place[id(link)]] = before = max(sizes[place[id(link)]], before / length)
        for f in layout.numbers:
            if not isinstance(f, Selection):
                columns[place[id(f)]] = max(sizes[place[id(f)]], least / length**0.5)
        for index, link in enumerate(layout.constants, start=len(place)):
            columns[index] = columns[place[id(link)]] / length**0.5
        return columns
