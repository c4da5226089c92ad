"""What each column of a parameter table holds."""

import re
import unicodedata
from dataclasses import dataclass

from uqpipe._ranges.names import canonical, is_symbol
from uqpipe._tables.grid import Row, Table, cell_text, quoted, refusal
from uqpipe._tables.markup import plain

EXPECTED = (
    "A parameter table needs a header with a name column (parameter, symbol) and baseline, low and high, "
    "range or distribution, as in: parameter,baseline,low,high"
)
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
NUMERIC = ("baseline", "low", "high", "range", "mean", "sd")


@dataclass(frozen=True)
class Columns:
    """The column of each role that the table has, and the columns that have no role."""

    of: dict[str, int]
    unused: tuple[int, ...]


def folded(text: str) -> str:
    """Lower-case words without markup, accents or punctuation."""
    letters = unicodedata.normalize("NFD", plain(text).casefold())
    return " ".join(re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c))))


def _role(header: str) -> str | None:
    if len(header) > 80:
        return None
    words = folded(re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", plain(header))).split()
    singular = [word.removesuffix("s") for word in words]
    for phrase in (words, singular, [word for word in singular if not _FILLER.fullmatch(word)]):
        if role := _ROLE.get(" ".join(phrase)):
            return role
    return {"value range": "range", "value and range": "baseline"}.get(" ".join(singular))


def _roles(row: Row) -> list[str | None]:
    roles = [_role(cell_text(cell)) for cell in row.cells[:200]]
    # pandas and R leave the header over row labels empty.
    if "name" not in roles and roles and row.cells[0] == "":
        roles[0] = "name"
    return roles


def is_header(row: Row) -> bool:
    roles = _roles(row)
    return "name" in roles and any(role in (*NUMERIC, "distribution") for role in roles)


def read_columns(table: Table) -> Columns:
    roles, header = _roles(table.header), table.header
    _settle_names(roles, table)
    # A "Range" header that spans two columns stands over low and high.
    if "range" in roles and not {"low", "high"} & set(roles):
        at = roles.index("range")
        if header.cells[at + 1 : at + 2] == ("",) and any(row.at(at + 1) != "" for row in table.rows):
            roles[at : at + 2] = ["low", "high"]
    of: dict[str, int] = {}
    problems = []
    for column, role in enumerate(roles):
        place = f"{table.origin}:{header.line}: the column {quoted(header.at(column))}"
        if role in NUMERIC and re.search(
            r"%|10 ?[-−^]|000|\dE|\blog|\bln\b", plain(str(header.at(column))), re.I
        ):
            problems.append(
                f"{place} has a scale or a level in its header. Put plain values in the cells, "
                "with % or the power of ten in each, and shorten the header."
            )
        if role in of and role in (*NUMERIC, "distribution"):
            problems.append(
                f"{place} and the column {quoted(header.at(of[role]))} both give the {role}. "
                "Remove or rename one."
            )
        elif role:
            of.setdefault(role, column)
    if problems:
        raise refusal(table.origin, problems)
    return Columns(of, tuple(column for column in range(len(header.cells)) if column not in of.values()))


def _settle_names(roles: list[str | None], table: Table) -> None:
    """Of columns such as "Parameter" and "Symbol", the one with symbols names the rows."""

    def merit(column: int) -> tuple[bool, int]:
        symbols = sum(is_symbol(canonical(cell_text(row.at(column)))) for row in table.rows)
        return folded(cell_text(table.header.at(column))).startswith(("symbol", "simbolo")), symbols

    candidates = [column for column, role in enumerate(roles) if role == "name"]
    if len(candidates) > 1:
        candidates.remove(max(candidates, key=merit))
        for column in candidates:
            roles[column] = None if "description" in roles else "description"
