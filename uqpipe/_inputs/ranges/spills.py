"""Cells that held the file's separator without quotes, and so ran over into the next."""

import re
from collections.abc import Iterator

from uqpipe._inputs.ranges.cells import VALUES, YEAR, Kind, kind_of
from uqpipe._inputs.ranges.names import canonical, is_symbol
from uqpipe._inputs.ranges.roles import NUMERIC, TEXTS, VALUED, role_of
from uqpipe._inputs.ranges.table import Table
from uqpipe._tables.grid import Cell, Row, cell_text, quoted
from uqpipe._tables.numbers import open_brackets

CURE = 'Put quotes around a cell that holds the separator, as in "0,5" or "[0, 1]"'


def mended(row: Row, header: Row, separator: str) -> Row:
    """A row that is too long, with the parts of a bracket joined, and the parts of a last cell of words."""
    width = len(header.cells)
    if not separator.strip() or not 0 < width < len(row.cells):
        return row
    cells: list[str] = []
    for cell in map(cell_text, row.cells):
        if cells and open_brackets(cells[-1]) > 0:
            cells[-1] += f"{separator} {cell}"
        else:
            cells.append(cell)
    if open_brackets(cells[-1]) > 0:
        return row
    last = cells[width - 1 :]
    are_words = all(kind_of(cell) not in VALUES or YEAR.fullmatch(cell) for cell in last)
    is_text = role_of(cell_text(header.cells[-1])).role not in VALUED
    if is_text and len(last) > 1 and are_words and kind_of(last[0]) == Kind.TEXT:
        cells[width - 1 :] = [f"{separator} ".join(filter(None, last))]
    return Row(row.line, tuple(cells))


def spilled(row: Row, table: Table) -> list[Cell]:
    """Cells beyond the header, and cells that can only be the rest of a number cut at its comma."""
    if not (table.separator or table.is_typeset):
        return []
    width = max(len(table.header.cells), 1 + max(table.columns.of.values()))
    found = [cell for cell in row.cells[width:] if cell != ""] if table.header.cells else []
    if table.separator == ",":
        numeric = table.columns.places(NUMERIC)
        found += [row.at(at) for at in numeric if re.fullmatch(r"0\d+", str(row.at(at)))]
        described = table.columns.of.get("description")
        found += [
            rest for at, _, rest in _cuts(row, table) if re.fullmatch(r"0\d\d", rest) or at == described
        ]
    return found


def _cuts(row: Row, table: Table) -> Iterator[tuple[int, str, str]]:
    """The place of each text that is only digits after a whole number, that number, and the digits."""
    numeric = table.columns.places(NUMERIC)
    for role, at in table.columns.of.items():
        number, rest = cell_text(row.at(at - 1)), cell_text(row.at(at))
        is_text = role in TEXTS and at - 1 in numeric
        if is_text and rest.isdigit() and (role == "description" or re.fullmatch(r"-?\d+", number)):
            yield at, number, rest


def doubts(row: Row, table: Table, *, has_points: bool) -> Iterator[str]:
    """Warnings to follow the row's name. If the table `has_points`, 0,35 is not one of its numbers."""
    for at, number, rest in _cuts(row, table) if table.separator == "," else ():
        if not has_points or (len(rest) == 3 and len(number.lstrip("-")) <= 3):
            yield (
                f"is read as {number}, with {rest} in the column {quoted(table.header.at(at))}, but may be "
                f"{number},{rest} cut at its comma. {CURE}."
            )
    # Two ditto marks make one quoted cell of all that is between them.
    valued = table.columns.places(VALUED)
    held = [str(cell) for cell in row.cells if table.separator.strip(" ") and table.separator in str(cell)]
    for line in (line for cell in held for line in cell.split("\n")):
        inner = Row(0, tuple(map(str.strip, line.split(table.separator))))
        name = canonical(cell_text(inner.at(table.columns.of["name"])))
        values = [cell for cell in map(inner.at, valued) if not YEAR.fullmatch(str(cell))]
        if is_symbol(name) and any(kind_of(cell) == Kind.NUMBER for cell in values):
            yield f'has {quoted(line)} inside a cell in quotes. If that is a row, remove the " above it.'
