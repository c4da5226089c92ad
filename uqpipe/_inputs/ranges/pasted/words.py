"""The lines and words of pasted text."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise

from uqpipe import _limits
from uqpipe._inputs.ranges.cells import YEAR
from uqpipe._inputs.ranges.names import is_known, is_letter, listed_names, reciprocal_of
from uqpipe._tables.markup import visible
from uqpipe._tables.units import is_unit

Line = tuple[int, str]

MOST_WORDS = 120
# Far past the most words of a row, so that a line which is cut to it is still refused.
_LONGEST_LINE = 20_000
_NUMERAL = re.compile(r"[(\[]?[-+−–~≈<>]?\.?\d[\d.,eE×x*/^+−–%()\[\]-]*")


@dataclass(frozen=True)
class Word:
    text: str
    line: int


def lines_of(text: str) -> list[Line]:
    """Without empty lines, rules and comments after a value."""
    cut = (line.rstrip()[:_LONGEST_LINE] for line in text.split("\n"))
    numbered = enumerate((re.sub(r"(\d)\s+#.*", r"\1", line) for line in cut), start=1)
    kept = (line for line in numbered if visible(line[1]) and not re.fullmatch(r"[-=_+ ─]{4,}", line[1]))
    return list(islice(kept, 10 * _limits.TABLE_ROWS))


def words_of(line: Line) -> list[Word]:
    # As in "β = 0.4". A space before an exponent, as in "day -1", would make it a value.
    text = re.sub(r"^(\s*[^\s=:]+)(?: *=|:| +<-) *", r"\1 ", line[1])
    text = re.sub(r"(\w+) ([-−]1)\b(?![.,]?\d)", _with_exponent, text)
    found = re.findall(r'"([^"]*)"|(\S+)', text)
    return [Word(visible(inside or bare) or "-", line[0]) for inside, bare in found]


def _with_exponent(found: re.Match[str]) -> str:
    is_raised = len(found[1]) > 2 and (is_unit(found[1]) or found[1].casefold() == "time")
    return found[1] + found[2] if is_raised else found[0]


def joined(words: Sequence[Word]) -> str:
    """With its line breaks, which show a stacked fraction."""
    gaps = ("\n" if word.line != before.line else " " for before, word in pairwise(words))
    return "".join(gap + word.text for gap, word in zip(["", *gaps], words, strict=False))


def has_digit(words: Sequence[Word]) -> bool:
    return any(re.search(r"\d", word.text) for word in words)


@lru_cache(maxsize=16384)
def is_numeral(word: str) -> bool:
    """Whether a word is a number that no citation would have."""
    is_cited = YEAR.fullmatch(word) or re.match(r"\[\d+\D|\d+[,\]]+$", word)
    return bool(_NUMERAL.fullmatch(word)) and not is_cited


def starts_with_symbol(words: Sequence[Word], names: Collection[str]) -> bool:
    """Whether the words, after any number of the row, start with what can only be a name."""
    texts = [word.text for word in words[:4]]
    texts = texts[1:] if texts and re.fullmatch(r"\d{1,4}\.?", texts[0]) else texts
    if not texts:
        return False
    is_listed = any(len(listed_names(" ".join(texts[:count]))) > 1 for count in (1, 2, 3))
    return is_letter(texts[0]) or is_known(texts[0], names) or is_listed or bool(reciprocal_of(texts[0]))
