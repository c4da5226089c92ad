"""Divides the words of a pasted row among its columns, by how well each run of words suits each column.

A cost of 0 is what the column usually holds, 1 is an empty cell, and 4 is a cell that is damaged.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, islice, pairwise

from uqpipe import _limits
from uqpipe._inputs.ranges.cells import (
    CITATION,
    YEAR,
    CellKind,
    is_formula,
    is_origin,
    is_value,
    kind_of,
    parts_of,
)
from uqpipe._inputs.ranges.names import is_known, is_letter, listed_names, reciprocal_of
from uqpipe._inputs.roles import VALUED
from uqpipe._tables.markup import visible
from uqpipe._tables.numbers import CellError, open_brackets
from uqpipe._tables.units import is_unit, scale_in

Line = tuple[int, str]

MOST_WORDS = 120
# Far past the most words of a row, so that a line which is cut to it is still refused.
_LONGEST_LINE = 20_000
_NUMERAL = re.compile(r"[(\[]?[-+−–~≈<>]?\.?\d[\d.,eE×x*/^+−–%()\[\]-]*")

# Readings whose costs differ by less than this are as good as each other.
_MARGIN = 0.9
_HOPELESS = 40
DAMAGED = 4.0
_KEPT, _LONGEST_VALUE, _LONGEST_NAME = 5, 24, 12
_OPERATOR = re.compile(r"[×*/^±·=%‰⁰¹²³⁻]|[x+]$|x10|[eE][-+−]\d|(?:[-–−]|to) ?\.?\d")
_COSTS: dict[CellKind, dict[str, float]] = {
    CellKind.NUMBER: dict.fromkeys(VALUED, 0.0) | {"range": 3.5, "distribution": 2},
    CellKind.BOTH: {"baseline": 0.3, "mean": 0.3, "range": 2},
    CellKind.RANGE: {"baseline": 1, "mean": 1, "range": 0, "distribution": 1},
    CellKind.CITATION: {"baseline": 3, "mean": 3, "range": 0.5},
    CellKind.CALL: {"baseline": 0.5, "mean": 0.5, "range": 0.5, "distribution": 0},
    CellKind.FAMILY: {"distribution": 0},
}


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


@dataclass(frozen=True)
class Split:
    """The words of each column, and the whole lines left over at the end."""

    cost: float
    roles: tuple[str, ...]
    cells: tuple[tuple[Word, ...], ...]
    rest: tuple[Word, ...] = ()

    @property
    def name(self) -> tuple[Word, ...]:
        return self.cells[self.roles.index("name")]

    @property
    def values(self) -> list[str]:
        return [joined(cell) for role, cell in zip(self.roles, self.cells, strict=True) if role in VALUED]


@dataclass(frozen=True)
class Splitter:
    """`names` are the skeletons of the model's. Where `symbols` name most rows, a word seldom names one."""

    roles: tuple[str, ...]
    names: Collection[str]
    symbols: bool
    _found: dict[tuple[Word, ...], list[Split]] = field(default_factory=dict)

    def splits(self, words: Sequence[Word]) -> list[Split]:
        """The best way to divide `words`, and then any that are about as good."""
        if (key := tuple(words)) not in self._found:
            even = self._even(words)
            self._found[key] = [even] if even else self._search(words) if len(words) <= MOST_WORDS else []
        return self._found[key]

    def is_named(self, words: Sequence[Word]) -> bool:
        return starts_with_symbol(words, self.names)

    def has_value(self, words: Sequence[Word]) -> bool:
        found = self.splits(words) if has_digit(words) else []
        return bool(found) and any(map(is_value, found[0].values))

    def _search(self, words: Sequence[Word]) -> list[Split]:
        """Column by column, it keeps the few cheapest ways to reach each word."""
        whole = joined(words)
        starts = [0, *accumulate(len(word.text) + 1 for word in words)]
        states: dict[int, list[tuple[float, tuple[int, ...]]]] = {0: [(0, (0,))]}
        for column, role in enumerate(self.roles):
            reached: dict[int, list[tuple[float, tuple[int, ...]]]] = {}
            is_last = column == len(self.roles) - 1
            for start, ways in states.items():
                cut = _cut_cost(words, start, role, self.roles[column - 1])
                for end in _ends(words, start, role):
                    if is_last and end < len(words) and words[end].line == words[end - 1].line:
                        continue
                    text = whole[starts[start] : starts[end] - 1] if end > start else ""
                    cost = self._cost(column, text) + cut * bool(text)
                    if ways[0][0] + cost < _HOPELESS:
                        longer = ((so_far + cost, (*cuts, end)) for so_far, cuts in ways)
                        reached.setdefault(end, []).extend(longer)
            states = {end: sorted(ways)[:_KEPT] for end, ways in reached.items()}
        found = []
        for end, ways in states.items():
            if end:
                rest = tuple(words[end:])
                left = 0.5 * bool(rest) + sum(5.0 * bool(re.search(r"\d", word.text)) for word in rest)
                for cost, cuts in filter(self._names_its_values, ways):
                    cells = tuple(tuple(words[a:b]) for a, b in pairwise(cuts))
                    found.append(Split(cost + left, self.roles, cells, rest))
        found.sort(key=lambda split: split.cost)
        return [split for split in found if split.cost < found[0].cost + _MARGIN]

    def _even(self, words: Sequence[Word]) -> Split | None:
        """One word to a column, if each suits its column so well that no other way need be tried."""
        first = len(self.roles) - len(words)
        if first not in (0, 1) or words[0].line != words[-1].line:
            return None
        cost = sum(self._cost(column, word.text) for column, word in enumerate(words, start=first))
        cells = ((),) * first + tuple((word,) for word in words)
        return Split(cost, self.roles, cells) if cost < 0.75 else None

    def _names_its_values(self, way: tuple[float, tuple[int, ...]]) -> bool:
        """In a table set side by side, a row's second half may be empty, but not just its name."""
        cuts = way[1]
        return not any(
            role == "name" and cuts[at] == cuts[at + 1] < cuts[-1] for at, role in enumerate(self.roles)
        )

    def _cost(self, column: int, text: str) -> float:
        role, before = self.roles[column], self.roles[:column]
        if role == "counter":
            return 0 if not text or re.fullmatch(r"\d{1,4}\.?", text) else math.inf
        if not text:
            return math.inf if role == "name" and "name" not in before else 2 if role == "baseline" else 1
        if role in VALUED:
            return _value_cost(role, text, "unit" in self.roles, "source" in self.roles)
        if role != "name":
            return _text_cost(role, text, any(each in VALUED for each in before))
        if is_known(text, self.names):
            return 0
        cost = _name_cost(text, "description" in self.roles)
        return cost + 0.2 + 1.5 * (self.symbols and not is_letter(text.split()[0]) and cost > 0)


