"""How large an expression's terms are before they cancel."""

from collections.abc import Sequence
from itertools import zip_longest

from uqpipe._expressions.graph import ZERO, Node, dependants, in_order, where

# The operations that can hold a term or a factor.
_SPLIT = ("+", "-", "*", "/", "where", "neg", "^", "sqrt")


def term_sizes(
    expressions: Sequence[Node], variables: Sequence[Node], without: Sequence[Node] = ()
) -> list[Node]:
    """The sum of the sizes of each expression's terms, which sets the size of its rounding.

    `without` has a state for each expression, and the terms with that state as a factor are left out.
    """
    moving = dependants(expressions, variables)
    leaves = {node for node in in_order(expressions) if node not in moving or node.op not in _SPLIT}
    return [_size(expression, state, leaves) for expression, state in zip_longest(expressions, without)]


def _size(expression: Node, state: Node | None, leaves: set[Node]) -> Node:
    sizes: dict[Node, Node] = {}
    for node in in_order([expression], leaves):
        if node in leaves:
            sizes[node] = ZERO if node is state else abs(node)
            continue
        first, last = sizes[node.args[0]], sizes[node.args[-1]]
        if node.op in ("+", "-"):
            sizes[node] = first + last
        elif node.op == "*":
            sizes[node] = first * last
        elif node.op == "/":
            sizes[node] = first / abs(node.args[1])
        elif node.op == "where":
            sizes[node] = where(node.args[0], sizes[node.args[1]], last)
        else:
            sizes[node] = first if node.op == "neg" or first is ZERO else abs(node)
    return sizes[expression]
