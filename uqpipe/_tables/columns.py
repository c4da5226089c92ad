"""One column of a data table, and its numbers. Arrow reads the plain cells; the cell parser, the rest."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from uqpipe._tables.grid import Cell, cell_text
from uqpipe._tables.markup import visible
from uqpipe._tables.numbers import (
    AmbiguousCellError,
    CellError,
    NumberFormat,
    is_missing,
    read_infinity,
    read_number,
    tidy,
)

PROBLEMS_SOUGHT = 10
_SAMPLE = 200
# How C, Julia, SAS and spreadsheets write a failed computation.
_FAILED = re.compile(r"[+-]?(?:nan(?:\(\w*\))?|1\.#(?:IND|QNAN)0*)|missing|\.|#N/?[AV]|#[\w/]+[!?]", re.I)
_TRUTH = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}
_PLAIN = r"^[+-]?(?:\d+(?:[{0}]\d*)?|[{0}]\d+)(?:[eE][+-]?\d+)?$"
# 1,234 may be thousands. The other two can only have that decimal mark.
_THOUSANDS = r"^[+-]?[1-9]\d{{0,2}}[{0}]\d{{3}}$"
_DECIMAL = r"^[+−-]?(?:\d[\d '{1}]*)?[{0}]\d+(?:[eE][+-]?\d+| ?%)?$"


def _data_number(text: str, notation: NumberFormat) -> float:
    """The value of any cell of data: NaN if it is missing, or a CellError."""
    text = visible(text)
    if is_missing(text) or _FAILED.fullmatch(text):
        return math.nan
    if text.casefold() in _TRUTH:
        return _TRUTH[text.casefold()]
    text = tidy(text)
    return read_infinity(text) or read_number(text, notation)


def looks_numeric(cell: Cell) -> bool:
    """Whether a cell is meant as a number or a missing one, though it may be ambiguous."""
    try:
        return isinstance(cell, float) or _data_number(str(cell), NumberFormat()) is not None
    except CellError as error:
        return isinstance(error, AmbiguousCellError) and not re.search(r"[a-z:]|([-/.]).*\1", str(cell), re.I)


@dataclass(frozen=True)
class DataColumn:
    """Cells as `text`, which is null where the source gave a number, and then `typed` has it."""

    text: pa.Array
    typed: np.ndarray | None = None

    @classmethod
    def of_text(cls, text: pa.Array | pa.ChunkedArray) -> "DataColumn":
        return cls(pc.utf8_trim_whitespace(text))

    @classmethod
    def of_numbers(cls, numbers: np.ndarray) -> "DataColumn":
        return cls(pa.nulls(len(numbers), pa.string()), numbers)

    @classmethod
    def of_cells(cls, cells: Sequence[Cell]) -> "DataColumn":
        text = pa.array([None if isinstance(cell, float) else str(cell) for cell in cells], pa.large_string())
        if not text.null_count:
            return cls(text)
        return cls(text, np.array([cell if isinstance(cell, float) else math.nan for cell in cells]))

    def cell(self, row: int) -> Cell:
        text = self.text[row].as_py()
        return float(self.typed[row]) if text is None and self.typed is not None else text

    def take(self, rows: np.ndarray) -> "DataColumn":
        return DataColumn(self.text.take(rows), None if self.typed is None else self.typed[rows])

    def equals(self, text: str) -> np.ndarray:
        return _flags(pc.equal(self.text, text))

    def matches(self, pattern: str) -> np.ndarray:
        return _flags(pc.match_substring_regex(self.text, pattern))

    def texts(self) -> list[str]:
        texts = self.text.to_pylist()
        if self.typed is None:
            return texts
        numbers = ("" if math.isnan(number) else cell_text(number) for number in self.typed.tolist())
        return [number if text is None else text for text, number in zip(texts, numbers, strict=True)]

    def decimal_marks(self) -> frozenset[str]:
        """The decimal marks in those of its numbers that can be read in only one way."""
        marks = set()
        for mark, other in (".,", ",."):
            # The first cells usually settle it.
            for text in (self.text[:_SAMPLE], self.text):
                if mark not in marks and pc.any(pc.match_substring(text, mark)).as_py():
                    matches = DataColumn(text).matches
                    if (matches(_DECIMAL.format(mark, other)) & ~matches(_THOUSANDS.format(mark))).any():
                        marks.add(mark)
        return frozenset(marks)

    def first_thousands(self, marks: frozenset[str]) -> int | None:
        """The first row that reads as thousands where the decimal mark is the one in `marks`."""
        if len(marks) != 1:
            return None
        found = self.matches(_THOUSANDS.format("," if "." in marks else "."))
        return int(found.argmax()) if found.any() else None

    def is_numeric(self) -> bool:
        """Whether at least half of its values are numbers, going by a sample from end to end."""
        rows = np.flatnonzero(~self.matches(r"(?i)^(?:|-|na|nan|#n/a)$"))
        sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE)).astype(int)]
        return 0 < len(sample) <= 2 * sum(looks_numeric(self.cell(row)) for row in sample.tolist())

    def numbers(self, notation: NumberFormat) -> tuple[np.ndarray, list[tuple[int, str]]]:
        """The values, and the row of each of the first few cells that have none, with what is wrong."""
        mark = "," if notation.marks == {","} else "."
        plain = self.matches(_PLAIN.format(mark))
        if notation.doubts_thousands:
            plain &= ~self.matches(_THOUSANDS.format(mark))
        values = np.full(len(plain), math.nan) if self.typed is None else self.typed.copy()
        text = self.text if plain.all() else self.text.filter(pa.array(plain))
        if mark == ",":
            text = pc.replace_substring(text, ",", ".")
        values[plain] = pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False)
        others = np.flatnonzero(~plain & _flags(self.text.is_valid()))
        parse, problems = cache(partial(_data_number, notation=notation)), []
        for row, cell in zip(others.tolist(), self.text.take(others).to_pylist(), strict=True):
            try:
                values[row] = parse(cell)
            except CellError as error:
                problems.append((row, str(error)))
                if len(problems) > PROBLEMS_SOUGHT:
                    break
        return values, problems


def _flags(flags: pa.Array) -> np.ndarray:
    return np.array(flags.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)
