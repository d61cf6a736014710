"""What a linear solve may know of each link of a network."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy

from discretizations.polynomials.layout import RunningSum, Staged
from discretizations.protocol import LinearMap
from discretizations.protocol.interval import WithMatrix
from discretizations.support.arrays import Array
from funcspace.operators.expressions import AdjointOf
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, cached, view
from funcspace.spaces.tape import ByArray, Inner, Outer

Solve: TypeAlias = Callable[[Array], Array]


class Structure(Protocol):
    """A square operator M, prepared for solves. It holds arrays only, so a space may keep it."""

    def factor(self, shift: Array, scale: Array) -> Solve:
        """The solver of shift · x + scale · Mx = r. If that is singular, x is not finite."""


class Leaf:
    """An operator that is not made of others, and that tells a linear solve its form."""

    is_integration = False  # whether it is x ↦ ∫ₐᵗ x
    has_dear_form = False  # whether its form takes long to factorize

    def form(self, source: Space) -> Any:
        """A `RunningSum`, a `Staged` approximation, a sparse matrix on nodal values, or None."""
        return None

    def cheap_form(self, source: Space) -> Any:
        """What stands in for a dear form, for as long as GMRES is quick."""
        return None

    def matrix(self, source: Space) -> Array | None:
        """The dense matrix on nodal values, if there is a quicker way than column by column."""
        return None


class Assembled(Leaf, ABC):
    """A leaf that a backend assembles, once for each space, as a pair of maps on its data."""

    @abstractmethod
    def maps_on(self, space: Space) -> tuple[LinearMap, LinearMap]:
        """The map, and its adjoint."""

    def _maps(self, space: Space) -> tuple[LinearMap, LinearMap]:
        return cached(space, self, "maps", self.maps_on)

    def form(self, source: Space) -> RunningSum | Staged | None:
        forward = self._maps(source)[0]
        return forward.staged() if isinstance(forward, WithMatrix) else None

    def matrix(self, source: Space) -> Array | None:
        forward = self._maps(source)[0]
        return forward.matrix() if isinstance(forward, WithMatrix) else None


def form_of(
    link: Any, source: Space, target: Space, is_cheap: bool
) -> tuple[RunningSum, bool] | Any:
    """A running sum and whether the link is its adjoint; a sparse matrix; or None."""
    adjoint = isinstance(link, AdjointOf)
    T = link.operator if adjoint else link
    if not isinstance(T, Leaf):
        return None
    form = (T.cheap_form if is_cheap and T.has_dear_form else T.form)(target if adjoint else source)
    if isinstance(form, RunningSum):
        return form, adjoint
    if form is None or not adjoint:
        return form
    if isinstance(form, Staged):
        weights = (
            scipy.sparse.diags_array(source.weights),
            scipy.sparse.diags_array(1 / target.weights),
        )
        return form.transposed().between(*weights)
    return scipy.sparse.csr_array(form.T * source.weights / target.weights[:, None])


def matrix_of(link: Any, source: Space, target: Space) -> Array:
    """The dense matrix of a link, on nodal values."""
    if isinstance(link, ByArray):
        return link.array
    if isinstance(link, Inner):
        return np.asarray(source.weights * view(link.g))[None]
    if isinstance(link, Outer):
        return view(link.g)[:, None]
    if isinstance(link, AdjointOf) and isinstance(link.operator, Leaf):
        forward = matrix_of(link.operator, target, source)
        return np.asarray(forward.T * source.weights / target.weights[:, None])
    apply = partial(link, space=target)
    if not isinstance(link, Leaf):
        return by_columns(apply, source)

    def build(source: Space) -> Array:
        own = link.matrix(source)
        return by_columns(apply, source) if own is None else own

    return cached(source, link, "matrix", build)


def thin_matrix(link: Any, source: Space, target: Space) -> Array:
    """The same for a link with few rows or few columns, at the cost of one product for each."""
    if isinstance(link, ByArray | Inner | Outer):
        return matrix_of(link, source, target)
    if len(source.weights) <= len(target.weights):
        return by_columns(partial(link, space=target), source)
    adjoint = by_columns(partial(link.adjoint, space=source), target)
    return np.asarray(adjoint.T * source.weights / target.weights[:, None])


def by_columns(apply: Callable[[Element], Element], source: Space) -> Array:
    size = len(source.weights)
    return np.column_stack([view(apply(adopt(source, np.eye(1, size, i)[0]))) for i in range(size)])


def singular(r: Array) -> Array:
    return np.full_like(r, np.nan)
