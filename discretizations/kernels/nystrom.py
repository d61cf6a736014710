"""A smooth kernel on a region of the plane, by its values at the nodes."""

import warnings

import numpy as np
import scipy

from discretizations.protocol import LinearMap, Region
from discretizations.protocol.interval import WithMatrix
from discretizations.support.arguments import user_stack_level
from discretizations.support.arrays import Array
from discretizations.support.limits import check_dense
from discretizations.support.sampling import Vectorized

_SAMPLES = (300, 600, 1200, 2400)  # nodes from which a skeleton is chosen
_TOLERANCE, _CHECKED_ROWS = 1e-10, 24
_BATCH = 2**22  # entries
_UNRESOLVED = 0.25


class _Entries:
    def __init__(self, kernel: Vectorized, nodes: Array) -> None:
        self._kernel, self._nodes, self.all = kernel, nodes, np.arange(nodes.shape[1])

    def __call__(self, rows: Array, columns: Array) -> Array:
        block, q = np.empty((len(rows), len(columns))), self._nodes[:, columns]
        step = _BATCH // max(len(columns), 1) + 1
        for start in range(0, len(rows), step):
            p = self._nodes[:, rows[start : start + step], None]
            block[start : start + step] = self._kernel(*p, *q)
        return block


def nystrom_operator(kernel: Vectorized, region: Region) -> tuple[LinearMap, LinearMap]:
    """The operator for k(x, y, x′, y′), and its adjoint. It is compressed if it has a low rank."""
    vectors, entries = region.vectors, _Entries(kernel, region.nodes)
    weights = np.asarray(vectors.weights)
    _check_resolution(kernel, region, weights)
    if (factors := _skeleton(entries)) is None:
        check_dense(len(weights), len(weights))
        factors = [entries(entries.all, entries.all)]

    def product(chain: list[Array], values: Array) -> Array:
        return np.asarray(np.linalg.multi_dot([*chain, weights * values]))

    def matrix() -> Array:
        return np.asarray((factors[0] @ factors[1] if factors[1:] else factors[0]) * weights)

    back = [factor.T for factor in reversed(factors)]
    return (
        WithMatrix(
            lambda a: vectors.from_array(product(factors, vectors.array(a))), matrix, lambda: None
        ),
        lambda a: vectors.from_array(product(back, vectors.array(a))),
    )


def _skeleton(entries: _Entries) -> list[Array] | None:
    """Two thin factors, from rows and columns that span the others, if a check bears them out."""
    random, every = np.random.default_rng(0), entries.all
    missed = np.empty(0, int)
    for count in (count for count in _SAMPLES if 4 * count < len(every)):
        drawn = np.union1d(random.choice(every, count), missed)
        block = entries(drawn, drawn)
        triangle, columns = scipy.linalg.qr(block, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        if 2 * (rank := int((sizes > _TOLERANCE / 1e4 * sizes[0]).sum())) > count or not rank:
            continue
        rows = scipy.linalg.qr(block[:, columns[:rank]].T, mode="r", pivoting=True)[1][:rank]
        core = scipy.linalg.lu_factor(block[np.ix_(rows, columns[:rank])])
        left = entries(every, drawn[columns[:rank]])
        right = scipy.linalg.lu_solve(core, entries(drawn[rows], every))
        some = random.choice(every, _CHECKED_ROWS)
        misses = np.maximum(
            np.abs(left[some] @ right - entries(some, every)).max(axis=0),
            np.abs(left @ right[:, some] - entries(every, some)).max(axis=1),
        )
        if misses.max() <= _TOLERANCE * np.abs(block).max():
            return [left, right]
        missed = np.union1d(missed, misses.argsort()[-count // 2 :][::4])
    return None


def _check_resolution(kernel: Vectorized, region: Region, weights: Array) -> None:
    """Warn if the nodes get the integral of |k| badly wrong."""
    rules = (region.nodes, weights), region.quadrature()
    for p in region.nodes[:, [int(weights.argmax()), len(weights) // 2, -1]].T:
        rough, fine = (np.abs(kernel(*p, *q)) @ w for q, w in rules)
        if abs(rough - fine) > _UNRESOLVED * fine:
            warnings.warn(
                f"the kernel is too narrow for this mesh: at ({p[0]:.4g}, {p[1]:.4g}) the nodes "
                f"give {rough:.3g} for the integral of its size, which is about {fine:.3g}",
                stacklevel=user_stack_level(),
            )
            return
