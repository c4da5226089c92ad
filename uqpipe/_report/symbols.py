"""Names as a paper would print them: β with a subscript h for beta_h, and words as words."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from markupsafe import Markup

from uqpipe._report.tex import math_letters, tex
from uqpipe._tables.markup import GREEK

_LONGEST_LABEL = 28
_LETTERS = {name: letter for letter, name in GREEK.items()} | {"eps": "ε"}
_GREEK = "|".join([*_LETTERS, *GREEK])
# A capital and h, m or v is a compartment of humans, mosquitoes or vectors. Other pairs may be words.
_SYMBOL = re.compile(
    rf"(?P<base>{_GREEK}|[A-Za-z])(?P<first>[0-9]+|(?<=^[A-Z])[hmv])?(?P<rest>(?:_[A-Za-z0-9α-ω]+){{0,2}})"
)


@dataclass(frozen=True)
class Symbol:
    """One Latin or Greek letter, and a subscript of such letters, digits and commas."""

    base: str
    subscript: str

    @property
    def slanted(self) -> bool:
        """Whether the subscript is an index, as in μ_h, and not a word or a number."""
        return len(self.subscript) < 3 and self.subscript.isalpha()


def symbol_of(name: str) -> Symbol | None:
    """None for a name that is a word."""
    match = _SYMBOL.fullmatch(name)
    if not match:
        return None
    parts = [match["first"], *match["rest"].split("_")]
    subscript = ",".join(_LETTERS.get(part, part) for part in parts if part)
    is_phrase = match["base"] not in _LETTERS and match["rest"].count("_") > 1 and len(subscript) > 7
    if is_phrase or not re.fullmatch(f"[A-Za-z0-9,{''.join(GREEK)}]{{0,12}}", subscript):
        return None
    return Symbol(_LETTERS.get(match["base"], match["base"]), subscript)


def label(name: str) -> str:
    """The name of a parameter, state or output as matplotlib text."""
    symbol = symbol_of(name)
    if not symbol:
        return plain(name)
    subscript = symbol.subscript if symbol.slanted else rf"\mathrm{{{symbol.subscript}}}"
    return f"${symbol.base}_{{{subscript}}}$" if symbol.subscript else f"${symbol.base}$"


def plain(text: str) -> str:
    """Any text as matplotlib text that shows just that."""
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in text).replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return "\u200b" * text.startswith("_") + text


class Notation:
    """Names in figures, pages and LaTeX. Two that would look alike, as beta1 and beta_1, are spelled out."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = set(names)
        counts = Counter(map(symbol_of, self._names))
        self._ambiguous = {symbol for symbol, count in counts.items() if count > 1}

    def symbol(self, name: str) -> Symbol | None:
        symbol = symbol_of(name)
        return None if symbol in self._ambiguous else symbol

    def label(self, name: str, unit: str = "", *, room: int = _LONGEST_LABEL) -> str:
        """In lines of `room` characters, unless a name that is cut to that could be taken for another."""
        short = _shortened(name, room)
        if short != name and any(_shortened(other, room) == short for other in self._names - {name}):
            short = textwrap.fill(name, room)
        text, length = (label(name), 3) if self.symbol(name) else (plain(short), len(short))
        joint = "\n" if length + len(unit) > room else " "
        return f"{text}{joint}({plain(_shortened(unit, room))})" if unit else text

    def html(self, name: str) -> Markup:
        symbol = self.symbol(name)
        if not symbol:
            return Markup('<span class="name">{}</span>').format(name)
        subscript = Markup("<sub><i>{}</i></sub>" if symbol.slanted else "<sub>{}</sub>")
        return Markup('<var title="{}"><i>{}</i>{}</var>').format(
            name, symbol.base, subscript.format(symbol.subscript) if symbol.subscript else ""
        )

    def math(self, name: str) -> str:
        """For LaTeX's math mode."""
        symbol = self.symbol(name)
        if not symbol:
            return rf"\textrm{{{tex(name)}}}"
        subscript = math_letters(symbol.subscript)
        subscript = subscript if symbol.slanted else rf"\mathrm{{{subscript}}}"
        return math_letters(symbol.base) + f"_{{{subscript}}}" * bool(symbol.subscript)

    def latex(self, name: str) -> str:
        return f"${self.math(name)}$" if self.symbol(name) else tex(name)


def _shortened(text: str, room: int) -> str:
    """With its middle left out if it is long: names that are alike mostly differ at an end."""
    text, half = " ".join(text.split()), room // 2
    return text if len(text) <= room else f"{text[:half]}…{text[1 - half :]}"
