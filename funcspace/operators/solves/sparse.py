"""Sparse LU, with running sums and the moments of kernels as further unknowns."""

from typing import Any

import numpy as np
import scipy

from discretizations.polynomials.layout import Staged
from discretizations.support.arrays import Array
from funcspace.operators.network import Network
from funcspace.operators.solves.forms import Solve, singular
from funcspace.spaces.access import view
from funcspace.spaces.tape import Times

_LONG_ROW = 64  # a value with longer rows becomes an unknown, or products would fill in
_LONG_STAGED_ROW = 16
# Pivots stay on the diagonal unless they are tiny, which fills in several times less.
ON_THE_DIAGONAL = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 1e-6,
    "options": {"SymmetricMode": True},
}


class Sparse:
    """`parts` are the inputs and outputs that count. A link that has no form counts as zero."""

    def __init__(self, network: Network, parts: list[int], forms: dict[int, Any]) -> None:
        sparse = scipy.sparse
        sizes = [len(network.spaces[part].weights) for part in parts]
        room = sum(sizes) + sum(len(network.source_of(slot).weights) for slot in forms)
        room += sum(form.inner.shape[0] for form in forms.values() if isinstance(form, Staged))
        is_rough = any(isinstance(form, Staged) and not form.is_exact for form in forms.values())
        self._options = ON_THE_DIAGONAL if is_rough else {}
        self._count, equations = 0, []

        def unknowns(size: int) -> Any:
            self._count += size
            return sparse.eye_array(size, room, k=self._count - size, format="csr")

        def apply(link: Any, value: Any, slot: int) -> Any:
            if isinstance(link, Times):
                return sparse.diags_array(view(link.factor)) @ value
            if isinstance(form := forms.get(slot), tuple):
                layout, adjoint = form
                local, spread, integrals = layout.sparse(adjoint)
                sums = unknowns(len(layout.widths))
                neighbour = sparse.eye_array(len(layout.widths), k=1 if adjoint else -1)
                equations.append(sums - neighbour @ (sums + integrals @ value))
                return local @ value + spread @ sums
            longest = _LONG_STAGED_ROW if isinstance(form, Staged) else _LONG_ROW
            if form is not None and np.diff(value.tocsr().indptr).max() > longest:
                value, given = unknowns(value.shape[0]), value
                equations.append(value - given)
            if isinstance(form, Staged):
                inner = unknowns(form.inner.shape[0])
                equations.append(inner - form.inner @ inner - form.into @ value)
                return form.direct @ value + form.out @ inner
            return None if form is None else form @ value

        inputs = dict(zip(parts, map(unknowns, sizes), strict=True))
        images = network.circuit.fold(list(map(inputs.get, range(network.circuit.inputs))), apply)
        rows = [0 * inputs[part] if images[part] is None else images[part] for part in parts]
        self._matrix = sparse.vstack([*rows, *equations], format="csr")[:, : self._count]
        size = sum(sizes)
        is_diagonal = is_rough and _is_diagonal(self._matrix[:size, :size])
        self._reduced = _Reduced(self._matrix, size) if is_diagonal else None

    def factor(self, shift: Array, scale: Array) -> Solve:
        if self._reduced is not None:
            return self._reduced.factor(shift, scale)
        size, extra = len(shift), (0, self._count - len(shift))
        diagonal = scipy.sparse.diags_array
        matrix = diagonal(np.pad(scale, extra, constant_values=1)) @ self._matrix
        matrix = (matrix + diagonal(np.pad(shift, extra))).tocsr()
        solve = _lu(matrix, self._options)
        return lambda r: solve(np.pad(r, extra))[:size]


class _Reduced:
    """[[D, U], [W, Z]] with a diagonal D, which is eliminated far more quickly than by SuperLU."""

    def __init__(self, matrix: Any, size: int) -> None:
        self._D, self._U = matrix.diagonal()[:size], matrix[:size, size:]
        self._W, self._Z = matrix[size:, :size], matrix[size:, size:]

    def factor(self, shift: Array, scale: Array) -> Solve:
        if not (pivots := shift + scale * self._D).all():
            return singular
        U = scipy.sparse.diags_array(scale / pivots) @ self._U
        rest = _lu(self._Z - self._W @ U, ON_THE_DIAGONAL)
        return lambda r: r / pivots + U @ rest(self._W @ (r / pivots))


def _is_diagonal(matrix: Any) -> bool:
    return bool(matrix.count_nonzero() == np.count_nonzero(matrix.diagonal()) == matrix.shape[0])


def _lu(matrix: Any, options: dict[str, Any]) -> Solve:
    largest = abs(matrix).max(axis=1).toarray()  # so that no row's units decide the pivots
    if not ((largest > 0) & (largest < np.inf)).all():
        return singular
    scaled = (scipy.sparse.diags_array(1 / largest) @ matrix).tocoo()
    # SuperLU may crash the process on a singular pattern, so the diagonal is stored even if zero.
    places = tuple(np.append(index, np.arange(len(largest))) for index in scaled.coords)
    stored = scipy.sparse.csc_array((np.append(scaled.data, 0 * largest), places), matrix.shape)
    try:
        lu = scipy.sparse.linalg.splu(stored, **options)
    except RuntimeError:
        return singular
    return lambda r: lu.solve(r / largest)
