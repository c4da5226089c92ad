"""The equilibrium that each sample reaches from its initial state, if it reaches one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from uqpipe._expressions.calculus import jacobian
from uqpipe._expressions.graph import ZERO, Node, constant, maximum, symbols_in, total, where
from uqpipe._expressions.numeric import Formula, Values, take
from uqpipe._expressions.sizes import term_sizes
from uqpipe._model.system import TIME, System
from uqpipe._solver.horizon import horizon
from uqpipe._solver.kernel import Kernel
from uqpipe._solver.problem import Problem
from uqpipe._solver.program import STATUS, Program, Status, larger, slot, slots
from uqpipe._solver.rosenbrock import Rosenbrock
from uqpipe._solver.rounding import under_roots
from uqpipe._solver.settings import ACCEPTED, ATOL, FLOOR, MAX_STEP, NEXT, NOW, RTOL, STEP_LIMIT
from uqpipe._solver.switches import BETWEEN, find_switches
from uqpipe._solver.thresholds import find_thresholds
from uqpipe._solver.tolerance import Tolerance

# States have settled when none has moved by this share of itself while the time grew fourfold.
SETTLED = 1e-9
# A state that has fallen to this share of its own greatest value is zero.
_GONE = 1e-14
# Between epidemics an infection can fall below the least float. Held at this share of its greatest
# value, it comes back sooner than it should, but to the same equilibrium.
_TROUGH = 1e-30
_IN_SIGHT = slot("in_sight")
_LOST = 1e12
_STEP_LIMIT = 40_000
_FOREVER = 1e18
OSCILLATES = "no steady state: the solution keeps oscillating or drifting"
DIVERGES = "no steady state: the solution grows without bound or keeps drifting"
_BLOWS_UP = "no steady state: the solution blows up, or a rate is not a finite number"
_REPELS = "no steady state: the equilibrium does not attract"
_REASONS = {
    Status.STEP_TOO_SMALL: _BLOWS_UP,
    Status.TOO_MANY_STEPS: OSCILLATES,
    Status.DIVERGED: DIVERGES,
}


@dataclass(frozen=True)
class Settled:
    """The states, NaN in the rows that have a reason. `neutral` rows have other equilibria beside theirs.

    A row that rests on a threshold has its expressions in `sliding`, which the states alone do not give.
    """

    states: dict[Node, np.ndarray]
    reasons: dict[int, str]
    neutral: np.ndarray
    sliding: dict[int, np.ndarray] = field(default_factory=dict)


class Unending:
    """Adds to `program` the steps of a solution with no last time. The caller says when it stops."""

    def __init__(self, system: System, program: Program, shown: Sequence[Node] = ()) -> None:
        self.switched = switched = find_switches(list(system.rates.values()), system.states)
        rates = dict(zip(system.rates, switched.expressions, strict=True))
        self.groups = system.vanishing_groups()
        # A state may approach a threshold for ever, which would keep the steps short.
        longest = horizon(switched.expressions, rates, system.end, thresholds=False)
        end = constant(10 * _FOREVER * system.end)
        problem = Problem(rates, system.initial, switched.times, longest, end, system.end, self.groups)
        located = find_thresholds(rates, shown=shown)
        self.step, self.shown = (
            Rosenbrock(program, problem.with_switches(located), dense=False),
            located.shown,
        )
        self.old, self.new = self.step.old[: len(rates)], self.step.new[: len(rates)]
        self._max_step = system.max_step or (system.end / 10 if switched.erratic else _FOREVER * system.end)

    def advance(self, finished: Node, new: Sequence[Node], others: Mapping[Node, Node]) -> None:
        """As for a step, but `new` holds the system's own states alone."""
        self.step.advance(finished, [*new, *self.step.new[len(new) :]], others)

    def settings(
        self, values: Values, rows: int, rtol: float, atol: np.ndarray | float, floor: np.ndarray | float
    ) -> Values:
        """The `values` with all else that the kernel reads."""
        settings = {RTOL: rtol, ATOL: atol, FLOOR: floor, MAX_STEP: self._max_step, STEP_LIMIT: _STEP_LIMIT}
        return {**values, **{name: np.broadcast_to(np.float64(x), rows) for name, x in settings.items()}}


