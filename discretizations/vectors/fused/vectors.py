"""Nodal vectors whose data are deferred combinations."""

import math
from collections.abc import Callable

import numpy as np

from discretizations.polynomials.rules import Rule
from discretizations.protocol import Data
from discretizations.support.arrays import Array
from discretizations.vectors.fused.buffers import Pool
from discretizations.vectors.fused.deferred import MAX_TERMS, Combination, Form, Stored, latest_sum
from discretizations.vectors.fused.threads import run_blocks
from discretizations.vectors.nodal import NodalVectors, is_plain_square

_NOTHING = np.empty(0)
_BEYOND_THE_CACHE = 2**18  # unknowns from which a pass that is saved repays a dearer call


def _terms(form: Form) -> tuple[tuple[Array, ...], tuple[float, ...], int, Array]:
    """The form as the loops take it: always the same types, so that each compiles once."""
    terms, offset = form
    unused = MAX_TERMS - len(terms)
    arrays = (*(term.array for term in terms), *[_NOTHING] * unused)
    offsets = np.array([offset], dtype=float)
    for term, coefficient in terms.items():
        if term.steps is not None:
            offsets = offsets + coefficient * term.steps
    return arrays, (*map(float, terms.values()), *[0.0] * unused), len(terms), offsets


_NO_TERMS = _terms(({}, 0.0))


def _key(form: Form) -> object:
    return [(term.serial, c) for term, c in form[0].items()], form[1]


def _form(a: Data) -> Form:
    return a.form if isinstance(a, Combination) else ({}, a)


class FusedVectors(NodalVectors):
    """The same arithmetic as `NodalVectors`, with as few passes over memory as it can."""

    def __init__(self, size: int, weights: Array | float) -> None:
        from discretizations.vectors.fused import loops

        super().__init__(size, weights)
        self._loops, self._blocks = loops, -(-size // loops.BLOCK)
        self._varying_weights = _NOTHING if isinstance(weights, float) else weights
        self._pool = Pool(size)
        self._last_norm: tuple[object, float] = None, 0.0
        self._last_evaluated = -1

    def _run(self, loop: Callable[..., None], *arguments: object) -> Array:
        sums = np.empty(self._blocks)
        run_blocks(loop, self._blocks, sums, *arguments)
        return sums

    def _write(self, loop: Callable[..., None], *arguments: object) -> Stored:
        out = self._pool.take()
        return Stored(out, bool(np.isfinite(self._run(loop, *arguments, out)).all()))

    def _evaluate(self, form: Form) -> Stored:
        if self.size < _BEYOND_THE_CACHE:
            return self._write(self._loops.combine, _terms(form))
        return self._evaluate_beside(form)[0]

    def _evaluate_beside(self, form: Form, *others: Form) -> tuple[Stored, list[float]]:
        """The values, and from the same pass the squared norms of up to two other forms.

        An iterate is made from the one before, and the length of that update is asked for next.
        """
        result = Stored(self._pool.take(), finite=False)
        before = [term for term in form[0] if term.serial == self._last_evaluated]
        forms = [*others, *(({result: 1.0, term: -1.0}, 0.0) for term in before)]
        sums = np.empty((1 + len(forms), self._blocks))
        padded = tuple(map(_terms, forms)) + (_NO_TERMS,) * (3 - len(forms))
        arguments = _terms(form), padded, self._varying_weights, result.array
        run_blocks(self._loops.combine_and_measure, self._blocks, sums, *arguments)
        result.finite, self._last_evaluated = bool(np.isfinite(sums[0]).all()), result.serial
        squares = self._totals(sums[1:])
        if before and is_plain_square(squares[-1]):
            self._last_norm = _key(forms[-1]), math.sqrt(squares[-1])
        return result, squares

    def _wrap(self, stored: Stored) -> Combination:
        return Combination(({stored: 1.0}, 0.0), self._evaluate)

    def array(self, a: Data) -> Array:
        array: Array = a.stored().array
        return array

    def from_array(self, array: Array) -> Data:
        array = np.require(array, float, ["C", "W", "A"])
        return self._wrap(Stored(array, bool(np.isfinite(array).all())))

    def constant(self, value: float) -> Data:
        return Combination(({}, value), self._evaluate)

    def _products(self, a: Data, b: Data, count: int, *, mixed: bool) -> list[float]:
        sums = np.empty((count, self._blocks))
        arguments = _terms(a.form), _terms(b.form), mixed, self._varying_weights, self.size
        run_blocks(self._loops.products, self._blocks, sums, *arguments)
        return self._totals(sums)

    def _totals(self, sums: Array) -> list[float]:
        with np.errstate(all="ignore"):
            return [(self.common_weight or 1.0) * float(row.sum()) for row in sums]

    def inner(self, a: Data, b: Data) -> float:
        return self._products(a, b, 1, mixed=a is not b)[0]

    def norms(self, a: Data, b: Data) -> tuple[float, float]:
        """Shared terms are read once, and a sum that waits for the same terms is done with them."""
        waiting = latest_sum() if self.size >= _BEYOND_THE_CACHE else None
        read = a.form[0].keys() | b.form[0].keys()
        if waiting and waiting is not a and waiting is not b and waiting.is_made_of(read):
            stored, (first, second, *_) = self._evaluate_beside(waiting.form, a.form, b.form)
            waiting.form = {stored: 1.0}, 0.0
        else:
            first, second = self._products(a, b, 2, mixed=False)
        return self._root(first, a), self._root(second, b)

    def norm(self, a: Data) -> float:
        # The driver and a method often ask in turn for the length of the same update.
        last_key, norm = self._last_norm
        if (key := _key(a.form)) != last_key:
            norm = self._root(self.inner(a, a), a)
            self._last_norm = key, norm
        return norm

    def _is_zero(self, a: Data) -> bool:
        return a.form == ({}, 0) or super()._is_zero(a)

    def integral(self, a: Data) -> float:
        return self.inner(a, self.constant(1.0))

    def is_finite(self, a: Data) -> bool:
        return a.stored().finite or bool(np.isfinite(self.array(a)).all())

    def clip(self, a: Data, lower: Data, upper: Data) -> Data:
        return self._clip(a, lower, upper, shrink=False)

    def shrink(self, a: Data, threshold: Data) -> Data:
        return self._clip(a, -threshold, threshold, shrink=True)

    def _clip(self, a: Data, lower: Data, upper: Data, *, shrink: bool) -> Combination:
        terms = (_terms(_form(part)) for part in (a, lower, upper))
        return self._wrap(self._write(self._loops.clip, *terms, shrink))

    def volterra(
        self, a: Data, rule: Rule, widths: Array, panels: int, from_left: float
    ) -> tuple[Data, float]:
        """The running integral and the whole one, on `panels` panels of each of the `widths`."""
        if a.form == ({}, 0):
            return a, 0.0
        out, terms = self._pool.take(), _terms(a.form)
        if rule.size == 1:
            weights = self._varying_weights, self.common_weight or 1.0
            totals = self._run(self._loops.midpoint_volterra, terms, *weights, out).cumsum()
            total, steps = float(totals[-1]), np.append(0.0, totals[:-1])
        else:
            steps = None
            local = np.ascontiguousarray(rule.volterra_matrix), np.ascontiguousarray(rule.weights)
            total = self._loops.panel_volterra(
                terms, *local, int(rule.closed), from_left, widths, panels, out
            )
        return self._wrap(Stored(out, math.isfinite(total), steps)), total
