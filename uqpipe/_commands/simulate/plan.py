"""The curves at the baseline, as a table and a figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from uqpipe._commands.plan import Findings, StudyPlan
from uqpipe._commands.setup import Setup, with_curves
from uqpipe._commands.simulate.view import draw_trajectory
from uqpipe._evaluation.fan_out import Progress
from uqpipe._evaluation.workers import Workers
from uqpipe._ode.simulation import Simulation


@dataclass(frozen=True, eq=False)
class SimulationPlan(StudyPlan):
    """`is_even` says that the times are a grid, and were not given one by one."""

    setup: Setup
    simulation: Simulation
    is_even: bool
    command = "simulate"
    tables = ("trajectory",)

    @property
    def setups(self) -> Sequence[Setup]:
        return (self.setup,)

    @property
    def settings(self) -> dict[str, Any]:
        times, tolerance = self.simulation.times.tolist(), self.simulation.tolerance
        grid = {"end": times[-1], "points": len(times)} if self.is_even else {"times": times}
        return grid | {
            "columns": list(self.simulation.columns),
            "rtol": tolerance.rtol,
            "atol": tolerance.atol,
        }

    @property
    def evaluations(self) -> int:
        """It takes no samples."""
        return 1

    def carry_out(
        self, workers: Workers, folder: Path | None = None, progress: Progress | None = None
    ) -> Findings:
        simulation = self.simulation
        simulated, names = simulation.run(), tuple(simulation.columns)
        table, times = simulated.table, simulation.times
        drawings = {}
        if table[list(names)].notna().any(axis=None):
            drawings["trajectory"] = partial(
                draw_trajectory, with_curves(self.setup.model), simulation, None if self.is_even else table
            )
        span = f"from {times.min():.6g} to {times.max():.6g} {self.setup.model.record.time_unit}".rstrip()
        summary = f"The table has {len(times):,} time{'s' * (len(times) > 1)}, {span}."
        record = self.record(simulated.warnings, withheld=() if simulated.whole else names)
        return Findings(record, self.setups, {"trajectory": table}, drawings, [summary])


def plan_simulate(setup: Setup, *, times: Any = None, **options: Any) -> SimulationPlan:
    return SimulationPlan(
        setup, with_curves(setup.model).simulation(setup.ranges, times=times, **options), times is None
    )
