"""A simulation, on the terminal."""

from pathlib import Path

import numpy as np

from uqpipe._cli.terminal import caution, number, say, show_table
from uqpipe._commands.plan import Findings

_ROWS = 11
_COLUMNS = 8


def show_trajectory(found: Findings, folder: Path | None) -> None:
    (setup,), table = found.setups, found.tables["trajectory"]
    caution(found.record.warnings, found.record.notices)
    say(setup.model.record.title, style="bold")
    rows = np.unique(np.linspace(0, len(table) - 1, _ROWS).round().astype(int))
    shown = table.iloc[rows, :_COLUMNS]
    show_table(
        "", list(shown.columns), ([number(x, ".6g") for x in row] for row in shown.to_numpy()), left=()
    )
    if others := list(table.columns[_COLUMNS:]):
        say(f"\nAlso in the file: {', '.join(others[:_COLUMNS])}{', …' * (len(others) > _COLUMNS)}.")
    say("\n".join(["", *found.summary, f"Results: {folder}"]))
