"""The tables of a report, apart from how HTML or LaTeX sets them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, product
from string import ascii_lowercase

import pandas as pd

from uqpipe._analysis.estimate import DUMMY
from uqpipe._report.symbols import Name, Prose, prose

UNDEFINED = "—"


@dataclass(frozen=True)
class Cell:
    """`number` sorts it. `interval` follows the text, `remark` stands under it, and `notes` are footnotes."""

    text: Prose = ()
    number: float = math.nan
    interval: str = ""
    notes: tuple[str, ...] = ()
    remark: str = ""

    @property
    def sort_key(self) -> str:
        return "" if math.isnan(self.number) else f"{self.number:.10g}"


@dataclass(frozen=True)
class Column:
    """A column of long text has a `share` of the page's width, within which LaTeX wraps it."""

    heading: Prose
    numeric: bool = False
    share: float = 0.0


@dataclass(frozen=True)
class Table:
    """`name` is that of its LaTeX file. `title` stands for it while it is folded away."""

    name: str
    caption: Prose
    columns: list[Column]
    rows: list[list[Cell]]
    title: str = ""
    sortable: bool = True
    remarks: tuple[str, ...] = ()

    @cached_property
    def marks(self) -> dict[str, str]:
        """The letter of each footnote."""
        notes = dict.fromkeys(note for row in self.rows for cell in row for note in cell.notes)
        return dict(zip(notes, _letters(), strict=False))

    def marked(self, cell: Cell) -> str:
        return ",".join(mark for note, mark in self.marks.items() if note in cell.notes)

    def with_interval_columns(self) -> "Table":
        """With each interval moved to a column of its own, after its number."""
        columns = [new for old in self.columns for new in (old, *numbers("95% interval"))]
        rows = [
            [
                new
                for old in row
                for new in (replace(old, interval=""), Cell(number=old.number, interval=old.interval))
            ]
            for row in self.rows
        ]
        return replace(self, columns=columns, rows=rows).without_empty_columns()

    def without_empty_columns(self) -> "Table":
        kept = [
            k
            for k in range(len(self.columns))
            if any(any(row[k].text) or row[k].interval for row in self.rows)
        ]
        rows = [[row[k] for k in kept] for row in self.rows]
        return replace(self, columns=[self.columns[k] for k in kept], rows=rows)


def words(*headings: str, share: float = 0.0) -> list[Column]:
    return [Column(prose(heading), share=share) for heading in headings]


def numbers(*headings: "str | Prose") -> list[Column]:
    return [Column(prose(heading), numeric=True) for heading in headings]


def name_cell(name: str) -> Cell:
    return Cell(prose(name if name == DUMMY else Name(name)))


def number_cell(value: float, text: str) -> Cell:
    return Cell(prose(text), float(value)) if pd.notna(value) else Cell()


def _letters() -> Iterator[str]:
    for length in count(1):
        yield from map("".join, product(ascii_lowercase, repeat=length))
