"""LaTeX, HTML and Markdown in a cell, reduced to plain text with `_` and `^`."""

import html
import re
import unicodedata

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau "
    "upsilon phi chi psi omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _LETTERS.split(), strict=True))
GREEK |= {letter.upper(): name.capitalize() for letter, name in GREEK.items()}

_COMMANDS = {name: letter for letter, name in GREEK.items()}
_COMMANDS |= {prefix + name: letter for letter, name in GREEK.items() for prefix in ("var", "up", "text")}
_COMMANDS |= {"times": "×", "cdot": "×", "pm": "±", "infty": "∞", "in": "∈", "to": " to ", "div": "/"}
_COMMANDS |= {"le": "≤", "leq": "≤", "leqslant": "≤", "ge": "≥", "geq": "≥", "geqslant": "≥"}
_COMMANDS |= {"sim": "~", "approx": "≈", "dagger": "†", "dag": "†", "ddagger": "‡", "ast": "*", "star": "*"}
_COMMANDS |= {"textendash": "–", "textemdash": "—", "textminus": "-", "texttimes": "×", "textpm": "±"}
_COMMANDS |= {"ldots": "...", "dots": "...", "quad": " ", "qquad": " ", "newline": " ", "percent": "%"}
_COMMANDS |= {"textsubscript": "_", "textsuperscript": "^", "exp": "exp", "ln": "ln", "ell": "l"}
_STYLES = (
    "text textbf textit textrm textsf texttt textsc textnormal emph mathrm mathbf mathit mathsf mathnormal "
    "boldsymbol bm mbox ensuremath num bf it rm bfseries itshape small footnotesize scriptsize centering "
    "displaystyle left right big Big bigl bigr makecell thead"
)
_COMMANDS |= dict.fromkeys(_STYLES.split(), "")

_GROUP = r"\s*\{((?:[^{}]|\{[^{}]*\})*)\}"
_FRACTION = re.compile(rf"\\(?:[dts]|nice)?frac(?:{_GROUP}{_GROUP}|\s*(\d)(\d))")
_SUPERSCRIPT = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ᵃᵇᶜᵈᵉᶠ]+")
_SUBSCRIPT = re.compile("[₀-₉ₐ-ₜᵢ-ᵪⱼ]+")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad"))
_LONGEST = 2_000


def visible(text: str) -> str:
    """`text` without zero-width characters and outer white space."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def plain(text: str) -> str:
    """A name, header or number without its markup. A command that is not known stays, to be refused."""
    if len(text) > _LONGEST:
        return text
    text = _from_html(visible(text))
    text = _SUPERSCRIPT.sub(r"^{\g<0>}", text)
    text = _SUBSCRIPT.sub(r"_{\g<0>}", text)
    # Left alone, 1½ would be normalised to 11/2.
    text = re.sub(r"(\d+) ?([¼-¾⅐-⅞])", r"(\1+\2)", text)
    text = _from_latex(unicodedata.normalize("NFKC", text))
    text = " ".join(text.split())
    while emphasis := re.fullmatch(r"(\*{1,3}|`)([^*`]+)\1((?:[_^].*)?)|_([^_]+)_", text):
        text = emphasis[4] or emphasis[2] + emphasis[3]
    return re.sub(r"_\*([^*]+)\*", r"_\1", text).strip()


def _from_html(text: str) -> str:
    text = re.sub(r"</?(?:i|b|em|strong|var|code|span)>", "", text)
    text = re.sub(r"<br ?/?>", " ", text)
    text = re.sub(r"<sub>([^<]*)</sub>", r"_{\1}", text)
    text = re.sub(r"<sup>([^<]*)</sup>", r"^{\1}", text)
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text)


def _from_latex(text: str) -> str:
    text = re.sub(r"\\(?:cite[a-z]*|footnote|tnote|label)(?:\[[^\[\]]*\])?\{[^{}]*\}", "", text)
    text = re.sub(r"\$|\\[()!]", "", text).replace("{,}", ",")
    text = re.sub(r"\\[,;: ]", " ", text)
    text = re.sub(r"\\([%&#_*\[\]])", r"\1", text)
    text = re.sub(rf"\\numrange{_GROUP}{_GROUP}", r"\1 to \2", text)
    text = re.sub(rf"\\sqrt{_GROUP}", r"sqrt(\1)", text)
    for _ in range(3):
        text = _FRACTION.sub(lambda m: f"(({m[1] or m[3]})/({m[2] or m[4]}))", text)
    text = re.sub(r"\\([A-Za-z]+)", lambda m: _COMMANDS.get(m[1], m[0] + " "), text)
    text = re.sub(r"\^\s*\{([^{}]*)\}", r"^(\1)", text)
    return re.sub(r"[{}]", "", text)
