"""One number, as papers and spreadsheets write it, with a point or a comma as its decimal mark."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

from uqpipe._errors import InputError
from uqpipe._tables.grid import Cell, Unreadable, quoted
from uqpipe._tables.markup import plain

_DIGITS = re.compile(r"[.,]?\d(?:[\d.,]*\d)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_WRITTEN_WITH = {
    ".": re.compile(r"\d*\.\d+|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?"),
    ",": re.compile(r"\d+,\d+|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?"),
}
_PAIR = re.compile(r"([\[(][^,\[\]()]*),([^,\[\]()]*[\])])")

# The patterns below see no longer text than this, which bounds their backtracking.
LONGEST_CELL = 300
LOST_POWER = "may be a power of ten that lost its superscript."
DATE_REASON = (
    "is a date: a spreadsheet turns a fraction such as 1/18, or a range such as 1-5, into one. "
    "Format the column as Text and type it again, or type =1/18."
)
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)"
PLAIN_NUMBER = re.compile(rf"[+-]?{_UNSIGNED}(?:e[+-]?\d+)?", re.IGNORECASE)
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒―", "-")
    | dict.fromkeys("✕⨯", "×")
    | dict.fromkeys("⋅∙", "·")
    | dict.fromkeys("⁄∕÷", "/")
    | {"∗": "*", "’": "'"}
)
_MONTH = (
    r"(?:jan|ene|gen|f[eé][bv]|m[aä]r|mrz|a[pvb]r|ma[iyg]|jui?[nl]|giu|lug|a[uo][gû]|ago|se[pt]|o[ckt]t|out"
    r"|nov|d[eéi][cz])[a-zäéû]{0,6}\.?"
)
_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_DATE = re.compile(
    rf"(?:\d{{1,2}}[-./ ]{{0,2}}{_MONTH}(?:[-./ ]\d{{2,4}})?|{_MONTH}[-./ ]\d{{1,4}}(?:,? \d{{4}})?"
    rf"|\d{{4}}([-/.]){_DAY}\1{_DAY}|{_DAY}([-/.]){_DAY}\2(?:19|20)?\d\d|\d+月\d+日)(?:[ T]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_MISSING = frozenset({"", "-", "/", "--", "---", "na", "n/a", "n.a.", "nan", "none", "null", "<na>"})
_STACKED = re.compile(r"\d[ \t]*(?:\n|\\\\)\s*\d")
_FOOTNOTE = re.compile(r"(?<=[\d)\]%]) ?(?:[*†‡§]{1,3}|\^\(?[a-z*†‡§]{1,2}(?:,[a-z])*\)?|\[\^\w+\])$")
# Forms that arithmetic would read without complaint, though the writer may have meant something else.
_TWO_READINGS = {
    r"/ ?(?:[\d.]+|\([^()]*\)) ?×": "is ambiguous: a/b×c may be a/(b×c) or (a/b)×c. Add the brackets.",
    r"× ?10([1-9]\d?)(?![\d.])": LOST_POWER + " Write ×10^{0}, or *10{0}.",
    r"^10 ?- ?(\d\d?)$": LOST_POWER + " Write 1e-{0}.",
    r"^\( ?([\d.]+) ?\)$": "is in brackets, which can stand for a minus sign. Write {0} or -{0}.",
    r"\d·\d": "has a raised dot, which may be a decimal point or a product. Write . or * for it.",
    r"(\d+)\.10 ?\^": "may mean {0}×10^... or a power of {0}.10. Write × for a product.",
    r"(?<!^10)(?<![^\d.]10)\^\(\d+\)$": "ends in a power or a footnote mark. Write a power like 2^3.",
}
_POWER_OF_TEN = r"10 ?(?:\^|\*\*) ?(?:\( ?([+-]?) ?(\d+) ?\)|([+-]?) ?(\d+))(?![\d.^])"


class CellError(ValueError):
    """What is wrong with a cell, worded to follow the quoted cell. The caller adds the place."""


class AmbiguousCellError(CellError):
    """A cell with two readings."""


@dataclass(frozen=True)
class NumberFormat:
    """The decimal marks that a file's unambiguous numbers use."""

    marks: frozenset[str] = frozenset()
    # Spreadsheets separate with semicolons where the comma is the decimal mark, so there 1.500 is in doubt.
    semicolons: bool = False

    @classmethod
    def of(cls, texts: Iterable[str], separator: str = "") -> "NumberFormat":
        sure = (digits for text in texts for digits in _digits_in(text) if not _EITHER.fullmatch(digits))
        return cls(frozenset(map(_mark_of, sure)) - {""}, separator == ";")

    @property
    def doubts_thousands(self) -> bool:
        """Whether 1.500 has two readings."""
        return len(self.marks) > 1 or (not self.marks and self.semicolons)

    def standard(self, digits: str) -> str:
        """A run of digits, points and commas, rewritten with a decimal point and no thousands marks."""
        if digits.isdigit():
            return digits
        either = _EITHER.fullmatch(digits)
        mark = self._decimal_mark(digits, either[1]) if either else _mark_of(digits)
        if not mark:
            raise CellError("has points or commas that make no number. Write it like 1234.5.")
        return digits.replace("," if mark == "." else ".", "").replace(",", ".")

    def thousands(self, text: str) -> str | None:
        """A number in `text` that is read as thousands only on the evidence of other cells."""
        for digits in _digits_in(text):
            either = _EITHER.fullmatch(digits)
            if either and len(self.marks) == 1 and either[1] not in self.marks:
                return digits
        return None

    def _decimal_mark(self, digits: str, written: str) -> str:
        if len(self.marks) == 1:
            return next(iter(self.marks))
        if written == "." and not self.doubts_thousands:
            return "."
        small, large = digits.replace(",", ".").rstrip("0").rstrip("."), digits.replace(written, "")
        sure = small + "0" if _EITHER.fullmatch(small) else small
        raise AmbiguousCellError(
            f"is ambiguous: nothing tells whether {digits} is {small} or {large}. Write {sure} or {large}."
        )


