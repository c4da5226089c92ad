"""What a cell is, going by itself alone: a number, a range, a distribution, a citation, a flag or words."""

import math
import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise

from uqpipe._inputs.ranges.calls import family_of
from uqpipe._inputs.ranges.names import is_letter
from uqpipe._inputs.roles import LEVEL, folded, level_in
from uqpipe._tables.grid import Cell, cell_text
from uqpipe._tables.intervals import read_interval
from uqpipe._tables.markup import plain
from uqpipe._tables.numbers import (
    LONGEST_CELL,
    PLAIN_NUMBER,
    AmbiguousCellError,
    CellError,
    NumberFormat,
    is_missing,
    read_infinity,
    read_number,
    tidy,
    unbracketed,
)
from uqpipe._tables.units import is_unit, scale_in, split_units


class CellKind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    RANGE = auto()
    BOTH = auto()  # a value and its range
    CALL = auto()  # a distribution with arguments
    FAMILY = auto()  # the name of one
    CITATION = auto()  # [12] or [3, 9], though the latter may be a range
    TEXT = auto()


VALUES = frozenset({CellKind.NUMBER, CellKind.RANGE, CellKind.BOTH, CellKind.CALL})
YEAR = re.compile(r"\(?(?:19|20)\d\d[a-z]?\)?[.,;)]?")
CITATION = re.compile(r"\[[1-9]\d{0,2}(?: ?[,–−-]+ ?[1-9]\d{0,2})*\]")
LOG_WORDS = re.compile(r"\blog(?:10|arithmic)?[- ]?(?:uniform|normal|scale)", re.IGNORECASE)
# Words that say where a value comes from, and so may stand in place of one.
_ORIGIN = re.compile(
    r"(?:to be |not )?(?:estimat|fitt|calibrat|vari|assum|sampl|deriv|calculat|comput|inferr|optimi[sz])"
    r"(?:e|ed|es|able|ion|ption)\b.*|fit|free|fixed|constant|unknown|tb[dc]|varying|see .*|\?+"
    r"|this (?:study|work)",
    re.IGNORECASE,
)
_REMARK = re.compile(r"(?<=\S) ?(?:\(([^()]*(?:\([^()]*\))?)\)|(\[[^\[\]]*\]|@[\w:-]+))[.,;]?$")
_LABEL = re.compile(rf"(?i)(?:{LEVEL}|\b(?:range|interval)\b)[ :=,]*(?=[\d(\[.+-])")
_CALL = re.compile(
    r"(?:^|(?<=[\d)%])[ ,;]+\(?)(?:\w+ ?~ ?|~ ?)?([^\W\d][\w -]*?) ?([(\[].*\d.*|[\d.]+ ?(?:-|to).*)$"
)
_SD = re.compile(r"(?i)(?<=[\w%)]) ?\((?:s\.?d\.?|s\.?e\.?m?)[ =:]+([\d.,e-]+)\)$")
_WORDS = re.compile(r"(?<=[\d)%]) (\(?(?:/ ?)?[^\W\d](?:[^\W\d]|[ /×·.,()-]|\^\(?-?\d\)?)*)$")
_QUALIFIER = re.compile(
    r"(?i)times|fold|of|to|or|and|less|more|below|above|max\w*|min\w*|pct|bn|mn|mi[lo]\w*|pro\w+nt|dozens?|e"
)
_TRUE, _FALSE = r"1|true|yes|[ytx✓✔]|on|wahr|ja|oui|si|\\checkmark", "0|false|no|[nf]|off|falsch|nein|non"
_LOG, _LINEAR = "log(?:10|2|arithmic|scale)?|ln", "lin|linear|natural|identity|original"


@dataclass(frozen=True)
class Parts:
    """A cell taken apart. `numbers` is tidied, and `level` is the probability of its interval."""

    numbers: str
    call: str = ""
    units: frozenset[str] = frozenset()
    source: str = ""
    level: float | None = None
    sd: str = ""


