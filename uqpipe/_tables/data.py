"""A table of inputs and outputs, one row an evaluation, as any program or person saved it."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean
from uqpipe._tables.body import (
    HEAD_ROWS,
    Body,
    DataHeader,
    delimited_body,
    find_heading,
    frame_body,
    is_remark,
    rows_body,
)
from uqpipe._tables.columns import PROBLEMS_SOUGHT, DataColumn, looks_numeric
from uqpipe._tables.finding import check_one_table, encoding_warnings
from uqpipe._tables.grid import Cell, Raised, Row, cell_text, is_total, quoted
from uqpipe._tables.markup import plain
from uqpipe._tables.numbers import NumberFormat
from uqpipe._tables.text_formats import ALIGNED, delimited_rows, separators, typeset_tables
from uqpipe._tables.workbook import is_workbook, workbook_sheets
from uqpipe._text import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

ROW_NAMES = "row names"
_NO_HEADER = "no header row was found. Put a row of column names above the numbers, as in: run,beta,peak"
_HEAD_CHARACTERS = 2_000_000


@dataclass(frozen=True, eq=False)
class Data:
    """A table's columns by name, and the file's line of each row.

    A first column with no header, as R and pandas write, is named ROW_NAMES and is never `is_numeric`.
    """

    origin: str
    names: tuple[str, ...]
    lines: np.ndarray = field(repr=False)
    warnings: tuple[str, ...]
    _columns: Mapping[str, tuple[DataColumn, NumberFormat]] = field(repr=False)

    def is_numeric(self, name: str) -> bool:
        """Whether the column is mostly numbers. If it is, `numbers` names any cell that is not one."""
        return self._column(name)[0].is_numeric() and name != ROW_NAMES

    def numbers(self, name: str) -> np.ndarray:
        """The column as floats. A missing value is NaN, and an infinite one is kept."""
        column, notation = self._column(name)
        values, problems = column.numbers(notation)
        messages = [
            f"{self.origin}:{self.lines[row]}: {name} {quoted(column.cell(row))} {problem}"
            for row, problem in problems[:PROBLEMS_SOUGHT]
        ]
        if problems:
            raise InputError("\n".join(messages + ["... and more."] * (len(problems) > PROBLEMS_SOUGHT)))
        return values

    def texts(self, name: str) -> list[str]:
        """The column as written, without outer white space."""
        return self._column(name)[0].texts()

    def _column(self, name: str) -> tuple[DataColumn, NumberFormat]:
        if name not in self._columns:
            listed = ", ".join(self.names[:30]) + ", ..." * (len(self.names) > 30)
            raise InputError(
                f'{self.origin} has no column "{name}", only {listed}.{did_you_mean(name, self.names)}'
            )
        return self._columns[name]


def read_data(source: "str | Path | pd.DataFrame", *, wanted: Sequence[str] = ()) -> Data:
    """Read CSV, TSV, a workbook, Parquet, Markdown, LaTeX or a DataFrame.

    `wanted` names header cells that help to find the header row and the sheet. They need not be there.
    """
    if isinstance(source, str | os.PathLike):
        body = _file_body(Path(source), wanted)
    elif hasattr(source, "columns") and hasattr(source, "index"):
        body = frame_body(source, "DataFrame")
    else:
        raise InputError(f"Data come from a file name or a pandas DataFrame, not a {type(source).__name__}.")
    body = _data_rows(body)
    columns, warnings = _named(body), list(body.warnings)
    marks = {name: column.decimal_marks() for name, column in columns.items()}
    everywhere = frozenset().union(*marks.values())
    if len(everywhere) > 1:
        warnings.append(f"{body.origin} has both points and commas as decimal marks. Check the values read.")
    paired = {}
    for name, column in columns.items():
        paired[name] = column, NumberFormat(marks[name] or everywhere, body.separator == ";")
        if not marks[name] and (row := column.first_thousands(everywhere)) is not None:
            warnings.append(
                f"{body.origin}:{body.lines[row]}: {name} {quoted(column.cell(row))} is read as thousands, "
                "because of the decimal marks in other columns. Write it without the mark to be sure."
            )
    return Data(body.origin, tuple(columns), body.lines, tuple(warnings), paired)


def _file_body(path: Path, wanted: Sequence[str]) -> Body:
    origin = str(path)
    content = read_bytes(path, limit=_limits.DATA_FILE_BYTES)
    if content.startswith(b"PAR1") and b"\0" in content[:1000]:
        return _parquet_body(content, origin)
    if is_workbook(content):
        sheets = workbook_sheets(content, origin, limit=_limits.DATA_FILE_BYTES)
        return _one_of([(f"{origin}[{name}]", _even(rows)) for name, rows in sheets.items()], wanted, origin)
    decoded = decode(content, origin)
    del content
    text, head = decoded.text, decoded.text[:_HEAD_CHARACTERS]
    if not head.strip():
        raise InputError(f"{origin} is empty. It needs a row of column names and then the numbers.")
    if typeset_tables(head):
        tables = [(origin, list(map(_without_markup, rows))) for rows in typeset_tables(text)]
        body = _one_of(tables, wanted, origin)
    else:
        body = delimited_body(text, *_delimited_heading(text, wanted, origin), origin)
    return replace(body, warnings=encoding_warnings(decoded, origin) + body.warnings)


def _even(rows: list[Row]) -> list[Row]:
    """A sheet's rows at one width. Its column names are plain text, whatever part of them is raised."""
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(row.line, (*map(_level, row.cells), *[""] * (width - len(row.cells)))) for row in rows]


