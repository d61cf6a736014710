"""Which structure suits a network."""

from functools import cache
from typing import Any

from discretizations.polynomials.layout import Staged
from funcspace.operators.expressions import AdjointOf
from funcspace.operators.network import Network
from funcspace.operators.ranges import without_adjoint
from funcspace.operators.solves.bordered import Bordered, cut
from funcspace.operators.solves.cells import Cells
from funcspace.operators.solves.forms import Assembled, Leaf, Structure, form_of
from funcspace.operators.solves.sparse import Sparse
from funcspace.spaces import L2, Euclidean, Space
from funcspace.spaces.tape import Times

_BORDER = 100  # unknowns of low rank, each of which costs a solve for every factorization
_NARROW_BORDER = 12  # up to here, a border is quicker than a sparse factorization
_LONGEST_PANEL = 64  # nodes; a longer one is approximated
_MOST_SUMS = 24  # the cost for a cell is their cube


def _is_kernel(link: Any) -> bool:
    T = link.operator if isinstance(link, AdjointOf) else link
    return isinstance(T, Leaf) and T.has_dear_form


def has_kernels(network: Network) -> bool:
    return any(_is_kernel(link) for link, _ in network.links())


def _is_read_sparsely(network: Network, space: Space) -> bool:
    """Whether it holds only values of functions at points, or of their integrals."""
    ends = ((link, (network.source_of(i), network.spaces[i])) for link, i in network.links())
    links = [without_adjoint(T) for T, pair in ends if space in pair and L2 in map(type, pair)]
    return bool(links) and all(isinstance(T, Assembled) and not T.has_dear_form for T in links)


def structured(network: Network, *, with_kernels: bool) -> tuple[Structure, bool]:
    """A solver for the sparse and the low-rank part of the network, and whether that is all."""
    inputs, size = network.circuit.inputs, len(network.source.weights)

    @cache  # it is asked for each link, and may go through all of them
    def is_small(space: Space) -> bool:
        if not isinstance(space, Euclidean) or space.size > min(_BORDER, size // 3):
            return False
        return space.size <= _NARROW_BORDER or not _is_read_sparsely(network, space)

    large = [i for i in range(inputs) if not is_small(network.spaces[i])] or list(range(inputs))
    narrowing = [
        slot
        for _, slot in network.links()
        if is_small(network.spaces[slot]) and not is_small(network.source_of(slot))
    ]
    rank = sum(network.spaces[slot].size or 0 for slot in narrowing)
    if has_border := bool(narrowing and rank <= 2 * _BORDER) or len(large) < inputs:
        network = cut(network, narrowing if rank <= 2 * _BORDER else [])
    forms: dict[int, Any] = {}
    is_exact = rank <= 2 * _BORDER
    for link, slot in network.links():
        source, target = network.source_of(slot), network.spaces[slot]
        if isinstance(link, Times) or is_small(source) or is_small(target):
            continue
        form = form_of(link, source, target, is_cheap=not with_kernels)
        if isinstance(form, tuple) and form[0].rule.size > _LONGEST_PANEL:
            form, is_exact = (form[0].by_nodes(), form[1]), False
        if form is None or len(forms) == _MOST_SUMS:
            is_exact = False
        else:
            forms[slot] = form
            is_exact &= not isinstance(form, Staged) or form.is_exact
    one_mesh = len({network.spaces[slot] for slot in (*large, *forms)}) == 1
    on_open_panels = all(isinstance(f, tuple) and f[0].nodes is None for f in forms.values())
    kind = Cells if not with_kernels and one_mesh and on_open_panels else Sparse
    inner: Structure = kind(network, large, forms)
    return Bordered(network, large, inner) if has_border else inner, is_exact
