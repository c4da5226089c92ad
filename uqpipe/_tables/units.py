"""The time in a unit, as papers write it: per week, 1/yr, d⁻¹, people per month, years."""

import re
import unicodedata
from dataclasses import dataclass

from uqpipe._tables.markup import plain

# In days.
LENGTHS = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365 / 12,
    "year": 365.0,
}
# English, German, French, Spanish and Portuguese, without accents. Each may also end in s.
_SPELLINGS = {
    "second": "second sec sekunde sekunden seconde segundo",
    "minute": "minute min minuten minuto",
    "hour": "hour hr hs stunde stunden heure hora",
    "day": "day ds tag tage tagen jour dia",
    "week": "week wk woche wochen semaine semana",
    "month": "month mth mo monat monate monaten mois mes meses",
    "year": "year yr annum jahr jahre jahren ans annee ano",
}
_WORDS = {
    word + end: name for name, words in _SPELLINGS.items() for word in words.split() for end in ("", "s")
}
# Beside a whole word, a letter is something else: the h of "h⁻¹ day⁻¹" is a human.
_LETTERS = {"s": "second", "h": "hour", "d": "day", "D": "day", "w": "week", "y": "year"}
_REWORDED = {
    r"\bdaily\b": "per day",
    r"\b(hour|week|month|year)ly\b": r"per \1",
    r"\bannual(?:ly)?\b|\bp\. ?a\b|\bpar an\b|/ ?an\b": "per year",
}
_OVER = r"/|\b(?:per|pro|par|por|each|every)\b"
_EXPONENT = re.compile(r"(?:[^()/^]*\))? ?(?:(?:\^|\*\*) ?\(? ?([+-]? ?\d)|(- ?\d))(?![\d.])")
_LONGEST = 80

_TIME = "|".join(sorted([*_WORDS, *"dhwy"], key=len, reverse=True))
# Only what cannot be a scale, as the thousand of "5 thousand per year" is.
_COUNTED = (
    "(?:people|person|capita|individual|human|host|vector|mosquito|mosquitoe|animal|case|birth|death|bite"
    "|contact|dose|cell)s?"
)
_INVERSE = r"(?: ?\^?\(?-1\)?)"
_IN_CELL = re.compile(
    rf"(?:(?<=[\d)\]%]) (1 ?/ ?(?:{_TIME}|s))|(?<=[\d)\]%]) ?((?:{_COUNTED} ?)?(?:(?:per |/ ?){_COUNTED} ?)?"
    rf"(?:(?:per |/ ?)?(?:{_TIME}){_INVERSE}?|(?:per |/ ?)s|s{_INVERSE})))$",
    re.IGNORECASE,
)
# Alone in brackets, a letter or "min" is more often a mark or a bound.
_REMARK = re.compile(
    rf"(?:in |1(?= ?/))?(?:{_COUNTED}{_INVERSE}? ?)?(?:(?:{_OVER}) ?{_COUNTED}[ -]?)?"
    rf"(?:(?:{_OVER}) ?(?:{_TIME}|s)|(?:{_TIME}|s){_INVERSE}|(?!min$|second$|.$)(?:{_TIME}))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TimeUnit:
    """`count` of `name`, to a `power`: that of a rate is −1, and that of a duration 1."""

    name: str
    power: int = 1
    count: int = 1

    @property
    def days(self) -> float:
        return self.count * LENGTHS[self.name]

    @property
    def plural(self) -> str:
        return f"{self.name}s" if self.count == 1 else f"periods of {self.count} {self.name}s"


def time_unit(text: str) -> TimeUnit | None:
    """None if the text has no time in it, or a ratio of times such as hours per day."""
    text = _folded(text)
    words = list(re.finditer(r"[^\W\d_]+", text))
    found = [(word, _WORDS[word[0].lower()]) for word in words if word[0].lower() in _WORDS]
    found = found or [(word, _LETTERS[word[0]]) for word in words if word[0] in _LETTERS][-1:]
    if len({name for _, name in found}) != 1:
        return None
    power, count = 0, 1
    for word, _ in found:
        before, raised = text[: word.start()].lower(), _EXPONENT.match(text, word.end())
        exponent = int((raised[1] or raised[2]).replace(" ", "")) if raised else 1
        power += -abs(exponent) if re.search(_OVER, before) else exponent
        if period := re.search(rf"(?:^|{_OVER}) ?\(?([1-9]\d*)[ -]$", before):
            count = int(period[1])
    return TimeUnit(found[0][1], power, count) if power else None


def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFD", plain(text) if len(text) <= _LONGEST else "")
    text = re.sub("[−–—‐‑‒]", "-", "".join(c for c in letters if not unicodedata.combining(c)))
    for pattern, words in _REWORDED.items():
        text = re.sub(pattern, words, text, flags=re.IGNORECASE)
    return text


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit in a tidied cell such as "0.2 per day". The unit may be empty."""
    found = _IN_CELL.search(text)
    return (text[: found.start()], found[1] or found[2]) if found else (text, "")


def remarked_unit(text: str) -> str:
    """The unit of time that a header or a description ends with, as in "recovery rate (per week)"."""
    text = plain(text) if len(text) <= 5 * _LONGEST else ""
    remark = re.search(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]\W*$|\b((?:per|in) \w+)\W*$", text, re.I)
    unit = (remark[1] or remark[2] or "").strip() if remark else ""
    # A number or a phrase, as in "(a life of 70 years)", more likely says where the value came from.
    is_unit = _REMARK.fullmatch(_folded(unit)) and not (remark and remark[2] and re.search(r"\d", text))
    return unit if is_unit and time_unit(unit) else ""
