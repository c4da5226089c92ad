"""From a graph back to text in the grammar, and a shorter graph of the same value to write."""

from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from math import isfinite
from operator import mul

from uqpipe._expressions.graph import ONE, ZERO, Node, apply, constant, in_order
from uqpipe._expressions.operators import COMPARISON, OPERATORS, POWER, PRODUCT, SUM, SUMS
from uqpipe._expressions.polynomial import whole_power

_ATOM = POWER + 1
_HIGHEST_POWER = 12
# Factors with their powers, and a sum of such products with their weights.
_Product = tuple[tuple[Node, int], ...]
_Sum = dict[_Product, Fraction]


def text_of(root: Node, longest: int, *, digits: int = 0) -> str | None:
    """None if it would be longer, or has a part that only uqpipe can make. Numbers are exact by default."""
    found: dict[Node, tuple[str, int]] = {}

    def held(node: Node, binding: int) -> str:
        text, own = found[node]
        return text if own >= binding else f"({text})"

    for node in in_order([root]):
        if node.op == "symbol":
            found[node] = node.value, _ATOM
        elif node.op == "constant":
            text = f"{node.value:.{digits}g}" if digits else repr(node.value).removesuffix(".0")
            found[node] = text, SUM if node.value < 0 else _ATOM
        elif OPERATORS[node.op].is_hidden:
            return None
        elif (own := OPERATORS[node.op].binding) is None:
            found[node] = f"{node.op}({', '.join(found[arg][0] for arg in node.args)})", _ATOM
        elif node.op == "neg":
            found[node] = f"-{held(node.args[0], PRODUCT)}", SUM
        else:
            sign = node.op if own > SUM else f" {node.op} "
            left = held(node.args[0], own + (own in (POWER, COMPARISON)))
            found[node] = left + sign + held(node.args[1], own + 1), own
        if len(found[node][0]) > longest:
            return None
    return found[root][0]


def tidied(roots: Iterable[Node]) -> list[Node]:
    """With signs, numbers, like factors and like terms gathered. No product of sums is multiplied out.

    x/x becomes 1, so the result may have a value where the original has none.
    """
    roots, sums = list(roots), dict[Node, _Sum]()
    products: dict[frozenset[tuple[Node, int]], _Product] = {}

    def product(parts: Iterable[tuple[_Sum, int]]) -> _Sum:
        weight, powers = Fraction(1), dict[Node, int]()
        for part, power in parts:
            if not part and power > 0:
                return {}
            if len(part) == 1:
                ((factors, own),) = part.items()
            else:
                own = Fraction(-1 if part and max(part.values()) < 0 else 1)
                factors = ((_added({key: own * x for key, x in part.items()}), 1),)
            weight *= own**power
            for factor, count in factors:
                powers[factor] = powers.get(factor, 0) + count * power
        kept = tuple((factor, count) for factor, count in powers.items() if count)
        return {products.setdefault(frozenset(kept), kept): weight}

    for node in in_order(roots):
        parts = [sums[arg] for arg in node.args]
        if node.op == "constant" and isfinite(node.value):
            sums[node] = {(): Fraction(repr(node.value))} if node.value else {}
        elif signs := SUMS.get(node.op):
            terms: _Sum = {}
            for sign, part in zip(signs, parts, strict=True):
                for key, weight in part.items():
                    terms[key] = terms.get(key, 0) + sign * weight
            sums[node] = {key: weight for key, weight in terms.items() if weight}
        elif node.op in ("*", "/"):
            sums[node] = product(zip(parts, (1, 1 if node.op == "*" else -1), strict=True))
        elif (power := whole_power(node, _HIGHEST_POWER)) and _is_modest(parts[0]):
            sums[node] = product([(parts[0], power)])
        else:
            whole = apply(node.op, *map(_added, parts)) if parts else node
            sums[node] = {((whole, 1),): Fraction(1)} if whole is not ZERO else {}
    return [_added(sums[root]) for root in roots]


def _is_modest(terms: _Sum) -> bool:
    """Powers of powers would give an exact weight more digits than memory holds."""
    return all(max(abs(x.numerator), x.denominator) < 10**20 for x in terms.values())


def _added(terms: _Sum) -> Node:
    """A term that is added comes first, if there is one."""
    first = next((key for key, weight in terms.items() if weight > 0), None)
    result = ZERO
    for key in sorted(terms, key=lambda key: key != first):
        term = _multiplied(key, abs(terms[key]))
        result = result + term if terms[key] > 0 else result - term
    return result


def _multiplied(factors: _Product, weight: Fraction) -> Node:
    is_ratio = weight.denominator in (2, 4) or (weight.denominator < 10**9 and 10**30 % weight.denominator)
    top, bottom = weight.as_integer_ratio() if is_ratio and factors else (weight, 1)
    above, below = (
        reduce(mul, [apply("^", x, side * n) for x, n in factors if side * n > 0], ONE * number)
        for side, number in ((1, constant(float(min(top, 1.7e308)))), (-1, constant(bottom)))
    )
    return above / below
