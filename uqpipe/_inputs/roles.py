"""The roles that a column can have, by what its header says or by the user's word in --columns."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from uqpipe._errors import InputError, did_you_mean
from uqpipe._tables.grid import Row, cell_text, quoted
from uqpipe._tables.markup import plain, unaccented

NUMERIC = ("baseline", "low", "high", "range", "mean", "sd")
VALUED = (*NUMERIC, "distribution")
TEXTS = ("unit", "description", "source", "group")
FLAGS = ("fixed", "varied", "integer")
# "scale" says whether a range is logarithmic.
ROLES = ("name", *VALUED, *TEXTS, "scale", *FLAGS)
LEVEL = r"(?:\b\d\d(?:\.\d)? ?% ?)?\b(?:C[Ir]I?|UI|HDI|HPD|BCI|IQR|(?:confidence|credible)(?: intervals?)?)\b"
# English, German, French, Spanish and Portuguese, without accents and without the words of _FILLER.
_SYNONYMS = {
    "name": "parameter, param, par, symbol, name, variable, input, factor, notation, parameter symbol, "
    "parameter name, variable name, model parameter, parametre, symbole, nom, parametro, simbolo, nombre, "
    "nome",
    "baseline": "value, baseline, base, base case, base line, default, nominal, estimate, estimated, point "
    "estimate, best estimate, central, central estimate, typical, fitted, assumed, parameter value, "
    "reference value, mode, most likely, wert, basiswert, basis, ausgangswert, standardwert, schatzwert, "
    "valeur, valor, valeur reference, valor referencia, nominale",
    "low": "low, lower, min, minimum, lb, lo, from, lowest, untergrenze, untere, unten, minimalwert, von, "
    "inferieure, inf, minimale, inferior, minimo, bas, bajo",
    "high": "high, upper, max, maximum, ub, hi, to, highest, obergrenze, obere, oben, maximalwert, bis, "
    "superieure, sup, maximale, superior, maximo, haut, alto",
    "range": "range, interval, bound, limit, min max, low high, parameter range, plausible range, sampling "
    "range, uncertainty range, possible range, bereich, wertebereich, intervall, spanne, spannweite, plage, "
    "intervalle, fourchette, rango, intervalo, faixa",
    "mean": "mean, average, mittelwert, moyenne, media",
    "sd": "sd, std, stdev, std dev, s d, standard deviation, standardabweichung, ecart type, desviacion "
    "estandar, desviacion tipica, desvio padrao",
    "distribution": "distribution, dist, distr, pdf, prior, prior distribution, probability distribution, "
    "distribution type, sampling distribution, verteilung, loi, distribucion, distribuicao",
    "unit": "unit, dimension, einheit, einheiten, unite, unidad, unidade, unidades",
    "description": "description, meaning, definition, interpretation, biological meaning, parameter "
    "description, label, beschreibung, bedeutung, signification, descripcion, significado, descricao",
    "source": "source, reference, ref, citation, quelle, referenz, fuente, referencia, fonte",
    "group": "group, gruppe, groupe, grupo",
}
_ROLE = {word: role for role, words in _SYNONYMS.items() for word in words.split(", ")}
_FILLER = re.compile("value|bound|limit|range|of|de|used|valeur|valor|borne|limite|grenze")
# Any other header goes by the first of these roles for which it has a word.
_KEYWORDS = {
    "source": "source reference ref citation literature",
    "description": "description desc descr meaning definition interpretation explanation",
    "unit": "unit dimension",
    "sd": "sd se std stdev stddev stderr sem deviation error",
    "range": "range interval ci cri ui hdi hpd iqr",
    "low": "low lower min minimum lb lo ll lcl lci lwr lbound lowerbound minval pmin xmin lowest",
    "high": "high upper max maximum ub hi ul ucl uci upr up ubound upperbound maxval pmax xmax highest",
    "mean": "mean average avg",
    "baseline": "value val baseline base basecase default nominal estimate est median initial init guess "
    "best mle central mid",
    "distribution": "distribution dist distr distrib prior pdf density",
    "name": "parameter param parm par symbol sym name variable var id identifier code key abbreviation term",
}
_WORD_ROLE = {word: role for role, words in _KEYWORDS.items() for word in words.split()}
_WHOLE = {
    "fixed": r"(?:is )?(?:fixed|fix|constant|const|frozen)",
    "varied": r"(?:is |to )?(?:vary|varied|varying|fit|free|sampled?|calibrated?|optimi[sz]ed?|uncertain)",
    "integer": r"(?:is )?(?:integer|int|discrete)",
    "scale": r"(?:parameter |sampling |sample |is |use )?(?:scale|log(?:10| ?scale| ?uniform)?)",
    "argument": r"(?:(?:dist|distr|distribution|prior|psa) )?(?:(?:p|par|parm|param|parameter|arg|shape|v)"
    r" ?[1-4abc]"
    r"|alpha|beta|[abcαβμσ]|mu|sigma|shape|rate|meanlog|sdlog)"
    r"|(?:dist|distr|distribution|prior|psa) (?:parameter|param|par|arg|argument)s?|hyperparameters?|args",
}
ColumnsLike = str | Mapping[str, str | int]
# By role: a header, a position from 1, or "" for no column at all.
Choices = Mapping[str, str | int]
_KEYS = {"parameter" if role == "name" else role: role for role in ROLES}
_EXAMPLE = "parameter=Symbol,baseline=Est,low=3,high=4"
_ENTRY = r"\s*[A-Za-z]+\s*=(?!=)"


@dataclass(frozen=True)
class Said:
    """A header that `is_sure` is a name of its role. Any other has a word of it, and cells must agree."""

    role: str = ""
    is_sure: bool = False


SURE_NAME = Said("name", is_sure=True)


def folded(text: str) -> str:
    """Lower-case words without markup, accents or punctuation."""
    return " ".join(re.findall(r"[^\W_]+", unaccented(plain(text).casefold())))


@lru_cache(maxsize=8192)
def role_of(header: str) -> Said:
    if len(header) > 120 or not re.search(r"[^\d.,+eE -]|^[eE]", header):
        return Said()
    text = plain(header)
    bare = re.sub(r"\^\([^()]*\)|\([^()]*\)|\[[^\[\]]*\]", " ", text)
    words = folded(bare).split()
    singular = [word.removesuffix("s") for word in words]
    for phrase in (words, singular, [word for word in singular if not _FILLER.fullmatch(word)]):
        if role := _ROLE.get(" ".join(phrase)):
            return Said(role, is_sure=True)
    if role := {"value range": "range", "value and range": "baseline"}.get(" ".join(singular)):
        return Said(role, is_sure=True)
    if (share := _quantile(text)) is not None:
        return Said("low" if share < 0.5 else "high" if share > 0.5 else "baseline")
    return Said(_by_keyword(bare) or _by_keyword(text))


def is_synonym(header: str) -> bool:
    """Whether a header is, word for word, one of the names of a role."""
    words = folded(re.sub(r"\([^()]*\)", " ", header)).removesuffix("s")
    return words in _ROLE or words == "value range"


def _by_keyword(text: str) -> str:
    words = folded(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID|CI|\d)|(?<=[A-Z])(?=\d)", " ", text)).split()
    if whole := [role for role, form in _WHOLE.items() if re.fullmatch(form, " ".join(words))]:
        return whole[0]
    if re.search(r"\b(?:p val|pval|index|indices|elasticit|prcc|width)", " ".join(words)):
        return ""
    found = {_WORD_ROLE.get(word) or _WORD_ROLE.get(word.removesuffix("s")) for word in words}
    if {"low", "high"} <= found or (not {"low", "high"} & found and {"bound", "bounds", "limits"} & {*words}):
        found = found - {"low", "high"} | {"range"}
    if {"low", "high"} & found:
        found.discard("range")
    if found & {"mean", "baseline"}:
        # As in "Mean ± SD" and "Value [Ref]", the rest is in the value's cell.
        found -= {"source", "unit"} if "baseline" in found else set()
        found -= {"sd"} if re.search(r"±|\+/-", text) else set()
    return next((role for role in _KEYWORDS if role in found), "")


def _quantile(header: str) -> float | None:
    """The probability in a header such as 2.5%, q97.5 or "5th percentile"."""
    found = re.fullmatch(
        r"(?:q|quantile|pct|hdi|ci|X)?[ _.]?(0?0[.]\d+|(?:0?2[.]?5|0?5|10|50|75|90|95|97[.]?5|3|97))"
        r"(?: ?%|\.|(?:th)? ?(?:percentile|quantile))?",
        header,
        re.IGNORECASE,
    )
    if not found or found[1] == header:
        return None
    number = {"025": 2.5, "975": 97.5}.get(found[1], float(found[1]))
    return number if number < 1 else number / 100


def level_in(text: str) -> float | None:
    """The probability that a header or a label says its interval holds; 0 if it is only said to be a CI."""
    text = plain(text)
    if (share := _quantile(text)) is not None:
        return round(abs(1 - 2 * share), 6) or None
    spaced = re.sub(r"(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])|_|\.(?!\d)", " ", text)
    ends = re.search(r"(?<![\d.])(\d\d?) ?(?:th|%)? ?[-–,] ?(\d\d)(?![\d.])", spaced)
    if ends and int(ends[1]) + int(ends[2]) == 100:
        return abs(int(ends[2]) - int(ends[1])) / 100
    if re.search(r"(?<![\d.])(?:2|97)\.5(?!\d)", spaced):
        return 0.95
    if number := re.search(r"(?<![\d.±])(?<!± )(80|89|90|95|99)(?![\d.])", spaced):
        return int(number[1]) / 100
    if re.search(r"(?i)\biqr\b", spaced):
        return 0.5
    return 0.0 if re.search(rf"{LEVEL}|\b[lu]c[il]\b", spaced, re.IGNORECASE) else None


def read_choices(columns: object) -> Choices:
    if columns is None:
        return {}
    if isinstance(columns, str):
        pairs = [entry.partition("=") for entry in re.split(f",(?={_ENTRY})", columns)]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(f"columns is {quoted(columns)}. Write it like {_EXAMPLE}.")
        entries = [(key.strip(), column) for key, _, column in pairs]
    elif isinstance(columns, Mapping):
        entries = list(columns.items())
    else:
        raise InputError(f'columns is a {type(columns).__name__}. Give a dict, or text like "{_EXAMPLE}".')
    choices: dict[str, str | int] = {}
    for key, column in entries:
        if (role := _KEYS.get(str(key).casefold())) is None:
            raise InputError(
                f"columns has the key {quoted(str(key))}.{did_you_mean(str(key), _KEYS)} "
                f"Put one of {', '.join(_KEYS)} before the = and the table's own header after it."
            )
        if role in choices:
            raise InputError(f"columns gives {key} twice. Keep one.")
        choices[role] = _column(key, column)
    return choices


def _column(key: str, column: object) -> str | int:
    text = re.sub(r"""^(["'])(.*)\1$""", r"\2", str(column).strip())
    if isinstance(column, bool) or not isinstance(column, str | int) or re.fullmatch(r"0+|-\d+", text):
        raise InputError(f"columns gives {key} as {column!r}. Give a header, or a position from 1.")
    return int(text) if re.fullmatch(r"[0-9]{1,5}", text) and text == str(column).strip() else text


def is_choice(entry: object) -> bool:
    return isinstance(entry, str) and bool(re.match(_ENTRY, entry))


def split_columns(columns: object) -> tuple[Any, ColumnsLike | None]:
    """`simulate` has expressions as its columns too. Those, and the entries that are about the table."""
    if isinstance(columns, Mapping) and set(columns) <= set(_KEYS):
        return None, columns
    is_several = isinstance(columns, Iterable) and not isinstance(columns, str)
    entries = list(columns) if is_several else [columns]  # type: ignore[call-overload]
    chosen = [str(entry) for entry in entries if is_choice(entry)]
    if not chosen:
        return entries if is_several else columns, None
    return [entry for entry in entries if entry not in chosen] or None, ",".join(chosen)


def named_headers(choices: Choices) -> list[str]:
    return [choice for choice in choices.values() if isinstance(choice, str) and choice]


def position_of(header: Row, column: str | int) -> list[int]:
    """The columns, from 0, that have this header or position."""
    if isinstance(column, int):
        return [column - 1]
    texts = [cell_text(cell) for cell in header.cells]
    exact = [at for at, text in enumerate(texts) if text == column]
    return exact or [at for at, text in enumerate(texts) if folded(text) == folded(column) != ""]


def written(of: Mapping[str, int]) -> str:
    """The option that would give these columns, counted from 0."""
    keys = {role: key for key, role in _KEYS.items()}
    return "--columns " + ",".join(f"{keys[role]}={of[role] + 1}" for role in ROLES if role in of)
