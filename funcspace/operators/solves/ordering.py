"""An order of the unknowns along the mesh, in which a border of low rank is banded too.

A row that reaches far becomes a chain of partial sums, and such a column a chain of copies. This
is Grcar's "matrix stretching". It also keeps a long row from filling a sparse LU as its pivot.
"""

from typing import Any

import numpy as np

from discretizations.support.arrays import Array
from funcspace.operators.solves.assembly import Assembly
from funcspace.operators.solves.rows import Entries


def along_the_mesh(assembly: Assembly) -> tuple[Entries, Any]:
    """An equivalent matrix, which may have further unknowns at its end, and each one's position."""
    entries, has_numbers = assembly.entries, assembly.is_number.any()
    positions = _ranks(_beside_neighbours(assembly) if has_numbers else assembly.places)
    if not assembly.is_border.any():
        return entries, positions
    return _stretched(entries, positions, assembly.is_border)


def _ranks(places: Array) -> Any:
    ranks = np.empty(len(places), int)
    ranks[places.argsort(kind="stable")] = np.arange(len(places))
    return ranks


def _beside_neighbours(assembly: Assembly) -> Array:
    """The places, with each number at the mean of those to which it is coupled, nodes first."""
    entries, is_border, is_placed = assembly.entries, assembly.is_border, ~assembly.is_number
    rows, columns, _ = entries.where(~(is_placed[entries.rows] & is_placed[entries.columns]))
    own, other = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    is_telling = is_border[own] | ~is_border[other]  # the border may be coupled to anything
    own, other, places = own[is_telling], other[is_telling], assembly.places.copy()
    for _ in range(assembly.groups):
        is_new = is_placed[other] & ~is_placed[own]
        if not is_new.any():
            break
        counts = np.bincount(own[is_new], minlength=len(places))
        totals = np.bincount(own[is_new], places[other[is_new]], len(places))
        np.divide(totals, counts, out=places, where=counts > 0)
        is_placed |= counts > 0
    return places


def _stretched(entries: Entries, positions: Any, is_border: Any) -> tuple[Entries, Any]:
    """The matrix with chains in place of the border's far entries, and the new positions."""
    rows, columns, _ = entries
    distances = np.abs(positions[rows] - positions[columns])
    in_border = is_border[rows] | is_border[columns]
    # Links as long as the band is wide widen it least, and no more unknowns are added than 2 n.
    length = max(distances.max(where=~in_border, initial=0), np.count_nonzero(is_border))
    is_far = distances > length
    if not is_far.any():
        return entries, positions
    far, segments, count = entries.where(is_far), positions // length, len(positions)
    in_row = (is_border * np.bincount(far.rows, minlength=count))[far.rows]
    in_column = (is_border * np.bincount(far.columns, minlength=count))[far.columns]
    by_row = in_row >= in_column  # an entry joins the chain that serves more of them
    sums, of_sums = _chains(far.where(by_row), segments, count, is_summing=True)
    transposed = Entries(far.columns, far.rows, far.values).where(~by_row)
    copies, of_copies = _chains(transposed, segments, count + len(of_sums), is_summing=False)
    pieces = [entries.where(~is_far), sums, Entries(copies.columns, copies.rows, copies.values)]
    middles = (np.concatenate([of_sums, of_copies]) + 0.5) * length
    return Entries.joined(pieces), _ranks(np.concatenate([positions, middles]))


def _chains(far: Entries, segments: Any, first: int, *, is_summing: bool) -> tuple[Entries, Any]:
    """These entries as chains of partial sums, whose unknowns count from `first`; their segments.

    A row gets a sum for each segment that it spans. That gathers the row's entries there, and is
    handed on towards the row's own segment. The transpose hands out copies of an unknown.
    """
    heads, chain = np.unique(far.rows, return_inverse=True)
    homes, reached = segments[heads], segments[far.columns]
    lowest, highest = homes.copy(), homes.copy()
    np.minimum.at(lowest, chain, reached)
    np.maximum.at(highest, chain, reached)
    lengths = highest - lowest + 1
    offsets = first + lengths.cumsum() - lengths - lowest  # from a segment to its unknown
    own, owner = first + np.arange(lengths.sum()), np.arange(len(heads)).repeat(lengths)
    segment = own - offsets[owner]
    towards = np.sign(homes[owner] - segment)
    receivers = np.where(towards, own + towards, heads[owner])
    norms = np.bincount(chain, np.abs(far.values))[owner] if is_summing else np.ones(len(own))
    units = np.where(norms > 0, norms, 1.0)
    gathered = Entries(offsets[chain] + reached, far.columns, far.values)
    links = [Entries(own, own, -units), Entries(receivers, own, units)]
    return Entries.joined([gathered, *links]), segment
