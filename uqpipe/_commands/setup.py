"""A model joined to the table of its parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from uqpipe._catalogue import built_in_tables
from uqpipe._commands.finding import Found, find_model
from uqpipe._errors import InputError, did_you_mean
from uqpipe._evaluation.team import Team
from uqpipe._expressions.numeric import take
from uqpipe._functions import FunctionModel
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.ranges import Needs, Ranges, fix, match_names, read_ranges, select, spread
from uqpipe._ode.audit import audited
from uqpipe._ode.diagnosis import diagnose
from uqpipe._ode.evaluator import equation_team
from uqpipe._ode.language.definition import Definition
from uqpipe._ode.language.scope import CONSTANTS
from uqpipe._ode.language.time_units import time_unit_warnings
from uqpipe._results.record import ModelRecord, digest
from uqpipe._tables import parse_number

_PROBE_ROWS = 128
# Not a likely choice of a user, so the probe repeats no row of a design.
_PROBE_SEED = 982_451_653


@dataclass(frozen=True, eq=False)
class Setup:
    """`ranges` has a row for each parameter of the model, and no other."""

    found: Found
    ranges: Ranges
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.found.name

    @property
    def definition(self) -> Definition | None:
        return self.found.content if isinstance(self.found.content, Definition) else None

    def equations(self, purpose: str) -> Definition:
        """The model file, which `purpose` cannot do without."""
        if not self.definition:
            raise InputError(f"{purpose} needs a model file; {self.name} is a Python function.")
        return self.definition

    @property
    def text(self) -> str | None:
        content = self.found.content
        return content.source.text if isinstance(content, Definition) else content.source

    @property
    def hashes(self) -> dict[str, str]:
        content = self.found.content
        model = digest(content.source.text) if isinstance(content, Definition) else content.fingerprint
        return {"model": model, "ranges": digest(self.ranges.to_csv())}

    @property
    def record(self) -> ModelRecord:
        content = self.found.content
        if isinstance(content, FunctionModel):
            return ModelRecord(name=self.name, title=content.title, kind="function")
        file = content.file
        return ModelRecord(
            name=self.name,
            title=file.title or self.name,
            kind="equations",
            description=file.description,
            reference=file.reference,
            time_unit=file.time.unit if file.time else "",
        )

    @property
    def fixed(self) -> dict[str, float]:
        return {row.name: row.baseline for row in self.ranges.parameters if row.fixed}

    @property
    def whole(self) -> tuple[str, ...]:
        """The parameters that a function must be given as integers."""
        return () if self.definition else tuple(row.name for row in self.ranges.parameters if row.integer)

    @cached_property
    def probe(self) -> dict[str, np.ndarray]:
        """The baseline, and then rows from all over the ranges."""
        columns = {name: np.full(_PROBE_ROWS, value) for name, value in self.ranges.baseline.items()}
        if self.ranges.varied:
            design = make_design("lhs", self.ranges.varied, samples=_PROBE_ROWS, seed=_PROBE_SEED)
            for name, column in zip(design.names, design.values(1, _PROBE_ROWS).T, strict=True):
                columns[name][1:] = column
        return columns

    def output_names(self, wanted: Sequence[str] | None) -> tuple[str, ...] | None:
        """The outputs to give, checked. For a function, None stands for all that it returns."""
        if not self.definition:
            return tuple(dict.fromkeys(wanted)) if wanted else None
        origin, known = self.definition.source.origin, self.definition.outputs
        if not known:
            raise InputError(
                f'{origin} has no outputs. Add [r0], or [outputs] with a line such as top = "peak(I)".'
            )
        for name in wanted or ():
            if name not in known:
                raise InputError(
                    f'{origin} has no output "{name}", only {", ".join(known)}.{did_you_mean(name, known)}'
                )
        return tuple(dict.fromkeys(wanted or known))

    def team(self, outputs: Sequence[str] | None = None, *, arrays: bool = True) -> tuple[Team, list[str]]:
        """Evaluators for the outputs, tried on the probe, and the warnings that the trial gave.

        Without `arrays`, a function is called row by row, and is spared the trial of whole arrays.
        """
        content, names = self.found.content, self.output_names(outputs)
        if isinstance(content, FunctionModel):
            evaluator = content.evaluator(self.probe, outputs=names, whole=self.whole, arrays=arrays)
            return Team((evaluator,), tuple(o.name for o in evaluator.outputs)), list(evaluator.warnings)
        team, warnings = equation_team(content, names or (), self.probe), diagnose(content, self.probe)
        trial = self.probe if self.ranges.varied else take(self.probe, slice(1))
        team, doubts = audited(team, trial, may_tighten=not content.sets_rtol)
        return team, warnings + doubts


def prepare(
    model: Any,
    ranges: Any = None,
    *,
    values: Mapping[str, float | str] | None = None,
    spread_by: float | str | None = None,
    columns: object = None,
) -> Setup:
    """Join a model to `ranges`, or to its own table. `values` fixes parameters; `spread_by` frees them.

    `columns` says what the columns of that table hold.
    """
    found = model if isinstance(model, Found) else getattr(model, "_found", None) or find_model(model)
    content = found.content
    if isinstance(content, Definition):
        names = content.parameters
        needs = Needs(names, values or (), CONSTANTS, is_open=False)
    else:
        names = content.required + content.optional
        needs = Needs(names, values or (), content.optional, content.takes_any)
    if ranges is not None:
        table = read_ranges(ranges, columns, needs)
    else:
        found = found if columns is None else replace(found, columns=columns)
        table = _own_table(found, needs)
    table = match_names(table, names)
    if isinstance(content, FunctionModel) and content.takes_any:
        names = tuple(dict.fromkeys([*names, *table.names, *(values or ())]))
    spare = [row for row in table.parameters if row.name not in names]
    table = select(table, names)
    if spread_by is not None:
        table = spread(table, as_number("spread", spread_by))
    for name in values or ():
        if name not in names:
            raise InputError(
                f'"{name}" cannot be set: it is not a parameter of {found.name}.{did_you_mean(name, names)}'
            )
    table = fix(table, {name: as_number(name, value) for name, value in (values or {}).items()})
    _require_rows(content, table, [row.name for row in spare])
    unused = [
        f"{table.origin}:{row.line}: the model does not use {row.name}, so its row is ignored."
        + did_you_mean(row.name, set(names) - set(table.names))
        for row in spare
    ]
    units = time_unit_warnings(content, table) if isinstance(content, Definition) else []
    return Setup(found, table, (*found.warnings, *table.warnings, *unused, *units))


def as_number(name: str, value: float | str) -> float:
    """A finite number from an option, which may be written as in a table."""
    try:
        number = parse_number(value) if isinstance(value, str) else float(value)
    except (InputError, TypeError) as error:
        raise InputError(f"{name}: {error}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} is {value}. Give a finite number.")
    return number


def _own_table(found: Found, needs: Needs) -> Ranges:
    if found.table is None:
        if found.columns is not None:
            raise InputError(f"columns describes a table, and {found.name} has none. Name one with --ranges.")
        return Ranges((), "")
    if not found.table.exists() and isinstance(found.content, Definition):
        raise found.content.source.error(
            ("ranges",),
            f"names {found.table}, which does not exist",
            "The path is relative to the model file.",
        )
    table = read_ranges(found.table, found.columns, needs)
    if found.table.parent != built_in_tables():
        return table

    # A built-in table goes by its name, so that no result holds a path of one machine.
    def short(warnings: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(text.replace(table.origin, Path(table.origin).name) for text in warnings)

    rows = tuple(replace(row, warnings=short(row.warnings)) for row in table.parameters)
    return Ranges(rows, found.table.name, short(table.warnings))


def _require_rows(content: Definition | FunctionModel, table: Ranges, spare: Sequence[str]) -> None:
    needed = content.required if isinstance(content, FunctionModel) else content.parameters
    if not table.origin and (names := [n for n in needed if n not in table.names and n not in CONSTANTS]):
        origin = content.origin if isinstance(content, FunctionModel) else content.source.origin
        raise InputError(
            f"{origin} has no table, and needs values for {', '.join(names[:60])}. Name one with --ranges"
            + (
                ', or with ranges = "table.csv" at the top of the file.'
                if isinstance(content, Definition)
                else "."
            )
        )
    what = f"a row of {table.origin}"
    if isinstance(content, Definition):
        content.require(table.names, what, spare)
    elif missing := [name for name in content.required if name not in table.names]:
        raise InputError(
            "\n".join(
                f'{content.origin} takes "{name}", which is not {what}.'
                + (did_you_mean(name, spare) or " Add it.")
                for name in missing
            )
        )
