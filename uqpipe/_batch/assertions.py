"""What a workflow expects of its jobs' tables, and whether that holds."""

import csv
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from uqpipe._batch.schema import Assertion
from uqpipe._batch.summary import Check
from uqpipe._commands.record import Command, Headings
from uqpipe._errors import did_you_mean, first_few
from uqpipe._model import Frozen
from uqpipe._tables.grid import unguard_text

_NAMING = (
    *("model", "source", "quantity", "scenario", "strategy", "control", "state"),
    *("output", "time", "method", "parameter", "equilibrium"),
)
_SHOWN = 3
Row = Mapping[str, str]


class Vocabulary(Frozen):
    """The `columns` of each of a job's tables, and all the `values` that some columns of text can hold."""

    columns: dict[str, list[str]]
    values: dict[str, list[str]]


@dataclass(frozen=True)
class Expectation:
    """An assertion about one job, with its defaults filled in. `label` is its place in the file."""

    assertion: Assertion
    table: str
    column: str
    label: str

    @classmethod
    def of(cls, assertion: Assertion, command: Command, label: str) -> "Expectation":
        table = (assertion.table or command.table).removesuffix(".csv")
        return cls(assertion, table, assertion.column or command.tables.get(table, Headings()).usual, label)

    def __str__(self) -> str:
        asked = self.assertion
        where = ", ".join(f"{name} = {_shown(value)}" for name, value in asked.where.items())
        margin = f" ± {_shown(asked.tolerance)}" if asked.tolerance else ""
        bounds = {"": asked.equals, "at least ": asked.min, "at most ": asked.max}
        wanted = " and ".join(words + _shown(value) for words, value in bounds.items() if value is not None)
        return f"{self.column} in {self.table}{f' ({where})' * bool(where)} is {wanted}{margin}"

    def accepts(self, cell: str) -> bool:
        """An empty cell is no number, and so is within no bounds."""
        asked, number = self.assertion, _number(cell)
        if asked.equals is not None:
            return _equal(cell, asked.equals, asked.tolerance or 0.0)
        return (asked.min is None or number >= asked.min) and (asked.max is None or number <= asked.max)


def misspelling(each: Expectation, vocabulary: Vocabulary) -> str | None:
    """What an assertion names that its job cannot have, with the nearest that it can."""
    asked, tables = each.assertion, vocabulary.columns
    if each.table not in tables:
        return f'writes no table "{each.table}"{_known(each.table, tables)}'
    for name in (*asked.where, each.column):
        if name not in tables[each.table]:
            return f'has no column "{name}" in {each.table}{_known(name, tables[each.table])}'
    for name, value in [*asked.where.items(), (each.column, asked.equals)]:
        known = vocabulary.values.get(name) if isinstance(value, str) and value else None
        # A pair of parameters is written a:b.
        if known and value not in known and not set(str(value).split(":")) <= set(known):
            return f'has no {name} "{value}"{_known(str(value), known)}'
    return None


def _known(name: str, known: Collection[str]) -> str:
    names = list(dict.fromkeys(filter(None, known)))
    return f", only {first_few(names, 30)}.{did_you_mean(name, names)}"


def flaw_in(asked: Assertion) -> tuple[str, str] | None:
    """The problem and its cure, if an assertion could never hold or says nothing."""
    is_bounded = asked.min is not None or asked.max is not None
    if (asked.equals is not None) == is_bounded:
        return "should have either equals, or min and max", "Give equals, or one or both of the others."
    if asked.tolerance is not None and not isinstance(asked.equals, int | float):
        return "has a tolerance but no number to apply it to", "Give equals as a number, without quotes."
    if isinstance(asked.equals, float) and asked.tolerance is None and not asked.equals.is_integer():
        return "asks for an exact fraction", "Add a tolerance, as in tolerance = 0.01."
    if asked.min is not None and asked.max is not None and asked.min > asked.max:
        return "has its min above its max", "Swap them."
    return None


def check(expectations: Sequence[Expectation], folder: Path, files: Sequence[str]) -> Iterator[Check]:
    """`files` are those of the run in `folder`."""
    tables = [name.removesuffix(".csv") for name in files if name.endswith(".csv") and "/" not in name]

    @cache
    def read(table: str) -> tuple[list[str], list[Row]]:
        with (folder / f"{table}.csv").open(encoding="utf-8", newline="") as stream:
            header, *lines = csv.reader(stream)
        header = list(map(unguard_text, header))
        return header, [dict(zip(header, line, strict=True)) for line in lines]

    for each in expectations:
        if each.table in tables:
            holds, found = _judged(each, *read(each.table))
        else:
            holds, found = False, f"no such table, only {', '.join(tables)}"
        yield Check(place=each.label, expected=str(each), holds=holds, found=found)


def _judged(expectation: Expectation, header: Sequence[str], rows: Sequence[Row]) -> tuple[bool, str]:
    """Whether it holds, and what was found."""
    where, column = expectation.assertion.where, expectation.column
    for name in (*where, column):
        if name not in header:
            hint = did_you_mean(name, header) or f" It has {', '.join(header)}."
            return False, f'no column "{name}".{hint}'
    for name, value in where.items():
        fitting = [row for row in rows if _equal(row[name], value, 0.0)]
        if not fitting:
            hint = did_you_mean(value, {row[name] for row in rows}) if isinstance(value, str) else ""
            return False, f"no row with {name} = {_shown(value)}{'.' * bool(hint)}{hint}"
        rows = fitting
    if not rows:
        return False, "no row"
    wrong = [row for row in rows if not expectation.accepts(row[column])]
    if len(rows) == 1:
        return not wrong, _cell(rows[0], column)
    if not wrong:
        return True, f"so in all {len(rows):,} rows"
    naming = [name for name in header if name in _NAMING and name not in where]
    examples = [
        f"{_cell(row, column)} for {', '.join(row[name] for name in naming if row[name]) or 'one'}"
        for row in wrong[:_SHOWN]
    ]
    return False, f"otherwise in {len(wrong):,} of {len(rows):,} rows: {'; '.join(examples)}"


def _equal(cell: str, value: float | str, tolerance: float) -> bool:
    if isinstance(value, str):
        return unguard_text(cell) == value
    # A time such as 0.3 may be stored as 0.30000000000000004.
    return abs(_number(cell) - value) <= tolerance + 1e-12 * abs(value)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _cell(row: Row, column: str) -> str:
    text, number = unguard_text(row[column]), _number(row[column])
    if not text:
        return "an empty cell" + (f" ({row['note']})" if row.get("note") else "")
    return _shown(text if math.isnan(number) else number)


def _shown(value: float | str) -> str:
    return f'"{value}"' if isinstance(value, str) else f"{value:.10g}"
