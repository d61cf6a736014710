"""Measurements as people have them, and the weighted misfit of a function."""

import datetime
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from discretizations.support.arguments import positive
from discretizations.support.arrays import Array
from funcspace.operators import FiniteRank, Identity, LinearOperator, Multiplication
from funcspace.spaces import Element
from funcspace.spaces.samples import column

_FEWEST = 4
_MANY, _WINDOWS = 50, 5000  # the fewest and about the most differences in a median
_DEGREES, _ALIKE = (1, 3), 1.4  # of the polynomials that cancel, and a ratio of the two results
_QUARTILE = 0.6745  # of the normal distribution


def _refuse_dates(t: object) -> None:
    given = np.asarray(t)
    first = given.flat[0] if given.size else None
    if given.dtype.kind in "mM" or isinstance(first, datetime.date | datetime.timedelta):
        raise TypeError(
            "t holds dates or durations, and the unit is yours to choose. For days, pass "
            "(t - t.min()) / np.timedelta64(1, 'D'), after t = np.array(t, 'datetime64[s]') if "
            "it is a list"
        )


class Samples:
    """The rows that are whole, in the order given. `present` says which those are.

    With one noise level for each sample, `scales` divides by them, so that `noise` is 1.
    """

    def __init__(self, t: object, y: object, noise: object, has_offset: bool) -> None:
        _refuse_dates(t)
        columns = {"t": column("t", t), "y": column("y", y)}
        if np.ndim(noise) > 0:  # type: ignore[arg-type]
            columns["noise"] = column("noise", noise)
        shapes = {name: values.shape for name, values in columns.items()}
        if len(set(shapes.values())) > 1 or columns["t"].ndim != 1:
            raise ValueError(f"the columns must be lists of one length, not of the shapes {shapes}")
        self.present: Any = ~np.isnan(list(columns.values())).any(axis=0)
        for name, values in columns.items():
            if (infinite := np.isinf(values) & self.present).any():
                row = infinite.argmax()
                raise ValueError(f"{name} is infinite in row {row}: write NaN to leave a row out")
        self.t, self.y, *levels = (values[self.present] for values in columns.values())
        if (count := len(np.unique(self.t))) < _FEWEST:
            raise ValueError(f"fit needs samples at {_FEWEST} or more different t, but has {count}")
        if levels and not levels[0].min() > 0:
            raise ValueError(f"noise must be positive, but falls to {levels[0].min():g}")
        self.scales = 1 / levels[0] if levels else np.ones(len(self.t))
        self.noise = 1.0 if levels else None if noise is None else positive("noise", noise)
        self.is_weighted, self.has_offset = bool(levels), has_offset

    def __len__(self) -> int:
        return len(self.t)

    def copies(self) -> int:
        """How many rows repeat another exactly. Their agreement says nothing of the noise."""
        return len(self) - len(np.unique(np.column_stack([self.t, self.y]), axis=0))

    def scatter(self) -> float:
        """At least about the noise, whatever the model: how far samples lie from neighbours."""
        order = np.unique(self.t, return_index=True)[1]
        t, y, levels = self.t[order], self.y[order], 1 / self.scales[order]
        share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        misses = (1 - share) * y[:-2] + share * y[2:] - y[1:-1]
        sizes = np.hypot(np.hypot((1 - share) * levels[:-2], share * levels[2:]), levels[1:-1])
        return float(np.sqrt(np.mean((misses / sizes) ** 2)))

    def jitter(self) -> float:
        """The noise by medians of differences, which a few jumps leave alone; 0 if that is unsure.

        White noise gives the same for each order, and a smooth signal less and less.
        """
        if len(order := np.unique(self.t, return_index=True)[1]) < _MANY:
            return 0.0
        low, high = (self._median_difference(order, degree) for degree in _DEGREES)
        return (low + high) / 2 if low < _ALIKE * high else 0.0

    def _median_difference(self, order: Array, degree: int) -> float:
        """That of the weighted combinations of neighbours in which such polynomials cancel."""
        rows = sliding_window_view(order, degree + 2)[:: len(order) // _WINDOWS + 1]
        t, scales = self.t[rows], self.scales[rows]
        places = (t - t[:, :1]) / np.ptp(t, axis=1, keepdims=True)
        powers = scales[..., None] * places[..., None] ** np.arange(degree + 1)
        blind = np.linalg.qr(powers, mode="complete").Q[..., -1]
        return float(np.median(np.abs((blind * scales * self.y[rows]).sum(axis=1))) / _QUARTILE)

    def mean(self, values: Array) -> float:
        """The best offset for these values."""
        return float(np.average(values, weights=self.scales**2)) if self.has_offset else 0.0

    def weighted(self, sampled: LinearOperator) -> tuple[LinearOperator, Array]:
        """The S and d for which ‖Sx − d‖ is the misfit, with the best offset taken out."""
        if self.is_weighted:
            sampled = Multiplication(self.scales) @ sampled
        if self.has_offset:
            unit = self.scales / np.linalg.norm(self.scales)
            sampled = (Identity() - FiniteRank([unit], [unit])) @ sampled
        return sampled, self.scales * (self.y - self.mean(self.y))

    def in_rows(self, values: Array | Element) -> Array:
        """One number for each row that was given, with NaN where that was not whole."""
        rows = np.full(len(self.present), np.nan)
        rows[self.present] = np.asarray(values)
        return rows
