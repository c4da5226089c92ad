"""Tables with several rows for a parameter, which another column tells apart, as an age group does."""

import re
from collections.abc import Sequence
from itertools import combinations

from uqpipe._inputs.ranges.cells import VALUES, kind_of
from uqpipe._inputs.ranges.column import sampled_columns
from uqpipe._inputs.ranges.names import canonical, is_note, name_cell
from uqpipe._inputs.ranges.roles import VALUED, folded
from uqpipe._inputs.ranges.table import Table
from uqpipe._tables.grid import Row, cell_text
from uqpipe._tables.markup import plain
from uqpipe._tables.numbers import is_missing

_LONGEST_LABEL, _MOST_COLUMNS = 40, 6
_SIGNS = {"<": "under", ">": "over", "+": "plus"}


def name_by_strata(table: Table) -> None:
    """Adds its labels to each name that is repeated, or left empty under its first row."""
    at, valued = table.columns.of["name"], table.columns.places(VALUED)
    names: dict[int, str] = {}
    last = ""
    for index, row in enumerate(table.rows):
        if is_missing(row.at(at)) and (other := table.columns.other_name) is not None and row.at(other) != "":
            continue
        last = cell_text(row.at(at)) or last
        if last and not is_note(last) and any(kind_of(row.at(column)) in VALUES for column in valued):
            names[index] = last
    distinct: dict[str, set[tuple]] = {}
    for index, name in names.items():
        distinct.setdefault(name, set()).add(tuple(map(table.rows[index].at, valued)))
    repeated = {index: name for index, name in names.items() if len(distinct[name]) > 1}
    if not repeated:
        return
    free = [
        column
        for column in sampled_columns(table.header, table.rows)
        if column.at not in (*table.columns.of.values(), *table.columns.arguments)
        or column.at == table.columns.of.get("group")
        if column.header
        and not column.is_counter
        and not re.search("note|comment|remark", folded(column.header))
        and all(
            len(text := plain(cell_text(cell))) <= _LONGEST_LABEL and not re.search(r"\d\.\d", text)
            for cell in column.cells
        )
    ][:_MOST_COLUMNS]
    for chosen in (each for count in (1, 2, 3) for each in combinations(free, count)):
        places = [column.at for column in chosen]
        renamed = {index: _labelled(name, table.rows[index], places) for index, name in repeated.items()}
        if len(set(renamed.values())) == len(renamed):
            for index, name in renamed.items():
                row = table.rows[index]
                table.rows[index] = Row(row.line, (*row.cells[:at], name, *row.cells[at + 1 :]))
            table.columns.labels = places
            table.columns.warnings.append(
                f"some names have several rows, so {' and '.join(map(str, chosen))} is added to them, as in "
                f"{canonical(next(iter(renamed.values())))}. To use one set alone, delete the other rows."
            )
            return


def _labelled(written: str, row: Row, places: Sequence[int]) -> str:
    name = canonical(written)
    labels = [plain(cell_text(row.at(at))) for at in places if not is_missing(row.at(at))]
    if not name.isidentifier():
        return name_cell(", ".join([name, *labels]))
    words = re.findall(r"\w+|[<>+]", " ".join(labels))
    return name_cell("_".join([name, *(_SIGNS.get(word, word) for word in words)]))
