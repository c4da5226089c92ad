"""From one row's cells to a parameter."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from uqpipe._inputs.ranges.cells import (
    CITATION,
    LOG_WORDS,
    VALUES,
    CellKind,
    is_formula,
    is_list,
    is_origin,
    kind_of,
    parts_of,
    worded_parts,
)
from uqpipe._inputs.ranges.entries import Entry
from uqpipe._inputs.ranges.names import canonical, spelling
from uqpipe._inputs.ranges.parameter import Parameter
from uqpipe._inputs.ranges.statement import Context, Statement
from uqpipe._inputs.roles import FLAGS, TEXTS, VALUED
from uqpipe._tables.grid import Cell, cell_text, quoted, unguard_text
from uqpipe._tables.intervals import Interval, around, read_interval
from uqpipe._tables.markup import plain
from uqpipe._tables.numbers import CellError, is_missing, read_infinity, read_number
from uqpipe._tables.units import check_one_unit, scale_in

# Truncation that leaves less than this is more likely a slip of units than a wish.
_LITTLE_MASS = 0.01
# A range such as ±20% needs the baseline first.
_ORDER = ("low", "high", "mean", "sd", "baseline", "range", "distribution", "scale", *FLAGS)
_SEVERAL = "lists several values. Keep one, give each its own row, or write a range as 'low to high'."
_SHARE = re.compile(r"([+-]) ?([\d.,]+ ?%)")
_RANGED = r"range|ci\b|interval|min|bound"
_SD = r"[(±] ?(?:s\.?[de]\.?m?|std\w*|standard \w+)\)?$"


class RowReader:
    """Gathers what a row's cells say, each of which may give several of baseline, low and high."""

    def __init__(self, entry: Entry, place: str, context: Context) -> None:
        self.entry, self.place, self.context = entry, place, context
        self.problems: list[str] = []
        self._units: set[str] = set()
        self._sources: list[str] = []
        self._cells = {role: cell for role, cell in entry.cells.items() if not is_missing(cell)}
        # An apostrophe keeps a name as it is.
        self._written = "'" + entry.written.removeprefix("'") if context.is_saved else entry.written
        self._name = canonical(self._written)
        self._said = Statement(context, list(entry.warnings))

    @property
    def is_blank(self) -> bool:
        """Whether the row has only words or a formula where its numbers should be."""
        cells = [cell for role, cell in self._cells.items() if role in VALUED]
        return not self.entry.arguments and all(map(_is_words, cells))

    def read(self) -> Parameter | None:
        """The row's parameter, or None with the reasons in `problems`."""
        if not self.entry.arguments and not set(self._cells) & set(VALUED):
            self.problems.append(
                f"{self.place}: {self._name} has no value. Give it a baseline, a range or a distribution."
            )
        for role in _ORDER:
            if role in self._cells:
                with self._reading(role):
                    self._read_cell(role, self._cells[role])
        if not self.problems:
            with self._reading(""):
                check_one_unit(self._units)
        if not self.problems:
            with self._reading(self._said.call_role):
                return self._parameter()
        return None

    @contextmanager
    def _reading(self, role: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            cell = f": {role} {quoted(self._cells[role])}" if role in self._cells else ""
            self.problems.append(f"{self.place}: {self._name}{cell} {error}")

    def _read_cell(self, role: str, cell: Cell) -> None:
        said, kind, is_word = self._said, kind_of(cell), role == "range" and is_origin(cell)
        if role not in VALUED:
            said.take_flag(role, cell)
        elif is_formula(cell) and role != "distribution" and not worded_parts(cell):
            raise CellError("is a formula of other parameters. Define it in the model, or give a number.")
        elif kind == CellKind.FAMILY and role not in ("low", "high") and not is_word:
            said.take_call(role, cell_text(cell))
        elif self._stands_in(role, cell):
            if plain(cell_text(cell)).casefold() not in ("fixed", "constant") or role != "range":
                said.notes.append("no baseline" if role == "baseline" else "words")
        elif role == "distribution" and kind not in VALUES | {CellKind.CITATION}:
            said.take_call(role, cell_text(cell))
        else:
            self._read_numbers(role, cell)

    def _stands_in(self, role: str, cell: Cell) -> bool:
        """Whether a cell is a word such as "Estimated" in a row that has numbers elsewhere."""
        is_prose = role in self.context.guessed or (role == "range" and " " in cell_text(cell))
        is_word = is_origin(cell) or (is_prose and role != "distribution" and _is_words(cell))
        return is_word and not self.is_blank and not re.search(r"\d\.\d", cell_text(cell))

    def _read_numbers(self, role: str, cell: Cell) -> None:
        said, notation = self._said, self.context.notation
        parts = parts_of(cell, cites=role in self.context.cited)
        if worded := worded_parts(cell):
            parts = worded
            said.warnings.append(
                f"has {quoted(min(parts.units))} after its {role}, read as a unit or a remark."
            )
        text = parts.numbers
        self._units |= parts.units
        self._sources += [parts.source] * bool(parts.source)
        if parts.call:
            said.take_call(role, parts.call)
            if not text:
                return
        if parts.sd:
            said.give("sd", read_number(parts.sd, notation))
        if digits := notation.thousands(text):
            said.warnings.append(
                f"has {digits}, read as {notation.standard(digits)} because of the decimal marks in the "
                "other cells. Write it without a thousands mark to be sure."
            )
        if role in ("low", "high") and not is_list(text):
            said.give(role, read_infinity(text) or self._bound(text))
            said.level = self.context.levels[role]
        elif role == "sd":
            if text.endswith("%") and not str(self._cells.get("mean", "")).endswith("%"):
                raise CellError("may be a share of the mean or an absolute size. Write it as a plain number.")
            said.give(role, read_number(text, notation))
        elif self.context.says(role, _SD) and (pair := re.fullmatch(r"(.+?) ?(?:\(([^()]+)\)|±(.+))", text)):
            said.give("mean", read_number(pair[1], notation))
            said.give("sd", read_number((pair[2] or pair[3]).strip(), notation))
        else:
            interval = self._interval(text, role)
            has_own = {"range", "low"} & set(self._cells) and role in ("baseline", "mean")
            if interval.bounds and has_own and self.context.levels[role] is not None:
                said.notes.append("narrow")
                interval = Interval(interval.value)
            if interval.bounds:
                said.level = self.context.levels[role] if parts.level is None else parts.level
            said.take(interval, role, is_only=not {"baseline", "mean"} & set(self._cells) and "," not in text)

    def _interval(self, text: str, role: str) -> Interval:
        shares = re.fullmatch(rf"[(\[]?({_SHARE.pattern}) ?(?:to|[,;/]) ?({_SHARE.pattern})[)\]]?", text)
        if shares and role == "range":
            return Interval(bounds=(self._bound(shares[1]), self._bound(shares[4])))
        if is_list(text):
            raise CellError(_SEVERAL)
        try:
            interval = read_interval(
                text, self.context.notation, range_column=role in ("range", "distribution")
            )
        except CellError:
            if len(re.findall(r"(?<![\w.^])\d[\d.e-]*", text)) > 2 and re.search(r"[^\W\d]{3}|\d, \d", text):
                raise CellError(_SEVERAL) from None
            raise
        if not interval.bounds or role == "range" or self.context.says(role, _RANGED):
            return interval
        is_listed = re.fullmatch(r"[^(\[]*\d(?:[,;] | and ).*", text) and "between" not in text
        if interval.value is None and is_listed:
            if " and " in text or interval.bounds[0] > interval.bounds[1]:
                raise CellError(_SEVERAL)
            self._said.warnings.append(f"has {text}, read as its range. If they are two values, keep one.")
        if (cited := CITATION.search(text)) and interval.value is not None:
            self._said.warnings.append(
                f"has {cited[0]}, read as its range. If that is a citation, move it to a column of sources."
            )
        return interval

    def _bound(self, text: str) -> float:
        """A bound, which may be a change from the baseline, as -20% and +20% are."""
        value = read_number(text, self.context.notation)
        if not text.endswith("%") or (centre := self._plain_baseline()) is None:
            return value
        ends = " ".join(plain(cell_text(self._cells.get(role, ""))) for role in ("low", "high", "range"))
        ends = ends.replace("−", "-").replace("–", "-")
        shares = [read_number(m[2], self.context.notation) for m in re.finditer(r"([+-]?)([\d.]+ ?%)", ends)]
        if len(shares) != 2 or not re.match(r"\W*-[\d.]", ends):
            return value
        if -shares[0] <= centre <= shares[1] and ("+" not in ends or "%" in str(self._cells.get("baseline"))):
            if value < 0:
                self._said.warnings.append(
                    "has percentages as its bounds, read as plain numbers. For shares of the baseline, write "
                    "the range as ±20%."
                )
            return value
        return around(centre, abs(value), relative=True)[value > 0]

    def _plain_baseline(self) -> float | None:
        try:
            cell = self._cells.get("baseline", self._cells.get("mean", ""))
            return read_number(parts_of(cell).numbers, self.context.notation)
        except CellError:
            return None

    def _parameter(self) -> Parameter:
        said = self._said
        call, baseline, low, high = said.resolved(self.entry.arguments)
        with np.errstate(all="ignore"):
            law = call.law(baseline, low, high)
            quantiles = law.ppf(np.array([0.0, 0.5, 1.0]))
        if not np.isfinite(quantiles).all():
            raise CellError("reaches values too large to compute with. Add a low and a high.")
        if math.isnan(baseline):
            baseline = float(quantiles[1])
        least, greatest = law.support
        if not least <= baseline <= greatest:
            said.warnings.append(
                f"has its baseline, {baseline:g}, outside its range, {least:g} to {greatest:g}."
            )
        if _LITTLE_MASS <= law.mass < 0.99 and self.entry.arguments:
            said.notes.append("cut")
        if law.mass < _LITTLE_MASS:
            said.warnings.append(
                f"keeps only {law.mass:.2g} of its distribution's probability between low and high."
            )
        if said.level is not None and low < high:
            said.notes.append("interval")
        for doubt in dict.fromkeys(said.notes):
            self.context.note(doubt, self._name)
        unit, description, source, group = (
            unguard_text(cell_text(self.entry.cells.get(role, ""))) for role in TEXTS
        )
        self._check_scale(unit, description)
        if call.family == "uniform" and (stated := LOG_WORDS.search(f"{description} {source}")):
            said.warnings.append(
                f"is sampled uniformly, though its row says {quoted(stated[0])}. Name its distribution."
            )
        cell_unit = min(self._units, default=said.unit)
        low, high = (bound if math.isfinite(bound) else math.nan for bound in (low, high))
        return Parameter(
            self._name,
            baseline,
            low,
            high,
            str(call),
            unit=unit or cell_unit,
            description=description,
            source=" ".join(filter(None, [source, *dict.fromkeys(self._sources)])),
            group=group if "group" in self._cells or self.context.is_saved else "",
            line=self.entry.line,
            written=spelling(self._written),
            cell_unit=cell_unit,
            header_units=tuple(text for role, text in self.context.units.items() if role in self._cells),
            warnings=tuple(f"{self.place}: {self._name} {warning}" for warning in said.warnings),
        )

    def _check_scale(self, unit: str, description: str) -> None:
        """A scale beside a number is not applied, though one in its cell is."""
        remarks = re.findall(
            r"\(((?:in |per |[×x] ?10|%|percent)[^()]*)\)\W*$", f"{description}\n{self._name}", re.M
        )
        numbers = [cell_text(cell) for role, cell in self._cells.items() if role in VALUED]
        for text in (unit, *remarks):
            scale = scale_in(text)
            if scale and not (scale == "%" and any("%" in number for number in numbers)):
                self._said.warnings.append(
                    f"has a scale in its unit, {quoted(text)}, and its numbers are read as they stand. "
                    "If the model needs the scale, put it in each cell, as in 40% or 3.2e-3."
                )
                return


def _is_words(cell: Cell) -> bool:
    """Whether a cell has no number, damaged or not."""
    text, kind = plain(cell_text(cell)), kind_of(cell)
    if kind != CellKind.TEXT or text[:1].isdigit():
        return is_formula(cell) or (kind == CellKind.FAMILY and is_origin(cell))
    if not re.search(r"\d|#", text) or is_origin(cell) or is_formula(cell):
        return True
    uncited = re.sub(r" [A-Z][a-z]+\.? \d+$", "", text)
    return bool(re.fullmatch(r"[^\W\d][\w.,/ -]*", text)) and not re.search(r" \d(?!/[^\W\d])", uncited)
