"""Evaluates a sweep, and finds where R0 crosses 1 in it: at the baseline, and with a chosen chance."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from uqpipe._commands.cases import CaseDesign, case_design, evaluate_cases, statistics, too_many_failed
from uqpipe._commands.declaring import FAILURES, SAMPLES
from uqpipe._commands.plan import Finished, Plan, Work, plan_for, with_columns
from uqpipe._commands.record import COMMANDS
from uqpipe._commands.setup import Setup
from uqpipe._errors import InputError
from uqpipe._evaluation.contracts import Team
from uqpipe._evaluation.fan_out import FEW_ROWS
from uqpipe._inputs.arguments import as_number, names_in, whole_number
from uqpipe._inputs.axis import Axis, crossings, moved_inputs, read_axis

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
            "sweep": COMMANDS["sweep"].tables["sweep"].beside(labels, "in."),
            "failures": FAILURES.beside(design.names, "in."),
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


R0_IS_1, CHANCE = "R0 = 1", "P(R0 < 1)"
_COLUMNS = [
    "criterion",
    "level",
    "parameter",
    "value",
    "low",
    "high",
    "holds",
    "second_parameter",
    "second_value",
]
_SIDES = {"above": "greater", "below": "smaller"}
_Z = 1.959963984540054

Row = tuple[float, float, float, str]


@dataclass(frozen=True, eq=False)
class R0Grid:
    """`r0` holds the columns of R0 in the table of the sweep, and `team` evaluates it between the points."""

    axes: Sequence[Axis]
    grids: Sequence[np.ndarray]
    r0: Mapping[str, np.ndarray]
    level: float
    team: Team
    setup: Setup

    def lines(self, column: str) -> np.ndarray:
        return self.r0[column].reshape(-1, len(self.grids[0]))


def crossing_table(surface: R0Grid | None) -> pd.DataFrame:
    """Crossings along the first axis, for each value of the second. `holds` is the side with R0 below 1."""
    rows: list[tuple[object, ...]] = []
    if surface:
        first, *second = surface.axes
        chances, counts = surface.lines("p_below_1"), surface.lines("n")
        for line, other in enumerate(surface.grids[1] if second else [math.nan]):
            values = surface.setup.ranges.baseline | {name: other for axis in second for name in axis.names}
            across = (second[0].label if second else "", other)
            for row in _at_baseline(surface, values, surface.lines("baseline")[line]):
                rows.append((R0_IS_1, math.nan, first.label, *row, *across))
            for row in _by_chance(surface.grids[0], chances[line], counts[line], surface.level):
                whole = (np.ceil if row[3] == "above" else np.floor)(row[:3])
                places = whole if first.whole else row[:3]
                rows.append((CHANCE, surface.level, first.label, *places, row[3], *across))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _at_baseline(surface: R0Grid, values: Mapping[str, float], heights: np.ndarray) -> Iterator[Row]:
    axis, grid = surface.axes[0], surface.grids[0]

    def curve(to: np.ndarray) -> np.ndarray:
        return surface.team(moved_inputs(values, axis.names, to)).values["R0"][:, 0]

    if axis.whole:
        for place in _passes(heights - 1):
            falls = bool(heights[place + 1] < 1)
            outside, inside = grid[place : place + 2][:: 1 if falls else -1]
            while abs(inside - outside) > 1:
                middle = (inside + outside) // 2
                inside, outside = (middle, outside) if curve(np.array([middle]))[0] < 1 else (inside, middle)
            yield inside, math.nan, math.nan, "above" if falls else "below"
        return
    for value in crossings(curve, grid, heights):
        before, after = heights[grid < value][-1:], heights[grid > value][:1]
        sides = [side for side, near in (("below", before), ("above", after)) if (near < 1).any()]
        yield value, math.nan, math.nan, "both" if len(sides) > 1 else "".join(sides)


def _by_chance(grid: np.ndarray, chances: np.ndarray, counts: np.ndarray, level: float) -> Iterator[Row]:
    """Between the points by a straight line. The interval is where the level is within sampling error."""
    margin = _Z * np.sqrt(level * (1 - level) / np.maximum(counts, 1))
    for place in _passes(chances - level):
        rises = chances[place + 1] >= level
        ends: list[float] = []
        for shift in (margin, -margin) if rises else (-margin, margin):
            excess = chances + shift - level
            others = [other for other in _passes(excess) if (excess[other + 1] >= 0) == rises]
            others = [other for other in others if (other >= place if ends else other <= place)]
            ends.append(_between(grid, excess, others[0 if ends else -1]) if others else math.nan)
        yield _between(grid, chances - level, place), ends[0], ends[1], "above" if rises else "below"


def _passes(excess: np.ndarray) -> list[int]:
    return np.flatnonzero(
        ((excess[:-1] < 0) != (excess[1:] < 0)) & ~np.isnan(excess[:-1] + excess[1:])
    ).tolist()


def _between(grid: np.ndarray, excess: np.ndarray, place: int) -> float:
    return grid[place] + (grid[place + 1] - grid[place]) * excess[place] / (excess[place] - excess[place + 1])


def describe_crossings(surface: R0Grid, table: pd.DataFrame) -> Iterator[str]:
    heights, chances, level = surface.r0["baseline"], surface.r0["p_below_1"], f"{surface.level:g}"
    at_baseline, by_chance = (table[table["criterion"] == name] for name in (R0_IS_1, CHANCE))
    is_curve = len(surface.axes) == 1
    if is_curve and len(at_baseline):
        for row in at_baseline.itertuples():
            side = f", and is below 1 at {_SIDES[row.holds]} values" if row.holds in _SIDES else ""
            verb = "is first below 1" if surface.axes[0].whole else _passage(surface, row.value)
            yield f"At the baseline, R0 {verb} at {row.parameter} = {row.value:.6g}{side}."
    elif not np.isnan(heights).all():
        least, most = np.nanargmin(heights), np.nanargmax(heights)
        if heights[most] < 1:
            yield f"At the baseline, R0 stays below 1: its greatest is {_spot(surface, heights, most)}."
        elif heights[least] >= 1:
            yield f"At the baseline, R0 never falls below 1: its least is {_spot(surface, heights, least)}."
        else:
            share = f"{(heights < 1).sum()} of {len(heights)} points"
            yield f"At the baseline, R0 is below 1 at {share}: its least is {_spot(surface, heights, least)}."
    if undefined := np.isnan(heights).sum():
        yield f"At the baseline, R0 is undefined at {undefined} of {len(heights)} points; see failures.csv."
    if is_curve and len(by_chance):
        for row in by_chance.itertuples():
            low, high = ("past the end" if math.isnan(end) else f"{end:.4g}" for end in (row.low, row.high))
            yield (
                f"{CHANCE} reaches {level} at {row.parameter} = {row.value:.4g} ({low} to {high} by sampling "
                f"error), and exceeds it at {_SIDES[row.holds]} values."
            )
    elif not np.isnan(chances).all():
        least, most = np.nanargmin(chances), np.nanargmax(chances)
        known = " where it is known" * bool(np.isnan(chances).any())
        if chances[most] < surface.level:
            yield f"{CHANCE} never reaches {level}{known}: its greatest is {_spot(surface, chances, most)}."
        elif chances[least] >= surface.level:
            yield f"{CHANCE} never falls below {level}{known}: its least is {_spot(surface, chances, least)}."
        else:
            yield f"{CHANCE} reaches {level} at {(chances >= surface.level).sum()} of {len(chances)} points."


def _passage(surface: R0Grid, value: float) -> str:
    """R0 jumps where a test in the equations switches, or where another rule begins to give it."""
    inputs = moved_inputs(surface.setup.ranges.baseline, surface.axes[0].names, np.array([value]))
    return "jumps across 1" if abs(surface.team(inputs).values["R0"].item() - 1) > 1e-3 else "crosses 1"


def _spot(surface: R0Grid, column: np.ndarray, case: np.intp) -> str:
    places = divmod(int(case), len(surface.grids[0]))[::-1]
    where = zip(surface.axes, surface.grids, places, strict=False)
    return (
        f"{column[case]:.4g}, at {' and '.join(f'{axis.label} = {grid[k]:.6g}' for axis, grid, k in where)}"
    )