def _level(cell: Cell) -> Cell:
    return cell.flat if isinstance(cell, Raised) and not looks_numeric(cell) else cell


def _without_markup(row: Row) -> Row:
    return Row(row.line, tuple(plain(cell_text(cell)) or cell for cell in row.cells))


def _parquet_body(content: bytes, origin: str) -> Body:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        if file.metadata.num_rows * file.metadata.num_columns > (most := _limits.DATA_FILE_BYTES // 4):
            raise InputError(
                f"{origin} has more than the limit of {most:,} cells. Save fewer rows or columns."
            )
        return frame_body(file.read().to_pandas(), origin)
    except (pa.ArrowException, OSError):
        raise InputError(f"{origin} is a damaged or unfinished Parquet file. Write it again.") from None


def _one_of(tables: list[tuple[str, list[Row]]], wanted: Sequence[str], origin: str) -> Body:
    """The sheet or table with most of the wanted names."""
    found = [(place, rows, find_heading(rows[:HEAD_ROWS], wanted, place)) for place, rows in tables]
    headed = [(place, rows, heading) for place, rows, heading in found if heading and heading.below]
    most = max((heading.matches for _, _, heading in headed), default=0)
    bodies = [
        rows_body(heading.header, (row for row in rows if row.line > heading.header.line), place)
        for place, rows, heading in headed
        if heading.matches == most
    ]
    if not bodies:
        raise InputError(f"{origin}: {_NO_HEADER}")
    check_one_table([f"{body.origin}:{body.header.line}" for body in bodies], origin)
    return bodies[0]


def _delimited_heading(text: str, wanted: Sequence[str], origin: str) -> tuple[DataHeader, str]:
    found, failure = [], None
    # Single spaces come before aligned ones, since they can be read quickly.
    for separator in sorted(separators(text), key=lambda separator: separator == ALIGNED):
        try:
            rows = list(islice(delimited_rows(text, separator, origin), HEAD_ROWS))
            found.append((find_heading(rows, wanted, origin), separator))
        except InputError as error:
            failure = failure or error
    headed = [(heading, separator) for heading, separator in found if heading]
    best = max(headed, key=lambda pair: pair[0].fit, default=None)
    # A separator that splits the rows badly is no way round a broken quote.
    if failure and (best is None or not best[0].fit[2]):
        raise failure
    if best is None:
        raise InputError(f"{origin}: {_NO_HEADER}")
    return best


def _data_rows(body: Body) -> Body:
    """Without empty rows, repeated headers, a first row of units, and totals and notes at the end."""
    empty, repeated = np.ones((2, len(body.lines)), bool)
    for name, column in zip(body.header.cells, body.columns, strict=True):
        empty &= column.equals("")
        repeated &= column.equals(str(name))
    rows, warnings = np.flatnonzero(~empty & ~repeated), list(body.warnings)
    while len(rows) and len(body.columns) > 1:
        last = body.row(rows[-1])
        if not (is_total(last.cells[0]) or is_remark(last.cells)):
            break
        if re.search(r"\w", last.text(0)):
            warnings.append(f"{body.origin}:{last.line}: the row {quoted(last.cells[0])} is left out.")
        rows = rows[:-1]
    if len(rows) > 1 and len(body.columns) > 1 and _is_units(body.row(rows[0]), body.row(rows[1])):
        warnings.append(f"{body.origin}:{body.lines[rows[0]]}: the row is left out, as it has no number.")
        rows = rows[1:]
    if not len(rows):
        raise InputError(f"{body.origin} has no rows under its header. Check that it is the right file.")
    if len(rows) == len(body.lines):
        return body
    columns = tuple(column.take(rows) for column in body.columns)
    return replace(body, columns=columns, lines=body.lines[rows], warnings=tuple(warnings))


def _is_units(row: Row, below: Row) -> bool:
    """Whether a row has only words and dashes where the one below has numbers."""
    pairs = zip(row.cells, below.cells, strict=True)
    cells = [cell for cell, under in pairs if "" not in (cell, under) and looks_numeric(under)]
    return bool(cells) and all(cell in ("-", "–") or not looks_numeric(cell) for cell in cells)


def _named(body: Body) -> dict[str, DataColumn]:
    columns = [
        (str(name), at, column)
        for at, (name, column) in enumerate(zip(body.header.cells, body.columns, strict=True), start=1)
        if name or not column.equals("").all()
    ]
    names = [name or (ROW_NAMES if at == columns[0][1] else f"column {at}") for name, at, _ in columns]
    if twice := [quoted(name) for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{body.origin}:{body.header.line}: more than one column is named {', '.join(twice)}. "
            "Give each its own name."
        )
    return {name: column for name, (_, _, column) in zip(names, columns, strict=True)}
