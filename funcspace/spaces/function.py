"""Functions that have no mesh until they meet an element."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from discretizations.support.arguments import check_callable
from discretizations.support.arrays import Array, finite_array, real_array
from discretizations.support.graphs import fold, in_order
from discretizations.support.sampling import (
    NotFinite,
    Vectorized,
    accepts,
    call,
    has_default,
    is_chebfun,
)
from funcspace.spaces.abilities import Symbolic, has_series
from funcspace.spaces.access import cached, cached_element, watched
from funcspace.spaces.core import Element, Followed, Meshless, Space
from funcspace.spaces.pointwise import is_plain_call
from funcspace.spaces.samples import BrokenLine

_RECENT = 16  # formulas in one function that a space keeps, though they were temporaries
_NONE = np.empty(0)
_SERIALS: dict[object, int] = {}  # a number for each ufunc, since two may share a name


class Function(Meshless):
    """A function of t, or of (x, y), with no mesh. It is discretized once for each space.

    Arithmetic and ufuncs, with numbers or with another `Function`, give a `Function`.

    Parameters
    ----------
    callable : callable
        It may take arrays or single numbers.
    breakpoints : sequence of float
        The kinks, jumps and narrow features of a function of t. They mean nothing in the plane.

    Examples
    --------
    >>> import numpy as np
    >>> import funcspace as fs
    >>> t = fs.Function(lambda t: t)
    >>> float(np.maximum(2 * t - 1, 0)(0.75))
    0.5
    """

    # A Function is a node of an expression. A leaf has no operands, and its `_function` takes t.
    _operands: tuple[Any, ...] = ()
    _inputs: tuple[Function, ...] = ()  # those that are not numbers, the deepest first
    _depth = 0
    _arity = 0  # the number of coordinates that the callable is known to take

    def __init__(self, callable: Callable[..., Any], breakpoints: Iterable[float] = ()) -> None:
        if isinstance(callable, Symbolic):
            raise TypeError(
                f"{callable} has unknowns in it, so it cannot be a Function, a bound or a weight. "
                "Move it into the argument, as in fs.Box(lower=0)(u - v)"
            )
        check_callable("the argument of Function", callable, "lambda t: 1 - t")
        given = list(breakpoints) if isinstance(breakpoints, Iterable) else breakpoints
        self._named = finite_array("breakpoints", given).ravel()
        self._function, self._key = callable, os.urandom(16)
        if isinstance(callable, Function):
            self._join(np.positive, (callable,))
        elif is_chebfun(callable) or _is_on_interval(callable):
            self._named = np.append(self._named, callable.breakpoints)  # type: ignore[attr-defined]

    def _join(self, function: Callable[..., Any], operands: tuple[Any, ...]) -> None:
        """Make this the node `function(*operands)`. Equal formulas get equal keys."""
        inputs = [operand for operand in operands if isinstance(operand, Function)]
        self._function, self._operands = function, operands
        self._inputs = tuple(sorted(inputs, key=lambda operand: -operand._depth))
        self._depth = self._inputs[0]._depth + 1
        self._first_leaf: Function = inputs[0]._first_leaf if inputs[0]._inputs else inputs[0]
        self._needs_mesh = any(operand._needs_mesh for operand in inputs)
        keys = list(map(_key_of, operands))
        formula = _SERIALS.setdefault(function, len(_SERIALS)), keys, self._named.tobytes()
        self._key = hashlib.blake2b(repr(formula).encode(), digest_size=16).digest()

    @classmethod
    def from_samples(cls, t: object, y: object) -> Function:
        """The broken line through measured data, level beyond the first and the last sample.

        Samples may come in any order. Repeated times are averaged, and a pair with a NaN, a None
        or a masked entry counts as missing. A domain that the samples miss is refused, and one
        that reaches far beyond them gives a warning.
        """
        line = BrokenLine(t, y)
        return cls(line, line.times)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """Where the function is known to have a kink or a jump."""
        return tuple(self._breakpoints.tolist())

    @cached_property
    def _breakpoints(self) -> Array:
        return np.unique(np.concatenate([node._named for node in self._nodes()]))

    def _nodes(self) -> list[Function]:
        return in_order(self, _inputs)

    def __call__(self, t: object, *more: object) -> Any:
        """The value at a number t, or the values at an array of them."""
        values = self._values(*(real_array("t", c) for c in (t, *more)))
        return values if values.ndim else float(values)

    def _values(self, *points: Array, space: Space | None = None) -> Array:
        """The values. A space that is going to keep them watches each callable for changes."""

        def combine(node: Function, value_of: Callable[[Function], Array]) -> Array:
            return node._own_values(points, value_of, space)

        with np.errstate(all="ignore"):
            return fold(self, _inputs, combine)

    def _own_values(
        self, points: tuple[Array, ...], value_of: Callable[[Function], Array], space: Space | None
    ) -> Array:
        if self._operands:
            values = [value_of(o) if isinstance(o, Function) else o for o in self._operands]
            return np.asarray(self._function(*values), dtype=float)
        if len(points) != self._arity:
            self._check_arity(len(points))
        function: Vectorized = partial(call, self._function)
        if space is not None and not isinstance(self._function, np.ufunc | Element | BrokenLine):
            function = watched(space, self, function)
        return function(*points)

    def _check_arity(self, count: int) -> None:
        """A ufunc would take y for its output, and `lambda t, k=3` for its k."""
        source = self._function
        is_of_t = isinstance(source, BrokenLine) or is_chebfun(source)
        if not accepts(source, count) or (count > 1 and (is_of_t or has_default(source, count))):
            wanted = "t alone, on an interval" if count == 1 else "x and y, in the plane"
            raise TypeError(f"a function must take {wanted}, but {self} does not")
        self._arity = count

    def diff(self, k: int = 1) -> Function:
        """A known function is only ever evaluated, so this raises a `TypeError`."""
        raise TypeError(
            "a Function has no derivative: type that yourself, or keep the function under the "
            "derivative of a formula with an unknown, as in (c * u.diff()).diff()"
        )

    def clip(self, lower: Any = None, upper: Any = None, *, out: None = None) -> Function:
        """The nearest function between two bounds, as `np.clip` gives it.

        Parameters
        ----------
        lower, upper : number or Function, optional
            The bounds. None leaves a side open.
        out : None
            Only for `np.clip`, which passes it.
        """
        raised: Any = self if lower is None else self._ufunc(np.maximum, self, lower)
        clipped: Function = raised if upper is None else self._ufunc(np.minimum, raised, upper)
        return clipped

    def _ufunc(self, ufunc: np.ufunc, *operands: Any) -> Any:
        if not all(isinstance(operand, Function | Real) for operand in operands):
            return NotImplemented
        followed = [operand for operand in operands if isinstance(operand, Followed)]
        if followed and not any(isinstance(o, Function) and o._needs_mesh for o in operands):
            return followed[0]._in_formula(ufunc, operands)
        kept = (o if isinstance(o, Function | Followed) else float(o) for o in operands)
        return _formula(ufunc, tuple(kept))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return (
            self._ufunc(ufunc, *inputs) if is_plain_call(ufunc, method, options) else NotImplemented
        )

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if any(issubclass(kind, Symbolic) for kind in types):
            return NotImplemented
        if function is np.where and len(inputs) == 3:
            return self._ufunc(np.where, *inputs)
        return np.ndarray.__array_function__(np.empty(0), function, (), inputs, options)

    def _element(self, space: Space, *, sampled: bool = False) -> Element:
        if sampled and space._projects:
            return cached_element(space, self, "samples", self._sample)
        return cached_element(space, self, "element", self._discretize)

    def _discretize(self, space: Space, sampled: bool = False) -> Element:
        def combine(node: Function, value_of: Callable[[Function], Element]) -> Element:
            return node._own_element(space, sampled, value_of)

        return fold(self, lambda node: node._discretized_first(), combine)

    def _sample(self, space: Space) -> Element:
        return self._discretize(space, sampled=True)

    def _acts_on_elements(self) -> bool:
        """Whether the operation can wait until its operands are discretized, or even must."""
        if self._needs_mesh or len(self._operands) != 2 or len(self._inputs) != 1:
            return self._needs_mesh
        first, second = self._operands
        number = second if first is self._inputs[0] else first
        is_quotient = self._function is np.divide and number is second and number != 0
        return (is_quotient or self._function in _LINEAR) and math.isfinite(number)

    def _discretized_first(self) -> tuple[Function, ...]:
        """The inputs that enter as elements. The others are left for an element to take in."""
        if self._needs_mesh:
            return tuple(f for f in self._inputs if f._needs_mesh)
        return self._inputs if self._acts_on_elements() else ()

    def _own_element(
        self, space: Space, sampled: bool, value_of: Callable[[Function], Element]
    ) -> Element:
        if not self._acts_on_elements():
            return self._remembered(space, sampled)
        ready = {id(f): value_of(f) for f in self._discretized_first()}
        operands = [ready.get(id(operand), operand) for operand in self._operands]
        if self._function is np.divide and isinstance(operands[1], float):
            return space(operands[0] / operands[1])
        first = next(operand for operand in operands if isinstance(operand, Element))
        return space(first.__array_ufunc__(self._function, "__call__", *operands))  # type: ignore[arg-type]

    def _remembered(self, space: Space, sampled: bool) -> Element:
        """The element. A formula that is typed again finds it, as long as its functions live."""
        recent: dict[object, Any]
        recent = cached(space, self._first_leaf if self._inputs else self, "recent", lambda _: {})
        data = recent.pop((self._key, sampled), None)
        if data is None:
            data = (space._sample(self) if sampled else space.convert(self))._data
        recent[self._key, sampled] = data
        for key in list(recent)[:-_RECENT]:
            recent.pop(key, None)
        return Element(space, data)

    def _bound(self, x: Element, infinity: float) -> Element:
        space = x.space
        if self._needs_mesh:
            return self._element(space, sampled=True)
        name = f"bound {infinity}"
        finite, is_open = cached(space, self, name, partial(self._split, infinity=infinity))
        if is_open is None:
            return Element(space, finite)
        return Element(space, finite) + x._beyond(infinity) * Element(space, is_open)

    def _split(self, space: Space, infinity: float) -> tuple[Any, Any]:
        """The data of the finite part, and of the indicator of the rest if there is any."""
        try:
            return self._element(space, sampled=True)._data, None
        except NotFinite:
            finite = space._sample(_formula(_finite_part, (self, infinity)))
            return finite._data, space._sample(_formula(np.equal, (self, infinity)))._data

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not self._inputs or type(self) is not Function:
            return super().__reduce_ex__(protocol)
        # As a flat list, since pickle would recurse once for each level.
        nodes = in_order(self, lambda node: node._inputs if type(node) is Function else ())
        place = {id(node): index for index, node in enumerate(nodes)}
        steps = [
            (node._function, [place.get(id(o), o) for o in node._operands], node._named)
            if node._inputs and type(node) is Function
            else node
            for node in nodes
        ]
        return _from_steps, (steps,)

    def __repr__(self) -> str:
        return f"Function({'...' if self._inputs else getattr(self._function, '__name__', '...')})"


_LINEAR = (np.add, np.subtract, np.multiply)


def _inputs(node: Function) -> tuple[Function, ...]:
    return node._inputs


def _key_of(operand: object) -> object:
    if isinstance(operand, Function):
        return operand._key
    return os.urandom(16) if isinstance(operand, Followed) else operand


def _is_on_interval(value: object) -> bool:
    return isinstance(value, Element) and has_series(value.space)


def _finite_part(values: Array, infinity: float) -> Array:
    return np.where(values == infinity, 0.0, values)


def _formula(function: Any, operands: tuple[Any, ...], named: Array = _NONE) -> Function:
    node = Function.__new__(Function)
    node._named = named
    node._join(function, operands)
    return node


def _from_steps(steps: list[Any]) -> Function:
    nodes: list[Function] = []
    for step in steps:
        if not isinstance(step, Function):
            function, operands, named = step
            step = _formula(
                function, tuple(nodes[o] if type(o) is int else o for o in operands), named
            )
        nodes.append(step)
    return nodes[-1]


class Deferred(Function):
    """The result of an operator that cannot know its space yet, such as V(f) for a `Function`.

    `build(space, *elements)` makes it from the elements of `inputs`. It has values of its own only
    if `values` gives them.
    """

    def __init__(
        self, build: Callable[..., Any], *inputs: Function, values: Function | None = None
    ) -> None:
        self._function, self._known_values = build, values
        self._named, self._key = _NONE, os.urandom(16)
        self._needs_mesh, self._operands, self._inputs = True, inputs, inputs
        self._depth = 1 + max((f._depth for f in inputs), default=-1)
        if inputs:
            self._first_leaf = inputs[0]._first_leaf if inputs[0]._inputs else inputs[0]

    def _own_values(
        self, points: tuple[Array, ...], value_of: Callable[[Function], Array], space: Space | None
    ) -> Array:
        if self._known_values is None:
            raise TypeError(
                "an operator's image of a Function has no values until it has a space: use H(f)"
            )
        return self._known_values._values(*points, space=space)

    def _own_element(
        self, space: Space, sampled: bool, value_of: Callable[[Function], Element]
    ) -> Element:
        inputs = (value_of(f) if f._needs_mesh else space(f) for f in self._inputs)
        return space(self._function(space, *inputs))


def needs_mesh(f: Function) -> bool:
    """Whether an operator's image is part of the function, which then has no values of its own."""
    return f._needs_mesh


