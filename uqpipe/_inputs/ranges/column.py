"""One column of a parameter table, and what its cells are."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from uqpipe._inputs.ranges.cells import Kind, is_formula, is_origin, kind_of, truth_of
from uqpipe._inputs.ranges.names import canonical, is_letter, is_symbol
from uqpipe._inputs.ranges.roles import VALUED, folded, role_of
from uqpipe._tables.grid import Cell, Row, cell_text, quoted

# Enough to tell what each column is.
_SAMPLE_CELLS = 3000


@dataclass
class Column:
    """A column's header, and those of its first cells that are not empty."""

    at: int
    header: str
    cells: list[Cell]

    def __post_init__(self) -> None:
        self.said = role_of(self.header)
        self.kinds = Counter(map(kind_of, self.cells))

    def __str__(self) -> str:
        return f"the column {quoted(self.header)}" if self.header else f"column {self.at + 1}"

    def count(self, *kinds: Kind) -> int:
        return sum(self.kinds[kind] for kind in kinds)

    def mostly(self, *kinds: Kind) -> bool:
        """Words that stand in for a value count neither way."""
        words = [cell for cell in self.cells if kind_of(cell) not in kinds]
        if Kind.NUMBER in kinds:
            words = [cell for cell in words if not re.match(r"[\d.]+ [^\W\d]", cell_text(cell))]
        return 0 < self.count(*kinds) >= sum(not (is_origin(cell) or is_formula(cell)) for cell in words)

    @property
    def symbols(self) -> int:
        return sum(is_symbol(canonical(text)) or is_letter(text) for text in set(map(cell_text, self.cells)))

    @property
    def is_flag(self) -> bool:
        return bool(self.cells) and all(truth_of(cell) is not None for cell in self.cells)

    @property
    def is_counter(self) -> bool:
        """Whether it numbers the rows."""
        texts = [cell_text(cell).rstrip(".") for cell in self.cells]
        if self.said.role in VALUED or not texts or not all(re.fullmatch(r"\d{1,9}", text) for text in texts):
            return False
        is_called = re.fullmatch(r"no|nr|n|s ?no?|id|index|row|number|x|unnamed 0|", folded(self.header))
        numbers = list(map(int, texts))
        if is_called and self.at == 0 and numbers == sorted(set(numbers)):
            return True
        return (len(texts) > 2 or bool(is_called and self.header)) and any(
            numbers == list(range(start, start + len(texts))) for start in (0, 1)
        )

    @property
    def has_families(self) -> bool:
        """beta, gamma and N are more often parameters."""
        families = [cell for cell in self.cells if kind_of(cell) == Kind.FAMILY]
        return Kind.CALL in self.kinds or any(
            not is_letter(str(cell)) and not is_origin(cell) for cell in families
        )


def columns_of(header: Row, rows: Sequence[Row]) -> list[Column]:
    """The columns that have a header or a cell. Headings and notes, which fill one cell, do not count."""
    cells: dict[int, list[Cell]] = {at: [] for at, cell in enumerate(header.cells) if cell != ""}
    for row in rows:
        filled = [(at, cell) for at, cell in enumerate(row.cells) if cell != ""]
        for at, cell in filled if len(filled) > 1 and row.cells != header.cells else ():
            column = cells.setdefault(at, [])
            if kind_of(cell) != Kind.EMPTY:
                column.append(cell)
    return [Column(at, cell_text(header.at(at)), cells[at]) for at in sorted(cells)]


def sampled_columns(header: Row, rows: Sequence[Row]) -> list[Column]:
    width = max(len(row.cells) for row in (header, *rows[:5]))
    return columns_of(header, rows[: max(_SAMPLE_CELLS // (width + 1), 5)])


def likely_columns(rows: Sequence[Row]) -> Mapping[str, int]:
    """A guess from the cells alone, for the user to confirm."""
    columns = [column for column in sampled_columns(Row(0, ()), rows) if not column.is_counter]
    texts = [column for column in columns if column.mostly(Kind.TEXT, Kind.FAMILY)]
    numbers = [column.at for column in columns if column.mostly(Kind.NUMBER, Kind.BOTH)]
    ranges = [column.at for column in columns if column.mostly(Kind.RANGE)]
    name = max(texts, key=lambda column: column.symbols, default=None)
    roles = {1: ("baseline",), 2: ("low", "high")}.get(len(numbers), ("baseline", "low", "high"))
    at = name.at if name else 0
    of = {"name": at} | {role: column for role, column in zip(roles, numbers, strict=False) if column != at}
    if ranges and len(numbers) < 2:
        of["range"] = ranges[0]
    return of if len(of) > 1 else {"name": 0, "baseline": 1, "low": 2, "high": 3}
