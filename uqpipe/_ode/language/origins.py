"""Which uninfected states the members of each infected state came from."""

from collections import defaultdict
from collections.abc import Mapping

from uqpipe._expressions.graph import ONE, ZERO, Node, constant, maximum, substitute, symbols_in, total, where
from uqpipe._expressions.polynomial import multiplied_out, without_cancelled
from uqpipe._ode.language.system import TIME, System
from uqpipe._ode.language.terms import Key, Terms

_ROUNDING = 1e-9
_FEW = constant(1e-9)


class Origins:
    """Read from the equations alone, so that it does not matter which terms the file lists as new.

    `drains[x][s]` is the rate at which the infection that fills x drains the uninfected state s, and
    `caught[x]` is all that x gains from the uninfected.
    """

    def __init__(self, system: System) -> None:
        self._system, self._infected = system, set(system.infected)
        self._terms = Terms(system.rates, system.infected)
        self._at_start = {**system.initial, TIME: ZERO}
        self.drains: dict[Node, dict[Node, Node]] = {state: {} for state in system.infected}
        self.caught = dict.fromkeys(system.infected, ZERO)
        self._feeders: dict[Node, list[tuple[Node, Key]]] = {state: [] for state in system.infected}
        self._losers: dict[Key, list[Node]] = defaultdict(list)
        self._gainers: dict[Key, list[Node]] = defaultdict(list)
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

    def _moves(self, source: Node, target: Node, key: Key) -> Node:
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

    def _per_head(self, source: Node, target: Node, key: Key) -> tuple[Node, Node, list[Node]]:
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
