"""Which terms of a small expression cancel, and how large they are before they do."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product, zip_longest
from math import inf, prod

from uqpipe._expressions.graph import (
    ONE,
    ZERO,
    Node,
    constant,
    dependants,
    in_order,
    supports,
    symbols_in,
    total,
    where,
)
from uqpipe._expressions.operators import SUMS

# The coefficient of each product. A factor is anything that is not a sum, a product or a number.
Polynomial = dict[tuple[Node, ...], float]

_MOST_TERMS = 200
_MOST_VISITS = 10_000
_CANCELLED = 1e-14

# The operations that can hold a term or a factor.
_SPLIT = ("+", "-", "*", "/", "where", "neg", "^", "sqrt")


def whole_power(node: Node, highest: float = inf) -> int | None:
    """The exponent, if the node is a power with a whole one that is no larger."""
    if node.op == "^" and node.args[1].op == "constant":
        power = node.args[1].value
        return int(power) if abs(power) <= highest and power % 1 == 0 else None
    return None


def multiplied_out(roots: Sequence[Node]) -> list[Polynomial]:
    """A part with too many terms stays whole, as one factor."""
    places: dict[Node, int] = {}
    found: dict[Node, Polynomial] = {}

    def factor(node: Node) -> Polynomial:
        places.setdefault(node, len(places))
        return {(node,): 1.0}

    for node in in_order(roots):
        parts = [found[arg] for arg in node.args]
        terms: list[tuple[tuple[Node, ...], float]]
        if node.op == "/":
            divisor = node.args[1]
            parts[1] = {(): (1 / divisor).value} if divisor.op == "constant" else factor(ONE / divisor)
        if node.op == "constant":
            terms = [((), node.value)]
        elif signs := SUMS.get(node.op):
            terms = [(k, sign * x) for sign, part in zip(signs, parts, strict=True) for k, x in part.items()]
        elif node.op in ("*", "/") and len(parts[0]) * len(parts[1]) <= _MOST_TERMS:
            pairs = product(parts[0].items(), parts[1].items())
            terms = [(tuple(sorted(a + b, key=places.__getitem__)), x * y) for (a, x), (b, y) in pairs]
        else:
            terms = list(factor(node).items())
        is_small = len(terms) <= _MOST_TERMS and all(len(factors) <= _MOST_TERMS for factors, _ in terms)
        found[node] = _collected(terms) if is_small else factor(node)
    return [found[root] for root in roots]


def without_cancelled(node: Node) -> Node:
    """The same value without the symbols that cancel, as I0 does in (N − I0) + I0."""
    (terms,) = multiplied_out([node])
    shorter = total(prod(factors, start=constant(weight)) for factors, weight in terms.items())
    return shorter if len(symbols_in([shorter])) < len(symbols_in([node])) else node


def difference(left: Node, right: Node) -> Node:
    """left − right, without the terms that are written on both sides. Nothing is multiplied out."""
    counts: dict[Node, int] = defaultdict(int)
    waiting = [(right, -1), (left, 1)]
    for _ in range(_MOST_VISITS):
        if not waiting:
            result = ZERO
            for term, count in counts.items():
                result = result + count * term if count > 0 else result - (-count) * term
            return result
        node, sign = waiting.pop()
        if signs := SUMS.get(node.op):
            waiting += reversed([(arg, sign * own) for arg, own in zip(node.args, signs, strict=True)])
        else:
            counts[node] += sign
    return left - right


def _collected(terms: Sequence[tuple[tuple[Node, ...], float]]) -> Polynomial:
    alike = defaultdict(list)
    for factors, weight in terms:
        alike[factors].append(weight)
    return {
        factors: sum(weights)
        for factors, weights in alike.items()
        if not abs(sum(weights)) < _CANCELLED * max(map(abs, weights)) and any(weights)
    }


def term_sizes(
    expressions: Sequence[Node], variables: Sequence[Node], without: Sequence[Node] = ()
) -> list[Node]:
    """The sum of the sizes of each expression's terms, which sets the size of its rounding.

    `without` has a state for each expression, and the terms with that state as a factor are left out.
    """
    moving = dependants(expressions, variables)
    leaves = {node for node in in_order(expressions) if node not in moving or node.op not in _SPLIT}
    held, found = supports(expressions, without), []
    # A part that does not hold the state has one size in all the expressions, and most parts are such.
    common = {node: abs(node) for node in leaves}
    for expression, state in zip_longest(expressions, without):
        sizes, own = {}, held.get(state, 0)
        for node in in_order([expression], leaves):
            if node in leaves:
                sizes[node] = ZERO if node is state else common[node]
            elif held[node] & own:
                sizes[node] = _size(node, sizes)
            else:
                sizes[node] = common[node] = common.get(node) or _size(node, sizes)
        found.append(sizes[expression])
    return found


def _size(node: Node, sizes: Mapping[Node, Node]) -> Node:
    first, last = sizes[node.args[0]], sizes[node.args[-1]]
    if node.op in ("+", "-"):
        return first + last
    if node.op == "*":
        return first * last
    if node.op == "/":
        return first / abs(node.args[1])
    if node.op == "where":
        return where(node.args[0], sizes[node.args[1]], last)
    return first if node.op == "neg" or first is ZERO else abs(node)
