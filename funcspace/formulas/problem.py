"""A problem as it is printed, and the mistakes that can be seen in it before any solve."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from discretizations.polynomials.meshes import check_domain
from discretizations.support.arguments import SuggestsKeywords
from funcspace.formulas.index import reduce_index
from funcspace.formulas.nodes import (
    COMPARISONS,
    Derivative,
    Flattened,
    Formula,
    Image,
    Known,
    Pointwise,
    Selection,
    Unknown,
    UnknownNumber,
    Value,
    as_formula,
    nodes_of,
)
from funcspace.formulas.printing import text_of
from funcspace.formulas.structure import Structure

_GOALS = ("minimize", "maximize")


class Problem(SuggestsKeywords):
    """Equations and inclusions for unknown functions and numbers, or an objective under conditions.

    Parameters
    ----------
    subject_to : sequence of conditions
        Each is `a == b`. One between functions holds everywhere. If it has a term `B(f)`, it holds
        for some element of that set. With an objective, it may also be `a <= b` or `a >= b`.
    minimize, maximize : formula, optional
        A number that is to be least, or greatest. The solution is a local optimum.
    domain : sequence, optional
        The ends of the interval, and between them any points at which the data are not smooth. The
        right end may be an `UnknownNumber`. By default, the solve or the mesh gives the domain.

    Raises
    ------
    TypeError, ValueError
        If a condition is none, or the numbers of equations and conditions do not fit the unknowns.

    Examples
    --------
    >>> import funcspace as fs
    >>> u = fs.Unknown("u")
    >>> fin = fs.Problem([u.diff(2) == 4 * u, u(0) == 1, u.diff()(1) + 2.5 * u(1) == 0])
    >>> round(fs.solve_adaptive(fin)[u(1)], 6)
    0.120543
    """

    def __init__(
        self,
        subject_to: Any = (),
        *,
        minimize: Any = None,
        maximize: Any = None,
        domain: Iterable[Any] | None = None,
    ) -> None:
        self.minimize, self.maximize = (
            _objective(minimize, "minimize"),
            _objective(maximize, "maximize"),
        )
        if minimize is not None and maximize is not None:
            raise TypeError("a problem has one objective: give minimize or maximize, not both")
        objective = objective_of(self)
        is_many = isinstance(subject_to, Iterable) and not isinstance(subject_to, str)
        given = list(subject_to) if is_many else [subject_to]
        self.subject_to = tuple(
            _condition(item, index, objective is not None) for index, item in enumerate(given)
        )
        self.domain = None if domain is None else _domain(domain)
        if objective is None:
            self._structure = reduce_index(list(self.subject_to), end_of(self))
        else:
            self._structure = Structure(list(self.subject_to), end_of(self), objective)
        _check_names(self._structure)
        (_check_counts if objective is None else _check_program)(self._structure)
        if self.domain is not None:
            check_points(self, self.domain)

    def __reduce__(self) -> tuple[Any, ...]:
        # In one list, so that the unknown end stays the node that the conditions have.
        goals = {name: f for name in _GOALS if (f := getattr(self, name)) is not None}
        formulas = [*goals.values(), *self.subject_to, *map(as_formula, self.domain or ())]
        return _rebuilt, (Flattened(formulas), list(goals), len(self.subject_to))

    def _lines(self, is_latex: bool) -> list[str]:
        goals = ((name, f) for name in _GOALS if (f := getattr(self, name)) is not None)
        lines = [
            (rf"\text{{{name} }}" if is_latex else f"{name} ") + text_of(f, is_latex)
            for name, f in goals
        ]
        for condition in self.subject_to:
            left, right = (
                any(isinstance(f, Selection) for f in nodes_of([side]))
                for side in condition.operands
            )
            signs = (" = ", r" \ni ", r" \in ") if is_latex else (" = ", " ∋ ", " ∈ ")
            sign = signs[1 if left else 2 * right]
            inclusion = (text_of(side, is_latex) for side in condition.operands)
            lines.append(sign.join(inclusion) if left or right else text_of(condition, is_latex))
        if self.domain is not None:
            ends = map(as_formula, (self.domain[0], self.domain[-1]))
            interval = ", ".join(text_of(end, is_latex) for end in ends)
            lines.append(rf"t \in ({interval})" if is_latex else f"t ∈ ({interval})")
        return lines

    def __repr__(self) -> str:
        return "\n".join(self._lines(False))

    def _repr_latex_(self) -> str:
        rows = r" \\ ".join(f"& {line}" for line in self._lines(True))
        return rf"$$\begin{{aligned}} {rows} \end{{aligned}}$$"


def _rebuilt(formulas: list[Formula], names: list[str], count: int) -> Problem:
    goals, formulas = dict(zip(names, formulas, strict=False)), formulas[len(names) :]
    domain = [point.value if isinstance(point, Known) else point for point in formulas[count:]]
    return Problem(formulas[:count], domain=domain or None, **goals)


def structure_of(problem: Problem) -> Structure:
    return problem._structure


def end_of(problem: Problem) -> UnknownNumber | None:
    """The right end of the domain, if it is unknown."""
    end = problem.domain[-1] if problem.domain else None
    return end if isinstance(end, UnknownNumber) else None


def objective_of(problem: Problem) -> Formula | None:
    """What is to be least."""
    return problem.minimize if problem.maximize is None else -problem.maximize


def _objective(goal: object, name: str) -> Formula | None:
    if goal is not None and not isinstance(goal, Formula):
        raise TypeError(
            f"{name} must be a formula in the unknowns, such as (u**2).integral(), not {goal!r:.60}"
        )
    if goal is not None and not goal.is_number:
        raise TypeError(
            f"{name} must be a number, but {goal} is a function: integrate it, as in "
            f"(...).integral()"
        )
    if isinstance(goal, Pointwise) and goal.function in COMPARISONS:
        raise TypeError(f"{name} must be a number, but {goal} is a condition")
    return goal


def _check_program(structure: Structure) -> None:
    if not structure.unknowns:
        raise ValueError("a problem needs an unknown function")
    for term in structure.selections:
        raise ValueError(
            f"with an objective, state {term} as an inequality, or as abs(...) in the objective: a "
            "set-valued term would leave the problem without multipliers"
        )
    in_equations = set(map(id, nodes_of(equation.residual for equation in structure.equations)))
    for value in (f for f in structure.nodes if isinstance(f, Value)):
        for f in nodes_of(value.operands[:1], lambda f: isinstance(f, Derivative | Image)):
            if isinstance(f, Unknown) and structure.is_top(f) and id(f) not in in_equations:
                raise ValueError(
                    f"{value} means nothing, since no derivative of {f} is in the problem: {f} may "
                    "then be changed at one point at no cost"
                )


def _condition(item: object, index: int, has_objective: bool) -> Formula:
    place = f"condition {index + 1}"
    if isinstance(item, bool | np.bool_):
        raise TypeError(
            f"{place} is a plain {item}: it has no unknown in it, so Python has decided it already"
        )
    if not isinstance(item, Formula):
        advice = (
            "unpack a list of them with *"
            if isinstance(item, list | tuple)
            else "it needs an fs.Unknown"
        )
        raise TypeError(
            f"{place} must be an equation such as u(0) == 1, not {item!r:.60}: {advice}"
        )
    if not (isinstance(item, Pointwise) and item.function in COMPARISONS):
        raise TypeError(f"{place}, {item}, is no equation: is `== 0` missing?")
    if item.function in (np.less, np.greater, np.not_equal) and has_objective:
        raise ValueError(f"{place}, {item}, is strict, so no optimum need meet it: use <= or >=")
    if item.function is not np.equal and not has_objective:
        raise ValueError(
            f"{place}, {item}, is an inequality, which leaves many solutions where there is no "
            "objective. To hold u above a bound by a force, add the term fs.Box(lower=bound)(u) to "
            "its equation"
        )
    return item


def _domain(domain: Iterable[Any]) -> tuple[Any, ...]:
    if not isinstance(domain, Iterable) or not (points := tuple(domain)):
        return check_domain(domain)
    if not any(isinstance(point, Formula) for point in points):
        return check_domain(points)
    if isinstance(points[0], Formula) or not isinstance(points[-1], UnknownNumber):
        raise TypeError("only the right end of the domain may be unknown, as an fs.UnknownNumber")
    if len(points) != 2:
        raise ValueError("a domain with an unknown end has no breakpoints: write it as (0, T)")
    start, end = points
    return check_domain((start, start + 1 if end.start is None else end.start))[0], end


def _check_names(structure: Structure) -> None:
    names = Counter(unknown.name for unknown in (*structure.unknowns, *structure.numbers))
    for name, count in names.items():
        if count > 1:
            raise ValueError(
                f"{count} different unknowns have the name {name!r}: make each once, with its own "
                "name"
            )


def _check_counts(structure: Structure) -> None:
    equations = [equation for equation in structure.equations if not equation.is_flux]
    used = set(map(id, nodes_of(equation.residual for equation in equations)))
    if not structure.unknowns:
        raise ValueError("a problem needs an unknown function, and an equation for it")
    for unknown in structure.unknowns:
        if id(unknown) not in used:
            raise ValueError(
                f"{unknown} is in no equation between functions, so nothing determines it"
            )
    names = ", ".join(unknown.name for unknown in structure.unknowns)
    if len(equations) != len(structure.unknowns):
        raise ValueError(
            f"there must be one equation between functions for each unknown function ({names}), "
            f"but there are {len(equations)}. A condition at a point is written as u(0) == 1 or "
            f"u.diff()(1) == 0"
        )
    numbers = [number.name for number in structure.numbers]
    needs = [f"{chain.order} for {chain.top}" for chain in structure.chains if chain.order]
    needs += [f"1 for {name}" for name in numbers]
    needs += [f"less {structure.implied} that the algebraic equations fix"] * bool(
        structure.implied
    )
    count, needed = (
        n - structure.implied for n in (len(structure.conditions), structure.needed_conditions)
    )
    if count != needed:
        has_hidden = any(equation.solved_for is None for equation in structure.equations)
        reasons = f" ({', '.join(needs)})" if needs else ""
        advice = ". An equation has none of the highest derivatives: differentiate it until it has"
        raise ValueError(
            f"too {'few' if count < needed else 'many'} conditions: the problem has {count}, and "
            f"needs {needed}{reasons}{advice if has_hidden else ''}"
        )


def check_points(problem: Problem, domain: tuple[Any, ...]) -> None:
    """Refuse a value at a point that the domain may not hold."""
    start, end = domain[0], domain[-1]
    for point in structure_of(problem).points:
        if not isinstance(point, Known):
            if point is not end_of(problem):
                raise ValueError(
                    f"a value at the unknown {point} needs that to be the domain's end: give "
                    f"domain=(0, {point})"
                )
        elif isinstance(end, Formula):
            if point.value != start:
                raise ValueError(
                    f"with an unknown end, values can be taken only at {start:g} and {end}, not at "
                    f"{point}"
                )
        elif not start <= point.value <= end:
            raise ValueError(
                f"the point {point} lies outside the domain ({start:g}, {end:g}): give the "
                "problem its domain, as in fs.Problem(..., domain=(a, b))"
            )
