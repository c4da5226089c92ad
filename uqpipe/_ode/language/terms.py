"""Each rate as its gains and losses, gathered by the states that they are proportional to.

A flow from one state to another is then a loss of the one and a gain of the other under the same key,
however each equation orders, groups or guards it.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from itertools import product
from typing import NamedTuple

from uqpipe._expressions.graph import ZERO, Node, dependants, in_order, symbols_in, where
from uqpipe._expressions.operators import KINKS, TESTS
from uqpipe._expressions.translate import branches

# The factors of a term that change with the states. Divisors and tests are left out.
Key = frozenset[Node]
_PLAIN: Key = frozenset()
_MOST_TERMS = 5_000


class Turnover(NamedTuple):
    """Its value is `gain − loss`. Parameters, and factors such as 1 − p, are taken to be positive."""

    gain: Node
    loss: Node


_Sum = dict[Key, Turnover]


class Terms:
    """`of[state]` holds the terms of its rate.

    `totals` are the plain sums of states that the rates use, such as S + I + R. `remainders` are the factors
    such as 1 − I − R, which stand for the uninfected where those have no state.
    """

    def __init__(self, rates: Mapping[Node, Node], infected: Collection[Node]) -> None:
        self._states, self._infected = set(rates), set(infected)
        self.totals: set[Key] = set()
        self.remainders: set[Node] = set()
        self._inside: dict[Node, Key] = {}
        self._moving = dependants(rates.values(), rates)
        order = in_order(rates.values())
        self._users = Counter([*rates.values(), *(arg for node in order for arg in node.args)])
        self._sums: dict[Node, _Sum] = {}
        for node in order:
            self._sums[node] = self._expanded(node)
        self.of = {state: self._sums[rate] for state, rate in rates.items()}

    def states_in(self, key: Iterable[Node]) -> Key:
        for factor in key:
            if factor not in self._inside:
                self._inside[factor] = frozenset(self._states.intersection(symbols_in([factor])))
        return _PLAIN.union(*(self._inside[factor] for factor in key))

    def _expanded(self, node: Node) -> _Sum:
        op, args = node.op, node.args
        if op == "constant":
            return (
                {_PLAIN: Turnover(ZERO, -node) if node.value < 0 else Turnover(node, ZERO)}
                if node.value
                else {}
            )
        if op in ("+", "-"):
            # Copying the left side at each step of a long sum would take quadratic time.
            left = self._sums.pop(args[0]) if self._users[args[0]] == 1 else dict(self._sums[args[0]])
            return _added(left, self._sums[args[1]] if op == "+" else _negated(self._sums[args[1]]))
        if op == "neg":
            return _negated(self._sums[args[0]])
        if op == "*":
            left, right = map(self._as_factor, args)
            return _multiplied(left, right) if len(left) * len(right) <= _MOST_TERMS else _whole(node)
        if op == "/":
            self._as_factor(args[1])
            return {key: Turnover(a / args[1], b / args[1]) for key, (a, b) in self._sums[args[0]].items()}
        if op in TESTS or node not in self._moving:
            return {_PLAIN: Turnover(node, ZERO)}
        if op == "abs":
            return dict(self._sums[args[0]])
        return self._chosen(*branches(op, args)) if op in (*KINKS, "where") else _whole(node)

    def _chosen(self, test: Node, then: Node, otherwise: Node) -> _Sum:
        first, second, none = self._sums[then], self._sums[otherwise], Turnover(ZERO, ZERO)
        return {
            key: Turnover(
                *(
                    where(test, *pair)
                    for pair in zip(first.get(key, none), second.get(key, none), strict=True)
                )
            )
            for key in first | second
        }

    def _as_factor(self, node: Node) -> _Sum:
        terms = self._sums[node]
        if set(terms) == {_PLAIN}:
            return terms if ZERO in terms[_PLAIN] else {_PLAIN: Turnover(node, ZERO)}
        if len(terms) < 2:
            return terms
        if all(key == {gain} and loss is ZERO for key, (gain, loss) in terms.items()):
            self.totals.add(_PLAIN.union(*terms))
        is_remainder = any(
            key == {loss} and loss in self._infected and gain is ZERO for key, (gain, loss) in terms.items()
        ) and all(self._infected.isdisjoint(key) for key, (gain, _) in terms.items() if gain is not ZERO)
        if is_remainder:
            self.remainders.add(node)
        # The terms of a factor such as 1 − exp(−a·S) are no flows of their own.
        is_curve = _PLAIN in terms and all(map(self._states.isdisjoint, terms))
        return _whole(node) if is_remainder or is_curve else terms


def _whole(node: Node) -> _Sum:
    return {frozenset([node]): Turnover(node, ZERO)}


def _negated(terms: _Sum) -> _Sum:
    return {key: Turnover(loss, gain) for key, (gain, loss) in terms.items()}


def _added(terms: _Sum, others: _Sum) -> _Sum:
    for key, term in others.items():
        terms[key] = (
            Turnover(terms[key].gain + term.gain, terms[key].loss + term.loss) if key in terms else term
        )
    return terms


def _multiplied(left: _Sum, right: _Sum) -> _Sum:
    terms: _Sum = {}
    for (key, (a, b)), (other, (c, d)) in product(left.items(), right.items()):
        _added(terms, {key | other: Turnover(a * c + b * d, a * d + b * c)})
    return terms
