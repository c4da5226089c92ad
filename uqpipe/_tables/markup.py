"""LaTeX, HTML and Markdown in a cell, reduced to plain text with `_` and `^`."""

import html
import re
import unicodedata
from functools import lru_cache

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
_COMMANDS |= {"prime": "'", "lbrack": "[", "rbrack": "]", "per": " per ", "log": "log", "circ": "°"}
_COMMANDS |= {"simeq": "≈", "rightarrow": "→", "textbar": "|", "textless": "<", "textgreater": ">"}
_COMMANDS |= {"micro": "μ", "milli": "m", "kilo": "k", "gram": "g", "litre": "L", "liter": "L"}
_COMMANDS |= {"metre": "m", "meter": "m", "centi": "c", "squared": "^2", "cubed": "^3", "propto": "∝"}
_UNITS = "second minute hour day week month year min max"
_COMMANDS |= {word: word for word in _UNITS.split()}
_STYLES = (
    "text textbf textit textrm textsf texttt textsc textnormal emph mathrm mathbf mathit mathsf mathnormal "
    "boldsymbol bm mbox ensuremath num bf it rm bfseries itshape small footnotesize scriptsize centering "
    "displaystyle left right big Big bigl bigr makecell thead shortstack mathcal mathscr mathbb mathtt "
    "operatorname underline hbox si unit url tiny normalsize large raggedright raggedleft arraybackslash "
    "hfill noindent strut xspace protect cal sf tt sc em textstyle scriptstyle pmb"
)
_COMMANDS |= dict.fromkeys(_STYLES.split(), "")

_GROUP = r"\s*\{((?:[^{}]|\{[^{}]*\})*)\}"
_FRACTION = re.compile(rf"\\(?:[dts]|nice)?frac(?:{_GROUP}{_GROUP}|\s*(\d)(\d))")
_CITATION = re.compile(
    r"\\(?:[a-z]*cite[a-zA-Z]*\*?|(?:eq|auto|c|C)?ref)\s*(?:\[[^\[\]]*\]){0,2}\{([^{}]*)\}"
)
# Notes, and arguments that give a colour, a size or a place.
_UNSEEN = re.compile(
    r"\\(?:footnote|tnote|tablefootnote|label|(?:text)?color|[hv]space\*?|[hv]?phantom|(?:par|rotate|raise|p)box"
    rf"|rule(?:\[[^\[\]]*\])?\{{[^{{}}]*\}})(?:\[[^\[\]]*\])?{_GROUP}"
    r"|\\(?:footnotemark|makecell|thead|shortstack|num)(?:\[[^\[\]]*\])?(?![a-z])"
    rf"|\\begin\{{minipage\}}(?:\[[^\[\]]*\])*{_GROUP}|\\(?:begin|end)\{{\w+\*?\}}"
)
_ACCENTS = {"tilde": "\u0303", "hat": "\u0302", "bar": "\u0304", "overline": "\u0304", "dot": "\u0307"}
_ACCENTS |= {"'": "\u0301", "`": "\u0300", '"': "\u0308", "~": "\u0303", "^": "\u0302"}
_ACCENTED = re.compile(
    rf"\\(?:wide)?((?:tilde|hat|bar|overline|dot)(?![a-z])|['`\"~^])(?:{_GROUP}|\s*(\\[A-Za-z]+|\w))"
)
_RAISED = str.maketrans("0123456789+-−–", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻")
_SUPERSCRIPT = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ᵃᵇᶜᵈᵉᶠ]+")
_SUBSCRIPT = re.compile("[₀-₉ₐ-ₜᵢ-ᵪⱼ]+")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad"))
_LONGEST = 2_000


