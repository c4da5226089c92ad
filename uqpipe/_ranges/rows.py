"""From one row's cells to a parameter."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from uqpipe._ranges.calls import Call, read_call, takes
from uqpipe._ranges.headers import NUMERIC
from uqpipe._ranges.names import canonical, spelling
from uqpipe._ranges.parameter import Parameter
from uqpipe._tables.grid import Cell, cell_text, quoted
from uqpipe._tables.guard import unguard_text
from uqpipe._tables.intervals import Interval, around, read_interval
from uqpipe._tables.notation import CellError, Notation
from uqpipe._tables.numbers import is_missing, read_infinity, read_number, tidy
from uqpipe._tables.units import split_unit

# Truncation that leaves less than this is more likely a slip of units than a wish.
_LITTLE_MASS = 0.01


@dataclass
class RowReader:
    """Gathers what a row's cells say, each of which may give several of baseline, low and high."""

    cells: Mapping[str, Cell]
    line: int
    place: str
    notation: Notation
    header_units: Mapping[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)
    _values: dict[str, float] = field(default_factory=dict)
    _units: set[str] = field(default_factory=set)

    @property
    def _name(self) -> str:
        return canonical(cell_text(self.cells["name"]))

    def read(self) -> Parameter | None:
        """The row's parameter, or None with the reasons in `problems`."""
        call = None
        if self._has("distribution"):
            with self._reading("distribution"):
                call = read_call(cell_text(self.cells["distribution"]))
        for role in ("low", "high", "mean", "sd", "baseline", "range"):
            if self._has(role):
                with self._reading(role):
                    self._read_cell(role, call)
        if len(self._units) > 1:
            self._refuse(f"mixes the units {' and '.join(sorted(self._units))}. Convert to the model's unit.")
        if not self.problems:
            with self._reading("distribution"):
                return self._parameter(call)
        return None

    def _has(self, role: str) -> bool:
        return not is_missing(self.cells.get(role, ""))

    @contextmanager
    def _reading(self, role: str) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            cell = f": {role} {quoted(self.cells[role])}" if self._has(role) else ""
            self.problems.append(f"{self.place}: {self._name}{cell} {error}")

    def _refuse(self, reason: str) -> None:
        self.problems.append(f"{self.place}: {self._name} {reason}")

    def _warn(self, reason: str) -> None:
        self._warnings.append(f"{self.place}: {self._name} {reason}")

    def _give(self, role: str, value: float) -> None:
        if self._values.setdefault(role, value) != value:
            raise CellError(
                f"gives {role} = {value:g}, but the row also gives {self._values[role]:g}. Keep one."
            )

    def _read_cell(self, role: str, call: Call | None) -> None:
        text, unit = split_unit(tidy(self.cells[role]))
        if unit:
            self._units.add(unit)
        if digits := self.notation.thousands(text):
            self._warn(
                f"has {digits}, read as {self.notation.standard(digits)} because of the decimal marks in the "
                "other cells. Write it without a thousands mark to be sure."
            )
        if role in ("low", "high") and (infinite := read_infinity(text)):
            self._give(role, infinite)
        elif role == "range" and text.casefold() in ("fixed", "constant"):
            return
        elif role in ("baseline", "range", "mean"):
            self._take(read_interval(text, self.notation, range_column=role == "range"), role, call)
        else:
            value = read_number(text, self.notation)
            if role == "sd" and text.endswith("%") and not str(self.cells.get("mean", "")).endswith("%"):
                raise CellError("may be a share of the mean or an absolute size. Write it as a plain number.")
            self._give(role, value)

    def _take(self, interval: Interval, role: str, call: Call | None) -> None:
        bounds, centre = interval.bounds, "mean" if role == "mean" else "baseline"
        if interval.value is not None:
            alone = role == "range" and not bounds and interval.margin is None
            if alone and interval.value != self._values.get("baseline"):
                raise CellError("is one number. Give both ends, as in '0.1 to 0.5', or leave it empty.")
            self._give(centre, interval.value)
        if interval.margin is not None:
            if centre not in self._values:
                raise CellError("needs a baseline to be the centre of the range.")
            has_sd = call is not None and takes(call.family, "sd") and not call.arguments
            if has_sd and not interval.relative and role != "range":
                self._give("sd", interval.margin)
            elif interval.relative or call or role == "range":
                bounds = around(self._values[centre], interval.margin, relative=interval.relative)
            else:
                raise CellError(
                    "may be a range or a standard deviation. Write the two ends, or name the distribution: "
                    "uniform for a range, normal for a standard deviation."
                )
        if bounds:
            self._give("low", bounds[0])
            self._give("high", bounds[1])

    def _completed(self, call: Call) -> Call:
        """The call with its bounds moved to the row, and the row's mean and sd moved into it."""
        arguments = dict(call.arguments)
        for bound in ("low", "high"):
            if bound in arguments:
                self._give(bound, arguments.pop(bound))
        if (
            "mode" in arguments
            and self._values.setdefault("baseline", arguments["mode"]) == arguments["mode"]
        ):
            del arguments["mode"]
        centre = self._values.get("mean", self._values.get("baseline"))
        if not arguments and takes(call.family, "sd") and "sd" in self._values and centre is not None:
            arguments = {"mean": centre, "sd": self._values["sd"]}
        elif "sd" in self._values and arguments.get("sd") != self._values["sd"]:
            self._warn(f"has an sd that its distribution, {call.family}, does not use.")
        return Call(call.family, arguments)

    def _implied(self) -> Call:
        """The distribution of a row that names none."""
        bounds = [bound for bound in ("low", "high") if bound in self._values]
        if len(bounds) == 1:
            raise CellError(f"has a {bounds[0]} but no other bound. Give both, or neither to fix it.")
        if not bounds and self._values.get("sd"):
            raise CellError(
                "has a standard deviation but no distribution. "
                "Name one in a distribution column: normal, lognormal, gamma or beta."
            )
        return Call("uniform" if bounds else "fixed", {})

    def _parameter(self, named: Call | None) -> Parameter:
        if not any(self._has(role) for role in (*NUMERIC, "distribution")):
            raise CellError("has no value. Give it a baseline, a range or a distribution.")
        if "mean" in self._values:
            self._values.setdefault("baseline", self._values["mean"])
        call = self._completed(named or self._implied())
        baseline, low, high = (self._values.get(role, math.nan) for role in ("baseline", "low", "high"))
        if low > high:
            self._warn(f"has its low, {low:g}, above its high, {high:g}. The bounds were swapped.")
            low, high = high, low
        if low == high:
            if baseline != low and not math.isnan(baseline):
                raise CellError(f"is fixed at {low:g} by its bounds, but its baseline is {baseline:g}.")
            call, baseline = Call("fixed", {}), low
        elif call.family == "fixed":
            low = high = math.nan
        with np.errstate(all="ignore"):
            law = call.law(baseline, low, high)
            quantiles = law.ppf(np.array([0.0, 0.5, 1.0]))
        if not np.isfinite(quantiles).all():
            raise CellError("reaches values too large to compute with. Add a low and a high.")
        if math.isnan(baseline):
            baseline = float(quantiles[1])
        least, greatest = law.support
        if not least <= baseline <= greatest:
            self._warn(f"has its baseline, {baseline:g}, outside its range, {least:g} to {greatest:g}.")
        if law.mass < _LITTLE_MASS:
            self._warn(f"keeps only {law.mass:.2g} of its distribution's probability between low and high.")
        unit, description, source, group = (
            unguard_text(cell_text(self.cells.get(role, "")))
            for role in ("unit", "description", "source", "group")
        )
        low, high = (bound if math.isfinite(bound) else math.nan for bound in (low, high))
        return Parameter(
            self._name,
            baseline,
            low,
            high,
            str(call),
            unit=unit or "".join(self._units),
            description=description,
            source=source,
            group=group,
            line=self.line,
            written=spelling(cell_text(self.cells["name"])),
            cell_unit="".join(self._units),
            header_units=tuple(text for role, text in self.header_units.items() if text and self._has(role)),
            warnings=tuple(self._warnings),
        )
