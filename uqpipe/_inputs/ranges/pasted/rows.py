"""Joins pasted lines into rows in the way that costs least, and names what the spaces leave in doubt."""

import re
from collections.abc import Collection, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from uqpipe._inputs.ranges.cells import CellKind, is_value, kind_of, parts_of
from uqpipe._inputs.ranges.names import is_letter, is_note
from uqpipe._inputs.ranges.pasted.splitting import (
    DAMAGED,
    MOST_WORDS,
    Line,
    Split,
    Splitter,
    Word,
    has_digit,
    is_numeral,
    joined,
    words_of,
)
from uqpipe._inputs.roles import TEXTS, VALUED
from uqpipe._tables.grid import Row, quoted
from uqpipe._tables.intervals import read_interval
from uqpipe._tables.numbers import CellError, NumberFormat
from uqpipe._tables.units import is_unit

_ALIGNED_CELL = re.compile(r"\S+(?: \S+)*")
_SEPARATE = "Separate its cells with tabs, or with two spaces or more."
# The most lines in one row that could each have started a row.
_MOST_RUNS = 5


class Layout(NamedTuple):
    """A header's cells, and the role of each."""

    cells: tuple[str, ...]
    roles: tuple[str, ...]


class Paste:
    """`cost` is how badly the lines suit the layout. Rows are `valued`, and `led` by a symbol."""

    def __init__(
        self, origin: str, layout: Layout, header: str, lines: Sequence[Line], names: Collection[str]
    ) -> None:
        self.origin, self.layout, self._lines = origin, layout, lines
        self.rows: list[Row] = []
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.cost, self.valued, self.led = 0.0, 0, 0
        # Rows may be numbered with no header over the numbers.
        self._roles = layout.roles if layout.roles[0] == "counter" else ("counter", *layout.roles)
        self._skipped = len(self._roles) - len(layout.roles)
        spans = list(_ALIGNED_CELL.finditer(header))
        is_aligned = tuple(span[0].strip('"') for span in spans) == layout.cells
        self._spans = [span.span() for span in spans] if is_aligned else []
        self._gapped = {number for number, text in lines if "  " in text.strip()}
        # Sources are bare numbers in some papers, and then not just in one row.
        self._cites_by_number = sum(text.split()[-1].isdigit() for _, text in lines) > 1
        worded = [text.split() for _, text in lines if re.search(r"[^\W\d]", text) and not is_note(text)]
        symbols = sum(
            any(map(is_letter, words[:2] if self._roles[1] == "name" else words)) for words in worded
        )
        self.splitter = Splitter(self._roles, names, 3 * symbols > len(worded))

    def first_cost(self) -> float:
        """That of a few lines, which is enough to rule out most layouts."""
        lines = [line for line in self._lines if any(is_numeral(word.text) for word in words_of(line))][:3]
        rows = (words_of(line) for line in lines if not self._aligned(line[1]))
        return sum(min(_row_cost(words, self.splitter), 2 * DAMAGED) for words in rows)

    def read(self) -> "Paste":
        pending: list[Line] = []
        for line in self._lines:
            cells = self._aligned(line[1])
            if not cells and not is_note(line[1].lstrip()):
                pending.append(line)
                continue
            self._add_all(pending)
            pending = []
            self.rows.append(Row(line[0], cells or (line[1].strip(),)))
            self.valued += any(map(is_value, cells))
        self._add_all(pending)
        return self

    def _aligned(self, text: str) -> tuple[str, ...]:
        """The cells of a line whose gaps show them: all of them, or each under its own header."""
        found = list(_ALIGNED_CELL.finditer(text)) if self._spans else []
        if len(found) == len(self._spans):
            return tuple(re.sub(r'^"(.*)"$', r"\1", cell[0]) for cell in found)
        cells = [""] * len(self._spans)
        for cell in found:
            under = [at for at, (a, b) in enumerate(self._spans) if cell.start() < b and a < cell.end()]
            if len(under) != 1 or cells[under[0]]:
                return ()
            cells[under[0]] = cell[0]
        is_wrapped = cells[0] == "" and self.layout.roles[cells.index(found[0][0])] in TEXTS
        return tuple(cells) if len(found) > 1 or is_wrapped else ()

    def _add_all(self, lines: Sequence[Line]) -> None:
        for words in _joined_rows(lines, self.splitter):
            place, found = f"{self.origin}:{words[0].line}", self.splitter.splits(words)
            self.cost += found[0].cost if found else 3 * DAMAGED
            self.valued += bool(found) and any(re.search(r"\d", cell) for cell in found[0].values)
            self.led += self.splitter.is_named(words)
            if len(words) > MOST_WORDS:
                self.problems.append(
                    f"{place}: the row is longer than the limit of {MOST_WORDS} words. {_SEPARATE}"
                )
            elif not found:
                self.problems.append(
                    f"{place}: {quoted(joined(words))} does not fit the columns. If it is part of a row, "
                    f"as the lower half of a fraction is, write that row on one line. {_SEPARATE}"
                )
            elif split := self._settled(found, place):
                self._account(split, words)
                if self._spans and words[0].line in self._gapped:
                    shown = "|".join(map(quoted, self._cells(split)))
                    self.warnings.append(
                        f"{place}: the row is not in line with the header, and is read as {shown}."
                    )
                self.rows.append(Row(words[0].line, self._cells(split)))

    def _cells(self, split: Split) -> tuple[str, ...]:
        cells = []
        for role, cell in zip(self._roles, split.cells, strict=True):
            words = (*cell, *split.rest) if role == "description" else cell
            cells.append(joined(words) if role in VALUED else " ".join(word.text for word in words))
        return tuple(cells[self._skipped :])

    def _settled(self, found: list[Split], place: str) -> Split | None:
        """The best split, unless another that is as good gives other numbers."""
        found = [split for split in found if not _cites_as_range(split.values)] or found
        readings = {tuple(map(_core, split.values)): split for split in reversed(found)}
        if len(readings) == 1 or any(re.search(r"\d\n\d", cell) for cell in found[0].values):
            return found[0]
        even = [split for split in found if all(len(cell) == 1 for cell in split.cells[self._skipped :])]
        rivals = list(dict.fromkeys([*even, *reversed(readings.values())]))[:2]
        shown = " or ".join("|".join(map(quoted, self._cells(split))) for split in rivals)
        doubt = f"{place}: the row may be {shown}, and spaces do not show which is which."
        ends_in_text = self._roles[-1] not in VALUED
        if even and (self._cites_by_number or not (ends_in_text and is_numeral(even[0].cells[-1][0].text))):
            self.warnings.append(f"{doubt} It is read as the first. {_SEPARATE}")
            return even[0]
        self.problems.append(f"{doubt} Separate its cells with tabs, or put a dash in each empty one.")
        return None

    def _account(self, split: Split, words: Sequence[Word]) -> None:
        """Names each number that went into a text, unless it is a whole one in the middle of a sentence."""
        name = joined(split.name)
        is_word = name.isalpha() and name.islower() and not self.splitter.is_named(split.name)
        if is_word and self.splitter.symbols and "description" in self._roles and len(words) > 2:
            self.warnings.append(
                f"{self.origin}:{words[0].line}: {name} is read as a parameter. If it belongs to the row "
                "above, join the lines."
            )
        cells = [(role, cell) for role, cell in zip(self._roles, split.cells, strict=True) if cell]
        for at, (role, cell) in enumerate(cells):
            if role in TEXTS or (role == "name" and len(cell) > 2):
                joints = list(cell[:1] if at and cells[at - 1][0] in VALUED else ())
                joints += cell[-1:] if at + 1 < len(cells) and cells[at + 1][0] in VALUED else ()
                self._name_numbers(cell, words, () if role == "source" and self._cites_by_number else joints)
        self._name_numbers(split.rest, words, split.rest)

    def _name_numbers(self, cell: Sequence[Word], words: Sequence[Word], suspect: Collection[Word]) -> None:
        for word in (word for word in cell if is_numeral(word.text)):
            place = f"{self.origin}:{word.line}"
            if sum(other.line == word.line for other in words) == 1 and word.text[0].isdigit():
                self.problems.append(
                    f"{place}: {word.text} stands alone on its line, perhaps as half of a fraction. "
                    "Write the fraction on one line, like 1/16, or delete a page number."
                )
            elif (word in suspect and word.text != "1") or _may_be_value(word, words):
                self.warnings.append(
                    f"{place}: {quoted(word.text)} is read as text, not as a value. {_SEPARATE}"
                )


