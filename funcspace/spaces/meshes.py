"""The same space on another mesh."""

from discretizations import Discretization, PiecewisePolynomial
from discretizations.protocol.interval import on_interval
from funcspace.spaces.abilities import has_series, not_an_interval
from funcspace.spaces.access import interval_of, region_of, sampled
from funcspace.spaces.core import Element, Space
from funcspace.spaces.l2 import L2
from funcspace.spaces.product import Product, atoms

_COARSENING, _FEWEST_CELLS = 16, 80


def like(space: Space, mesh: Discretization) -> Space:
    """The space with this mesh for each of its functions, carried to their own intervals."""
    if isinstance(space, Product):
        return Product(*(like(factor, mesh) for factor in space.spaces))
    if region_of(space):
        raise not_an_interval(space, "a mesh that the library picks")
    if not has_series(space):
        return space
    start, *_, end = space.interval.domain
    is_same = (start, end) == (mesh.domain[0], mesh.domain[-1])
    return L2(mesh if is_same else on_interval(mesh, (start, end)))


def refined(space: Space) -> Space:
    """The space with half the spacing on each of its regions."""
    if isinstance(space, Product):
        return Product(*map(refined, space.spaces))
    return L2(region.stricter()) if (region := region_of(space)) else space


def is_planar(space: Space) -> bool:
    """Whether it holds a function on a region of the plane."""
    return (
        any(map(is_planar, space.spaces)) if isinstance(space, Product) else bool(region_of(space))
    )


def functions_in(x: Element) -> list[Element]:
    """The parts of x that are functions on an interval."""
    return [part for part in atoms(x) if has_series(part.space)]


def coarser(x: Element) -> Element | None:
    """x on a far smaller mesh with the same breakpoints, if there is one."""
    for function in functions_in(x)[:1]:
        size, domain = function.space.size or 0, interval_of(function.space).domain
        cells = max(size // (4 * _COARSENING), _FEWEST_CELLS) // (len(domain) - 1)
        if cells and 8 * 4 * cells * (len(domain) - 1) <= size:
            return sampled(like(x.space, PiecewisePolynomial(cells, 3, domain)), x)
    return None
