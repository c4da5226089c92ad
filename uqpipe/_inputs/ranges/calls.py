"""The text of a distribution cell, such as `normal(mean=1.7, sd=0.3)`."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from uqpipe._errors import did_you_mean
from uqpipe._inputs.ranges.distributions import FAMILIES, Form, Law, names_by_mean
from uqpipe._inputs.roles import folded
from uqpipe._tables.grid import cell_text
from uqpipe._tables.intervals import read_interval
from uqpipe._tables.markup import plain
from uqpipe._tables.numbers import (
    CellError,
    NumberFormat,
    read_infinity,
    read_number,
    split_outside_brackets,
    tidy,
)
from uqpipe._tables.units import check_one_unit, split_units

_FAMILY_SYNONYMS = {
    "fixed": "fix constant const point fest konstant fixe fijo",
    "uniform": "u unif runif dunif real float continuous uniforme gleichverteilt gleichverteilung",
    "loguniform": "logunif loguniforme logu",
    "integer": "int discreteuniform",
    "triangular": "triangle triang tri dreieck triangulaire",
    "pert": "betapert",
    "normal": "n norm rnorm dnorm gaussian normale normalverteilt normalverteilung truncatednormal truncnorm",
    "lognormal": "lognorm lognormale lnorm logn",
    "exponential": "exp expon",
}
_FAMILY = {word: family for family, words in _FAMILY_SYNONYMS.items() for word in words.split()}
_ARGUMENT = {"min": "low", "lower": "low", "max": "high", "upper": "high", "std": "sd", "stdev": "sd"}
_ARGUMENT |= {"peak": "mode", "shape1": "alpha", "shape2": "beta", "α": "alpha", "β": "beta"}
_ARGUMENT_OF = {
    "normal": {"mu": "mean", "μ": "mean", "sigma": "sd", "σ": "sd"},
    "beta": {"a": "alpha", "b": "beta"},
}
# Every source orders and defines these families' arguments alike, so they may go unnamed.
_POSITIONAL: dict[str, tuple[str, ...]] = {
    "uniform": ("low", "high"),
    "integer": ("low", "high"),
    "beta": ("alpha", "beta"),
}


@dataclass(frozen=True)
class Call:
    """A family and its named arguments, which may include `low` and `high`.

    If it `is_inverted`, as `1/uniform` is, they describe the reciprocal of the parameter.
    """

    family: str
    arguments: dict[str, float]
    is_inverted: bool = False
    doubt: str = field(default="", compare=False)
    unit: str = field(default="", compare=False)

    def __str__(self) -> str:
        family = "1/" * self.is_inverted + self.family
        if not self.arguments:
            return family
        written = ", ".join(f"{name}={cell_text(self.arguments[name])}" for name in self.form.arguments)
        return f"{family}({written})"

    @property
    def form(self) -> Form:
        for form in FAMILIES[self.family]:
            if set(form.arguments) == set(self.arguments):
                return form
        raise CellError(f"lacks an argument, or has one too many. Write {_forms(self.family)}.")

    def law(self, baseline: float, low: float, high: float) -> Law:
        """The distribution on a row with these values, each NaN if not given."""
        call = self
        if self.is_inverted:
            # Rounding gives back the whole numbers of a duration.
            turned = (float(f"{1 / x:.15g}") if x > 0 else math.nan for x in (baseline, high, low))
            return Call(self.family, self.arguments).law(*turned).inverted()
        if takes(self.family, "mode") and not self.arguments:
            if math.isnan(baseline):
                raise CellError("takes the baseline as its mode, but the row has none. Add a baseline.")
            call = Call(self.family, {"mode": baseline})
        form = call.form
        if form.truncated:
            low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
        row = {"baseline": baseline, "low": low, "high": high}
        if lacking := [name for name in form.fields if not form.truncated and not math.isfinite(row[name])]:
            raise CellError(f"needs a finite {' and '.join(lacking)}. Add that to the row.")
        try:
            return form.build(*(row[name] for name in form.fields), **call.arguments)
        except ArithmeticError:
            raise CellError("has arguments too large or too small to compute with.") from None


def takes(family: str, argument: str) -> bool:
    """Whether some form of `family` has this named argument."""
    return any(argument in form.arguments for form in FAMILIES[family])


def family_of(text: str) -> str:
    """The family that `text` starts with, up to any bracket; or nothing."""
    head = re.split(r"[(\[]", plain(text))[0]
    word = folded(head).removesuffix("distribution").replace(" ", "") if len(head) < 40 else ""
    family = _FAMILY.get(word, word)
    return family if family in FAMILIES else ""


def argument_name(family: str, written: str) -> str:
    """The family's own name for an argument, or nothing if it has no such one."""
    word = re.sub(r"^log(mean|sd)$", r"\1log", re.sub(r"[ _.-]", "", plain(written).casefold()))
    name = (_ARGUMENT | _ARGUMENT_OF.get(family, {})).get(word, word)
    return name if name in ("low", "high") or takes(family, name) else ""


