"""Joins pasted lines into rows, in the way that costs least in all."""

import re
from collections.abc import Sequence
from itertools import chain, pairwise

from uqpipe._inputs.ranges.pasted.splitting import DAMAGED, Splitter
from uqpipe._inputs.ranges.pasted.words import (
    MOST_WORDS,
    Line,
    Word,
    has_digit,
    is_numeral,
    starts_with_symbol,
    words_of,
)
from uqpipe._tables.units import is_unit

# The most lines in one row that could each have started a row.
_MOST_RUNS = 5


def joined_rows(lines: Sequence[Line], splitter: Splitter) -> list[list[Word]]:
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
            ways.append((best[start][0] + joins + row_cost(list(chain(*runs[start:end])), splitter), start))
            if numbered[start]:
                break
            joins += _join_cost(runs[start], splitter, is_whole=whole[start])
        best.append(min(ways))
    ends = [len(runs)]
    while ends[-1]:
        ends.append(best[ends[-1]][1])
    rows = (list(chain(*runs[start:end])) for start, end in pairwise(reversed(ends)))
    return [row for row in rows if not _is_heading(row, splitter)]


def row_cost(words: Sequence[Word], splitter: Splitter) -> float:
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
        may_start = re.search(r"[^\W\d]", first) and (
            not is_unit_alone or starts_with_symbol(words, splitter.names)
        )
        if runs and not may_start and len(runs[-1]) < MOST_WORDS:
            runs[-1] += words
        else:
            runs.append(words)
    return runs


def _numbered(runs: Sequence[Sequence[Word]], splitter: Splitter) -> list[bool]:
    """Whether each starts with its number in a numbered table, which is then no value of the row above."""
    numbers = [
        int(first)
        if re.fullmatch(r"[0-9]{1,4}", first := run[0].text) and starts_with_symbol(run, splitter.names)
        else None
        for run in runs
    ]
    known = set(numbers)
    return [number is not None and bool({number - 1, number + 1} & known) for number in numbers]


def _join_cost(words: Sequence[Word], splitter: Splitter, *, is_whole: bool) -> float:
    """For taking a line as the rest of the row above. A wrapped sentence may go on with a symbol, or "a"."""
    is_article = re.match(r"a [a-z]", " ".join(word.text for word in words[:2])) and "a" not in splitter.names
    if splitter.roles[1] != "name" or is_article or not starts_with_symbol(words, splitter.names):
        return 0.3
    return 1.3 if len(words) < 3 else 2.3 if is_whole else 4.3


def _is_whole(words: Sequence[Word], splitter: Splitter) -> bool:
    if not splitter.has_value(words):
        return False
    best = splitter.splits(words)[0]
    is_named = starts_with_symbol(best.name, splitter.names)
    return (
        is_named
        or (len(words) == 2 and words[0].text.isidentifier())
        or (not splitter.symbols and best.cost < 2)
    )


def _is_heading(words: Sequence[Word], splitter: Splitter) -> bool:
    return not has_digit(words) and not starts_with_symbol(words, splitter.names)
