"""Splits each rate into its inflow and its outflow.

At an equilibrium the two are equal. The log of their ratio has no unit, is close to linear in the logs of
the states, and has no root where a state merely vanishes, so Newton's method converges on it from afar.
"""

from collections.abc import Collection, Mapping, Sequence

from uqpipe._expressions.graph import ZERO, Node, apply, dependants, in_order, where
from uqpipe._expressions.operators import OPERATORS
from uqpipe._expressions.translate import branches

# Two expressions that are never negative while no state is; the rate is the first less the second.
Flows = tuple[Node, Node]


def split(rates: Sequence[Node], states: Collection[Node]) -> list[Flows]:
    moving = dependants(rates, states)
    flows: dict[Node, Flows] = {}
    for node in in_order(rates):
        if node not in moving:
            flows[node] = where(node < 0, 0, node), where(node < 0, -node, 0)
        elif node.op == "symbol" or OPERATORS[node.op].never_negative:
            flows[node] = node, ZERO
        else:
            flows[node] = _combined(node, flows)
    return [flows[rate] for rate in rates]


def _combined(node: Node, flows: Mapping[Node, Flows]) -> Flows:
    (gain, loss), (other_gain, other_loss), last = flows[node.args[0]], flows[node.args[-1]], node.args[-1]
    match node.op:
        case "+":
            return gain + other_gain, loss + other_loss
        case "-":
            return gain + other_loss, loss + other_gain
        case "neg":
            return loss, gain
        case "*":
            return gain * other_gain + loss * other_loss, gain * other_loss + loss * other_gain
        case "/" if other_loss is ZERO:
            return gain / last, loss / last
        case "/":
            return _chosen(last < 0, (loss / -last, gain / -last), (gain / last, loss / last))
        case "^" if loss is ZERO:
            return node, ZERO
        case "abs":
            return _chosen(last < 0, (loss, gain), (gain, loss))
    if OPERATORS[node.op].branches:
        test, then, otherwise = branches(node.op, node.args)
        return _chosen(test, flows[then], flows[otherwise])
    # A log or a sine passes through zero with no terms to part, so both sides get the same smooth addition.
    size = apply("sqrt", 1 + node * node)
    return size + node / 2, size - node / 2


def _chosen(test: Node, then: Flows, otherwise: Flows) -> Flows:
    return where(test, then[0], otherwise[0]), where(test, then[1], otherwise[1])
