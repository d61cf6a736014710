"""A formula such as (1 − cos u)/u² loses its digits near the diagonal, and is extrapolated."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from discretizations.protocol import Kernel
from discretizations.support.arguments import user_stack_level
from discretizations.support.arrays import EPS, Array

_PLACES = np.array([0.29, 0.53, 0.71])[:, None, None]  # on the diagonal
# As shares of the interval. The nearest are left alone if they are not needed: they may give 1/0.
_LAGS = np.split(0.0291 * 2.0 ** -np.arange(30.0), [15])
_STENCIL = np.arange(1.0, 9.0)  # in units of a lag
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_STENCIL[:-1], increasing=True))
_DIFFERENCE = np.diff(np.eye(len(_STENCIL)), len(_STENCIL) - 1)[:, 0]
# Samples this near, relative to their lag, differ from a polynomial by noise alone.
_CLOSE = 2.0**-8
_NOISY, _NOISY_LAGS = 1e-10, 3  # relative to the kernel; and at how many lags that must show
_ALONG = 1000  # places at which the diagonal is searched for a jump
_SLACK = 30  # by which noise may exceed what was seen
_REMOVABLE = 1e-7  # the worst extrapolation that is still taken for a smooth limit


@dataclass(frozen=True)
class _Mended:
    """Within `reach` of the diagonal, the polynomial through values farther out on that side."""

    kernel: Kernel
    middle: float
    reach: float

    def __call__(self, *arguments: Array) -> Array:
        lags = arguments[0] if self.kernel.stationary else arguments[0] - arguments[1]
        if not (near := np.abs(lags) < self.reach).any():
            return self.kernel.function(*arguments)
        points, values = np.broadcast_arrays(*arguments), np.empty(lags.shape)
        samples = self.beside(points[0][near], lags[near])[:, :-1]
        powers = np.vander(np.abs(lags[near]) / self.reach, samples.shape[1], increasing=True)
        values[near] = (samples * (powers @ _TO_COEFFICIENTS)).sum(axis=1)
        if not near.all():
            values[~near] = self.kernel.function(*(point[~near] for point in points))
        return values

    def beside(self, t: Array, u: Array) -> Array:
        """The kernel on each point's stencil. Whichever of t and s has room moves."""
        t, u = t[:, None], u[:, None]
        outer = np.copysign(self.reach, u) * _STENCIL
        if self.kernel.stationary:
            return self.kernel.function(outer)
        moves_s = (t > self.middle) == (u >= 0)
        return self.kernel.function(
            np.where(moves_s, t, t - u + outer), np.where(moves_s, t - outer, t - u)
        )


def _sampled(kernel: Kernel, span: tuple[float, float], lags: Array) -> Array:
    """The kernel at a table of lags, for each place and side."""
    t, u = span[0] + np.ptp(span) * _PLACES, _sides(kernel)[:, None, None, None] * lags
    values = kernel.function(u) if kernel.stationary else kernel.function(t, t - u)
    return np.reshape(values, (-1, *lags.shape))


def _sides(kernel: Kernel) -> Array:
    return np.array([1.0] if kernel.causal else [1.0, -1.0])


def _noise(kernel: Kernel, span: tuple[float, float]) -> tuple[Array, Array, float] | None:
    """Lags down to the noisiest, a bound on the noise at each, and the kernel's size; if noisy."""
    rounding = 0.0 if kernel.stationary else EPS * np.abs(span).max()
    lags, noise, size, count = np.empty(0), np.empty(0), 0.0, 0
    for shares in _LAGS:
        more = np.ptp(span) * shares
        if not len(more := more[more * _CLOSE > 16 * rounding]):
            break
        values = _sampled(kernel, span, more[:, None] * (1 + _CLOSE * _STENCIL))
        size = size or float(np.median(np.abs(values).max(axis=(0, 2))))
        found = np.abs(values @ _DIFFERENCE)
        # The rounding of t − s explains some of it, in a kernel that is truly steep.
        explained = 100 * np.ptp(values, axis=2) * (rounding / more + EPS) / _CLOSE
        count += (found > explained + _NOISY * size).any(axis=0).sum()
        lags, noise = np.append(lags, more), np.append(noise, found.max(axis=0))
        if count >= _NOISY_LAGS:
            stop = noise.argmax() + 1
            return lags[:stop], np.maximum.accumulate(noise[:stop]), size
    return None


def without_cancellation(kernel: Kernel, span: tuple[float, float]) -> Kernel:
    """The kernel, mended if it is noisy near the diagonal but has a smooth limit there."""
    if (found := _noise(kernel, span)) is None:
        return kernel
    lags, noise, size = found
    values = _sampled(kernel, span, lags[:, None] * _STENCIL)
    misfits = np.abs(values @ _DIFFERENCE).max(axis=0)
    misfits = np.maximum(misfits, np.append(misfits[1:], np.inf) / 8)  # one may be small by luck
    usable = np.flatnonzero(misfits <= min(_REMOVABLE * size, noise[-1] / 10))
    for best in usable[np.argsort(misfits[usable])]:
        mended = _Mended(kernel, sum(span) / 2, lags[best])
        result = replace(kernel, function=mended)
        changes = np.abs(_sampled(result, span, lags[:, None])[..., 0] - values[..., 0])
        if (changes > _SLACK * (noise + misfits[best])).any():  # it would pass over a true ridge
            continue
        t, u = np.meshgrid(np.linspace(*span, _ALONG + 2)[1:-1], _sides(kernel) * 1e-300)
        if np.abs(mended.beside(t.ravel(), u.ravel()) @ _DIFFERENCE).max() <= _REMOVABLE * size:
            return result
        warnings.warn(
            "the kernel's formula loses its digits near the diagonal, and has a kink or a jump "
            "that meets it, so it is less accurate there: rewrite it, as with np.sinc or np.expm1",
            stacklevel=user_stack_level(),
        )
        return replace(kernel, function=replace(mended, reach=lags[usable[-1]]))
    return kernel
