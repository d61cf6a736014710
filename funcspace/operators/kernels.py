"""Kernels as users type them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from discretizations.protocol import Kernel
from discretizations.support.arguments import check_callable, real
from discretizations.support.arrays import Array, real_array
from discretizations.support.sampling import accepts, call

_SHIFTS = (-1e-14, 1e-14, -1e-10, 1e-10)  # relative moves off a point where there is no value


def _kernel_values(kernel: Callable[..., Any], *arguments: Array) -> Array:
    values = call(kernel, *arguments)
    for shift in _SHIFTS:  # a single point, as on a pole or at 0 / 0, has no weight
        if not (bad := ~np.isfinite(values)).any():
            return values
        *fixed, last = (np.broadcast_to(a, bad.shape)[bad] for a in arguments)
        values[bad] = call(kernel, *fixed, last + shift * np.abs(arguments[-1]).max())
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values)
        where = ", ".join(f"{np.broadcast_to(a, bad.shape)[bad][0]:.6g}" for a in arguments)
        raise ValueError(
            f"the kernel is {values[bad][0]} at ({where}). If it holds on one side of the diagonal "
            "only, use Volterra, its adjoint, or RadialAbel. A pole must be integrable, and is "
            "best declared with power="
        )
    return values


def values_in_the_plane(kernel: Callable[..., Any], *coordinates: Array) -> Array:
    """The values of k(x, y, x′, y′), or of k(p, q) with the two coordinates along a first axis."""
    if accepts(kernel, 4):
        values = call(kernel, *coordinates)
    else:
        p, q = np.split(np.array(np.broadcast_arrays(*coordinates)), 2)
        with np.errstate(all="ignore"):
            values = real_array("the kernel's values", kernel(p, q))
        if values.shape not in ((), p.shape[1:]):
            raise TypeError("in the plane, the kernel must take (x, y, u, v), for two points")
        values = np.broadcast_to(values, p.shape[1:])
    if not np.isfinite(values).all():
        raise ValueError("in the plane, the kernel must be smooth, but it is not finite at a node")
    return values


def read_kernel(
    function: Any, example: str, power: float | None, log: bool, planar: bool = False, **form: Any
) -> Kernel:
    """The kernel, checked. `example` shows how one is typed, and `form` goes to `Kernel`."""
    check_callable("kernel", function, example)
    if not (accepts(function, 1 if form.get("stationary") else 2) or planar):
        raise TypeError(f"the kernel must take its arguments as {example} does")
    if not isinstance(log, bool | np.bool_):
        raise TypeError(f"log must be True or False, not {log!r:.60}")
    power = None if power is None else real("power", power, -1)
    return Kernel(partial(_kernel_values, function), power=power, log=bool(log), **form)