def _digits_in(text: str) -> list[str]:
    # The comma in [0,1] says nothing about decimals.
    return _DIGITS.findall(_PAIR.sub(r"\1;\2", text))


def _mark_of(digits: str) -> str:
    return next((mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)), "")


def parse_number(text: str) -> float:
    """A finite number from text such as 0.25, 1/(65*365), 25% or 5×10^-5."""
    try:
        return read_number(tidy(text), NumberFormat())
    except CellError as error:
        raise InputError(f"{quoted(text)} {error}") from None


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty, or holds a dash or the like in place of a value."""
    return isinstance(cell, str) and plain(cell).translate(_SIGNS).casefold() in _MISSING


def read_infinity(text: str) -> float | None:
    """The value of tidied text such as Inf or -∞; None for anything else."""
    infinite = re.fullmatch(r"([+-]?)(?:inf|infinity|∞|1\.#inf0*)", text, re.IGNORECASE)
    return float(f"{infinite[1]}inf") if infinite else None


def tidy(cell: Cell) -> str:
    """A cell's text with one spelling for each sign, and without markup or footnote marks."""
    if isinstance(cell, Unreadable):
        raise CellError(cell.reason)
    if isinstance(cell, float):
        # Seventeen decimals cannot be taken for thousands.
        return f"{cell:.17e}"
    if _STACKED.search(cell):
        raise AmbiguousCellError(
            "has numbers on several lines, as a fraction has when its bar is lost. "
            "Write it on one line, like 1/16, and a power of ten like 10^3."
        )
    # Braces would vanish as LaTeX, and leave a decimal comma.
    text = plain(re.sub(r"^\{(\d+,\d+)\}$", r"(\1)", cell)).translate(_SIGNS)
    if len(text) > LONGEST_CELL:
        raise CellError(f"is longer than the limit of {LONGEST_CELL} characters for a value.")
    text = re.sub(r'^="(.*)"$|^[\'=≈~] ?', r"\1", text)
    if _DATE.fullmatch(text):
        raise AmbiguousCellError(DATE_REASON)
    text = re.sub(r"\+ ?/ ?-|\+-", "±", _FOOTNOTE.sub("", text))
    # Some medical journals raise the decimal point. After a lone zero it can be nothing else.
    text = re.sub(r"(?<![\d.,])0·(?=\d)", "0.", text)
    text = re.sub(r"(?<=[\d)])(?<!^0) ?[xX] ?(?=[\d(])|·(?= ?10 ?[-^])| · |(?<=\d)(?=π|pi)", "×", text)
    return re.sub(
        r"(?<![\d.,^])[1-9]\d{0,2}(?:[ ']\d{3})+(?![\d/])", lambda m: re.sub("[ ']", "", m[0]), text
    ).strip()


