"""All that the rest of uqpipe knows of a model, whatever its kind.

Nothing here loads NumPy, since a batch asks every model for its fingerprint before it knows of any work.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from pydantic import BaseModel, ConfigDict

if TYPE_CHECKING:
    import numpy as np

    from uqpipe._evaluation.contracts import Team
    from uqpipe._evaluation.store import Store
    from uqpipe._evaluation.workers import Workers
    from uqpipe._inputs.ranges import Ranges

    Columns = Mapping[str, np.ndarray]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class ModelRecord(Frozen):
    """`kind` is equations, function, external or data."""

    name: str
    title: str
    kind: str
    description: str = ""
    reference: str = ""
    time_unit: str = ""


class OutputRecord(Frozen):
    name: str
    series: bool = False
    expression: str = ""
    unit: str = ""
    description: str = ""


class Reuse(NamedTuple):
    """What to tell of the evaluations that were found in a folder."""

    notices: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Converted(NamedTuple):
    """A table in a model's own units, and what to tell of that."""

    ranges: Ranges
    notices: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Model(Protocol):
    """A kind of model derives from this, and replaces the defaults that do not suit it.

    `origin` names it in messages. `table` is its own table of parameters, whose columns are described by
    `columns`. With `takes_any`, every row of a table is a parameter of it. With `has_known_cost`, its outputs
    say what they cost, and so a run can choose its own size.
    """

    record: ModelRecord
    origin: str
    table: Path | None = None
    columns: object = None
    takes_any: bool = False
    has_claims: bool = False
    has_known_cost: bool = False

    @property
    def files(self) -> Mapping[str, bytes]:
        """Every file that it is made of, by the name of its copy in a results folder."""

    @property
    def fingerprint(self) -> str:
        """A hash that changes with anything that decides its values, in whichever file."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """Every name that a table can give a value. Asking for them checks the whole model."""

    @property
    def optional(self) -> Collection[str]:
        """The parameters that need no row."""

    @property
    def indices(self) -> Mapping[str, tuple[str, ...]]:
        """The labels of each index, as they were written."""
        return {}

    @property
    def elements(self) -> Mapping[str, Mapping[tuple[str, ...], str]]:
        """For each indexed parameter, the names of the elements that the model uses, by their labels."""
        return {}

    @property
    def outputs(self) -> Mapping[str, OutputRecord] | None:
        """None if only a trial shows them."""
        return None

    def own_table(self) -> Path | None:
        """`table`, or a refusal if it is not there."""
        return self.table

    def converted(self, ranges: Ranges, given: Collection[str]) -> Converted:
        """The table as it takes it: in its own units if it asks for that, and with any rows that it adds.

        The `given` values are in those units already.
        """
        return Converted(ranges)

    def check_table(self, ranges: Ranges, spare: Sequence[str]) -> list[str]:
        """Refuse a table that lacks a parameter, or else give warnings. `spare` rows are not the model's."""

    def whole(self, ranges: Ranges) -> tuple[str, ...]:
        """The parameters that it must be given as integers."""
        return ()

    def evaluator(
        self, ranges: Ranges, probe: Columns, outputs: Sequence[str] | None, *, arrays: bool
    ) -> tuple[Team, list[str]]:
        """Evaluators for a design, tried on the `probe`, and the warnings that the trial gave.

        Each of their outputs says which parameters can reach it. Without `arrays`, the design is too small
        for any short cut to be worth its trial.
        """

    def row_evaluator(
        self, ranges: Ranges, columns: Columns, rows: int, outputs: Sequence[str] | None, rtol: float | None
    ) -> tuple[Team, list[str]]:
        """The same for just these rows, which are no sample. Other parameters are at their baselines."""

    def tried_on(self, team: Team, inputs: Columns, where: str) -> tuple[Team, list[str]]:
        """The team after a further trial on rows that the probe does not cover. `where` names them."""
        return team, []

    def solver(self, team: Team) -> dict[str, Any]:
        """How the team solves trajectories; empty if it solves none."""
        return {}

    def form(self, team: Team) -> object:
        """Whatever else a trial settles that could change a bit of the team's values."""
        return None

    def check_stored(
        self, stores: Collection[Store], team: Team, fixed: Mapping[str, float], workers: Workers
    ) -> Reuse:
        """Leave in the stores only what the team would give now, if the fingerprint cannot vouch for that."""
        return Reuse()

    def explained(self, ranges: Ranges, probe: Columns) -> dict[str, list[str]]:
        """How it was understood: lines of text, under headings."""
        return {}

    def kernels(self, team: Team) -> list[str]:
        """The code that was generated for the team."""
        return []
