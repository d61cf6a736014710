"""Which structure suits a network."""

from typing import Any, NamedTuple

from discretizations.polynomials.layout import Staged
from funcspace.operators.expressions import AdjointOf
from funcspace.operators.network import Network
from funcspace.operators.ranges import without_adjoint
from funcspace.operators.solves.bordered import Bordered, cut
from funcspace.operators.solves.cells import Cells
from funcspace.operators.solves.forms import Assembled, Leaf, Structure, form_of, thin_matrix
from funcspace.operators.solves.sparse import Sparse
from funcspace.spaces import L2, Euclidean, Space
from funcspace.spaces.access import region_of
from funcspace.spaces.tape import Times

_BORDER = 100  # unknowns of low rank, each of which costs a solve for every factorization
_NARROW_BORDER = 12  # for each function: up to here, dense rows and columns hardly widen a band
_LARGEST_BLOCK = 64  # unknowns of a panel or a cell that are taken as dense, at the cost of a cube
_WORTH_COMPILING = 3000  # unknowns from which a system is eliminated cell by cell


class Choice(NamedTuple):
    """A solver for the sparse and the low-rank part of a network."""

    structure: Structure
    is_exact: bool  # whether that part is all
    is_pivoted: bool  # whether any row may be the pivot, which makes the solver stable
    may_be_whole: bool  # whether there is a pivoted one to turn to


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


def _small_spaces(network: Network) -> set[Space]:
    """Those of the border: they have few dimensions, and may be coupled to anything."""
    most = min(_BORDER, len(network.source.weights) // 3)
    return {
        space
        for space in set(network.spaces)
        if isinstance(space, Euclidean) and space.size <= most
        if space.size <= _NARROW_BORDER or not _is_read_sparsely(network, space)
    }


def _forms(network: Network, small: set[Space], with_kernels: bool) -> tuple[dict[int, Any], bool]:
    """The form of each link between large spaces that has one, and whether nothing is lost."""
    forms, is_exact = {}, True
    for link, slot in network.links():
        source, target = network.source_of(slot), network.spaces[slot]
        if isinstance(link, Times) or source in small or target in small:
            continue
        form = form_of(link, source, target, is_cheap=not with_kernels)
        if isinstance(form, tuple) and form[0].rule.size > _LARGEST_BLOCK:
            form, is_exact = (form[0].by_nodes(), form[1]), False
        if form is not None:
            forms[slot] = form
        is_exact &= form is not None and not _is_rough(form)
    return forms, is_exact


def _is_rough(form: Any) -> bool:
    return isinstance(form, Staged) and not form.is_exact


def _border_forms(network: Network, small: set[Space]) -> dict[int, Any]:
    return {
        slot: thin_matrix(link, network.source_of(slot), network.spaces[slot])
        for link, slot in network.links()
        if not isinstance(link, Times) and {network.source_of(slot), network.spaces[slot]} & small
    }


def _suits_cells(network: Network, large: list[int], forms: dict[int, Any]) -> bool:
    """Whether it has only running sums, on one mesh whose cells are small and share no node."""
    if not all(isinstance(form, tuple) and form[0].nodes is None for form in forms.values()):
        return False
    nodes = max((layout.rule.size for layout, _ in forms.values()), default=1)
    spaces = (network.spaces[slot] for slot in (*large, *forms))
    one_mesh = len({H.discretization if isinstance(H, L2) else H for H in spaces}) == 1
    return one_mesh and len(large) * nodes + len(forms) <= _LARGEST_BLOCK


def structured(network: Network, *, with_kernels: bool, whole: bool = False) -> Choice:
    """The whole system as one matrix, unless an elimination is far cheaper and `whole` is false."""
    spaces, inputs = network.spaces, list(range(network.circuit.inputs))
    small = _small_spaces(network)
    large = [i for i in inputs if spaces[i] not in small]
    narrowing = [
        slot
        for _, slot in network.links()
        if spaces[slot] in small and network.source_of(slot) not in small
    ]
    rank = sum(len(spaces[slot].weights) for slot in narrowing)
    numbers = sum(len(spaces[i].weights) for i in inputs if spaces[i] in small)
    forms, is_exact = _forms(network, small, with_kernels)

    # Only along a line can the border be made banded.
    is_line = not any(map(_is_rough, forms.values())) and not any(map(region_of, set(spaces)))
    by_cells = not with_kernels and _suits_cells(network, large, forms)
    if by_cells and len(inputs) == 1 and not (forms or small):  # a multiplication
        return Choice(Cells(network, large, forms), is_exact, True, False)
    by_cells &= len(network.source.weights) >= _WORTH_COMPILING
    is_banded = max(rank, numbers) <= (_NARROW_BORDER * len(large) if is_line else 0)
    if whole or not large or (is_banded and not by_cells):
        forms |= _border_forms(network, small)
        return Choice(Sparse(network, inputs, forms, small), is_exact, True, False)

    if rank > 2 * _BORDER:
        narrowing, is_exact = [], False
    if has_border := bool(narrowing or numbers):
        network = cut(network, narrowing)
        added = network.circuit.inputs - len(inputs)
        forms = {slot + added: form for slot, form in forms.items()}
    inner = Cells(network, large, forms) if by_cells else Sparse(network, large, forms, set())
    structure = Bordered(network, large, inner) if has_border else inner
    return Choice(structure, is_exact, False, is_line)