def formula_of(f: Function) -> tuple[Any, tuple[Any, ...]]:
    """The ufunc that made it, with its operands; or its callable, with none."""
    return (None, ()) if isinstance(f, Deferred) else (f._function, f._operands)


def key_of(f: Function) -> object:
    """The same for all functions that were typed alike."""
    return f._key


def switches_in(
    f: Function, switches_of: Callable[[Vectorized], Iterable[Vectorized]]
) -> list[Vectorized]:
    """Functions that change sign where the formula may have a kink or a jump, the inner first."""
    return [
        _formula(switch, node._operands)._values
        for node in f._nodes()
        if node._operands and not node._needs_mesh
        for switch in switches_of(node._function)
    ]


def check_domain(f: Function, start: float, end: float) -> None:
    """Refuse an interval that the function's data do not reach, or warn of it."""
    for node in f._nodes():
        source: Any = node._function
        if isinstance(source, BrokenLine):
            source.check_domain(start, end)
        elif is_chebfun(source) or _is_on_interval(source):
            check_covers(source.breakpoints, start, end)


def check_covers(edges: Array, start: float, end: float) -> None:
    if edges[0] > start or edges[-1] < end:
        raise ValueError(
            f"a function on [{edges[0]:g}, {edges[-1]:g}] does not cover the domain "
            f"[{start:g}, {end:g}]"
        )
