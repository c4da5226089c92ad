"""SciPy's LSODA, for a sample that the kernel could not finish."""

import threading
import warnings
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from uqpipe._expressions.graph import Node
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._ode.language.system import TIME
from uqpipe._ode.solver.failures import BAD_RATE, BAD_START, BLOW_UP, NO_STEP, OUT_OF_STEPS, has_blown_up
from uqpipe._ode.solver.problem import Problem
from uqpipe._ode.solver.settings import ATOL, FLOOR, MAX_STEP, RTOL
from uqpipe._ode.solver.switches import BETWEEN
from uqpipe._ode.solver.watchers import EQUAL_PEAKS, Requests

_STEP_LIMIT = 100_000
# A solution has stalled if this many steps together do not move its time by a thousandth.
_STALL = 1_000
# LSODA keeps global state in some versions of SciPy, and the warning filters are global in all.
_lock = threading.Lock()


@dataclass(frozen=True)
class Retry:
    """`scalars` holds the values at times, the integrals, and each peak's value, time, first and last."""

    scalars: list[float]
    series: np.ndarray
    reason: str


@dataclass(frozen=True)
class _Stretch:
    """The solution between two stops: the times of its steps, and a function of time."""

    times: np.ndarray
    states: Any
    between: float


@dataclass(frozen=True, eq=False)
class Fallback:
    problem: Problem
    requests: Requests

    @cached_property
    def _rates(self) -> Formula:
        return Formula(list(self.problem.rates.values()))

    @cached_property
    def _horizon(self) -> Formula:
        return Formula([self.problem.horizon])

    def solve(self, values: Values) -> Retry:
        asked = self.requests
        with _lock, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            stretches, integrals, reason = self._integrate(values, self.problem.own)
            # LSODA cannot take a jump into an empty state in relative terms.
            if reason and not reason.startswith(BLOW_UP):
                grouped = {member for group in self.problem.groups for member in group}
                stretches, integrals, reason = self._integrate(values, grouped)
            scalars = [self._on(stretches, x, np.array(Formula([t])(values)), values)[0] for x, t in asked.at]
            scalars += list(integrals)
            for expression in asked.peaked:
                scalars += [np.nan] * 4 if reason else self._peak(stretches, expression, values)
            series = [self._on(stretches, x, np.array(asked.times), values) for x in asked.series]
        return Retry(scalars, np.reshape(series, (len(series), len(asked.times))), reason)

    def _integrate(self, values: Values, relative: Container[Node]) -> tuple[list[_Stretch], np.ndarray, str]:
        """The states in `relative` are followed far below the absolute tolerance."""
        problem, scope = self.problem, dict(values)
        state = np.array(Formula(list(problem.initial.values()))(values), dtype=float)
        end, *stops = Formula([problem.end, *problem.stops])(values)
        own = len(state) - problem.integrals
        spoiled = np.zeros(problem.integrals, dtype=bool)
        if not np.isfinite(state).all():
            return [], spoiled * np.nan, BAD_START

        def at(formula: Formula, time: float, states: np.ndarray) -> np.ndarray:
            scope.update(zip(problem.rates, states, strict=True))
            scope[TIME] = np.float64(time)
            return np.array(formula(scope), dtype=float)

        def rates(time: float, states: np.ndarray) -> np.ndarray:
            found = at(self._rates, time, states)
            spoiled[~np.isfinite(found[own:])] = True
            found[own:][spoiled] = 0
            return found

        # LSODA cannot start from zero under a tolerance as small as the kernel's floor.
        least = max(values[FLOOR], 1e-12 * values[ATOL])
        options = {
            "rtol": max(values[RTOL] / 100, 1e-13),
            "atol": [least if name in relative else values[ATOL] for name in problem.rates],
            "max_step": values[MAX_STEP],
        }
        stretches = []
        for start, stop in pairwise(sorted({0.0, float(end), *(float(t) for t in stops if 0 < t < end)})):
            scope[BETWEEN] = np.float64((start + stop) / 2)
            times, pieces, state, reason = _march(
                rates, partial(at, self._horizon), start, state, stop, options
            )
            if pieces:
                from scipy.integrate import OdeSolution

                stretches.append(_Stretch(np.array(times), OdeSolution(times, pieces), scope[BETWEEN]))
            if reason:
                return stretches, spoiled * np.nan, reason
        return stretches, np.where(spoiled, np.nan, state[own:]), ""

    def _on(
        self, stretches: Sequence[_Stretch], expression: Node, times: np.ndarray, values: Values
    ) -> np.ndarray:
        found = np.full(len(times), np.nan)
        for stretch in stretches:
            inside = (times >= stretch.times[0]) & (times <= stretch.times[-1])
            if inside.any():
                states = dict(zip(self.problem.rates, stretch.states(times[inside]), strict=True))
                scope = {**values, **states, TIME: times[inside], BETWEEN: stretch.between}
                found[inside] = Formula([expression])(scope)[0]
        return found

    def _peak(self, stretches: Sequence[_Stretch], expression: Node, values: Values) -> list[float]:
        tops: list[tuple[float, float]] = []
        grid: list[tuple[float, float]] = []
        for stretch in stretches:
            times = np.union1d(stretch.times, (stretch.times[1:] + stretch.times[:-1]) / 2)
            heights = self._on([stretch], expression, times, values)
            grid += zip(times, heights, strict=True)
            if np.isnan(heights).any():
                return [np.nan] * 4
            # Of peaks that are nearly as high as each other, the grid may favour the wrong one.
            padded = np.concatenate([[-np.inf], heights, [-np.inf]])
            turns = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
            high = turns[heights[turns] >= heights.max() - 0.01 * abs(heights.max())]
            for best in {*turns[np.argsort(-heights[turns], kind="stable")[:5]], *high[:5]}:
                near = times
                for _ in range(6):
                    near = np.linspace(near[max(best - 1, 0)], near[min(best + 1, len(near) - 1)], 33)
                    closer = self._on([stretch], expression, near, values)
                    best = np.argmax(closer)
                tops.append((closer[best], near[best]))
        value = max(height for height, _ in tops)
        level = value - EQUAL_PEAKS * abs(value)
        first = min(time for height, time in tops if height >= level)
        left = [time for time, height in grid if time > first and height < level]
        _, when = max((top for top in tops if top[1] < min(left, default=np.inf)), key=lambda top: top[0])
        return [value, when, grid[0][1], -np.inf if left else grid[-1][1]]


