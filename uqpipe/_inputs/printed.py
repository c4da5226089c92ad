"""A value as a paper prints it, and whether a computed one agrees."""

import math
import operator
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

VERDICTS = ("reproduced", "reproduced with changes", "not reproduced")
COMPARISON_COLUMNS = (
    "model",
    "source",
    "quantity",
    "published",
    "as_stated",
    "with_reading",
    "verdict",
    "note",
)
FORMS = 'Write a number such as "0.50" or "75%", a sign "+" or "-", a bound such as "< 1", or "exactly 0".'

_FORM = re.compile(
    r"(?P<relation><=|>=|<|>|exactly)?\s*"
    r"(?P<number>[-+]?(?:[0-9]{1,40}(?:\.[0-9]{0,40})?|\.[0-9]{1,40})(?:[eE][-+]?[0-9]{1,2})?)\s*(?P<percent>%)?"
)
_TYPESET = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">="})
_BOUNDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGNS = {"+": "> 0", "-": "< 0"}


@dataclass(frozen=True)
class Printed:
    """`relation` is a bound, "exactly", or empty for a number that is good to its last digit."""

    relation: str
    number: Decimal

    def agrees_with(self, value: float) -> bool:
        if not math.isfinite(value):
            return False
        if self.relation == "exactly":
            return math.isclose(value, self.number, rel_tol=1e-7, abs_tol=0 if self.number else 1e-9)
        # Round-off must not decide: in binary, 0.3 is less than one tenth from 0.2.
        computed = Decimal(f"{value:.14g}")
        if self.relation:
            return _BOUNDS[self.relation](computed, self.number)
        return abs(computed - self.number) < Decimal(1).scaleb(int(self.number.as_tuple().exponent))


def read_printed(text: str) -> Printed | None:
    """None if the text has none of the forms."""
    text = text.translate(_TYPESET).strip()
    found = _FORM.fullmatch(_SIGNS.get(text, text))
    if not found:
        return None
    number = Decimal(found["number"])
    return Printed(found["relation"] or "", number.scaleb(-2) if found["percent"] else number)


def verdicts(given: Iterable[str]) -> list[str]:
    """Such as "3 reproduced", for each verdict that was given, the best first."""
    counts = Counter(given)
    return [
        f"{counts[verdict]} {verdict}" for verdict in dict.fromkeys([*VERDICTS, *counts]) if counts[verdict]
    ]