def parts_of(cell: Cell, *, cites: bool = False) -> Parts:
    """With `cites`, whole numbers in square brackets after a value are known to be citations."""
    text, sources, units = tidy(cell), list[str](), set[str]()
    text = _one_side(text.replace("\\", ""))
    if sd := _SD.search(text):
        text = text[: sd.start()]
    level = level_in(label[0]) if (label := _LABEL.search(text)) else None
    text = re.sub(r" #.*|(?<=[\d)\]])[,;]$", "", _LABEL.sub("", text))
    while (remark := _REMARK.search(text)) and re.search(r"\d", text[: remark.start()]):
        inside = remark[1] or remark[2] or ""
        is_cited = CITATION.fullmatch(inside) and (cites or re.fullmatch(r"\[\d+\]", inside))
        is_author = re.search(r"@|et al|^\[?[A-Z][^\W\d]+\D* \(?(?:19|20)\d\d", inside)
        if is_cited or is_author or _ORIGIN.fullmatch(inside):
            sources.insert(0, inside)
        elif is_unit(inside.strip("[]")) and text[remark.start()] == " ":
            units.add(inside.strip("[]"))
        else:
            break
        text = text[: remark.start()].rstrip(" ,;")
    units |= set(re.findall("[£€¥]", text))
    call = ""
    if (after := re.search(r"(?<=[)\]]) ([^()\[\]]+(?:\(-\d\))?)$", text)) and is_unit(after[1]):
        text, units = text[: after.start()], units | {after[1]}
    if (found := _CALL.search(text)) and family_of(found[1]) and found[1] != "exp":
        arguments = found[2][:-1] if found[2].count(")") > found[2].count("(") else found[2]
        call = found[1] + (arguments if arguments[0] in "([" else f"({arguments})")
        text = text[: found.start()]
    text, written = split_units(re.sub(" ?[£€¥] ?", "", text))
    return Parts(text, call, frozenset(units | written), " ".join(sources), level, sd[1] if sd else "")


def _one_side(text: str) -> str:
    """Of "1/77 = 0.013", the exact side; and of "β = 0.3", the value."""
    left, equals, right = (side.strip() for side in re.sub("≈", "=", text, count=1).partition("="))
    if not equals or re.search(r"[<>(\[]$|^[^)]*\([^)]*$", left):
        return text
    if is_letter(left):
        return right
    try:
        values = [read_number(side, NumberFormat()) for side in (left, right)]
    except CellError:
        return text
    return text if not math.isclose(*values, rel_tol=0.05) else right if "/" in right else left


def worded_parts(cell: Cell) -> Parts | None:
    """A value with words after it that are no known unit, if they cannot change it as "million" would."""
    found = _WORDS.search(text := tidy(cell)) if kind_of(cell) == CellKind.TEXT else None
    if not found or not is_value(text[: found.start()]) or scale_in(found[1]):
        return None
    first, *others = re.findall(r"[^\W\d]+", found[1])
    if is_letter(first) or _QUALIFIER.fullmatch(first) or any(word in ("or", "times") for word in others):
        return None
    parts = parts_of(text[: found.start()])
    return None if parts.units else replace(parts, units=frozenset([found[1]]))