def _ends(words: Sequence[Word], start: int, role: str) -> range:
    """Where a cell that begins at `start` may end. A value has few words made of letters."""
    longest = {"counter": 1, "name": _LONGEST_NAME, "unit": _LONGEST_NAME}.get(role, len(words))
    end = min(start + longest, len(words))
    if role in VALUED:
        worded = [at for at in range(start, end) if words[at].text.isalpha() and len(words[at].text) > 2]
        most = 1 if worded[:2] == [start, start + 1] and not is_origin(words[start].text) else 3
        end = min([end, start + _LONGEST_VALUE, *worded[most:]])
    return range(start, end + 1)


def _cut_cost(words: Sequence[Word], at: int, role: str, before: str) -> float:
    """A number with another straight under it is more likely a fraction than two cells."""
    if not 0 < at < len(words):
        return 0
    left, right = words[at - 1], words[at]
    if left.line == right.line or not (is_numeral(left.text) and right.text[:1].isdigit()):
        return 0
    return 1.5 * left.text.isdigit() if role in VALUED and before in VALUED else 3


@lru_cache(maxsize=16384)
def _name_cost(text: str, has_description: bool) -> float:
    words = text.split()
    starts_well = re.match(r"(?:1/|[\\${(˜ˆ¯%*]*)[^\W\d]|\d[^\W\d]", text)
    if not starts_well or words[-1].endswith(",") or open_brackets(text):
        return math.inf
    if len(listed_names(text)) > 1 or reciprocal_of(text) or (len(words) == 1 and is_letter(text)):
        return 0
    if len(words) == 1:
        return 0.5
    if len(words) == 2 and is_letter(words[0]) and re.fullmatch(r"\([0t]\)|[^\W\d]{1,2}|\d", words[1]):
        return 0 if words[1][0] == "(" else 1.5 if words[1].isdigit() else 0.7
    numerals = sum(map(is_numeral, words))
    if numerals > 2 or ("\n" in text and (numerals or is_letter(words[0]) or is_letter(words[-1]))):
        return math.inf
    cost = (3 if has_description else 1) + _numerals_cost(words)
    return cost + 2 * DAMAGED * ("×" in text) + _swallowed_cost(text, False)


def _numerals_cost(words: Sequence[str]) -> float:
    """A number is seldom part of a text, least of all at an end of it."""
    costs = [(0.5 if word.strip("(),.").isdigit() else 2.5) * is_numeral(word) for word in words]
    return sum(costs) + 2 * ("000" in words) + 1.5 * bool(costs[0] or costs[-1])


