"""The integral that inverts a time derivative."""

from dataclasses import replace
from typing import Any

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.polynomials.layout import RunningSum, Staged
from discretizations.support.arrays import Array
from funcspace.operators.integral import Volterra
from funcspace.spaces import Element, Space
from funcspace.spaces.access import adopt, cached, interval_of, view


class UpwindVolterra(Volterra):
    """V, with the highest degree of each polynomial cell damped, as in Radau's method.

    Without that, x would rebound from a bound that it meets, and the error would never fade. The
    order stays, and V stays monotone.
    """

    def form(self, source: Space) -> RunningSum | Staged | None:
        return cached(source, self, "form", self._damped)

    def _damped(self, source: Space) -> RunningSum | Staged | None:
        form, interval = super().form(source), interval_of(source)
        if isinstance(interval, PiecewisePolynomial) and interval.degree:
            return replace(interval.running_sum(), damping=interval.upwind_damping())
        return form

    def _plus_damping(self, image: Element, x: Element) -> Element:
        form = self.form(x.space)
        if not (isinstance(form, RunningSum) and isinstance(form.damping, np.ndarray)):
            return image
        cells: Array = view(x).reshape(len(form.widths), -1) @ form.damping.T
        return image + adopt(x.space, (form.widths[:, None] * cells).ravel())

    def apply(self, x: Element) -> Any:
        return self._plus_damping(super().apply(x), x)

    def apply_adjoint(self, y: Element) -> Any:
        return self._plus_damping(super().apply_adjoint(y), y)
