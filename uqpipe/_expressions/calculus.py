"""Exact derivatives, taken on the graph so that shared parts are differentiated once."""

import math
from collections.abc import Callable, Mapping, Sequence

from uqpipe._expressions.graph import (
    ONE,
    TESTS,
    ZERO,
    Node,
    apply,
    constant,
    dependants,
    in_order,
    maximum,
    minimum,
    rewrite,
    substitute,
    where,
)

# Each rule gets the node, its operands and their derivatives. At a kink (abs, min, max) the derivative
# is the one-sided one in the direction of travel, which is what `max(I, 0)` at I = 0 needs.
_RULES: dict[str, Callable[..., Node]] = {
    "+": lambda f, a, b, da, db: da + db,
    "-": lambda f, a, b, da, db: da - db,
    "*": lambda f, a, b, da, db: da * b + a * db,
    "/": lambda f, a, b, da, db: (da - f * db) / b,
    "^": lambda f, a, b, da, db: b * apply("^", a, b - 1) * da + f * apply("log", a) * db,
    "neg": lambda f, a, da: -da,
    "exp": lambda f, a, da: f * da,
    "log": lambda f, a, da: da / a,
    "log10": lambda f, a, da: da / (a * math.log(10)),
    "sqrt": lambda f, a, da: da / (2 * f),
    "sin": lambda f, a, da: apply("cos", a) * da,
    "cos": lambda f, a, da: -apply("sin", a) * da,
    "tanh": lambda f, a, da: (1 - f * f) * da,
    "abs": lambda f, a, da: where(a > 0, da, where(a < 0, -da, abs(da))),
    "max": lambda f, a, b, da, db: where(a > b, da, where(a < b, db, maximum(da, db))),
    "min": lambda f, a, b, da, db: where(a < b, da, where(a > b, db, minimum(da, db))),
    "where": lambda f, test, a, b, dtest, da, db: where(test, da, db),
}


def jacobian(rows: Sequence[Node], variables: Sequence[Node]) -> dict[tuple[int, int], Node]:
    """The entries ∂rows[i]/∂variables[j] that are not identically zero."""
    gradients = _forward(rows, {variable: {j: ONE} for j, variable in enumerate(variables)})
    return {(i, j): gradient[j] for i, gradient in enumerate(gradients) for j in sorted(gradient)}


def along(rows: Sequence[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """The derivative of each row when each variable moves at the rate given for it."""
    gradients = _forward(rows, {variable: {0: rate} for variable, rate in direction.items()})
    return [gradient.get(0, ZERO) for gradient in gradients]


def from_above(rows: Sequence[Node], variables: Sequence[Node]) -> list[Node]:
    """The rows with each test on the `variables` decided as it is when all of them are just above 0.

    A test such as `I > 0` is false at 0 itself, so a derivative there would be that of the wrong branch.
    """
    moving = dependants(rows, variables)
    zero, tiny = dict.fromkeys(variables, ZERO), dict.fromkeys(variables, constant(1e-60))

    def side(gap: Node) -> Node:
        """A number with the sign of the gap. The last resort serves a tie of higher order, or a 0/0."""
        value, slope = substitute([gap, *along([gap], dict.fromkeys(variables, ONE))], zero)
        return where(abs(value) > 0, value, where(abs(slope) > 0, slope, substitute([gap], tiny)[0]))

    def decided(node: Node, args: tuple[Node, ...]) -> Node | None:
        if node.op in TESTS and node in moving:
            return apply(node.op, side(args[0] - args[1]), 0)
        if node.op == "where" and node.args[0] in moving and node.args[0].op not in TESTS:
            return where(apply("!=", side(args[0]), 0), *args[1:])
        return None

    return rewrite(rows, decided)


def _forward(rows: Sequence[Node], seeds: dict[Node, dict[int, Node]]) -> list[dict[int, Node]]:
    gradients = dict(seeds)
    for node in in_order(rows, seeds):
        if node in seeds:
            continue
        parts = [gradients[arg] for arg in node.args]
        if node.op in TESTS or not any(parts):
            gradients[node] = {}
        elif node.op == "+" and parts[0].keys().isdisjoint(parts[1]):
            gradients[node] = parts[0] | parts[1]  # long sums would otherwise take quadratic time
        else:
            rule = _RULES[node.op]
            entries = {
                key: rule(node, *node.args, *(part.get(key, ZERO) for part in parts))
                for key in sorted(set().union(*parts))
            }
            gradients[node] = {key: entry for key, entry in entries.items() if entry is not ZERO}
    return [gradients[row] for row in rows]