@lru_cache(maxsize=16384)
def _value_cost(role: str, text: str, has_unit: bool, has_source: bool) -> float:
    words = text.split()
    if (len(words) > 1 and open_brackets(text)) or re.match(r"0\d\d\b|\[\d+\]$", text):
        return math.inf
    are_apart = len(words) > 1 and all(is_numeral(word) and word[0].isdigit() for word in words)
    is_grouped = are_apart and all(re.match(r"\d{3}(?!\d)", word) for word in words[1:])
    kind = CellKind.TEXT if re.search(r"\d\n\d", text) or (are_apart and not is_grouped) else kind_of(text)
    if kind == CellKind.EMPTY:
        return 0.3
    if role not in _COSTS.get(kind, ()):
        return _damage_cost(role, text, words)
    # A word before a number, as "between" is, more likely ends the description.
    is_led = len(words) > 1 and (words[0].isalpha() or words[0] in "-–")
    cost = _COSTS[kind][role] + 0.3 * is_grouped
    cost += 2 * (is_led and kind not in (CellKind.CALL, CellKind.FAMILY))
    cost += has_source and role != "range" and bool(CITATION.search(text))
    try:
        parts = parts_of(text)
    except CellError:
        return cost + 1
    return cost + 0.5 * (has_unit and bool(parts.units)) + (has_source and bool(parts.source))


def _damage_cost(role: str, text: str, words: Sequence[str]) -> float:
    """For what is no value but stands in the place of one. The row's reader will say what is wrong."""
    if is_origin(text) and len(words) <= 3 and not any(map(is_numeral, words)):
        return 0.5 + len(words) / 2
    is_number_first = is_numeral(words[0]) and 1 < len(words) < 5
    is_worded = is_number_first and not is_numeral(words[1])
    if is_worded and scale_in(words[-1] if words[1] == "per" else words[1]):
        return 1 + len(words) / 2
    has_words = re.search(r"[A-Za-z]{3}", re.sub(r"(?<=[^\x00-\x7f])\w+", "", text))
    if not has_words and not re.search(r"^[×*/+]|[×*/+−-]$|\[\d+[,\]]", text):
        is_range = re.search("[-–−,]", text) and (text[0] in "([" or not re.search(r"[(\[]", text))
        if (is_range or role != "range") and (re.search(r"\d\n\d|\.\.", text) or is_formula(text)):
            is_two = bool(re.search(r"[\w)]\s[(\[]|[^\W\d] [^\W\d]", text))
            return (DAMAGED + 0.5) * is_two + DAMAGED - is_formula(text) + 0.01 * len(words)
        if all(word.isdigit() or re.fullmatch(r"10[-−]\d+", word) for word in words):
            return DAMAGED - any(not word.isdigit() for word in words)
    return 7 + len(words) / 2 if len(words) == 1 or is_number_first else math.inf


@lru_cache(maxsize=16384)
def _text_cost(role: str, text: str, follows_value: bool) -> float:
    words = text.split()
    if kind_of(words[0]) == CellKind.EMPTY and len(words) == 1:
        return 0
    if role == "unit":
        return _unit_cost(text, words) + _swallowed_cost(text, follows_value)
    if re.search(r"[×*^±/]$|\d x$", text) and not re.search(r"[^\W\d]\*$", text):
        return 10
    if follows_value and (_OPERATOR.match(text) or re.fullmatch(r"0\d+", words[0])):
        return 10
    if follows_value and scale_in(" ".join(words[: 1 + (words[0] == "per")])) and not is_numeral(words[0]):
        return 10
    cost = _swallowed_cost(text, follows_value) + 0.6 * (follows_value and is_unit(words[0]))
    cost += 0.7 * bool(open_brackets(text))
    if role not in ("description", "source"):
        return cost + (0.3 if len(words) == 1 else 1.5 + _numerals_cost(words))
    if role == "source":
        cost += 1.5 * bool(re.search(r"\]\s\[", text)) + 2 * bool(YEAR.fullmatch(text))
        return cost + _numerals_cost(words) + 0.3 * (text[0].islower() and not is_origin(text))
    cost += _numerals_cost(words)
    # What usually ends a row does not stand in the middle of a description.
    ends = sum(bool(CITATION.fullmatch(word)) or (word.istitle() and is_origin(word)) for word in words[1:])
    return cost + 2 * bool(CITATION.fullmatch(text)) + 1.5 * ends + (len(words[0]) < 3) / 5


def _swallowed_cost(text: str, follows_value: bool) -> float:
    """Numbers on a text's later lines more likely belong to a fraction, or to the next row."""
    later = text.partition("\n")[2].split() if follows_value else []
    return DAMAGED * len(re.findall(r"\d\n(?=\d)", text)) + 3 * any(map(is_numeral, later))


def _unit_cost(text: str, words: Sequence[str]) -> float:
    if is_unit(text) or re.fullmatch(r"(?i)(?:dimension|unit)less|non-?dimensional|proportion|%|1", text):
        return 0.8 * (text == "1")
    if CITATION.search(text) or is_origin(words[-1]) or any(map(YEAR.fullmatch, words)):
        return 4 + _numerals_cost(words)
    if _OPERATOR.match(text) and not re.match(r"/|%|×", text):
        return 10
    is_compound = re.search(r"[/^⁻]|[-−]\d|\bper\b", words[-1] + " " + words[0])
    return (0.3 if is_compound else 0.6) * len(words) + _numerals_cost(words) + 3 * (text[0] == "×")
