"""The ordinary solver on single intervals of a mesh, each of which is one of its samples."""

from functools import cache

import numpy as np

from uqpipe._expressions.graph import ZERO, Node, constant, substitute, symbol
from uqpipe._expressions.numeric import Formula
from uqpipe._ode.control.mesh import FLOW, POINTS, Mesh
from uqpipe._ode.control.problem import NEAR, ControlProblem
from uqpipe._ode.control.smoothing import Widths
from uqpipe._ode.language.system import TIME, Measure, System
from uqpipe._ode.solver.tolerance import Tolerance
from uqpipe._ode.solver.trajectories import Trajectories

_FROM, _LENGTH = symbol("[piece from]"), symbol("[piece length]")


class Pieces:
    """Arrays of controls have all of them, whether they are free or not."""

    def __init__(self, problem: ControlProblem) -> None:
        self._problem, states, controls = problem, problem.states, problem.controls
        self._starts, self._first, self._last = (
            [symbol(f"[{word} {k}]") for k in range(len(names))]
            for word, names in (("start", states), ("first", controls), ("last", controls))
        )
        self._measures = [Measure("at", state, constant(point)) for point in POINTS for state in states]
        self._solver = cache(self._new_solver)
        self._jumps = [Formula(jump.changes) for jump in problem.jumps]

    def _new_solver(self, unrounded: tuple[Node, ...]) -> Trajectories:
        """Here time runs from 0 to 1 over each interval."""
        problem, states, near = self._problem, self._problem.states, NEAR * self._problem.span
        ends = zip(problem.controls, self._first, self._last, strict=True)
        given = {x: a + (b - a) * TIME for x, a, b in ends} | dict.fromkeys(unrounded, ZERO)
        rates = substitute(problem.rates, given | {TIME: _FROM + near + (_LENGTH - 2 * near) * TIME})
        system = System(
            {state: _LENGTH * rate for state, rate in zip(states, rates, strict=True)},
            dict(zip(states, self._starts, strict=True)),
            end=1.0,
            max_step=1.0,
        )
        return Trajectories(system, self._measures)

    def flow(
        self,
        times: np.ndarray,
        lengths: np.ndarray,
        states: np.ndarray,
        controls: tuple[np.ndarray, np.ndarray],
        widths: Widths,
        rtol: float,
    ) -> np.ndarray:
        """The stages, shape (rows, 3, states), from the `states` at the `times`; NaN if it fails."""
        rows = len(times)
        # A total starts again from 0, so that its error is a share of what one interval adds.
        totals = np.where(np.arange(states.shape[1]) < self._problem.own, 0, states)
        values = {_FROM: times, _LENGTH: lengths} | {x: np.full(rows, y) for x, y in widths.items()}
        for names, table in zip(
            (self._starts, self._first, self._last), (states - totals, *controls), strict=True
        ):
            values |= zip(names, table.T, strict=True)
        solver = self._solver(tuple(name for name, width in widths.items() if not width))
        found = solver.solve(values, rows, Tolerance(rtol), retry=False).values
        return np.hstack([found[x] for x in self._measures]).reshape(rows, 3, -1) + totals[:, None]

    def march(self, mesh: Mesh, controls: np.ndarray, widths: Widths, rtol: float) -> np.ndarray:
        """The stages of several schedules, which are along the first axis, from the initial state."""
        problem, count = self._problem, len(controls)
        stages = np.full((count, len(mesh), 3, len(problem.states)), np.nan)
        states, rows = np.tile(problem.initial, (count, 1)), np.arange(count)
        for k, kind in enumerate(mesh.kinds):
            if kind == FLOW:
                time, length = (np.full(len(rows), x[k]) for x in (mesh.times, mesh.lengths))
                ends = controls[rows, k], controls[rows, k + 1]
                stages[rows, k] = self.flow(time, length, states, ends, widths, rtol)
            else:
                stages[rows, k] = states[:, None]
            if kind >= 0:
                values = {**dict(zip(problem.states, states.T, strict=True)), TIME: mesh.stage_times[k, 0]}
                stages[rows, k, 2] += self._jumps[kind].table({**values, **widths}, len(rows))
            rows = rows[np.isfinite(stages[rows, k]).all(axis=(1, 2))]
            states = stages[rows, k, 2]
            if not len(rows):
                break
        return stages
