"""Measured data as a function."""

import sys
import warnings

import numpy as np

from discretizations.support.arguments import user_stack_level
from discretizations.support.arrays import Array, finite_array, real_array

# Data may end short of the domain by this many of their widest gaps, or by this share of it.
_GAPS, _SHARE = 1.5, 0.05


def column(name: str, given: object) -> Array:
    """The numbers, with NaN for each missing one."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(given, pandas.Series | pandas.Index):
        if given.dtype.kind in "mM":
            raise TypeError(f"{name} holds dates or durations: convert them to numbers first")
        given = given.to_numpy(dtype=object, na_value=np.nan)
    missing = np.ma.getmask(given) if isinstance(given, np.ma.MaskedArray) else False
    return np.where(missing, np.nan, real_array(name, given))


class BrokenLine:
    """The line through the samples, which is level beyond the first and the last."""

    def __init__(self, t: object, y: object) -> None:
        t, y = column("t", t), column("y", y)
        if t.ndim != 1 or t.shape != y.shape:
            raise ValueError(
                f"t and y must be lists of one length, not of shapes {t.shape} and {y.shape}"
            )
        present = ~(np.isnan(t) | np.isnan(y))
        if not present.any():
            raise ValueError("from_samples needs at least one sample that is not missing")
        self.times, groups = np.unique(finite_array("the times t", t[present]), return_inverse=True)
        sums = np.bincount(groups, finite_array("the samples y", y[present]))
        self._means = sums / np.bincount(groups)

    def __call__(self, t: Array) -> Array:
        return np.asarray(np.interp(t, self.times, self._means))

    def check_domain(self, start: float, end: float) -> None:
        """Refuse a domain that the samples miss, and warn of one that reaches far beyond them."""
        first, last = self.times[[0, -1]]
        span = f"the samples span [{first:g}, {last:g}]"
        if last < start or first > end or (first < last and (last == start or first == end)):
            raise ValueError(
                f"{span}, outside the domain [{start:g}, {end:g}]: "
                f"pass domain=({first:g}, {last:g})"
            )
        allowed = max(_GAPS * np.diff(self.times).max(initial=0), _SHARE * (end - start))
        if max(first - start, end - last) > allowed:
            warnings.warn(
                f"{span}, but are used on [{start:g}, {end:g}]: beyond them the end values are "
                "held. Shorten the domain, or add a sample at each of its ends",
                stacklevel=user_stack_level(),
            )
