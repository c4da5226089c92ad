"""Where quantities tend in the long run. Shares can settle although the states grow or shrink for ever."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uqpipe._expressions.graph import ZERO, Node, dependants, in_order, symbols_in, total, where
from uqpipe._expressions.numeric import Formula, Values, put, take
from uqpipe._ode.language.system import TIME, System
from uqpipe._ode.solver.kernel import Kernel
from uqpipe._ode.solver.problem import ACCEPTED, NEXT
from uqpipe._ode.solver.program import STATUS, Program, Status, larger, slot, slots
from uqpipe._ode.solver.steady import DIVERGES, OSCILLATES, Settled, SteadyStates, Unending
from uqpipe._ode.solver.tolerance import with_settings

# From the parameters and states, and the number of rows, to an array (quantities, rows).
Quantities = Callable[[Values, int], np.ndarray]

# The solution is looked at three times: when the states have grown, or a divisor has shrunk, by these
# factors, or else after so many spans of time.
_FACTORS = (1e40, 1e80, 1e120)
_SPANS = (1e10, 1e14, 1e18)
_RUN_AWAY = 1e6
_RTOL, _ATOL = 1e-6, 1e-200
_LEVEL = 1e-8
# A trend goes on for ever if its second stretch is at least this share of its first.
_UNABATED = 0.97
_GROWS = "no steady state: it grows without bound"
_NO_LIMIT = "no steady state: it keeps changing as the states grow or shrink"
_SPREAD, _HOLDS = slot("spread"), slot("holds")


@dataclass(frozen=True)
class Limits:
    """`table` has shape (quantities, rows), with inf for what grows for ever and NaN for what has no limit.

    In the `unending` rows there is no equilibrium at which to take the quantities, and `states` are late
    ones. `unsettled` has the reason for each row in which the states themselves do not settle.
    """

    table: np.ndarray
    states: dict[Node, np.ndarray]
    unending: np.ndarray
    unsettled: dict[int, str]

    def reasons(self, quantity: int) -> dict[int, str]:
        """Why a quantity has no limit, in the rows where the solution is the cause."""
        column, found = self.table[quantity], {}
        for row in np.flatnonzero(~np.isfinite(column)).tolist():
            if self.unending[row] and np.isinf(column[row]):
                found[row] = _GROWS
            elif self.unending[row] or row in self.unsettled:
                found[row] = self.unsettled.get(row, _NO_LIMIT)
        return found


class LongRun:
    """For quantities that are made of the `needed` expressions. A kernel is built when it is first wanted."""

    def __init__(self, system: System, needed: Sequence[Node]) -> None:
        self._system = system = system.reduced_to(needed)
        self._needed = needed
        self.states = [node for node in symbols_in(needed) if node in system.rates]
        self._divisors = Formula(_divisors(needed, system.states))
        self._watched = _divisors([*needed, *system.rates.values()], system.states)

    @cached_property
    def steady(self) -> SteadyStates:
        return SteadyStates(self._system, self._needed)

    def is_empty(self, values: Values, rows: int) -> np.ndarray:
        """The rows in which the expressions divide by a total of 0."""
        return (self._divisors.table(values, rows) == 0).any(axis=1)

    def limits(self, quantities: Quantities, values: Values, rows: int, settled: Settled) -> Limits:
        """`settled` is where the `states` come to rest, as far as they do."""
        states = {state: settled.states[state].copy() for state in self.states}
        table = quantities({**values, **states}, rows)
        table[:, list(settled.reasons)] = np.nan
        unending, diverged = self.is_empty({**values, **states}, rows), np.zeros(rows, dtype=bool)
        for row, reason in settled.reasons.items():
            # Rates that divide by a vanishing total can use up the steps, as an oscillation does.
            unending[row], diverged[row] = reason != OSCILLATES or bool(self._watched), reason == DIVERGES
        if len(some := np.flatnonzero(unending)):
            stages, finished, ran_away = self._follow(take(values, some), len(some))
            # Anywhere else long steps may have come to rest on an equilibrium that does not attract.
            unending[some] = chosen = finished & (ran_away | diverged[some])
            some, stages = some[chosen], [take(stage, chosen) for stage in stages]
            table[:, some] = self._judged(quantities, take(values, some), len(some), stages)
            put(states, some, stages[0])
        return Limits(table, states, unending, settled.reasons)

    @cached_property
    def _follower(self) -> tuple[Unending, Kernel, list[list[Node]]]:
        system, program = self._system, Program()
        run = Unending(system, program)
        step, size, watched = run.step, slot("first_size"), self._watched
        divisors, tops = [abs(x) for x in step.at(watched, step.new, NEXT)], slots("divisor", len(watched))
        first = total(abs(program.start[old]) for old in run.old)
        program.start |= {size: where(first, first, 1), _SPREAD: ZERO} | dict.fromkeys(tops, ZERO)
        spread = total(map(abs, run.new)) / size
        for top, divisor in zip(tops, divisors, strict=True):
            spread = larger(top / divisor, spread)
        changes = {top: larger(x, top) for top, x in zip(tops, divisors, strict=True)} | {_SPREAD: spread}
        passed = [(spread > x) + (k * system.end < NEXT) for x, k in zip(_FACTORS, _SPANS, strict=True)]
        marks = [slots(f"mark{k}_", len(run.old)) for k in range(len(passed) - 1)]
        for mark, is_past in zip(marks, passed, strict=False):
            for kept, old, new in zip(mark, run.old, run.new, strict=True):
                program.start[kept], changes[kept] = program.start[old], where(is_past, kept, new)
        changes = {name: where(ACCEPTED, value, name) for name, value in changes.items()}
        # Below the tolerance a state would lose its sign, so it waits just under it.
        held = [
            where(_HOLDS * (old > 0) * (new > -_ATOL), larger(new, 0.3 * _ATOL), new)
            if state in run.lasting
            else new
            for state, old, new in zip(system.states, run.old, run.new, strict=True)
        ]
        run.advance(where(passed[-1], Status.FINISHED, 0), held, changes)
        return run, Kernel(program), [*marks, run.old]

    def _follow(self, values: Values, rows: int) -> tuple[list[Values], np.ndarray, np.ndarray]:
        """The states at the three times, and the rows that got there, and that grew or shrank on the way."""
        run, kernel, marks = self._follower
        values = with_settings(values, rows, _RTOL, _ATOL, _ATOL, *run.limits)
        found = kernel({**values, _HOLDS: np.ones(rows)}, rows).slots
        # Holding states that are gone for good can keep the steps short.
        if len(slow := np.flatnonzero(found[STATUS] == Status.TOO_MANY_STEPS)):
            put(found, slow, kernel({**take(values, slow), _HOLDS: np.zeros(len(slow))}, len(slow)).slots)
        stages: list[Values] = [
            {
                state: np.where(np.abs(found[name]) < _ATOL / _RTOL, 0, found[name])
                for state, name in zip(self._system.rates, mark, strict=True)
            }
            for mark in marks
        ]
        return stages, found[STATUS] == Status.FINISHED, found[_SPREAD] > _RUN_AWAY

    def _judged(self, quantities: Quantities, values: Values, rows: int, stages: list[Values]) -> np.ndarray:
        first, second, third = (quantities({**values, **stage}, rows) for stage in stages)
        with np.errstate(all="ignore"):
            level = np.isfinite(third) & (np.abs(third - second) <= _LEVEL * np.abs(third))
            early, late = second / first, third / second
            fades = (early < 1) & (late < 0.9) & (np.log(late) <= _UNABATED * np.log(early))
            fades |= np.abs(third) < 1e-14 * np.abs(first)
            grows = (early > 1) & (late > 1.1) & ((third - second) / (second - first) >= _UNABATED)
            table = np.select([fades, level, grows], [0, third, third * np.inf], np.nan)
        if len(some := np.flatnonzero(~level.all(axis=0))):
            shares = self._by_shares(quantities, take({**values, **stages[0]}, some), len(some))
            table[:, some] = np.where(level[:, some] | np.isnan(shares), table[:, some], shares)
        return table

    @cached_property
    def _shares(self) -> SteadyStates:
        system = self._system
        growth = total(system.rates.values()) / total(system.rates)
        rates = {state: rate - growth * state for state, rate in system.rates.items()}
        initial = dict(zip(rates, slots("late", len(rates)), strict=True))
        return SteadyStates(replace(system, rates=rates, initial=initial), system.states)

    def _by_shares(self, quantities: Quantities, late: Values, rows: int) -> np.ndarray:
        """Where size no longer matters, hold the total still, and give slow shares the time they need."""
        states, rates = self._system.states, list(self._system.rates.values())
        table = quantities(late, rows)
        found = np.full_like(table, np.nan)
        if TIME in symbols_in(rates):
            return found
        doubled, speeds = {**late, **{state: 2 * late[state] for state in states}}, Formula(rates).table
        is_share = np.isclose(quantities(doubled, rows), table, rtol=1e-12, atol=0)
        is_share &= np.isclose(speeds(doubled, rows), 2 * speeds(late, rows), rtol=1e-9, atol=0).all(axis=1)
        if len(some := np.flatnonzero(is_share.any(axis=0))):
            values = take(late, some)
            starts = dict(zip(slots("late", len(states)), map(values.__getitem__, states), strict=True))
            settled = self._shares.solve(values | starts, len(some))
            values |= settled.states
            is_known = is_share[:, some] & ~self.is_empty(values, len(some))
            is_known[:, list(settled.reasons)] = False
            found[:, some] = np.where(is_known, quantities(values, len(some)), np.nan)
        return found


def _divisors(roots: Sequence[Node], states: Sequence[Node]) -> list[Node]:
    """What the expressions divide by, or raise to a negative power, as far as it depends on states."""
    found = []
    for node in in_order(roots):
        if node.op == "/":
            found.append(node.args[1])
        elif node.op == "^" and node.args[1].op == "constant" and node.args[1].value < 0:
            found.append(node.args[0])
    moving = dependants(roots, states)
    return [node for node in dict.fromkeys(found) if node in moving]