@lru_cache(maxsize=16384)
def kind_of(cell: Cell) -> CellKind:
    """A number that is ambiguous is still a number."""
    if not isinstance(cell, str) or PLAIN_NUMBER.fullmatch(cell):
        return CellKind.NUMBER
    if len(cell) > LONGEST_CELL:
        return CellKind.TEXT
    if is_missing(cell):
        return CellKind.EMPTY
    text = plain(cell)
    if CITATION.fullmatch(text):
        return CellKind.CITATION
    if not re.search(r"\d", text):
        if read_infinity(text.replace("−", "-")):
            return CellKind.NUMBER
        if not re.fullmatch(r"\W*(?:(?:pi|π)\W+)+(?:pi|π)\W*|-(?:pi|π)", text):
            return CellKind.FAMILY if family_of(text) else CellKind.TEXT
    try:
        parts = parts_of(cell)
        if parts.call:
            return CellKind.TEXT if re.fullmatch(r"\w+\(0\)", parts.call) else CellKind.CALL
        interval = read_interval(parts.numbers, NumberFormat.of([parts.numbers]), range_column=True)
    except AmbiguousCellError:
        is_range = re.search(r"\d.*\d ?[-–−] ?\d.*×|\d ?[-–] ?\d+[.,]?\d* ?×", text)
        return CellKind.RANGE if is_range else CellKind.NUMBER
    except CellError:
        is_pair = re.fullmatch(r"[\d.,]+ ?\([\d.,]+\)", text)
        return CellKind.BOTH if is_pair else CellKind.NUMBER if is_list(text) else CellKind.TEXT
    if interval.bounds is None and interval.margin is None:
        return CellKind.NUMBER
    return CellKind.RANGE if interval.value is None else CellKind.BOTH


def is_value(cell: Cell) -> bool:
    return kind_of(cell) in VALUES


def is_list(text: str) -> bool:
    """Whether tidied text is several values, as "1, 2, 5", "4 or 8" and "7/5/3" are. Two may be a range."""
    if re.search(r"\d.*\bor\b|(?:[^\W\d]: ?\W?\d.*){2}", text):
        return True
    items = re.split(r" ?(?:[,;] (?:and |or )?|;|\b(?:and|or)\b|,(?=\d*\.)) ?", unbracketed(text))
    if all(PLAIN_NUMBER.fullmatch(item.rstrip("%")) or item in ("...", "…") for item in items):
        return len(items) > 2
    items = text.split("/")
    if not re.fullmatch(r"[\d.]+(?:/[\d.]+){2,}", text) or not all(map(PLAIN_NUMBER.fullmatch, items)):
        return False
    # A rate such as 1/65/365 has divisors of quite other sizes.
    pairs = list(pairwise(map(float, items)))
    return all(a < b <= 3 * a for a, b in pairs) or all(b < a <= 3 * b for a, b in pairs)


def is_origin(cell: Cell) -> bool:
    """Whether a cell is a word such as "Estimated" or "Assumed"."""
    return bool(_ORIGIN.fullmatch(plain(cell_text(cell)).strip("()[]*. ")))


def is_formula(cell: Cell) -> bool:
    """Whether a cell that is no number does arithmetic on symbols."""
    text = plain(cell_text(cell))
    if kind_of(cell) != CellKind.TEXT or len(text) > LONGEST_CELL or is_origin(cell):
        return False
    text = split_units(re.sub(r"(?<=\d) ?[xXeE] ?(?=[-+−\d])", "", text))[0]
    names = re.findall(r"[^\W\d]\w*", text)
    symbols = sum(is_letter(name) or "_" in name or name in ("exp", "log", "ln", "sqrt") for name in names)
    if "∝" in text:
        return True
    if not symbols or 2 * symbols < len(names):
        return False
    is_prose = re.search(r"[a-z]{5} [a-z\d]|\d ?[-–] ?\d.*\d ?[-–] ?\d", text)
    operates = re.search(r"\w ?[-+*/×·−]|[)] ?[*/×]|[-+*/×·−] ?[^\W\d]|\d ?(?:[\u0370-\u03ff]|\w_)", text)
    return bool(operates) and not is_prose


def truth_of(cell: Cell) -> bool | None:
    """None unless the cell is a flag."""
    return _either(plain(cell_text(cell)).casefold().removesuffix(".0"), _TRUE, _FALSE)


def is_logarithmic(cell: Cell) -> bool | None:
    """None unless the cell names a scale."""
    return _either(folded(cell_text(cell)).replace(" ", ""), _LOG, _LINEAR)


def _either(text: str, yes: str, no: str) -> bool | None:
    return True if re.fullmatch(yes, text) else False if re.fullmatch(no, text) else None
