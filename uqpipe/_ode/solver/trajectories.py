"""Measures of the trajectories of many samples."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from uqpipe._expressions.graph import ZERO, Node, constant, maximum
from uqpipe._expressions.numeric import Formula, Values, put, take
from uqpipe._ode.language.system import TIME, Measure, System
from uqpipe._ode.solver.explicit import DormandPrince
from uqpipe._ode.solver.fallback import BAD_START, Fallback, why_stopped, why_undefined
from uqpipe._ode.solver.kernel import Kernel, KernelResult
from uqpipe._ode.solver.problem import NEXT, NOW, Problem
from uqpipe._ode.solver.program import STATUS, Program, Status, slot, smaller
from uqpipe._ode.solver.rosenbrock import Rosenbrock
from uqpipe._ode.solver.rounding import tamed
from uqpipe._ode.solver.step import Step
from uqpipe._ode.solver.switches import find_switches, horizon
from uqpipe._ode.solver.thresholds import find_thresholds
from uqpipe._ode.solver.tolerance import Tolerance, with_settings
from uqpipe._ode.solver.watchers import Requests, watch_peaks, watch_series, watch_times

_STEP_LIMIT = 200_000
# Where time enters in a way that cannot be located, no step spans more than this share of the whole.
_ERRATIC_STEP = 1 / 500
# With more states than this, explicit steps are tried first.
_LARGE = 32
# A value within this many tolerances of its peak is on a plateau, where solver error would decide the time.
_PLATEAU = 10


@dataclass(frozen=True)
class Solution:
    """For each measure an array (rows, 1 or points), with NaN where the solution did not get.

    `reasons` says why it stopped short, and `undefined` why a measure is NaN in other rows.
    """

    values: dict[Measure, np.ndarray]
    reasons: dict[int, str]
    undefined: dict[Measure, dict[int, str]]
    retried: int


class _Watched:
    """One method's kernel, and the slots of its results, which are the same for every method."""

    def __init__(self, method: type[Step], problem: Problem, requests: Requests) -> None:
        program, own = Program(), len(problem.rates) - problem.integrals
        step = method(program, problem, dense=bool(requests.series or requests.peaked))
        self.states, self.integrals = step.old[: len(problem.own)], step.old[own:]
        self.at = watch_times(program, step, requests.at)
        self.peaks = [(p.value, p.time, p.first, p.last) for p in watch_peaks(program, step, requests.peaked)]
        watch_series(program, step, requests.series, problem.span, len(requests.times))
        step.advance(problem.end <= NEXT, step.new, {})
        self.kernel = Kernel(program, len(requests.times))


