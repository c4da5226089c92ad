"""Outputs along one parameter, or over two, with the others uncertain."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uqpipe._commands.cases import (
    CaseDesign,
    case_design,
    evaluate_cases,
    statistics,
    too_many_failed,
)
from uqpipe._commands.plan import Findings, StudyPlan, with_columns
from uqpipe._commands.run.options import DEFAULT_SAMPLES
from uqpipe._commands.setup import Setup
from uqpipe._commands.sweep.crossings import Surface, crossing_table, describe_crossings
from uqpipe._commands.sweep.view import sweep_drawings
from uqpipe._errors import InputError
from uqpipe._evaluation.fan_out import FEW_ROWS, Progress
from uqpipe._evaluation.team import Team
from uqpipe._evaluation.workers import Workers
from uqpipe._inputs.arguments import as_number, names_in, whole_number
from uqpipe._inputs.axis import Axis, read_axis

DEFAULT_LEVEL = 0.95
# By the number of axes: the default points on each, the most points, and the default samples.
_SIZES = {1: (41, 10_001, DEFAULT_SAMPLES), 2: (21, 201, 256)}


@dataclass(frozen=True, eq=False)
class SweepPlan(StudyPlan):
    """The cases run through the first of `grids` for each value of the second."""

    setup: Setup
    axes: tuple[Axis, ...]
    grids: tuple[np.ndarray, ...]
    design: CaseDesign
    outputs: tuple[str, ...] | None
    seed: int
    level: float
    allow_failures: bool
    command = "sweep"
    tables = ("sweep", "crossings", "failures")

    @property
    def setups(self) -> Sequence[Setup]:
        return (self.setup,)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "vary": [asdict(axis) for axis in self.axes],
            "points": [len(grid) for grid in self.grids],
            "samples": self.design.blocks - 1,
            "seed": self.seed,
            "outputs": self.outputs and list(self.outputs),
            "level": self.level,
            "allow_failures": self.allow_failures,
        }

    @property
    def evaluations(self) -> int:
        return self.design.blocks * self.design.block_rows

    def carry_out(
        self, workers: Workers, folder: Path | None = None, progress: Progress | None = None
    ) -> Findings:
        trial = self._trial()
        done = evaluate_cases(self, self.design, trial, list(self._notices()), workers, folder, progress)
        columns, withheld = {}, []
        for output in done.team.outputs:
            baseline, values = (array[..., 0] for array in done.read(output))
            hidden = too_many_failed(values) & (not self.allow_failures)
            columns[output.name] = {"baseline": baseline, **statistics(output, values, hidden)}
            withheld += [output.name] * bool(hidden.any())
        places = pd.DataFrame(dict(zip((axis.label for axis in self.axes), _cases(self.grids), strict=True)))
        parts = [pd.DataFrame({"output": name, **own}) for name, own in columns.items()]
        table = pd.concat(
            [with_columns(part, places, "in.", first=True) for part in parts], ignore_index=True
        )
        crossings, summary = crossing_table(None), []
        if "R0" in columns:
            surface = Surface(
                self.axes, self.grids, columns["R0"], self.level, self._r0_team(done.team), self.setup
            )
            crossings = crossing_table(surface)
            summary = list(describe_crossings(surface, crossings))
        return Findings(
            done.withholding(withheld),
            self.setups,
            {"sweep": table, "crossings": crossings, "failures": done.failures},
            sweep_drawings(self.setup, self.axes, self.grids, columns, crossings, self.level),
            summary,
            done.store,
        )

    def _trial(self) -> tuple[Team, list[str]]:
        arrays = self.evaluations > FEW_ROWS
        team, warnings = self.setup.team(self.outputs, arrays=arrays)
        scalars = _scalars({output.name: output.times is not None for output in team.outputs}, self.outputs)
        # Only a trial shows which outputs of a function are series.
        return (team, warnings) if scalars == team.order else self.setup.team(scalars, arrays=arrays)

    def _r0_team(self, team: Team) -> Team:
        return Team(tuple(part for part in team.parts if "R0" in (o.name for o in part.outputs)), ("R0",))

    def _notices(self) -> Iterator[str]:
        for axis in self.axes:
            if axis.origin == "assumed":
                yield (
                    f"{axis.label} has no range, so it runs from {axis.low:.6g} to {axis.high:.6g}. "
                    f"--vary {axis.label}=LOW:HIGH sets the span."
                )


def plan_sweep(
    setup: Setup,
    *,
    vary: str | Iterable[str] = (),
    points: Any = None,
    samples: Any = None,
    outputs: str | Iterable[str] | None = None,
    seed: Any = 0,
    level: float | str = DEFAULT_LEVEL,
    allow_failures: bool = False,
) -> SweepPlan:
    texts = list(vary) if isinstance(vary, Iterable) and not isinstance(vary, str) else [vary]
    if len(texts) not in _SIZES:
        raise InputError(
            f"A sweep has one or two axes, not {len(texts)}. Give --vary NAME once for curves, or twice for "
            "contours. Parameters that move together share one, as in --vary b=p."
        )
    axes = tuple(read_axis(setup.name, setup.ranges, text, "--vary") for text in texts)
    moved = [name for axis in axes for name in axis.names]
    if twice := [name for name in moved if moved.count(name) > 1]:
        raise InputError(f"{twice[0]} is on both axes of the sweep. Keep it on one.")
    usual_points, most_points, usual_samples = _SIZES[len(axes)]
    count = whole_number("points", usual_points if points is None else points, 2, most_points)
    grids = tuple(axis.grid(count) for axis in axes)
    if min(map(len, grids)) < 2:
        raise InputError("An axis of whole numbers holds only one. Give --vary NAME=LOW:HIGH a wider span.")
    chance = as_number("level", level)
    if not 0 < chance < 1:
        raise InputError(f"The level is {level}. Give a chance above 0 and below 1, such as 0.95.")
    names = setup.output_names(wanted := names_in(outputs))
    if known := setup.model.outputs:
        names = _scalars({name: known[name].series for name in names or ()}, wanted)
    changes = {name: case for axis, case in zip(axes, _cases(grids), strict=True) for name in axis.names}
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    design = case_design(
        "sweep",
        setup,
        lambda _: changes,
        cases=len(changes[moved[0]]),
        changed=moved,
        unsampled=moved,
        samples=usual_samples if samples is None else samples,
        seed=seed,
    )
    return SweepPlan(setup, axes, grids, design, names, seed, chance, bool(allow_failures))


def _cases(grids: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [mesh.ravel() for mesh in np.meshgrid(*grids)]


def _scalars(is_series: Mapping[str, bool], wanted: Sequence[str] | None) -> tuple[str, ...]:
    series = [name for name, flag in is_series.items() if flag]
    if series and (wanted or len(series) == len(is_series)):
        raise InputError(
            f"{series[0]} is a series, and a sweep takes single numbers. "
            "Add an output such as peak(x), final(x) or at(x, time)."
        )
    return tuple(name for name in is_series if name not in series)
