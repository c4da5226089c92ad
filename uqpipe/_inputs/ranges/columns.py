"""What each column of a parameter table holds: by the user's word, then its header, then its cells."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from uqpipe._errors import did_you_mean
from uqpipe._inputs.ranges.cells import (
    VALUES,
    CellKind,
    is_formula,
    is_logarithmic,
    is_origin,
    kind_of,
    truth_of,
)
from uqpipe._inputs.ranges.names import canonical, is_known, is_letter, is_symbol
from uqpipe._inputs.roles import (
    FLAGS,
    SURE_NAME,
    TEXTS,
    VALUED,
    Choices,
    folded,
    position_of,
    role_of,
    written,
)
from uqpipe._tables.grid import Cell, Row, cell_text, quoted
from uqpipe._tables.units import is_unit

# Enough to tell what each column is.
_SAMPLE_CELLS = 3000
_BOUNDED = (CellKind.RANGE, CellKind.BOTH, CellKind.CALL)


@dataclass
class ColumnSample:
    """A column's header, and those of its first cells that are not empty."""

    at: int
    header: str
    cells: list[Cell]

    def __post_init__(self) -> None:
        self.said = role_of(self.header)
        self.kinds = Counter(map(kind_of, self.cells))

    def __str__(self) -> str:
        return f"the column {quoted(self.header)}" if self.header else f"column {self.at + 1}"

    def count(self, *kinds: CellKind) -> int:
        return sum(self.kinds[kind] for kind in kinds)

    def mostly(self, *kinds: CellKind) -> bool:
        """Words that stand in for a value count neither way."""
        words = [cell for cell in self.cells if kind_of(cell) not in kinds]
        if CellKind.NUMBER in kinds:
            words = [cell for cell in words if not re.match(r"[\d.]+ [^\W\d]", cell_text(cell))]
        return 0 < self.count(*kinds) >= sum(not (is_origin(cell) or is_formula(cell)) for cell in words)

    @property
    def has_values(self) -> bool:
        """A citation may be a range."""
        return self.mostly(*VALUES, CellKind.CITATION)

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
        is_consecutive = numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(texts)))
        return is_consecutive and (len(texts) > 2 or bool(is_called and self.header))

    @property
    def has_families(self) -> bool:
        """beta, gamma and N are more often parameters."""
        families = (str(cell) for cell in self.cells if kind_of(cell) == CellKind.FAMILY)
        return CellKind.CALL in self.kinds or not all(is_letter(cell) or is_origin(cell) for cell in families)


def columns_of(header: Row, rows: Sequence[Row]) -> list[ColumnSample]:
    """The columns that have a header or a cell. Headings and notes, which fill one cell, do not count."""
    cells: dict[int, list[Cell]] = {at: [] for at, cell in enumerate(header.cells) if cell != ""}
    for row in rows:
        filled = [(at, cell) for at, cell in enumerate(row.cells) if cell != ""]
        for at, cell in filled if len(filled) > 1 and row.cells != header.cells else ():
            column = cells.setdefault(at, [])
            if kind_of(cell) != CellKind.EMPTY:
                column.append(cell)
    return [ColumnSample(at, header.text(at), cells[at]) for at in sorted(cells)]


