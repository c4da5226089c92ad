"""Rows of cells, as every format's reader gives them, and text that no spreadsheet will run."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from uqpipe._errors import InputError

_PROBLEMS_SHOWN = 40
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum|summe|gesamt|mean|average|median|mittelwert):?", re.I)


@dataclass(frozen=True)
class Unreadable:
    """A workbook cell that holds neither text nor a number."""

    shown: str
    reason: str

    def __str__(self) -> str:
        return self.shown


class Raised(str):
    """A workbook's text with its superscripts spelled out, as in 10⁶. `flat` has them on the line."""

    flat: str


# A float comes from a typed source such as a workbook, so no decimal mark applies to it.
Cell = str | float | Unreadable


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[Cell, ...]

    def at(self, column: int) -> Cell:
        """The cell in `column`; empty past the end of a short row."""
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        return cell_text(self.at(column))

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


def filled_down(rows: Mapping[int, Row], spans: Iterable[tuple[int, int, range]]) -> list[Row]:
    """Repeats each merged cell, given by its row and column, in the other rows that it spans."""
    filled = dict(rows)
    for source, column, span in spans:
        cell = rows[source].at(column) if source in rows else ""
        for at in filter(span.__contains__, rows) if len(span) > len(rows) else span:
            if cell != "" and (row := filled.get(at)) and row.at(column) == "":
                before = map(row.at, range(column))
                filled[at] = Row(row.line, (*before, cell, *row.cells[column + 1 :]))
    return list(filled.values())


def cell_text(cell: Cell) -> str:
    """A cell as text; a float in the shortest form that reads back exactly."""
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)


def is_total(cell: Cell) -> bool:
    """Whether a cell is the label that a spreadsheet's user puts on a last row of sums or means."""
    return bool(_TOTAL.fullmatch(cell_text(cell)))


def quoted(cell: Cell) -> str:
    """A cell for a message: on one line, in quotes, and cut if it is long."""
    text = "".join(c if c.isprintable() else " " for c in cell_text(cell)[:61])
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def refusal(origin: str, problems: Sequence[str]) -> InputError:
    """One error for all of a table's problems."""
    if len(problems) == 1:
        return InputError(problems[0])
    lines = [f"{origin} has {len(problems)} problems:", *problems[:_PROBLEMS_SHOWN]]
    if len(problems) > _PROBLEMS_SHOWN:
        lines.append(f"... and {len(problems) - _PROBLEMS_SHOWN} more.")
    return InputError("\n  ".join(lines))


# Apostrophes that are already there are guarded too, so that the pair is an exact inverse.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guard_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard_text(text: str) -> str:
    """The inverse of `guard_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
