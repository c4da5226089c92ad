"""A parameter table whose columns are known, and what was wrong or doubtful in reading it."""

from dataclasses import dataclass, field

from uqpipe._inputs.ranges.assigning import Columns
from uqpipe._tables.grid import Row


@dataclass
class Table:
    """`problems` and `warnings` each start with their place. With no header, that row has no cells."""

    origin: str
    header: Row
    rows: list[Row]
    columns: Columns
    separator: str = ""
    is_typeset: bool = False
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, row: Row) -> str:
        return f"{self.origin}:{row.line}"
