"""One attempt at a Rosenbrock step, with its error control, as routines of a program."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from uqpipe._expressions.calculus import along, jacobian
from uqpipe._expressions.graph import (
    ONE,
    ZERO,
    Node,
    apply,
    constant,
    maximum,
    substitute,
    total,
    where,
)
from uqpipe._expressions.sparse_lu import factorise, plan_elimination, solve
from uqpipe._model.system import TIME
from uqpipe._solver import rodas
from uqpipe._solver.linear_system import step_matrix
from uqpipe._solver.program import STATUS, Program, Routine, Status, larger, slot, slots, smaller
from uqpipe._solver.switches import BETWEEN

# Given with the parameters, so that one kernel serves every tolerance. FLOOR is the least absolute
# tolerance of a vanishing group.
RTOL, ATOL, FLOOR, MAX_STEP, STEP_LIMIT = map(slot, ("rtol", "atol", "floor", "max_step", "step_limit"))
NOW, NEXT, STEP, ACCEPTED, ATTEMPTS = map(slot, ("now", "next", "h", "accepted", "attempts"))
_WANTED, _PROPOSED, _PER_STEP, _RUNAWAY, _WHEN = map(slot, ("wanted", "proposed", "per_h", "runaway", "when"))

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


class Step:
    """Adds the attempt to `program`. `dense` also holds the interpolant to the tolerance."""

    def __init__(self, program: Program, problem: Problem, *, dense: bool) -> None:
        self._program, self._problem = program, problem
        self.states = list(problem.rates)
        size = len(self.states)
        self.old, self.new = slots("y", size), slots("new", size)
        self._k = [slots(f"k{s}_", size) for s in range(len(rodas.B))]
        self._point, self._extra, self._solved = slots("u", size), slots("extra", size), slots("k", size)
        self._powers = [slots(f"theta{p + 1}_", size) for p in range(len(rodas.DENSE) + 1)]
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
        trouble = where(stuck, Status.STEP_TOO_SMALL, (ATTEMPTS >= STEP_LIMIT) * Status.TOO_MANY_STEPS)
        assignments = {old: where(ACCEPTED, value, old) for old, value in zip(self.old, new, strict=True)}
        assignments |= {
            STATUS: where(STATUS, STATUS, where(ACCEPTED * finished, finished, trouble)),
            NOW: where(ACCEPTED, NEXT, NOW),
            _WANTED: _PROPOSED,
            ATTEMPTS: ATTEMPTS + 1,
        }
        self._program.advance.append(Routine("advance", assignments | dict(others)))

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
            _PER_STEP: 1 / size,
            NEXT: where(lands, stop, NOW + size),
            BETWEEN: between,
        }
        self._program.attempt.append(Routine("choose_size", assignments))

    def _stages(self, dense: bool) -> None:
        attempt, rates = self._program.attempt, list(self._problem.rates.values())
        size, matrix = step_matrix(rates, self.states, _PER_STEP * (1 / rodas.GAMMA))
        plan = plan_elimination(size, matrix)
        factors = factorise(plan, dict(zip(matrix, self.at(matrix.values(), self.old, NOW), strict=True)))
        stored: dict[Node, Node] = {}

        def keep(name: str, value: Node) -> Node:
            if value.op == "constant":
                return value
            stored[slot(name)] = value
            return slot(name)

        # A negative determinant means that the step is too long for a growing mode, which it would damp.
        signs = [factors[i, i] < 0 for i in range(size)]
        stored[_RUNAWAY] = reduce(lambda a, b: apply("!=", a, b), signs, ZERO)
        factors = {(i, j): keep(f"lu{i}_{j}", value) for (i, j), value in factors.items()}
        drifts = self.at(along(rates, {TIME: ONE}), self.old, NOW)
        drifts = [keep(f"drift{i}", STEP * drift) for i, drift in enumerate(drifts)]
        attempt.append(Routine("factorise", stored, chained=True))

        right = [
            rate + extra for rate, extra in zip(self.at(rates, self._point, _WHEN), self._extra, strict=True)
        ]
        solution = solve(plan, factors, dict(enumerate(right)))
        stage = Routine("stage", {name: solution[i] for i, name in enumerate(self._solved)}, chained=True)
        for s, (a, c, d, node) in enumerate(zip(rodas.A, rodas.C, rodas.D, rodas.NODES, strict=True)):
            k = [*self._k[: s - 1], self._solved] if s else []
            if s and a[:-1] == rodas.A[s - 1] and a[-1] == 1:
                point = _combined(self._point, [1], k[-1:])
            else:
                point = _combined(self.old, a, k)
            sums = _combined([ZERO] * len(rates), c, k)
            extra = [_PER_STEP * part + d * drift for part, drift in zip(sums, drifts, strict=True)]
            columns = [(self._point, point), (self._extra, extra), *([(self._k[s - 1], k[-1])] if s else [])]
            attempt += [Routine(f"prepare{s + 1}", {_WHEN: NOW + node * STEP, **_by_state(columns)}), stage]
        self._conclude(stage if dense else None)

    def _conclude(self, stage: Routine | None) -> None:
        attempt, zeros = self._program.attempt, [ZERO] * len(self.states)
        columns = [(self.new, _combined(self._point, [1], [self._solved]))]
        if stage is None:
            attempt += [Routine("conclude", _by_state(columns)), self._control([self._solved])]
            return
        # On a stiff problem a step can end in the right place and yet stray on its way there. One more
        # stage turns the interpolant's defect at the midpoint into an estimate of that error.
        columns.append((self._k[-1], self._solved))
        attempt.append(Routine("conclude", _by_state(columns)))
        # One routine a power keeps its eight coefficients in registers.
        for p, (power, row) in enumerate(zip(self._powers[1:], rodas.DENSE, strict=True), start=2):
            attempt.append(Routine(f"power{p}", _by_state([(power, _combined(zeros, row, self._k))])))
        changes = [new - old for new, old in zip(self.new, self.old, strict=True)]
        powers = [_combined(changes, [-1, -1, -1], self._powers[1:]), *self._powers[1:]]
        slopes = _combined(zeros, [1, 1, 3 / 4, 1 / 2], powers)
        columns = [
            (self._powers[0], powers[0]),
            (self._point, _combined(self.old, [1 / 2, 1 / 4, 1 / 8, 1 / 16], powers)),
            (self._extra, [-_PER_STEP * slope for slope in slopes]),
        ]
        midpoint = Routine("prepare_midpoint", {_WHEN: NOW + 0.5 * STEP, **_by_state(columns)})
        attempt += [midpoint, stage, self._control([self._k[-1], self._solved])]

    def _control(self, estimates: Sequence[Sequence[Node]]) -> Routine:
        problem = self._problem
        sizes = {
            state: larger(abs(old), abs(new))
            for state, old, new in zip(self.states, self.old, self.new, strict=True)
        }
        atol, runaway = dict.fromkeys(self.states, ATOL), _RUNAWAY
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


def _combined(start: Sequence[Node], weights: Sequence[float], k: Sequence[Sequence[Node]]) -> list[Node]:
    """start + Σ weights[j]·k[j], state by state."""
    return [
        total([first, *(constant(weight) * stage[i] for weight, stage in zip(weights, k, strict=True))])
        for i, first in enumerate(start)
    ]


def _by_state(columns: Sequence[tuple[Sequence[Node], Sequence[Node]]]) -> dict[Node, Node]:
    """Assignments ordered by state, so that what they share is still in registers."""
    return {names[i]: values[i] for i in range(len(columns[0][0])) for names, values in columns}
