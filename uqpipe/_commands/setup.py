"""A model joined to the table of its parameters."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from uqpipe._catalogue import built_in_tables, find_model
from uqpipe._errors import InputError, did_you_mean
from uqpipe._evaluation.contracts import Team, repeated
from uqpipe._files import digest
from uqpipe._inputs.arguments import as_number
from uqpipe._inputs.designs import make_design
from uqpipe._inputs.printed import VERDICTS
from uqpipe._inputs.ranges import Needs, Ranges, read_ranges
from uqpipe._inputs.ranges.editing import fix, select, spread
from uqpipe._inputs.ranges.elements import Elements
from uqpipe._model import Model
from uqpipe._ode.model import OdeModel

_PROBE_ROWS = 128
# Not a likely choice of a user, so the probe repeats no row of a design.
_PROBE_SEED = 982_451_653


@dataclass(frozen=True, eq=False)
class Setup:
    """`ranges` has a row for each parameter of the model, and no other.

    If it is the model's own table, `columns` is how the user described that. The model itself added the rows
    that are `implied`, as it does for a control.
    """

    model: Model
    ranges: Ranges
    warnings: tuple[str, ...]
    columns: object = None
    notices: tuple[str, ...] = ()
    implied: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return self.model.record.name

    @property
    def hashes(self) -> dict[str, str]:
        return {"model": self.model.fingerprint, "ranges": digest(self.ranges.to_csv())}

    @property
    def fixed(self) -> dict[str, float]:
        return {row.name: row.baseline for row in self.ranges.parameters if row.fixed}

    @cached_property
    def probe(self) -> dict[str, np.ndarray]:
        """The baseline, and then rows from all over the ranges."""
        columns = repeated(self.ranges.baseline, _PROBE_ROWS)
        if self.ranges.varied:
            design = make_design("lhs", self.ranges.varied, samples=_PROBE_ROWS, seed=_PROBE_SEED)
            for name, column in zip(design.names, design.values(1, _PROBE_ROWS).T, strict=True):
                columns[name][1:] = column
        return columns

    def output_names(self, wanted: Sequence[str] | None) -> tuple[str, ...] | None:
        """The outputs to give, checked. None stands for all those that only a trial can show."""
        origin, known = self.model.origin, self.model.outputs
        if known is None:
            return tuple(dict.fromkeys(wanted)) if wanted else None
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
        """Evaluators for the outputs, tried on the probe, and the warnings that the trial gave."""
        return self.model.evaluator(self.ranges, self.probe, self.output_names(outputs), arrays=arrays)

    def with_own_table(self) -> "Setup":
        """The model as it stands, whatever table or values this run takes."""
        try:
            return prepare(self.model, columns=self.columns)
        except InputError:  # it has no table of its own, or one that this run's table or values complete
            return self

    def paper(self) -> "Setup | None":
        """What the model's claims are about, once they are checked: its own table."""
        if not self.model.has_claims:
            return None
        paper = self.with_own_table()
        equations(self.model, "A comparison with a paper").claims(paper.ranges)
        return paper


def as_model(model: Any) -> Model:
    """One that was found already, or that `load_model` gave, is not looked for again."""
    model = getattr(model, "_uqpipe_model", model)
    return model if Model in type(model).__mro__ else find_model(model)


def equations(model: Model, purpose: str) -> OdeModel:
    """The model as a file of equations, which `purpose` cannot do without."""
    if not isinstance(model, OdeModel):
        raise InputError(f"{purpose} needs a model file; {model.record.name} is a Python function.")
    return model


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
    model = as_model(model)
    names = model.parameters
    elements = Elements(model.indices, model.elements, names)
    indexed = {stem: tuple(each.values()) for stem, each in model.elements.items()}
    written, values = values or {}, elements.values(values or {})
    needs = Needs(names, {*written, *values}, model.optional, model.takes_any, indexed)
    table = _own_table(model, columns, needs) if ranges is None else read_ranges(ranges, columns, needs)
    table = elements.matched(table, is_spread=spread_by is not None)
    if model.takes_any:
        names = tuple(dict.fromkeys([*names, *table.names, *values]))
    spare = [row for row in table.parameters if row.name not in names]
    table = select(table, names)
    if spread_by is not None:
        table = spread(table, as_number("spread", spread_by))
    for name in values:
        if name not in names:
            problem = f"it is not a parameter of {model.record.name}"
            raise InputError(f'"{name}" cannot be set: {problem}.{did_you_mean(name, names)}')
    table = fix(table, {name: as_number(name, value) for name, value in values.items()})
    if not table.origin and (lacking := [n for n in names if n not in (*table.names, *model.optional)]):
        own = ', or with ranges = "table.csv" at the top of the file' * isinstance(model, OdeModel)
        raise InputError(
            f"{model.origin} has no table, and needs values for {', '.join(lacking[:60])}. "
            f"Name one with --ranges{own}."
        )
    given = table.names
    table, notices, cautions = model.converted(table, values)
    doubts = model.check_table(table, [row.name for row in spare])
    # A general row hides the gap that a misspelt element would leave.
    meant = (set(names) - set(given)).union(*indexed.values())
    unused = [
        f"{table.origin}:{row.line}: the model does not use {row.name}, so its row is ignored."
        + did_you_mean(row.name, sorted(meant))
        for row in spare
    ]
    warnings = (*table.warnings, *unused, *cautions, *doubts)
    implied = frozenset(table.names).difference(given)
    return Setup(model, table, warnings, columns if ranges is None else None, tuple(notices), implied)


def _own_table(model: Model, columns: object, needs: Needs) -> Ranges:
    path, columns = model.own_table(), model.columns if columns is None else columns
    if path is None:
        if columns is not None:
            name = model.record.name
            raise InputError(f"columns describes a table, and {name} has none. Name one with --ranges.")
        return Ranges((), "")
    table = read_ranges(path, columns, needs)
    if path.parent != built_in_tables():
        return table

    # A built-in table goes by its name, so that no result holds a path of one machine.
    def short(warnings: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(text.replace(table.origin, Path(table.origin).name) for text in warnings)

    rows = tuple(replace(row, warnings=short(row.warnings)) for row in table.parameters)
    return Ranges(rows, path.name, short(table.warnings))


def claim_values(setups: Sequence[Setup]) -> dict[str, Collection[str]]:
    """All that the columns of text in a table of these models' claims can hold."""
    claims = [
        x for each in setups for x in equations(each.model, "A comparison with a paper").claims(each.ranges)
    ]
    return {
        "model": [each.name for each in setups],
        "source": [source for source, _ in claims],
        "quantity": [quantity for _, quantity in claims],
        "verdict": VERDICTS,
    }


def with_curves(model: Any) -> OdeModel:
    """Refuse any other model. Done before a table is joined to it, this spares a request for one."""
    return equations(as_model(model), "simulate").require_equations("curves to simulate")