class SteadyStates:
    """Solves for the states that can affect the `needed` expressions."""

    def __init__(self, system: System, needed: Sequence[Node]) -> None:
        self._system = system = system.reduced_to(needed)
        program = Program()
        self._run = run = Unending(system, program, needed)
        last_switch = maximum(system.end, *(where(time < math.inf, time, 0) for time in run.switched.times))
        # A root or a switch can take a state to 0 for good.
        lasting = set(system.states) - under_roots(list(system.rates.values()))
        lasting -= {state for switch in run.step.problem.sliders for state in switch.pinned}
        self._tops = self._watch(program, lasting, last_switch)
        self._kernel = Kernel(program)
        self._initial, self._shown = Formula(list(system.initial.values())), Formula(run.shown)
        problem = run.step.problem
        self._jacobian = jacobian(list(problem.rates.values()), run.step.states)
        self._entries = Formula(list(self._jacobian.values()))
        diagonal = [entry for (i, j), entry in self._jacobian.items() if i == j < len(system.rates)]
        self._terms = Formula(term_sizes(diagonal, symbols_in(diagonal)))
        self._sliding = Formula([switch.sliding for switch in problem.sliders])

    def _watch(self, program: Program, lasting: set[Node], earliest: Node) -> list[Node]:
        run = self._run
        vanishing = lasting & {state for group in run.groups for state in group}
        tops, anchors, since = slots("top", len(run.old)), slots("anchor", len(run.old)), slot("since")
        new, moves, changes = [], [], {}
        for state, old, value, top, anchor in zip(
            self._system.states, run.old, run.new, tops, anchors, strict=True
        ):
            if state in vanishing:
                value = where((old > 0) * (value < _GONE * top), larger(abs(value), _TROUGH * top), value)
            if state in lasting:
                value = where(_IN_SIGHT * (old > 0) * (abs(value) < _GONE * top), _GONE * top, value)
            new.append(value)
            moves.append((abs(value - anchor) > SETTLED * abs(value)) * (abs(value) > _GONE * top))
            changes[top] = where(ACCEPTED, larger(abs(value), top), top)
            program.start |= {top: abs(program.start[old]), anchor: program.start[old]}
        moved = ACCEPTED * total(moves)
        changes |= {anchor: where(moved, value, anchor) for anchor, value in zip(anchors, new, strict=True)}
        changes[since] = where(moved, NEXT, since)
        program.start[since] = ZERO
        escaped = (total(map(abs, new)) > 1e100) + (_FOREVER * self._system.end < NEXT)
        settled = where(moved, 0, 4 * larger(since, earliest) <= NEXT)
        run.advance(where(settled, Status.FINISHED, where(escaped, Status.DIVERGED, 0)), new, changes)
        return tops

    def solve(self, values: Values, rows: int, rtol: float = 1e-6) -> Settled:
        settled = self._solve(values, rows, rtol, in_sight=False)
        # A slow return from a deep trough looks like rest, and states that lose their sign there blow up.
        # Held just out of sight, they come back as they should.
        again = [row for row, reason in settled.reasons.items() if reason in (_REPELS, _BLOWS_UP)]
        if again:
            retried = self._solve(take(values, again), len(again), rtol, in_sight=True)
            for k, row in enumerate(again):
                if k not in retried.reasons:
                    del settled.reasons[row]
                    settled.neutral[row] = retried.neutral[k]
                    settled.sliding.update({row: retried.sliding[k]} if k in retried.sliding else {})
                    for state, column in settled.states.items():
                        column[row] = retried.states[state][k]
        return settled

    def _solve(self, values: Values, rows: int, rtol: float, *, in_sight: bool) -> Settled:
        system, step = self._system, self._run.step
        initial = self._initial.table(values, rows)
        atol, _ = Tolerance(rtol).absolute(initial)
        values = self._run.settings(values, rows, rtol, atol, (1e-20 if in_sight else 1e-10) * atol)
        values = {**values, _IN_SIGHT: np.full(rows, float(in_sight))}
        found = self._kernel(values, rows).slots
        finals, tops = (
            np.array([found[name] for name in names]).reshape(-1, rows)
            for names in (self._run.old, self._tops)
        )
        finals[np.abs(finals) <= _GONE * tops] = 0
        failed = np.flatnonzero(found[STATUS] != Status.FINISHED).tolist()
        reasons = {row: _REASONS[Status(int(found[STATUS][row]))] for row in failed}
        neutral = np.zeros(rows, dtype=bool)
        scope = {
            **values,
            **found,
            **{state: found[name] for state, name in zip(step.states, step.old, strict=True)},
            **dict(zip(system.states, finals, strict=True)),
            TIME: found[NOW],
            BETWEEN: found[NOW],
        }
        finished = np.flatnonzero(found[STATUS] == Status.FINISHED)
        for some in np.array_split(finished, 1 + len(finished) * len(finals) ** 2 // 4_000_000):
            unstable, neutral[some] = self._stability(take(scope, some), tops.T[some] > 0)
            reasons |= dict.fromkeys(some[unstable].tolist(), _REPELS)
        # Growth in a line stops where rounding loses the inflow between two flows that cancel.
        is_huge = np.abs(finals).max(axis=0, initial=0) > _LOST * np.abs(initial).max(axis=1, initial=1)
        reasons |= dict.fromkeys(np.flatnonzero(neutral & is_huge).tolist(), DIVERGES)
        finals[:, list(reasons)] = np.nan
        slides = [
            row
            for row in np.flatnonzero(self._sliding.table(scope, rows).any(axis=1)).tolist()
            if row not in reasons
        ]
        shown = dict(zip(slides, self._shown.table(take(scope, slides), len(slides)), strict=True))
        return Settled(dict(zip(system.states, finals, strict=True)), reasons, neutral, shown)

    def _stability(self, values: Values, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Long implicit steps can come to rest on an equilibrium that the true solution leaves or circles."""
        rows, size = present.shape
        sliding = self._sliding.table(values, rows)
        moving = np.hstack([present, sliding > 0])
        matrices = np.zeros((rows, moving.shape[1], moving.shape[1]))
        for (i, j), entry in zip(self._jacobian, self._entries(values), strict=True):
            # A state that never left zero, such as a strain that was not introduced, cannot invade.
            matrices[:, i, j] = np.where(moving[:, i] & moving[:, j] & np.isfinite(entry), entry, 0)
        if sliding.any():  # the share of a switch that slides follows the states at once
            own, shares = slice(size), slice(size, None)
            following = np.linalg.pinv(matrices[:, shares, shares]) @ matrices[:, shares, own]
            matrices[:, own, own] -= matrices[:, own, shares] @ following
        roots = np.linalg.eigvals(matrices[:, :size, :size])
        # Where births balance deaths, every root may be the rounding of those two.
        terms = 1e-3 * np.nan_to_num(self._terms.table(values, rows), posinf=0)
        scale = np.hstack([np.abs(roots), terms]).max(axis=1, keepdims=True, initial=0)
        # A repeated zero eigenvalue comes out as a pair of the size of the square root of rounding.
        level = np.abs(roots) <= 1e-7 * scale
        unstable = (~level & (roots.real > -1e-12 * scale)).any(axis=1)
        pinned = sliding @ np.array([switch.order == 1 for switch in self._run.step.problem.sliders])
        return unstable, (np.abs(roots) <= 1e-12 * scale).sum(axis=1) > (~present).sum(axis=1) + pinned
