"""The matrix I/(γh) − J of a Rosenbrock step, kept sparse.

One total such as N = S + I + R, or a force of infection, makes most of a Jacobian non-zero. Giving that
total an unknown and an equation of its own leaves a larger but far sparser system with the same solution.
"""

from collections import Counter
from collections.abc import Sequence

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import ONE, ZERO, Node, in_order, substitute, symbol

# A total of m variables that is used by r rows costs m·r entries, or m + r + 1 with its own unknown.
_WORTHWHILE = 8


def step_matrix(
    rates: Sequence[Node], states: Sequence[Node], shifts: Sequence[Node]
) -> tuple[int, dict[tuple[int, int], Node]]:
    """The size and entries of diag(shifts) − J. Unknowns past the states belong to shared totals."""
    totals = _shared_totals(rates, states)
    unknowns = {total: symbol(f"[total {k}]") for k, total in enumerate(totals)}
    rows = substitute(rates, unknowns)
    for total in totals:
        rows += substitute([total], {other: name for other, name in unknowns.items() if other is not total})
    entries = jacobian(rows, [*states, *unknowns.values()])
    values = substitute(entries.values(), {name: total for total, name in unknowns.items()})
    matrix = {(i, i): shifts[i] if i < len(states) else ONE for i in range(len(rows))}
    for key, value in zip(entries, values, strict=True):
        matrix[key] = matrix.get(key, ZERO) - value
    return len(rows), matrix


def _shared_totals(rates: Sequence[Node], states: Sequence[Node]) -> list[Node]:
    order = in_order(rates)
    users = Counter(arg for node in order for arg in set(node.args))
    rows = dict.fromkeys(order, 0)
    for i, rate in enumerate(rates):
        rows[rate] |= 1 << i
    for node in reversed(order):
        for arg in node.args:
            rows[arg] |= rows[node]
    variables = {state: 1 << j for j, state in enumerate(states)}
    totals: list[Node] = []
    for node in order:
        mask = variables.get(node, 0)
        for arg in node.args:
            mask |= variables[arg]
        if users[node] > 1 and mask and (mask.bit_count() - 1) * (rows[node].bit_count() - 1) >= _WORTHWHILE:
            mask = 1 << len(states) + len(totals)
            totals.append(node)
        variables[node] = mask
    return totals
