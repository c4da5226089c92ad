"""One attempt at a step, as routines of a program: its size and its error control, whatever the method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import ZERO, Node, apply, constant, maximum, substitute, total, where
from uqpipe._ode.language.system import TIME
from uqpipe._ode.solver.accuracy import Accuracy
from uqpipe._ode.solver.crossings import Crossings
from uqpipe._ode.solver.problem import Problem
from uqpipe._ode.solver.program import STATUS, Program, Routine, Status, larger, slot, slots, smaller
from uqpipe._ode.solver.rounding import SLACK, under_roots
from uqpipe._ode.solver.settings import (
    ACCEPTED,
    ATOL,
    ATTEMPTS,
    MAX_STEP,
    NEXT,
    NOW,
    PER_STEP,
    PROPOSED,
    RTOL,
    STEP,
    STEP_LIMIT,
)
from uqpipe._ode.solver.switches import BETWEEN

_WANTED, _STOP = map(slot, ("wanted", "stop"))


class Step(ABC):
    """Adds the attempt to `program`. `dense` also gives an interpolant, of degree four."""

    def __init__(self, program: Program, problem: Problem, *, dense: bool) -> None:
        self._program, self.problem = program, problem
        self.states = list(problem.rates)
        size = len(self.states)
        self.old, self.new = slots("y", size), slots("new", size)
        self._powers = [slots(f"theta{p + 1}_", size) for p in range(4)]
        program.start |= dict(zip(self.old, problem.initial.values(), strict=True))
        program.start |= {NOW: ZERO, ATTEMPTS: ZERO, _WANTED: self._first_step()}
        self._accuracy = Accuracy(problem)
        program.start |= self._accuracy.start
        self._find_stop()
        if problem.switches:
            crossings = Crossings(program, problem, self, self._accuracy.absolute(_WANTED))
            crossings.set_switches()
        self._choose_size()
        self._stages(dense or bool(problem.switches))
        if problem.switches:
            crossings.locate(self._powers)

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
        stuck = where(self._accuracy.has_trace, 0, 1e-15 * NOW) + 1e-200 * self.problem.span > PROPOSED
        trouble = where(stuck, Status.STEP_TOO_SMALL, (self._allowance() <= ATTEMPTS) * Status.TOO_MANY_STEPS)
        values, rooted = (
            dict(zip(self.states, new, strict=True)),
            under_roots(list(self.problem.rates.values())),
        )
        assignments = self._accuracy.after(values)
        for (state, value), old in zip(values.items(), self.old, strict=True):
            # A root can bring a state to 0 in a finite time, and the last step may take it a little past.
            if state in rooted:
                value = where((old > 0) * (value < 0) * (value >= -SLACK * ATOL), 0, value)
            assignments[old] = where(ACCEPTED, value, old)
        assignments |= {
            STATUS: where(STATUS, STATUS, where(ACCEPTED * finished, finished, trouble)),
            NOW: where(ACCEPTED, NEXT, NOW),
            _WANTED: PROPOSED,
            ATTEMPTS: ATTEMPTS + 1,
        }
        self._program.advance.append(Routine("advance", assignments | dict(others)))

    def _allowance(self) -> Node:
        """How many attempts a sample may have taken by now."""
        return STEP_LIMIT

    def _first_step(self) -> Node:
        problem = self.problem
        entries = jacobian(list(problem.rates.values()), self.states)
        own_rates = [abs(entry) for (i, j), entry in entries.items() if i == j]
        fastest = problem.at_start([maximum(1e-300, *own_rates)])[0]
        return smaller(
            larger(apply("^", RTOL, 0.2) / fastest, 1e-12 * problem.span),
            smaller(MAX_STEP, problem.span / 100),
        )

    def _find_stop(self) -> None:
        stop = self.problem.end
        for time in self.problem.stops:
            stop = smaller(where(time > NOW, time, math.inf), stop)
        self._program.attempt.append(Routine("find_stop", {_STOP: stop, BETWEEN: 0.5 * (NOW + stop)}))

    def _choose_size(self) -> None:
        wanted = _WANTED
        if self.problem.horizon.op != "constant":
            wanted = smaller(self.at([self.problem.horizon], self.old, NOW)[0], wanted)
        # Stretching a step a little is better than leaving a sliver before the stop.
        lands = 1.02 * wanted >= _STOP - NOW
        size = where(lands, _STOP - NOW, wanted)
        assignments = {STEP: size, PER_STEP: 1 / size, NEXT: where(lands, _STOP, NOW + size)}
        before = self._accuracy.before()
        assignments |= zip(before, self.at(before.values(), self.old, NOW), strict=True)
        self._program.attempt.append(Routine("choose_size", assignments))

    @abstractmethod
    def _stages(self, dense: bool) -> None:
        """Add the routines that fill `new`, and the powers of the interpolant if `dense`, and the control."""

    def _control(
        self, estimates: Sequence[Sequence[Node]], runaway: Node = ZERO, *, barred: Node = ZERO
    ) -> Routine:
        """Judge the step by its error `estimates`. A `runaway` or `barred` one is refused all the same."""
        problem = self.problem
        sizes = {
            state: larger(abs(old), abs(new))
            for state, old, new in zip(self.states, self.old, self.new, strict=True)
        }
        atol = dict(
            zip(self.states, self.at(self._accuracy.absolute(STEP).values(), self.new, NEXT), strict=True)
        )
        for group in problem.groups:
            runaway = where(total(sizes[state] for state in group), runaway, 0)  # what is absent cannot grow
        terms = []
        for i, state in enumerate(self.states):
            weight = 1 / (atol[state] + RTOL * sizes[state])
            term = total((estimate[i] * weight) * (estimate[i] * weight) for estimate in estimates)
            # An integrand that is undefined spoils its own integral, and nothing else.
            terms.append(larger(term, 0) if i >= len(self.states) - problem.integrals else term)
        square = smaller(total(terms), 1e12)
        square = where(runaway + barred, larger(square, 1e3), square)
        # The ideal factor is square^(−1/10). Square roots vectorise where powers do not, and give −3/32.
        root = reduce(lambda x, _: apply("sqrt", x), range(4), square + 1e-30)
        factor = smaller(0.9 / (root * apply("sqrt", root)), 6)
        accepted = (square <= 1) * apply("==", STATUS, 0)
        proposed = where(accepted * (STEP < _WANTED), larger(STEP * factor, _WANTED), STEP * factor)
        return Routine("control", {ACCEPTED: accepted, PROPOSED: smaller(proposed, MAX_STEP)}, chained=True)


def combined(start: Sequence[Node], weights: Sequence[float], k: Sequence[Sequence[Node]]) -> list[Node]:
    """start + Σ weights[j]·k[j], state by state."""
    return [
        total([first, *(constant(weight) * stage[i] for weight, stage in zip(weights, k, strict=True))])
        for i, first in enumerate(start)
    ]


def by_state(columns: Sequence[tuple[Sequence[Node], Sequence[Node]]]) -> dict[Node, Node]:
    """Assignments ordered by state, so that what they share is still in registers."""
    return {names[i]: values[i] for i in range(len(columns[0][0])) for names, values in columns}