def _may_be_value(word: Word, words: Sequence[Word]) -> bool:
    """Whether a number in a text has a fractional part, follows a symbol, or is on a later line."""
    before = words[words.index(word) - 1].text
    is_odd = re.search(r"\d[.,/]\d", word.text) or (is_letter(before) and before != "a")
    return bool(is_odd or word.line != words[0].line) and kind_of(word.text) != CellKind.TEXT


def _core(cell: str) -> str:
    """A value without its unit and citation, which may as well be in the next column."""
    try:
        parts = parts_of(cell)
    except CellError:
        return cell
    return parts.numbers + parts.call if re.search(r"\d", cell) else ""


def _cites_as_range(values: Sequence[str]) -> bool:
    """Whether a range such as [3, 9] leaves out the row's value, which shows it to be a citation."""
    numbers = [cell for cell in values if kind_of(cell) == CellKind.NUMBER]
    cited = [cell for cell in values if kind_of(cell) == CellKind.CITATION]
    try:
        value, ends = (
            read_interval(_core(cells[0]), NumberFormat(), range_column=True) for cells in (numbers, cited)
        )
    except (CellError, IndexError):
        return False
    return not (ends.bounds and value.value is not None and ends.bounds[0] <= value.value <= ends.bounds[1])


def _joined_rows(lines: Sequence[Line], splitter: Splitter) -> list[list[Word]]:
    """The words of each row, without headings. Two lines that are whole rows are never joined."""
    runs = _runs(lines, splitter)
    whole = [_is_whole(run, splitter) for run in runs]
    numbered = _numbered(runs, splitter)
    best: list[tuple[float, int]] = [(0, 0)]
    for end in range(1, len(runs) + 1):
        ways, joins = [], 0.0
        for start in range(end - 1, max(end - 1 - _MOST_RUNS, -1), -1):
            if sum(whole[start:end]) > 1:
                break
            ways.append((best[start][0] + joins + _row_cost(list(chain(*runs[start:end])), splitter), start))
            if numbered[start]:
                break
            joins += _join_cost(runs[start], splitter, is_whole=whole[start])
        best.append(min(ways))
    ends = [len(runs)]
    while ends[-1]:
        ends.append(best[ends[-1]][1])
    rows = (list(chain(*runs[start:end])) for start, end in pairwise(reversed(ends)))
    return [row for row in rows if not _is_heading(row, splitter)]


