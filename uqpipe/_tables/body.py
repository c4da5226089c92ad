"""A data table's header, whose names can be anything, and the cells under it as columns."""

import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import dropwhile
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from pyarrow import csv

from uqpipe import _limits
from uqpipe._errors import InputError
from uqpipe._tables.columns import DataColumn, looks_numeric
from uqpipe._tables.finding import TITLE_ROWS, typed_cell
from uqpipe._tables.grid import Cell, Row, cell_text, quoted
from uqpipe._tables.guard import unguard_text
from uqpipe._tables.text_formats import ALIGNED, SPACES, delimited_rows

if TYPE_CHECKING:
    import pandas as pd

HEAD_ROWS = TITLE_ROWS + 20
# Enough of a very wide table to tell its header from its data.
_CELLS_JUDGED = 30
_UNSPLIT_NUMBERS = re.compile(r"[-+.]*\d[\d\s.,;|eE+-]*")


@dataclass(frozen=True)
class DataHeader:
    """A header, the first rows `below` it, and how many of the wanted names it has."""

    header: Row
    below: tuple[Row, ...]
    matches: int

    @property
    def fit(self) -> tuple[int, bool, bool]:
        """How well a separator does: it shows wanted names, splits most rows, and splits them evenly."""
        width, widths = len(self.header.cells), [len(row.cells) for row in self.below]
        splits = width > 1 and 2 * sum(each > 1 for each in widths) >= len(widths)
        return self.matches, splits, splits and 2 * sum(each >= width for each in widths) >= len(widths)


def find_heading(rows: Sequence[Row], wanted: Collection[str], origin: str) -> DataHeader | None:
    """The row with most of the `wanted` names; with none, the most header-like row above the numbers."""
    if wide := next((row for row in rows if len(row.cells) > _limits.TABLE_COLUMNS), None):
        raise InputError(
            f"{origin}:{wide.line}: the row has more than the limit of {_limits.TABLE_COLUMNS:,} cells. "
            "Give each evaluation a row, and each output a column."
        )
    headers = [_as_header(row) for row in rows[:TITLE_ROWS]]
    folded = {name.casefold() for name in wanted}
    matches = [len(folded & {cell_text(cell).casefold() for cell in header.cells}) for header in headers]
    # A line such as "run;3" among a file's settings can hold a wanted name, but does not span the table.
    width = Counter(len(row.filled) for row in rows).most_common()[0][0] if rows else 0
    width = max([width, *(len(row.filled) for row in rows[-2:] if _is_data(row))])
    least = max(width - 1, width / 2, 1)
    spanning = [at for at, header in enumerate(headers) if len(header.filled) >= least]
    candidates = [at for at, count in enumerate(matches) if count]
    if not candidates:
        data = (at for at in spanning if _is_data(headers[at]) and len(rows[at].filled) >= width)
        candidates = [at for at in range(next(data, len(headers))) if _words(headers[at])]
    if not candidates:
        return None

    def merit(at: int) -> tuple[int, bool, int, int]:
        words = _words(headers[at])
        return matches[at], at in spanning, len(words), sum(word.isidentifier() for word in words)

    best = max(candidates, key=merit)
    return DataHeader(headers[best], tuple(rows[best + 1 :]), matches[best])


def _as_header(row: Row) -> Row:
    """A row's cells as names. NumPy and MATLAB write the header as a comment."""
    names = [unguard_text(" ".join(cell_text(cell).split())) for cell in row.cells]
    if names[0].startswith(("# ", "% ")):
        names[0] = names[0][2:]
    return Row(row.line, tuple(names))


def _words(row: Row) -> list[str]:
    texts = (cell_text(cell) for cell in row.cells[:_CELLS_JUDGED] if not looks_numeric(cell))
    return [text for text in texts if not _UNSPLIT_NUMBERS.fullmatch(text)]


def _is_data(row: Row) -> bool:
    filled = sum(cell != "" for cell in row.cells[:_CELLS_JUDGED])
    return 2 * len(_words(row)) <= filled


@dataclass(frozen=True)
class Body:
    """One column for each cell of `header`, and the line of each row."""

    origin: str
    header: Row
    columns: tuple[DataColumn, ...]
    lines: np.ndarray
    separator: str = ""
    warnings: tuple[str, ...] = ()

    def row(self, at: int) -> Row:
        return Row(int(self.lines[at]), tuple(column.cell(int(at)) for column in self.columns))


def is_comment(row: Row) -> bool:
    return bool(re.match(r"[#%](?:\s|#|$)|#[a-z]", row.text(0)))


