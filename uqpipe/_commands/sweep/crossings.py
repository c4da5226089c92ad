"""Where R0 crosses 1 in a sweep: at the baseline, and with a chosen chance."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from uqpipe._commands.setup import Setup
from uqpipe._evaluation.contracts import Team
from uqpipe._inputs.axis import Axis
from uqpipe._ode.equilibria import crossings, moved_inputs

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
