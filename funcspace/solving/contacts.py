"""Where the solution of a sum with derivatives comes to rest on a bound or a threshold's centre.

The resolvent of such a sum has no switches. But beside a contact point, the gap between x and the
corner is a smooth function that has a root there, which is simple in one of its derivatives.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Chebyshev

from discretizations.polynomials.meshes import locate
from discretizations.polynomials.series import Series
from discretizations.support.arrays import Array
from funcspace.methods.newton.lifting import factors
from funcspace.resolvents.base import needs_newton, terms_of
from funcspace.resolvents.graphs import Graph, is_number
from funcspace.spaces import L2, Element
from funcspace.spaces.access import nodes_of, series_of, view
from funcspace.spaces.product import atoms

_NOISE = 1e-14  # of the coefficients, relative to the largest
_USABLE = 0.01  # the relative error of a polynomial that is carried beyond its cell
_HIGHEST_CONTACT = 3  # the multiplicity of the root, as for a beam
_VANISHING = 0.03  # of the gap's size on a cell
_MOST_RUNS = 200  # of free cells; any more are chatter


def gaps(B: object, x: Element, error: float) -> Iterator[list[Element]]:
    """For each function in x, its gaps to the corners on which it rests, within its error."""
    index = 0
    for space, part in factors(B, x.space) if needs_newton(B) else ():
        if needs_newton(part) and isinstance(space, L2):
            level = error / space(1).norm() if error < np.inf else 0
            exact = (atoms(x)[index] - corner for corner in _corners(part, space))
            rounded = (gap * (abs(gap) > level) for gap in exact)
            yield [gap for gap in rounded if not view(gap).all()]
        index += len(atoms(space(0)))


def _corners(B: object, space: L2) -> Iterator[Element | float]:
    for T, G in terms_of(B, space):
        if T is None and isinstance(G, Graph) and not G.is_inverted:
            corners = [G.lower, G.upper] + [G.center] * (not is_number(G.weight, 0))
            yield from (c for c in corners if isinstance(c, Element) or np.isfinite(c))


def brackets(gap: Element) -> Array:
    """Nodes on either side of each contact point."""
    nodes, edges = nodes_of(gap.space), gap.breakpoints
    changes = np.flatnonzero(np.diff(view(gap) == 0))
    # The nodes may chatter, so each cell gives only its first and its last change.
    cells = locate(edges, nodes[changes])
    before, after = (
        changes[np.diff(cells, prepend=-1) > 0],
        changes[np.diff(cells, append=len(edges)) > 0],
    )
    return np.append(nodes[before], nodes[after + 1])


def contacts(gaps: list[Element]) -> Array:
    """The ends of each run of cells that have no node at rest, from the polynomials on those."""
    found: list[float] = []
    for gap in gaps:
        series, edges = series_of(gap), gap.breakpoints
        nodes = nodes_of(gap.space).reshape(len(edges) - 1, -1)
        rests = view(gap).reshape(nodes.shape) == 0
        is_free = np.reshape([view(other) for other in gaps], (-1, *nodes.shape)).all(axis=(0, 2))
        runs = np.flatnonzero(np.diff(is_free, prepend=False, append=False)).reshape(-1, 2)
        noise = _NOISE * np.abs(series.coefficients).max()
        for first, stop in runs[:_MOST_RUNS]:
            run = Series(edges[first : stop + 1], series.coefficients[first:stop])
            for neighbour, end in ((first - 1, -1), (stop, 0)):
                if 0 <= neighbour < len(nodes) and rests[neighbour].any():
                    node = nodes[neighbour][rests[neighbour]][end]
                    found += [t for t in _contact(run, node, noise) if edges[0] < t < edges[-1]]
    return np.array(found)


def _contact(run: Series, node: float, noise: float) -> list[float]:
    """The widest cell that reaches the node finds the root, and the most accurate one places it."""
    sizes, radii = np.abs(run.coefficients), run.widths / 2
    degrees = (sizes > noise).cumsum(axis=1).argmax(axis=1).clip(1)
    found: list[float] = []
    for is_polishing in (False, True):
        away = np.abs(node - run.edges[:-1] - radii) / radii
        growth = np.cosh((degrees + 1) * np.arccosh(away.clip(1)))
        doubts = (sizes[:, -2:].sum(axis=1) + noise) / sizes.max(axis=1) * growth
        i = np.where(doubts < _USABLE, radii * doubts if is_polishing else -radii, np.inf).argmin()
        piece = Chebyshev(run.coefficients[i, : degrees[i] + 1], run.edges[i : i + 2])
        if not (doubts[i] < _USABLE and (root := _multiple_root(piece, node))):
            break
        found, (node,) = root, root
    return found


def _multiple_root(piece: Chebyshev, node: float) -> list[float]:
    """The root near the node, if there is one."""
    size, (left, right) = np.abs(piece.coef).max(), piece.domain
    radius = (right - left) / 2
    reach = max(radius / 2, 2 * (abs(node - left - radius) - radius))
    derivatives = [piece.deriv(k) * radius**k for k in range(_HIGHEST_CONTACT)]
    for order in reversed(range(_HIGHEST_CONTACT)):
        roots = derivatives[order].trim().roots()
        roots = roots[(roots.imag == 0) & (np.abs(roots - node) < reach)].real
        for root in roots[np.argsort(np.abs(roots - node))][:1]:
            if all(abs(lower(root)) < _VANISHING * size for lower in derivatives[:order]):
                return [float(root)]
    return []