def _row_cost(words: Sequence[Word], splitter: Splitter) -> float:
    if _is_heading(words, splitter):
        return 1.5
    if not (found := splitter.splits(words)):
        return 10 * DAMAGED
    return found[0].cost - 0.5 * any(re.search(r"\d", cell) for cell in found[0].values)


def _runs(lines: Sequence[Line], splitter: Splitter) -> list[list[Word]]:
    """Each line that may start a row, with those after it that cannot, such as half a fraction or a unit."""
    runs: list[list[Word]] = []
    for words in map(words_of, lines):
        first = next((word.text for word in words if not word.text.rstrip(".").isdigit()), "")
        is_unit_alone = is_unit(first) and not any(is_numeral(word.text) for word in words)
        may_start = re.search(r"[^\W\d]", first) and (not is_unit_alone or splitter.is_named(words))
        if runs and not may_start and len(runs[-1]) < MOST_WORDS:
            runs[-1] += words
        else:
            runs.append(words)
    return runs


def _numbered(runs: Sequence[Sequence[Word]], splitter: Splitter) -> list[bool]:
    """Whether each starts with its number in a numbered table, which is then no value of the row above."""
    numbers = [
        int(first) if re.fullmatch(r"[0-9]{1,4}", first := run[0].text) and splitter.is_named(run) else None
        for run in runs
    ]
    known = set(numbers)
    return [number is not None and bool({number - 1, number + 1} & known) for number in numbers]


def _join_cost(words: Sequence[Word], splitter: Splitter, *, is_whole: bool) -> float:
    """For taking a line as the rest of the row above. A wrapped sentence may go on with a symbol, or "a"."""
    is_article = re.match(r"a [a-z]", " ".join(word.text for word in words[:2])) and "a" not in splitter.names
    if splitter.roles[1] != "name" or is_article or not splitter.is_named(words):
        return 0.3
    return 1.3 if len(words) < 3 else 2.3 if is_whole else 4.3


def _is_whole(words: Sequence[Word], splitter: Splitter) -> bool:
    if not splitter.has_value(words):
        return False
    best = splitter.splits(words)[0]
    is_pair = len(words) == 2 and words[0].text.isidentifier()
    return splitter.is_named(best.name) or is_pair or (not splitter.symbols and best.cost < 2)


def _is_heading(words: Sequence[Word], splitter: Splitter) -> bool:
    return not has_digit(words) and not splitter.is_named(words)