class Trajectories:
    def __init__(self, system: System, measures: Sequence[Measure]) -> None:
        self._system = system = system.reduced_to(measure.expression for measure in measures)
        self._at = [measure for measure in measures if measure.kind == "at"]
        self._series = [measure for measure in measures if measure.kind == "series"]
        self._integrals = [measure for measure in measures if measure.kind == "integral"]
        self._peaked = list(dict.fromkeys(m.expression for m in measures if m.kind in ("peak", "peak_time")))
        rates = {
            **system.rates,
            **{slot(f"integral{k}"): m.expression for k, m in enumerate(self._integrals)},
        }
        switched = find_switches([*rates.values(), *self._peaked], system.states)
        rates = dict(zip(rates, switched.expressions, strict=False))
        times = [measure.time for measure in self._at]
        end = constant(system.end)
        if len(self._at) == len(measures):
            end = smaller(maximum(1e-6 * system.end, *times), end)
        problem = Problem(
            rates,
            {state: system.initial.get(state, ZERO) for state in rates},
            [time for time in dict.fromkeys([*switched.times, *times]) if time is not end],
            horizon(switched.expressions, rates, system.end, thresholds=False, states=True),
            end,
            system.end,
            system.vanishing_groups(),
            len(self._integrals),
        )
        peaked, shown = switched.expressions[len(rates) :], [m.expression for m in (*self._at, *self._series)]

        def requests(peaked: Sequence[Node], shown: Sequence[Node]) -> Requests:
            return Requests(list(zip(shown, times, strict=False)), shown[len(times) :], system.times, peaked)

        located = find_thresholds(rates, peaked, shown)
        self._task = problem.with_switches(located), requests(located.watched, located.shown)
        plain = [tamed(part, [*rates, TIME]) for part in (list(rates.values()), peaked, shown)]
        longest = horizon(switched.expressions, rates, system.end, thresholds=True, states=True)
        unlocated = replace(problem, rates=dict(zip(rates, plain[0], strict=True)), horizon=longest)
        self._max_step = system.max_step or system.end * (_ERRATIC_STEP if switched.erratic else 1)
        self._initial = Formula(list(system.initial.values()))
        self._fallback = Fallback(unlocated, requests(*plain[1:]))
        self.is_explicit = len(system.rates) > _LARGE
        self._first = _Watched(DormandPrince if self.is_explicit else Rosenbrock, *self._task)
        self._stiff: _Watched | None = None
        self._lock = threading.Lock()

    @property
    def kernel(self) -> Kernel:
        """The one that every sample starts on."""
        return self._first.kernel

    def solve(self, values: Values, rows: int, tolerance: Tolerance, *, retry: bool = True) -> Solution:
        atol, floor = tolerance.absolute(self._initial.table(values, rows))
        values = with_settings(values, rows, tolerance.rtol, atol, floor, self._max_step, _STEP_LIMIT)
        outcome, watched = self._run_kernels(values, rows), self._first
        slots, series = outcome.slots, outcome.series
        at, integrals, *peaks = (
            [slots[name] for name in names] for names in (watched.at, watched.integrals, *watched.peaks)
        )
        overall = [*integrals, *(column for peak in peaks for column in peak)]
        ends = {
            **values,
            **{x: slots[name] for x, name in zip(self._system.rates, watched.states, strict=True)},
        }
        ends[TIME], stopped = slots[NOW], np.flatnonzero(slots[STATUS] != Status.FINISHED)
        reasons = {}
        if len(stopped):
            why = why_stopped(
                self._system, take(ends, stopped), slots[STATUS][stopped] == Status.TOO_MANY_STEPS
            )
            reasons = dict(zip(stopped.tolist(), why, strict=True))
            for column in overall:
                column[stopped] = np.nan
        failed = (slots[STATUS] != Status.FINISHED) | ~np.isfinite([slots[NOW], *integrals]).all(axis=0)
        retried = [
            row for row in np.flatnonzero(failed & retry).tolist() if BAD_START not in reasons.get(row, "")
        ]
        for row in retried:
            second = self._fallback.solve(take(values, row))
            if second.reason:
                reasons.setdefault(row, second.reason)
                continue
            reasons.pop(row, None)
            series[:, row] = second.series
            for column, scalar in zip([*at, *overall], second.scalars, strict=True):
                column[row] = scalar
        found = dict(zip([*self._at, *self._integrals], [*at, *integrals], strict=True))
        for expression, (value, time, first, last) in zip(self._peaked, peaks, strict=True):
            level = value - _PLATEAU * tolerance.rtol * np.abs(value)
            time = np.where(last >= level, np.where(first >= level, 0, self._system.end), time)
            found[Measure("peak", expression)] = value
            found[Measure("peak_time", expression)] = np.where(np.isfinite(value), time, np.nan)
        shaped = {measure: column[:, None] for measure, column in found.items()}
        shaped |= zip(self._series, series, strict=True)
        undefined = {}
        for measure, table in shaped.items():
            if not (is_finite := np.isfinite(table)).all():
                gaps = [row for row in np.flatnonzero(~is_finite.all(axis=1)).tolist() if row not in reasons]
                undefined[measure] = why_undefined(self._system, measure, ends, gaps) if gaps else {}
        return Solution(shaped, reasons, undefined, len(retried))

    def negligible(self, values: Values, rows: int, tolerance: Tolerance) -> np.ndarray:
        """For each row, an error so near the absolute tolerance that it was allowed for."""
        atol, _ = replace(tolerance, rtol=1e-6).absolute(self._initial.table(values, rows))
        return np.broadcast_to(atol * (10 if tolerance.atol else 1e3), rows)

    def _run_kernels(self, values: Values, rows: int) -> KernelResult:
        outcome = self.kernel(values, rows)
        if self.is_explicit and len(stiff := np.flatnonzero(outcome.slots[STATUS] == Status.TOO_MANY_STEPS)):
            with self._lock:
                self._stiff = self._stiff or _Watched(Rosenbrock, *self._task)
            again = self._stiff.kernel(take(values, stiff), len(stiff))
            outcome.series[:, stiff] = again.series
            put(outcome.slots, stiff, again.slots)
        return outcome
