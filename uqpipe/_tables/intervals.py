"""A cell that may hold a value, a range or both: 0.3, 0.1–0.5, 0.3 (0.1, 0.5), 0.3 ± 20%, 0 ≤ b ≤ 1."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

from uqpipe._tables.numbers import (
    LOST_POWER,
    AmbiguousCellError,
    CellError,
    NumberFormat,
    outside_brackets,
    read_number,
    unbracketed,
)

# In order of trust: a later separator is tried only if no earlier one gives two numbers.
_SEPARATORS = (r"(?i)\b(?:to|bis|à|a|al|hasta|and|und|et)\b|;|\.{2,3}|~", r", ", r"-{2,3}", r"-")
_INEQUALITY = re.compile(r"([^<≤]+?) ?(?:≤|<=?) ?[^\W\d][^<≤]*(?:≤|<=?) ?([^<≤]+)")
_FACTOR = re.compile(r"([\[(][^\[\]()]*[\])]) ?([×*] ?10 ?(?:\^ ?\(?[+-]?\d+\)?|-\d+)|%)")
_PLAIN = r"[+-]?[\d.,]+"
_POWER_OR_RANGE = f"{LOST_POWER} Write it like 1e-5, or a range with 'to'."


@dataclass(frozen=True)
class Interval:
    """What a cell gave. A `margin` follows ±, and is a fraction of the value if `relative`."""

    value: float | None = None
    bounds: tuple[float, float] | None = None
    margin: float | None = None
    relative: bool = False


def around(value: float, margin: float, *, relative: bool) -> tuple[float, float]:
    """value ± margin, in decimal arithmetic so that 0.3 ± 20% is 0.24 to 0.36 and not a neighbour."""
    centre = Decimal(repr(float(value)))
    half = Decimal(repr(float(margin))) * (abs(centre) if relative else 1)
    return float(centre - half), float(centre + half)


def read_interval(text: str, notation: NumberFormat, *, range_column: bool) -> Interval:
    """The reading of tidied text. In a range column, `a-b` cannot be a subtraction nor (0,1) a decimal."""
    factor = ""
    if (shared := _FACTOR.fullmatch(text)) and re.search(r"\d ?(?:[-±;]|, |to)", shared[1]):
        text, factor = shared[1], shared[2]
    text = re.sub(r"^(?:\w+ ?)?∈ ?|^(?:from|between|von|de) ", "", text)
    if re.fullmatch(r"[\[\]].*\[|\].*\]", text):
        text = f"[{text[1:-1]}]"
    if "±" in text:
        return _with_margin(unbracketed(text), factor, notation)
    if bounds := _bounds(text, factor, notation):
        if not range_column:
            _check_is_range(text, bounds, notation)
        return Interval(bounds=bounds)
    for bracket in outside_brackets(r"(?<=[\d)% ])[\[(]", text):
        head, tail = text[: bracket.start()].strip(), text[bracket.start() :]
        if re.search(r"[\d)%]$", head) and (bounds := _bounds(tail, "", notation)):
            return _value_and_range(head, tail, bounds, notation)
    if re.fullmatch(rf"{_PLAIN} ?[\[(]{_PLAIN}[\])]", text):
        raise CellError("has one number in brackets. Give a range two ends, and a source its own column.")
    return Interval(value=read_number(text + factor, notation))


def _with_margin(text: str, factor: str, notation: NumberFormat) -> Interval:
    centre, _, margin = text.partition("±")
    centre, margin = centre.rstrip("( "), margin.strip()
    if margin.count(")") > margin.count("("):
        margin = margin.removesuffix(")")
    if centre.endswith("%") and margin.endswith("%"):
        raise AmbiguousCellError("may mean percentage points or a share of the value. Write the two ends.")
    _check_shared_power(centre, margin, always=True)
    size = read_number(margin + factor, notation)
    if size < 0:
        raise CellError("has a negative number after ±. Write the two ends of the range.")
    interval = Interval(margin=size, relative=margin.endswith("%"))
    return replace(interval, value=read_number(centre + factor, notation)) if centre else interval


def _value_and_range(head: str, tail: str, bounds: tuple[float, float], notation: NumberFormat) -> Interval:
    value = read_number(head, notation)
    if not min(bounds) <= value <= max(bounds):
        if re.fullmatch(r"\[[1-9]\d* ?[-,]+ ?\d+\]", tail):
            raise AmbiguousCellError("ends in a range or a citation. Give sources a column of their own.")
        if head.endswith("%") != ("%" in tail):
            raise AmbiguousCellError("mixes percentages with plain numbers. Write % after each, or none.")
    return Interval(value, bounds)


def _check_is_range(text: str, bounds: tuple[float, float], notation: NumberFormat) -> None:
    if re.fullmatch(r"10 ?- ?1[0-2]|[1-9][.,]10-\d\d?", text):
        raise AmbiguousCellError(_POWER_OR_RANGE)
    if bounds[0] >= bounds[1] and outside_brackets(r"(?<=[\d) ])-", unbracketed(text)):
        raise AmbiguousCellError(
            "may be a subtraction or a range. Write the number itself, or the range as 'low to high'."
        )
    if "," in notation.marks and re.fullmatch(r"\(\d+,\d+\)", text):
        raise AmbiguousCellError("may be one number or a range. Drop the brackets, or write 'low to high'.")


def _bounds(text: str, factor: str, notation: NumberFormat) -> tuple[float, float] | None:
    inner = unbracketed(text)
    if inequality := _INEQUALITY.fullmatch(inner):
        return _ends(inequality[1], inequality[2], factor, notation)
    if re.fullmatch(r"10 ?- ?\d", inner):
        raise AmbiguousCellError(_POWER_OR_RANGE)
    # A bare comma separates only inside brackets: 0,5 is a number.
    for separator in _SEPARATORS + ((",",) if inner != text else ()):
        readings, doubt = set(), None
        for match in outside_brackets(separator, inner):
            left, right = inner[: match.start()].strip(), inner[match.end() :].strip()
            if separator.startswith("-") and _is_exponent_sign(left, inner[match.start() :]):
                continue
            try:
                readings.add(_ends(left, right, factor, notation))
            except AmbiguousCellError as error:
                doubt = error
            except CellError:
                continue
            if readings and match[0] == "--" and left.startswith("-") and min(readings)[1] > 0:
                raise AmbiguousCellError("may end at a negative or a positive number. Write 'low to high'.")
        if doubt:
            raise doubt
        unsure_commas = separator == "," and inner.count(",") > 1 and notation.marks != {","}
        if len(readings) > 1 or (readings and unsure_commas):
            raise AmbiguousCellError("can be split into two numbers in several ways. Write 'low to high'.")
        if readings:
            return readings.pop()
    return None


def _is_exponent_sign(left: str, rest: str) -> bool:
    return bool(re.search(r"[×*] ?10$", left) and re.match(r"-\d+(?![\d.]|,\d)", rest))


def _ends(left: str, right: str, factor: str, notation: NumberFormat) -> tuple[float, float]:
    if right.endswith("%") and re.fullmatch(_PLAIN, left):
        left += "%"
    low, high = read_number(left + factor, notation), read_number(right + factor, notation)
    _check_shared_power(left, right, always=False)
    return low, high


def _check_shared_power(left: str, right: str, *, always: bool) -> None:
    """Refuse 1-5×10^-3, where the power may belong to both numbers. In 0.001-5×10^-3 it cannot."""
    scaled = re.match(r"[\d.,]+ ?[×*] ?10 ?[-^]", right)
    if scaled and re.fullmatch(_PLAIN, left) and (always or re.match(r"[+-]?(?:[1-9]|0[.,][1-9])", left)):
        raise AmbiguousCellError(
            "has a power of ten that may apply to one number or both. Write each in full, as in 1e-3 to 5e-3."
        )
