"""From a file or a DataFrame to rows of cells, in each way that its format may be meant."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from uqpipe import _limits
from uqpipe._errors import InputError
from uqpipe._tables.grid import Cell, Row, cell_text, quoted
from uqpipe._tables.markup import visible
from uqpipe._tables.text_formats import delimited_rows, separators, typeset_tables
from uqpipe._tables.workbook import is_workbook, workbook_sheets
from uqpipe._text import Decoded, decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

TITLE_ROWS = 100


@dataclass(frozen=True)
class Grid:
    """Non-empty rows, without empty cells at their ends. `fault` is why the rest could not be read."""

    origin: str
    rows: tuple[Row, ...]
    separator: str = ""
    is_typeset: bool = False
    fault: InputError | None = None


@dataclass(frozen=True)
class Document:
    """A file's sheets or typeset tables, and its text, which may be a table in itself."""

    origin: str
    grids: tuple[Grid, ...]
    text: str = ""
    warnings: tuple[str, ...] = ()

    def split(self) -> Iterator[Grid]:
        """The text as each separator divides it, the likeliest first."""
        for separator in separators(self.text):
            if separator in self.text:
                rows = delimited_rows(self.text, separator, self.origin, trim=True)
                yield replace(_grid(self.origin, rows), separator=separator)


def read_document(path: Path) -> Document:
    origin = str(path)
    content = read_bytes(path, limit=_limits.TABLE_FILE_BYTES)
    if is_workbook(content):
        sheets = workbook_sheets(content, origin, limit=_limits.TABLE_FILE_BYTES)
        return Document(origin, tuple(_grid(f"{origin}[{name}]", rows) for name, rows in sheets.items()))
    decoded = decode(content, origin)
    # A spreadsheet may save a million empty rows.
    end = decoded.text.find("\n", len(decoded.text.rstrip(",; \t\n")))
    text = decoded.text[: end + 1 or None]
    grids = tuple(replace(_grid(origin, rows), is_typeset=True) for rows in typeset_tables(text))
    return Document(origin, grids, text, encoding_warnings(decoded, origin))


def frame_document(frame: "pd.DataFrame") -> Document:
    """A DataFrame's cells, numbered as the lines of its CSV file would be. Labels in the index count."""
    import pandas as pd

    if frame.index.name is not None or pd.api.types.is_string_dtype(frame.index):
        frame = frame.reset_index(names=[frame.index.name or ""], allow_duplicates=True)
    frame = frame.head(_limits.TABLE_ROWS + 1)
    filled = frame.astype(object).where(frame.notna(), "")
    rows = [Row(n, tuple(map(typed_cell, values))) for n, values in enumerate(filled.to_numpy(), start=2)]
    # pandas numbers the columns of a frame that was given no header.
    header = [] if isinstance(frame.columns, pd.RangeIndex) else [Row(1, tuple(map(str, frame.columns)))]
    kept = (row for row in header + rows if any(map(cell_text, row.cells)))
    return Document("DataFrame", (_grid("DataFrame", kept),))


def _grid(origin: str, rows: Iterable[Row]) -> Grid:
    """Reads just past the most rows that a table and its titles may have."""
    kept: list[Row] = []
    try:
        for row in islice(rows, TITLE_ROWS + _limits.TABLE_ROWS + 2):
            if len(row.cells) > _limits.TABLE_COLUMNS:
                raise InputError(
                    f"{origin}:{row.line}: the row has more than the limit of {_limits.TABLE_COLUMNS:,} "
                    "cells. Check that this is the right file."
                )
            kept.append(row)
    except InputError as error:
        return Grid(origin, tuple(kept), fault=error)
    return Grid(origin, tuple(kept))


def check_one_table(places: Sequence[str], origin: str) -> None:
    """Taking one of several among a file's sheets or environments would be a guess."""
    if len(places) > 1:
        raise InputError(
            f"{origin} holds {len(places)} tables ({', '.join(places[:10])}). Merge them, or keep one: "
            "save it by itself, or hide the other sheets."
        )


def encoding_warnings(decoded: Decoded, origin: str) -> tuple[str, ...]:
    if not decoded.guessed:
        return ()
    lines = enumerate(decoded.text.split("\n"), start=1)
    line, text = next(((n, text) for n, text in lines if not text.isascii()), (1, ""))
    word = next((word for word in text.replace(",", " ").split(" ") if not word.isascii()), text)
    return (
        f"{origin}:{line}: the file is not UTF-8 and was read as {decoded.encoding}, which gives "
        f"{quoted(word)}. If that looks wrong, save the file as UTF-8.",
    )


def typed_cell(value: object) -> Cell:
    """A Python value as a cell."""
    if value is None:
        return ""
    if isinstance(value, str | bool) or not hasattr(value, "__float__"):
        return visible(str(value))
    try:
        number = float(value)
    except (TypeError, OverflowError):
        return str(value)
    return number if number == number else ""
