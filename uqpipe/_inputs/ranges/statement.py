"""What a row says of its parameter, put together as one distribution in the light of the whole table."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from uqpipe._inputs.ranges.calls import Call, argument_name, family_of, read_call, takes
from uqpipe._inputs.ranges.cells import CITATION, is_logarithmic, is_origin, truth_of
from uqpipe._inputs.ranges.distributions import FITTED, from_interval
from uqpipe._inputs.ranges.entries import Entry
from uqpipe._inputs.ranges.table import ParameterTable
from uqpipe._inputs.roles import NUMERIC, VALUED, level_in
from uqpipe._tables.grid import Cell, cell_text, quoted
from uqpipe._tables.intervals import Interval, around
from uqpipe._tables.markup import plain
from uqpipe._tables.numbers import LONGEST_CELL, CellError, NumberFormat, read_number, tidy, unbracketed
from uqpipe._tables.units import remarked_unit

_NAMED = 8
_DOUBTS = {
    "interval": "the confidence interval of {} is taken as the whole range, so no value beyond it is "
    "sampled. To sample the tails too, name a distribution such as lognormal.",
    "narrow": "the interval beside the value of {} is not used, since another column gives the range.",
    "no baseline": "the baseline of {} is a word, so the median of the distribution is used.",
    "words": "a cell for the range or distribution of {} has words but no number, and is not used.",
    "described": "the confidence interval of {} is not used, since the distribution has its own arguments.",
    "fixed": "the bounds of {} are not used, since the table says fixed.",
    "cut": "the distribution of {} is cut off at its bounds. Empty them if they are for something else.",
}


class Context:
    """What a whole table says about how to read each of its cells.

    `headers` are by role. In the roles of `cited`, whole numbers in square brackets are citations.
    """

    def __init__(self, table: ParameterTable, entries: Sequence[Entry], *, is_saved: bool) -> None:
        self.guessed, self.is_saved = table.columns.guessed, is_saved
        self._noted: dict[str, list[str]] = {}
        texts: dict[str, list[str]] = {}
        for entry in entries:
            cells = [*entry.cells.items(), *(("argument", cell) for _, cell in entry.arguments)]
            for role, cell in cells:
                if role in (*NUMERIC, "argument") and isinstance(cell, str) and len(cell) <= LONGEST_CELL:
                    texts.setdefault(role, []).append(plain(cell))
        self.headers = {role: plain(table.header.text(at)) for role, at in table.columns.of.items()}
        self.cited = {
            role
            for role in NUMERIC
            if self.says(role, r"[(\[/ ](?:ref|source|cit)")
            or any(re.search(r"\d ?\[\d+\]$", text) for text in texts.get(role, ()))
        }
        numbers = (CITATION.sub("", text) for column in texts.values() for text in column)
        self.notation = NumberFormat.of(numbers, table.separator)
        valued = {role: text for role, text in self.headers.items() if role in ("name", *VALUED)}
        self.units = {role: unit for role, text in valued.items() if (unit := remarked_unit(text))}
        self.levels = {role: level_in(text) for role, text in valued.items() if role != "name"}

    def says(self, role: str, pattern: str) -> bool:
        return bool(re.search(pattern, self.headers.get(role, ""), re.IGNORECASE))

    @property
    def argument_names(self) -> tuple[str, ...]:
        """Those in a header such as "Prior (mean, sd)"."""
        found = re.search(r"\(([^()]*,[^()]*)\)", self.headers.get("distribution", ""))
        return tuple(name.strip() for name in found[1].split(",")) if found else ()

    def note(self, doubt: str, name: str) -> None:
        """Enter a row under one of the doubts that are raised once for the whole table."""
        self._noted.setdefault(doubt, []).append(name)

    def warnings(self) -> Iterator[str]:
        """Worded to follow the place of the header."""
        for doubt, names in self._noted.items():
            listed = ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
            yield _DOUBTS[doubt].format(listed)


@dataclass
class Statement:
    """`warnings` are worded to follow the parameter's name. `level` is the probability between its bounds."""

    context: Context
    warnings: list[str]
    level: float | None = None
    # The column in which the distribution was named.
    call_role: str = "distribution"
    # The keys of the doubts that are raised once for the whole table.
    notes: list[str] = field(default_factory=list)
    unit: str = ""
    _call: str = ""
    _values: dict[str, float] = field(default_factory=dict)
    # A value and what follows its ±, which is an sd or half a range.
    _margin: tuple[float, float] | None = None
    _is_fixed: bool = False
    _is_log: bool = False
    _is_whole: bool = False

    @property
    def centre(self) -> float | None:
        return self._values.get("baseline", self._values.get("mean"))

    def give(self, role: str, value: float) -> None:
        if self._values.setdefault(role, value) != value:
            raise CellError(
                f"gives {role} = {value:g}, but the row also gives {self._values[role]:g}. Keep one."
            )

    def take(self, interval: Interval, role: str, *, is_only: bool) -> None:
        """A number under "Range" is the baseline if it `is_only`, the row having no other."""
        centre = "mean" if role == "mean" else "baseline"
        if interval.value is not None:
            alone = role == "range" and not interval.bounds and interval.margin is None
            if alone and not is_only and interval.value != self._values.get("baseline"):
                raise CellError("is one number. Give both ends, as in '0.1 to 0.5', or leave it empty.")
            self.give(centre, interval.value)
        bounds = interval.bounds
        if interval.margin is not None:
            if self.centre is None:
                raise CellError("needs a baseline to be the centre of the range.")
            middle = self._values.get(centre, self.centre)
            if interval.relative or role == "range":
                bounds = around(middle, interval.margin, relative=interval.relative)
            else:
                self._margin, self.call_role = (middle, interval.margin), role
        if bounds:
            self.give("low", bounds[0])
            self.give("high", bounds[1])

    def take_call(self, role: str, text: str) -> None:
        """One column may name the family, and another repeat it with its arguments."""
        read_call(re.split(r"[(\[]", tidy(text))[0])
        is_repeat = family_of(self._call) == family_of(text) and "(" not in min(self._call, text, key=len)
        if self._call and not is_repeat:
            raise CellError(f"is a second distribution, beside {quoted(self._call)}. Keep one.")
        if len(text) > len(self._call):
            self._call, self.call_role = text, role

    def take_flag(self, role: str, cell: Cell) -> None:
        truth = truth_of(cell)
        if role == "scale" and truth is None:
            truth = is_logarithmic(cell)
        elif truth is None and is_origin(cell):
            truth = (cell_text(cell).casefold() in ("fixed", "constant", "assumed")) == (role == "fixed")
        if truth is None:
            self.warnings.append(f"has {quoted(cell)} in the column for {role}, which is not used.")
        elif role == "scale":
            self._is_log = truth
        elif role == "integer":
            self._is_whole = truth
        else:
            self._is_fixed |= truth == (role == "fixed")

    def resolved(self, columns: Sequence[tuple[str, Cell]]) -> tuple[Call, float, float, float]:
        """The distribution, baseline, low and high. `columns` are the cells of its arguments, by header."""
        if self._is_fixed and self.centre is None:
            raise CellError("is marked as fixed, but has no value. Give it a baseline.")
        call = Call("fixed", {}) if self._is_fixed else self._completed(self._named(columns))
        if "mean" in self._values:
            self._values.setdefault("baseline", self._values["mean"])
        baseline, low, high = (self._values.get(role, math.nan) for role in ("baseline", "low", "high"))
        if low > high and not self._is_fixed:
            self.warnings.append(f"has its low, {low:g}, above its high, {high:g}. The bounds were swapped.")
            low, high = high, low
        if low == high and (baseline == low or not self._is_fixed):
            if baseline != low and not math.isnan(baseline):
                raise CellError(f"is fixed at {low:g} by its bounds, but its baseline is {baseline:g}.")
            call, baseline = Call("fixed", {}), low
        elif call.family == "fixed":
            self.notes += ["fixed"] * (low < high)
            low = high = math.nan
        if self._is_whole and call.family == "uniform" and not call.is_inverted:
            call = Call("integer", {})
        elif self._is_whole and call.family not in ("fixed", "integer"):
            self.warnings.append(f"is marked as an integer, but its distribution, {call}, is continuous.")
        if self._is_log and call.family == "uniform":
            call = Call("loguniform", {})
        elif self._is_log and call.family not in ("fixed", "loguniform", "lognormal"):
            raise CellError(
                "has a logarithmic scale, so it may describe the value or its logarithm. Keep one."
            )
        elif self._is_log and baseline <= 0:
            self.warnings.append(f"is on a logarithmic scale, but {baseline:g} is read as the value itself.")
        return call, baseline, low, high

    def _named(self, columns: Sequence[tuple[str, Cell]]) -> Call:
        text, family = self._call, family_of(self._call)
        is_bare = bool(text) and not re.search(r"[(\[]", text)
        has_enough = "sd" in self._values if family in FITTED else {"low", "high"} <= set(self._values)
        if columns and family == "fixed" and len(columns) == 1 and self.centre is None:
            self.give("baseline", read_number(tidy(columns[0][1]), self.context.notation))
        elif columns and is_bare and not has_enough and family != "fixed":
            text = f"{text}({'; '.join(self._arguments(family, columns))})"
        elif unused := [name for name, cell in columns if _number(cell) not in self._values.values()]:
            self.warnings.append(f"has numbers under {', '.join(map(quoted, unused))} that are not used.")
        is_type = family in ("uniform", "integer") and is_bare and "distribution" in self.context.guessed
        if not text or (is_type and not columns and not {"low", "high"} & set(self._values)):
            return self._implied()
        call = read_call(text, self.context.argument_names, self.centre)
        self.warnings += [call.doubt] * bool(call.doubt)
        self.unit = call.unit
        return call

    def _arguments(self, family: str, columns: Sequence[tuple[str, Cell]]) -> list[str]:
        notation, first = self.context.notation, tidy(columns[0][1])
        if len(columns) == 1 and (listed := re.split(r";|, ?", unbracketed(first)))[1:]:
            return listed if "=" in listed[0] or "," not in notation.marks else [first]
        numbers = [repr(read_number(tidy(cell), notation)) for _, cell in columns]
        names = [argument_name(family, header) for header, _ in columns]
        return list(map("{}={}".format, names, numbers)) if all(names) else numbers

    def _implied(self) -> Call:
        """The distribution of a row that names none."""
        bounds = [bound for bound in ("low", "high") if bound in self._values]
        is_sure = "sd" in self.context.headers and "sd" not in self.context.guessed
        if self._margin:
            raise CellError(
                "may be a range or a standard deviation. Write the two ends, or name the distribution: "
                "uniform for a range, normal for a standard deviation."
            )
        if len(bounds) == 1 and not (self.centre is not None and bounds[0] in self.context.guessed):
            raise CellError(f"has a {bounds[0]} but no other bound. Give both, or neither to fix it.")
        if len(bounds) == 1:
            self.warnings.append(f"has a {bounds[0]} but no other bound, so it is fixed.")
        if not bounds and self._values.get("sd") and (is_sure or self.centre is None):
            raise CellError(
                "has a standard deviation but no distribution. "
                "Name one in a distribution column: normal, lognormal, gamma or beta."
            )
        return Call("uniform" if len(bounds) == 2 else "fixed", {})

    def _completed(self, call: Call) -> Call:
        """The call with its bounds moved to the row, and the row's mean and sd or interval moved into it."""
        arguments, family, values = dict(call.arguments), call.family, self._values
        for bound, other in (("low", "high"), ("high", "low")):
            if bound in arguments and call.is_inverted:
                self.give(other, 1 / (arguments.pop(bound) or math.nan))
            elif bound in arguments:
                self.give(bound, arguments.pop(bound))
        mode = None if call.is_inverted else arguments.get("mode")
        if mode is not None and values.setdefault("baseline", mode) == mode:
            del arguments["mode"]
        if set(arguments) == {"sd"}:
            self.give("sd", arguments.pop("sd"))
        is_open = not arguments and takes(family, "sd") and not call.is_inverted
        if self._margin and is_open:
            self.give("sd", self._margin[1])
        elif self._margin:
            self.take(Interval(bounds=around(*self._margin, relative=False)), "range", is_only=False)
        centre, has_ends = values.get("mean", self.centre), {"low", "high"} <= set(values)
        if is_open and "sd" in values and centre is not None:
            arguments = {"mean": centre, "sd": values["sd"]} if values["sd"] else {}
            family = family if arguments else "fixed"
        elif is_open and has_ends and self.level and values["low"] < values["high"]:
            fitted = from_interval(family, values["low"], values["high"], self.level)
            arguments = {name: float(f"{value:.9g}") for name, value in fitted.items()}
            self.warnings.append(
                f"is given {Call(family, arguments)}, which has its {self.level:.0%} interval."
            )
        elif is_open and has_ends and values["low"] != values["high"]:
            raise CellError(
                f"has bounds but no sd, and they may be its limits or a confidence interval. Write "
                f"{family}(mean=..., sd=...), or head the bounds with their level, as in 'Lower 95%'."
            )
        elif values.get("sd") and arguments.get("sd") != values["sd"]:
            self.warnings.append(f"has an sd that its distribution, {family}, does not use.")
        if "mean" in values and self.centre != values["mean"] != arguments.get("mean"):
            self.warnings.append(f"has a mean, {values['mean']:g}, that is not used. Its baseline is.")
        if self.level is not None and family in FITTED and has_ends and arguments:
            # A confidence interval describes the distribution, and does not cut it off.
            del values["low"], values["high"]
            self.notes += ["described"] * (not is_open or "sd" in values)
        return Call(family, arguments, call.is_inverted)


def _number(cell: Cell) -> float | None:
    try:
        return float(cell_text(cell))
    except ValueError:
        return None
