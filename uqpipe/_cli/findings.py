"""What a study found, on the terminal."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from uqpipe._cli.terminal import caution, number, say, show_table
from uqpipe._commands.plan import Findings
from uqpipe._commands.setup import equations

_MOST_OUTPUTS = 3
_MOST_EQUILIBRIA = 6
_SWEEP_ROWS = 11


def show_findings(found: Findings, folder: Path | None) -> None:
    record = found.record
    caution(record.warnings, record.notices)
    if record.model and record.command != "reproduce":
        counts = "".join(
            f": {each.rows:,} evaluations, {each.failed:,} failed" for each in record.counts.values()
        )
        say(record.model.title + counts, style="bold")
    _TABLES[record.command](found)
    say()
    for sentence in found.summary:
        say(sentence)
    if folder:
        say(f"Results: {folder}")


def _claims(found: Findings) -> None:
    table = found.tables["comparison"]
    for setup in found.setups:
        own = table[table["model"] == setup.name]
        caveat, rows = equations(setup.model, "reproduce").caveat, []
        notes: dict[str, int] = {}
        for row in own.itertuples():
            stated, source = number(row.as_stated, ".8g") or "undefined", row.source
            if len(found.setups) == 1 and (note := row.note.removeprefix(caveat).lstrip(". ")):
                source += f" [{notes.setdefault(note, len(notes) + 1)}]"
            rows.append([source, row.quantity, row.published, stated, row.verdict])
            if pd.notna(row.with_reading):
                rows.append(["", "  inferred reading", "", number(row.with_reading, ".8g"), ""])
        title = ": ".join(dict.fromkeys([setup.name, setup.model.record.title]))
        show_table(title, ["source", "quantity", "published", "computed", "verdict"], rows, left=(0, 1, 4))
        for note, mark in notes.items():
            say(f"[{mark}] {note}")
        if caveat:
            say(caveat)
        if own["with_reading"].notna().any():
            say("Each reading is inferred: the paper does not state it.")
    if len(found.setups) > 1:
        say("\nThe notes in comparison.csv give the settings of each claim.")


def _equilibria(found: Findings) -> None:
    table = found.tables["equilibria"]
    shown = table.head(_MOST_EQUILIBRIA)
    if len(shown):
        rows = [
            ["stability", *shown["stability"]],
            ["largest real part", *map(number, shown["growth"])],
            ["reached from the start", *("yes" if reached else "" for reached in shown["reached"])],
            *([name, *(number(x, ".7g") for x in shown[name])] for name in shown.loc[:, "note":].columns[1:]),
        ]
        header = [f"{row.equilibrium}: {row.kind}" for row in shown.itertuples()]
        more = f", the first {len(shown)} of {len(table)}" * (len(shown) < len(table))
        show_table(f"Equilibria found{more}", ["", *header], rows)
    for row in shown[shown["note"] != ""].itertuples():
        say(f"{row.equilibrium}: {row.note}.")


def _scenarios(found: Findings) -> None:
    table = found.tables["scenarios"]
    groups = list(table[table["time"].isna()].groupby("output", sort=False))[:_MOST_OUTPUTS]
    for output, rows in groups:
        is_sampled = (rows["n"] + rows["failed"]).any()
        columns = {
            "scenario": list(rows["scenario"]),
            **_spread(rows),
            "change": [number(x) for x in rows["change_median" if is_sampled else "change_baseline"]],
            "95% of changes": _intervals(rows["change_q025"], rows["change_q975"]),
            "P(R0 < 1)": [number(x, ".3f") for x in rows["p_below_1"]],
            f"P({rows['best'].iloc[0]})": [number(x, ".3f") for x in rows["p_best"]],
        }
        _show(output, columns)
    _mention(table, [output for output, _ in groups])


def _sweep(found: Findings) -> None:
    table = found.tables["sweep"]
    axes = list(table.columns[: table.columns.get_loc("output")])
    names = [axis.removeprefix("in.") for axis in axes]
    output, rows = next(iter(table.groupby("output", sort=False)))
    if len(axes) == 1:
        rows = rows.iloc[_spaced(len(rows), 9 if len(rows) % 8 == 1 else _SWEEP_ROWS)]
        chances = {"P(R0 < 1)": [number(x, ".3f") for x in rows["p_below_1"]]}
        _show(output, {f"at {names[0]}": [number(x) for x in rows[axes[0]]], **_spread(rows), **chances})
    else:
        grid = rows.pivot(index=axes[1], columns=axes[0], values="baseline")
        grid = grid.iloc[_spaced(len(grid), 5), _spaced(len(grid.columns), 5)]
        cells = [[number(place), *map(number, row)] for place, row in grid.iterrows()]
        show_table(
            f"{output} at the baseline", [f"{names[1]} \\ {names[0]}", *map(number, grid.columns)], cells
        )
    _mention(table, [output])


def _spaced(length: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, length - 1, count).round().astype(int))


def _spread(rows: pd.DataFrame) -> dict[str, list[str]]:
    middles = {name: [number(x) for x in rows[name]] for name in ("baseline", "median")}
    return middles | {"95% interval": _intervals(rows["q025"], rows["q975"])}


def _intervals(lows: pd.Series, highs: pd.Series) -> list[str]:
    pairs = zip(lows, highs, strict=True)
    return ["" if pd.isna(low) else f"{number(low, '.4g')} to {number(high, '.4g')}" for low, high in pairs]


def _show(title: str, columns: dict[str, list[str]]) -> None:
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    show_table(title, list(filled), zip(*filled.values(), strict=True))


def _mention(table: pd.DataFrame, shown: list[str]) -> None:
    if others := [name for name in table["output"].unique() if name not in shown]:
        say(f"\nAlso in the files: {', '.join(others[:8])}{', …' * (len(others) > 8)}.")


_TABLES: dict[str, Callable[[Findings], None]] = {
    "reproduce": _claims,
    "equilibria": _equilibria,
    "scenarios": _scenarios,
    "sweep": _sweep,
}