def sampled_columns(header: Row, rows: Sequence[Row]) -> list[ColumnSample]:
    width = max(len(row.cells) for row in (header, *rows[:5]))
    return columns_of(header, rows[: max(_SAMPLE_CELLS // (width + 1), 5)])


def likely_columns(rows: Sequence[Row]) -> Mapping[str, int]:
    """A guess from the cells alone, for the user to confirm."""
    columns = [column for column in sampled_columns(Row(0, ()), rows) if not column.is_counter]
    texts = [column for column in columns if column.mostly(CellKind.TEXT, CellKind.FAMILY)]
    numbers = [column.at for column in columns if column.mostly(CellKind.NUMBER, CellKind.BOTH)]
    ranges = [column.at for column in columns if column.mostly(CellKind.RANGE)]
    name = max(texts, key=lambda column: column.symbols, default=None)
    roles = {1: ("baseline",), 2: ("low", "high")}.get(len(numbers), ("baseline", "low", "high"))
    at = name.at if name else 0
    of = {"name": at} | {role: column for role, column in zip(roles, numbers, strict=False) if column != at}
    if ranges and len(numbers) < 2:
        of["range"] = ranges[0]
    return of if len(of) > 1 else {"name": 0, "baseline": 1, "low": 2, "high": 3}


@dataclass(frozen=True)
class Hints:
    """What the caller knows: the user's --columns, and the skeletons of the model's names."""

    choices: Choices = field(default_factory=dict)
    names: Collection[str] = frozenset()


@dataclass
class Columns:
    """The column of each role. `problems` and `warnings` are worded to follow the place of the header."""

    of: dict[str, int] = field(default_factory=dict)
    arguments: list[int] = field(default_factory=list)
    # A second column of names, for the rows that have no symbol.
    other_name: int | None = None
    # The columns whose cells are added to names.
    labels: list[int] = field(default_factory=list)
    # The roles that rest on one word of a header, or on the cells alone.
    guessed: set[str] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def places(self, roles: Collection[str]) -> list[int]:
        return [at for role, at in self.of.items() if role in roles]

    @property
    def is_whole(self) -> bool:
        return "name" in self.of and any(role in self.of for role in VALUED)


def read_columns(header: Row, rows: Sequence[Row], hints: Hints) -> Columns:
    return _Assigner(header, rows, hints).assigned()


class _Assigner:
    def __init__(self, header: Row, rows: Sequence[Row], hints: Hints) -> None:
        self._header, self._hints, self._found = header, hints, Columns()
        self._all = {column.at: column for column in sampled_columns(header, rows)}

    def assigned(self) -> Columns:
        self._by_choice()
        self._name()
        self._by_sure_header()
        self._by_keyword()
        self._by_cells()
        return self._found

    @property
    def _free(self) -> list[ColumnSample]:
        taken = {*self._found.of.values(), *self._found.arguments}
        return [column for column in self._all.values() if column.at not in taken]

    def _lacks(self, *roles: str) -> bool:
        return not any(role in self._found.of or role in self._hints.choices for role in roles)

    def _by_choice(self) -> None:
        for role, choice in self._hints.choices.items():
            if choice == "":
                continue
            places = position_of(self._header, choice)
            if len(places) != 1 or places[0] not in self._all:
                columns = list(self._all.values())
                known = ", ".join(f"{each.at + 1} {quoted(each.header)}" for each in columns[:30])
                fault = "is there twice. Give its position" if places[1:] else "is not there, or is empty"
                hint = did_you_mean(str(choice), [each.header for each in columns])
                self._found.problems.append(f"the column {choice!r} {fault}.{hint} The columns are {known}.")
            elif places[0] in self._found.of.values():
                self._found.problems.append(f"--columns gives {self._all[places[0]]} two meanings. Keep one.")
            else:
                self._found.of[role] = places[0]

    def _name(self) -> None:
        """A model's names show the column. Or else, of "Parameter" and "Symbol", it is the latter."""

        def merit(column: ColumnSample) -> tuple[bool, bool, bool, int, int]:
            is_named = column.said == SURE_NAME
            return (
                is_named or (column.at == 0 and not column.header),
                column.said.role == "name",
                is_named and folded(column.header).startswith(("symbol", "simbolo")),
                column.symbols,
                -column.at,
            )

        def known(column: ColumnSample) -> int:
            return sum(is_known(text, self._hints.names) for text in set(map(cell_text, column.cells)))

        candidates = [
            column
            for column in self._free
            if column.said == SURE_NAME
            or (column.mostly(CellKind.TEXT, CellKind.FAMILY) and not (column.said.is_sure and column.at > 0))
        ]
        if not candidates or not self._lacks("name"):
            return
        best = max(candidates, key=merit)
        if len(set(best.cells)) < (filled := len(best.cells)):
            named = [each for each in candidates if each.said.role == "name"]
            best = max((each for each in named if len(set(each.cells)) >= filled), key=merit, default=best)
        rival = max(candidates, key=known)
        self._choose("name", [rival if known(rival) > max(2 * known(best), len(rival.cells) / 4) else best])

    def _by_sure_header(self) -> None:
        claims: dict[str, list[ColumnSample]] = {}
        for column in self._free:
            if column.said.is_sure:
                claims.setdefault(self._sure_role(column), []).append(column)
        for role, columns in claims.items():
            if role in VALUED and len(columns) > 1:
                columns = [each for each in columns if each.count(*VALUES, CellKind.FAMILY)] or columns[:1]
            if role != "name" and self._lacks(role):
                self._choose(role, columns)
        names = claims.get("name")
        if names and self._lacks("description"):
            self._choose("description", names)
        self._found.other_name = names[0].at if names else self._found.of.get("description")
        # A "Range" header that spans two columns stands over low and high.
        beside = self._all.get(self._found.of.get("range", -2) + 1)
        if beside is None or beside.header or not beside.cells or beside not in self._free:
            return
        if self._lacks("low", "high") and self._all[beside.at - 1].mostly(CellKind.NUMBER):
            self._found.of |= {"low": self._found.of.pop("range"), "high": beside.at}

    def _sure_role(self, column: ColumnSample) -> str:
        others = {other.said.role for other in self._all.values() if other is not column}
        if column.said.role == "distribution" and column.mostly(CellKind.RANGE, CellKind.NUMBER):
            return "distribution" if {"range", "low"} & others else "range"
        if column.said.role != "baseline":
            return column.said.role
        bound = re.search(r"\((low|lower|min|high|upper|max)\)", column.header, re.IGNORECASE)
        if bound and "baseline" in others:
            return role_of(bound[1]).role
        if not (column.is_flag and re.fullmatch("estimated?|fitted", folded(column.header))):
            return "baseline"
        if not column.count(CellKind.NUMBER) or {"baseline", "mean"} & others:
            return "varied"
        if {"low", "range"} & others and self._lacks("baseline"):
            self._found.warnings.append(
                f"{column} holds only 0 and 1, and is read as the baseline. If it says which parameters "
                f"vary, use --columns varied={column.at + 1}."
            )
        return "baseline"

    def _choose(self, role: str, columns: list[ColumnSample], *, guessed: bool = False) -> None:
        """Of several columns of text the first will do, but a choice between values is the user's."""
        self._found.of[role] = columns[0].at
        if guessed:
            self._found.guessed.add(role)
        if role in VALUED and len(columns) > 1:
            listed = f"{', '.join(map(str, columns[:-1][:8]))} and {columns[-1]}"
            verb = "could each give" if guessed else "both give" if len(columns) == 2 else "all give"
            self._found.problems.append(
                f"{listed} {verb} the {role}. Say which is meant, as with {written({role: columns[0].at})}."
            )

    def _by_keyword(self) -> None:
        """Nothing here overrules a sure header."""
        claims: dict[str, list[ColumnSample]] = {}
        for column in self._free:
            if not column.said.is_sure and (role := self._likely_role(column)):
                claims.setdefault(role, []).append(column)
        is_settled = not self._lacks(*VALUED)
        valued = [self._all[at] for at in self._found.places(VALUED)]
        has_bounds = not self._lacks("range") or any(column.count(*_BOUNDED) for column in valued)
        ends = [role for role in ("low", "high") if role in claims or role in self._found.of]
        needless = {"low", "high"} if has_bounds or len(ends) == 1 else set()
        needless |= {"range"} if has_bounds or len(ends) == 2 else set()
        needless |= set() if self._lacks("mean") else {"baseline"}
        for role, columns in claims.items():
            if role in VALUED and len(columns) > 1 and is_settled and role != "distribution":
                continue
            if role not in needless and self._lacks(role):
                self._choose(role, columns, guessed=True)
        if {"low", "high"} <= self._found.guessed and self._lacks("baseline", "mean"):
            low, high = (self._all[self._found.of[role]] for role in ("low", "high"))
            if 2 * min(len(low.cells), len(high.cells)) < max(len(low.cells), len(high.cells)):
                self._found.problems.append(
                    f"{low} and {high} may be bounds or two scenarios, and most rows have only one. "
                    f"Say which is meant, as with {written({'baseline': low.at})}."
                )

    def _likely_role(self, column: ColumnSample) -> str:
        role = column.said.role
        if role in FLAGS:
            return role if column.is_flag else ""
        if role == "scale":
            is_flag = column.is_flag and "log" in column.header.casefold()
            return role if is_flag or any(is_logarithmic(cell) is not None for cell in column.cells) else ""
        if role in TEXTS:
            return role
        if role in ("low", "high", "sd"):
            return role if column.mostly(CellKind.NUMBER) else ""
        is_named = role == "distribution" and column.count(CellKind.FAMILY, CellKind.CALL)
        if is_named or (column.has_families and column.mostly(CellKind.FAMILY, CellKind.CALL)):
            return "distribution"
        if role == "name" and not column.mostly(*VALUES):
            return "description"
        if role not in VALUED or not column.has_values or (column.is_flag and column.cells[1:]):
            return ""
        if column.count(CellKind.NUMBER, CellKind.BOTH) and role in ("baseline", "mean"):
            return role
        if role == "distribution" and not column.mostly(CellKind.RANGE):
            return role
        return "range" if column.count(*_BOUNDED, CellKind.CITATION) else ""

    def _by_cells(self) -> None:
        """Columns whose headers say nothing that is known."""
        if "distribution" in self._found.of:
            self._found.arguments = [
                column.at
                for column in self._free
                if column.said.role in ("argument", "scale")
                or (folded(column.header) in ("parameters", "params") and column.has_values)
            ]
        has_none = self._lacks("baseline", "low", "high", "range", "mean") and not self._found.arguments
        if has_none and "name" in self._found.of:
            free = [column for column in self._free if not column.is_counter]
            values = [each for each in free if each.mostly(*VALUES) and not each.mostly(CellKind.RANGE)]
            ranges = [column for column in free if column.mostly(CellKind.RANGE)]
            for role, columns in {"baseline": values, "range": ranges}.items():
                if columns:
                    self._choose(role, columns, guessed=True)
                    self._found.warnings.append(
                        f"{columns[0]} is read as the {role}, going by its cells. "
                        f"Confirm or change that with {written({role: columns[0].at})}."
                    )
        for column in self._free:
            units = sum(is_unit(cell_text(cell)) for cell in column.cells)
            if not column.said.role and 2 * units > len(column.cells) and self._lacks("unit"):
                self._choose("unit", [column])
