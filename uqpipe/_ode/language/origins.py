"""Which uninfected states the members of each infected state came from.

Each rate is read as its gains and losses, gathered by the states that they are proportional to. A flow
from one state to another is then a loss of the one and a gain of the other under the same key, however
each equation orders, groups or guards it.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from itertools import product
from typing import NamedTuple

from uqpipe._expressions.graph import (
    ONE,
    ZERO,
    Node,
    constant,
    dependants,
    in_order,
    maximum,
    substitute,
    symbols_in,
    total,
    where,
)
from uqpipe._expressions.operators import KINKS, TESTS
from uqpipe._expressions.polynomial import multiplied_out, without_cancelled
from uqpipe._expressions.translate import branches
from uqpipe._ode.language.system import TIME, System

# The factors of a term that change with the states. Divisors and tests are left out.
_Key = frozenset[Node]
_PLAIN: _Key = frozenset()
_MOST_TERMS = 5_000

_ROUNDING = 1e-9
_FEW = constant(1e-9)


class _Turnover(NamedTuple):
    """Its value is `gain − loss`. Parameters, and factors such as 1 − p, are taken to be positive."""

    gain: Node
    loss: Node


_Sum = dict[_Key, _Turnover]


class _Terms:
    """`of[state]` holds the terms of its rate.

    `totals` are the plain sums of states that the rates use, such as S + I + R. `remainders` are the factors
    such as 1 − I − R, which stand for the uninfected where those have no state.
    """

    def __init__(self, rates: Mapping[Node, Node], infected: Collection[Node]) -> None:
        self._states, self._infected = set(rates), set(infected)
        self.totals: set[_Key] = set()
        self.remainders: set[Node] = set()
        self._inside: dict[Node, _Key] = {}
        self._moving = dependants(rates.values(), rates)
        order = in_order(rates.values())
        self._users = Counter([*rates.values(), *(arg for node in order for arg in node.args)])
        self._sums: dict[Node, _Sum] = {}
        for node in order:
            self._sums[node] = self._expanded(node)
        self.of = {state: self._sums[rate] for state, rate in rates.items()}

    def states_in(self, key: Iterable[Node]) -> _Key:
        for factor in key:
            if factor not in self._inside:
                self._inside[factor] = frozenset(self._states.intersection(symbols_in([factor])))
        return _PLAIN.union(*(self._inside[factor] for factor in key))

    def _expanded(self, node: Node) -> _Sum:
        op, args = node.op, node.args
        if op == "constant":
            return (
                {_PLAIN: _Turnover(ZERO, -node) if node.value < 0 else _Turnover(node, ZERO)}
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
            return {key: _Turnover(a / args[1], b / args[1]) for key, (a, b) in self._sums[args[0]].items()}
        if op in TESTS or node not in self._moving:
            return {_PLAIN: _Turnover(node, ZERO)}
        if op == "abs":
            return dict(self._sums[args[0]])
        return self._chosen(*branches(op, args)) if op in (*KINKS, "where") else _whole(node)

    def _chosen(self, test: Node, then: Node, otherwise: Node) -> _Sum:
        first, second, none = self._sums[then], self._sums[otherwise], _Turnover(ZERO, ZERO)
        pairs = {key: (first.get(key, none), second.get(key, none)) for key in first | second}
        return {key: _Turnover(*map(partial(where, test), *pair)) for key, pair in pairs.items()}

    def _as_factor(self, node: Node) -> _Sum:
        terms = self._sums[node]
        if set(terms) == {_PLAIN}:
            return terms if ZERO in terms[_PLAIN] else {_PLAIN: _Turnover(node, ZERO)}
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
    return {frozenset([node]): _Turnover(node, ZERO)}


def _negated(terms: _Sum) -> _Sum:
    return {key: _Turnover(loss, gain) for key, (gain, loss) in terms.items()}


def _added(terms: _Sum, others: _Sum) -> _Sum:
    for key, term in others.items():
        terms[key] = (
            _Turnover(terms[key].gain + term.gain, terms[key].loss + term.loss) if key in terms else term
        )
    return terms


def _multiplied(left: _Sum, right: _Sum) -> _Sum:
    terms: _Sum = {}
    for (key, (a, b)), (other, (c, d)) in product(left.items(), right.items()):
        _added(terms, {key | other: _Turnover(a * c + b * d, a * d + b * c)})
    return terms


class Origins:
    """Read from the equations alone, so that it does not matter which terms the file lists as new.

    `drains[x][s]` is the rate at which the infection that fills x drains the uninfected state s, and
    `caught[x]` is all that x gains from the uninfected.
    """

    def __init__(self, system: System) -> None:
        self._system, self._infected = system, set(system.infected)
        self._terms = _Terms(system.rates, system.infected)
        self._at_start = {**system.initial, TIME: ZERO}
        self.drains: dict[Node, dict[Node, Node]] = {state: {} for state in system.infected}
        self.caught = dict.fromkeys(system.infected, ZERO)
        self._feeders: dict[Node, list[tuple[Node, _Key]]] = {state: [] for state in system.infected}
        self._losers: dict[_Key, list[Node]] = defaultdict(list)
        self._gainers: dict[_Key, list[Node]] = defaultdict(list)
        for state, terms in self._terms.of.items():
            for key, (gain, loss) in terms.items():
                self._gainers[key] += [state] * (gain is not ZERO)
                self._losers[key] += [state] * (loss is not ZERO)
        for state in system.infected:
            self._trace(state)

    def put_back(self) -> dict[Node, Node]:
        """The initial value of each uninfected state, with the infected back where they came from."""
        system = self._system
        back = defaultdict(list)
        for state, (drains, is_individual) in self._lineages().items():
            if system.initial[state] is not ZERO:
                for origin, share in self._shares(drains).items():
                    back[origin].append(is_individual * share * system.initial[state])
        return {
            state: without_cancelled(total([value, *back[state]])) if state in back else value
            for state, value in system.initial.items()
            if state not in self._infected
        }

    def _trace(self, state: Node) -> None:
        terms, drains = self._terms, self.drains[state]
        for key, (gain, _) in terms.of[state].items():
            inside = terms.states_in(key)
            if gain is ZERO or self._infected.isdisjoint(inside):
                continue
            sources = [other for other in self._losers[key] if other in inside and other is not state]
            # Virus that is used up as it infects a cell does not turn into the cell.
            uninfected = [other for other in sources if other not in self._infected]
            for origin in uninfected:
                drains[origin] = drains.get(origin, ZERO) + terms.of[origin][key].loss
            by_others = self._infected.intersection(terms.states_in(key - terms.remainders)) - {state}
            if uninfected or (
                by_others and any(state in terms.states_in([x]) for x in key & terms.remainders)
            ):
                self.caught[state] += gain
            else:
                self._feeders[state] += [(other, key) for other in sources]

    def _lineages(self) -> dict[Node, tuple[Mapping[Node, Node], Node]]:
        """For each infected state, the drains behind it, and 1 for the samples where it is individuals."""
        known: dict[Node, tuple[Mapping[Node, Node], Node]] = {
            state: (drains, ONE) for state, drains in self.drains.items() if drains
        }
        latest = dict(known)
        while latest:
            found: dict[Node, tuple[Mapping[Node, Node], Node]] = {}
            for state, feeders in self._feeders.items():
                drains: dict[Node, Node] = {}
                tests = []
                for earlier, key in feeders if state not in known else ():
                    if earlier in latest and (moves := self._moves(earlier, state, key)) is not ZERO:
                        tests.append(moves * latest[earlier][1])
                        drains |= {s: drains.get(s, ZERO) + x for s, x in latest[earlier][0].items()}
                if tests:
                    found[state] = drains, ONE if ONE in tests else maximum(*tests)
            known |= found
            latest = found
        return known

    def _moves(self, source: Node, target: Node, key: _Key) -> Node:
        """1 where the target's gain is individuals who leave the source, and 0 where the source sheds it."""
        terms = self._terms
        is_counted = any(target in each and not each <= self._infected for each in terms.totals)
        if is_counted or len(self._infected.intersection(terms.states_in(key))) > 1:
            return ONE
        gain, loss, others = self._per_head(source, target, key)
        if not _is_part_of(gain, loss, others):
            # An individual also shows by leaving for an uninfected state, as on recovery.
            own = frozenset([target])
            takers = [state for state in self._gainers[own] if state not in self._infected]
            if target not in self._losers[own] or not any(
                _is_part_of(*self._per_head(target, state, own)) for state in takers
            ):
                return ZERO
        spare, *given = multiplied_out([loss - gain, *others])
        complements = {factors for each in given for factors, weight in each.items() if weight < 0}
        if all(weight > 0 or factors in complements for factors, weight in spare.items()):
            return ONE
        # A share p·γ of those who leave has the same form as a burst of n·γ virions.
        return gain <= loss * (1 + _ROUNDING)

    def _per_head(self, source: Node, target: Node, key: _Key) -> tuple[Node, Node, list[Node]]:
        """The target's gain, the source's loss, and the gain of every state, for one member of the source."""
        of = self._terms.of
        flows = [of[target][key].gain, of[source][key].loss]
        flows += [of[state][key].gain for state in self._gainers[key] if state is not source]
        gain, loss, *others = substitute(flows, {**dict.fromkeys(of, ONE), TIME: ZERO})
        return gain, loss, others

    def _shares(self, drains: Mapping[Node, Node]) -> dict[Node, Node]:
        """In proportion to the drain at the start, or to what it would be if somebody were infectious."""
        seeded = substitute(drains.values(), self._at_start | dict.fromkeys(self._infected, _FEW))
        weights = {origin: x for origin, x in zip(drains, seeded, strict=True) if x is not ZERO}
        origins = list(weights or drains)
        shares = dict.fromkeys(origins, constant(1 / len(origins)))
        if len(weights) > 1:
            for sizes in (list(weights.values()), substitute([drains[s] for s in origins], self._at_start)):
                whole = total(sizes)
                shares = {
                    s: where(whole > 0, x / whole, shares[s]) for s, x in zip(origins, sizes, strict=True)
                }
        return shares


def _is_part_of(gain: Node, loss: Node, gains: list[Node]) -> bool:
    """Whether a gain has a parameter or a number of the loss, or all `gains` add up to the loss."""
    if not set(symbols_in([gain])).isdisjoint(symbols_in([loss])):
        return True
    lost, left = multiplied_out([loss, loss - total(gains)])
    return not left or (gain.op == "constant" and gain.value == lost.get(()))
