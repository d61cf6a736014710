"""Walking an expression of any depth, in time proportional to its size."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

Node = TypeVar("Node")
Value = TypeVar("Value")


def in_order(root: Node, operands: Callable[[Node], Sequence[Node]]) -> list[Node]:
    """Each node once, after all its operands. Nodes are told apart by identity."""
    order, seen, stack = [], {id(root)}, [(root, iter(operands(root)))]
    while stack:
        node, remaining = stack[-1]
        for operand in remaining:
            if id(operand) not in seen:
                seen.add(id(operand))
                stack.append((operand, iter(operands(operand))))
                break
        else:
            order.append(node)
            stack.pop()
    return order


def fold(
    root: Node,
    operands: Callable[[Node], Sequence[Node]],
    combine: Callable[[Node, Callable[[Node], Value]], Value],
) -> Value:
    """The root's value, where `combine(node, value_of)` gives a node's from its operands'.

    A value is dropped after its last use, so a long sum holds few at a time.
    """
    order = in_order(root, operands)
    uses = Counter(id(operand) for node in order for operand in operands(node))
    values: dict[int, Value] = {}
    for node in order:
        values[id(node)] = combine(node, lambda operand: values[id(operand)])
        for key in map(id, operands(node)):
            uses[key] -= 1
            if not uses[key]:
                del values[key]
    return values[id(root)]
