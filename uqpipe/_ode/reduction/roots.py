"""The root of one rate that attracts, as a formula that holds for all values and loses no digits."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from uqpipe._expressions.graph import ONE, ZERO, Node, apply, dependants, in_order, substitute, total, where
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._expressions.operators import KINKS, SUMS
from uqpipe._expressions.translate import branches
from uqpipe._ode.reduction.rational import NoClosedForm, Ratio, as_ratio
from uqpipe._ode.reduction.residues import PRIME, Residues, plain_symbols, pruned

_MOST_KINKS = 3


@dataclass(frozen=True)
class StableRoot:
    """Where one of the `switches` changes sign, the root that `value` follows gives way."""

    value: Node
    switches: tuple[Node, ...] = ()


def plain_ratio(rate: Node, unknown: Node, scales: Collection[Node], residues: Residues) -> Ratio:
    """Without what cancels, and without those of the positive `scales` that multiply it all, as eps may."""
    ratio = as_ratio(rate, unknown, residues)
    found = [pruned(each, residues) for each in ratio.numerator]
    for scale in (each for each in plain_symbols(found) if each in scales):
        others = substitute(found, {scale: ONE})
        old, new = residues(found[0]), residues(others[0])
        pairs = zip(found, others, strict=True)
        if new and all((residues(a) * new - residues(b) * old) % PRIME == 0 for a, b in pairs):
            found = others
    return replace(ratio, numerator=found)


def stable_root(rate: Node, unknown: Node, start: Values, scales: Collection[Node] = ()) -> StableRoot:
    """`start` has a value for each symbol. A kink such as max() makes two rates, each with its own root."""
    moving = dependants([rate], [unknown])
    kinks = [node for node in in_order([rate]) if node.op in KINKS and node in moving]
    if not 0 < len(kinks) <= _MOST_KINKS:
        return _smooth_root(plain_ratio(rate, unknown, scales, Residues()), unknown, start)
    test, *sides = branches(kinks[0].op, kinks[0].args)
    gap, found, errors = test.args[1] - test.args[0], [], []
    for side, margin in zip(sides, (gap, -gap), strict=True):
        try:
            root = stable_root(substitute([rate], {kinks[0]: side})[0], unknown, start, scales)
            found.append((margin, root, substitute([margin], {unknown: root.value})[0]))
        except NoClosedForm as error:
            errors.append(error)
    if not found:
        raise errors[0]
    # If both roots lie on their own sides, the one on the side of the start counts.
    (_, first, margin), *others = sorted(found, key=lambda x: not Formula(x[:1]).table(start, 1).item() >= 0)
    if not others:
        return StableRoot(first.value, (*first.switches, margin))
    second = others[0][1]
    return StableRoot(where(margin >= 0, first.value, second.value), first.switches + second.switches)


def _smooth_root(ratio: Ratio, unknown: Node, start: Values) -> StableRoot:
    """No solution passes a pole, so the start decides which side of one it is on."""

    def at_start(*nodes: Node) -> list[float]:
        return Formula(nodes).table(start, 1)[0].tolist()

    has_zero, (own,) = ratio.order > 0, at_start(unknown)
    if ratio.degree > 2:
        raise NoClosedForm(f"is of degree {ratio.degree + max(ratio.order, 0)} in {unknown.value}")
    if ratio.degree < 0 or not (ratio.degree or has_zero):
        raise NoClosedForm(f"does not change sign with {unknown.value}")
    if ratio.degree == 0:
        return StableRoot(ZERO)
    if ratio.degree == 1 and not has_zero:
        return StableRoot(-ratio.numerator[0] / ratio.numerator[1])
    (divisor,) = at_start(total(x * apply("^", unknown, k) for k, x in enumerate(ratio.denominator)))
    is_turned = (divisor < 0) != (own < 0 and ratio.order < 0 and ratio.order % 2 == 1)
    c, b, *rest = (-each if is_turned else each for each in ratio.numerator)
    if not rest:
        return StableRoot(where(c > 0, -c / b, 0), (c,))
    root = _falling_root(rest[0], b, c, start)
    if not has_zero:
        return StableRoot(root)
    # With an Allee effect both 0 and the root attract, and the other root parts their basins.
    growth, upper, lower = at_start(c, root, _falling_root(-rest[0], -b, -c, start))
    return (
        StableRoot(root) if growth < 0 < lower < min(own, upper) else StableRoot(where(c > 0, root, 0), (c,))
    )


def _falling_root(a: Node, b: Node, c: Node, start: Values) -> Node:
    """Where a·y² + b·y + c falls through 0. Each of its two forms adds numbers of one sign."""
    slope = apply("sqrt", apply("^", b, 2) - 4 * a * c)
    if_positive, if_negative = (b + slope) / (-2 * a), 2 * c / (slope - b)
    return {1: if_positive, -1: if_negative}.get(evident_sign(b, start)) or where(
        b > 0, if_positive, if_negative
    )


def evident_sign(root: Node, start: Values) -> int:
    """The one that all its terms have, for as long as no symbol turns negative; 0 if there is none."""
    signs: dict[Node, int] = {}
    for node in in_order([root]):
        parts = [signs[arg] for arg in node.args]
        if not parts:
            value = node.value if node.op == "constant" else np.min(start[node])
            signs[node] = 1 if value >= 0 else -(node.op == "constant")
        elif node.op in SUMS:
            first, *others = (own * part for own, part in zip(SUMS[node.op], parts, strict=True))
            signs[node] = first * all(other == first for other in others)
        else:
            signs[node] = prod(parts) if node.op in ("*", "/") else int(node.op == "^" and parts[0] == 1)
    return signs[root]
