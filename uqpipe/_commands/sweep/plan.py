"""Outputs along one parameter, or over two, with the others uncertain."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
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
from uqpipe._commands.declaring import SAMPLES
from uqpipe._commands.plan import Finished, Plan, Work, headings, plan_for, with_columns
from uqpipe._commands.setup import Setup
from uqpipe._commands.sweep.crossings import CHANCE, R0_IS_1, R0Grid, crossing_table, describe_crossings
from uqpipe._errors import InputError
from uqpipe._evaluation.contracts import Team
from uqpipe._evaluation.fan_out import FEW_ROWS
from uqpipe._inputs.arguments import as_number, names_in, whole_number
from uqpipe._inputs.axis import Axis, read_axis

# By the number of axes: the default points on each, the most points, and the default samples.
_SIZES = {1: (41, 10_001, SAMPLES), 2: (21, 201, 256)}


def plan_sweep(
    setup: Setup,
    vary: str | Iterable[str],
    points: Any,
    samples: Any,
    outputs: str | Iterable[str] | None,
    level: float | str,
    seed: Any,
    allow_failures: bool,
) -> Plan[Any]:
    """The cases run through the first axis for each value of the second."""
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
    settings = {
        "vary": [asdict(axis) for axis in axes],
        "points": [len(grid) for grid in grids],
        "samples": design.blocks - 1,
        "seed": seed,
        "outputs": names and list(names),
        "level": chance,
        "allow_failures": allow_failures,
    }
    labels = [axis.label for axis in axes]
    return plan_for(
        "sweep",
        [setup],
        settings,
        partial(_swept, setup, axes, grids, design),
        evaluations=design.rows,
        columns={
            "sweep": headings(labels, "sweep", "sweep", "in."),
            "failures": headings(design.names, "sweep", "failures", "in."),
        },
        values={"parameter": labels, "criterion": (R0_IS_1, CHANCE), **({"output": names} if names else {})},
    )


def _swept(
    setup: Setup,
    axes: Sequence[Axis],
    grids: Sequence[np.ndarray],
    design: CaseDesign,
    plan: Plan[Any],
    work: Work,
) -> Finished:
    settings, arrays = plan.record.settings, design.rows > FEW_ROWS
    trial = setup.team(settings["outputs"], arrays=arrays)
    # Only a trial shows which outputs of a function are series.
    scalars = _scalars({x.name: x.times is not None for x in trial[0].outputs}, settings["outputs"])
    trial = trial if scalars == trial[0].order else setup.team(scalars, arrays=arrays)
    done = evaluate_cases(plan, work, setup, design, trial, "part of the sweep")
    columns, withheld = {}, []
    for output in done.team.outputs:
        baseline, values = (array[..., 0] for array in done.read(output))
        hidden = too_many_failed(values) & (not settings["allow_failures"])
        columns[output.name] = {"baseline": baseline, **statistics(output, values, hidden)}
        withheld += [output.name] * bool(hidden.any())
    places = pd.DataFrame(dict(zip((axis.label for axis in axes), _cases(grids), strict=True)))
    parts = [pd.DataFrame({"output": name, **own}) for name, own in columns.items()]
    table = pd.concat([with_columns(part, places, "in.", first=True) for part in parts], ignore_index=True)
    r0 = Team(tuple(part for part in done.team.parts if "R0" in (x.name for x in part.outputs)), ("R0",))
    grid = R0Grid(axes, grids, columns["R0"], settings["level"], r0, setup) if "R0" in columns else None
    crossings = crossing_table(grid)
    return done.finish(
        {"sweep": table, "crossings": crossings, "failures": done.failures},
        withheld=withheld,
        notices=[
            f"{axis.label} has no range, so it runs from {axis.low:.6g} to {axis.high:.6g}. "
            f"--vary {axis.label}=LOW:HIGH sets the span."
            for axis in axes
            if axis.origin == "assumed"
        ],
        summary=describe_crossings(grid, crossings) if grid else (),
    )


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
