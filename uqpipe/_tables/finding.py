"""Finds the one table in a file, whatever its format and whatever stands above it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from uqpipe import _limits
from uqpipe._errors import InputError
from uqpipe._tables.delimited import delimited_rows, separators
from uqpipe._tables.grid import Cell, Row, Table, cell_text, quoted
from uqpipe._tables.markup import visible
from uqpipe._tables.typeset import latex_tables, markdown_tables
from uqpipe._tables.workbook import is_workbook, workbook_sheets
from uqpipe._text import Decoded, decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

    from uqpipe._tables.body import Body

TITLE_ROWS = 100
IsHeader = Callable[[Row], bool]
_Found = TypeVar("_Found", Table, "Body")


def find_table(path: Path, is_header: IsHeader, *, expected: str) -> Table:
    """The table under the first row that `is_header` accepts. `expected` describes such a row."""
    origin = str(path)
    content = read_bytes(path, limit=_limits.TABLE_FILE_BYTES)
    if is_workbook(content):
        sheets = workbook_sheets(content, origin, limit=_limits.TABLE_FILE_BYTES)
        found = [_under_header(rows, is_header, f"{origin}[{name}]") for name, rows in sheets.items()]
        return only_table(found, origin, f"no sheet has a header row. {expected}")
    decoded = decode(content, origin)
    if not decoded.text.strip():
        raise InputError(f"{origin} is empty. {expected}")
    typeset = markdown_tables(decoded.text) + latex_tables(decoded.text)
    found = [_under_header(rows, is_header, origin) for rows in typeset]
    if not any(found):
        found = [_delimited_table(decoded.text, is_header, origin)]
    first = quoted(decoded.text.strip().partition("\n")[0])
    table = only_table(found, origin, f"no header row was found; the file starts with {first}. {expected}")
    return replace(table, warnings=encoding_warnings(decoded, origin))


def only_table(found: Iterable[_Found | None], origin: str, if_none: str) -> _Found:
    """The one table among a file's sheets or environments; taking one of several would be a guess."""
    tables = [table for table in found if table]
    if not tables:
        raise InputError(f"{origin}: {if_none}")
    if len(tables) > 1:
        places = ", ".join(f"{table.origin}:{table.header.line}" for table in tables[:10])
        raise InputError(
            f"{origin} holds {len(tables)} tables ({places}). Merge them, or keep one: "
            "save it by itself, or hide the other sheets."
        )
    return tables[0]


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


def frame_table(frame: "pd.DataFrame") -> Table:
    """A DataFrame's cells, numbered as the lines of its CSV file would be. Labels in the index count."""
    import pandas as pd

    if frame.index.name is not None or pd.api.types.is_string_dtype(frame.index):
        frame = frame.reset_index(names=[frame.index.name or ""], allow_duplicates=True)
    _check_length(len(frame), "DataFrame")
    filled = frame.astype(object).where(frame.notna(), "")
    rows = [Row(n, tuple(map(typed_cell, values))) for n, values in enumerate(filled.to_numpy(), start=2)]
    header = Row(1, tuple(str(label) for label in frame.columns))
    return Table("DataFrame", header, tuple(row for row in rows if any(map(cell_text, row.cells))))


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


def _delimited_table(text: str, is_header: IsHeader, origin: str) -> Table | None:
    failure = None
    for separator in separators(text):
        try:
            if table := _under_header(delimited_rows(text, separator, origin), is_header, origin):
                return replace(table, separator=separator)
        except InputError as error:
            failure = failure or error
    if failure:
        raise failure
    return None


def _under_header(rows: Iterable[Row], is_header: IsHeader, origin: str) -> Table | None:
    remaining: Iterator[Row] = iter(rows)
    header = next((row for row in islice(remaining, TITLE_ROWS) if is_header(row)), None)
    if header is None:
        return None
    body = tuple(islice(remaining, _limits.TABLE_ROWS + 1))
    _check_length(len(body), origin)
    return Table(origin, header, body)


def _check_length(rows: int, origin: str) -> None:
    if rows > _limits.TABLE_ROWS:
        raise InputError(
            f"{origin} has more than the limit of {_limits.TABLE_ROWS} rows. A parameter table has one row "
            "for each parameter; check that this is the right file."
        )
