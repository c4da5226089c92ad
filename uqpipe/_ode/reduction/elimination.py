"""The steady state of several fast states, found one unknown at a time.

A rate with one unknown left is solved. Failing that, a total whose rate depends on the total alone is.
Failing that, a rate that is linear in its own state gives that state in terms of the others, as in Gaussian
elimination. Each step takes a pass or two over the graph, and their sum is limited.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from uqpipe._errors import listed
from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import (
    ZERO,
    Node,
    closure,
    dependants,
    in_order,
    substitute,
    supports,
    symbol,
    symbols_in,
    total,
)
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._expressions.sparse_lu import factorise, plan_elimination, solve
from uqpipe._ode.reduction.rational import NoClosedForm, as_ratio
from uqpipe._ode.reduction.residues import PRIME, Residues, residue_of, without
from uqpipe._ode.reduction.roots import evident_sign, plain_ratio, stable_root
from uqpipe._ode.reduction.totals import Weights, weighted

# The nodes that may be visited in all, which take some seconds.
_MOST_WORK = 1_500_000
# A linear block of more states than the first is factorised, with at most so many products.
_MOST_SUBSTITUTED, _MOST_FILL = 5, 700
_TOO_LONG = "is coupled to so many fast states that the formulas would be too long"
# Taking a rate apart into polynomials costs about so many visits of each node.
_PASSES = 8
# What a linear rate has to be divided by, from the best to the worst.
_KNOWN, _OF_ONE_SIGN, _MAY_VANISH = range(3)


@dataclass(frozen=True, eq=False)
class QuasiSteady:
    """The `formulas` of the fast states and of some `totals` of them may use each other, but in no circle."""

    formulas: Mapping[Node, Node]
    totals: Mapping[Node, Sequence[Node]]
    switches: Sequence[Node]

    def substituted(self, values: Mapping[Node, Node]) -> "QuasiSteady":
        formulas = dict(zip(self.formulas, substitute(self.formulas.values(), values), strict=True))
        return replace(self, formulas=formulas, switches=substitute(self.switches, values))

    def written_out(self, expressions: Sequence[Node]) -> list[Node]:
        """In terms of the slow states alone."""
        found = list(expressions)
        while not self.formulas.keys().isdisjoint(symbols_in(found)):
            found = substitute(found, self.formulas)
        return found


class Unsolved(Exception):
    """`problem` reads on from the name of the `state`'s equation."""

    def __init__(self, state: Node, problem: str) -> None:
        super().__init__(problem)
        self.state, self.problem = state, problem


def quasi_steady(
    rates: Mapping[Node, Node],
    conserved: Sequence[tuple[Weights, Node]],
    start: Values,
    scales: Collection[Node],
) -> QuasiSteady:
    """`conserved` are totals with their values. `start` and `scales` are as for one root."""
    try:
        return _Elimination(rates, start, scales, totals_last=True).solved(conserved)
    except Unsolved:
        # A state that is what a total leaves over may lose digits, but the degree can be lower that way.
        return _Elimination(rates, start, scales, totals_last=False).solved(conserved)


