"""From a file, a DataFrame or a mapping to Ranges."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from uqpipe._errors import InputError
from uqpipe._ranges.headers import EXPECTED, NUMERIC, Columns, is_header, read_columns
from uqpipe._ranges.names import canonical, is_note, is_symbol
from uqpipe._ranges.parameter import Parameter
from uqpipe._ranges.ranges import Ranges
from uqpipe._ranges.rows import RowReader
from uqpipe._tables.delimited import ALIGNED, SPACES
from uqpipe._tables.finding import find_table, frame_table, typed_cell
from uqpipe._tables.grid import Cell, Row, Table, cell_text, is_total, quoted, refusal
from uqpipe._tables.markup import plain
from uqpipe._tables.notation import Notation
from uqpipe._tables.numbers import LONGEST_CELL, is_missing
from uqpipe._tables.units import remarked_unit

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_NAME = 200


def load_ranges(source: "str | Path | pd.DataFrame | Mapping[str, object] | Ranges") -> Ranges:
    """Read a parameter table: CSV, TSV, a workbook, Markdown, LaTeX, a DataFrame or a mapping.

    A mapping takes each name to a number, `(low, high)`, `(baseline, low, high)` or a distribution such as
    `"normal(mean=1.7, sd=0.3)"`. One InputError lists all of a table's problems; what is only doubtful is
    in the result's `warnings`.
    """
    if isinstance(source, Ranges):
        return source
    if isinstance(source, str | os.PathLike):
        return _from_table(find_table(Path(source), is_header, expected=EXPECTED))
    if isinstance(source, Mapping):
        return _from_table(_mapping_table(source))
    if not hasattr(source, "columns"):
        raise InputError(
            f"Ranges come from a file name, a DataFrame or a dict, not a {type(source).__name__}."
        )
    table = frame_table(source)
    if not is_header(table.header):
        raise InputError(f"The DataFrame has the columns {list(table.header.cells)}. {EXPECTED}")
    return _from_table(table)


def _mapping_table(mapping: Mapping[str, object]) -> Table:
    rows = []
    for line, (name, entry) in enumerate(mapping.items(), start=1):
        several = isinstance(entry, Iterable) and not isinstance(entry, str) and getattr(entry, "ndim", 1) > 0
        cells = [typed_cell(item) for item in entry] if several else [typed_cell(entry)]  # type: ignore[attr-defined]
        if several and (len(cells) not in (2, 3) or isinstance(entry, Mapping | set)):
            raise InputError(
                f"ranges: {name} is {quoted(str(entry))}. "
                "Give a number, (low, high), (baseline, low, high) or a distribution."
            )
        if len(cells) == 2:
            cells.insert(0, "")
        elif isinstance(entry, str) and re.match(r"(?!exp\(|log\(|sqrt\()\s*[A-Za-z]", entry):
            cells = ["", "", "", entry]
        rows.append(Row(line, (f"'{name}", *cells)))
    return Table("ranges", Row(0, ("parameter", "baseline", "low", "high", "distribution")), tuple(rows))


def _from_table(table: Table) -> Ranges:
    columns = read_columns(table)
    rows = [row for row in table.rows if not _is_aside(row, table, columns)]
    numeric = [row.at(column) for row in rows for role, column in columns.of.items() if role in NUMERIC]
    texts = (plain(cell) for cell in numeric if isinstance(cell, str) and len(cell) <= LONGEST_CELL)
    notation = Notation.of(texts, table.separator)
    valued = {role: at for role, at in columns.of.items() if role in ("name", *NUMERIC, "distribution")}
    units = {role: remarked_unit(cell_text(table.header.at(at))) for role, at in valued.items()}
    problems: list[str] = []
    parameters: dict[str, Parameter] = {}
    for row in rows:
        place = f"{table.origin}:{row.line}"
        if fault := _shape_fault(row, table, columns):
            problems.append(f"{place}: {fault}")
            continue
        cells = {role: row.at(at) for role, at in columns.of.items()}
        reader = RowReader(cells, row.line, place, notation, units)
        if parameter := reader.read():
            problems += _add(parameter, parameters, place)
        problems += reader.problems
    if problems:
        raise refusal(table.origin, problems)
    if not parameters:
        raise InputError(f"{table.origin} has no parameters. Add a row for each, such as: beta,0.3,0.1,0.5")
    warnings = [*table.warnings, *_unused_columns(table, columns, rows)]
    if is_total((last := list(parameters.values())[-1]).name):
        warnings.append(
            f"{table.origin}:{last.line}: {last.name} is read as a parameter. Delete it if it is not."
        )
    if len(notation.marks) > 1:
        warnings.append(f"{table.origin} has both points and commas as decimal marks. Check the values read.")
    warnings += [warning for parameter in parameters.values() for warning in parameter.warnings]
    return Ranges(tuple(parameters.values()), table.origin, tuple(warnings))


def _is_aside(row: Row, table: Table, columns: Columns) -> bool:
    """Whether a row is a repeated header, a heading, a footnote or the run-on of a description."""
    name = cell_text(row.at(columns.of["name"]))
    first = next(cell_text(cell) for cell in row.cells if cell != "")
    if row.cells == table.header.cells or (is_note(first) and (first == name or not name)):
        return True
    if is_symbol(canonical(name)) or name.startswith("'"):
        return False
    values: list[Cell] = [row.at(at) for role, at in columns.of.items() if role in (*NUMERIC, "distribution")]
    return all(map(is_missing, values))


def _shape_fault(row: Row, table: Table, columns: Columns) -> str | None:
    width, name = len(table.header.cells), canonical(cell_text(row.at(columns.of["name"])))
    if table.separator in (ALIGNED, SPACES) and len(row.cells) != width:
        return (
            f"the row has {len(row.cells)} cells and the header {width}, and spaces do not show which is "
            "which. Separate the columns with tabs or commas."
        )
    if extra := _spilled(row, table, columns):
        return (
            f"the row of {quoted(name)} seems to have more cells than the header, at {quoted(extra[0])}. "
            'Put quotes around a cell that holds the separator, as in "0,5" or "[0, 1]", or name the column.'
        )
    if not name:
        return "the row has values but no parameter name. Name it, or delete it."
    if len(name) > _LONGEST_NAME or not name.isprintable():
        return f"{quoted(name)} is too long for a name, or holds a control character."
    if "?" in name or "\ufffd" in name:
        return (
            f"the name {quoted(name)} lost a letter when the file was saved. Spell it out, or save as UTF-8."
        )
    return None


def _spilled(row: Row, table: Table, columns: Columns) -> list[Cell]:
    """Cells beyond the header, and cells that look like the rest of a number cut at its comma."""
    width = len(table.header.cells)
    if table.separator:
        width = 1 + max(at for at, cell in enumerate(table.header.cells) if cell or at in columns.of.values())
    spilled = [cell for cell in row.cells[width:] if cell != ""]
    if table.separator == ",":
        numeric = [at for role, at in columns.of.items() if role in NUMERIC]
        spilled += [row.at(at) for at in numeric if re.fullmatch(r"0\d+", str(row.at(at)))]
        if (at := columns.of.get("description", 0)) - 1 in numeric and str(row.at(at)).isdigit():
            spilled.append(row.at(at))
    return spilled


def _add(parameter: Parameter, parameters: dict[str, Parameter], place: str) -> list[str]:
    """Enter a parameter, and return the problem if it contradicts an earlier row."""
    first = parameters.setdefault(parameter.name, parameter)
    if first is parameter:
        return []
    lines = f"lines {first.line} and {parameter.line}"
    if len({repr((p.baseline, p.low, p.high, p.distribution, p.group)) for p in (first, parameter)}) > 1:
        return [f"{place}: {first.name} has two different rows, on {lines}. Delete or rename one."]
    repeated = f"{place}: {first.name} has the same values twice, on {lines}. The first row is used."
    parameters[first.name] = replace(first, warnings=(*first.warnings, repeated))
    return []


def _unused_columns(table: Table, columns: Columns, rows: list[Row]) -> list[str]:
    """A warning for each column of numbers that is not read, since it may be a bound under another name."""
    warnings = []
    for column in columns.unused:
        texts = [plain(cell_text(row.at(column))) for row in rows if not is_missing(row.at(column))]
        numbers = [text for text in texts if re.fullmatch(r"[(\[±+−-]* ?\.?\d(?:to|[\W\deEx])*", text)]
        counts_rows = numbers in ([str(n + start) for n in range(len(rows))] for start in (0, 1))
        if 2 * len(numbers) > len(texts) and not counts_rows:
            warnings.append(
                f"{table.origin}:{table.header.line}: the column {quoted(table.header.at(column))} holds "
                "numbers but is not used. If it should be, call it baseline, low, high or range."
            )
    return warnings