def _march(
    rates: Any, horizon: Any, start: float, state: np.ndarray, stop: float, options: dict[str, Any]
) -> tuple[list[float], list[Any], np.ndarray, str]:
    """The times and interpolants of the steps, the last state, and why it stopped short if it did."""
    from scipy.integrate import LSODA

    times = [start]
    pieces: list[Any] = []
    if stop - start <= 1e-14 * stop:
        return times, pieces, state, ""
    solver = LSODA(rates, start, state, stop, **options)
    first = state.copy()
    while times[-1] < stop:
        if solver.status == "finished":
            solver = LSODA(rates, times[-1], state, stop, **options)
        farthest = times[-1] + horizon(times[-1], state)[0]
        solver.step()
        if solver.t > farthest:
            solver = LSODA(rates, times[-1], state, farthest, **options)
            solver.step()
        stalled = len(times) > _STALL and solver.t < 1.001 * times[-_STALL]
        if not np.isfinite(solver.y).all() or solver.status == "failed" or solver.t <= times[-1] or stalled:
            if has_blown_up(first, state):
                trouble = BLOW_UP
            elif not np.isfinite([*solver.y, *rates(times[-1], state)]).all():
                trouble = BAD_RATE
            else:
                trouble = NO_STEP
            return times, pieces, state, f"{trouble} near t = {times[-1]:.4g}"
        if len(times) > _STEP_LIMIT:
            return times, pieces, state, f"{OUT_OF_STEPS} near t = {solver.t:.4g}"
        times.append(solver.t)
        pieces.append(solver.dense_output())
        state = solver.y
    return times, pieces, state, ""
