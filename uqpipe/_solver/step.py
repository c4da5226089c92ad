"""One attempt at a step, as routines of a program: its size and its error control, whatever the method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import (
    ZERO,
    Node,
    apply,
    constant,
    maximum,
    substitute,
    total,
    where,
)
from uqpipe._model.system import TIME
from uqpipe._solver.program import STATUS, Program, Routine, Status, larger, slot, slots, smaller
from uqpipe._solver.switches import BETWEEN

# Given with the parameters, so that one kernel serves every tolerance. FLOOR is the least absolute
# tolerance of a vanishing group.
RTOL, ATOL, FLOOR, MAX_STEP, STEP_LIMIT = map(slot, ("rtol", "atol", "floor", "max_step", "step_limit"))
NOW, NEXT, STEP, ACCEPTED, ATTEMPTS = map(slot, ("now", "next", "h", "accepted", "attempts"))
PER_STEP, WHEN, _WANTED, _PROPOSED = map(slot, ("per_h", "when", "wanted", "proposed"))

# A member of a vanishing group needs relative accuracy until it is this share of the group.
_SHARE_OF_GROUP = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    """`rates` read BETWEEN where time switches them. The last `integrals` states feed nothing back.

    A step ends at each of the `stops`, and is no longer than the `horizon` at its start.
    """

    rates: Mapping[Node, Node]
    initial: Mapping[Node, Node]
    stops: Sequence[Node]
    horizon: Node
    end: Node
    span: float  # the scale of time
    groups: Sequence[tuple[Node, ...]]
    integrals: int = 0


class Step(ABC):
    """Adds the attempt to `program`. `dense` also gives an interpolant, of degree four."""

    def __init__(self, program: Program, problem: Problem, *, dense: bool) -> None:
        self._program, self._problem = program, problem
        self.states = list(problem.rates)
        size = len(self.states)
        self.old, self.new = slots("y", size), slots("new", size)
        self._powers = [slots(f"theta{p + 1}_", size) for p in range(4)]
        program.start |= dict(zip(self.old, problem.initial.values(), strict=True))
        program.start |= {NOW: ZERO, ATTEMPTS: ZERO, _WANTED: self._first_step()}
        self._choose_size()
        self._stages(dense)

    def at(self, expressions: Iterable[Node], values: Sequence[Node], time: Node) -> list[Node]:
        return substitute(expressions, {**dict(zip(self.states, values, strict=True)), TIME: time})

    def interpolated(self, theta: Node) -> list[Node]:
        """The states at the share `theta` of the step."""
        return [
            reduce(lambda inner, coefficient: coefficient + theta * inner, coefficients[::-1])
            for coefficients in zip(self.old, *self._powers, strict=True)
        ]

    def advance(self, finished: Node, new: Sequence[Node], others: Mapping[Node, Node]) -> None:
        """End the attempt: an accepted step moves the states to `new`. `finished` is a Status."""
        stuck = 1e-15 * NOW + 1e-30 * self._problem.span > _PROPOSED
        trouble = where(stuck, Status.STEP_TOO_SMALL, (self._allowance() <= ATTEMPTS) * Status.TOO_MANY_STEPS)
        assignments = {old: where(ACCEPTED, value, old) for old, value in zip(self.old, new, strict=True)}
        assignments |= {
            STATUS: where(STATUS, STATUS, where(ACCEPTED * finished, finished, trouble)),
            NOW: where(ACCEPTED, NEXT, NOW),
            _WANTED: _PROPOSED,
            ATTEMPTS: ATTEMPTS + 1,
        }
        self._program.advance.append(Routine("advance", assignments | dict(others)))

    def _allowance(self) -> Node:
        """How many attempts a sample may have taken by now."""
        return STEP_LIMIT

    def _first_step(self) -> Node:
        problem = self._problem
        entries = jacobian(list(problem.rates.values()), self.states)
        own_rates = [abs(entry) for (i, j), entry in entries.items() if i == j]
        fastest = substitute([maximum(1e-300, *own_rates)], {**problem.initial, TIME: ZERO, BETWEEN: ZERO})[0]
        return smaller(
            larger(apply("^", RTOL, 0.2) / fastest, 1e-12 * problem.span),
            smaller(MAX_STEP, problem.span / 100),
        )

    def _choose_size(self) -> None:
        stop = self._problem.end
        for time in self._problem.stops:
            stop = smaller(where(time > NOW, time, math.inf), stop)
        between, wanted = 0.5 * (NOW + stop), _WANTED
        if self._problem.horizon.op != "constant":
            horizon = substitute(self.at([self._problem.horizon], self.old, NOW), {BETWEEN: between})[0]
            wanted = smaller(horizon, wanted)
        # Stretching a step a little is better than leaving a sliver before the stop.
        lands = stop - NOW <= 1.02 * wanted
        size = where(lands, stop - NOW, wanted)
        assignments = {
            STEP: size,
            PER_STEP: 1 / size,
            NEXT: where(lands, stop, NOW + size),
            BETWEEN: between,
        }
        self._program.attempt.append(Routine("choose_size", assignments))

    @abstractmethod
    def _stages(self, dense: bool) -> None:
        """Add the routines that fill `new`, and the powers of the interpolant if `dense`, and the control."""

    def _control(self, estimates: Sequence[Sequence[Node]], runaway: Node = ZERO) -> Routine:
        """Judge the step by its error `estimates`. One that is a `runaway` is refused whatever they say."""
        problem = self._problem
        sizes = {
            state: larger(abs(old), abs(new))
            for state, old, new in zip(self.states, self.old, self.new, strict=True)
        }
        atol = dict.fromkeys(self.states, ATOL)
        for group in sorted(problem.groups, key=len, reverse=True):
            size = total(sizes[state] for state in group)
            atol |= dict.fromkeys(group, FLOOR + _SHARE_OF_GROUP * RTOL * size if len(group) > 1 else FLOOR)
            runaway = where(size, runaway, 0)  # what is absent cannot grow
        terms = []
        for i, state in enumerate(self.states):
            weight = 1 / (atol[state] + RTOL * sizes[state])
            term = total((estimate[i] * weight) * (estimate[i] * weight) for estimate in estimates)
            # An integrand that is undefined spoils its own integral, and nothing else.
            terms.append(larger(term, 0) if i >= len(self.states) - problem.integrals else term)
        square = smaller(total(terms), 1e12)
        square = where(runaway, larger(square, 1e3), square)
        # The ideal factor is square^(−1/10). Square roots vectorise where powers do not, and give −3/32.
        root = reduce(lambda x, _: apply("sqrt", x), range(4), square + 1e-30)
        factor = smaller(0.9 / (root * apply("sqrt", root)), 6)
        accepted = (square <= 1) * apply("==", STATUS, 0)
        proposed = where(accepted * (STEP < _WANTED), larger(STEP * factor, _WANTED), STEP * factor)
        return Routine("control", {ACCEPTED: accepted, _PROPOSED: smaller(proposed, MAX_STEP)}, chained=True)


def combined(start: Sequence[Node], weights: Sequence[float], k: Sequence[Sequence[Node]]) -> list[Node]:
    """start + Σ weights[j]·k[j], state by state."""
    return [
        total([first, *(constant(weight) * stage[i] for weight, stage in zip(weights, k, strict=True))])
        for i, first in enumerate(start)
    ]


def by_state(columns: Sequence[tuple[Sequence[Node], Sequence[Node]]]) -> dict[Node, Node]:
    """Assignments ordered by state, so that what they share is still in registers."""
    return {names[i]: values[i] for i in range(len(columns[0][0])) for names, values in columns}