def read_call(cell: str, names: Sequence[str] = (), mean: float | None = None) -> Call:
    """The family and arguments in a cell. Whether they fit together is for `Call.law` to say.

    Unnamed arguments may be settled by `names` from the header, or by the `mean` that the row gives.
    """
    parts = re.fullmatch(r"(1 ?/ ?)?([^()\[\]]*)(?:[(\[](.*)[)\]])?", tidy(cell))
    if not parts or not (family := family_of(parts[2])):
        hint = did_you_mean(folded(parts[2]).replace(" ", "") if parts else "", FAMILIES)
        raise CellError(f"is not a known distribution.{hint} Use {', '.join(FAMILIES)}.")
    pieces = _pieces((parts[3] or "").strip())
    pieces = [re.sub(r"^([^\W\d]+)(?: ?: ?| )(?=[\d.+-])", r"\1=", piece) for piece in pieces]
    notation, doubt = NumberFormat.of(pieces), ""
    if not all("=" in piece for piece in pieces):
        pieces, doubt = _with_names(family, pieces, names, mean)
    arguments: dict[str, float] = {}
    units: set[str] = set()
    for piece in pieces:
        written, _, value = (part.strip() for part in piece.partition("="))
        name = argument_name(family, written)
        if name in arguments or not name:
            raise CellError(f'has an unknown or repeated argument "{written}". Write {_forms(family)}.')
        try:
            value, written_units = split_units(tidy(value))
            units |= written_units
            arguments[name] = read_infinity(value) or read_number(value, notation)
        except CellError as error:
            raise CellError(f"has an argument {name} that {error}") from None
    check_one_unit(units)
    # A rate's unit is the reciprocal of the parameter's.
    unit = "" if "rate" in arguments else min(units, default="")
    return Call(family, arguments, bool(parts[1]), doubt, unit)


def _with_names(
    family: str, pieces: list[str], headed: Sequence[str], mean: float | None
) -> tuple[list[str], str]:
    """Unnamed arguments as named ones, and a warning if their names had to be inferred."""
    names, doubt = _POSITIONAL.get(family, ()), ""
    if len(pieces) == 1 and names == ("low", "high"):
        ends = read_interval(pieces[0], NumberFormat.of(pieces), range_column=True).bounds
        pieces = list(map(repr, ends)) if ends else pieces
    if len(headed) == len(pieces) and all(argument_name(family, name) for name in headed):
        names = tuple(headed)
    elif family == "normal" and len(pieces) == 2 and (sd := re.fullmatch(r"(.+)\^\(?2\)?", pieces[1])):
        names, pieces = ("mean", "sd"), [pieces[0], sd[1]]
    elif not names and not any("=" in piece for piece in pieces):
        try:
            numbers = [read_number(piece, NumberFormat.of(pieces)) for piece in pieces]
        except CellError:
            numbers = []
        if takes(family, "mode") and len(numbers) == 3 and numbers[0] == min(numbers):
            names = ("low", "mode", "high") if numbers[1] <= numbers[2] else ("low", "high", "mode")
        elif takes(family, "mode") and len(numbers) == 3 and numbers[1] < numbers[0] < numbers[2]:
            names, doubt = ("mode", "low", "high"), f"has {family}'s numbers read as its mode, low and high."
        elif family == "loguniform" and len(numbers) == 2 and min(numbers) > 0:
            names = ("low", "high")
            if min(numbers) >= 1 and max(numbers) <= 30:
                doubt = "has loguniform's two numbers read as its bounds, not as their logarithms."
        elif mean is not None and (names := names_by_mean(family, numbers, mean)):
            doubt = (
                f"has {family}'s numbers read as {' and '.join(names)}, which makes its baseline the mean."
            )
    if len(names) != len(pieces) or any("=" in piece for piece in pieces):
        raise CellError(f"has unnamed arguments, which sources define differently. Write {_forms(family)}.")
    return [f"{name}={piece}" for name, piece in zip(names, pieces, strict=True)], doubt


def _pieces(text: str) -> list[str]:
    """The arguments. A comma between digits may be a decimal mark, so it separates as a last resort."""
    for separator in (";", r",(?!\d)", ","):
        pieces = split_outside_brackets(separator, text)
        if len(pieces) > 1 and (separator != "," or "=" not in text):
            return pieces
    return [text] if text else []


def _forms(family: str) -> str:
    written = []
    for form in FAMILIES[family]:
        names = form.arguments if form.truncated else (*form.fields, *form.arguments)
        written.append(f"{family}({', '.join(f'{name}=...' for name in names)})")
    return family if family == "fixed" else " or ".join(written)
