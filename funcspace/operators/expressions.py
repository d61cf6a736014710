"""The shapes of an operator expression, and how one is flattened and printed."""

from collections.abc import Generator
from typing import Any

from funcspace.operators.circuit import Circuit, Step

_SHOWN_DEPTH = 6


class SumOf:
    def __init__(self, *terms: tuple[float, Any]) -> None:
        self.terms = terms


class CompositionOf:
    def __init__(self, outer: Any, inner: Any) -> None:
        self.outer, self.inner = outer, inner


class AdjointOf:
    operator: Any


def flattened(root: Any) -> Circuit:
    """The steps of an expression. A part that meets the same input twice is done once."""
    steps: list[Step] = []

    def emit(operator: Any, *terms: tuple[float, int]) -> int:
        steps.append(Step(operator, terms))
        return len(steps)

    def expand(T: Any, adjoint: bool, slot: int) -> Generator[Any, int, int]:
        """Yield each part with its input, be sent its output's slot, and return one's own."""
        if isinstance(T, AdjointOf):
            return (yield T.operator, not adjoint, slot)
        if isinstance(T, CompositionOf):
            for part in (T.outer, T.inner) if adjoint else (T.inner, T.outer):
                slot = yield part, adjoint, slot
            return slot
        if isinstance(T, SumOf):
            terms = []
            for factor, part in T.terms:
                terms.append((factor, (yield part, adjoint, slot)))
            return emit(None, *terms)
        return emit(T.adjoint if adjoint else T, (1.0, slot))

    done: dict[object, int] = {}
    stack: list[tuple[object, Generator[Any, int, int]]] = [(None, expand(root, False, 0))]
    answer: Any = None
    while stack:
        try:
            part, adjoint, slot = stack[-1][1].send(answer)
        except StopIteration as end:
            answer = done[stack.pop()[0]] = end.value
            continue
        if (answer := done.get(key := (id(part), adjoint, slot))) is None:
            stack.append((key, expand(part, adjoint, slot)))
    return Circuit(steps)


def text_of(T: Any, depth: int = _SHOWN_DEPTH) -> str:
    if isinstance(T, AdjointOf):
        return f"{text_of(T.operator, depth)}.adjoint"
    if not isinstance(T, SumOf | CompositionOf):
        return repr(T)
    if depth and isinstance(T, CompositionOf):
        return f"({text_of(T.outer, depth - 1)} @ {text_of(T.inner, depth - 1)})"
    if depth and isinstance(T, SumOf):
        terms = (
            f"{'' if c == 1 else f'{c:g} * '}{text_of(part, depth - 1)}" for c, part in T.terms
        )
        return f"({' + '.join(terms)})"
    return "..."
