"""The stages of a Rosenbrock step, which takes stiff and non-stiff models alike."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

from uqpipe._expressions.calculus import along, jacobian
from uqpipe._expressions.graph import ONE, ZERO, Node, apply, in_order, substitute, symbol
from uqpipe._expressions.sparse_lu import factorise, plan_elimination, solve
from uqpipe._ode.language.system import TIME
from uqpipe._ode.solver import rodas
from uqpipe._ode.solver.problem import NOW, PER_STEP, STEP, WHEN
from uqpipe._ode.solver.program import Routine, slot, slots
from uqpipe._ode.solver.step import Step, by_state, combined

_RUNAWAY = slot("runaway")

# A total of m variables that is used by r rows costs m·r entries, or m + r + 1 with its own unknown.
_WORTHWHILE = 8


class Rosenbrock(Step):
    def _stages(self, dense: bool) -> None:
        attempt, rates = self._program.attempt, list(self.problem.rates.values())
        self._k = [slots(f"k{s}_", len(rates)) for s in range(len(rodas.B))]
        self._point, self._extra, self._solved = (slots(name, len(rates)) for name in ("u", "extra", "k"))
        # The share of a switch that slides has no derivative in its equation: Rodas5P takes such rows too.
        masses = {switch.on: 1 - switch.sliding for switch in self.problem.sliders}
        self._per_step = [masses.get(state, ONE) * PER_STEP for state in self.states]
        size, matrix = _step_matrix(rates, self.states, [each * (1 / rodas.GAMMA) for each in self._per_step])
        plan = plan_elimination(size, matrix, {i for i, state in enumerate(self.states) if state in masses})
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
            rate + extra for rate, extra in zip(self.at(rates, self._point, WHEN), self._extra, strict=True)
        ]
        solution = solve(plan, factors, dict(enumerate(right)))
        stage = Routine("stage", {name: solution[i] for i, name in enumerate(self._solved)}, chained=True)
        for s, (a, c, d, node) in enumerate(zip(rodas.A, rodas.C, rodas.D, rodas.NODES, strict=True)):
            k = [*self._k[: s - 1], self._solved] if s else []
            if s and a[:-1] == rodas.A[s - 1] and a[-1] == 1:
                point = combined(self._point, [1], k[-1:])
            else:
                point = combined(self.old, a, k)
            sums = combined([ZERO] * len(rates), c, k)
            extra = [
                per * part + d * drift for per, part, drift in zip(self._per_step, sums, drifts, strict=True)
            ]
            columns = [(self._point, point), (self._extra, extra), *([(self._k[s - 1], k[-1])] if s else [])]
            attempt += [Routine(f"prepare{s + 1}", {WHEN: NOW + node * STEP, **by_state(columns)}), stage]
        self._conclude(stage if dense else None)

    def _conclude(self, stage: Routine | None) -> None:
        attempt, zeros = self._program.attempt, [ZERO] * len(self.states)
        columns = [(self.new, combined(self._point, [1], [self._solved]))]
        if stage is None:
            attempt += [Routine("conclude", by_state(columns)), self._control([self._solved], _RUNAWAY)]
            return
        # On a stiff problem a step can end in the right place and yet stray on its way there. One more
        # stage turns the interpolant's defect at the midpoint into an estimate of that error.
        columns.append((self._k[-1], self._solved))
        attempt.append(Routine("conclude", by_state(columns)))
        # One routine a power keeps its eight coefficients in registers.
        for p, (power, row) in enumerate(zip(self.powers[1:], rodas.DENSE, strict=True), start=2):
            attempt.append(Routine(f"power{p}", by_state([(power, combined(zeros, row, self._k))])))
        changes = [new - old for new, old in zip(self.new, self.old, strict=True)]
        powers = [combined(changes, [-1, -1, -1], self.powers[1:]), *self.powers[1:]]
        slopes = combined(zeros, [1, 1, 3 / 4, 1 / 2], powers)
        columns = [
            (self.powers[0], powers[0]),
            (self._point, combined(self.old, [1 / 2, 1 / 4, 1 / 8, 1 / 16], powers)),
            (self._extra, [-per * slope for per, slope in zip(self._per_step, slopes, strict=True)]),
        ]
        midpoint = Routine("prepare_midpoint", {WHEN: NOW + 0.5 * STEP, **by_state(columns)})
        attempt += [midpoint, stage, self._control([self._k[-1], self._solved], _RUNAWAY)]


def _step_matrix(
    rates: Sequence[Node], states: Sequence[Node], shifts: Sequence[Node]
) -> tuple[int, dict[tuple[int, int], Node]]:
    """The size and entries of diag(shifts) − J. Unknowns past the states belong to shared totals.

    One total such as N = S + I + R, or a force of infection, makes most of a Jacobian non-zero. Giving that
    total an unknown and an equation of its own leaves a larger but far sparser system with the same solution.
    """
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
