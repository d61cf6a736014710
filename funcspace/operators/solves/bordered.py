"""Terms of low rank, as a border around a system that is solved otherwise."""

from collections.abc import Callable

import numpy as np

from discretizations.support.arrays import Array
from funcspace.operators.circuit import Circuit, Step
from funcspace.operators.network import Network
from funcspace.operators.solves.dense import Dense
from funcspace.operators.solves.forms import Solve, Structure, singular
from funcspace.spaces import Element, Product
from funcspace.spaces.access import adopt, view


def cut(network: Network, slots: list[int]) -> Network:
    """The network in which these slots are further inputs, each with the equation that sets it."""
    circuit, inputs, count = network.circuit, network.circuit.inputs, len(slots)
    moved = [i if i < inputs else i + count for i in range(len(network.spaces))]
    read = list(moved)
    for i, slot in enumerate(slots):
        read[slot] = inputs + i
    steps = [Step(link, tuple((c, read[i]) for c, i in terms)) for link, terms in circuit.steps]
    steps += [Step(None, ((1.0, moved[slot]), (-1.0, read[slot]))) for slot in slots]
    given, added = network.spaces[:inputs], [network.spaces[slot] for slot in slots]
    whole = Product(*given, *added)
    spaces = [*given, *added, *network.spaces[inputs:], *added]
    return Network(Circuit(steps, inputs + count, circuit.outputs + count), spaces, whole, whole)


class Bordered:
    """[[K, U], [W, Z]], where K belongs to the `large` parts, and is the `inner` structure's."""

    def __init__(self, network: Network, large: list[int], inner: Structure) -> None:
        spaces = network.spaces[: network.circuit.inputs]
        weights = np.concatenate([space.weights for space in spaces])
        is_large = np.repeat(
            [i in large for i in range(len(spaces))], [H.size or 0 for H in spaces]
        )
        self._inner, self._large, self._small = (
            inner,
            np.flatnonzero(is_large),
            np.flatnonzero(~is_large),
        )

        def columns(run: Callable[..., list[Element]]) -> Array:
            found = []
            for i, space in enumerate(spaces):
                for unit in () if i in large else np.eye(len(space.weights)):
                    images = run(
                        [adopt(space, unit) if j == i else None for j in range(len(spaces))]
                    )
                    found.append(np.concatenate([view(image) for image in images]))
            return np.array(found)

        right = columns(network.run)
        below = columns(network.transposed.run) * weights / weights[self._small, None]
        self._U, self._Z, self._W = right[:, is_large], right[:, ~is_large].T, below[:, is_large]

    def factor(self, shift: Array, scale: Array) -> Solve:
        large, small, size = self._large, self._small, len(shift)
        added = np.zeros(len(large) + len(small) - size)
        shift, scale = np.concatenate([shift, added]), np.concatenate([scale, added + 1])
        inner, large_scale = self._inner.factor(shift[large], scale[large]), scale[large]
        responses = np.array([inner(large_scale * column) for column in self._U])
        if not np.isfinite(responses).all():
            return singular
        border = Dense(self._Z - self._W @ responses.T).factor(shift[small], scale[small])

        def solve(r: Array) -> Array:
            x = np.concatenate([r, added])
            first = inner(x[large])
            x[small] = border(x[small] - scale[small] * (self._W @ first))
            x[large] = first - x[small] @ responses
            return x[:size]

        return solve
