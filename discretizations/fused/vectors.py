"""Nodal vectors whose data are deferred combinations."""

import math
from collections.abc import Callable

import numpy as np

from discretizations.fused.buffers import Pool
from discretizations.fused.deferred import MAX_TERMS, Combination, Form, Stored
from discretizations.fused.threads import run_blocks
from discretizations.nodal import NodalVectors
from discretizations.protocol import Data
from discretizations.rules import Rule
from discretizations.validation import Array

_NOTHING = np.empty(0)


def _terms(form: Form) -> tuple[tuple[Array, ...], Array, float]:
    """The form as the loops take it: always the same types, so that each compiles once."""
    terms, offset = form
    arrays = (*(term.array for term in terms), *[_NOTHING] * (MAX_TERMS - len(terms)))
    return arrays, np.array(list(terms.values()), dtype=float), float(offset)


def _form(a: Data) -> Form:
    return a.form if isinstance(a, Combination) else ({}, a)


class FusedVectors(NodalVectors):
    """The same arithmetic as `NodalVectors`, with as few passes over memory as it can."""

    def __init__(self, size: int, weights: Array | float) -> None:
        from discretizations.fused import loops

        super().__init__(size, weights)
        self._loops, self._blocks = loops, -(-size // loops.BLOCK)
        self._varying_weights = _NOTHING if isinstance(weights, float) else weights
        self._pool = Pool(size)

    def _run(self, loop: Callable[..., None], *arguments: object) -> float:
        sums = np.empty(self._blocks)
        run_blocks(loop, self._blocks, sums, *arguments)
        with np.errstate(all="ignore"):
            return float(sums.sum())

    def _write(self, loop: Callable[..., None], *arguments: object) -> Stored:
        out = self._pool.take()
        return Stored(out, math.isfinite(self._run(loop, *arguments, out)))

    def _evaluate(self, form: Form) -> Stored:
        return self._write(self._loops.combine, _terms(form))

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

    def inner(self, a: Data, b: Data) -> float:
        arguments = _terms(a.form), _terms(b.form), a is b, self._varying_weights, self.size
        return (self.common_weight or 1.0) * self._run(self._loops.inner, *arguments)

    def norm(self, a: Data) -> float:
        return 0.0 if a.form == ({}, 0) else super().norm(a)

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
            total = self._loops.midpoint_volterra(terms, widths, panels, out)
        else:
            local = np.ascontiguousarray(rule.volterra_matrix), np.ascontiguousarray(rule.weights)
            total = self._loops.panel_volterra(
                terms, *local, int(rule.closed), from_left, widths, panels, out
            )
        return self._wrap(Stored(out, math.isfinite(total))), total
