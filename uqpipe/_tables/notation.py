"""Which of point and comma is a file's decimal mark."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

DIGITS = re.compile(r"[.,]?\d(?:[\d.,]*\d)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_WRITTEN_WITH = {
    ".": re.compile(r"\d*\.\d+|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?"),
    ",": re.compile(r"\d+,\d+|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d+)?"),
}
_PAIR = re.compile(r"([\[(][^,\[\]()]*),([^,\[\]()]*[\])])")


class CellError(ValueError):
    """What is wrong with a cell, worded to follow the quoted cell. The caller adds the place."""


class AmbiguousCellError(CellError):
    """A cell with two readings."""


@dataclass(frozen=True)
class Notation:
    """The decimal marks that a file's unambiguous numbers use."""

    marks: frozenset[str] = frozenset()
    # Spreadsheets separate with semicolons where the comma is the decimal mark, so there 1.500 is in doubt.
    semicolons: bool = False

    @classmethod
    def of(cls, texts: Iterable[str], separator: str = "") -> "Notation":
        marks = set()
        for text in texts:
            # The comma in [0,1] says nothing about decimals.
            for digits in DIGITS.findall(_PAIR.sub(r"\1;\2", text)):
                if not _EITHER.fullmatch(digits):
                    marks |= {mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)}
        return cls(frozenset(marks), separator == ";")

    @property
    def doubts_thousands(self) -> bool:
        """Whether 1.500 has two readings."""
        return len(self.marks) > 1 or (not self.marks and self.semicolons)

    def standard(self, digits: str) -> str:
        """A run of digits, points and commas, rewritten with a decimal point and no thousands marks."""
        if digits.isdigit():
            return digits
        if either := _EITHER.fullmatch(digits):
            mark = self._decimal_mark(digits, either[1])
        else:
            mark = next((mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits)), "")
        if not mark:
            raise CellError("has points or commas that make no number. Write it like 1234.5.")
        return digits.replace("," if mark == "." else ".", "").replace(",", ".")

    def thousands(self, text: str) -> str | None:
        """A number in `text` that is read as thousands only on the evidence of other cells."""
        for digits in DIGITS.findall(_PAIR.sub(r"\1;\2", text)):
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
