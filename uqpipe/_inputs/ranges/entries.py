"""From a table's rows to one entry for each parameter: the cells that it has, by their roles."""

import re
from dataclasses import dataclass, replace

from uqpipe._inputs.ranges.cells import VALUES, YEAR, Kind, kind_of
from uqpipe._inputs.ranges.names import canonical, is_letter, is_note, is_symbol, listed_names
from uqpipe._inputs.ranges.roles import NUMERIC, TEXTS, VALUED
from uqpipe._inputs.ranges.spills import CURE, doubts, spilled
from uqpipe._inputs.ranges.table import Table
from uqpipe._tables.grid import Cell, Row, cell_text, quoted
from uqpipe._tables.markup import plain, readable
from uqpipe._tables.numbers import is_missing, outside_brackets, unbracketed

_LONGEST_NAME = 200
# A cell this many lines under the last row is no part of the table.
_FAR = 100


@dataclass(frozen=True)
class Entry:
    """`arguments` are the cells of the distribution's columns, by header. A `fault` makes it unreadable."""

    line: int
    cells: dict[str, Cell]
    arguments: tuple[tuple[str, Cell], ...] = ()
    fault: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def written(self) -> str:
        return cell_text(self.cells["name"])

    @property
    def has_numbers(self) -> bool:
        return any(kind_of(cell) in VALUES for role, cell in self.cells.items() if role in VALUED)


def entries(table: Table) -> list[Entry]:
    """Rows that are left out with numbers in them add to the table's warnings."""
    found: list[Entry] = []
    numeric = table.columns.places(NUMERIC)
    numbers = " ".join(cell_text(row.at(at)) for row in table.rows for at in numeric)
    has_points = bool(re.search(r"\d\.\d", numbers))
    # One 0·25 shows that 1·25 is no product.
    has_raised_points = bool(re.search(r"(?<![\d.,])0·\d", numbers))
    last = 0
    for row in table.rows:
        if row.cells == table.header.cells:
            continue
        entry, gap, last = _entry(row, table, has_raised_points), row.line - last, row.line
        is_next = gap == 1 or (table.is_typeset and gap < _FAR)
        if found and is_next and (merged := _run_on(found[-1], entry)):
            found[-1] = merged
        elif _is_aside(row, entry := _named(entry, row, table), is_far=bool(found) and gap > _FAR):
            table.warnings += _lost_numbers(row, table)
        else:
            warnings = tuple(doubts(row, table, has_points=has_points))
            found.append(replace(entry, fault=_fault(row, entry, table), warnings=warnings))
    return [each for entry in found for each in _one_name_each(entry)]


def _entry(row: Row, table: Table, has_raised_points: bool) -> Entry:
    cells = {role: row.at(at) for role, at in table.columns.of.items()}
    for role, cell in cells.items():
        if role in NUMERIC and has_raised_points and isinstance(cell, str):
            cells[role] = re.sub(r"(?<=\d)·(?=\d)(?!10 ?[-−^⁻])", ".", cell)
        elif role in TEXTS and table.is_typeset:
            cells[role] = readable(cell_text(cell))
    arguments = ((cell_text(table.header.at(at)), row.at(at)) for at in table.columns.arguments)
    return Entry(row.line, cells, tuple(each for each in arguments if not is_missing(each[1])))


def _named(entry: Entry, row: Row, table: Table) -> Entry:
    """A row with values and no symbol goes by its name in words, if it has one."""
    other = table.columns.other_name
    if other is None or not is_missing(entry.written) or not entry.has_numbers or is_missing(row.at(other)):
        return entry
    is_wrapped = (
        other == table.columns.of.get("description") and plain(cell_text(row.at(other)))[:1].islower()
    )
    return (
        entry
        if is_wrapped and table.is_typeset
        else replace(entry, cells=entry.cells | {"name": row.at(other)})
    )


