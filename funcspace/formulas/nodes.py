"""The nodes of a formula. They only say what was typed: `model` gives them values."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, ClassVar, NoReturn

import numpy as np

from discretizations import PiecewisePolynomial
from discretizations.support.arguments import SuggestsKeywords, integer, real
from discretizations.support.graphs import in_order
from funcspace.spaces import L2, Element, Euclidean, Function
from funcspace.spaces.abilities import Symbolic
from funcspace.spaces.pointwise import PointwiseArithmetic, is_plain_call

COMPARISONS = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal)


class Formula(PointwiseArithmetic, Symbolic):
    """A function or a number that depends on unknowns.

    Formulas take arithmetic, ufuncs, `np.where`, `np.clip` and comparisons, with each other, with
    a `Function` and with numbers. `f(point)` is a value, `T(f)` the image under a linear operator,
    and `B(f)` some element of a set-valued operator at f.
    """

    operands: tuple[Formula, ...] = ()
    is_number = False
    # (formula, whether as LaTeX) ↦ its text. The printer knows all the nodes, so it is put here.
    printer: ClassVar[Callable[[Formula, bool], str]]

    def diff(self, k: int = 1) -> Formula:
        """The derivative of order k."""
        if self.is_number:
            raise TypeError(
                f"{self} is a number, and has no derivative: differentiate first, as in u.diff()(0)"
            )
        formula = self
        for _ in range(integer("k", k, 0)):
            formula = Derivative(formula)
        return formula

    def integral(self) -> Formula:
        """The integral over the whole domain."""
        return Integral(self)

    def __call__(self, point: object) -> Formula:
        """The value at a point, which is a number or the unknown end of the domain."""
        if self.is_number:
            raise TypeError(f"{self} is a number, and has no values at points: is a * missing?")
        if not isinstance(point, Real | UnknownNumber):
            raise TypeError(
                f"{self} takes one point, a number or the unknown end of the domain, and not "
                f"{point!r:.60}. Write u for u(t). Delays are not supported"
            )
        return Value(self, point if isinstance(point, Formula) else Known(real("a point", point)))

    def clip(self, lower: Any = None, upper: Any = None, *, out: None = None) -> Formula:
        """The nearest formula between two bounds, as `np.clip` gives it.

        Parameters
        ----------
        lower, upper : number, Function or formula, optional
            The bounds. None leaves a side open.
        out : None
            Only for `np.clip`, which passes it.
        """
        raised = self if lower is None else self._ufunc(np.maximum, self, lower)
        return raised if upper is None else self._ufunc(np.minimum, raised, upper)

    def under_operator(self, T: Any) -> Formula | tuple[Formula, ...]:
        """An image in ℝⁿ is a tuple of numbers, or for n = 1 the number."""
        try:
            target = T.range(L2(PiecewisePolynomial(1, 1)))
        except (TypeError, ValueError):  # it needs its own interval
            return Image(T, self)
        if not isinstance(target, Euclidean):
            return Image(T, self)
        entries = tuple(Image(T, self, index) for index in range(len(target.weights)))
        return entries if len(entries) > 1 else entries[0]

    def under_graph(self, B: Any) -> Formula:
        return Selection(B, self)

    def _ufunc(self, ufunc: Any, *operands: object) -> Any:
        return Pointwise(ufunc, tuple(map(as_formula, operands)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        is_plain = is_plain_call(ufunc, method, options)
        return self._ufunc(ufunc, *inputs) if is_plain else NotImplemented

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where and len(inputs) == 3:
            return self._ufunc(np.where, *inputs)
        if function is np.clip:
            named = [options.get(f"a_{end}", options.get(end)) for end in ("min", "max")]
            return as_formula(inputs[0]).clip(*inputs[1:], *named[len(inputs) - 1 :])
        raise TypeError(
            f"np.{function.__name__} does not take a formula. Ufuncs, np.where and np.clip do, and "
            "a formula has diff(), integral() and values at points"
        )

    # Unlike an element, a formula keeps the order and the form in which it was typed.

    def __radd__(self, other: object) -> Any:
        return self if type(other) is int and other == 0 else self._ufunc(np.add, other, self)

    def __rsub__(self, other: object) -> Any:
        return self._ufunc(np.subtract, other, self)

    def __rmul__(self, other: object) -> Any:
        return self._ufunc(np.multiply, other, self)

    def __neg__(self) -> Any:
        return self._ufunc(np.negative, self)

    def _compared(self, ufunc: np.ufunc, other: object) -> Any:
        is_operand = isinstance(other, Formula | Function | Element | Real | np.ndarray)
        return self._ufunc(ufunc, self, other) if is_operand or callable(other) else NotImplemented

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"{self} is neither true nor false before the problem is solved, and Python would cut "
            "it short. Write a chain such as a == b == c or 0 <= u <= 1 as two conditions, a list "
            "in place of `and`, np.where(u > 0, a, b) in place of `if`, and np.maximum for max"
        )

    def __float__(self) -> NoReturn:
        raise TypeError(
            f"{self} has no value before the problem is solved: use NumPy's functions, such as "
            "np.sin(u), and not those of math. Afterwards, result[f] is the value"
        )

    def __array__(self, *arguments: object, **options: object) -> NoReturn:
        raise TypeError(
            f"{self} is a formula, and no array: only ufuncs, np.where and np.clip take one"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _first, (Flattened([self]),)

    def __repr__(self) -> str:
        return Formula.printer(self, False)

    def _repr_latex_(self) -> str:
        return f"${Formula.printer(self, True)}$"


class _Named(Formula, SuggestsKeywords):
    def __init__(self, name: str, start: Any) -> None:
        if not (isinstance(name, str) and name.strip()):
            raise TypeError(f'an unknown needs a name, as in fs.Unknown("u"), not {name!r:.60}')
        self.name, self.start = name, start


class Unknown(_Named):
    """An unknown function, from which formulas are made.

    It is as smooth as the derivatives that the equations take of it demand.

    Parameters
    ----------
    name : str
        Its name in messages and results.
    start : number, callable or element, optional
        A guess. Without one, the start is a polynomial that meets the linear conditions.

    Examples
    --------
    >>> import funcspace as fs
    >>> u = fs.Unknown("u")
    >>> u.diff(2) + 2 * u(0)
    u″ + 2·u(0)
    """

    def __init__(self, name: str, start: object = None) -> None:
        if isinstance(start, Formula) or not (
            start is None or isinstance(start, Real) or callable(start)
        ):
            raise TypeError(
                f"the start of {name} must be a number, a callable or an element, not {start!r:.60}"
            )
        super().__init__(name, real("start", start) if isinstance(start, Real) else start)


class UnknownNumber(_Named):
    """An unknown number: an eigenvalue, a period, or the right end of the domain.

    Parameters
    ----------
    name : str
        Its name in messages and results.
    start : float, optional
        A guess.
    """

    is_number = True

    def __init__(self, name: str, start: float | None = None) -> None:
        super().__init__(name, None if start is None else real("start", start))


class Known(Formula):
    def __init__(self, value: float | Function) -> None:
        self.value, self.is_number = value, not isinstance(value, Function)


class LeftEnd(Formula):
    """That of the domain, as the point of a value."""

    is_number = True


class Pointwise(Formula):
    """A ufunc or `np.where` of the operands."""

    def __init__(self, function: Any, operands: tuple[Formula, ...]) -> None:
        self.function, self.operands = function, operands
        self.is_number = all(operand.is_number for operand in operands)


class Derivative(Formula):
    def __init__(self, function: Formula) -> None:
        self.operands = (function,)


class Value(Formula):
    is_number = True

    def __init__(self, function: Formula, point: Formula) -> None:
        self.operands = function, point


class Integral(Formula):
    is_number = True

    def __init__(self, function: Formula) -> None:
        self.operands = (function,)


class Image(Formula):
    """T(f), for a linear operator; or if that is a vector, its `entry` of this index."""

    def __init__(self, T: Any, function: Formula, entry: int | None = None) -> None:
        self.T, self.operands, self.entry = T, (function,), entry
        self.is_number = entry is not None


class Selection(Formula):
    """Some element of B(f). It is a further unknown, and the same one wherever this node stands."""

    def __init__(self, B: Any, argument: Formula) -> None:
        self.B, self.operands, self.is_number = B, (argument,), argument.is_number


def as_formula(value: object) -> Formula:
    if isinstance(value, Formula):
        return value
    if isinstance(value, Real | np.bool_) or (isinstance(value, np.ndarray) and not value.ndim):
        return Known(real("a number in a formula", float(value)))
    if isinstance(value, Function) or (
        isinstance(value, Element) and hasattr(value, "breakpoints")
    ):
        return Known(value if isinstance(value, Function) else Function(value))
    raise TypeError(
        f"a formula takes numbers, fs.Function and other formulas, not {value!r:.60}. Wrap a "
        "function of t in fs.Function, give samples to fs.Function.from_samples, and apply an "
        "operator or a set by calling it, as in T(u)"
    )


def nodes_of(
    roots: Iterable[Formula], is_leaf: Callable[[Formula], bool] = lambda _: False
) -> list[Formula]:
    """Each node once, after its operands. Those of a leaf are left out."""
    top: Formula = Pointwise(None, tuple(roots))
    nodes = in_order(top, lambda f: () if f is not top and is_leaf(f) else f.operands)
    return nodes[:-1]


class Flattened(list[Formula]):
    """Formulas that are pickled as one list of nodes, since pickle recurses for each level."""

    def __reduce__(self) -> tuple[Any, ...]:
        nodes = nodes_of(self)
        place = {id(node): index for index, node in enumerate(nodes)}
        states = [
            (type(node), vars(node) | {"operands": [place[id(f)] for f in node.operands]})
            for node in nodes
        ]
        return _rebuilt, (states, [place[id(root)] for root in self])


def _rebuilt(states: list[tuple[Any, dict[str, Any]]], roots: list[int]) -> Flattened:
    nodes: list[Formula] = []
    for kind, state in states:
        nodes.append(node := kind.__new__(kind))
        vars(node).update(state, operands=tuple(nodes[index] for index in state["operands"]))
    return Flattened(nodes[index] for index in roots)


def _first(formulas: Flattened) -> Formula:
    return formulas[0]
