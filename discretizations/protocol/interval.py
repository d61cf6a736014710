"""The second level of the protocol: what a backend on an interval adds."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from discretizations.polynomials.layout import RunningSum, Staged
from discretizations.polynomials.meshes import check_domain, with_points
from discretizations.polynomials.quadrature import l2_norm
from discretizations.polynomials.series import Series
from discretizations.protocol.backend import Backend, arguments_of
from discretizations.protocol.vectors import Data, LinearMap
from discretizations.support.arguments import check_callable, real
from discretizations.support.arrays import EPS, Array
from discretizations.support.sampling import Vectorized


@dataclass(frozen=True)
class Kernel:
    """The kernel of an integral operator.

    A backend of your own is given a power only with a constant, causal and stationary function, and
    never `log`, `transposed`, or a two-sided stationary kernel: those come as plain functions.

    Parameters
    ----------
    function : callable
        The kernel, without any singular factor.
    causal : bool
        Whether it is zero for s > t. It must then not be evaluated there.
    stationary : bool
        Whether the function takes t − s alone.
    power : float, optional
        The kernel is the function times |t − s| to this power.
    log : bool
        Whether the kernel is the function times log |t − s|.
    breakpoints : sequence of float
        The lags at which a stationary kernel has kinks or jumps.
    transposed : bool
        Whether t and s change places before any of that.
    """

    function: Vectorized
    causal: bool
    stationary: bool = False
    power: float | None = None
    log: bool = False
    breakpoints: tuple[float, ...] = ()
    transposed: bool = False

    def __post_init__(self) -> None:
        check_callable("a kernel's function", self.function, "lambda t, s: t * s")
        if self.power is not None:
            real("power", self.power, -1)
        if self.power and self.log:
            raise ValueError("a kernel takes power= or log=True, not both")

    def smooth_part(self, t: Array, s: Array) -> Array:
        """The kernel without its singular factor."""
        return self.function(t - s) if self.stationary else self.function(t, s)

    def __call__(self, t: Array, s: Array) -> Array:
        t, s = np.broadcast_arrays(*((s, t) if self.transposed else (t, s)))
        values, counts = np.zeros(t.shape), t > s if self.causal else t != s
        t, s = t[counts], s[counts]
        factor = np.log(abs(t - s)) if self.log else abs(t - s) ** (self.power or 0)
        values[counts] = self.smooth_part(t, s) * factor
        return values


class AssemblesAnyKernel:
    """A discretization that takes any `Kernel`. Each method gives a map and its adjoint."""

    def kernel_into(self, kernel: Kernel, target: Any) -> tuple[LinearMap, LinearMap]:
        """The operator into a discretization of the same kind, on any interval."""
        raise NotImplementedError

    def kernel_at(self, kernel: Kernel | None, points: Array) -> tuple[LinearMap, LinearMap]:
        """From data to the array of the image's values at the points. With no kernel, that is V."""
        raise NotImplementedError


class HasRunningSum:
    """A discretization on panels, where equations with V are solved in linear time."""

    def running_sum(self) -> RunningSum:
        raise NotImplementedError


@dataclass(frozen=True)
class WithMatrix:
    """A linear map that can give its matrix on nodal values, and maybe a sparse approximation."""

    apply: LinearMap
    matrix: Callable[[], Array]
    staged: Callable[[], Staged | None]

    def __call__(self, a: Data) -> Data:
        return self.apply(a)


class Discretization(Backend):
    """A backend on an interval, which adds series, the Volterra operator and kernels.

    A subclass passes `domain` and its other constructor arguments to this constructor. It inherits
    evaluation and quadrature, which go through its `series`.

    Parameters
    ----------
    domain : sequence of float
        The ends of the interval, and between them the breakpoints at which a function may jump.
    **settings
        The subclass's other constructor arguments, as numbers, strings, lists or dicts.
    """

    domain: tuple[float, ...]

    def __init__(self, domain: Iterable[float], **settings: Any) -> None:
        self.domain = check_domain(domain)
        super().__init__(**settings, domain=self.domain)

    @abstractmethod
    def series(self, a: Data) -> Series:
        """The function that the data stand for, defined at every point."""

    @abstractmethod
    def volterra(self, a: Data) -> Data:
        """V a = ∫ a from the left end to t, such that V + V† is the integral over the domain."""

    def volterra_adjoint(self, a: Data) -> Data:
        """V† a = ∫ a from t to the right end."""
        return -self.volterra(a) + self.vectors.integral(a)

    @abstractmethod
    def integral_operator(self, kernel: Kernel) -> tuple[LinearMap, LinearMap]:
        """The operator with this kernel, and its adjoint in the backend's inner product."""

    def evaluate(self, a: Data, *coordinates: Array) -> Array:
        if len(coordinates) != 1:
            raise TypeError(
                f"a function on an interval takes t alone, not {len(coordinates)} values"
            )
        (t,), (start, *_, end) = coordinates, self.domain
        slack = 4 * EPS * max(abs(start), abs(end))
        outside = ~((start - slack <= t) & (t <= end + slack))
        if outside.any():
            raise ValueError(
                f"t must lie in the domain [{start:g}, {end:g}], not at {t[outside][0]:g}"
            )
        return self.series(a)(t)

    def distance(self, a: Data, function: Vectorized, breakpoints: Array) -> float:
        series = self.series(a)
        noise = 4 * EPS * self.vectors.norm(a) / math.sqrt(self.domain[-1] - self.domain[0])
        edges = with_points(series.edges, breakpoints)
        return l2_norm(lambda t: series(t) - function(t), edges, noise)

    def __repr__(self) -> str:
        words = [self._describe()]
        if len(self.domain) > 5:
            first, *inner, last = self.domain
            words.append(f"domain=({first:g}, <{len(inner)} breakpoints>, {last:g})")
        elif self.domain != (0, 1):
            words.append(f"domain=({', '.join(f'{point:.12g}' for point in self.domain)})")
        return f"{type(self).__name__}({', '.join(filter(None, words))})"


def on_interval(discretization: Discretization, domain: tuple[float, ...]) -> Discretization:
    """The like discretization of another interval. Breakpoints move along, if it has none."""
    if len(domain) == 2:
        own = np.array(discretization.domain)
        domain = tuple(np.interp(own, own[[0, -1]], domain))
    return type(discretization)(**arguments_of(discretization) | {"domain": domain})