def is_remark(cells: Sequence[Cell]) -> bool:
    """Whether a row is only some words in its first cell."""
    return bool(re.search(r"\D[ :]|^```", cell_text(cells[0]))) and all(cell == "" for cell in cells[1:])


def frame_body(frame: "pd.DataFrame", origin: str) -> Body:
    """Rows are numbered as the lines of a CSV file would be. An index counts if it has a name or labels."""
    import pandas as pd

    if any(frame.index.names) or pd.api.types.is_string_dtype(frame.index):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    columns = []
    for _, series in frame.items():
        if series.dtype.kind in "fb":
            columns.append(DataColumn.of_numbers(series.to_numpy(float, na_value=np.nan)))
        elif series.dtype.kind in "iu" or isinstance(series.dtype, pd.StringDtype):
            # Long ids keep their digits as text.
            columns.append(DataColumn.of_text(pa.array(series).cast(pa.large_string()).fill_null("")))
        else:
            cells = series.astype(object).where(series.notna(), None)
            columns.append(DataColumn.of_cells([typed_cell(cell) for cell in cells]))
    header = Row(1, tuple(str(label).strip() for label in frame.columns))
    return Body(origin, header, tuple(columns), np.arange(2, len(frame) + 2))


def rows_body(header: Row, rows: Iterable[Row], origin: str, separator: str = "") -> Body:
    width, kept, short = len(header.cells), [], []
    named = max(at for at, name in enumerate(header.cells) if name) + 1
    for row in rows:
        if is_comment(row):
            continue
        filled = len(row.cells) - next(at for at, cell in enumerate(reversed(row.cells)) if cell != "")
        if filled > (named if separator == "," else width):
            raise InputError(
                f"{origin}:{row.line}: the row has more cells than the header on line {header.line}, up to "
                f"{quoted(row.cells[filled - 1])}. Name every column, and put quotes around a cell that "
                'holds the separator, as in "0,5".'
            )
        if separator and len(row.cells) < named and not is_remark(row.cells):
            short.append(row)
        kept.append(row)
    warnings = []
    if short:
        problem = f"{origin}:{short[0].line}: the row has {len(short[0].cells)} cells and the header {named}"
        if separator in (ALIGNED, SPACES):
            raise InputError(
                f"{problem}, and spaces do not show which is which. Write NA for a missing value."
            )
        others = f", as in {len(short) - 1} more rows" if len(short) > 1 else ""
        warnings.append(f"{problem}. The rest count as missing{others}. Check that the file is not cut off.")
    columns = tuple(DataColumn.of_cells([row.at(at) for row in kept]) for at in range(width))
    lines = np.array([row.line for row in kept], int)
    return Body(origin, header, columns, lines, separator, tuple(warnings))


def delimited_body(text: str, heading: DataHeader, separator: str, origin: str) -> Body:
    header, below = heading.header, [row for row in heading.below if not is_comment(row)]
    rows = dropwhile(lambda row: row.line <= heading.header.line, delimited_rows(text, separator, origin))
    if not below:
        return rows_body(header, rows, origin, separator)
    start = 0
    for _ in range(below[0].line - 1):
        start = text.index("\n", start) + 1
    if separator == SPACES and header.cells[0] in ("#", "%"):
        header = Row(header.line, header.cells[1:])
    # R writes no header over row names. With commas it quotes them, which tells them from decimal commas.
    is_shifted = all(len(row.cells) == len(header.cells) + 1 for row in below)
    has_row_names = len({row.cells[0] for row in below}) == len(below) and any(row.cells[-1] for row in below)
    if is_shifted and has_row_names and (separator != "," or text[start] == '"'):
        header = Row(header.line, ("", *header.cells))
    if columns := _even_columns(text[start:].rstrip("\n"), separator, header):
        return Body(origin, header, columns, below[0].line + np.arange(len(columns[0].text)), separator)
    return rows_body(header, rows, origin, separator)


def _even_columns(text: str, separator: str, header: Row) -> tuple[DataColumn, ...] | None:
    """The quick way, for text with one row a line and the header's number of cells in each."""
    quotes = text.count('"')
    if separator == ALIGNED or quotes % 2 or not separator.isascii() or re.search(r"\n[#%]", text):
        return None
    if separator == SPACES and not quotes:
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    elif quotes and (f'{separator} "' in text or (separator == SPACES and "  " in text)):
        return None
    names = [str(at) for at in range(len(header.cells))]
    try:
        table = csv.read_csv(
            io.BytesIO(text.encode()),
            csv.ReadOptions(column_names=names, block_size=2**24),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = tuple(map(DataColumn.of_text, table.columns))
    spills = separator == "," and not header.cells[-1] and not columns[-1].equals("").all()
    return columns if len(table) == text.count("\n") + 1 and not spills else None
