"""Elements: all that an algorithm sees of a space."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, final

import numpy as np

from discretizations.chebpy_bridge import to_chebfun
from discretizations.protocol import Data
from discretizations.sampling import Vectorized, call
from discretizations.series import Series
from discretizations.validation import Array, check_callable
from funcspace.output.figures import axes
from funcspace.spaces.pointwise import PointwiseArithmetic, is_plain_call, switches_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from funcspace.spaces.space import Space


@final
class Element(PointwiseArithmetic):
    """An immutable point of a space, made by calling the space: `H(np.sin)`.

    Elements take `+ - * / **` with elements, numbers and `Function`s, and NumPy's ufuncs.
    A comparison such as `x > 0` gives the function that is 1 where it holds, and 0 elsewhere.
    Those of `Euclidean` and `Product` spaces can also be indexed and unpacked.
    """

    __slots__ = ("_data", "_space")

    def __init__(self, space: Space, data: Data) -> None:
        self._space = space
        self._data = data

    @property
    def space(self) -> Space:
        """The space that the element belongs to."""
        return self._space

    # On small spaces Python's calls are the cost, so the linear operations take short cuts.

    def __add__(self, other: object) -> Element:
        space = self._space
        if type(other) is not Element or other._space is not space:
            if type(other) is float or type(other) is int:
                return Element(space, self._data + float(other))
            if (other := space._operand(other)) is None:
                return NotImplemented
        return Element(space, self._data + other._data)

    def __sub__(self, other: object) -> Element:
        space = self._space
        if type(other) is not Element or other._space is not space:
            if type(other) is float or type(other) is int:
                return Element(space, self._data + -float(other))
            if (other := space._operand(other)) is None:
                return NotImplemented
        return Element(space, self._data - other._data)

    def __mul__(self, other: object) -> Element:
        if type(other) is float:
            return Element(self._space, self._data * other)
        if isinstance(other, Real):
            return Element(self._space, self._data * float(other))
        return self._ufunc(np.multiply, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: object) -> Element:
        if isinstance(other, (float, Real)):
            return Element(self._space, self._data / float(other))
        return self._ufunc(np.divide, self, other)

    def __matmul__(self, other: object) -> float:
        return self.inner(other)

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Element:
        return self._map(ufunc, operands, switches_of(ufunc))

    def _map(
        self, function: Vectorized, operands: Sequence[object], switches: Sequence[Vectorized] = ()
    ) -> Element:
        arguments = [self._argument(operand) for operand in operands]
        return Element(self._space, self._space._vectors.map(function, arguments, switches))

    def _argument(self, value: object) -> Data:
        if type(value) is float:
            return value
        return float(value) if isinstance(value, Real) else self._partner(value)._data

    def _partner(self, value: object) -> Element:
        if (element := self._space._operand(value)) is None:
            raise TypeError(f"expected an element, a number or an fs.Function, not {value!r:.60}")
        return element

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and isinstance(inputs[0], np.ndarray) and inputs[0].ndim == 2:
            image = inputs[0] @ np.asarray(self)
            return type(self._space)._shared(len(image))._from_values(image)
        if method == "reduce":  # np.sum, np.max and the like, for vectors
            return ufunc.reduce(np.asarray(self), **options)
        if not is_plain_call(ufunc, method, options):
            return NotImplemented
        if ufunc in _REFLECTED and inputs[1] is self and not isinstance(inputs[0], Element):
            return _REFLECTED[ufunc](self, inputs[0])  # a NumPy scalar on the left
        return self._ufunc(ufunc, *inputs)

    def map(self, g: Callable[..., Any], *others: object) -> Element:
        """t ↦ g(x(t)), or g(x(t), y(t), …) with more elements."""
        check_callable("g", g, "np.cos")
        return self._map(partial(call, g), (self, *others))

    def clip(self, lower: object = None, upper: object = None, *, out: None = None) -> Element:
        """The nearest element between two bounds, each a number, an element or None."""
        if out is not None:
            raise TypeError("elements are immutable, so clip takes no `out`")
        low = -math.inf if lower is None else self._argument(lower)
        high = math.inf if upper is None else self._argument(upper)
        return Element(self._space, self._space._vectors.clip(self._data, low, high))

    def shrink(self, threshold: object) -> Element:
        """The soft threshold sign(x) max(|x| − threshold, 0)."""
        return Element(
            self._space, self._space._vectors.shrink(self._data, self._argument(threshold))
        )

    def inner(self, y: object) -> float:
        """The inner product with an element, a number or a `Function`; also written `x @ y`."""
        if type(y) is not Element or y._space is not self._space:
            y = self._partner(y)
        return self._space._vectors.inner(self._data, y._data)

    def norm(self) -> float:
        """The norm of the space."""
        return self._space._vectors.norm(self._data)

    def integral(self) -> float:
        """⟨x, 1⟩: the integral of a function, or the sum of a vector."""
        return self._space._vectors.integral(self._data)

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value; on a fixed mesh, among the nodes."""
        return self._space._vectors.extremes(self._data)

    def is_finite(self) -> bool:
        """Whether the element is free of NaN and infinity."""
        return self._space._vectors.is_finite(self._data)

    @property
    def values(self) -> Array:
        """A read-only copy of the entries of a vector, or of a function's values at the nodes."""
        values = np.array(self._space._vectors.array(self._data)).reshape(self._space.weights.shape)
        values.flags.writeable = False
        return values

    def _only(self, ability: str, what: str) -> Any:
        if not hasattr(self._space, ability):
            raise TypeError(f"an element of {self._space} {what}")
        return getattr(self._space, ability)

    def _series(self) -> Series:
        series: Series = self._only("_series", "is not a function of t")(self)
        return series

    def __call__(self, t: object) -> Any:
        """The value at a number t, or the values at an array of them."""
        return self._only("_evaluate", "is not a function of t: index it, as in x[0]")(self, t)

    @property
    def breakpoints(self) -> Array:
        """The ends of the intervals on which the function is one polynomial."""
        return self._series().edges.copy()

    def to_chebfun(self) -> Any:
        """The same function as a ChebPy object."""
        series = self._series()
        return to_chebfun(series.edges, series.coefficients)

    def __getitem__(self, index: int | slice) -> Any:
        return self._only("_entries", "has no entries: evaluate it, as in x(0.5)")(self)[index]

    def __iter__(self) -> Iterator[Any]:
        yield from self[:]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        vector = self._only(
            "_vector", "is not an array: use x.map(g), x.integral(), x(t) or x.values"
        )
        return np.array(vector(self), dtype=dtype)

    def __float__(self) -> float:
        if self._space.size != 1:
            raise TypeError(
                f"an element of {self._space} is not a number: use np.cos(x) or x.map(g)"
            )
        return float(self.values[0])

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the element, with Matplotlib's line options, and return the axes."""
        ax = axes(ax)
        self._space._plot(self, ax, style)
        return ax

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._space, self._space._pack(self))

    def __repr__(self) -> str:
        return f"<element of {self._space} with norm {self.norm():.6g}>"


def norms(x: Element, y: Element) -> tuple[float, float]:
    """‖x‖ and ‖y‖ for two elements of one space; on a large one, quicker than each alone."""
    return x._space._vectors.norms(x._data, y._data)


_REFLECTED: dict[np.ufunc, Callable[[Element, object], Element]] = {
    np.add: Element.__add__,
    np.subtract: Element.__rsub__,
    np.multiply: Element.__mul__,
}


def _restore(space: Space, arrays: list[Array]) -> Element:
    return space._unpack(iter(arrays))
