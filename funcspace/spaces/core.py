"""A space and its elements. Each is defined by the other, so they share a module."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial
from numbers import Real
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Self, TypeGuard
from weakref import WeakValueDictionary

import numpy as np

from discretizations.polynomials.chebpy_bridge import to_chebfun
from discretizations.polynomials.roots import monotone_pieces
from discretizations.protocol import Data, Discretization, Vectors
from discretizations.support.arguments import check_callable, pair_hooks, real
from discretizations.support.arrays import Array, finite_array, real_array
from discretizations.support.sampling import Vectorized, call
from funcspace.output.figures import axes, finish
from funcspace.spaces.abilities import HasEntries, HoldsArrays, HoldsFunctions, NoFixedNodes
from funcspace.spaces.memo import Memo
from funcspace.spaces.pointwise import PointwiseArithmetic, is_plain_call, switches_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIVING: WeakValueDictionary[Any, Any] = WeakValueDictionary()
_LOCK = threading.RLock()
_blank = object.__new__
_NO_ENTRIES = (
    "has no entries: evaluate it, as in x(0.5). A system needs an fs.Product, or in "
    "solve_adaptive a tuple as x0"
)


class Meshless(PointwiseArithmetic):
    """Something that becomes an element of whichever space it meets."""

    _needs_mesh = False  # whether an operator's image is part of it

    def _element(self, space: Space, *, sampled: bool = False) -> Element:
        """The nearest element; or if `sampled`, the one with the same values at the nodes."""
        raise NotImplementedError

    def _bound(self, x: Element, infinity: float) -> Element:
        """As a bound on x, which is open where the function equals this infinity."""
        raise NotImplementedError


class Followed:
    """A number, an array or a formula that depends on a recorded element, and is on its tape."""

    def _constant(self, space: Space) -> Element:
        """The element that has this number as its value everywhere."""
        raise NotImplementedError

    def _gathered(self, space: Space, values: Any) -> Element:
        """`space.from_values(values)`, where the values are this array or hold this number."""
        raise NotImplementedError

    def _in_formula(self, function: Vectorized, operands: Sequence[Any]) -> Any:
        """The `Function` function(*operands), of which this is an operand."""
        raise NotImplementedError


class Space:
    """A real Hilbert space. Equal built-in spaces are one object, even after pickling.

    A subclass sets `vectors`, its arithmetic, and `size`, the number of unknowns. It may override
    `convert` and `draw`.
    """

    size: int | None  # None for AdaptiveChebyshev
    _arguments: tuple[Hashable, ...] | None = None
    _interval: Discretization | None = None
    _projects = False  # whether taking a function in differs from sampling it

    def __init_subclass__(cls) -> None:
        pair_hooks(cls, "convert", "_convert")
        pair_hooks(cls, "draw", "_plot")

    @classmethod
    def _shared(cls, *arguments: Hashable) -> Self:
        with _LOCK:
            space: Self | None = _LIVING.get((cls, arguments))
            if space is None:
                space = object.__new__(cls)
                space._arguments = arguments
                space._set_up()
                _LIVING[cls, arguments] = space
            return space

    def _set_up(self) -> None:
        raise NotImplementedError

    @cached_property
    def _vectors(self) -> Vectors:
        vectors = getattr(self, "vectors", None)
        if not (isinstance(vectors, Vectors) and hasattr(self, "size")):
            raise TypeError(
                f"{type(self).__name__} must set `vectors` to a discretizations.Vectors, and `size`"
            )
        if vectors.weights is not None and np.size(vectors.weights) != self.size:
            raise ValueError(
                f"{type(self).__name__} has size {self.size}, but its vectors have "
                f"{np.size(vectors.weights)} entries"
            )
        return vectors

    @cached_property
    def _memo(self) -> Memo:
        return Memo()

    def __call__(self, value: object) -> Element:
        """The element that stands for a number, a function, an array or another element."""
        if isinstance(value, Element):
            if value._space is self:
                return value
        elif isinstance(value, Meshless):
            return value._element(self)
        elif isinstance(value, (float, int, Real)):
            if isinstance(value, Followed):
                return value._constant(self)
            return Element(self, self._vectors.constant(real("a constant element", value)))
        elif isinstance(value, np.ndarray) and value.ndim == 0:
            return self(value.item())
        element = self.convert(value)
        if not (isinstance(element, Element) and element._space is self):
            raise TypeError(f"{self}.convert must return its own element, not {element!r:.60}")
        return element

    def convert(self, value: object) -> Element:
        """The element for anything but a number or one of this space's own."""
        if callable(value):
            raise TypeError(
                f"an element of {self} is made from {self.size} numbers, not from {value!r:.60}"
            )
        return self.from_values(value)

    def from_values(self, values: object) -> Element:
        """The element with these values at the nodes, which `x.values` gives back."""
        for entry in values if isinstance(values, list | tuple) else [values]:
            if type(entry) is not float and isinstance(entry, Followed):
                return entry._gathered(self, values)
        array, shape = finite_array("the entries of a vector", values), self.weights.shape
        if array.shape != shape:
            raise ValueError(
                f"{self} needs {self.size} numbers, not an array of shape {array.shape}"
            )
        return Element(self, self._vectors.from_array(array))

    def draw(self, x: Element, ax: Axes, style: dict[str, Any]) -> None:
        """What `x.plot(ax, **style)` does."""
        ax.plot(x.values, **{"marker": ".", "linestyle": "none", **style})
        finish(ax, "index", ax.get_ylabel())

    def random(self, seed: int | np.random.Generator = 0) -> Element:
        """A noisy element, for testing identities."""
        return Element(self, self._vectors.random(np.random.default_rng(seed)))

    @property
    def weights(self) -> Array:
        """The weights w of the inner product: ⟨x, y⟩ = Σ w · x.values · y.values."""
        if (weights := self._vectors.weights) is None:
            raise NoFixedNodes(
                f"{self} has no fixed nodes: convert to a fixed discretization first"
            )
        return weights

    def _sample(self, value: object) -> Element:
        """As `convert`, but a function enters by its values, so that it keeps its sign."""
        return self.convert(value)

    def _operand(self, value: object) -> Element | None:
        """The other operand of arithmetic as an element, or None if it cannot be one."""
        if isinstance(value, Meshless):
            return value._element(self)
        if isinstance(value, Element) and value._space is not self:
            raise ValueError(
                f"cannot combine an element of {self} with one of {value._space}: convert one of "
                "them first, as in x + x.space(y), or tell an operator the space of its result, as "
                "in T.adjoint(y, x.space)"
            )
        if isinstance(value, (Element, Real, np.ndarray, list, tuple)):
            return self(value)
        if callable(value):
            raise TypeError(
                f"cannot combine an element with {value!r:.60}: wrap a function of t in "
                "fs.Function, and apply an operator by calling it, as in T(x)"
            )
        if isinstance(value, complex):
            raise TypeError("the spaces are real: a complex number cannot meet an element")
        return None

    def _from_values(self, values: Array) -> Element:
        """The element that takes over this array of nodal values, unchecked."""
        return Element(self, self._vectors.from_array(values))

    def _pack(self, x: Element) -> list[Array]:
        """The arrays from which `_unpack` restores the element exactly."""
        return [self._vectors.array(x._data)]

    def _unpack(self, arrays: Iterator[Array]) -> Element:
        array = np.array(next(arrays), dtype=float)
        if self.size is not None and array.shape != (self.size,):
            raise ValueError(
                f"{self} needs {self.size} values, not an array of shape {array.shape}"
            )
        return self._from_values(array)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._arguments is not None:
            return type(self), self._arguments
        return object.__new__, (type(self),), {k: v for k, v in vars(self).items() if k != "_memo"}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._arguments or ()))})"


