"""Linear operators, and the sums, multiples and compositions that carry their adjoints."""

from __future__ import annotations

import warnings
import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import scipy

from discretizations.protocol import LinearMap
from discretizations.support.arguments import (
    SuggestsKeywords,
    pair_hooks,
    positive,
    real,
    user_stack_level,
)
from discretizations.support.arrays import Array, finite_array
from funcspace.operators.circuit import Circuit, Step, pruned
from funcspace.operators.expressions import AdjointOf, CompositionOf, SumOf, flattened, text_of
from funcspace.operators.krylov import operator_norm
from funcspace.operators.ranges import (
    ends,
    slot_spaces,
    stand_in_range,
    sure_range,
    within,
    without_adjoint,
)
from funcspace.operators.sampling import AtPoints, evaluation_maps
from funcspace.operators.solves import Pencil
from funcspace.operators.solves.forms import Leaf
from funcspace.spaces import L2, Deferred, Element, Function, Product, Space, SpaceLike, as_space
from funcspace.spaces.abilities import Symbolic
from funcspace.spaces.access import adopt, cached
from funcspace.spaces.recording import Recorded, through


class LinearOperator(SuggestsKeywords, ABC):
    """A bounded linear operator: `T(x)`, `T.adjoint`, `T.range`, `T.norm`, and `+ - * / @`.

    A subclass defines `apply` and `apply_adjoint`. Applied to a `Function`, or from ℝᵐ into L², an
    operator cannot know the mesh of its result. It then returns a `Function`, unless it is told the
    space, as in `T(x, H)`.
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to __rmul__

    def __init_subclass__(cls) -> None:
        pair_hooks(cls, "apply", "_apply")
        pair_hooks(cls, "apply_adjoint", "_apply_adjoint")
        cls._says_range = cls.range is not LinearOperator.range

    @abstractmethod
    def apply(self, x: Element) -> Any:
        """T x for an element x, as an element or a `Function`. Users call `T(x)`."""

    @abstractmethod
    def apply_adjoint(self, y: Element) -> Any:
        """T* y, in the inner products of the two spaces. Users call `T.adjoint(y)`."""

    _says_range = False  # whether a subclass has its own `range`
    _keeps_space = False  # whether each image is an element of its argument's space
    _changes_interval = False  # whether it, or a part of it, was given `onto`
    _apply: Any
    _apply_adjoint: Any

    def __call__(self, x: Element | Function, space: SpaceLike | None = None) -> Element:
        """T x, as an element of `space` if that is given."""
        image: Element
        if type(x) is not Element:
            image = self._apply_to_other(x, space)
        elif space is None or (space is x.space and self._keeps_space):
            image = self._apply(x)
        else:
            return self._into(x, space if isinstance(space, Space) else as_space(space), False)
        if type(image) is Element:
            return image
        if isinstance(x, Element) and self._says_range:
            return as_space(self.range(x.space))(image)
        return self._checked(image)

    def _checked(self, image: Element) -> Element:
        if not isinstance(image, Element | Function | Real | tuple | Symbolic):
            raise TypeError(f"{self} must return an element or a Function, not {image!r:.60}")
        return image

    def _apply_to_other(self, x: object, space: SpaceLike | None) -> Any:
        if type(x) is Recorded:
            return self._recorded(x, None if space is None else as_space(space))
        if isinstance(x, Symbolic):
            return x.under_operator(self)
        if not isinstance(x, Function):
            raise TypeError(
                f"an operator acts on an element or a Function, not on {x!r:.60}: use T(H(x))"
            )
        if space is None:
            if self._changes_interval:  # x then belongs to another space than its image
                return Deferred(lambda space: self(x, space))
            return Deferred(lambda space, inner: self(inner, space), x)
        source = self._range(space := as_space(space), True)
        if source is None and self._changes_interval:
            raise ValueError(
                f"{self} maps between two intervals, and a Function does not say on which one it "
                "lives: apply the operator to an element, as in T(H(f))"
            )
        return self((source or space)(x), space)

    def _recorded(self, x: Recorded, space: Space | None) -> Any:
        def apply(z: Element) -> Any:
            return self._apply(z) if space is None else self._into(z, space, False)

        is_leaf = isinstance(without_adjoint(self), Leaf) and not isinstance(space, Product)
        image = through(x, self, apply, is_leaf)
        return Deferred(lambda space: self(x, space)) if isinstance(image, Function) else image

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        """The image of x under T or T*, where the space of the result is known."""
        image = self._apply_adjoint(x) if adjoint else self._apply(x)
        is_there = type(image) is Element and image.space is space
        return image if is_there else space(self._checked(image))

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        """The space into which T or T* maps, or None if any of several would do."""
        known = cached(space, self, "ranges", lambda _: dict[bool, Any]())
        if adjoint not in known or (known[adjoint] and known[adjoint]() is None):
            image = (self._apply_adjoint if adjoint else self._apply)(space(0))
            known[adjoint] = isinstance(image, Element) and weakref.ref(image.space)
            return image.space if known[adjoint] else None
        return known[adjoint]() if known[adjoint] else None

    def _is_sure(self, space: Space, adjoint: bool) -> bool:
        """Whether `_range` is the only space that the image could be asked for in."""
        return True

    def _only_source(self, adjoint: bool) -> Space | None:
        """The space ℝᵐ, if T or T* acts on no other."""
        return None

    def range(self, space: SpaceLike) -> Space:
        """The space into which T maps `space`.

        If T gives a `Function`, nothing tells it a mesh. It then warns, and names one.
        """
        source = as_space(space)
        if (target := self._range(source, False) or self._only_source(True)) is None:
            target = stand_in_range(source)
            warnings.warn(
                f"{self} maps {source} to functions that have no mesh, so it is taken to map into "
                f"{target}. To say otherwise, pass onto=, or give the operator elements",
                stacklevel=user_stack_level(),
            )
        return target

    @property
    def adjoint(self) -> LinearOperator:
        """T*, for which ⟨Tx, y⟩ = ⟨x, T*y⟩ to rounding in every space."""
        return _Adjoint(self)

    def at(self, points: object) -> LinearOperator:
        """The operator x ↦ ((Tx)(t₁), …, (Tx)(tₘ)), into ℝᵐ.

        An integral operator's values are integrated from its kernel, so they hold no error of the
        image's mesh. A `Fredholm` kernel's points may lie anywhere.
        """
        given = np.atleast_1d(finite_array("points", points))
        if given.ndim != 1 or not given.size:
            raise ValueError(
                f"points must be one or more numbers, not an array of shape {given.shape}"
            )
        return self._at(given, False)

    def _at(self, points: Array, adjoint: bool) -> LinearOperator:
        own = self.adjoint if adjoint else self
        return (
            Evaluation(points)
            if isinstance(self, Identity)
            else _Composition(Evaluation(points), own)
        )

    def _factors_at(self, points: Array) -> Array | None:
        """Its factor's values, if it only multiplies."""
        return None

    def norm(self, space: SpaceLike, onto: SpaceLike | None = None) -> float:
        """The operator norm from `space` to its range, or to `onto`.

        Parameters
        ----------
        space : Space or discretization
            The space on which it acts.
        onto : Space or discretization, optional
            The space of the images, if the operator cannot know it.
        """
        return self._norm(*ends(self, space, onto))

    def _norm(self, source: Space, target: Space) -> float:
        adjoint = self.adjoint
        maps = partial(self, space=target), partial(adjoint, space=source)
        return operator_norm(*maps, source.random())

    def resolvent(self, x: Element, step: float) -> Element:
        """(I + step T)⁻¹ x for a monotone T, by a factorization that lasts as the step does.

        Parameters
        ----------
        x : Element
            The right side.
        step : float
            A positive number.
        """
        if type(x) is Recorded:
            inverse = _Resolvent(self, step)
            return x.space(through(x, inverse, inverse.apply, is_leaf=True))
        pencil = cached(x.space, self, "resolvent", lambda _: Pencil())
        return pencil.solve(None, lambda z: within(self, z), positive("step", step), x)

    def to_scipy(self, space: SpaceLike, onto: SpaceLike | None = None) -> Any:
        """A SciPy `LinearOperator` on the coordinates √w · x.values, with w = `space.weights`.

        They are orthonormal, so transposes, norms and singular values are those of the spaces.

        Parameters
        ----------
        space : Space or discretization
            The space on which it acts. It must have fixed nodes.
        onto : Space or discretization, optional
            The space of the images, if the operator cannot know it.
        """
        source, target = ends(self, space, onto)

        def on_arrays(operator: LinearOperator, start: Space, end: Space) -> Any:
            def apply(array: Array) -> Array:
                x = adopt(start, np.ravel(array) / np.sqrt(start.weights))
                return np.asarray(np.sqrt(end.weights) * operator(x, end).values)

            return apply

        return scipy.sparse.linalg.LinearOperator(
            (len(target.weights), len(source.weights)),
            on_arrays(self, source, target),
            on_arrays(self.adjoint, target, source),
            dtype=float,
        )

    def __add__(self, other: LinearOperator) -> LinearOperator:
        if not isinstance(other, LinearOperator):
            if hasattr(other, "resolvent") and hasattr(other, "__radd__"):  # it is set-valued
                return NotImplemented
            raise TypeError(
                f"cannot add {other!r:.60} to an operator: write c * fs.Identity() for x ↦ cx, "
                "fs.Affine(T, f) for x ↦ Tx + f, or a lambda"
            )
        return _Sum((1.0, self), (1.0, other))

    def __radd__(self, other: Any) -> LinearOperator:
        return self if type(other) is int and other == 0 else self + other  # so that `sum` works

    def __sub__(self, other: LinearOperator) -> LinearOperator:
        return self + -other

    def __neg__(self) -> LinearOperator:
        return self * -1

    def __mul__(self, factor: float) -> LinearOperator:
        if not isinstance(factor, Real):
            raise TypeError(
                "`*` scales an operator by a number: compose with S @ T, apply with T(x)"
            )
        return _Sum((real("the factor of an operator", factor), self))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> LinearOperator:
        return self * (1 / divisor)

    def __matmul__(self, other: Any) -> Any:
        return _Composition(self, other) if isinstance(other, LinearOperator) else self(other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Square(LinearOperator):
    """An operator that maps each space into itself."""

    _keeps_space = True

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        return space


class Identity(Square):
    """x ↦ x."""

    def apply(self, x: Element) -> Element:
        return x

    def apply_adjoint(self, y: Element) -> Element:
        return y

    def _norm(self, source: Space, target: Space) -> float:
        return 1.0 if source is target else super()._norm(source, target)

    def resolvent(self, x: Element, step: float) -> Element:
        return x / (1 + positive("step", step))


class Evaluation(AtPoints, LinearOperator):
    """x ↦ (x(t₁), …, x(tₘ)). It is bounded on each mesh, though not on L² itself."""

    def maps_on(self, space: Space) -> tuple[LinearMap, LinearMap]:
        return evaluation_maps(space, self.points)

    def __repr__(self) -> str:
        return f"Identity().at(<{len(self.points)} points>)"


class _Diagonal(Square):
    """A factor for each entry of a vector."""

    def __init__(self, factors: Array) -> None:
        self._factors = finite_array("the factors at the points", factors)

    def apply(self, x: Element) -> Element:
        return x * adopt(x.space, self._factors)

    def apply_adjoint(self, y: Element) -> Element:
        return self.apply(y)


class _Resolvent(Square, Leaf):
    def __init__(self, T: LinearOperator, step: float) -> None:
        self._T, self._T_adjoint, self._step = T, T.adjoint, step

    def apply(self, x: Element) -> Element:
        return self._T.resolvent(x, self._step)

    def apply_adjoint(self, y: Element) -> Element:
        return self._T_adjoint.resolvent(y, self._step)


class _Adjoint(AdjointOf, LinearOperator):
    operator: LinearOperator

    def __init__(self, operator: LinearOperator) -> None:
        self.operator, self._keeps_space = operator, operator._keeps_space
        self._changes_interval = operator._changes_interval
        self._apply, self._apply_adjoint = operator._apply_adjoint, operator._apply

    def apply(self, x: Element) -> Any:
        return self.operator._apply_adjoint(x)

    def apply_adjoint(self, y: Element) -> Any:
        return self.operator._apply(y)

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        return self.operator._into(x, space, not adjoint)

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        return self.operator._range(space, not adjoint)

    def _is_sure(self, space: Space, adjoint: bool) -> bool:
        return self.operator._is_sure(space, not adjoint)

    def _only_source(self, adjoint: bool) -> Space | None:
        return self.operator._only_source(not adjoint)

    def _at(self, points: Array, adjoint: bool) -> LinearOperator:
        return self.operator._at(points, not adjoint)

    def _factors_at(self, points: Array) -> Array | None:
        return self.operator._factors_at(points)

    @property
    def adjoint(self) -> LinearOperator:
        return self.operator

    def __reduce__(self) -> tuple[Any, ...]:
        return _Adjoint, (self.operator,)

    def __repr__(self) -> str:
        return text_of(self)


class _Expression(LinearOperator):
    """Sums, multiples and compositions. They are flattened once, when first applied."""

    @cached_property
    def _circuit(self) -> Circuit:
        return flattened(self)

    @cached_property
    def _transposed(self) -> Circuit:
        return self._circuit.transposed()

    @cached_property
    def _is_square(self) -> bool:
        return all(T is None or T._keeps_space for T, _ in self._circuit.steps)

    @cached_property
    def _changes_interval(self) -> bool:  # type: ignore[override]
        return any(T is not None and T._changes_interval for T, _ in self._circuit.steps)

    def apply(self, x: Element) -> Any:
        return self._circuit.run(x) if self._is_square else self._run(self._circuit, x, None)

    def apply_adjoint(self, y: Element) -> Any:
        return self._transposed.run(y) if self._is_square else self._run(self._transposed, y, None)

    def _into(self, x: Element, space: Space, adjoint: bool) -> Element:
        circuit = self._transposed if adjoint else self._circuit
        return space(circuit.run(x) if self._is_square else self._run(circuit, x, space))

    def _run(self, circuit: Circuit, x: Element, target: Space | None) -> Any:
        image = circuit.run(x, slot_spaces(circuit, x.space, target))
        return self._adrift(image, x.space) if isinstance(image, Function) and not target else image

    def _adrift(self, image: Function, source: Space) -> Any:
        """A result that has no mesh, and that nothing has asked for in a space."""
        return image

    def _range(self, space: Space, adjoint: bool) -> Space | None:
        if self._is_square:
            return space
        return slot_spaces(self._transposed if adjoint else self._circuit, space, None)[-1]

    def _only_source(self, adjoint: bool) -> Space | None:
        steps = (self._transposed if adjoint else self._circuit).steps
        reading, found = {0}, None
        for slot, (T, terms) in enumerate(steps, start=1):
            if any(source in reading for _, source in terms):
                reading |= {slot} if T is None else set()
                found = found or (T and T._only_source(False))
        return found

    def _is_sure(self, space: Space, adjoint: bool) -> bool:
        circuit = self._transposed if adjoint else self._circuit
        return self._is_square or bool(
            circuit.spaces([space, *[None] * len(circuit.steps)], sure_range)[-1]
        )

    def _at(self, points: Array, adjoint: bool) -> LinearOperator:
        """Each operator that is applied last, but for pointwise factors, gives its own values."""
        steps = list((self._transposed if adjoint else self._circuit).steps)
        shares, terms = {len(steps): np.ones(len(points))}, []
        for slot in range(len(steps), -1, -1):
            if slot not in shares:
                continue
            T, inputs = steps[slot - 1] if slot else Step(Identity(), ((1.0, 0),))
            if (factors := 1.0 if T is None else T._factors_at(points) if slot else None) is None:
                steps.append(Step(T._at(points, False), inputs))
                steps.append(Step(_Diagonal(shares[slot]), ((1.0, len(steps)),)))
                terms.append((1.0, len(steps)))
                continue
            for factor, source in inputs:
                shares[source] = shares.get(source, 0.0) + factor * factors * shares[slot]
        return _Flat(pruned([*steps, Step(None, tuple(terms))])[0].steps)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Flat, (self._circuit.steps,)  # pickle would recurse once for each level

    def __repr__(self) -> str:
        return text_of(self)


class _Sum(SumOf, _Expression):
    terms: tuple[tuple[float, LinearOperator], ...]

    def _norm(self, source: Space, target: Space) -> float:
        (factor, T), *others = self.terms
        if others or isinstance(T, _Expression):
            return super()._norm(source, target)
        return abs(factor) * T._norm(source, target)


class _Composition(CompositionOf, _Expression):
    def _adrift(self, image: Function, source: Space) -> Any:
        return source(image) if isinstance(source, L2) else image  # as G* @ F, through ℝᵐ and back


class _Flat(_Expression):
    def __init__(self, steps: Sequence[Step]) -> None:
        self._circuit = Circuit(steps)

    def __repr__(self) -> str:
        return "<an expression of operators>"


def check_linear(name: str, T: object) -> LinearOperator:
    """Refuse anything but a linear operator, and say how to make one."""
    if isinstance(T, type) and issubclass(T, LinearOperator):
        raise TypeError(f"{name} must be an instance: write {T.__name__}() with its parentheses")
    if not isinstance(T, LinearOperator):
        raise TypeError(
            f"{name} must be a linear operator, not {T!r:.60}: wrap an array in fs.Matrix, or a "
            "function and its adjoint in fs.Linear"
        )
    return T
