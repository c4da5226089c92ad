"""Measures of the trajectories of many samples; and the curves of one, with how far they can be trusted."""

import threading
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from uqpipe._expressions.graph import ZERO, Node, closure, constant, maximum, symbol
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


# No name of a user's or of the solver's holds a space.
_WHEN = symbol("asked time")
# The tightest is below the least that can be asked for, so that no solution is checked against itself.
_TIGHTER, _TIGHTEST = 1e-3, 1e-14
# A difference of this share of a curve's height is about the width of its line in a figure.
_VISIBLE = 2e-3
# Under this absolute tolerance every state is followed in relative terms.
_NO_ATOL = 1e-150
# The relative error that rounding alone can leave in a state after many steps.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Solved:
    """Each expression at each time. Only the first `reached` times have values, and `reason` says why."""

    values: Mapping[Node, np.ndarray]
    reached: int
    reason: str


@dataclass(frozen=True, eq=False)
class VisibleErrors:
    """`errors` are shares of each curve's height. They start at the time `first`."""

    reference: Solved
    errors: Mapping[Node, float]
    first: float
    cure: Tolerance


class Curves:
    """`times` rise strictly, from 0 or above. `values` has one row."""

    def __init__(self, system: System, expressions: list[Node], values: Values, times: np.ndarray) -> None:
        self._expressions, self._values, self._times = expressions, values, times
        self._states = closure(expressions, system.rates)
        system = replace(system, end=float(times[-1]) or system.end, points=max(len(times), 2))
        self._is_even = len(times) > 1 and np.allclose(times, system.times, rtol=1e-15, atol=0)
        # Time itself shows how far the solution got, where an expression may be undefined for other reasons.
        self._measures = {
            node: Measure("series", node) if self._is_even else Measure("at", node, _WHEN)
            for node in (TIME, *expressions, *self._states)
        }
        self.trajectories = Trajectories(system, list(self._measures.values()))

    def solve(self, tolerance: Tolerance) -> Solved:
        count = len(self._times)
        last = self._last(tolerance, retry=True)
        if self._is_even:
            found = last
        else:
            # Each time is a solve of its own, and one that fails is slow, so few of those are tried.
            def is_beyond(at: int) -> bool:
                return not self._solve(self._times[at : at + 1], tolerance).reached

            within = count if last.reached else bisect_left(range(count - 1), True, key=is_beyond)
            found = self._solve(self._times[:within], tolerance) if within else last
        values = {node: np.full(count, np.nan) for node in found.values}
        for node, column in found.values.items():
            values[node][: found.reached] = np.where(np.isfinite(column), column, np.nan)[: found.reached]
        return Solved(values, found.reached, (found.reason or last.reason) * (found.reached < count))

    def check(self, solved: Solved, tolerance: Tolerance) -> VisibleErrors:
        """Compare what `tolerance` gave with a solution at tighter ones."""
        rtol, atol = max(tolerance.rtol * _TIGHTER, _TIGHTEST), tolerance.atol and tolerance.atol * _TIGHTER
        # What falls far below an absolute tolerance and grows back is wrong under a smaller one too.
        plain, relative = Tolerance(rtol, atol), Tolerance(rtol, min(_NO_ATOL, atol or 1))
        best = plain if self._last(relative, retry=False).reason else relative
        reference = self.solve(best)
        errors, first = self._visible(solved, reference)
        if errors and best is relative and not self._visible(self.solve(plain), reference)[0]:
            best = plain
        return VisibleErrors(reference, errors, first, best)

    def _visible(self, solved: Solved, reference: Solved) -> tuple[dict[Node, float], float]:
        errors, first, rounding = {}, np.inf, None
        for node in self._expressions:
            both = np.array([solved.values[node], reference.values[node]])[:, : solved.reached]
            error, height = np.nan_to_num(abs(both[0] - both[1])), np.nan_to_num(abs(both)).max(initial=0)
            if (is_visible := error > _VISIBLE * height).any():
                rounding = rounding or self._rounding(solved)
                if error.max() > rounding[node]:
                    errors[node], first = error.max() / height, min(first, self._times[is_visible.argmax()])
        return errors, first

    def _rounding(self, solved: Solved) -> dict[Node, float]:
        """How far rounding can move each expression, which matters in one such as S + I + R − N."""
        formula, point = Formula(self._expressions), {**self._values, **solved.values}
        exact, moves = formula.table(point, len(self._times)), np.zeros(len(self._expressions))
        for state in self._states:
            nudged = formula.table(point | {state: point[state] * (1 + _ROUNDING)}, len(self._times))
            with np.errstate(invalid="ignore"):
                moves += np.nan_to_num(np.abs(nudged - exact), posinf=0).max(axis=0)
        return dict(zip(self._expressions, moves, strict=True))

    def _last(self, tolerance: Tolerance, *, retry: bool) -> Solved:
        """The one solve that goes all the way."""
        return self._solve(self._times if self._is_even else self._times[-1:], tolerance, retry=retry)

    def _solve(self, times: np.ndarray, tolerance: Tolerance, *, retry: bool = True) -> Solved:
        rows = 1 if self._is_even else len(times)
        values = {node: np.repeat(column, rows) for node, column in self._values.items()}
        solution = self.trajectories.solve(values | {_WHEN: times[:rows]}, rows, tolerance, retry=retry)
        found = {node: solution.values[measure].ravel() for node, measure in self._measures.items()}
        is_reached = np.isfinite([found[node] for node in (TIME, *self._states)]).all(axis=0)
        reached = int(np.argmin(np.append(is_reached, False)))
        reason = solution.reasons[min(solution.reasons)] if solution.reasons else ""
        return Solved(found, reached, reason or "a state is not a finite number" * (reached < len(times)))