class Element(PointwiseArithmetic):
    """An immutable point of a space, made by calling the space: `H(np.sin)`.

    Elements take `+ - * / **` with elements, numbers and `Function`s, and NumPy's ufuncs.
    A comparison such as `x > 0` or `x == 0` gives the function that is 1 where it holds, and 0
    elsewhere. Those of `Euclidean` and `Product` spaces can also be indexed and unpacked.

    Parameters
    ----------
    space : Space
        The space to which it belongs.
    data
        What the space's backend holds. Only a space or a backend of your own passes it.
    """

    __slots__ = ("_data", "_space")

    def __init__(self, space: Space, data: Data) -> None:
        self._space = space
        self._data = data

    if TYPE_CHECKING:

        @property
        def space(self) -> Space: ...

    else:  # read in every step, and quicker without a call of Python's
        space = property(attrgetter("_space"), doc="The space that the element belongs to.")

    # On small spaces Python's calls are the cost, so the linear operations take short cuts.

    def __add__(self, other: object) -> Element:
        space = self._space
        if type(other) is not Element or other._space is not space:
            if type(other) is float or type(other) is int:
                return Element(space, self._data + float(other))
            if type(other := space._operand(other)) is not Element:
                return NotImplemented if other is None else other.__radd__(self)
        result = _blank(Element)
        result._space, result._data = space, self._data + other._data
        return result

    def __sub__(self, other: object) -> Element:
        space = self._space
        if type(other) is not Element or other._space is not space:
            if type(other) is float or type(other) is int:
                return Element(space, self._data + -float(other))
            if type(other := space._operand(other)) is not Element:
                return NotImplemented if other is None else other.__rsub__(self)
        result = _blank(Element)
        result._space, result._data = space, self._data - other._data
        return result

    def __mul__(self, other: object) -> Element:
        if type(other) is float:
            result = _blank(Element)
            result._space, result._data = self._space, self._data * other
            return result
        if type(other) is Element and other._space is self._space:
            vectors = self._space._vectors
            return Element(self._space, vectors.multiply(self._data, other._data))
        if is_fixed_number(other):
            return Element(self._space, self._data * float(other))
        return self._ufunc(np.multiply, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: object) -> Element:
        if type(other) is float or is_fixed_number(other):
            return Element(self._space, self._data / float(other))
        return self._ufunc(np.divide, self, other)

    def __matmul__(self, other: object) -> float:
        return self.inner(other)

    def _ufunc(self, ufunc: np.ufunc, *operands: object) -> Element:
        return self._map(ufunc, operands, switches_of(ufunc))

    def _map(
        self, function: Vectorized, operands: Sequence[object], switches: Sequence[Vectorized] = ()
    ) -> Element:
        arguments = []
        for operand in operands:
            if type(operand) is float:
                arguments.append(operand)
            elif type(operand) is Element and operand._space is self._space:
                arguments.append(operand._data)
            elif type(operand) is not Element and isinstance(operand, Element):  # it is recorded
                return operand._map(function, operands, switches)
            else:
                return self._map(function, self._pointwise(operands), switches)
        return Element(self._space, self._space._vectors.map(function, arguments, switches))

    def _pointwise(self, operands: Sequence[object]) -> list[Any]:
        """The operands of a pointwise map, each as a float or an element of this space."""
        ready = list(operands)
        for place, value in enumerate(ready):
            if isinstance(value, Element) and value._space is self._space:
                continue
            ready[place] = value if type(value) is float else self._sampled(value)
        return ready

    def _sampled(self, value: object, infinity: float = 0.0) -> Element | float:
        """One such operand. A function is sampled: its projection could overshoot."""
        if isinstance(value, Meshless):
            if infinity:
                return value._bound(self, infinity)
            return value._element(self._space, sampled=True)
        if isinstance(value, tuple | list):
            return self._space._sample(value)
        return float(value) if is_fixed_number(value) else self._partner(value)

    def _argument(self, value: object, infinity: float = 0.0) -> Data:
        """The data of an operand, or of a bound that is open where it equals this infinity."""
        if type(value) is Element and value._space is self._space:
            return value._data
        operand = self._sampled(value, infinity)
        return operand._data if isinstance(operand, Element) else operand

    def _partner(self, value: object) -> Element:
        if (element := self._space._operand(value)) is None:
            raise TypeError(f"expected an element, a number or an fs.Function, not {value!r:.60}")
        return element

    def _linked(self, link: Any, space: Space, apply: Callable[[Element], Element]) -> Element:
        """`apply(self)`, for a linear map that a recorded element notes as `link`."""
        return apply(self)

    def _paired(self, y: Element) -> Element:
        """⟨x, y⟩ as an element of ℝ¹, for a recorded x."""
        raise NotImplementedError

    def _norm_of(self, parts: Sequence[Element]) -> float:
        """The norm of a product's element, for a recorded one of its parts."""
        raise NotImplementedError

    def _beyond(self, infinity: float) -> float:
        """A number that bounds this element as that infinity does, and that a series can hold."""
        size = 2 * max(map(abs, self.extremes()))
        return math.copysign(size if 0 < size < math.inf else 1.0, infinity)

    def _compared(self, ufunc: np.ufunc, other: object) -> Any:
        indicator = super()._compared(ufunc, other)
        if isinstance(other, Meshless) and isinstance(indicator, Element) and self._space._projects:
            # A function equals its own projection, as well as its values.
            either = np.maximum if ufunc is np.equal else np.minimum
            both = self._ufunc(either, indicator, self._ufunc(ufunc, self, self._space(other)))
            return both == 1 if ufunc is np.equal else both != 0
        return indicator

    def _is_constant(self, value: float) -> bool:
        return all(abs(extreme - value) < 0.5 for extreme in self.extremes())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul and isinstance(inputs[0], np.ndarray) and inputs[0].ndim == 2:
            image = inputs[0] @ np.asarray(self)
            return self._arrays().of_size(len(image))._from_values(image)
        if method == "reduce":  # np.sum, np.max and the like, for vectors
            return ufunc.reduce(np.asarray(self), **options)
        if not is_plain_call(ufunc, method, options):
            return NotImplemented
        if ufunc in _OPERATORS:  # a NumPy scalar on the left, or np.add: the same as with + - *
            left, right = _OPERATORS[ufunc]
            is_left = inputs[0] is self
            return getattr(self, left if is_left else right)(inputs[is_left])
        return self._ufunc(ufunc, *inputs)

    def map(self, g: Callable[..., Any], *others: object) -> Element:
        """t ↦ g(x(t)), or g(x(t), y(t), …) with more elements.

        Parameters
        ----------
        g : callable
            A function of arrays or of single numbers.
        *others : element, Function or number
            Its further arguments.
        """
        check_callable("g", g, "np.cos")
        return self._map(partial(call, g), (self, *others))

    def clip(self, lower: object = None, upper: object = None, *, out: None = None) -> Element:
        """The nearest element between two bounds.

        Parameters
        ----------
        lower, upper : number, callable or element, optional
            The bounds. None leaves a side open.
        out : None
            Only for `np.clip`, which passes it.
        """
        if out is not None:
            raise TypeError("elements are immutable, so clip takes no `out`")
        if type(lower) is not float:
            lower = -math.inf if lower is None else self._argument(lower, -math.inf)
        if type(upper) is not float:
            upper = math.inf if upper is None else self._argument(upper, math.inf)
        return Element(self._space, self._space._vectors.clip(self._data, lower, upper))

    def shrink(self, threshold: object) -> Element:
        """The soft threshold sign(x) max(|x| − threshold, 0)."""
        if type(threshold) is not float:
            threshold = self._argument(threshold)
        return Element(self._space, self._space._vectors.shrink(self._data, threshold))

    def inner(self, y: object) -> float:
        """The inner product with an element, a number or a `Function`; also written `x @ y`."""
        if type(y) is not Element or y._space is not self._space:
            y = self._partner(y)
            if type(y) is not Element:
                return y.inner(self)
        return self._space._vectors.inner(self._data, y._data)

    def norm(self) -> float:
        """The norm of the space."""
        return self._space._vectors.norm(self._data)

    def integral(self) -> float:
        """⟨x, 1⟩: the integral of a function, or the sum of a vector."""
        return self._space._vectors.integral(self._data)

    def diff(self, k: int = 1) -> Element:
        """An element of L² has no derivative, so this raises a `TypeError`."""
        raise TypeError(
            f"an element of {self._space} has no derivative, since nothing makes it continuous. "
            "State the equation as an fs.Problem in an fs.Unknown u, and read result[u.diff()]"
        )

    def extremes(self, *, between_nodes: bool = False) -> tuple[float, float]:
        """The least and the greatest value; on a fixed mesh, among the nodes.

        With `between_nodes`, they are those of its polynomials on an interval, ends included.
        """
        if between_nodes and self.is_finite():
            values = monotone_pieces(self._functions().interval.series(self._data)).end_values()
            return float(np.min(values)), float(np.max(values))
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

    def _space_that(self, ability: type, otherwise: str) -> Any:
        if not isinstance(self._space, ability):
            raise TypeError(f"an element of {self._space} {otherwise}")
        return self._space

    def _functions(self) -> HoldsFunctions:
        space: HoldsFunctions = self._space_that(
            HoldsFunctions, "is not a function of t: index it, as in x[0]"
        )
        return space

    def _arrays(self) -> HoldsArrays:
        space: HoldsArrays = self._space_that(
            HoldsArrays, "is not an array: use x.map(g), x.integral(), x(t) or x.values"
        )
        return space

    def __call__(self, t: object, *more: object) -> Any:
        """The value at a number t, or the values at an array of them."""
        coordinates = np.broadcast_arrays(*(real_array("t", c) for c in (t, *more)))
        values = self._functions().discretization.evaluate(self._data, *coordinates)
        return values if coordinates[0].ndim else float(values)

    @property
    def breakpoints(self) -> Array:
        """The ends of the intervals on which the function is one polynomial."""
        return self._functions().interval.series(self._data).edges.copy()

    def to_chebfun(self) -> Any:
        """The same function as a ChebPy object."""
        series = self._functions().interval.series(self._data)
        return to_chebfun(series.edges, series.coefficients)

    def __getitem__(self, index: int | slice) -> Any:
        space = self._space_that(HasEntries, _NO_ENTRIES)
        return space.entries(self._data)[index]

    def __iter__(self) -> Iterator[Any]:
        entries: Sequence[Any] = self[:]
        return iter(entries)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._arrays().entries(self._data), dtype=dtype)

    def __float__(self) -> float:
        if self._space.size != 1:
            raise TypeError(
                f"an element of {self._space} is not a number: use np.cos(x) or x.map(g)"
            )
        return float(self.values[0])

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the element, as a line or in the plane as a colour map, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure is made.
        **style
            Matplotlib's options, such as `label`.
        """
        ax = axes(ax)
        self._space.draw(self, ax, style)
        return ax

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._space, self._space._pack(self))

    def __repr__(self) -> str:
        return f"<element of {self._space} with norm {self.norm():.6g}>"


_OPERATORS: dict[np.ufunc, tuple[str, str]] = {
    np.add: ("__add__", "__radd__"),
    np.subtract: ("__sub__", "__rsub__"),
    np.multiply: ("__mul__", "__rmul__"),
}


def is_fixed_number(value: object) -> TypeGuard[float]:
    """Whether this is a real number that no tape follows."""
    return isinstance(value, (float, int, Real)) and not isinstance(value, Followed)


def _restore(space: Space, arrays: list[Array]) -> Element:
    return space._unpack(iter(arrays))
