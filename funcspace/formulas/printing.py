"""A formula as the mathematics that was typed, in plain text or in LaTeX."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from discretizations.support.graphs import fold
from funcspace.formulas.nodes import (
    Derivative,
    Formula,
    Image,
    Integral,
    Known,
    LeftEnd,
    Pointwise,
    Selection,
    Unknown,
    UnknownNumber,
    Value,
)
from funcspace.spaces import Function
from funcspace.spaces.function import formula_of, needs_mesh


class _Binding(IntEnum):
    """How tightly a text holds together."""

    RELATION = auto()
    SUM = auto()
    PRODUCT = auto()
    POWER = auto()
    ATOM = auto()


class _Text(NamedTuple):
    """`primes` is the order of the derivative that is still to be marked on the `text`."""

    text: str
    binding: _Binding = _Binding.ATOM
    primes: int = 0


_INFIX: dict[Any, tuple[str, str, _Binding]] = {
    np.equal: (" = ", " = ", _Binding.RELATION),
    np.not_equal: (" ≠ ", r" \ne ", _Binding.RELATION),
    np.less: (" < ", " < ", _Binding.RELATION),
    np.less_equal: (" ≤ ", r" \le ", _Binding.RELATION),
    np.greater: (" > ", " > ", _Binding.RELATION),
    np.greater_equal: (" ≥ ", r" \ge ", _Binding.RELATION),
    np.add: (" + ", " + ", _Binding.SUM),
    np.subtract: (" − ", " - ", _Binding.SUM),
    np.multiply: ("·", r" \cdot ", _Binding.PRODUCT),
    np.divide: ("/", "/", _Binding.PRODUCT),
}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|psi"
    "|omega"
)


def text_of(formula: Formula, is_latex: bool = False) -> str:
    printer = _Printer(is_latex)
    return printer.plain(fold(formula, _parts, printer.combine))


def primed(name: str, order: int) -> str:
    """The name of a derivative."""
    return name + (
        ["", "′", "″", "‴", "⁗"][order] if order < 5 else f"⁽{order}⁾".translate(_SUPERSCRIPTS)
    )


def _parts(node: Any) -> Sequence[Any]:
    """The nodes below one of a formula, or of a `Function` in it."""
    if isinstance(node, Known):
        return (node.value,)
    if isinstance(node, Formula):
        return node.operands
    return formula_of(node)[1] if isinstance(node, Function) else ()


class _Printer:
    def __init__(self, is_latex: bool) -> None:
        self._is_latex = is_latex

    def plain(self, part: _Text, binding: _Binding = _Binding.RELATION) -> str:
        """The text, in brackets unless it holds together as tightly as this."""
        if part.primes:
            base = self.plain(_Text(part.text, part.binding), _Binding.ATOM)
            marks = "'" * part.primes if part.primes < 4 else f"^{{({part.primes})}}"
            return f"{{{base}{marks}}}" if self._is_latex else primed(base, part.primes)
        if part.binding >= binding:
            return part.text
        return rf"\left({part.text}\right)" if self._is_latex else f"({part.text})"

    def _name(self, name: str) -> str:
        if not self._is_latex or (len(name) == 1 and name.isalpha()):
            return name
        if _GREEK.fullmatch(name):
            return f"\\{name} "
        escaped = re.sub(r"[\\{}$&#%_]", r"\\\g<0>", re.sub(r"[\\^~]", " ", name))
        return rf"\mathrm{{{escaped}}}"

    def _call(self, name: str, *parts: _Text) -> _Text:
        return _Text(f"{self._name(name)}({', '.join(map(self.plain, parts))})")

    def combine(self, node: Any, text_of: Callable[[Any], _Text]) -> _Text:
        parts = list(map(text_of, _parts(node)))
        if isinstance(node, Unknown | UnknownNumber):
            return _Text(self._name(node.name))
        if isinstance(node, Known):
            return parts[0]
        if isinstance(node, LeftEnd):
            return _Text("t_0" if self._is_latex else "t₀")
        if isinstance(node, Pointwise):
            return self._pointwise(node.function, parts)
        if isinstance(node, Derivative):
            return _Text(parts[0].text, parts[0].binding, parts[0].primes + 1)
        if isinstance(node, Value):
            return _Text(f"{self.plain(parts[0], _Binding.ATOM)}({self.plain(parts[1])})")
        if isinstance(node, Integral):
            sign = r"\int " if self._is_latex else "∫"
            return _Text(sign + self.plain(parts[0], _Binding.POWER), _Binding.SUM)
        if isinstance(node, Image):
            image = self._call(repr(node.T).removesuffix("()"), *parts)
            return image if node.entry is None else _Text(f"{image.text}[{node.entry}]")
        if isinstance(node, Selection):
            return self._call(repr(node.B).removesuffix("()"), *parts)
        if isinstance(node, Function):
            return self._function(node, parts)
        number = f"{node:.12g}".replace("-", "-" if self._is_latex else "−")
        return _Text(number, _Binding.SUM if node < 0 else _Binding.ATOM)

    def _function(self, f: Function, parts: list[_Text]) -> _Text:
        function, operands = formula_of(f)
        if function is np.multiply and isinstance(operands[1], float):  # which stood in front
            is_sign = operands[1] == -1
            return (
                self._pointwise(np.negative, parts[:1])
                if is_sign
                else self._pointwise(function, parts[::-1])
            )
        if function is np.positive:
            return parts[0]
        if operands:
            return self._pointwise(function, parts)
        name = getattr(function, "__name__", "")
        return (
            _Text("t")
            if _is_identity(f)
            else self._call(name if name.isidentifier() else "f", _Text("t"))
        )

    def _pointwise(self, function: Any, parts: list[_Text]) -> _Text:
        plain, is_latex = self.plain, self._is_latex
        if function is np.divide and is_latex:
            return _Text(rf"\frac{{{plain(parts[0])}}}{{{plain(parts[1])}}}", _Binding.POWER)
        if function in _INFIX:
            *signs, binding = _INFIX[function]
            is_associative = function in (np.add, np.multiply) and parts[1].text[0] not in "-−"
            left = plain(parts[0], _Binding.SUM if _is_negated_atom(parts[0]) else binding)
            right = plain(parts[1], binding if is_associative else _Binding(binding + 1))
            return _Text(left + signs[is_latex] + right, binding)
        if function is np.negative:
            return _Text("−-"[is_latex] + plain(parts[0], _Binding.PRODUCT), _Binding.SUM)
        if function is np.power:
            base, power = plain(parts[0], _Binding.ATOM), plain(parts[1], _Binding.ATOM)
            if is_latex:
                return _Text(f"{{{base}}}^{{{plain(parts[1])}}}", _Binding.POWER)
            raised = power.translate(_SUPERSCRIPTS) if power.isdigit() else f"^{power}"
            return _Text(base + raised, _Binding.POWER)
        if function is np.absolute:
            return _Text(f"|{plain(parts[0])}|")
        if function is np.sqrt and is_latex:
            return _Text(rf"\sqrt{{{plain(parts[0])}}}")
        return self._call(getattr(function, "__name__", "f"), *parts)


def _is_negated_atom(part: _Text) -> bool:
    """Whether it may stand first in a product without brackets, as −2 does."""
    return part.text[0] in "-−" and " " not in part.text


def _is_identity(f: Function) -> bool:
    points = np.array([0.3, 0.7])
    try:
        return not needs_mesh(f) and bool((f(points) == points).all())
    except (ArithmeticError, TypeError, ValueError):  # it belongs to another interval
        return False


Formula.printer = staticmethod(text_of)
