"""Any text as ASCII LaTeX that shows just that, with pdflatex and no package."""

import re
import unicodedata

from uqpipe._tables.markup import GREEK

# LaTeX has no commands for the Greek letters that look like Latin ones.
_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_MATH = {letter: _LOOKALIKES.get(letter, rf"\{name}") for letter, name in GREEK.items()}
_MATH |= {"ε": r"\varepsilon", "ς": r"\varsigma", "−": "-", "<": "<", ">": ">", "|": "|", "°": r"^\circ"}
_SIGNS = "×times ·cdot ⋅cdot ±pm ≤leq ≥geq ≠neq ≈approx ∞infty ∂partial ∈in ∑sum √surd ÷div ∼sim "
_SIGNS += "→rightarrow ←leftarrow ↑uparrow ↓downarrow"
_MATH |= {entry[0]: "\\" + entry[1:] for entry in _SIGNS.split()}
_TEXT = {sign: "\\" + sign for sign in "#$%&_{}"}
# A bracket or a star after a line's end would be read as its argument.
_TEXT |= {sign: f"{{{sign}}}" for sign in "[]*"}
_TEXT |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "`": r"\`{}"}
_TEXT |= {"–": "--", "—": "---", "‘": "{}`", "’": "'", "“": "{}``", "”": "''", '"': "''", "\xa0": "~"}
_TEXT |= {"‐": "-", "′": "'", "⁄": "/"}
_LETTERS = "ßss øo ØO łl ŁL æae ÆAE œoe ŒOE ıi §S †dag £pounds"
_TEXT |= {entry[0]: rf"\{entry[1:]}{{}}" for entry in _LETTERS.split()}
_TEXT |= {sign: f"${command}$" for sign, command in _MATH.items()}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_PIECE = re.compile(
    r"(?P<raised>[⁰¹²³⁴-⁹⁺⁻]+)|(?P<lowered>[₀-₉]+)|(?P<quote>(?<!\S)\")|(?P<dash>-(?=-))|.", re.DOTALL
)


def tex(text: str) -> str:
    """A character that pdflatex cannot set is given by its code, as in U+4E2D."""
    return _PIECE.sub(_piece, unicodedata.normalize("NFC", text))


def math_letters(text: str) -> str:
    """Latin and Greek letters and digits, for math mode."""
    return "".join(f"{_MATH[letter]} " if letter in _MATH else letter for letter in text).strip()


def _piece(match: re.Match[str]) -> str:
    if match.lastgroup in ("raised", "lowered"):
        digits = unicodedata.normalize("NFKC", match[0]).replace("−", "-")
        return f"${'^' if match.lastgroup == 'raised' else '_'}{{{digits}}}$"
    if match.lastgroup:
        return _TEXT["“"] if match.lastgroup == "quote" else "-{}"
    return _character(match[0])


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if not character.isprintable():
        return " "
    if character.isascii():
        return character
    parts = unicodedata.normalize("NFKD", character)
    base, marks = parts[0], parts[1:]
    if marks and base.isascii() and all(mark in _ACCENTS for mark in marks):
        accented = _character(base)
        for mark in marks:
            accented = f"\\{_ACCENTS[mark]}{{{accented}}}"
        return accented
    if parts != character:
        return "".join(_character(part) for part in parts if not unicodedata.combining(part))
    return f"{{[}}U+{ord(character):04X}{{]}}"
