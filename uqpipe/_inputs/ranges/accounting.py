"""Warnings on whole columns: those that are not used, and those whose headers change what cells mean."""

import re
from collections.abc import Collection, Iterator

from uqpipe._inputs.ranges.cells import LOG_WORDS, YEAR, CellKind, is_logarithmic, is_value
from uqpipe._inputs.ranges.columns import ColumnSample, columns_of
from uqpipe._inputs.ranges.table import ParameterTable
from uqpipe._inputs.roles import NUMERIC, TEXTS, VALUED, level_in, role_of, written
from uqpipe._tables.grid import cell_text, quoted
from uqpipe._tables.markup import plain
from uqpipe._tables.numbers import PLAIN_NUMBER
from uqpipe._tables.units import scale_in

_SURE_SCALE = re.compile(r"%|10 ?[-^]|000|\dE|log|ln", re.IGNORECASE)
_SCALE_CURE = "Put plain values in the cells, with % or the power of ten in each, and shorten the header."


def account_for_columns(table: ParameterTable, chosen: Collection[str]) -> None:
    """Adds to the problems and warnings of the table's columns. The roles in `chosen` are the user's word."""
    roles = {at: role for role, at in table.columns.of.items()}
    for column in columns_of(table.header, table.rows):
        role = roles.get(column.at)
        if role in NUMERIC and (scale := _scale(column)):
            if role in chosen or role in table.columns.guessed or not _SURE_SCALE.search(scale):
                table.columns.warnings.append(
                    f"{column} has a scale in its header, {quoted(scale)}, and its cells are read as they "
                    f"stand, without it. {_SCALE_CURE}"
                )
            else:
                table.columns.problems.append(f"{column} has a scale or a level in its header. {_SCALE_CURE}")
        elif role in TEXTS and role not in chosen and role != "group" and _has_values(column):
            table.columns.warnings.append(
                f"{column} holds numbers but is read as the {role}. If it gives values, say so, as with "
                f"{written({'range' if 'range' in column.header.casefold() else 'baseline': column.at})}."
            )
        elif role is None and column.at not in table.columns.arguments + table.columns.labels:
            table.columns.warnings += _unused(column, table)


def _scale(column: ColumnSample) -> str:
    """What scales a column's numbers. The 95% of an interval does not, nor the 20% of "Range (±20%)"."""
    header = plain(column.header)
    header = re.sub(r"\d[\d.]* ?%" if level_in(header) or "±" in header else r"^50 ?%$", "", header)
    scale = scale_in(header.replace("_", " "))
    return "" if scale == "%" and all("%" in cell_text(cell) for cell in column.cells) else scale


def _has_values(column: ColumnSample) -> bool:
    """Whether a column of text may be one of values, as "Reference" and "Range / source" may."""
    texts = list(map(cell_text, column.cells))
    if any(role_of(word).role in VALUED for word in re.split(r"[/&,]| and | or ", column.header)):
        return any(re.search(r"\d\.\d", text) for text in texts)
    return 2 * sum("." in text and bool(PLAIN_NUMBER.fullmatch(text)) for text in texts) > len(column.cells)


def _unused(column: ColumnSample, table: ParameterTable) -> Iterator[str]:
    """A column that is not read may hold a bound, a distribution or a flag under another name."""
    numbers = [cell for cell in column.cells if is_value(cell) and not YEAR.fullmatch(cell_text(cell))]
    words = {cell_text(cell).casefold() for cell in column.cells}
    if column.is_counter:
        return
    if column.has_families:
        holds, role = "distributions", "distribution"
    elif any(map(is_logarithmic, column.cells)) or words & {"logit"} or any(map(LOG_WORDS.search, words)):
        holds, role = "scales", "scale"
    elif any(re.fullmatch(r"(?:held |kept |is )?(?:fixed|constant)|not varied", word) for word in words):
        holds, role = "flags", "fixed"
    elif column.is_flag:
        holds, role = "flags", "varied"
    elif numbers or (column.said.role in VALUED and column.cells and "?" not in column.header):
        holds = "numbers" if numbers else "text under a header for values"
        role = "range" if column.mostly(CellKind.RANGE) else column.said.role
        role = role if role in VALUED else "baseline"
    else:
        return
    if holds == "flags" and not set(table.columns.of) & {"low", "range", "distribution"}:
        return
    cure = written({role: column.at}) + f" or fixed={column.at + 1}" * (role == "varied")
    yield f"{column} holds {holds} but is not used. If it should be, say so, as with {cure}."
