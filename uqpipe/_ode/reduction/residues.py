"""Whether two expressions are the same, told from their values modulo a prime at a random point.

That arithmetic is exact, so it needs no tolerance, and it takes one pass over the graph where multiplying out
could take for ever. Two rational functions that differ agree there with a chance of about their degree over
the prime (Schwartz and Zippel). Any other function counts as a new variable for each value of its operands.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from hashlib import blake2b

from uqpipe._expressions.graph import ONE, ZERO, Node, in_order, substitute
from uqpipe._expressions.operators import SUMS
from uqpipe._expressions.polynomial import whole_power

PRIME = 2**61 - 1
_HIGHEST_POWER = 64
# Simplifying tries each symbol in turn, and is for expressions that someone might read.
_MOST_PRUNED = 600


def is_rational(node: Node) -> bool:
    return node.op in SUMS or node.op in ("*", "/") or whole_power(node, _HIGHEST_POWER) is not None


def residue_of(number: float) -> int:
    """Of the simple fraction that it was rounded from, so that 1 − 0.9 is 0.1."""
    exact = Fraction(number).limit_denominator(10**6)
    if abs(exact - number) > 1e-15 * abs(number):
        exact = Fraction(f"{number:.14g}")
    return exact.numerator * pow(exact.denominator, -1, PRIME) % PRIME


class Residues:
    """Each `seed` is another point, except in the symbols that are `given`."""

    def __init__(self, seed: int = 0, given: Mapping[Node, int] | None = None) -> None:
        self._seed, self._known = seed, dict(given or {})

    def __call__(self, root: Node) -> int:
        known = self._known
        if root not in known:
            for node in in_order([root], known):
                if node not in known:
                    known[node] = self._value(node, [known[arg] for arg in node.args]) % PRIME
        return known[root]

    def moved(self, steps: Mapping[Node, int]) -> "Residues":
        return Residues(self._seed, {node: (self(node) + step) % PRIME for node, step in steps.items()})

    def _value(self, node: Node, args: Sequence[int]) -> int:
        if node.op == "constant" and math.isfinite(node.value):
            return residue_of(node.value)
        if signs := SUMS.get(node.op):
            return sum(sign * arg for sign, arg in zip(signs, args, strict=True))
        if node.op == "*":
            return args[0] * args[1]
        if node.op == "/" and args[1]:
            return args[0] * pow(args[1], -1, PRIME)
        if (power := whole_power(node, _HIGHEST_POWER)) is not None and (args[0] or power > 0):
            return pow(args[0], power, PRIME)
        words = repr((self._seed, node.op, node.value, *args)).encode()
        return int.from_bytes(blake2b(words, digest_size=8).digest())


def without(node: Node, idle: Iterable[Node], residues: Residues) -> Node:
    """With 0 or 1 in place of each of the `idle` symbols, where that leaves its value as it is."""
    for each in idle:
        others = (substitute([node], {each: number})[0] for number in (ZERO, ONE))
        node = next((other for other in others if residues(other) == residues(node)), node)
    return node


def plain_symbols(nodes: Sequence[Node]) -> list[Node]:
    """Those that stand in no function; none if the expressions are long."""
    order = in_order(nodes)
    inside = set(in_order(node for node in order if node.args and not is_rational(node)))
    return [node for node in order if node.op == "symbol" and node not in inside] * (
        len(order) <= _MOST_PRUNED
    )


def pruned(node: Node, residues: Residues) -> Node:
    """Without the symbols that cancel."""
    return without(node, plain_symbols([node]), residues) if residues(node) else ZERO


def as_fraction(residue: int) -> Fraction:
    """The fraction of small numbers that has this residue, by Euclid's algorithm stopped halfway."""
    (high, before), (low, weight) = (PRIME, 0), (residue, 1)
    while low * low > PRIME // 2:
        times = high // low
        (high, before), (low, weight) = (low, weight), (high - times * low, before - times * weight)
    return Fraction(low, weight)
