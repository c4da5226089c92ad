"""Finds the header of pasted text, or does without one, and gives the table under it."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise, takewhile

from uqpipe._errors import InputError
from uqpipe._inputs.ranges.cells import is_origin
from uqpipe._inputs.ranges.columns import Hints
from uqpipe._inputs.ranges.names import is_note
from uqpipe._inputs.ranges.pasted.rows import Layout, Paste
from uqpipe._inputs.ranges.pasted.splitting import Line, lines_of, starts_with_symbol, words_of
from uqpipe._inputs.ranges.table import ParameterTable, is_sure_header, tables_under
from uqpipe._inputs.roles import (
    TEXTS,
    VALUED,
    Choices,
    folded,
    is_synonym,
    named_headers,
    position_of,
    role_of,
)
from uqpipe._tables.finding import TITLE_ROWS, Document, Grid
from uqpipe._tables.grid import Row, quoted

_USUAL = ("name", "description", "baseline", "range", "unit", "source")
_LINES_TRIED, _LAYOUTS_TRIED = 25, 3
_MOST_WORDS, _MOST_LAYOUTS, _PHRASE = 40, 48, 5
_WORD = re.compile(r'"([^"]*)"|((?:\([^()]*\)|\[[^\[\]]*\]|\S)+(?: (?:\([^()]*\)|\[[^\[\]]*\]))*)')


def headed_paste(document: Document, hints: Hints) -> list[ParameterTable]:
    """Of the ways to read the header, the one that suits the first rows best."""
    origin, lines = document.origin, lines_of(document.text)
    for number, text in lines:
        if lost := re.search(r"\(cid:\d+\)", text):
            raise InputError(
                f"{origin}:{number}: {lost[0]} stands for a sign that was lost in copying from the PDF, "
                "such as a minus or ×. Type each such sign in."
            )
    if tables := _by_columns(lines, origin, hints):
        return tables
    for at, (number, text) in enumerate(lines[:TITLE_ROWS]):
        parts = list(takewhile(lambda line: _is_header_part(line[1]), lines[at : at + 12]))
        header = "  ".join(part.strip() for _, part in parts) if len(parts) > 1 else text
        below = lines[at + max(len(parts), 1) :]
        found = _layouts(header, hints.choices)
        if not found or (below and _layouts(below[0][1], hints.choices)):
            continue
        below = [line for line in below if line[1].split() != header.split()]
        trials = [Paste(origin, layout, header, below[:_LINES_TRIED], hints.names) for layout in found]
        trials = sorted(trials, key=Paste.first_cost)[:_LAYOUTS_TRIED]
        best = min(map(Paste.read, trials), key=lambda trial: trial.cost)
        if best.valued:
            if below[_LINES_TRIED:]:
                best = Paste(origin, best.layout, header, below, hints.names).read()
            tables = _tables(best, number, lines[:at], hints)
            if tables[0].columns.is_whole:
                return tables
    return []


def headless_paste(document: Document, hints: Hints) -> list[ParameterTable]:
    """Rows that start with symbols, in the usual order of columns or that of --columns."""
    places = {at: role for role, at in hints.choices.items() if isinstance(at, int)}
    roles = (*(places.get(at + 1, "") for at in range(max(places))), "") if places else _USUAL
    origin, lines = document.origin, lines_of(document.text)
    if "name" not in roles or not lines:
        return []
    layout = Layout(tuple("parameter" if role == "name" else role for role in roles), roles)
    led = (
        at for at, line in enumerate(lines[:TITLE_ROWS]) if starts_with_symbol(words_of(line), hints.names)
    )
    first = next(led, 0)
    trial = Paste(origin, layout, "", lines[first : first + _LINES_TRIED], hints.names).read()
    is_sound = trial.led > len(trial.rows) / 2 and not trial.warnings and not trial.problems
    if not (trial.valued > len(trial.rows) / 2 and (is_sound or places)):
        return []
    paste = Paste(origin, layout, "", lines[first:], hints.names).read()
    tables = _tables(paste, lines[first][0], lines[:first], hints)
    if not places:
        tables[0].columns.warnings.append(
            "there is no header, so each row is read as a symbol, then any description, the value, and any "
            "range, unit and source. Add a header to be sure."
        )
    return tables


def _tables(paste: Paste, line: int, above: Sequence[Line], hints: Hints) -> list[ParameterTable]:
    tables = tables_under(Grid(paste.origin, (Row(line, paste.layout.cells), *paste.rows)), 0, hints)
    tables[0].problems += paste.problems
    tables[0].warnings += paste.warnings
    tables[0].warnings += [
        f"{paste.origin}:{number}: the line {quoted(text)} has numbers but stands above the table, and is "
        "not used."
        for number, text in above
        if not is_note(text.lstrip()) and paste.splitter.has_value(words_of((number, text)))
    ]
    return tables


def _by_columns(lines: Sequence[Line], origin: str, hints: Hints) -> list[ParameterTable]:
    """Text that runs down each column in turn, a cell to a line."""
    starts = [
        at
        for at, (_, text) in enumerate(lines[:1000])
        if _is_header_part(text) and not (is_origin(text) or is_note(text))
    ]
    columns = [lines[start:end] for start, end in pairwise([*starts, len(lines)])]
    columns = [list(takewhile(lambda line: not is_note(line[1]), column)) for column in columns]
    header = Row(0, tuple(column[0][1].strip() for column in columns))
    if len(columns) < 2 or min(map(len, columns)) < 3 or not is_sure_header(header):
        return []
    count = next(len(column) for column in columns if role_of(column[0][1]).role in VALUED)
    loose = [each for each in columns if len(each) != count and role_of(each[0][1]).role in TEXTS]
    columns = [column for column in columns if column not in loose]
    if len(set(map(len, columns))) > 1:
        counts = ", ".join(
            f"{quoted(each[0][1])} has {len(each) - 1} (line {each[0][0]})" for each in columns
        )
        raise InputError(
            f"{origin}: the text runs column by column, and the columns differ in their numbers of lines: "
            f"{counts}. Put each cell on one line, with a dash for an empty one."
        )
    rows = [
        Row(cells[-1][0], tuple(text.strip() for _, text in cells)) for cells in zip(*columns, strict=True)
    ]
    tables = tables_under(Grid(origin, tuple(rows)), 0, hints)
    tables[0].warnings += [
        f"{origin}:{each[0][0]}: the column {quoted(each[0][1])} has {len(each) - 1} lines for {count - 1} "
        "rows, and is not used."
        for each in loose
    ]
    return tables


def _is_header_part(line: str) -> bool:
    """Whether a line is only words of a header, as when each cell was pasted on a line of its own."""
    words = _words(line)
    return 0 < len(words) <= _PHRASE and role_of(line).is_sure


def _layouts(line: str, choices: Choices) -> list[Layout]:
    """Those with a name and a value, and with every header that --columns names."""
    words = _words(line.lstrip("#% ") if re.match(r"[#%] ?[a-z]", line) else line)
    if re.search(r"[;|]|,.*,", re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", line)):
        return []
    if not 2 <= len(words) <= _MOST_WORDS or (is_note(line) and line[0] != "#"):
        return []
    named = named_headers(choices)
    if not named and 2 * sum(bool(role_of(word).role) for word in words) < min(len(words), 6):
        return []
    aligned = tuple(cell.strip('"') for cell in re.split(r"\s{2,}", line.strip()))
    found = []
    for cells in dict.fromkeys([aligned, *islice(_phrasings(words, named), 20 * _MOST_LAYOUTS)]):
        if all(position_of(Row(0, cells), choice) for choice in named):
            found += [Layout(cells, roles) for roles in _roles(cells, choices)]
    if not found and not choices and line.split()[0] != "Symbol":
        # The column of symbols may have no header.
        said = {role_of(word).role for word in words}
        return _layouts(f"Symbol {line}", choices) if all(said) and len(said) > 1 else []
    # Of "Baseline value" as one column or two, two would give the baseline twice.
    single = [each for each in found if not _repeats(each.roles) or (each.cells == aligned and aligned[1:])]
    side_by_side = [each for each in found if each.cells[: len(each.cells) // 2] * 2 == each.cells]
    return (side_by_side or single or found)[:_MOST_LAYOUTS]


def _words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(line[:1000])]


def _phrasings(words: Sequence[str], named: Sequence[str]) -> Iterator[tuple[str, ...]]:
    if not words:
        yield ()
    for count in range(min(len(words), _PHRASE + 2 * bool(named)), 0, -1):
        phrase = " ".join(words[:count])
        if count == 1 or _is_phrase(words[:count]) or folded(phrase) in map(folded, named):
            yield from ((phrase, *rest) for rest in _phrasings(words[count:], named))


def _is_phrase(words: Sequence[str]) -> bool:
    said = role_of(" ".join(words))
    if sum(role_of(word).is_sure for word in words) > 1:
        # "Min value" is one column, but "Value Min" and "Baseline value Range" are two.
        is_end = folded(words[-1]).removesuffix("s") in ("value", "bound", "limit") and said.role in VALUED
        return said.is_sure and (is_end or is_synonym(" ".join(words)))
    if said.is_sure:
        return True
    if words[0][0].islower() and any(word[0].isupper() for word in words):
        return False
    is_lowercase = not words[0][0].islower() and not any(word[0].isupper() for word in words[1:])
    return is_lowercase or bool(said.role)


def _roles(cells: Sequence[str], choices: Choices) -> Iterator[tuple[str, ...]]:
    """Of two name columns, either may be the description."""
    roles = ["" if (role := role_of(cell).role) in choices else role for cell in cells]
    if re.fullmatch(r"no|nr|s ?no?|", folded(cells[0])):
        roles[0] = "counter"
    for role, choice in choices.items():
        for at in position_of(Row(0, tuple(cells)), choice) if choice != "" else ():
            if at >= len(roles):
                return
            roles[at] = role
    if "name" not in roles or not set(roles) & set(VALUED):
        return
    names = [at for at, role in enumerate(roles) if role == "name"]
    if len(names) == 1 or _repeats(roles):
        yield tuple(roles)
        return
    symbols = [at for at in names if folded(cells[at]).startswith("symbol")]
    for kept in symbols or names:
        yield tuple("description" if at in names and at != kept else role for at, role in enumerate(roles))


def _repeats(roles: Sequence[str]) -> bool:
    return any(roles.count(role) > 1 for role in VALUED)
