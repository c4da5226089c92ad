"""Sums of states that never change, or that change slowly although their parts are fast."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from math import prod

import numpy as np

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import ONE, Node, total
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._expressions.polynomial import multiplied_out
from uqpipe._ode.reduction.residues import PRIME, Residues, as_fraction

# The weight of each state in a sum. The first is 1, and that state is in no other of a system's sums.
Weights = Mapping[Node, float]

# A flow is among the fast ones if it is at least this share of the fastest, for each member of its state.
_COMPARABLE = 0.1


def weighted(weights: Weights, values: Mapping[Node, Node] | None = None) -> Node:
    return total(weight * (values[state] if values else state) for state, weight in weights.items())


def conserved_totals(rates: Mapping[Node, Node], fast: Sequence[Node]) -> list[Weights]:
    """Each is of `fast` states, and perhaps one other, which is then its first and is as fast as they are."""
    points = [Residues(seed) for seed in range(len(fast) + 2)]
    basis: list[tuple[int, list[int], dict[Node, int]]] = []
    found: list[Weights] = []
    for state in (*reversed(fast), *(each for each in rates if each not in fast)):
        row, mixture = [point(rates[state]) for point in points], {state: 1}
        for place, other, parts in basis:
            if times := row[place]:
                row = [(a - times * b) % PRIME for a, b in zip(row, other, strict=True)]
                mixture |= {x: (mixture.get(x, 0) - times * part) % PRIME for x, part in parts.items()}
        if not any(row):
            weights = {x: float(as_fraction(mixture[x])) for x in (state, *fast) if mixture.get(x)}
            if len(weights) > 1 and not points[0](weighted(weights, rates)):
                found.append(weights)
        elif state in fast:
            place = next(k for k, entry in enumerate(row) if entry)
            scale = pow(row[place], -1, PRIME)
            basis.append(
                (place, [x * scale % PRIME for x in row], {x: y * scale for x, y in mixture.items()})
            )
    return found


def slow_totals(rates: Mapping[Node, Node], fast: Collection[Node], start: Values) -> Iterator[list[Node]]:
    """Sets of states among which the fast flows only move individuals, as between patches."""
    terms = dict(zip(rates, multiplied_out(list(rates.values())), strict=True))
    typical = max(float(np.abs(start[state]).max()) for state in rates) / 100 or 1.0
    values = {**start, **{state: np.where(start[state], start[state], typical) for state in rates}}

    @cache
    def losses(state: Node) -> dict[tuple[Node, ...], float]:
        own = {key: weight for key, weight in terms[state].items() if weight < 0 and state in key}
        flows = Formula([prod(key, start=ONE) * weight / state for key, weight in own.items()])
        return dict(zip(own, np.nan_to_num(np.abs(flows.table(values, 1)[0])), strict=True))

    seen: set[Node] = set()
    for first in (state for state in fast if state not in seen):
        if not (fastest := max(losses(first).values(), default=0)):
            continue
        members, flows, takers = [first], set(), {}
        for state in members:
            own = losses(state)
            least = _COMPARABLE * (max(own.values(), default=0) if state in fast else fastest)
            flows |= (keys := {key for key, size in own.items() if size >= least})
            takers[state] = [x for x in rates if any(terms[x].get(key, 0) > 0 for key in keys)]
            gains = {key for key, weight in terms[state].items() if weight > 0}
            givers = [
                x for x in rates if any(losses(x).get(key, 0) >= _COMPARABLE * fastest for key in gains)
            ]
            members += [x for x in dict.fromkeys([*takers[state], *givers]) if x not in members]
        returning = set(members).intersection(fast)
        while more := {x for x in members if not returning.isdisjoint(takers[x])} - returning:
            returning |= more
        cancel = all(abs(sum(terms[x].get(key, 0) for x in members)) < 1e-12 for key in flows)
        rate = total(rates[state] for state in members)
        slopes = Formula(list(jacobian([rate], list(rates)).values())).table(values, 1)
        is_slow = Residues()(rate) and (np.abs(slopes) < _COMPARABLE * fastest).all()
        if (
            cancel
            and is_slow
            and seen.isdisjoint(members)
            and all(x in returning for x in members if takers[x])
        ):
            seen.update(members)
            yield [state for state in rates if state in members]
