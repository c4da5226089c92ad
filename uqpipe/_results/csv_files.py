"""Tables as CSV files that read back exactly, and that a spreadsheet shows without running anything."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from uqpipe._errors import InputError
from uqpipe._files import write_atomically
from uqpipe._tables.grid import guard_text, unguard_text

# A printed number or a bare sign starts like a formula, but is none.
_HARMLESS = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]")
# Before version 3.1, pandas reads the last digit of a number wrongly unless it is asked not to.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def write_csv(path: Path, table: pd.DataFrame) -> None:
    guarded = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]).columns:
        guarded[name] = table[name].map({text: _guarded(text) for text in table[name].dropna().unique()})
    guarded.columns = [_guarded(name) for name in table.columns]
    write_atomically(path, guarded.to_csv(index=False, lineterminator="\n"))


def read_csv(path: Path, texts: Collection[str]) -> pd.DataFrame:
    """The columns in `texts` are text, where an empty cell is "", whatever they look like."""
    try:
        names = pd.read_csv(path, nrows=0).columns
        table = pd.read_csv(
            path,
            converters=dict.fromkeys(texts, unguard_text),
            keep_default_na=False,
            na_values={name: [""] for name in names if name not in texts},
            **_EXACT,
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Repeat the command that wrote it."
        ) from None
    return table.rename(columns=unguard_text)


def _guarded(text: object) -> object:
    return guard_text(text) if isinstance(text, str) and not _HARMLESS.fullmatch(text) else text