def _run_on(above: Entry, entry: Entry) -> Entry | None:
    """`above` with the rest of its cells, if `entry` has no name of its own, and no second value."""
    if entry.written not in ("", above.written) or entry.arguments or (entry.written and entry.has_numbers):
        return None
    cells = dict(above.cells)
    for role, cell in entry.cells.items():
        text = cell_text(cell)
        if role == "name" or is_missing(cell) or (cell == cells[role] and role not in VALUED):
            continue
        is_rest = role == "baseline" and kind_of(cell) == Kind.RANGE and plain(text)[0] in "(["
        if is_rest or (role in ("description", "source") and not is_note(text)):
            cells[role] = f"{cell_text(cells[role])} {text}".strip()
        elif is_missing(cells[role]) and not (above.has_numbers and role in VALUED):
            cells[role] = cell
        elif role in VALUED:
            return None
    return replace(above, cells=cells) if cells != above.cells else None


def _is_aside(row: Row, entry: Entry, *, is_far: bool) -> bool:
    """Whether a row is a heading, a comment, a footnote or a stray cell."""
    filled = [cell_text(cell) for cell in row.cells if cell != ""]
    if is_note(filled[0]) and entry.written in (filled[0], "") and not is_symbol(entry.written):
        return True
    if len(filled) == 1 and is_far:
        return True
    if is_symbol(canonical(entry.written)) or is_letter(entry.written) or entry.written.startswith("'"):
        return False
    values = [cell for role, cell in entry.cells.items() if role in VALUED]
    has_none = all(
        is_missing(cell) or not (entry.written or re.search(r"\d", cell_text(cell))) for cell in values
    )
    return has_none and not entry.arguments


def _lost_numbers(row: Row, table: Table) -> list[str]:
    filled = [cell for cell in row.cells if cell != ""]
    first = cell_text(filled[0])
    words = [] if is_note(first) else re.split(r"[\s;|=:,]+", plain(first))[1:]
    numbers = [cell for cell in filled if kind_of(cell) in VALUES]
    numbers += [word for word in words if kind_of(word) in VALUES and len(filled) == 1 and "%" not in word]
    if all(YEAR.fullmatch(cell_text(cell)) for cell in numbers):
        return []
    return [
        f"{table.place(row)}: the row {quoted(first)} is taken for a heading or a note, so "
        f"{quoted(numbers[0])} in it is not used."
    ]


def _fault(row: Row, entry: Entry, table: Table) -> str:
    name = canonical(entry.written)
    if extra := spilled(row, table):
        return (
            f"the row of {quoted(name)} seems to have more cells than the header, at {quoted(extra[0])}. "
            f"{CURE}, or name the column."
        )
    if not name:
        return (
            "the row has values but no parameter name. Name it, or if it is a second value for the row "
            "above, keep one."
        )
    if len(name) > _LONGEST_NAME:
        return f"{quoted(name)} is longer than the limit of {_LONGEST_NAME} characters for a name."
    if not name.isprintable():
        return f"the name {quoted(name)} holds a control character. Type it again."
    if re.search(r"\?(?!$)|^\?|\ufffd", name) or (name.endswith("?") and " " not in name):
        return (
            f"the name {quoted(name)} lost a letter when the file was saved. Spell it out, or save as UTF-8."
        )
    return ""


def _one_name_each(entry: Entry) -> list[Entry]:
    """A row of several names gives each its own value if it lists as many, and else the same."""
    names = listed_names(entry.written)
    if len(names) == 1 or entry.fault:
        return [entry]
    shares: dict[str, list[Cell]] = {"name": list(names)}
    for role in (role for role in VALUED if role in entry.cells):
        text = plain(cell_text(entry.cells[role]))
        is_bracketed = plain(entry.written)[0] in "([" or len(names) > 2
        text = unbracketed(text) if is_bracketed and role != "range" else text
        for separator in (";", r", | and ", ","):
            cuts = [0, *(at for cut in outside_brackets(separator, text) for at in cut.span()), len(text)]
            items: list[Cell] = [text[a:b].strip() for a, b in zip(cuts[::2], cuts[1::2], strict=True)]
            is_pair = role == "range" and all(kind_of(item) == Kind.NUMBER for item in items)
            is_decimal = separator == "," and re.fullmatch(r"\d+,\d+", text)
            if len(items) == len(names) and not is_pair and not is_decimal:
                shares[role] = items
                break
    doubt = f"shares its row with {', '.join(map(canonical, names[1:]))}. Each is a parameter of its own."
    return [
        replace(
            entry,
            cells=entry.cells | {role: items[at] for role, items in shares.items()},
            warnings=entry.warnings + (doubt,) * (at == 0 and len(shares) == 1),
        )
        for at in range(len(names))
    ]
