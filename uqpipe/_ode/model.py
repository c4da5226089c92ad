"""A file of equations as a model, and all that the rest of uqpipe may ask of one.

Its keys are read at once, which is quick. The equations are analysed, and NumPy is loaded, on first use.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqpipe import _limits
from uqpipe._errors import InputError
from uqpipe._files import digest
from uqpipe._model import Converted, Model, ModelRecord, OutputRecord
from uqpipe._ode.language.schema import Cells as Cells
from uqpipe._ode.language.schema import Listing as Listing
from uqpipe._ode.language.schema import ModelFile, OutputEntry, copy_names, named_files
from uqpipe._ode.language.schema import Words as Words
from uqpipe._ode.language.starter import write_starter as write_starter
from uqpipe._tables.finding import encoding_warnings
from uqpipe._text import decode, read_bytes, read_text
from uqpipe._toml import Source

if TYPE_CHECKING:
    import pandas as pd

    from uqpipe._evaluation.contracts import Team
    from uqpipe._inputs.axis import Axis
    from uqpipe._inputs.ranges import Ranges
    from uqpipe._model import Columns
    from uqpipe._ode.control.outcomes import ControlStudy as ControlStudy
    from uqpipe._ode.control.outcomes import StrategyOutcome as StrategyOutcome
    from uqpipe._ode.equilibria.search import Equilibrium as Equilibrium
    from uqpipe._ode.inspection.contents import Array as Array
    from uqpipe._ode.inspection.contents import Forcing as Forcing
    from uqpipe._ode.inspection.traits import Traits
    from uqpipe._ode.language.definition import Definition, Scenarios
    from uqpipe._ode.reduction.approximation import Approximation as Approximation
    from uqpipe._ode.reduction.kept import ComparedR0 as ComparedR0
    from uqpipe._ode.simulation import Simulation
    from uqpipe._ode.survey import Survey as Survey

_COPY = "model.toml"


class OdeModel(Model):
    """`caveat` is what its file wants said beside every comparison with its paper.

    `control_caveat` goes with every result of its [control], and a claim about a strategy has both.
    """

    has_known_cost = True

    def __init__(self, name: str, source: Source, tables: Path, warnings: Sequence[str] = ()) -> None:
        self._source, self._warnings = source, warnings
        file = self._file = source.read(ModelFile)
        self.origin, self.columns = source.origin, file.columns
        self.has_claims = bool(file.claims("reproduce"))
        self.table = tables / file.ranges if file.ranges else None
        self.caveat = " ".join(file.caveat.split())
        self.control_caveat = " ".join(file.control.caveat.split()) if file.control else ""
        self.strategy_caveat = f"{self.caveat} {self.control_caveat}".strip()
        self.record = ModelRecord(
            name=name,
            title=file.title or name,
            kind="equations",
            description=file.description,
            reference=file.reference,
            time_unit=file.time.unit if file.time else "",
        )

    @classmethod
    def read(cls, path: Path, origin: str, tables: Path) -> OdeModel:
        """`tables` is the folder that its own table is relative to."""
        decoded = read_text(path, limit=_limits.MODEL_FILE_BYTES)
        text = Source(decoded.text, origin)
        attached = tuple(
            (name, _attached(text, name, path.parent)) for name in named_files(text.read(ModelFile))
        )
        source = Source(decoded.text, origin, attached)
        return cls(path.stem.strip(". ") or "model", source, tables, encoding_warnings(decoded, origin))

    @classmethod
    def saved(cls, name: str, files: Mapping[str, bytes]) -> OdeModel | None:
        """From what `files` gave; None if they are those of a function, which is never run from a copy."""
        if _COPY not in files:
            return None
        text, origin = decode(files[_COPY], _COPY).text, f"inputs/{_COPY}"
        copies = copy_names(named_files(Source(text, origin).read(ModelFile)))
        attached = tuple((named, files[copy]) for named, copy in copies.items() if copy in files)
        return cls(name, Source(text, origin, attached), Path())

    @staticmethod
    def recognises(content: Mapping[str, Any]) -> bool:
        return not content.keys().isdisjoint(("equations", "outputs"))

    @cached_property
    def _definition(self) -> Definition:
        from uqpipe._ode.language.definition import read_definition

        return read_definition(self._source)

    @property
    def files(self) -> Mapping[str, bytes]:
        attached = dict(self._source.attached)
        data = {copy: attached[name] for name, copy in copy_names(attached).items()}
        return {_COPY: self._source.text.encode(), **data}

    @property
    def fingerprint(self) -> str:
        return digest(self._source.text, *(sha256(data).hexdigest() for _, data in self._source.attached))

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._definition.parameters

    @property
    def optional(self) -> Collection[str]:
        return self._definition.optional

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self._definition.states)

    @property
    def infected(self) -> tuple[str, ...]:
        return tuple(state.value for state in self._definition.system.infected)

    @property
    def indices(self) -> Mapping[str, tuple[str, ...]]:
        return self._definition.scope.lines.indices.labels

    @property
    def elements(self) -> Mapping[str, Mapping[tuple[str, ...], str]]:
        return self.families(self.parameters)

    def families(self, names: Iterable[str]) -> dict[str, dict[tuple[str, ...], str]]:
        """Those of the `names` that are elements, by their family and labels."""
        if not self._file.index:
            return {}
        known = (self._definition.controlled or self._definition).scope.lines.indices.elements
        found: dict[str, dict[tuple[str, ...], str]] = {}
        for name in filter(known.__contains__, names):
            found.setdefault(known[name].family, {})[known[name].labels] = name
        return found

    @property
    def outputs(self) -> Mapping[str, OutputRecord]:
        entries = {name: self._entry(name).model_dump() for name in self._definition.reader.lines}
        return {
            name: OutputRecord(name=name, series=self._definition.is_series(name), **entries.get(name, {}))
            for name in self._definition.outputs
        }

    def _entry(self, output: str) -> OutputEntry:
        return self._file.outputs[str(self._definition.reader.lines[output].place[-1])]

    def own_table(self) -> Path | None:
        if self.table and not self.table.exists():
            problem = f"names {self.table}, which does not exist"
            raise self._source.error(("ranges",), problem, "The path is relative to the model file.")
        return self.table

    def converted(self, ranges: Ranges, given: Collection[str]) -> Converted:
        from uqpipe._ode.language.converting import converted

        is_asked = self._file.time and self._file.time.convert
        found = converted(self._definition, ranges, given) if is_asked else Converted(ranges)
        if not (controlled := self._definition.controlled):
            return found
        from uqpipe._ode.control.bounds import with_resting_controls

        table, warnings = with_resting_controls(controlled, found.ranges)
        return Converted(table, found.notices, [*found.warnings, *warnings])

    def check_table(self, ranges: Ranges, spare: Sequence[str]) -> list[str]:
        from uqpipe._ode.language.requirements import check_baseline, position_warnings
        from uqpipe._ode.language.time_units import time_unit_warnings

        definition = self._definition
        definition.require(ranges.names, f"a row of {ranges.origin}", spare)
        held = check_baseline(definition, ranges.baseline)
        own = [*self._warnings, *definition.warnings, *held, *position_warnings(definition, spare)]
        return [*own, *time_unit_warnings(definition, ranges)]

    def evaluator(
        self, ranges: Ranges, probe: Columns, outputs: Sequence[str] | None, *, arrays: bool
    ) -> tuple[Team, list[str]]:
        from uqpipe._ode.audit import tried_on_probe

        return tried_on_probe(self._definition, outputs or (), probe, is_varied=bool(ranges.varied))

    def row_evaluator(
        self, ranges: Ranges, columns: Columns, rows: int, outputs: Sequence[str] | None, rtol: float | None
    ) -> tuple[Team, list[str]]:
        from uqpipe._ode.audit import tried_on_rows

        return tried_on_rows(self._definition, outputs or (), ranges, columns, rows, rtol)

    def tried_on(self, team: Team, inputs: Columns, where: str) -> tuple[Team, list[str]]:
        from uqpipe._ode.audit import tried_on_cases

        return tried_on_cases(self._definition, team, inputs, where)

    def solver(self, team: Team) -> dict[str, Any]:
        from uqpipe._ode.inspection.solving import solver_record

        return solver_record(team)

    def explained(self, ranges: Ranges, probe: Columns) -> dict[str, list[str]]:
        from uqpipe._ode.inspection.explanation import explained

        return explained(self._definition, ranges, probe)

    def kernels(self, team: Team) -> list[str]:
        from uqpipe._ode.inspection.solving import solving

        return [solver.kernel.code.listing() for _, solver in solving(team)]

    def listings(self, ranges: Ranges | None) -> list[Listing]:
        """The equations as they were written, section by section, and the formula for R0."""
        from uqpipe._ode.inspection.listings import listings

        return listings(self._definition, ranges)

    @cached_property
    def traits(self) -> Traits:
        from uqpipe._ode.inspection.traits import traits_of

        return traits_of(self._definition)

    def data_at_baseline(self, ranges: Ranges | None) -> tuple[list[Array], list[Forcing]]:
        """Its arrays and its forcings, as numbers."""
        if not self._file.data:
            return [], []
        from uqpipe._ode.inspection.contents import arrays, baseline_values, forcings

        values = baseline_values(ranges.baseline if ranges else {})
        return arrays(self._definition, values), forcings(self._definition, values)

    def curve_unit(self, name: str) -> str:
        """The unit of the output that a simulated column stands for, unless another name hides it."""
        is_hidden = name in (*self.states, *self._definition.defined, *self.parameters)
        return "" if is_hidden or name not in self._definition.reader.lines else self._entry(name).unit

    def claims(self, ranges: Ranges) -> list[tuple[str, str]]:
        """The source and the quantity of each published claim. All are checked, and none is computed."""
        from uqpipe._ode.claims import read_claims

        return [claim.label for claim in read_claims(self._definition, ranges.baseline).claims]

    def comparison(self, ranges: Ranges) -> pd.DataFrame:
        """A row for each published claim, computed at the baseline."""
        from uqpipe._ode.claims import compare

        return compare(self.record.name, self._definition, ranges.baseline)

    def scenarios(self, only: Sequence[str] | None, reference: str) -> Scenarios:
        return self._definition.chosen_scenarios(only, reference)

    def simulation(self, ranges: Ranges, **options: Any) -> Simulation:
        from uqpipe._ode.simulation import checked_simulation

        return checked_simulation(self._definition, ranges, **options)

    def equilibria(self, ranges: Ranges, probe: Columns, along: Axis | None) -> Survey:
        from uqpipe._ode.survey import survey

        return survey(self._definition, ranges.baseline, probe, along)

    def control(self, ranges: Ranges, strategies: str | Iterable[str] | None) -> ControlStudy:
        from uqpipe._ode.control.outcomes import ControlStudy

        return ControlStudy(self._definition, ranges, strategies)

    def conditions(self) -> list[Listing]:
        """Its control problem, the Hamiltonian, the adjoint equations and the formula for each control."""
        from uqpipe._ode.control.conditions import conditions

        return conditions(controlled) if (controlled := self._definition.controlled) else []

    def require_controls(self, fixed: Collection[str]) -> OdeModel:
        """`fixed` are the names that the user has set."""
        if not (controlled := self._definition.controlled):
            raise InputError(
                f"{self.origin} has no [control]. Put a name such as u in the equations, and add\n"
                '    [control]\n    bounds = { u = [0, 1] }\n    minimise = "integral(I + 50*u^2/2)"'
            )
        keys = {*controlled.bounds, *(each.key for each in controlled.bounds.values())}
        if held := [
            name for name in fixed if name.replace("[", "_").removesuffix("]") in keys or name in keys
        ]:
            raise InputError(
                f"{held[0]} cannot be set here: it is a control. Leave it out of --strategies to keep it "
                "at its lower bound, or make both its bounds the value that you want."
            )
        return self

    def reduction(self, ranges: Ranges, fast: Sequence[str]) -> Approximation:
        from uqpipe._ode.reduction.approximation import approximation

        return approximation(self._definition, self.record.name, ranges, fast)

    def require_equations(self, lacking: str) -> OdeModel:
        if not self._file.equations:
            raise InputError(f"{self.origin} has no [equations], and so no {lacking}.")
        return self


def _attached(source: Source, name: str, folder: Path) -> bytes:
    try:
        return read_bytes(folder / name, limit=_limits.TABLE_FILE_BYTES)
    except InputError as error:
        keys = [key for key, entry in source.read(ModelFile).data.items() if name in named_files(entry)]
        cure = (
            f"{error} A file is relative to the model file. An expression belongs under [define], or "
            "in a list."
        )
        raise source.error(("data", *keys[:1]), "names a file that cannot be read", cure) from None
