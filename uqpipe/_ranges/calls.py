"""The text of a distribution cell, such as `normal(mean=1.7, sd=0.3)`."""

import math
import re
from dataclasses import dataclass
from itertools import pairwise

from uqpipe._errors import did_you_mean
from uqpipe._ranges.distributions import FAMILIES, Form, Law
from uqpipe._ranges.headers import folded
from uqpipe._tables.grid import cell_text
from uqpipe._tables.notation import CellError, Notation
from uqpipe._tables.numbers import outside_brackets, read_number, tidy

_FAMILY_SYNONYMS = {
    "fixed": "constant const point fest konstant fixe fijo",
    "uniform": "u unif uniforme gleichverteilt gleichverteilung",
    "loguniform": "logunif loguniforme",
    "integer": "int discreteuniform",
    "triangular": "triangle triang tri dreieck triangulaire",
    "pert": "betapert",
    "normal": "n norm gaussian normale normalverteilt normalverteilung truncatednormal truncnorm",
    "lognormal": "lognorm lognormale",
}
_FAMILY = {word: family for family, words in _FAMILY_SYNONYMS.items() for word in words.split()}
_ARGUMENT = {"min": "low", "lower": "low", "max": "high", "upper": "high", "std": "sd", "stdev": "sd"}
_ARGUMENT |= {"peak": "mode", "shape1": "alpha", "shape2": "beta", "α": "alpha", "β": "beta"}
_ARGUMENT_OF = {
    "normal": {"mu": "mean", "μ": "mean", "sigma": "sd", "σ": "sd"},
    "beta": {"a": "alpha", "b": "beta"},
}
# Every source orders and defines these families' arguments alike, so they may go unnamed.
_POSITIONAL = {"uniform": ("low", "high"), "integer": ("low", "high"), "beta": ("alpha", "beta")}


@dataclass(frozen=True)
class Call:
    """A family and its named arguments, which may include `low` and `high`."""

    family: str
    arguments: dict[str, float]

    def __str__(self) -> str:
        if not self.arguments:
            return self.family
        written = ", ".join(f"{name}={cell_text(self.arguments[name])}" for name in self.form.arguments)
        return f"{self.family}({written})"

    @property
    def form(self) -> Form:
        for form in FAMILIES[self.family]:
            if set(form.arguments) == set(self.arguments):
                return form
        raise CellError(f"lacks an argument, or has one too many. Write {_forms(self.family)}.")

    def law(self, baseline: float, low: float, high: float) -> Law:
        """The distribution on a row with these values, each NaN if not given."""
        call = self
        if takes(self.family, "mode") and not self.arguments:
            if math.isnan(baseline):
                raise CellError("takes the baseline as its mode, but the row has none. Add a baseline.")
            call = Call(self.family, {"mode": baseline})
        form = call.form
        if form.truncated:
            low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
        row = {"baseline": baseline, "low": low, "high": high}
        if lacking := [
            field for field in form.fields if not form.truncated and not math.isfinite(row[field])
        ]:
            raise CellError(f"needs a finite {' and '.join(lacking)}. Add that to the row.")
        try:
            return form.build(*(row[field] for field in form.fields), **call.arguments)
        except ArithmeticError:
            raise CellError("has arguments too large or too small to compute with.") from None


def takes(family: str, argument: str) -> bool:
    """Whether some form of `family` has this named argument."""
    return any(argument in form.arguments for form in FAMILIES[family])


def read_call(cell: str) -> Call:
    """The family and arguments in a cell. Whether they fit together is for `Call.law` to say."""
    parts = re.fullmatch(r"([^()\[\]]*)(?:[(\[](.*)[)\]])?", tidy(cell))
    word = folded(parts[1]).removesuffix("distribution").replace(" ", "") if parts else ""
    family = _FAMILY.get(word, word)
    if not parts or family not in FAMILIES:
        raise CellError(
            f"is not a known distribution.{did_you_mean(word, FAMILIES)} Use {', '.join(FAMILIES)}."
        )
    pieces = _pieces((parts[2] or "").strip())
    notation = Notation.of(pieces)
    if not all("=" in piece for piece in pieces):
        names = _POSITIONAL.get(family, ())
        if len(names) != len(pieces) or any("=" in piece for piece in pieces):
            raise CellError(
                f"has unnamed arguments, which sources define differently. Write {_forms(family)}."
            )
        pieces = [f"{name}={piece}" for name, piece in zip(names, pieces, strict=True)]
    arguments: dict[str, float] = {}
    synonyms = _ARGUMENT | _ARGUMENT_OF.get(family, {})
    for piece in pieces:
        written, _, value = (part.strip() for part in piece.partition("="))
        name = synonyms.get(written.casefold(), written.casefold())
        if name in arguments or not (name in ("low", "high") or takes(family, name)):
            raise CellError(f'has an unknown or repeated argument "{written}". Write {_forms(family)}.')
        try:
            arguments[name] = read_number(value, notation)
        except CellError as error:
            raise CellError(f"has an argument {name} that {error}") from None
    return Call(family, arguments)


def _pieces(text: str) -> list[str]:
    """The arguments. A comma between digits may be a decimal mark, so it separates as a last resort."""
    for separator in (";", r",(?!\d)", ","):
        if (cuts := outside_brackets(separator, text)) and (separator != "," or "=" not in text):
            edges = [-1, *(cut.start() for cut in cuts), len(text)]
            return [text[start + 1 : end].strip() for start, end in pairwise(edges)]
    return [text] if text else []


def _forms(family: str) -> str:
    written = []
    for form in FAMILIES[family]:
        names = form.arguments if form.truncated else (*form.fields, *form.arguments)
        written.append(f"{family}({', '.join(f'{name}=...' for name in names)})")
    return family if family == "fixed" else " or ".join(written)
