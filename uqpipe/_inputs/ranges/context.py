"""What a whole table says about how to read each of its cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from uqpipe._inputs.ranges.cells import CITATION
from uqpipe._inputs.ranges.entries import Entry
from uqpipe._inputs.ranges.roles import NUMERIC, VALUED, level_in
from uqpipe._inputs.ranges.table import Table
from uqpipe._tables.grid import cell_text
from uqpipe._tables.markup import plain
from uqpipe._tables.notation import Notation
from uqpipe._tables.numbers import LONGEST_CELL
from uqpipe._tables.units import remarked_unit

_NAMED = 8
_DOUBTS = {
    "interval": "the confidence interval of {} is taken as the whole range, so no value beyond it is "
    "sampled. To sample the tails too, name a distribution such as lognormal.",
    "narrow": "the interval beside the value of {} is not used, since another column gives the range.",
    "no baseline": "the baseline of {} is a word, so the median of the distribution is used.",
    "words": "a cell for the range or distribution of {} has words but no number, and is not used.",
    "described": "the confidence interval of {} is not used, since the distribution has its own arguments.",
    "fixed": "the bounds of {} are not used, since the table says fixed.",
    "cut": "the distribution of {} is cut off at its bounds. Empty them if they are for something else.",
}


@dataclass
class Context:
    """`headers` are by role. In the roles of `cited`, whole numbers in square brackets are citations."""

    notation: Notation
    headers: Mapping[str, str]
    cited: frozenset[str]
    guessed: frozenset[str]
    is_saved: bool
    _noted: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, entries: Sequence[Entry], *, is_saved: bool) -> "Context":
        texts: dict[str, list[str]] = {}
        for entry in entries:
            cells = [*entry.cells.items(), *(("argument", cell) for _, cell in entry.arguments)]
            for role, cell in cells:
                if role in (*NUMERIC, "argument") and isinstance(cell, str) and len(cell) <= LONGEST_CELL:
                    texts.setdefault(role, []).append(plain(cell))
        headers = {role: plain(cell_text(table.header.at(at))) for role, at in table.columns.of.items()}
        cited = frozenset(
            role
            for role in NUMERIC
            if re.search(r"(?i)[(\[/ ](?:ref|source|cit)", headers.get(role, ""))
            or any(re.search(r"\d ?\[\d+\]$", text) for text in texts.get(role, ()))
        )
        numbers = (CITATION.sub("", text) for column in texts.values() for text in column)
        notation = Notation.of(numbers, table.separator)
        return cls(notation, headers, cited, frozenset(table.columns.guessed), is_saved)

    def __post_init__(self) -> None:
        valued = {role: text for role, text in self.headers.items() if role in ("name", *VALUED)}
        self.units = {role: remarked_unit(text) for role, text in valued.items()}
        self.levels = {role: level_in(text) for role, text in valued.items() if role != "name"}

    def says(self, role: str, pattern: str) -> bool:
        return bool(re.search(pattern, self.headers.get(role, ""), re.IGNORECASE))

    @property
    def argument_names(self) -> tuple[str, ...]:
        """Those in a header such as "Prior (mean, sd)"."""
        found = re.search(r"\(([^()]*,[^()]*)\)", self.headers.get("distribution", ""))
        return tuple(name.strip() for name in found[1].split(",")) if found else ()

    def note(self, doubt: str, name: str) -> None:
        """Enter a row under one of the doubts that are raised once for the whole table."""
        self._noted.setdefault(doubt, []).append(name)

    def warnings(self, table: Table) -> list[str]:
        found = []
        for doubt, names in self._noted.items():
            listed = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
            found.append(f"{table.place(table.header)}: {_DOUBTS[doubt].format(listed)}")
        return found
