"""Names as a paper would print them: β with a subscript h for beta_h, and words as words."""

import re
from dataclasses import dataclass

from uqpipe._tables.markup import GREEK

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
