"""The ways in which a pasted line may be a header: "Parameter Value" is two columns, "Baseline value" one."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from uqpipe._inputs.ranges.choices import Choices, named_headers, position_of
from uqpipe._inputs.ranges.names import is_note
from uqpipe._inputs.ranges.roles import VALUED, folded, is_synonym, role_of
from uqpipe._tables.grid import Row

_MOST_WORDS, _MOST_LAYOUTS, _PHRASE = 40, 48, 5
_WORD = re.compile(r'"([^"]*)"|((?:\([^()]*\)|\[[^\[\]]*\]|\S)+(?: (?:\([^()]*\)|\[[^\[\]]*\]))*)')


class Layout(NamedTuple):
    """A header's cells, and the role of each."""

    cells: tuple[str, ...]
    roles: tuple[str, ...]


def is_header_part(line: str) -> bool:
    """Whether a line is only words of a header, as when each cell was pasted on a line of its own."""
    words = _words(line)
    return 0 < len(words) <= _PHRASE and role_of(line).is_sure


def layouts(line: str, choices: Choices) -> list[Layout]:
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
    if (
        not found
        and not choices
        and line.split()[0] != "Symbol"
        and all(role_of(word).role for word in words)
    ):
        # The column of symbols may have no header.
        return layouts(f"Symbol {line}", choices) if len({role_of(word).role for word in words}) > 1 else []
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
        last = folded(words[-1]).removesuffix("s")
        return said.is_sure and (
            (last in ("value", "bound", "limit") and said.role in VALUED) or is_synonym(" ".join(words))
        )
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