def visible(text: str) -> str:
    """`text` without zero-width characters and outer white space."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


@lru_cache(maxsize=16384)
def plain(text: str) -> str:
    """A name, header or number without its markup. A command that is not known stays, to be refused."""
    if len(text) > _LONGEST:
        return text
    if not re.search(r"[^\w\s.,()\[\]/%+-]|_|[^\x00-\x7f]", text):
        return " ".join(text.split())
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


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def raised(text: str) -> str:
    """`text` as a superscript."""
    digits = text.strip().translate(_RAISED)
    return digits if _SUPERSCRIPT.fullmatch(digits) or not digits else f"^({text.strip()})"


def readable(text: str) -> str:
    """A typeset description, unit or source as the plain text that a reader would see."""
    if len(text) > _LONGEST:
        return text
    text = _CITATION.sub(lambda m: f"[{m[1].replace(',', ', ')}]", text)
    text = re.sub(r"\\href\{[^{}]*\}|(?<=\])\((?:https?:|#)[^() ]*\)", "", text)
    text = re.sub(r"(?<![\w*])(\*{1,3}|`|_{1,2})(?=[^\s*_])([^*`]+?)(?<=\S)\1(?![\w*])", r"\2", text)
    # A dollar sign that opens no formula is one to show.
    text = re.sub(r"(\$[^$]+\$(?!\d))|\\?\$", lambda m: m[1] or "\0", text.replace(r"\$", "\0"))
    text = _from_latex(_from_html(visible(text)).replace(r"\cdot", "·").replace(r"\textbackslash", "\1"))
    text = re.sub(r"\\(?:[A-Za-z]+ )?", "", text).replace("\0", "$").replace("\1", "\\")
    text = re.sub(r" ?\^(?:\(([^()]*)\)|(\d))", lambda m: raised(m[1] or m[2] or ""), text)
    text = re.sub(r"\(\((\w+)\)/\((\w+)\)\)", r"\1/\2", text)
    text = text.replace("---", "—").replace("--", "–").replace("``", "“").replace("''", "”")
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _from_html(text: str) -> str:
    text = re.sub(r"</?(?:i|b|em|strong|var|code|span|center|p)(?: [^<>]*)?>", "", text)
    text = re.sub(r"<br ?/?>", " ", text)
    text = re.sub(r"<sub>([^<]*)</sub>|(?<=\w)~(\w+)~", lambda m: f"_{{{m[1] or m[2] or ''}}}", text)
    text = re.sub(r"<sup>([^<]*)</sup>|\^([-−]?\w+)\^(?!\w)", lambda m: f"^{{{m[1] or m[2] or ''}}}", text)
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text)


def _without_mark(command: re.Match[str]) -> str:
    is_known = command[1] in _COMMANDS or command[1].removeprefix("wide") in _ACCENTS or command[1] == "sqrt"
    return command[0] if is_known or not command.string[: command.start()].strip("$ ") else ""


def _from_latex(text: str) -> str:
    if not re.search(r"[\\${}]", text):
        return text
    text = _UNSEEN.sub("", _CITATION.sub("", text.replace("\\\\", " ")))
    # Authors define their own commands for a footnote's letter.
    text = re.sub(r"(?<![_^])\\([A-Za-z]+)\{[a-z*]\}(?=[\s$]*$)", _without_mark, text)
    text = re.sub(r"(?<=[A-Za-z])\$(?=[A-Za-z])", "{}", text)
    text = re.sub(r"\^(?:\{\\circ\}|\\circ\b)", "°", text)
    text = re.sub(r"\\?\$|\\[()!/-]", "", text).replace("{,}", ",")
    text = re.sub(r"\\[,;: ]", " ", text)
    text = re.sub(r"\\([%&#_*\[\]])|\\[{}]", lambda m: m[1] or "", text)
    text = re.sub(rf"\\(?:num|SI|qty)range(?:\[[^\[\]]*\])?{_GROUP}{_GROUP}", r"\1 to \2 ", text)
    text = re.sub(rf"\\(?:SI|qty)(?:\[[^\[\]]*\])?{_GROUP}{_GROUP}", r"\1 \2", text)
    text = re.sub(rf"\\sqrt{_GROUP}", r"sqrt(\1)", text)
    text = re.sub(r"\{([^{}]*)\\over\b([^{}]*)\}", r"\\frac{\1}{\2}", text)
    text = _ACCENTED.sub(lambda m: (m[2] or m[3] or "") + _ACCENTS[m[1]], text)
    for _ in range(3):
        text = _FRACTION.sub(lambda m: f"(({m[1] or m[3]})/({m[2] or m[4]}))", text)
    text = re.sub(r"\\([A-Za-z]+)", lambda m: _COMMANDS.get(m[1], m[0] + " "), text)
    text = re.sub(r"\^\s*\{((?:[^{}]|\{[^{}]*\})*)\}", r"^(\1)", text)
    return re.sub(r"[{}]", "", text)