def read_number(text: str, notation: NumberFormat) -> float:
    """The finite value of tidied text, or a CellError."""
    if not re.search(r"\d|π|\bpi\b", text) or re.search("[<>=≤≥]", text):
        raise CellError("is not a number. Write a value such as 0.25, 1/365, 25% or 5e-4.")
    text = _DIGITS.sub(lambda digits: notation.standard(digits[0]), text)
    for pattern, problem in _TWO_READINGS.items():
        if found := re.search(pattern, text):
            raise AmbiguousCellError(problem.format(*found.groups()))
    text = _with_exponents(text)
    value = float(text) if PLAIN_NUMBER.fullmatch(text) else _arithmetic(text)
    if not math.isfinite(value) or (value == 0 and re.fullmatch(r"[^e]*[1-9][^e]*e-\d+", text.lower())):
        raise CellError("is beyond the range of floating-point numbers, about 1e-308 to 1e308.")
    return value


def _with_exponents(text: str) -> str:
    """Powers of ten and percentages as e-notation, so that 5.5×10^-5 is the very same float as 5.5e-5."""
    text = re.sub(r"× ?10 ?([+-]\d+)(?![\d.])|\* ?10([+-]\d+)$", lambda m: f"×10^{m[1] or m[2]}", text)
    scientific = re.fullmatch(rf"(?:([+-]?{_UNSIGNED}) ?[×*] ?)?{_POWER_OF_TEN}", text)
    if scientific:
        return f"{scientific[1] or 1}e{''.join(part or '' for part in scientific.groups()[1:])}"
    text = re.sub(
        r"(?<=\d) ?([eE]) ?([+-]) ?(?=\d)|(?<=\d)[dD](?=[+-]\d)", lambda m: "e" + (m[2] or ""), text
    )
    if percent := re.fullmatch(rf"([+-]?{_UNSIGNED})(?:[eE]([+-]?\d+))? ?([%‰])", text):
        return f"{percent[1]}e{int(percent[2] or 0) - (2 if percent[3] == '%' else 3)}"
    return text


def _arithmetic(text: str) -> float:
    from uqpipe._expressions.grammar import ExpressionError
    from uqpipe._expressions.translate import constant_value

    if _is_difference(text):
        raise CellError("may be a range or a subtraction, where one number is needed. Write the number.")
    try:
        return constant_value(text.replace("×", "*").replace("π", "pi").replace("ln(", "log("))
    except ExpressionError:
        raise CellError(
            "is not a finite number. Write a value such as 0.25, 1/365, 25% or 5e-4, "
            "and keep units and remarks in columns of their own."
        ) from None


def _is_difference(text: str) -> bool:
    """Whether there is a subtraction that in a table is more often a range: outermost, or as in 1/(3-7)."""
    pairs = re.findall(rf"\( ?({_UNSIGNED}) ?- ?({_UNSIGNED}) ?\)", text)
    if any(float(left) < float(right) for left, right in pairs):
        return True
    text = unbracketed(text)
    return any(re.search(r"[\d.)] ?$", text[: dash.start()]) for dash in outside_brackets("-", text))


def unbracketed(text: str) -> str:
    """`text` without brackets that enclose all of it. They need not be of one kind, as in (0, 1]."""
    while text[:1] in ("(", "[") and text[-1] in ")]" and min(_depths(text)[:-1]) > 0:
        text = text[1:-1].strip()
    return text


def outside_brackets(pattern: str, text: str) -> list[re.Match[str]]:
    """The matches of `pattern` that start outside all brackets."""
    before = [0, *_depths(text)]
    return [match for match in re.finditer(pattern, text) if before[match.start()] == 0]


def split_outside_brackets(pattern: str, text: str) -> list[str]:
    cuts = [0, *(at for cut in outside_brackets(pattern, text) for at in cut.span()), len(text)]
    return [text[start:end].strip() for start, end in zip(cuts[::2], cuts[1::2], strict=True)]


def open_brackets(text: str) -> int:
    """How many more brackets and braces `text` opens than it closes."""
    return sum(map(text.count, "([{")) - sum(map(text.count, ")]}"))


def _depths(text: str) -> list[int]:
    return list(accumulate((character in "([") - (character in ")]") for character in text))