class _Elimination:
    def __init__(
        self, rates: Mapping[Node, Node], start: Values, scales: Collection[Node], *, totals_last: bool
    ) -> None:
        self._left, self._start, self._scales = dict(rates), dict(start), scales
        self._totals_last, self._residues = totals_last, Residues()
        self._nudged = {state: self._residues.moved({state: 1}) for state in rates}
        self._formulas: dict[Node, Node] = {}
        self._totals: dict[Node, Sequence[Node]] = {}
        self._switches: list[Node] = []
        # The states whose equation has given way to that of a total, and the unknowns in each equation.
        self._held: set[Node] = set()
        self._unknowns: dict[Node, list[Node]] = {}
        self._slopes: dict[tuple[Node, Node], tuple[list[Node], int] | None] = {}
        self._work = 0

    def solved(self, conserved: Sequence[tuple[Weights, Node]]) -> QuasiSteady:
        counts = Counter(state for weights, _ in conserved for state in weights)
        for weights, value in conserved:
            self._hold(weights, value, [state for state in weights if counts[state] == 1])
        while self._left:
            uses = {state: self._used_by(state) for state in self._left}
            if alone := [state for state, used in uses.items() if set(used) <= {state}]:
                for state in alone:
                    self._solve(state, self._left.pop(state), state)
            elif not self._solve_linear(uses) and not self._close_total():
                self._eliminate(uses)
        return QuasiSteady(self._formulas, self._totals, self._switches)

    def _spend(self, state: Node, rate: Node, times: int = 1) -> None:
        self._work += times * len(in_order([rate]))
        if self._work > _MOST_WORK:
            raise Unsolved(state, _TOO_LONG)

    def _used_by(self, state: Node) -> list[Node]:
        """The unknowns in its equation, which is rid of those that cancel."""
        rate, residues = self._left[state], self._residues
        if rate not in self._unknowns:
            named = [each for each in symbols_in([rate]) if each in self._left]
            self._spend(state, rate, 1 + len(named) // 4)
            idle = [each for each in named if self._nudged[each](rate) == residues(rate)]
            self._left[state] = rate = without(rate, idle, residues)
            self._unknowns[rate] = symbols_in([rate])
        return [each for each in self._unknowns[rate] if each in self._left]

    def _solve(self, unknown: Node, rate: Node, state: Node) -> None:
        try:
            branch = stable_root(rate, unknown, self._start, self._scales)
        except NoClosedForm as error:
            subject = "has a rate that" if unknown is state else "is part of a total whose rate"
            lead = "with the other fast states at rest, " * bool(self._formulas)
            raise Unsolved(state, f"{subject}{', ' * bool(lead) or ' '}{lead}{error}") from None
        self._formulas[unknown] = branch.value
        self._start[unknown] = Formula([branch.value]).table(self._start, 1)[0]
        self._switches += branch.switches

    def _solve_linear(self, uses: Mapping[Node, Sequence[Node]]) -> bool:
        """A large linear block goes at once, since substitution would double its formulas at each step."""
        links = {state: total(used) for state, used in uses.items()}
        blocks = (closure([state], links) for state in uses)
        if not (block := min((x for x in blocks if len(x) > _MOST_SUBSTITUTED), key=len, default=None)):
            return False
        rates = [self._left[state] for state in block]
        slopes = jacobian(rates, block)
        if not self._left.keys().isdisjoint(symbols_in(slopes.values())):
            return False
        matrix = {(i, i): ZERO for i in range(len(block))} | {key: -x for key, x in slopes.items()}
        plan = plan_elimination(len(block), matrix, [i for i, x in enumerate(block) if x in self._held])
        if sum(len(step.rows) * len(step.columns) for step in plan) > _MOST_FILL:
            raise Unsolved(block[0], _TOO_LONG)
        factors = factorise(plan, matrix)
        sources = substitute(rates, dict.fromkeys(block, ZERO))
        values = solve(plan, factors, dict(enumerate(sources)))
        found = {state: values[i] for i, state in enumerate(block)}
        pivots = (factors[i, i] for i in range(len(block)))
        if not all(self._residues(x.args[1]) if x.args else math.isfinite(x.value) for x in pivots):
            return False
        self._formulas |= found
        self._start |= zip(block, Formula(list(found.values())).table(self._start, 1).T, strict=True)
        self._left = {state: rate for state, rate in self._left.items() if state not in found}
        return True

    def _along(self, weights: Weights) -> Residues:
        """Another point with the same total."""
        first, *others = weights
        steps = {state: Residues(1)(state) for state in others}
        back = -sum(residue_of(weights[state]) * step for state, step in steps.items()) % PRIME
        return self._residues.moved({first: back, **steps})

    def _hold(self, weights: Weights, value: Node, spare: Sequence[Node]) -> None:
        """The total has this value, wherever it appears. That takes the place of a `spare` state's rate."""
        first, rates, along = next(iter(weights)), list(self._left.values()), self._along(weights)
        moving = dependants(rates, weights)
        sums = [x for x in in_order(rates) if x in moving and along(x) == self._residues(x)]
        values = substitute(sums, dict.fromkeys(weights, ZERO) | {first: value})
        self._left = dict(
            zip(self._left, substitute(rates, dict(zip(sums, values, strict=True))), strict=True)
        )
        awkward = (x for x in spare if self._divisor(x) in (None, _MAY_VANISH))
        state = next(awkward, first)
        self._left[state] = value - weighted(weights) if weights[state] > 0 else weighted(weights) - value
        self._held.add(state)

    def _written_totals(self) -> Iterator[Weights]:
        """The unknowns of each sum in the equations that depends on their plain total alone."""
        states, rates = list(self._left), list(self._left.values())
        masks = supports(rates, states)
        sums = dict.fromkeys(mask for node, mask in masks.items() if node.op in ("+", "-"))
        for mask in sums:
            weights = {state: 1.0 for k, state in enumerate(states) if mask >> k & 1}
            if len(weights) > 1 and self._held.isdisjoint(weights):
                along = self._along(weights)
                if any(own == mask and along(x) == self._residues(x) for x, own in masks.items()):
                    yield weights

    def _close_total(self) -> bool:
        for weights in self._written_totals():
            first, rate = next(iter(weights)), weighted(weights, self._left)
            others = self._residues.moved({x: Residues(1)(x) for x in self._left if x not in weights})
            if self._along(weights)(rate) == others(rate) == self._residues(rate):
                unknown = symbol(" + ".join(state.value for state in weights))
                (rate,) = substitute([rate], dict.fromkeys(weights, ZERO) | {first: unknown})
                rate = without(rate, [x for x in symbols_in([rate]) if x in self._left], self._residues)
                self._start[unknown] = sum(self._start[state] for state in weights)
                self._solve(unknown, rate, first)
                self._totals[unknown] = list(weights)
                self._hold(weights, unknown, list(weights))
                return True
        return False

    def _divisor(self, state: Node) -> int | None:
        """The kind of divisor that solving its rate for the state would take; None if that is not linear."""
        rate = self._left[state]
        if (rate, state) not in self._slopes:
            self._spend(state, rate, _PASSES)
            self._slopes[rate, state] = None
            with suppress(NoClosedForm):
                ratio = as_ratio(rate, state, self._residues)
                # The root 0 of a rate such as (beta*S - gamma)*I is only one of its branches.
                if ratio.degree == 1 and ratio.order <= 0:
                    slope = ratio.numerator[1]
                    self._slopes[rate, state] = symbols_in([slope]), evident_sign(slope, self._start)
        if not (found := self._slopes[rate, state]):
            return None
        return _KNOWN if self._left.keys().isdisjoint(found[0]) else _OF_ONE_SIGN if found[1] else _MAY_VANISH

    def _eliminate(self, uses: Mapping[Node, Sequence[Node]]) -> None:
        def is_put_off(state: Node) -> bool:
            return (state in self._held) == self._totals_last

        users = Counter(each for state, used in uses.items() for each in used if each is not state)
        choices = {}
        for state in sorted(uses, key=lambda x: (is_put_off(x), users[x] * (len(uses[x]) - 1))):
            if (kind := self._divisor(state)) is not None:
                choices[state] = kind == _MAY_VANISH, is_put_off(state), kind
                if kind == _KNOWN:
                    break
        if not choices:
            state, used = max(uses.items(), key=lambda entry: len(entry[1]))
            names = listed([each.value for each in used if each is not state])
            raise Unsolved(state, f"is coupled to {names}, and no rate among them is linear in its own state")
        state = min(choices, key=choices.__getitem__)
        rest, slope = plain_ratio(self._left.pop(state), state, self._scales, self._residues).numerator
        self._formulas[state] = value = -rest / slope
        others = [other for other in self._left if state in uses[other]]
        self._left |= zip(others, substitute([self._left[x] for x in others], {state: value}), strict=True)
